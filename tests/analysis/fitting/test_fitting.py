"""What a fit says, refuses and ignores."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import cilanalysis
import cilsweep
from cilanalysis import DataError, fit, plot_fit
from cilanalysis.data.ensemble import as_ensemble
from cilanalysis.fitting.observation import observe_real, observe_simulated
from cilanalysis.fitting.summaries import summarise
from cilanalysis.fitting.units import lone_pairs

FREE = {"layout": "single", "duration": 120, "sample_interval": 2, "replicates": 8}
PAIRS = {"layout": "pair", "duration": 240, "replicates": 8}
AXES = {"drag_ecm": "tag(log,interval(0.2,8))", "delta_myo": "interval(0,1)"}


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    def sweep(axes=None, **settings):
        store = tmp_path_factory.mktemp("sweep") / "a.zarr"
        return cilsweep.sweep(axes, store=store, **settings)[["x", "y", "status"]].load()

    return sweep


@pytest.fixture(scope="module")
def free(sweep):
    return sweep(AXES, samples=256, **FREE)


@pytest.fixture(scope="module")
def pairs(sweep):
    return sweep({"delta_myo": "interval(0,0.6)"}, samples=128, **PAIRS)


@pytest.fixture(scope="module")
def cells(sweep):
    """Free cells over (replicate, time, cell), as x + iy."""
    return positions(sweep(drag_ecm=2, seed=5, **FREE))


def positions(ds):
    return ds["x"].values + 1j * ds["y"].values.astype(float)


def test_the_estimate_and_what_is_not_constrained(free, cells, make):
    result = fit(free, make.tracks(cells, 2))
    assert result["fits"]
    assert result["parameters"].sel(parameter="drag_ecm")[0] == pytest.approx(2, rel=0.15)
    assert result["constrained"].values.tolist() == [True, False]
    assert plot_fit(result, Figure()).axes[-1].get_title() == "not constrained"


def test_origin_direction_start_and_grouping_change_nothing(free, cells, make):
    moved = np.full((80, 8), np.nan, complex)
    for cell, track in enumerate(cells[..., 0]):
        moved[2 * cell :, cell][:61] = track * np.exp(0.7j) + 500 * cell - 3e3j
    results = [fit(free, make.tracks(z, 2))["parameters"] for z in (cells, moved)]
    np.testing.assert_allclose(*results, rtol=1e-4)


def test_simulations_get_the_interval_gaps_and_noise_of_the_data(free, cells, make):
    real = cells[:5, ::3].copy()
    real[0, 4], real[1, 9:] = np.nan, np.nan
    ensemble, rng = as_ensemble(free), np.random.default_rng(0)
    exact = positions(free)[:, :5, ::3]
    for noise in (0, 2):
        observation = observe_real(make.tracks(real, 6), ensemble, noise)
        blocks = observe_simulated(observation, ensemble, np.arange(256), noise, rng)
        seen = np.concatenate([*blocks])
        assert (np.isnan(seen) == np.isnan(real)).all()
        assert np.nanstd((seen - exact).real) == pytest.approx(noise, rel=0.02)


def test_the_summaries_are_the_measures_of_their_names(free, cells, make):
    real = cells.copy()
    real[0, 4], real[1, 30:] = np.nan, np.nan
    tracks = make.tracks(real, 2)
    seen = observe_real(tracks, as_ensemble(free), 0)
    found = {it.name: it.values[0] for it in summarise([seen.positions[None]], seen, 1)}
    msd = cilanalysis.measures.time_averaged_msd(tracks)
    for lag in 2 * seen.lags:
        assert found[f"MSD at {lag} min"] == pytest.approx(float(msd.sel(lag=lag)), rel=1e-5)
    assert found["speed"] == pytest.approx(float(cilanalysis.measures.speed(tracks)), rel=1e-5)


def test_noise_that_is_declared_is_not_taken_for_motion(free, cells, make):
    blur = 3 * np.random.default_rng(0).normal(size=(*cells.shape, 2)).view(complex)[..., 0]
    tracks = make.tracks(cells + blur, 2)
    assert not fit(free, tracks)["fits"]
    estimate = fit(free, tracks, noise=3)["parameters"].sel(parameter="drag_ecm")[0]
    assert estimate == pytest.approx(2, rel=0.4)
    fitted = fit(free, tracks, noise="fit")["parameters"].sel(statistic="estimate")
    assert fitted.sel(parameter="noise") == pytest.approx(3, rel=0.2)
    assert fitted.sel(parameter="drag_ecm") == pytest.approx(2, rel=0.4)


@pytest.mark.parametrize("kind", ["fast and straight", "straight", "still"])
def test_tracks_unlike_any_simulation_get_no_estimate(free, make, kind):
    fastest = float(cilanalysis.measures.speed(free).max())
    speed = {"fast and straight": 10 * fastest, "straight": 1, "still": 0}[kind]
    z = speed * 2 * np.arange(61)[:, None] * np.exp(1j * np.arange(8))
    result = fit(free, make.tracks(z, 2))
    assert not result["fits"]
    assert result.verdict.startswith("The model does not fit")
    assert ("layout.lane=true" in result.notes) == (kind != "still")
    assert result["parameters"].isnull().all()
    assert result["posterior"].isnull().all()
    assert "does not fit" in plot_fit(result, Figure()).get_suptitle()


def test_cells_that_differ_more_than_the_models_are_pointed_out(free, cells, make):
    result = fit(free, make.tracks(cells * np.linspace(0.75, 1.25, 8)[:, None, None], 2))
    assert result["poor"]
    assert "misses the tracks: its spread of speed between cells is 0." in result.verdict
    figure = plot_fit(result, Figure())
    assert figure.get_suptitle().startswith("Poor fit")
    assert figure.subfigs[0].get_suptitle().startswith("The fit is poor")


def test_more_tracks_than_replicates_narrow_the_interval(sweep, make):
    z = positions(sweep(drag_ecm=2, seed=6, **FREE | {"replicates": 128}))
    store = sweep(AXES, samples=128, **FREE | {"replicates": 16})
    few, many = (fit(store, make.tracks(it, 2)).sel(parameter="drag_ecm") for it in (z[:16], z))
    assert many["relative_width"] < 0.8 * few["relative_width"]
    assert many["parameters"][0] == pytest.approx(2, rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize(
    ("shape", "step", "fault"),
    [
        ((21, 3), 1 / 3, "sampled every 2 min"),
        ((12, 3), 14, "last 120 min"),
        ((9, 11), 4, "11 tracks"),
    ],
)
def test_a_store_that_cannot_mimic_the_data_names_one_that_can(
    free, sweep, make, shape, step, fault
):
    tracks = make.tracks(make.walk(shape, 0), step)
    with pytest.raises(DataError, match=fault) as refusal:
        fit(free, tracks)
    settings = {key: float(v) for key, v in re.findall(r"(\w+)=([\d.]+)", str(refusal.value))}
    better = sweep(AXES, samples=128, layout="single", **settings)
    assert fit(better, tracks).cases == 128


def test_unfinished_cases_are_left_out(free, cells, make):
    store = free.copy(deep=True)
    store["status"][200:, 3] = 0
    result = fit(store, make.tracks(cells, 2))
    assert result.cases == 200
    assert "56 of 256 cases" in result.notes


def test_cases_from_a_part_of_the_prior_are_refused(free, cells, make):
    slow = free["drag_ecm"] > 0.8
    for store in (free.isel(case=slow), free.assign(status=free["status"].where(slow, 2))):
        with pytest.raises(DataError, match="do not cover the sampled range of drag_ecm"):
            fit(store, make.tracks(cells, 2))


def test_whole_numbers_have_whole_estimates_and_their_own_prior(sweep, make):
    axes = {"n_adhesions": "interval(3,5)"}
    store, tracks = sweep(axes, samples=128, **FREE), sweep(n_adhesions=5, seed=5, **FREE)
    result = fit(store, make.tracks(positions(tracks), 2)).squeeze("parameter")
    estimate, low, high = result["parameters"].values
    assert estimate == high == 5
    assert set(result["posterior"].values) <= {3, 4, 5}
    assert result["relative_width"] == pytest.approx((high - low + 1) / 3)


def test_a_whole_number_that_is_certain_has_the_width_of_one_value(free, cells, make):
    half = 3 + (free["drag_ecm"].values > np.sqrt(0.2 * 8))
    store = free.drop_vars("drag_ecm").assign_coords(k=("case", half, {"low": 3, "high": 4}))
    # As at a drag of 5, which is far from where k changes.
    result = fit(store, make.tracks(0.4 * cells, 2)).sel(parameter="k")
    assert result["parameters"].values.tolist() == [4, 4, 4]
    assert result["relative_width"] == pytest.approx(1 / 2)
    assert "k is at the edge" in result.notes


@pytest.mark.parametrize(("high", "scale"), [(4, "linear"), (4, "log"), (6, "log")])
def test_a_whole_number_without_effect_keeps_its_prior(free, cells, make, high, scale):
    top = high + 1
    shares = free["delta_myo"].values  # which a single cell ignores
    values = np.floor(3 * (top / 3) ** shares if scale == "log" else 3 + (top - 3) * shares)
    attributes = {"low": 3, "high": high, "scale": scale}
    store = free.drop_vars("delta_myo").assign_coords(k=("case", values.astype(int), attributes))
    result = fit(store, make.tracks(cells, 2))
    one = result.sel(parameter="k")
    assert set(one["posterior"].values) == set(range(3, top))
    assert one["relative_width"] == pytest.approx(1)
    assert "k is at the edge" not in result.notes
    heights, edges, _ = plot_fit(result, Figure()).axes[-1].patches[0].get_data()
    assert edges.tolist() == [n - 0.5 for n in range(3, top + 1)]
    assert np.average(heights, weights=np.bincount(values.astype(int))[3:]) == pytest.approx(
        1, 0.02
    )


@pytest.mark.parametrize("key", ["delta_e", "layout.types.cell.delta_e"])
def test_a_gradient_gets_a_note_on_position(free, cells, make, key):
    tracks, note = make.tracks(cells, 2), "binding rates depend on where the cells are"
    assert note in fit(free.assign_coords({key: 0.05}), tracks).notes
    assert note not in fit(free.assign_coords({key: 0.0}), tracks).notes


@pytest.mark.long
def test_refusals(free, pairs, cells, make):
    tracks = make.tracks(cells, 2)
    far = make.tracks(np.arange(9)[:, None] + [0, 58], 1)
    circles = make.tracks(30 * np.exp(0.2j * np.arange(40))[:, None] * [1, -1], 1)
    for store, data, options, message in (
        (free.isel(case=0), tracks, {}, "no key was sampled"),
        (free.isel(case=slice(64)), tracks, {}, "needs 100 cases"),
        (free.drop_vars("k_off").expand_dims(k_off=[1, 2]), tracks, {}, "--at k_off=1"),
        (free, tracks.isel(time=[0, 1]), {}, "longer tracks"),
        (free, "spots.csv", {}, "read_tracks"),
        (free, tracks, {"noise": -1}, "noise must be"),
        (free, tracks, {"level": 90}, "level must be"),
        (pairs, tracks, {}, "no two tracks"),
        (pairs, far, {}, "hold no collision"),
        (pairs, circles, {}, "on a lane and the tracks are not.*layout.lane=false"),
    ):
        with pytest.raises(DataError, match=message):
            fit(store, data, **options)


@pytest.mark.slow
def test_pairs_tell_a_weak_response_from_a_strong_one(pairs, sweep, make):
    # One data set of eight pairs says little, so the estimates of eight are compared.
    both = sweep({"delta_myo": [0.05, 0.55]}, seed=5, **PAIRS | {"replicates": 64})
    estimates = [
        [
            fit(pairs, make.tracks(z))["parameters"].sel(statistic="estimate").item()
            for z in np.split(positions(both.sel(delta_myo=truth)), 8)
        ]
        for truth in (0.05, 0.55)
    ]
    weak, strong = np.mean(estimates, axis=1)
    errors = stats.sem(estimates, axis=1)
    assert weak < 0.3 < strong
    assert strong - weak > 4 * np.hypot(*errors)


@pytest.mark.long
def test_pairs_are_found_on_the_lanes_of_one_movie(pairs, sweep, make):
    z = positions(sweep(delta_myo=0.05, seed=5, **PAIRS))
    apart = fit(pairs, make.tracks(z))
    # Eight slanted lanes, on which the cells start far apart, and a bystander.
    approach = z[:, :1] + np.arange(10, 0, -1)[:, None] * [-5, 5]
    lanes = np.concatenate([approach, z], axis=1) + 200j * np.arange(8)[:, None, None]
    movie = np.column_stack([*lanes, np.full(251, -900j)]) * np.exp(2j)
    together = fit(pairs, make.tracks(movie))
    assert "Found 8 encounters" in together.notes
    np.testing.assert_allclose(together["observed"], apart["observed"], rtol=1e-6, atol=1e-12)


def test_an_encounter_ends_when_a_third_cell_comes():
    movie = np.array([[0, 20, 90], [0, 9, 90], [0, 30, 90], [0, 30, 38], [0, 30, 50]], complex)
    found = [pair.real.tolist() for pair in lone_pairs(movie, 10)]
    assert found == [[[0, 9], [0, 30]], [[30, 38], [30, 50]]]
