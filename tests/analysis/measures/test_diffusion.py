import numpy as np
import pytest
from scipy.optimize import curve_fit

from cilanalysis import DataError, interval, measures


def test_a_straight_line_is_ballistic(make):
    ds = make.tracks(2j * np.arange(50)[:, None], step=0.5)
    curve = measures.time_averaged_msd(ds)
    np.testing.assert_allclose(curve, (4 * curve.lag) ** 2, atol=1e-8)
    np.testing.assert_allclose(measures.msd(ds), curve, atol=1e-8)
    np.testing.assert_allclose(measures.velocity_autocorrelation(ds), 1)
    assert measures.msd_exponent(ds) == pytest.approx(2, abs=2e-4)
    assert measures.furth_fit(ds).persistence_time.isnull()


def test_the_msd_counts_from_the_start_of_each_track(make):
    ds = make.tracks([[0, np.nan], [1, np.nan], [2, 10], [3, 13]])
    curve = measures.msd(ds)
    assert curve.values.tolist() == [0, 5, 4, 9]
    assert curve.tracks.values.tolist() == [2, 2, 1, 1]


@pytest.mark.parametrize("missing", [0, 0.2])
def test_the_time_averaged_msd_is_trackpys(make, missing):
    trackpy = pytest.importorskip("trackpy")
    z = make.walk((80, 5), seed=1, drift=0.2) + 1000
    z[1:-1][np.random.default_rng(2).random((78, 5)) < missing] = np.nan
    ds = make.tracks(z)
    table = ds.to_dataframe().dropna().reset_index()
    table = table.assign(frame=table["time"].astype(int), particle=table["cell"])
    theirs = trackpy.imsd(table, mpp=1, fps=1, max_lagtime=40)
    ours = measures.time_averaged_msd(ds, by="cell", max_lag=40).isel(lag=slice(1, None))
    np.testing.assert_allclose(ours.T, theirs.to_numpy(), rtol=1e-7)


@pytest.mark.parametrize("drift", [0, 0.1, 0.5])
def test_the_exponent_is_scipys_least_squares_fit(make, drift):
    ds = make.tracks(make.walk((200, 30), seed=3, drift=drift))
    curve = measures.msd(ds)
    (_, exponent), _ = curve_fit(lambda t, a, b: a * t**b, curve.time, curve, (1, 1))
    assert measures.msd_exponent(ds) == pytest.approx(exponent, abs=2e-4)


def test_brownian_motion_diffuses_and_has_no_memory(make):
    ds = make.tracks(make.walk((50, 201, 20), seed=4, sigma=2))
    exponent = interval(measures.msd_exponent, ds, level=0.999, resamples=4000)
    assert exponent[1] < 1 < exponent[2] < exponent[1] + 0.3
    memory = measures.velocity_autocorrelation(ds, max_lag=5)
    np.testing.assert_allclose(memory, [1, 0, 0, 0, 0, 0], atol=4 / np.sqrt(2 * 195_000))


def test_a_persistent_walk_gives_back_its_parameters(make):
    z = make.persistent_walk((40, 400, 10), seed=5, persistence=8, speed=1.5)
    z[np.random.default_rng(6).random(z.shape) < 0.1] = np.nan
    fit = interval(measures.furth_fit, make.tracks(z), level=0.999, resamples=4000)
    for name, truth in {"persistence_time": 8, "rms_speed": 1.5, "diffusivity": 9}.items():
        _, low, high = fit[name].values
        assert low < truth < high < 1.25 * low, name
    memory = interval(
        measures.velocity_autocorrelation, make.tracks(z), level=0.999, resamples=4000
    )
    # A step averages the velocity over a minute, which these two factors allow for.
    truth = np.exp(-1) * (np.cosh(1 / 8) - 1) / (1 / 8 + np.expm1(-1 / 8))
    assert memory.sel(lag=8)[1] < truth < memory.sel(lag=8)[2]


def test_diffusivity_on_a_lane_counts_one_dimension(make):
    ds = make.tracks(make.persistent_walk((200, 20), 7, persistence=5, speed=1).real)
    lane = measures.furth_fit(ds.assign_coords({"layout.lane": True}))
    assert lane.diffusivity == pytest.approx(2 * measures.furth_fit(ds).diffusivity)


def test_cells_that_never_move_have_no_exponent(make):
    assert measures.msd_exponent(make.tracks(np.ones((10, 2)))).isnull()


def test_too_short_a_track_says_so(make):
    with pytest.raises(DataError, match="longer tracks"):
        measures.furth_fit(make.tracks(np.ones((3, 2))))
