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


def test_a_fit_is_covered(make):
    ds = make.tracks(make.walk((TRIALS, 30, 21, 4), seed=3), dims=["trial"])
    assert covers(interval(measures.msd_exponent, ds, resamples=200), 1)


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
