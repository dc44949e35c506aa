"""Every measure, on the same cells as other microscopes and trackers would give them.

A part stays within its interval, or its `depends_on` says that it does not. A new measure is taken
through all of this without an entry here, unless it needs other cells than the usual ones.
"""

import functools
import re

import numpy as np
import pytest
import xarray as xr

import cilanalysis
from cilanalysis import difference, interval, measures
from cilanalysis.data.ensemble import as_ensemble
from cilanalysis.measures.declaration import MEASURES, recipe_of
from cilanalysis.reduce.results import parts_of

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::UserWarning")]

STEP, FRAMES, TOUCH = 5, 145, 20
MISSING = complex(np.nan, np.nan)
LEVEL = 0.9995  # since hundreds of values are tried
OPTIONS = {
    "density_profile": {"edges": [100, 150, 200, 250]},
    "pair_correlation": {"max_distance": 60, "bins": 4},
    "velocity_correlation": {"max_distance": 150, "bins": 5},
    "turning_angles": {"bins": 4},
}
# What measures of several cells give for cells that ignore each other; None for no one value.
BY_CHANCE = {
    "alignment": 0,
    "mixing_index": 1,
    "pair_correlation": 1,
    "excess_turn": 0,
    "excess_response": 0,
    "polar_order": 0,
    "rotational_order": 0,
    "velocity_correlation": 0,
    "correlation_length": np.nan,
    "wound_closure": np.nan,
    "wound_filled": np.nan,
    **dict.fromkeys(
        [
            "nearest_neighbour_distance",
            "time_in_contact",
            "largest_cluster",
            "cluster_sizes",
            "density_profile",
            "spreading",
            "reversed",
            "passed",
            "together",
            "contact_time",
            "turn",
            "free_turn",
            *("response", "free_response", "parting_speed", "blocked_speed", "rebound"),
            *("speed_away", "both_reverse", "one_follows", "both_pass", "both_stall"),
        ]
    ),
}
FAIR = {
    "polar_order": {"above_chance": True},
    "rotational_order": {"above_chance": True},
    "velocity_correlation": {"subtract_mean": False},
}


def walk(rng, shape, speed):
    """Steps over (movie, time, cell) with a persistence time of 20 min."""
    turns = rng.normal(0, np.sqrt(2 * STEP / 20), shape).cumsum(1)
    return speed * STEP * np.exp(1j * (turns + rng.uniform(0, 2 * np.pi, shape[::2])[:, None]))


def strewn(rng, shape, side):
    return rng.uniform(0, side, (shape[0], 1, shape[2], 2)) @ [1, 1j]


def in_a_box(z, side):
    return sum(
        unit * np.abs((it + side) % (2 * side) - side) for unit, it in ((1, z.real), (1j, z.imag))
    )


@functools.cache
def cells(kind):
    """Positions over (movie, time, cell)."""
    rng = np.random.default_rng(0)
    if kind == "pair":  # they head for each other
        shape, sides = (300, FRAMES, 2), np.array([1, -1])
        push = 1.5 * sides * (np.arange(FRAMES) < 20)[:, None]
        return 30 * -sides + (walk(rng, shape, 0.4) + push + 0.2).cumsum(1)
    if kind == "wound":
        shape = 12, FRAMES, 500
        start = strewn(rng, shape, 400)
        sides = np.sign(start.real - 200)
        advance = np.minimum(np.arange(FRAMES) / 60, 1)[:, None]
        return start + 80 * sides * (1 - advance) + walk(rng, shape, 0.02).cumsum(1)
    shape = 24, FRAMES, 60
    steps, z = walk(rng, shape, 0.4), [strewn(rng, shape, 350)[:, 0]]
    for step in steps.swapaxes(0, 1)[1:]:
        if kind in ("stream", "eddies"):  # which change at every step
            waves = rng.normal(0, 1 / 60, (24, 1, 20, 2)) @ [1, 1j]
            phase = (waves.conj() * z[-1][..., None]).real + rng.uniform(0, 7, waves.shape)
            step = (
                step
                + 0.4 * (kind == "stream")
                + (0.9j * waves / np.abs(waves) * np.cos(phase)).sum(-1)
            )
        z.append(in_a_box(z[-1] + step, 350) if kind == "eddies" else z[-1] + step)
    return in_a_box(np.stack(z, 1), 350) if kind == "unrelated" else np.stack(z, 1)


def broken(z, rng, life=36):
    """Each track ends after so many frames on average, and goes on under a new name."""
    piece = (rng.random(z.shape) < 1 / life).cumsum(1)
    counts = piece[:, -1:] + 1
    place = counts.cumsum(2) - counts + piece
    tracks = np.full((*z.shape[:2], place.max() + 1), MISSING)
    np.put_along_axis(tracks, place, z, 2)
    types = np.full((len(z), 1, tracks.shape[2]), "", object)
    for movie, own in enumerate(counts[:, 0]):
        types[movie, 0, : own.sum()] = np.resize(["a", "b"], own.size).repeat(own)
    return tracks, types[:, 0]


@functools.cache
def filmed(kind, trial=None):
    z, rng = cells(kind), np.random.default_rng(1)
    types = np.resize(["a", "b"], z.shape[::2])
    if trial == "duration":
        z = z[:, : FRAMES // 3 + 1]
    elif trial == "track length":
        z, types = broken(z, rng)
    elif trial == "gaps":
        z = np.where(rng.random(z.shape) < 0.15, MISSING, z)
    elif trial == "noise":
        z = z + rng.normal(0, 0.7, (*z.shape, 2)) @ [1, 1j]
    elif trial == "direction":
        middle = 0 if kind == "pair" else 175 + 175j
        z = middle + (z - middle) * np.exp(1j * np.radians(10 if kind == "wound" else 50))
    dims = ("replicate", "time", "cell")
    coords = {"time": STEP * np.arange(z.shape[1]), "cell_type": (dims[::2], types)}
    ds = xr.Dataset({"x": (dims, z.real), "y": (dims, z.imag)}, coords)
    return measures.with_contacts(ds, TOUCH)


def scene(name):
    """The cells on which a measure is tried. None if it reads what only a simulation records."""
    # A persistent walk is fitted to cells that are one; others get a note that it misses them.
    special = {"wound_closure": "wound", "wound_filled": "wound", "furth_fit": "free"}
    for kind in special.get(name, "stream"), "pair":
        try:
            recipe = recipe_of(MEASURES[name], as_ensemble(filmed(kind)), **OPTIONS.get(name, {}))
            # A crowd is kept in a box, or it would thin out as time goes on.
            return "eddies" if kind == "stream" and recipe.scope != "track" else kind, recipe
        except cilanalysis.DataError as error:
            if "only simulated runs" in str(error) or "duration" in str(error):
                return None
    raise AssertionError(f"{name} needs cells of its own here")


@functools.cache
def found(name, kind, trial=None):
    how = {"level": LEVEL, "resamples": 4000, **OPTIONS.get(name, {})}
    ds = filmed(kind, trial)
    return {it.name: it for it in parts_of(interval(MEASURES[name], ds, **how))}


def has_changed(first, second):
    """Whether it moved by more than both intervals allow, anywhere that both have."""
    first, second = xr.align(first, second)
    (a, *ends_a), (b, *ends_b) = (np.moveaxis(it.values, -1, 0) for it in (first, second))
    reaches = [np.fmax(high - it, it - low) for it, (low, high) in ((a, ends_a), (b, ends_b))]
    return bool((np.abs(a - b) > np.fmax(*reaches) + 1e-9).any())


@pytest.mark.parametrize("trial", ["duration", "track length", "gaps", "noise", "direction"])
@pytest.mark.parametrize("name", MEASURES)
def test_a_measure_holds_or_says_what_it_depends_on(name, trial):
    if not (chosen := scene(name)):
        pytest.skip("no microscope gives what it reads")
    kind, recipe = chosen
    if recipe.needs.cells and trial == "track length" and not name.startswith("doublet"):
        with pytest.raises(cilanalysis.DataError, match="pairs"):
            interval(MEASURES[name], filmed(kind, trial).isel(replicate=slice(1)))
        return
    before, after = found(name, kind), found(name, kind, trial)
    assert any(it[..., 1].notnull().any() for it in before.values())
    changed = [
        it.name
        for it in recipe.quantities
        if it.name in before
        and trial not in it.depends_on
        and has_changed(before[it.name], after[it.name])
    ]
    assert changed == []


@pytest.mark.parametrize("name", MEASURES)
def test_cells_that_ignore_each_other_show_nothing(name):
    if not (chosen := scene(name)) or chosen[1].scope == "track" or chosen[1].needs.cells:
        pytest.skip("it is no measure of cells among each other")
    how = {"level": LEVEL, "resamples": 4000, **OPTIONS.get(name, {}), **FAIR.get(name, {})}
    for part in parts_of(interval(MEASURES[name], filmed("unrelated"), **how)):
        expected = BY_CHANCE[part.name]
        if expected is np.nan:
            assert part[..., 0].isnull().all()
        elif expected is not None:
            assert ((part[..., 1] <= expected) & (expected <= part[..., 2])).all(), part.name


def conditions(trial, movies=6):
    """Other movies of the same kind of cells, the second half after a trial."""
    halves = (
        filmed("unrelated").head(replicate=movies),
        filmed("unrelated", trial).tail(replicate=movies),
    )
    bare = [it[["x", "y"]].drop_vars("cell_type").assign_coords(cell=it["cell"]) for it in halves]
    return xr.concat(bare, xr.DataArray(["a", "b"], dims="condition"), join="outer")


@pytest.mark.parametrize(
    ("trial", "name", "words"),
    [
        ("duration", "straightness", "movies last 720 min in a and 240 min in b"),
        ("track length", "straightness", "tracks last 720 min in a and 1"),
        ("noise", "speed", "errors of position"),
    ],
)
def test_a_comparison_says_so(trial, name, words):
    ds = conditions(trial)
    sides = {"condition": "a"}, {"condition": "b"}
    assert words in difference(MEASURES[name], ds, *sides).notes
    assert "notes" not in difference(measures.nearest_neighbour_distance, ds, *sides).attrs


@pytest.mark.parametrize(("trial", "movies"), [("duration", 6), ("track length", 6), ("gaps", 12)])
def test_the_report_finds_nothing_in_the_same_cells(trial, movies, tmp_path):
    """With 12, both sides have all the movies, so that nothing but the trial sets them apart."""
    ds = conditions(trial, movies)
    page = cilanalysis.report(ds, tmp_path / "a.html", contact_distance=TOUCH).read_text("utf-8")
    assert "None passes its test" in page and "undecided <small>" in page
    assert "<strong>a clear change" not in page
    assert re.search(r"not compared: [^<]*straightness", page)


def test_short_movies_have_a_note_on_the_excess_turn_and_long_ones_none():
    whole = filmed("unrelated")
    assert "most of their movie" in measures.encounter_turning(whole.isel(time=slice(12))).notes
    assert "notes" not in measures.encounter_turning(whole).attrs
