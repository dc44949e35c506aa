"""Every measure gives the same result however its data are held, cut up or selected."""

import gc
import tracemalloc
from functools import partial

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import cilanalysis
from cilanalysis import DataError, interval, measures
from cilanalysis.data.ensemble import as_ensemble
from cilanalysis.measures.declaration import MEASURES, recipe_of
from cilanalysis.reduce.evaluate import pooled
from cilanalysis.reduce.runs import Runs

ALL = list(MEASURES.values())
AXES = {"delta_myo": [0.3, 0.4, 0.5], "heterotypic": [False, True]}


def same(a, b):
    xr.testing.assert_allclose(a.reset_coords(drop=True), b.reset_coords(drop=True), atol=1e-6)


@pytest.fixture(scope="module")
def unfinished(make, tmp_path_factory):
    """A store whose unfinished runs hold numbers, as after a kill before their status."""
    ds = make.sweep(AXES, types=("a", "b"))
    ds["status"][0, 0, [1, 6]] = [0, 2]
    ds["status"][2, 1] = 0
    path = tmp_path_factory.mktemp("store") / "a.zarr"
    ds.chunk(delta_myo=2, replicate=4).to_zarr(path, zarr_format=2)
    return ds, path


@pytest.mark.long
@pytest.mark.parametrize("measure", ALL, ids=lambda measure: measure.__name__)
def test_unfinished_runs_count_for_nothing(unfinished, measure):
    ds, path = unfinished
    if measure is measures.density_profile:  # whose own bins span whichever tracks it is given
        measure = partial(measure, edges=[0, 50, 100])
    result = measure(xr.open_zarr(path))
    same(result, measure(ds))
    finished = ds.isel(delta_myo=0, heterotypic=0).drop_sel(replicate=[1, 6]).drop_vars("status")
    same(result.isel(delta_myo=0, heterotypic=0), measure(finished))
    arrays = result.data_vars.values() if isinstance(result, xr.Dataset) else [result]
    for array in arrays:
        assert array.dims[:2] == tuple(AXES)
        assert array[2, 1].isnull().all()
        assert {"units", "long_name"} <= set(array.attrs)


def test_open_masks_unfinished_runs_with_a_warning(unfinished):
    with pytest.warns(UserWarning, match="of 48 runs, 9 pending and 1 failed"):
        ds = cilanalysis.open(unfinished[1])
    assert ds.x.chunks
    assert ds.x.dtype == np.float32
    for name in ("x", "events", "bind_sectors"):
        assert ds[name][0, 0, [1, 6]].isnull().all()
        assert ds[name][0, 0, 0].notnull().all()
    same(measures.speed(ds), measures.speed(unfinished[0]))


@pytest.mark.long
@settings(derandomize=True, max_examples=15, deadline=None)
@given(
    chunks=st.tuples(st.integers(1, 3), st.integers(1, 2), st.integers(1, 5)),
    limits=st.tuples(*[st.sampled_from([1, 60, 500, 10**6])] * 3),
    by=st.sampled_from([(), "cell", "cell_type"]),
)
def test_the_size_of_blocks_changes_nothing(make, chunks, limits, by):
    ds = make.sweep(AXES, replicates=5, times=11, cells=3, lane=False, types=("a", "b"))
    whole = interval(measures.msd, ds, by=by, resamples=50), measures.speed(ds, by="replicate")
    cut = ds[["x", "y", "cell_type"]].chunk(dict(zip([*AXES, "replicate"], chunks, strict=True)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cilanalysis.reduce.runs.READ", limits[0])
        patch.setattr("cilanalysis.reduce.runs.BATCH", limits[1])
        patch.setattr("cilanalysis.reduce.sums.BATCH", limits[1])
        patch.setattr("cilanalysis.reduce.evaluate.HELD", limits[2])
        same(interval(measures.msd, cut, by=by, resamples=50), whole[0])
        same(measures.speed(cut, by="replicate"), whole[1])


@pytest.mark.parametrize("work", [measures.per_run, partial(interval, measures.speed)])
def test_each_block_is_read_once_and_on_its_own(make, monkeypatch, work):
    ds = make.sweep(replicates=40).chunk(delta_myo=1, replicate=4)
    sizes, compute = [], xr.Dataset.compute
    monkeypatch.setattr("cilanalysis.reduce.runs.READ", 1000)
    monkeypatch.setattr(
        xr.Dataset, "compute", lambda part, **how: sizes.append(part.x.size) or compute(part, **how)
    )
    work(ds)
    assert max(sizes) <= 1000
    assert sum(sizes) == ds.x.size


def test_no_measure_leaves_its_runs_to_the_garbage_collector(make):
    ds = make.sweep(types=("a", "b"))
    gc.collect()
    gc.disable()
    try:
        for measure in ALL:
            measure(ds)
        assert not [each for each in gc.get_objects() if type(each) is Runs]
    finally:
        gc.enable()


def test_selections_and_single_runs(make):
    ds = make.sweep(types=("a", "b"))
    each = measures.speed(ds, by=["replicate", "cell"])
    assert each.dims == ("delta_myo", "replicate", "cell")
    for selection in ({"replicate": 3, "cell": 1}, {"delta_myo": 0.4, "replicate": [5], "cell": 0}):
        np.testing.assert_allclose(measures.speed(ds.sel(selection)), each.sel(selection).squeeze())
    same(measures.speed(ds.transpose("cell", "time", ...)), measures.speed(ds))
    np.testing.assert_allclose(measures.speed(ds, by="cell_type"), each.mean("replicate"))
    np.testing.assert_allclose(
        measures.speed(ds.sel(cell=1), by="cell_type")[:, 0], each[..., 1].mean("replicate")
    )


def test_per_run_holds_each_measure_that_applies(make):
    ds = make.sweep()
    table = measures.per_run(ds)
    assert {array.dims for array in table.values()} == {("delta_myo", "replicate")}
    assert "mixing_index" not in table
    np.testing.assert_allclose(table.apart.mean("replicate"), measures.moved_apart(ds))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ds: measures.speed("a.zarr"), "use cilanalysis.open"),
        (lambda ds: measures.speed(ds.drop_vars("y")), "holds no tracks"),
        (lambda ds: measures.speed(ds.sel(time=5)), "two times"),
        (lambda ds: measures.speed(ds.sel(time=slice(900, None))), "no values along time"),
        (lambda ds: measures.speed(ds, by="type"), "by takes"),
        (lambda ds: measures.collided(ds, by="cell"), "whole run"),
        (lambda ds: measures.speed(ds.assign_coords(cell_type=""), by="cell_type"), "has a type"),
    ],
)
def test_bad_calls_say_why(make, call, message):
    with pytest.raises(DataError, match=message):
        call(make.sweep())


def test_cells_masked_with_where_are_left_out(make):
    ds = make.sweep(cells=4, types=("a", "b"))
    kept = ds.where(ds.cell_type == "b").assign(cell_type=ds.cell_type)
    same(measures.speed(kept), measures.speed(ds.sel(cell=[1, 3])))


def test_a_damaged_chunk_gets_a_message(make, tmp_path):
    make.sweep().to_zarr(tmp_path / "a.zarr", zarr_format=2)
    chunk = next((tmp_path / "a.zarr" / "x").glob("0*"))
    chunk.write_bytes(b"not a chunk at all, but long enough")
    with pytest.raises(DataError, match="--verify"):
        measures.speed(cilanalysis.open(tmp_path / "a.zarr"))


@pytest.mark.long
def test_a_single_run_measures_as_it_does_in_a_sweep(tmp_path):
    import cilsweep

    settings = {"duration": 200, "layout.spacing": 2.05}
    run = cilsweep.simulate(replicate=1, history=True, **settings)
    stored = cilsweep.sweep({}, replicates=2, store=tmp_path / "a.zarr", **settings)
    assert measures.collided(run) == 1
    for measure in set(ALL) - {measures.mixing_index}:
        same(measure(run), measure(stored.sel(replicate=1)))


@pytest.mark.long
@pytest.mark.parametrize("work", [measures.per_run, partial(interval, measures.msd, resamples=40)])
def test_memory_does_not_grow_with_the_replicates(make, monkeypatch, work):
    for name in ("runs.READ", "runs.BATCH", "evaluate.HELD"):
        monkeypatch.setattr(f"cilanalysis.reduce.{name}", 100_000)
    track = make.tracks(make.walk((500, 1), seed=1))
    work(track.expand_dims(replicate=2))  # imports
    peaks = []
    for replicates in (500, 4000):
        tracemalloc.start()
        with dask.config.set(num_workers=1):  # the peaks of threads coincide by chance
            work(track.expand_dims(replicate=replicates))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_no_measure_depends_on_which_was_computed_before_it(make):
    ensemble = as_ensemble(make.sweep(types=("a", "b")))
    recipes = [recipe_of(measure, ensemble) for measure in ALL]
    forwards, backwards = pooled(ensemble, recipes), pooled(ensemble, recipes[::-1])[::-1]
    for recipe, *together in zip(recipes, forwards, backwards, strict=True):
        assert all(pooled(ensemble, [recipe])[0].identical(it) for it in together)
