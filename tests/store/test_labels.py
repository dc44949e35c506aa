"""A coordinate that is missing or altered must never read as zeros, or as other values."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import cilanalysis
from cilanalysis.io.chunk_format import CODEC
from cilsweep.cli import main

WORDS = ["-m", "delta_myo=0.3,0.5", "replicates=3", "duration=5", "cluster.workers=1"]
STORE = Path("a.zarr")
VERBS = ["export a.zarr a.csv", "report a.zarr", "replay a.zarr delta_myo=0.3"]
VERBS += ["movie a.zarr a.gif delta_myo=0.3 --frames 2"]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    store = tmp_path_factory.mktemp("original") / STORE
    assert main([*WORDS, f"store={store}"]) == 0
    return store


@pytest.fixture(autouse=True)
def copy(original, workdir):
    shutil.copytree(original, STORE)


def assert_refused_and_mended(chunk, capsys):
    for line in VERBS:
        assert main(line.split()) == 2, line
        assert chunk in capsys.readouterr().err
    assert [*Path().iterdir()] == [STORE]
    assert main(["status", "a.zarr"]) == 1
    assert main([*WORDS, "store=a.zarr"]) == 0


@pytest.mark.parametrize("name", ["delta_myo", "time", "radius", "replicate", "cell_type"])
def test_a_missing_coordinate(name, original, assert_same, capsys):
    (STORE / name / "0").unlink()
    with pytest.raises(cilanalysis.DataError, match=f"{name}/0 is missing"):
        cilanalysis.open(STORE)
    assert_refused_and_mended(f"{name}/0", capsys)
    assert_same(STORE, original)


def test_an_altered_coordinate(original, assert_same, capsys):
    (STORE / "delta_myo/0").write_bytes(CODEC.encode(np.array([0.5, 0.3])))
    with pytest.raises(cilanalysis.DataError, match="delta_myo/0 is damaged"):
        cilanalysis.open(STORE)
    assert_refused_and_mended("delta_myo/0", capsys)
    assert_same(STORE, original)


def test_a_dataset_outlives_its_store_only_as_an_error():
    ds = cilanalysis.open(STORE)
    STORE.rename("b.zarr")
    with pytest.raises(cilanalysis.DataError, match="moved or removed"):
        ds["x"].mean().compute()
    assert main([*WORDS, "seed=1", "store=a.zarr"]) == 0
    for read in (ds["x"].compute, lambda: cilanalysis.report(ds, "a.html")):
        with pytest.raises(cilanalysis.DataError, match="grown or been replaced"):
            read()
    assert not Path("a.html").exists()


def test_a_name_that_fsspec_would_take_for_a_chain_of_protocols(original, assert_same):
    assert main([*WORDS, "store=a::b.zarr"]) == 0
    assert_same(cilanalysis.open("a::b.zarr"), original)
    assert main(["export", "a::b.zarr", "a::b.nc"]) == 0


def test_the_command_that_mends_a_store_takes_its_name_as_text(capsys):
    STORE.rename("${x}.zarr")
    Path("${x}.zarr/time/0").unlink()
    assert main(["status", "${x}.zarr"]) == 1
    assert main(shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]) == 0
    assert main(["status", "${x}.zarr"]) == 0
