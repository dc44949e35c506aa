"""The measures of encounters on drawn tracks, and against SciPy's Kaplan-Meier estimate."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import cilanalysis
import cilsweep
from cilanalysis import DataError, measures, plots

BACK = (180, 180)


def contacts(make, durations, cuts, times=400):
    """A pair for each replicate that is within 20 µm for so long, unless its track is cut first."""
    t = np.arange(times)[:, None] - 5.0
    gap = np.maximum(20 - t, np.maximum(19.9, 20 + t - durations))
    gap = np.where(t <= cuts, gap, np.nan).T
    return make.tracks(np.stack([0 * gap, gap], -1) + np.arange(len(gap))[:, None, None])


def test_an_encounter_that_is_cut_short_is_shared_among_those_that_outlast_it(make, scene):
    cut = scene(1, -1, pause=150)
    cut[100:] = np.nan
    drawn = [scene(1, -1, BACK)] * 3 + [scene(1, -1), scene(2, 1, pause=150), scene(1, 0), cut]
    ds = make.tracks(drawn)
    shares = measures.encounter_outcomes(ds, distance=20)
    # The last is lost after 39 min, and the two before it take longer.
    assert shares.to_array().values == pytest.approx([3 / 7, 2.5 / 7, 1.5 / 7])
    assert shares["encounters"] == 6
    with pytest.warns(UserWarning, match="none that stay are followed for so long"):
        shares = measures.outcomes_by_approach(measures.with_contacts(ds, 20))
    expected = [[0.75, 0, np.nan], [0.25, 0, np.nan], [0, 1, np.nan]]
    assert np.array_equal(shares.to_array(), expected, equal_nan=True)
    assert shares["encounters"].values.tolist() == [4, 1, 0]
    each = measures.encounter_outcomes(ds, distance=20, by="replicate")["passed"]
    assert np.array_equal(each, [0, 0, 0, 1, 0, 1, np.nan], equal_nan=True)


def test_each_type_has_its_own_turn(make, scene):
    ds = make.tracks(scene(1, -1, (150, 100))).assign_coords(cell_type=("cell", ["a", "b"]))
    with pytest.warns(UserWarning, match="lacks its control for chance"):
        turning = measures.encounter_turning(ds, distance=20, by="cell_type")
    assert turning["turn"].values == pytest.approx([150, 100])
    assert turning["free_turn"].values == pytest.approx([0, 0], abs=1e-3)
    assert turning["turns"].values.tolist() == [1, 1]


def test_free_cells_turn_for_as_long_as_the_encounters_took(make, scene):
    # Free cells turn by 1° a minute. The windows' middles are 10 min more apart than their ends.
    circle = 5000 + 100 * np.exp(1j * np.radians(np.arange(261)))
    pairs = [scene(1, -1, BACK, pause=pause) for pause in (1, 31)]
    for pair in pairs:
        pair[:50] = pair[111:] = np.nan
    pairs[0][81:] = np.nan
    ds = make.tracks([np.column_stack([pair, circle]) for pair in pairs])
    turning = measures.encounter_turning(ds, distance=20)
    assert turning.to_array().values == pytest.approx([180, 35, 145], abs=1e-3)
    with pytest.warns(UserWarning, match="no cell is free"):
        turning = measures.encounter_turning(ds.isel(cell=[0, 1]), distance=20)
    assert turning.to_array().values == pytest.approx([180, np.nan, np.nan], nan_ok=True)


@pytest.mark.parametrize("durations", [[17], [5, 80], [3, 30, 200], [12] * 5])
def test_the_contact_time_of_whole_contacts_is_their_median(make, durations):
    ds = contacts(make, np.array(durations), np.inf)
    assert measures.contact_time(ds, distance=20) == pytest.approx(np.median(durations))


def test_the_contact_time_allows_for_tracks_that_end(make):
    rng = np.random.default_rng(0)
    durations, cuts = np.ceil(rng.exponential(60, 1500)), np.ceil(rng.exponential(60, 1500))
    # A pair parts 10 min after its contact ends, and until then it may yet touch again.
    whole = cuts >= durations + 10
    ds = contacts(make, durations, np.where(whole | (cuts < durations), cuts, np.inf), 700)
    sample = stats.CensoredData.right_censored(np.minimum(durations, cuts), cuts < durations)
    curve = stats.ecdf(sample).sf
    found = cilanalysis.interval(measures.contact_time, ds, distance=20, resamples=200).values
    assert found[0] == pytest.approx(curve.quantiles[np.argmax(curve.probabilities < 0.5)], abs=1)
    assert found[1] < 60 * np.log(2) + 0.5 < found[2]
    assert np.median(np.minimum(durations, cuts)) < found[1]


def test_a_contact_time_beyond_the_tracks_is_missing_and_says_why(make):
    ds = contacts(make, np.array([10, 500, 500]), np.inf)
    with pytest.warns(UserWarning, match="before half"):
        assert np.isnan(measures.contact_time(ds, distance=20))


def test_the_report_shows_them_for_real_tracks_once_they_have_a_distance(make, scene, tmp_path):
    ds = make.tracks([scene(1, -1, BACK, step=4), scene(2, 0.5j, step=4)], step=4)
    titles = "median contact time", "turn of free cells", "share by approach", "share of encounters"
    for tracks, shown in ((ds, False), (measures.with_contacts(ds, 20), True)):
        page = cilanalysis.report(tracks, tmp_path / "a.html").read_text(encoding="utf-8")
        assert [title in page for title in titles] == [shown] * 4


def test_single_cells_are_refused(make):
    with pytest.raises(DataError, match="two cells or more"):
        measures.contact_time(make.tracks(make.walk((5, 1), 0)), distance=20)


def test_a_curve_has_a_line_for_each_part(make, scene):
    back, through = scene(1, -1, BACK), scene(1, -1)
    ds = make.tracks([[back] * 4, [back] + [through] * 3], dims=["k_off"])
    ds = ds.assign_coords(k_off=[1, 2])
    ax = plots.curve(ds, measures.encounter_outcomes, Figure().subplots(), distance=20)
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    drawn = [bars.lines[0].get_ydata().tolist() for bars in ax.containers]
    assert names == ["reversed", "passed", "together"]
    assert drawn == [[1, 0.25], [0, 0.75], [0, 0]]
    assert ax.get_ylabel() == "share of encounters"


def test_tracks_too_short_to_stay_together_say_so(make, scene):
    ds = make.tracks(scene(1, -1, before=20, after=40))
    for measure in (measures.encounter_outcomes, measures.outcomes_by_approach):
        with pytest.warns(UserWarning, match="after 120 min, and the tracks last 60 min"):
            measure(ds, distance=20)
        assert "notes" not in measure(ds, distance=20, patience=30).attrs


def test_the_contact_time_does_not_depend_on_frames_that_follow(make):
    ds = contacts(make, *np.random.default_rng(1).exponential(15, (2, 60)), 200)
    short, whole = (measures.contact_time(ds.sel(time=slice(n)), distance=20) for n in (120, 200))
    assert short.item() == pytest.approx(whole.item(), rel=1e-9)


@pytest.mark.filterwarnings("ignore::cilanalysis.tracks.TrackNote")
def test_cells_of_different_movies_do_not_meet(scene):
    z = scene(1, -1)
    frame, track = np.indices(z.shape).reshape(2, -1)
    table = pd.DataFrame({"track": track, "movie": track, "frame": frame, "x": z.real.ravel()})
    pooled = measures.with_contacts(cilanalysis.read_tracks(table, 1, 1), 20)
    for work in (cilanalysis.encounters, measures.contact_time, measures.largest_cluster):
        with pytest.raises(DataError, match="pool several movies"):
            work(pooled)
    for given, columns, met in (([table], None, 0), (table, {"movie": None}, 1)):
        ds = cilanalysis.read_tracks(given, 1, 1, columns)
        assert cilanalysis.encounters(ds, 20).sizes["encounter"] == met


@pytest.mark.slow
def test_the_tables_of_sampling_and_of_chance(tmp_path):
    """With `-s`, this prints the rows of the tables in docs/encounters.md."""

    def row(name, ds, distance=None):
        shares = measures.encounter_outcomes(ds, distance=distance)
        time = measures.contact_time(ds, distance=distance).item()
        excess = cilanalysis.interval(measures.encounter_turning, ds, distance=distance)
        excess = "{:.1f}° ({:.1f} to {:.1f})".format(*excess["excess_turn"].values)
        cells = (f"{share:.0%} |" for share in shares.to_array().values)
        print(f"\n| {name} | {int(shares['encounters']):,} |", *cells, f"{time:.1f} | {excess} |")
        return shares

    settings = {"layout": "random", "space": "periodic", "delta_myo": 0.4, "duration": 600}
    ds = cilsweep.sweep({}, replicates=32, store=tmp_path / "a.zarr", **settings).load()
    found = [row(f"{step} min", ds.isel(time=slice(None, None, step))) for step in (1, 5, 15)]
    assert found[0]["encounters"] > found[1]["encounters"] > found[2]["encounters"]
    rng, by_chance = np.random.default_rng(0), []
    for persistence in (1, 10, 60):
        turns = rng.normal(0, np.sqrt(2 / persistence), (32, 601, 36))
        headings = rng.uniform(0, 2 * np.pi, (32, 1, 36)) + turns.cumsum(1)
        z = rng.uniform(0, 500, (32, 1, 36, 2)) @ [1, 1j] + np.exp(1j * headings).cumsum(1)
        dims = ("replicate", "time", "cell")
        box = {"time": np.arange(601), "periodic": True, "extent_x": 500, "extent_y": 500}
        walkers = xr.Dataset({"x": (dims, z.real), "y": (dims, z.imag)}, box)
        by_chance.append(row(f"{persistence} min", walkers, 20))
    assert by_chance[0]["passed"] < by_chance[1]["passed"] < by_chance[2]["passed"]


def test_what_never_occurs_is_bounded_by_the_encounters_or_the_cells(make, scene):
    movie = np.hstack([scene(1, -1, BACK) + 1000j * pair for pair in range(10)])
    ds = make.tracks([movie + shift for shift in range(3)])
    shares = cilanalysis.interval(measures.encounter_outcomes, ds, distance=20)
    sizes = cilanalysis.interval(measures.cluster_sizes, ds, distance=20).sel(cluster_size=3)
    for found, trials in ((shares["together"], 30), (sizes, 60)):
        wilson = stats.binomtest(0, trials).proportion_ci(method="wilson")
        np.testing.assert_allclose(found, [0, *wilson], atol=1e-12)


@pytest.mark.parametrize("work", [cilanalysis.encounters, measures.largest_cluster])
def test_a_distance_that_joins_too_many_pairs_is_refused(make, monkeypatch, work):
    monkeypatch.setattr("cilanalysis.measures.encounters.detection.MOST_PAIRS", 1000)
    ds = make.tracks(50.0 * np.arange(100) + np.arange(3)[:, None])
    work(ds, distance=20)
    with pytest.raises(DataError, match="over 1,000 pairs"):
        work(ds, distance=20_000)
