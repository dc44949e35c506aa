"""Drawn encounters give the answers that they were drawn with."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import cilanalysis
import cilsweep
from cilanalysis import DataError, encounters, measures

VELOCITIES = {"head to head": (1, -1), "head to tail": (2, 1), "side": (2, 0.5j)}
ENDINGS = {"reversed": {"turns": (180, 180)}, "passed": {}, "together": {"pause": 150}}


def rows(found, *names):
    return list(zip(*(found[name].values.tolist() for name in names), strict=True))


@pytest.mark.parametrize("outcome", [*ENDINGS, "unknown"])
@pytest.mark.parametrize("approach", VELOCITIES)
@pytest.mark.parametrize("setting", ["open", "edge", "gaps", "edge and gaps"])
def test_every_approach_and_outcome(make, scene, approach, outcome, setting):
    z = scene(*VELOCITIES[approach], **ENDINGS.get(outcome, {"pause": 150}))
    if outcome == "unknown":
        z[150:, 1] = np.nan
    if "gaps" in setting:
        z[[3, 49, 50, 57, 58, 59, 60], 0] = z[[55, 66, 67, 75, 76, 77, 90, 91], 1] = np.nan
    ds = make.tracks(z)
    if "edge" in setting:
        lane = {"layout.lane": approach != "side", "extent_x": 2000, "extent_y": 3000}
        ds = make.tracks(z + np.array([1990, -10])).assign_coords(**lane, periodic=True)
    found = encounters(ds, 20)
    assert rows(found, "cell_a", "cell_b", "approach", "outcome") == [(0, 1, approach, outcome)]
    assert found["start"].item() == pytest.approx(60)
    assert not found["third_cell"].item()
    for cell, velocity in zip("ab", VELOCITIES[approach], strict=True):
        speed = abs(velocity)
        after, turn = {"reversed": (speed, 180), "passed": (speed, 0), "together": (0, np.nan)}.get(
            outcome, (np.nan, np.nan)
        )
        values = [
            found[f"{name}_{cell}"].item() for name in ("speed_before", "speed_after", "turn")
        ]
        assert values == pytest.approx([speed, after, turn], nan_ok=True, abs=1e-6)


def test_the_duration_is_the_time_within_the_distance_and_the_end_is_the_parting(make, scene):
    found = encounters(make.tracks(scene(1, -1, (150, -170), pause=7)), 20)
    assert found["turn_a"].item() == pytest.approx(150)
    assert found["turn_b"].item() == pytest.approx(170)
    found = encounters(make.tracks(scene(1, -1, (180, 180), pause=7, step=0.5), step=0.5), 20)
    assert rows(found, "start", "duration", "end") == [pytest.approx((60, 11, 76))]


def test_cells_that_pass_between_two_frames_are_found(make):
    z = np.array([[-90, 90], [-30, 30], [30, -30], [90, -90]])
    found = encounters(make.tracks(z, step=60), 20)
    assert rows(found, "approach", "outcome") == [("head to head", "passed")]
    assert rows(found, "start", "duration", "speed_after_a") == [pytest.approx((80, 20, 1))]


def gap_between(make, gaps, step=10.0):
    gaps = np.array(gaps, float)
    return make.tracks(np.stack([-gaps / 2, gaps / 2], 1), step)


def test_a_new_encounter_needs_a_parting_even_after_together(make):
    ds = gap_between(make, [40, 20, 10, 25, 29, 25, 10, 20, 30, 20, 10, 20, 40])
    expected = [(10, "together"), (90, "reversed")]
    assert rows(encounters(ds, 20, patience=30), "start", "outcome") == expected
    assert encounters(ds, 20)["duration"].values == pytest.approx([100 / 3, 20])


@pytest.mark.parametrize(
    ("gaps", "outcome"),
    [([20, 10, 10, 30], "reversed"), ([20, 10, 10, 29], "together"), ([20, 10, 10], "unknown")],
)
def test_patience_ends_exactly(make, gaps, outcome):
    assert encounters(gap_between(make, gaps), 20, 30)["outcome"].item() == outcome


def test_cells_first_seen_in_contact_have_no_approach_or_outcome(make):
    found = encounters(gap_between(make, [np.nan, 5, 10, 40, 20, 10, 40]), 20)
    assert rows(found, "start", "start_seen", "approach", "outcome") == [
        (10, False, "unknown", "unknown"),
        (40, True, "head to head", "reversed"),
    ]


def test_nothing_is_made_up_in_a_gap(make):
    assert encounters(gap_between(make, [90, 60, np.nan, -60]), 20).sizes["encounter"] == 0
    ds = gap_between(make, [40, 10, *[np.nan] * 4, 10, 40])
    assert rows(encounters(ds, 20, 40), "outcome") == [("together",)]
    assert rows(encounters(ds, 20, 39), "outcome", "parted") == [("unknown", 0), ("unknown", 1)]


@pytest.mark.parametrize(
    ("a", "b", "line", "approach"),
    [
        (1, 0, 20, "unknown"),  # a cell at rest has no heading
        (1, 1j, 20 * (1 - 1j) / 2**0.5, "side"),  # each sees the other 45° off its heading
        (1 + 0.2j, 1 - 0.2j, 20j, "side"),  # abreast
        (1, -1, 20 * np.exp(1.3j), "side"),  # a graze
        (1, -1, 20 * np.exp(0.7j), "head to head"),
        (-1, -2, 20, "head to tail"),
    ],
)
def test_the_approach_goes_by_headings_and_bearings(make, scene, a, b, line, approach):
    found = encounters(make.tracks(scene(a, b, line=line)), 20)
    assert found["approach"].item() == approach
    assert found["bearing_a"].item() == pytest.approx(abs(np.angle(line / a, deg=True)), abs=1e-6)


def test_a_third_cell_takes_part_only_while_the_encounter_lasts(make, scene):
    z = scene(1, -1, (180, 180))
    for place, expected in ((-17.5, True), (-45, False)):
        third = np.where(np.arange(len(z)) > 61, place, np.nan)
        found = encounters(make.tracks(np.column_stack([z, third])), 20)
        assert rows(found, "cell_b", "third_cell") == [(1, expected), (2, expected)]


@settings(max_examples=10, deadline=None, derandomize=True)
@given(seed=st.integers(0, 999), turn=st.floats(0, 6), scale=st.floats(0.1, 10))
def test_turning_scaling_and_renumbering_change_nothing(make, seed, turn, scale):
    z = make.walk((80, 6), seed, sigma=3) + 15 * np.arange(6)
    z[np.random.default_rng(seed).random(z.shape) < 0.1] = np.nan
    first = encounters(make.tracks(z), 10, 20)
    moved = make.tracks(z[:, ::-1] * scale * np.exp(1j * turn) + 500)
    second = encounters(moved, 10 * scale, 20).sortby(["start", "duration"])
    first = first.sortby(["start", "duration"])
    names = "approach", "outcome", "third_cell"
    assert rows(first, *names) == rows(second, *names)
    for one, other in (("duration", "duration"), ("turn_a", "turn_b")):
        assert first[one].values == pytest.approx(second[other].values, nan_ok=True)


def test_a_sweep_names_each_run_and_uses_its_own_radius(make, scene):
    ds = make.tracks(np.broadcast_to(scene(1, -1), (2, 3, 261, 2)), dims=["radius"])
    ds = ds.assign_coords(radius=[10, 15], replicate=[4, 5, 6], duration=("radius", [260, 261]))
    ds["status"] = ("radius", "replicate"), [[1, 0, 1], [0, 1, 0]]
    assert rows(encounters(ds), "radius", "run_duration", "replicate", "start") == [
        (10, 260, 4, 60),
        (10, 260, 6, 60),
        (15, 261, 5, 55),
    ]
    assert rows(encounters(ds.sel(radius=15, replicate=5)), "replicate", "start") == [(5, 55)]
    assert encounters(measures.with_contacts(ds, 10))["start"].values.tolist() == [65] * 3


def test_conditions_name_their_movies_and_tracks(scene, tmp_path):
    def movie(name, z):
        lines = (f"{name}{c},{t},{p.real},{p.imag}" for (t, c), p in np.ndenumerate(z))
        (tmp_path / name).write_text("\n".join(["track,frame,x,y", *lines]))
        return tmp_path / name

    passing, reversing = scene(2, 0.5j), scene(2, 0.5j, (180, 180))
    files = {
        "control": [movie("a", reversing), movie("b", reversing)],
        "drug": [movie("c", passing)],
    }
    found = encounters(cilanalysis.read_tracks(files, 1, 1), 20)
    assert rows(found, "condition", "replicate", "track_b", "outcome") == [
        ("control", 0, "a1", "reversed"),
        ("control", 1, "b1", "reversed"),
        ("drug", 0, "c1", "passed"),
    ]
    assert len(found.to_dataframe()) == 3


def test_a_simulated_pair_meets_when_the_engine_says_that_it_collides():
    ds = cilsweep.simulate(duration=100, sample_interval=0.01)
    collision = ds["first_contact_time"].values[0]
    assert encounters(ds)["start"].values[0] == pytest.approx(collision, abs=0.02)


def test_bad_input_is_refused(make, scene):
    ds = make.tracks(scene(1, -1))
    for options, message in (
        ({}, "give distance"),
        ({"distance": -1}, "distance must be"),
        ({"distance": "20"}, "distance must be"),
        ({"distance": 20, "patience": np.nan}, "patience must be"),
        ({"distance": 20, "window": 0}, "window must be"),
    ):
        with pytest.raises(DataError, match=message):
            encounters(ds, **options)
    with pytest.raises(DataError, match="no common radius"):
        encounters(ds.assign_coords(radius=("cell", [10, 12])))
    with pytest.raises(DataError, match="no run is done"):
        encounters(ds.assign(status=xr.DataArray(0)), 20)
    assert encounters(ds.isel(cell=[0]), 20).sizes["encounter"] == 0


@pytest.mark.parametrize("held", [50, 50 * (1 + 5e-6), 50 * (1 - 5e-6)])
def test_cells_that_travel_at_the_distance_are_in_contact_despite_rounding(make, held):
    gap = np.concatenate([np.linspace(80, 52, 15), np.full(41, held), np.linspace(52, 90, 20)])
    x = 1000 + 0.731 * np.arange(gap.size)
    ds = make.tracks(np.column_stack([x, x + gap])).astype(np.float32)
    assert encounters(ds, 50)["duration"].item() == pytest.approx(40, abs=0.01)
