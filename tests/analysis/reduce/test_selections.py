"""After selecting, joining or reordering, a measure is that of what is left, or says why not."""

import collections
import warnings

import numpy as np
import pytest
import xarray as xr

import cilanalysis
import cilsweep
from cilanalysis import DataError, interval, measures, plots

BASE = {"duration": 24, "layout.spacing": 2.02}
KINDS = {
    "pair": {},
    "other seed": {"seed": 1},
    "longer": {"duration": 36, "seed": 2},
    "coarser": {"sample_interval": 2, "seed": 3},
    "plane": {"layout.lane": False, "seed": 4},
    "smaller": {"radius": 24, "seed": 5},
    "grid": {"layout": "grid", "layout.rows": 2, "layout.columns": 2, "seed": 6},
    "row": {"layout": "grid", "layout.rows": 1, "layout.columns": 3, "seed": 7},
    "same seed, longer": {"duration": 36},
    "same seed, coarser": {"sample_interval": 2},
    "same seed, smaller": {"radius": 24},
}
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:In . of . Fürth")


def join(parts, dim="replicate", **how):
    return xr.concat(
        parts, dim, **{"data_vars": "all", "coords": "different", "join": "outer"} | how
    )


@pytest.fixture(scope="module")
def sweeps():
    """Four real runs of each kind."""
    return {
        name: join([cilsweep.simulate(replicate=i, **BASE | settings) for i in range(4)])
        for name, settings in KINDS.items()
    }


def select(ds, rng):
    def some(dim):
        return rng.permutation(ds.sizes[dim])[: rng.integers(1, ds.sizes[dim] + 1)]

    steps = [
        lambda: ds.isel(replicate=some("replicate")),
        lambda: ds.isel(cell=some("cell")),
        lambda: ds.isel(cell=slice(None, None, -1), sector=slice(None, None, -1)),
        lambda: ds.sel(time=slice(rng.integers(6), None)),
        lambda: ds.isel(time=slice(None, None, 2)),
        lambda: ds.where(ds.time >= rng.integers(8), drop=bool(rng.integers(2))),
        lambda: ds.where(ds.time <= rng.integers(14, 24)),
        lambda: ds.where(ds.cell != ds.cell[0].item()) if ds.sizes["cell"] > 2 else ds,
        lambda: ds.transpose(*rng.permutation(list(ds.dims))),
        lambda: ds.sortby("replicate", ascending=False),
    ]
    return steps[rng.integers(len(steps))]()


def plain(ds):
    """By name, each run's total and count, from NumPy and the truth that `ds` carries."""

    def values(name, *dims):
        array = ds[name].broadcast_like(ds["x"]).transpose("replicate", "cell", "time", ...)
        return array.values.astype(float) if dims else np.fmax.reduce(array.values * 1.0, 2)

    found = collections.defaultdict(list)
    z = values("x", "time") + 1j * values("y", "time")
    events, counts, when = values("events"), values("collisions"), values("first_contact_time")
    duration, size = (np.nanmax(values(name), 1) for name in ("true_duration", "true_cells"))
    contacts, time = values("contacts", "time"), ds["time"].values
    sectors = values("bind_sectors")[..., np.argsort(ds["sector"].values)]
    for run in range(len(z)):
        cells = np.flatnonzero(~np.isnan(z[run]).all(1))
        seen = ~np.isnan(z[run]).all(0)
        tracks, t = z[run, cells][:, seen], time[seen]
        if not cells.size:
            continue
        steps = np.diff(tracks)
        found["speed"] += list(np.abs(steps).mean(1) / (t[1] - t[0]))
        found["drift"] += list(steps.real.sum(1) / (t[-1] - t[0]))
        found["straightness"] += list(np.abs(steps.sum(1)) / np.abs(steps).sum(1))
        found["event_rate"] += list(events[run, cells] / duration[run])
        found["time_in_contact"] += list(contacts[run, cells][:, seen].ravel() > 0)
        each = np.nansum(sectors[run], 0).astype(int)
        found["bindings_away"] += [1] * each[2:6].sum() + [0] * (each.sum() - each[2:6].sum())
        found["first sector"] += [1] * each[0] + [0] * each[1:].sum()
        # Of some of a run's cells, no count is right unless they had no collisions.
        whole = cells.size == size[run] or not counts[run, cells].any()
        found["collisions"].append(counts[run, cells].sum() / 2 if whole else np.inf)
        if cells.size > 1:
            gaps = np.abs(tracks[:, None] - tracks) + np.diag([np.inf] * cells.size)[..., None]
            found["nearest_neighbour_distance"] += list(gaps.min(1).ravel())
        if cells.size == 2:
            found["collided"].append(when[run, cells[0]] <= t[-1])
            if found["collided"][-1]:
                found["final_distance"].append(np.abs(tracks[0, -1] - tracks[1, -1]))
    return {name: np.nanmean(found[name] or np.nan) for name in CAUSES}


# Each measure, with the words for the only refusals that it may give.
PAIR = "measure of pairs|no pair"
CAUSES = {
    "speed": "sample interval",
    "drift": "",
    "straightness": "",
    "event_rate": "duration",
    "time_in_contact": "",
    "bindings_away": "",
    "first sector": "",
    "collisions": "all cells",
    "nearest_neighbour_distance": "two cells",
    "collided": PAIR,
    "final_distance": PAIR,
}


def ours(name, ds):
    if name == "first sector":
        return measures.binding_sectors(ds).sel(sector=0)
    return getattr(measures, name)(ds)


@pytest.mark.long
def test_a_measure_is_that_of_what_is_left_or_names_the_cause(sweeps):
    rng, answered, trials = np.random.default_rng(0), collections.Counter(), 150
    for _ in range(trials):
        family = ["grid", "row"] if rng.random() < 0.3 else list(KINDS)[:6]
        names = rng.choice(family, rng.integers(1, 3), replace=False)
        parts = [
            sweeps[name].assign(
                true_duration=sweeps[name].duration, true_cells=sweeps[name].cell.size
            )
            for name in names
        ]
        ds = join(parts)
        for _ in range(rng.integers(3)):
            ds = select(ds, rng)
        is_plain = len(parts) == 1 and ds.x.count("cell").max() == parts[0].sizes["cell"]
        with warnings.catch_warnings(action="ignore"):
            expected = plain(ds)
        for name, causes in CAUSES.items():
            try:
                value = ours(name, ds)
            except DataError as error:
                assert any(cause in str(error) for cause in causes.split("|") if cause), error
                assert not is_plain or (causes == PAIR and names[0] in ("grid", "row")), error
                continue
            answered[name] += 1
            np.testing.assert_allclose(value, expected[name], 1e-5, 1e-6, err_msg=name)
    assert min(answered[name] for name in CAUSES) > trials / 2


@pytest.mark.parametrize("dim", ["replicate", "k_off", "new"])
@pytest.mark.parametrize("order", [1, -1])
def test_each_of_two_durations_has_its_own_event_rate(sweeps, dim, order):
    parts = [sweeps["pair"], sweeps["longer"]][::order]
    expected = np.mean([(part["events"] / part.duration).mean() for part in parts])
    for ds in (join(parts, dim), join(parts, dim).sel(time=slice(10))):
        assert measures.event_rate(ds).mean() == pytest.approx(expected)
    with pytest.raises(DataError, match="duration"):  # as older stores are
        measures.event_rate(join([part.drop_vars("run_duration") for part in parts], dim))


def test_a_lost_duration_is_not_guessed_in_silence(sweeps):
    ds = sweeps["pair"].drop_attrs().drop_vars("run_duration")
    with pytest.warns(UserWarning, match="duration"):
        assert measures.event_rate(ds) == measures.event_rate(sweeps["pair"])
    with pytest.raises(DataError, match="duration"):
        measures.event_rate(ds.sel(time=slice(5, 10)))


@pytest.mark.parametrize(("kind", "cells"), [("pair", [1]), ("pair", 0), ("grid", [0, 1, 2])])
def test_collisions_need_all_cells(sweeps, kind, cells):
    with pytest.raises(DataError, match="all cells"):
        measures.collisions(sweeps[kind].sel(cell=cells))


def test_lanes_joined_with_planes_stay_what_they_are(sweeps):
    parts = [sweeps["pair"], sweeps["plane"]]
    for measure in (measures.furth_fit, measures.rayleigh_test, measures.outcomes):
        apart = join([measure(each, by="replicate").reset_coords(drop=True) for each in parts])
        xr.testing.assert_allclose(
            measure(join(parts), by="replicate").reset_coords(drop=True), apart
        )
    for measure in (measures.furth_fit, measures.rayleigh_test):
        with pytest.raises(DataError, match="lanes with planes"):
            measure(join(parts))
    for order in (1, -1):
        with pytest.raises(DataError, match="lanes are joined with planes"):
            measures.furth_fit(join(parts[::order], coords="minimal", compat="override"))


@pytest.mark.parametrize("second", ["pair", "same seed, longer", "same seed, coarser"])
def test_one_seed_twice_has_no_interval(sweeps, second):
    twice = join([sweeps["pair"], sweeps[second].isel(replicate=[1, 2])])
    for ds in (twice, twice.assign_coords(replicate=range(6))):
        for measure in (measures.drift, lambda ds: ds.x.mean(["time", "cell"])):
            with pytest.raises(DataError, match="same run twice"):
                interval(measure, ds)
        with pytest.raises(DataError, match="same run twice"):
            measures.rayleigh_test(ds)


@pytest.mark.parametrize("measure", [measures.drift, lambda ds: ds.x.mean(["time", "cell"])])
def test_a_repeat_is_found_between_parts_and_only_within_a_point(make, monkeypatch, measure):
    monkeypatch.setattr("cilanalysis.reduce.runs.READ", 1)
    ds = make.sweep(replicates=12)
    ds["x"][1] = ds["x"].values[0]
    interval(measure, ds.chunk(delta_myo=1, replicate=4), resamples=40)
    ds["x"][-1, 11] = ds["x"].values[-1, 0]
    with pytest.raises(DataError, match="same run twice"):
        interval(measure, ds.chunk(delta_myo=1, replicate=4), resamples=40)


def test_shared_numbers_are_fine_only_where_the_seeds_must_differ(sweeps):
    ds = join([sweeps["pair"], sweeps["other seed"]])
    renumbered = ds.assign_coords(replicate=range(8))
    xr.testing.assert_equal(interval(measures.drift, ds), interval(measures.drift, renumbered))
    with pytest.raises(DataError, match="differ in radius"):
        interval(measures.drift, join([sweeps["pair"], sweeps["same seed, smaller"]]))


def test_cells_that_crossed_before_the_selected_times_keep_their_sides(make):
    ds = make.tracks(np.array([0, 10]) + np.arange(11.0)[:, None] * [1, -1])
    ds = measures.with_contacts(ds.assign_coords({"layout.lane": True}), 4)
    for part in (ds, ds.sel(time=slice(7, None)), ds.where(ds.time >= 7)):
        assert measures.outcomes(part).sel(outcome="crossed") == 1


@pytest.mark.parametrize("dims", [("replicate", "cell"), ("time", "cell"), ("replicate",)])
def test_stacked_runs_are_refused(sweeps, dims):
    with pytest.raises(DataError, match="unstack"):
        measures.speed(sweeps["pair"].stack(both=dims))


def test_single_runs_join_along_a_new_dimension(sweeps):
    ds = sweeps["pair"]
    joined = join([ds.isel(replicate=i) for i in range(4)], "run")
    np.testing.assert_allclose(measures.speed(joined), measures.speed(ds, by="replicate"))


@pytest.mark.filterwarnings("ignore:collisions is left out")
def test_tables_leave_out_the_measures_of_pairs_for_two_cells_of_a_crowd(sweeps):
    ds = sweeps["grid"].sel(cell=[0, 3])
    assert list(cilanalysis.summary(ds)) == ["speed", "drift"]
    assert "speed" in measures.per_run(ds)
    assert "collided" not in measures.per_run(ds)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.* is left out")
@pytest.mark.parametrize("second", ["longer", "coarser", "plane", "smaller", "masked"])
def test_joined_and_masked_runs_have_a_report_and_pictures(sweeps, second, tmp_path):
    from matplotlib.figure import Figure

    ds = sweeps["pair"]
    ds = ds.where(ds.time >= 5) if second == "masked" else join([ds, sweeps[second]])
    ds = ds.assign_coords(replicate=range(ds.sizes["replicate"]))
    assert "drift along x" in cilanalysis.report(ds, tmp_path / "a.html").read_text()
    for plot in (plots.trajectories, plots.msd):
        assert plot(ds, Figure().add_subplot()).get_xlabel()
