import numpy as np
import pytest
from scipy.optimize import curve_fit

from cilanalysis import DataError, interval, measures, report


def test_a_straight_line_is_ballistic(make):
    ds = make.tracks(2j * np.arange(50)[:, None], step=0.5)
    curve = measures.time_averaged_msd(ds)
    np.testing.assert_allclose(curve, (4 * curve.lag) ** 2, atol=1e-8)
    np.testing.assert_allclose(measures.msd(ds), curve, atol=1e-8)
    np.testing.assert_allclose(measures.velocity_autocorrelation(ds), 1)
    assert measures.msd_exponent(ds) == pytest.approx(2, abs=2e-4)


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


@pytest.mark.parametrize(
    ("error", "lane", "gaps"), [(1, False, 0), (0, False, 0), (2, True, 0), (1, False, 0.2)]
)
def test_real_tracks_are_fitted_with_their_localisation_error(make, error, lane, gaps):
    z = make.persistent_walk((200, 300), 8, persistence=20, speed=np.sqrt(2 * 5 / 20), fine=4)
    rng = np.random.default_rng(9)
    z = z + error * (rng.normal(size=z.shape) + 1j * rng.normal(size=z.shape))
    z[rng.random(z.shape) < gaps] = np.nan
    ds = make.tracks(z.real if lane else z).assign_coords({"layout.lane": lane})
    fit = interval(measures.furth_fit, ds, level=0.999, resamples=2000)
    assert list(fit) == ["persistence_time", "diffusivity", "rms_speed"]
    for name, truth in {"persistence_time": 20, "diffusivity": 5}.items():
        _, low, high = fit[name].values
        assert low < truth < high < 2 * low, name
    found = measures.furth_fit(ds, localisation_error=True).localisation_error
    assert found == pytest.approx(error, abs=0.05)
    without = measures.furth_fit(ds, localisation_error=False)
    assert (without.persistence_time > 15) == (error == 0)
    for exact in (ds.assign_attrs(simulated=1), ds.assign_coords(k_off=1.2)):
        assert measures.furth_fit(exact).diffusivity == without.diffusivity
    assert (
        measures.furth_fit(ds.assign_coords(radius=25)).diffusivity
        == measures.furth_fit(ds).diffusivity
    )


@pytest.mark.parametrize("simulated", [0, 1])
def test_without_persistence_the_diffusivity_is_given_with_the_reason(make, simulated, tmp_path):
    z = make.walk((20, 200, 20), 10, sigma=2)
    ds = make.tracks(z + np.random.default_rng(11).normal(size=z.shape))
    ds.attrs["simulated"] = simulated
    with pytest.warns(UserWarning, match="keep no direction"):
        fit = interval(measures.furth_fit, ds, level=0.999, resamples=2000)
    assert fit.diffusivity[1] < 2 < fit.diffusivity[2] < 1.5 * fit.diffusivity[1]
    assert fit[["persistence_time", "rms_speed"]].to_array().isnull().all()
    assert fit.persistence_time.notes in report(ds, tmp_path / "a.html").read_text()


def test_straight_motion_has_a_speed_and_no_diffusivity(make):
    with pytest.warns(UserWarning, match="straight on"):
        fit = measures.furth_fit(make.tracks(2j * np.arange(50)[:, None], step=0.5))
    assert fit.rms_speed == pytest.approx(4, rel=0.01)
    assert fit.diffusivity.isnull()
    assert fit.persistence_time.isnull()


def test_resamples_beyond_the_edge_leave_an_interval_open(make):
    z = np.arange(41.0)[:, None] * np.ones(8) + 0j
    z[:, :1] = make.persistent_walk((41, 1), 12, persistence=3, speed=2)
    fit = interval(measures.furth_fit, make.tracks(z), localisation_error=False)
    estimate, low, high = fit.persistence_time.values
    assert low < estimate < high == np.inf


@pytest.mark.parametrize("kind", ["uniform", "exponential", "pareto", "a few long"])
def test_times_that_few_tracks_reach_do_not_rule_the_exponent(make, kind):
    rng, shape = np.random.default_rng(13), (20, 1, 1, 300)
    lengths = {
        "uniform": rng.integers(3, 200, shape),
        "exponential": 3 + rng.exponential(20, shape),
        "pareto": 3 + 3 * rng.pareto(1, shape),
        "a few long": np.where(rng.random(shape) < 0.01, 200, 10),
    }[kind]
    z = np.where(np.arange(200)[:, None] < lengths, make.walk((20, 1, 200, 300), 14), np.nan)
    # With 300 tracks of one length its standard deviation is 0.06, and half of them are left.
    error = measures.msd_exponent(make.tracks(z, dims=["trial"])) - 1
    assert np.abs(error).max() < 3.5 * 0.06 * np.sqrt(2)


@pytest.mark.filterwarnings("ignore:In .* Fürth fits")
@pytest.mark.parametrize("exact", [0, 1])
def test_a_fit_that_misses_the_msd_says_so(make, exact):
    z = make.persistent_walk((20, 400, 10), seed=1, persistence=5, speed=1)
    folded = np.abs(z.real % 20 - 10) + 1j * np.abs(z.imag % 20 - 10)  # between walls
    confined = measures.furth_fit(make.tracks(folded).assign_attrs(simulated=exact))
    assert "misses the MSD" in confined.notes and "misfit" not in confined.coords
    for tracks in (z, z[:, :, :1], z[:, :60, :3]):
        each = measures.furth_fit(make.tracks(tracks).assign_attrs(simulated=exact), by="replicate")
        assert "misses" not in each.attrs.get("notes", "")
