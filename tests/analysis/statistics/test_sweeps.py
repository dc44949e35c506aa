import functools

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from cilanalysis import DataError, difference, interval, measures

TRIALS = 600


def covers(result, truth):
    """Whether the share of intervals that hold the truth is 95%, within 3.3 standard errors."""
    hits = ((result[..., 1] <= truth) & (truth <= result[..., 2])).mean()
    return abs(hits - 0.95) < 3.3 * np.sqrt(0.95 * 0.05 / TRIALS)


def herds(make, replicates, seed):
    """Independent trials in which the cells of a run share most of their motion."""
    z = make.walk((TRIALS, replicates, 2, 1), seed, drift=1)
    return make.tracks(z + make.walk((TRIALS, replicates, 2, 5), seed + 1, 0.3), dims=["trial"])


@pytest.mark.parametrize("replicates", [3, 10, 300])
def test_a_mean_is_covered_though_cells_move_together(make, replicates):
    assert covers(interval(measures.drift, herds(make, replicates, seed=1)), 1)


def test_taking_those_cells_as_independent_would_not_cover(make):
    x = herds(make, 10, seed=1).x.values
    cells = make.tracks(x.transpose(0, 1, 3, 2).reshape(TRIALS, 50, 2, 1), dims=["trial"])
    assert not covers(interval(measures.drift, cells), 1)


@pytest.mark.long
def test_a_fit_is_covered(make):
    ds = make.tracks(make.walk((TRIALS, 30, 21, 4), seed=3), dims=["trial"])
    assert covers(interval(measures.msd_exponent, ds, resamples=200), 1)


@pytest.mark.long
def test_a_persistent_walks_fit_is_covered(make):
    z = make.persistent_walk((TRIALS, 40, 41, 1), seed=9, persistence=3, speed=1)
    fit = interval(measures.furth_fit, make.tracks(z, dims=["trial"]), resamples=100)
    assert covers(fit.persistence_time, 3)
    assert covers(fit.rms_speed, 1)


def test_a_pooled_share_is_covered(make):
    rng = np.random.default_rng(4)
    ds = make.tracks(np.zeros((TRIALS, 60, 1, 1)), dims=["trial"])
    busy = rng.random((TRIALS, 60, 1, 1)) < 0.5
    rates = np.where(busy, [0, 0, 30, 30, 30, 30, 0, 0], 5)
    ds["bind_sectors"] = (("trial", "replicate", "cell", "sector"), rng.poisson(rates))
    assert covers(interval(measures.bindings_away, ds), (120 + 20) / (120 + 40))


def test_a_paired_difference_is_covered_and_far_narrower_than_either_point(make):
    base = herds(make, 12, seed=5)
    extra = make.tracks(make.walk((TRIALS, 12, 2, 5), 7, 0.05, drift=0.1), dims=["trial"])
    ds = xr.concat([base, base + extra], xr.DataArray([0.3, 0.4], dims="delta_myo"))
    change = difference(measures.drift, ds, {"delta_myo": 0.4}, {"delta_myo": 0.3})
    assert change.dims == ("trial", "statistic")
    assert "delta_myo" not in change.coords
    assert covers(change, 0.1)
    alone = interval(measures.drift, base)
    assert np.ptp(change.values, -1).mean() < 0.05 * np.ptp(alone.values, -1).mean()


def test_own_measures_get_the_intervals_that_ours_do(make):
    ds = make.sweep()
    ds["status"][0, 2] = ds["status"][:, 5] = 0

    def each(ds):
        return (ds.x.isel(time=-1) - ds.x.isel(time=0)).mean("cell")

    def pooled(ds):
        return each(ds).mean("replicate")

    points = {"delta_myo": 0.5}, {"delta_myo": 0.4}
    ours = interval(measures.displacement, ds, resamples=60)
    np.testing.assert_allclose(interval(each, ds, resamples=60), ours, atol=1e-4)
    np.testing.assert_allclose(interval(pooled, ds, resamples=60)[1:], ours[1:], atol=1e-4)
    for measure in (each, pooled, measures.displacement):
        np.testing.assert_allclose(difference(measure, ds, *points, resamples=60), 4, atol=1e-4)


def test_then_acts_on_every_resample(make):
    ds = make.sweep()
    direct = interval(lambda ds: measures.msd(ds)[:, 20:].min("time"), ds, resamples=50)
    quick = interval(measures.msd, ds, resamples=50, then=lambda c: c[:, 20:].min("time"))
    np.testing.assert_allclose(quick, direct)


def test_a_share_of_all_or_none_has_a_width(make):
    ds = make.sweep({"k": [0, 1]}, replicates=5)
    ds["first_contact_time"][:] = np.nan
    ds["contacts"][:] = 0
    high = stats.binomtest(0, 5).proportion_ci(method="wilson").high
    for measure in (
        measures.collided,
        measures.time_in_contact,
        lambda ds: ds.x.max(["time", "cell"]) < 0,
    ):
        np.testing.assert_allclose(interval(measure, ds), [[0, 0, high]] * 2, atol=1e-12)
    change = difference(measures.collided, ds, {"k": 0}, {"k": 1})
    np.testing.assert_allclose(change, [0, -high, high])
    with pytest.warns(UserWarning, match="no width"):
        interval(lambda ds: (ds.x < -1e9).mean(), ds, resamples=40)


def test_an_unfinished_run_is_not_a_no(make):
    ds = make.sweep({})
    ds["status"][:3] = 0
    assert interval(lambda ds: ds.x.max(["time", "cell"]) > 0, ds)[0] == 1


def test_one_real_recording_resamples_its_tracks_and_says_so(make):
    z = make.walk((TRIALS, 1, 2, 25), seed=8, drift=1)
    result = interval(measures.drift, make.tracks(z, dims=["trial"]))
    assert covers(result, 1)
    assert "25 tracks" in result.attrs["method"]
    tracks = make.tracks(z[0, 0])
    own = interval(lambda ds: ds.x.isel(time=1), tracks)
    np.testing.assert_allclose(own, result[0])
    together = interval(measures.alignment, tracks)
    assert together[1:].isnull().all()
    assert "no interval" in together.attrs["method"]


def test_one_simulated_run_has_no_interval_and_says_so(make):
    result = interval(measures.speed, make.sweep({}, cells=9).sel(replicate=0))
    assert result[0] > 0
    assert result[1:].isnull().all()
    assert "two replicates" in result.attrs["method"]


def test_zipped_keys_name_a_point(make):
    ds = make.sweep({"case": [0, 1]}).assign_coords(delta_myo=("case", [0.1 + 0.2, 0.5]))
    change = difference(measures.drift, ds, {"delta_myo": 0.5}, {"delta_myo": 0.3})
    assert change[0] == pytest.approx(0.1, abs=1e-5)
    with pytest.raises(DataError, match="takes the values"):
        difference(measures.drift, ds, {"delta_myo": 0.5}, {"delta_myo": 0.4})
    with pytest.raises(DataError, match="not swept"):
        difference(measures.drift, ds, {"radius": 25}, {"radius": 25})


@pytest.mark.parametrize("replicates", [16, 64])
def test_the_spread_of_a_skewed_distance_is_covered(make, replicates):
    z = np.zeros((TRIALS, replicates, 2, 2))
    z[..., 1, 1] = 50 + np.random.default_rng(10).gamma(3, 30, z.shape[:2])
    ds = measures.with_contacts(make.tracks(z, dims=["trial"]), 1)
    assert covers(interval(measures.final_distance_spread, ds), 30 * np.sqrt(3))


@pytest.mark.parametrize("lane", [False, True])
@pytest.mark.parametrize("pull", [0, 1])
def test_the_resultant_is_covered_and_a_p_value_has_no_interval(make, lane, pull):
    def tracks(shape, seed):
        z = make.walk(shape, seed, drift=pull)
        return make.tracks(z.real if lane else z, dims=["trial"]).assign_coords(
            {"layout.lane": lane}
        )

    truth = measures.rayleigh_test(tracks((1, 1, 2, 200_000), 11)).resultant.item() * pull
    result = interval(measures.rayleigh_test, tracks((TRIALS, 1, 2, 60), 12))
    assert covers(result.resultant, truth)
    assert result.p_value[:, 0].notnull().all()
    assert result.p_value[:, 1:].isnull().all()


def each_drift(ds):
    return (ds.x.isel(time=-1) - ds.x.isel(time=0)).mean("cell") / 40


@pytest.mark.long
@pytest.mark.parametrize(
    "measure", [measures.drift, each_drift, lambda ds: each_drift(ds).mean("replicate")]
)
def test_a_point_with_three_finished_runs_is_as_wide_as_for_three(make, measure):
    ds = make.sweep({"k": [0, 1]}, replicates=64)
    ds["status"][0, 3:] = 0
    how = {"resamples": 100, "then": lambda value: value}
    three = interval(measures.drift, ds.isel(k=0, replicate=slice(3)))
    found = interval(measure, ds, **how)
    assert np.ptp(found[0].values) == pytest.approx(np.ptp(three.values), rel=0.2)
    np.testing.assert_allclose(found, interval(measures.drift, ds, resamples=100), atol=1e-5)
    points = {"k": 0}, {"k": 1}
    change = difference(measures.drift, ds, *points, resamples=100)
    np.testing.assert_allclose(difference(measure, ds, *points, **how), change, atol=1e-5)


def test_what_is_computed_from_draws_has_the_sample_size_of_the_points_it_uses(make):
    ds = make.sweep({"k": [0, 1, 2]}, replicates=64)
    ds["status"][0, 3:] = 0
    for a, b in ((0, 1), (1, 2)):
        expected = difference(measures.drift, ds, {"k": a}, {"k": b})
        found = interval(measures.drift, ds, then=lambda it, a=a, b=b: it.sel(k=a) - it.sel(k=b))
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_each_point_of_a_difference_has_its_own_cell_types(make):
    ds = make.sweep({"k": [0, 1]}, cells=9, lane=False)
    ds["cell_type"] = (("k", "cell"), [list("ababababa"), list("dcbaabcdd")])
    each = measures.mixing_index(ds)
    for then in (None, lambda value: value):
        change = difference(measures.mixing_index, ds, {"k": 0}, {"k": 1}, then=then)
        assert change[0] == pytest.approx(each[0] - each[1])


def test_a_wrapped_measure_is_the_users_own(make):
    @functools.wraps(measures.speed)
    def per_hour(ds):
        return 60 * measures.speed(ds, by="replicate")

    ds = make.sweep()
    np.testing.assert_allclose(interval(per_hour, ds), 60 * interval(measures.speed, ds))


def test_an_own_measure_does_not_take_the_labels_of_x(make):
    def reach(ds):
        return ds.x.max(["time", "cell"], keep_attrs=True)

    ds = make.sweep()
    ds.x.attrs = {"long_name": "x of the centre", "units": "µm"}
    result = interval(reach, ds)
    assert result.long_name == "reach"
    assert "units" not in result.attrs
    assert interval(lambda ds: reach(ds).assign_attrs(long_name="far"), ds).long_name == "far"


def test_swapped_arguments_are_shown_the_right_order(make):
    from cilanalysis import plots

    ds = make.sweep()
    for plot in (plots.curve, plots.heat_map):
        with pytest.raises(DataError, match=rf"plots.{plot.__name__}\(ds, measures.speed\)"):
            plot(measures.speed, ds)
    with pytest.raises(DataError, match=r"interval\(measures.speed, ds\)"):
        interval(ds, measures.speed)
    with pytest.raises(DataError, match=r"difference\(measures.speed, ds, a, b\)"):
        difference(ds, measures.speed, {}, {})
