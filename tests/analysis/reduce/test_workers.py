"""Measuring in threads and on real Dask workers gives the numbers of one process."""

import os
import shutil
import signal
import threading
from functools import partial
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client

import cilanalysis
import cilsweep
from cilanalysis import DataError, difference, interval, measures
from cilanalysis.data.ensemble import as_ensemble
from cilanalysis.data.errors import UnsuitableError
from cilanalysis.measures.declaration import MEASURES, recipe_of
from cilanalysis.reduce import runs, serialization, workers

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
SERIAL = partial(dask.config.set, scheduler="synchronous")
pytestmark = pytest.mark.filterwarnings("error:measuring without")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("workers") / "a.zarr"
    settings = {"replicates": 24, "duration": 40, "layout.spacing": 2.1, "cluster.workers": 1}
    ds = cilsweep.sweep({"delta_myo": [0.3, 0.5]}, store=path.with_name("b.zarr"), **settings)
    ds.load().drop_encoding().chunk(delta_myo=1, replicate=5).to_zarr(path, zarr_format=2)
    return path


@pytest.fixture(scope="module")
def cluster():
    with Client(n_workers=2, set_as_default=False, **LOOPBACK) as client:
        yield client


@pytest.fixture
def client(cluster):
    with cluster.as_current(), dask.config.set(scheduler=cluster):
        yield cluster


@pytest.fixture(autouse=True)
def in_many_parts(monkeypatch):
    monkeypatch.setattr(runs, "READ", 900)
    monkeypatch.setattr(workers, "SMALL", 1000)


@pytest.fixture
def readers(monkeypatch):
    """The threads of this process that have read runs."""
    seen, read = set(), runs.loaded
    monkeypatch.setattr(
        runs, "loaded", lambda *it, **how: seen.add(threading.get_ident()) or read(*it, **how)
    )
    return seen


def results(ds):
    ends = {"delta_myo": 0.5}, {"delta_myo": 0.3}
    return [
        measures.per_run(ds),
        measures.speed(ds.isel(replicate=slice(5))),
        interval(measures.distance_after_collision, ds),
        interval(measures.furth_fit, ds.isel(replicate=slice(5)), resamples=40),
        difference(measures.moved_apart, ds, *ends),
        cilanalysis.encounters(ds),
    ]


def assert_as_alone(ds, work=results):
    found = work(ds)
    with SERIAL():
        for one, other in zip(found, work(ds), strict=True):
            xr.testing.assert_identical(one, other)


def test_threads_change_no_bit(store, readers):
    ds = cilanalysis.open(store)
    with SERIAL():
        measures.speed(ds)
    assert readers == {threading.get_ident()}
    with dask.config.set(num_workers=3):
        assert_as_alone(ds)
    assert len(readers) > 2


@pytest.mark.long
def test_workers_do_all_the_reading_and_change_no_bit(store, client, readers, tmp_path):
    ds = cilanalysis.open(store)
    measures.per_run(ds), interval(measures.msd, ds), cilanalysis.encounters(ds)
    assert not readers
    assert_as_alone(ds)
    assert_as_alone(ds.where(ds.replicate % 3 > 0).isel(replicate=[7, 2, 23, 11, 12, 13, 5, 20]))
    page = cilanalysis.report(ds, tmp_path / "a.html").read_bytes()
    with SERIAL():
        assert cilanalysis.report(ds, tmp_path / "a.html").read_bytes() == page
    assert not client.futures


@pytest.mark.long
def test_what_is_in_memory_or_small_stays_here(store, client, monkeypatch):
    monkeypatch.setattr(serialization, "pack", None)
    measures.speed(cilanalysis.open(store).load())
    measures.speed(cilanalysis.open(store).isel(replicate=slice(3)))


@pytest.mark.long
def test_a_task_may_measure(store, client):
    def task(path):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("cilanalysis.reduce.workers.SMALL", 0)
            return cilanalysis.measures.speed(cilanalysis.open(path))

    # Both workers are taken, so these would wait for ever for tasks of their own.
    found = [it.result(timeout=60) for it in client.map(task, [store] * 2, pure=False)]
    np.testing.assert_allclose(found[0], measures.speed(cilanalysis.open(store)))


@pytest.mark.long
def test_a_fault_in_the_data_keeps_its_message(store, client, tmp_path):
    ds = cilanalysis.open(shutil.copytree(store, tmp_path / "a.zarr"))
    with pytest.raises(UnsuitableError, match="some are left out"):
        measures.collisions(ds.isel(cell=[1]))
    with pytest.warns(UserWarning, match="collisions is left out"):
        assert "collisions" not in measures.per_run(ds.isel(cell=[1]))
    (tmp_path / "a.zarr/x/1.2.0.0").write_bytes(b"cut short")
    with pytest.raises(DataError, match="status --verify"):
        measures.speed(ds)


@pytest.mark.long
def test_a_worker_that_cannot_see_the_store_is_not_believed(store, client, monkeypatch, tmp_path):
    """/proc/self/cwd is another folder in each process, as /tmp is on each node."""
    import zarr

    if not Path("/proc/self/cwd").exists():
        pytest.skip("needs /proc")
    monkeypatch.chdir(store.parent)
    ds = xr.open_zarr(zarr.storage.LocalStore("/proc/self/cwd/a.zarr", read_only=True))
    with pytest.warns(UserWarning, match="cannot see"):
        found = measures.speed(ds)
    np.testing.assert_array_equal(found, measures.speed(cilanalysis.open(store)))


@pytest.mark.long
def test_a_worker_with_another_version_is_not_used(store, client, monkeypatch):
    pack = serialization.pack
    monkeypatch.setattr(
        serialization,
        "pack",
        lambda work: (serialization.Payload(pack(work)[0].work, "older", {}), []),
    )
    with pytest.warns(UserWarning, match="another version"):
        assert measures.speed(cilanalysis.open(store)).notnull().all()


@pytest.mark.long
def test_a_worker_may_die(store):
    class Killing(workers.Progress):
        def advance(self, runs):
            while runs and victims:
                os.kill(victims.pop(), signal.SIGKILL)

    with Client(n_workers=2, **LOOPBACK) as client, workers.using(workers.Workers(), Killing()):
        victims = [*client.run(os.getpid).values()][:1]
        assert_as_alone(cilanalysis.open(store), lambda it: [measures.per_run(it)])
    assert not victims


@pytest.mark.long
def test_a_persisted_dataset_is_measured_like_any_other(store, client, readers, monkeypatch):
    expected = measures.per_run(cilanalysis.open(store))
    ds = cilanalysis.open(store).persist()
    assert measures.per_run(ds).identical(expected) and not readers
    monkeypatch.setattr(workers, "SMALL", 10**9)
    assert measures.per_run(ds).identical(expected) and readers


@pytest.mark.long
def test_an_adaptive_cluster_is_asked_for_workers(store, readers):
    with Client(n_workers=0, **LOOPBACK) as client:
        client.cluster.adapt(minimum=0, maximum=1, interval="100ms")
        assert measures.speed(cilanalysis.open(store)).notnull().all() and not readers


@pytest.mark.long
def test_a_client_without_workers_is_not_waited_for(store):
    with Client(n_workers=0, **LOOPBACK), pytest.warns(UserWarning, match="it has no worker"):
        assert measures.speed(cilanalysis.open(store)).notnull().all()


@pytest.mark.filterwarnings("ignore")
def test_no_recipe_takes_the_runs_along(make):
    """Each is sent with every part, so its size must not grow with the sweep."""
    space = {"extent_x": 200.0, "extent_y": 200.0}
    sent = set()
    for cells in (2, 9):
        ds = make.sweep(replicates=600, cells=cells, lane=False, types=("a", "b")).assign_coords(
            space
        )
        ensemble = as_ensemble(ds)
        for name, measure in MEASURES.items():
            try:
                recipe = recipe_of(measure, ensemble)
            except DataError:
                continue
            assert len(serialization.pack(recipe)[0].work) < ds.x.nbytes / 3, name
            sent.add(name)
    assert sent == set(MEASURES)


def test_a_part_of_a_large_store_is_as_light_as_one_of_a_small(tmp_path, make):
    sizes = []
    for replicates in (20, 4000):
        ds = make.sweep({}, replicates=replicates, times=3)[["x", "y", "status"]].chunk(replicate=2)
        ds.to_zarr(tmp_path / f"{replicates}.zarr", zarr_format=2, compute=False)
        lazy = xr.open_zarr(tmp_path / f"{replicates}.zarr")[["x", "y"]]
        part = as_ensemble(lazy.isel(replicate=slice(1, None))).part((slice(3, 7),), ["y"])
        sizes.append(len(serialization.pack(part)[0].work))
    assert sizes[1] < 1.2 * sizes[0]
