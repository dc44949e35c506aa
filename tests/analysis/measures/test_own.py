"""A user's decorated function does all that a built-in measure does."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import cilanalysis
from cilanalysis import DataError, difference, interval, measure, measures, plots, read_tracks
from cilanalysis.measures.entries import Entry

pytestmark = pytest.mark.filterwarnings("ignore::cilanalysis.tracks.TrackNote", "ignore:With one")


@measure(units="µm/min")
def pace(ds, factor=1):
    """A copy of `speed`."""
    steps = np.hypot(ds.x.diff("time"), ds.y.diff("time"))
    return factor * steps.mean("time") / float(ds.time[1] - ds.time[0])


@measure(units="µm")
def crowding(ds):
    return measures.nearest_neighbour_distance(ds, by=["replicate", "cell"])


@measure
def on_the_right(ds):
    """It would count padding as false, and a short movie's missing frames as its last."""
    return (ds.x.isel(time=-1) > 70).mean("cell")


def movie(rng, cells, frames):
    x, y = rng.uniform(50, 90, (2, cells, 1)) + rng.normal(size=(2, cells, frames)).cumsum(-1)
    track, frame = np.indices((cells, frames)).reshape(2, -1)
    table = {"track": track, "t (min)": 2 * frame, "x (um)": x.ravel(), "y (um)": y.ravel()}
    return pd.DataFrame(table)


@pytest.fixture(scope="module")
def sweep(make):
    ds = make.sweep({"k": [0, 1], "m": ["a", "b"]}, cells=5, lane=False, types=("a", "b"))
    ds["status"][0, 1, 2] = ds["status"][1, 1] = 0
    return ds.chunk(k=1, replicate=3)


@pytest.fixture(scope="module")
def films():
    rng = np.random.default_rng(0)
    sizes = {"a": [(9, 20), (5, 12), (7, 20)], "b": [(6, 18), (12, 19)], "c": [(11, 20)]}
    return {name: [movie(rng, *it) for it in own] for name, own in sizes.items()}


def assert_alike(own, ours):
    assert own.dims == ours.dims and own.attrs.get("method") == ours.attrs.get("method")
    assert ours.notnull().any() and own.units == ours.units
    np.testing.assert_allclose(own, ours, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("by", [(), "cell", "cell_type", "replicate"])
def test_a_copy_of_speed_gives_its_numbers(sweep, by):
    assert_alike(pace(sweep, by=by), measures.speed(sweep, by=by))
    if by != "replicate":
        assert_alike(*(interval(it, sweep, by=by) for it in (pace, measures.speed)))
        points = {"k": 0}, {"k": 1}
        assert_alike(*(difference(it, sweep, *points, by=by) for it in (pace, measures.speed)))
    np.testing.assert_allclose(pace(sweep, by=by, factor=60), 60 * pace(sweep, by=by))


@pytest.mark.filterwarnings("ignore:.*(two movies|one movie)")
@pytest.mark.parametrize(
    ("own", "ours"), [(pace, measures.speed), (crowding, measures.nearest_neighbour_distance)]
)
def test_on_movies_it_has_the_units_of_resampling_that_ours_has(films, own, ours):
    even = {name: [it[it["t (min)"] < 24] for it in some] for name, some in films.items()}
    ds = read_tracks(even)
    for data in (ds, ds.sel(condition="a"), ds.sel(condition="c"), read_tracks(even["c"][0])):
        assert_alike(interval(own, data).clip(0), interval(ours, data))  # ours knows its bounds
    for other in "bc":
        sides = {"condition": "a"}, {"condition": other}
        assert_alike(difference(own, ds, *sides), difference(ours, ds, *sides))


def test_it_never_sees_padding(films, make):
    found = on_the_right(read_tracks(films), by="replicate")
    for name, own in films.items():
        expected = [(it.groupby("track")["x (um)"].last() > 70).mean() for it in own]
        np.testing.assert_allclose(found.sel(condition=name)[: len(own)], expected)
    ds = make.sweep({"n": [2, 4]}, cells=4)
    ds["cell_type"] = ("n", "cell"), [["a", "a", "", ""], ["a"] * 4]
    ds["x"] = ds.x.where(ds.cell_type != "")
    np.testing.assert_allclose(on_the_right(ds)[0], (ds.x[0, :, -1, :2] > 70).mean())


def test_curves_parts_and_shares(sweep):
    @measure(units={"far": "µm"})
    def late(ds):
        x = (ds.x - ds.x.isel(time=0)).sel(time=slice(10, 20))
        return xr.Dataset({"far": abs(x).max("cell"), "ahead": x.mean("cell") > 0})

    found, done = interval(late, sweep), sweep.where(sweep.status == 1)
    x = (done.x - done.x.isel(time=0)).sel(time=slice(10, 20))
    assert found.far.dims == ("k", "m", "time", "statistic") and found.far.units == "µm"
    np.testing.assert_allclose(found.far[..., 0], abs(x).max("cell").mean("replicate"), rtol=1e-5)
    plain = interval(lambda ds: (ds.x - ds.x.isel(time=0)).mean("cell").sel(time=15) > 0, sweep)
    np.testing.assert_allclose(found.ahead.sel(time=15), plain)


def test_it_reads_any_variable_and_swept_key(sweep):
    @measure
    def weighted(ds):
        return ds.collisions.where(ds.cell_type == "b", drop=True) * (1 + ds.k) / float(ds.radius)

    done = sweep.collisions.where(sweep.status == 1)[..., 1::2]
    np.testing.assert_allclose(
        weighted(sweep), done.mean(["replicate", "cell"]) * (1 + sweep.k) / 25
    )


def test_a_curve_is_drawn_along_its_own_axis(sweep):
    @measure(units="µm")
    def quartiles(ds):
        return ds.x.quantile([0.25, 0.75], ["time", "cell"])

    assert plots.curve(sweep.sel(m="a"), quartiles).get_xlabel() == "quantile"


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda ds: ds.x.max(), "a value for each replicate"),
        (lambda ds: 1.0, "a value for each replicate"),
        (lambda ds: (ds.x - ds.x.mean()).max("time"), "beside other runs"),
        (lambda ds: (ds.x / ds.x.max("k")).mean("time"), "beside other runs"),
        (lambda ds: ds.x.max("time") * np.random.default_rng().random(), "no random numbers"),
        (lambda ds: ds.x.max("time").isel(replicate=[0]), "drops some runs"),
        (lambda ds: ds.x.max("time") * 1j, "real numbers"),
        (lambda ds: xr.Dataset({"k_": ds.x, "b": ds.x.max("time")}), "of one shape"),
        (lambda ds: ds.x.rename(time="statistic"), "statistic is taken"),
        (lambda ds: measures.speed(ds, by=["replicate", "cell_type"]), 'with by="cell_type"'),
        (lambda ds: ds.z, r"test_own\.py, line \d+: AttributeError"),
    ],
)
def test_what_is_no_measure_of_one_run_is_refused(sweep, function, message):
    with pytest.raises(DataError, match=message):
        measure(function)(sweep)


@pytest.mark.parametrize("by", [(), "cell"])
@pytest.mark.parametrize("name", ["nearest_neighbour_distance", "alignment"])
def test_a_plain_wrapper_gets_no_cell_twice(films, name, by):
    ds, ours = read_tracks(films["c"][0]), getattr(measures, name)
    found = interval(lambda it: ours(it, by=by), ds, resamples=40)
    assert found[..., 0].notnull().all() and found[..., 1:].isnull().all()
    assert found.method.startswith("no interval")


def test_nor_does_a_plain_function_that_compares_cells_itself(films):
    def nearest(ds):
        x = ds.x.isel(time=0).values
        return np.sort(np.abs(x - x[:, None]))[:, 1].mean()

    ds = read_tracks(films["c"][0])
    assert interval(nearest, ds, resamples=40)[1:].isnull().all()
    for alone in (lambda it: it.x.std(ddof=1), lambda it: it.x.sum(), lambda it: it.x.median()):
        assert interval(alone, ds, resamples=40).notnull().all()


@pytest.mark.long
@pytest.mark.filterwarnings("error:measuring without")
def test_workers_need_not_see_the_file_or_those_beside_it(sweep, workdir, monkeypatch):
    monkeypatch.setattr("cilanalysis.reduce.workers.SMALL", 0)
    monkeypatch.setattr(sys, "path", [*sys.path])
    how = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with Client(n_workers=1, **how) as client:
        (workdir / "lab").mkdir()
        (workdir / "lab/lab_tools.py").write_text(
            "def most(x):\n    return x.max(['time', 'cell'])"
        )
        (workdir / "lab/lab.py").write_text(
            "import os, cilanalysis, lab_tools\n"
            "@cilanalysis.measure\ndef reach(ds):\n    return lab_tools.most(ds.x)\n"
            "@cilanalysis.measure\ndef who(ds):\n"
            "    return 0 * reach(ds, by='replicate') + os.getpid()"
        )
        reach, who = (Entry.of(f"lab/lab.py:{it}").measure for it in ("reach", "who"))
        (workdir / "lab").rename("gone")
        expected = sweep.x.max(["time", "cell"]).where(sweep.status == 1).mean("replicate")
        np.testing.assert_allclose(reach(sweep), expected, rtol=1e-6)
        ours = int(next(iter(client.run(lambda: __import__("os").getpid()).values())))
        assert cilanalysis.summary(sweep, measures=[who])["who"][0, 0, 0] == ours


@pytest.mark.parametrize("name", ["by", "level", "resamples", "seed", "then"])
def test_an_option_that_an_interval_would_take_is_refused(name):
    with pytest.raises(DataError, match=f"an option {name},"):
        measure(eval(f"lambda ds, {name}=0.5: ds.x"))


def test_a_measure_named_as_a_swept_key_is_refused(sweep):
    @measure
    def k(ds):
        return ds.x.max("time")

    with pytest.raises(DataError, match="the name k is taken"):
        k(sweep)


def test_one_longer_movie_leaves_a_curves_mean_its_interval():
    rng = np.random.default_rng(0)
    ds = read_tracks({name: [movie(rng, 10, n) for n in (60, 60, 61)] for name in "ab"})
    sides = {"condition": "a"}, {"condition": "b"}
    for call in (interval, lambda *given, then: difference(*given, *sides, then=then)):
        found, cut = (
            call(measures.msd, it, then=lambda curve: curve.mean("time")).diff("statistic")
            for it in (ds, ds.isel(time=slice(60)))
        )
        np.testing.assert_allclose(found, cut, rtol=0.3)
        with pytest.warns(UserWarning, match="rests on one movie"):
            last = call(measures.msd, ds, then=lambda curve: curve.fillna(0).isel(time=-1))
        assert np.isnan(last[..., 1:]).all() and np.isfinite(last[..., 0]).all()
