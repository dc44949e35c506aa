"""cilsweep ls."""

import shutil
from pathlib import Path

import pytest

import cilsweep
from cilsweep.cli import main
from cilsweep.store.claim import claim

SMALL = {"duration": 2, "replicates": 2}


@pytest.fixture
def listing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def listing(*arguments):
        capsys.readouterr()
        assert main(["ls", *arguments]) == 0
        return capsys.readouterr().out.replace("\\", "/").splitlines()

    return listing


def test_axes_and_only_the_constants_that_differ(listing):
    cilsweep.sweep({"delta_myo": "linspace(0,0.6,7)"}, store="a.zarr", **SMALL)
    assert listing() == [
        "a.zarr   done, 14 runs",
        "    delta_myo: 7 values from 0 to 0.6; 2 replicates",
    ]
    sampled = {"k_off": "interval(1,2)"}
    cilsweep.sweep(sampled, store="old/b.zarr", samples=2, delta_myo=0.2, seed=7, **SMALL)
    first, second = (" ".join(lines) for lines in (listing()[:3], listing()[3:]))
    assert "old/b.zarr" in second and "k_off: interval(1,2); 2 samples" in second
    assert second.endswith("delta_myo=0.2 seed=7")
    assert "k_off=" in first and "seed=" in first and "duration" not in first + second
    assert listing("old") == listing("old/b.zarr") == listing()[3:5]


def test_states(listing):
    cilsweep.sweep(store="a.zarr", **SMALL)
    shutil.copytree("a.zarr", "b.zarr")
    shutil.copytree("a.zarr", ".hidden/c.zarr")
    for chunk in Path("a.zarr/status").glob("[0-9]*"):
        chunk.unlink()
    Path("b.zarr/cilsweep/.zattrs").write_text("{")
    lines = listing()
    assert lines[0] == "a.zarr   damaged, 0 of 2 runs done"
    assert lines[2].startswith("b.zarr   cannot be read") and len(lines) == 3
    assert main(["status", "a.zarr", "--verify"]) == 1
    assert listing()[0] == "a.zarr   unfinished, 0 of 2 runs done"
    with claim(Path("a.zarr").resolve()):
        assert listing()[0] == "a.zarr   running, 0 of 2 runs done"


def test_no_store_and_no_folder(listing):
    assert listing()[0].startswith("There is no store in")
    assert main(["ls", "nowhere"]) == 2
