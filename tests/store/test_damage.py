"""Chunks that are lost or cut short, and workers left over from a dead driver."""

import os
import shutil
from pathlib import Path

import pytest
import xarray as xr

from cilsweep.cli import main
from cilsweep.engine import batch
from cilsweep.runner.stored import StoredSweep
from cilsweep.runner.task import Task, run_task
from cilsweep.store.chunks import Writer
from cilsweep.store.errors import StoreError
from cilsweep.store.metadata import read_description
from cilsweep.store.survey import reset

WORDS = ["-m", "delta_myo=0.3,0.5", "replicates=4", "duration=200", "cluster.workers=2"]
STORE = Path("a.zarr")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    store = tmp_path_factory.mktemp("original") / STORE
    assert main([*WORDS, f"store={store}"]) == 0
    assert read_description(store).geometry.chunk == (1, 4)
    return store


@pytest.fixture(autouse=True)
def copy(original, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(original, STORE)


def contents(store):
    return {p.relative_to(store): p.read_bytes() for p in store.rglob("*") if p.is_file()}


def cut_short(path):
    os.truncate(path, path.stat().st_size - 3)


def empty(path):
    os.truncate(path, 0)


def garble(path):
    frame = path.read_bytes()
    path.write_bytes(frame[:16] + b"\xff" * (len(frame) - 16))


@pytest.mark.long
@pytest.mark.parametrize(
    ("chunk", "harm"),
    [
        ("x/1.0.0.0", Path.unlink),
        ("y/1.0.0.0", cut_short),
        ("x/1.0.0.0", garble),
        ("events/1.0.0", empty),
        ("status/1.0", Path.unlink),
        ("failure/1.0", cut_short),
    ],
)
def test_verify_finds_a_damaged_chunk_and_its_runs_are_made_again(chunk, harm, original, capsys):
    assert main(["status", "a.zarr", "--verify"]) == 0
    harm(STORE / chunk)
    assert main(["status", "a.zarr", "--verify"]) == 1
    assert chunk in capsys.readouterr().out
    assert xr.open_zarr(STORE).load()["status"].values.tolist() == [[1] * 4, [0] * 4]
    assert main([*WORDS, "store=a.zarr"]) == 0
    assert contents(STORE) == contents(original)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "harm"),
    [
        ("x/0.0.0.0", Path.unlink),
        ("contacts/1.0.0.0", cut_short),
        ("time/0", Path.unlink),
        ("radius/0", cut_short),
        (".zmetadata", cut_short),
        ("status", shutil.rmtree),
        ("y", shutil.rmtree),
    ],
)
def test_the_same_command_alone_repairs_what_is_lost(name, harm, original):
    harm(STORE / name)
    shutil.copytree(STORE, "b.zarr")
    assert main(["status", "b.zarr", "--verify"]) == 1
    assert main([*WORDS, "store=a.zarr"]) == 0
    assert contents(STORE) == contents(original)


def test_growth_does_not_copy_a_damaged_chunk():
    garble(STORE / "x/0.0.0.0")
    for store in ("a.zarr", "b.zarr"):
        assert main(["-m", "delta_myo=0.3,0.4,0.5", *WORDS[2:], f"store={store}"]) == 0
    assert xr.open_zarr("a.zarr").equals(xr.open_zarr("b.zarr"))


def pending_task(**changes):
    """A task of a driver that has since died."""
    geometry, writer = read_description(STORE).geometry, Writer.open(STORE.resolve())
    (STORE / "x/0.0.0.0").unlink()
    reset(writer, geometry, (0, 0))
    return Task(
        writer, geometry, (0, 0), StoredSweep.read(STORE).plan.part([slice(0, 1)]), **changes
    )


def test_a_leftover_worker_cannot_harm_a_store_that_has_grown(monkeypatch):
    task, real, grown = pending_task(), batch.simulate_runs, {}

    def overtaken(runs, *args, stop):
        monkeypatch.setattr(batch, "simulate_runs", real)
        assert main(["-m", "delta_myo=0.1,0.2", *WORDS[2:], "store=a.zarr"]) == 0
        grown.update(contents(STORE))
        return real(runs, *args)  # deaf to the stop flag, so it goes on to write

    monkeypatch.setattr(batch, "simulate_runs", overtaken)
    assert run_task(task) is None
    assert run_task(task) is None
    assert contents(STORE) == grown


def test_a_task_may_run_twice(original):
    task = pending_task()
    assert run_task(task) and run_task(task)
    assert contents(STORE) == contents(original)


def test_a_worker_with_another_engine_writes_nothing():
    task = pending_task(engine_version="0")
    before = contents(STORE)
    with pytest.raises(StoreError, match="the driver 0"):
        run_task(task)
    assert contents(STORE) == before
