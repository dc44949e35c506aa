"""One set of parameters for any of cells alone, pairs and a crowd."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data.ensemble import Array, as_ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.data.formatting import listed
from cilanalysis.data.movies import movies_in
from cilanalysis.fitting import conditions, regression, result, rounds, verdict
from cilanalysis.fitting.assays import Assay
from cilanalysis.fitting.crowds import crowd_assay
from cilanalysis.fitting.matching import best_match
from cilanalysis.fitting.model import Model, Say, Scene
from cilanalysis.fitting.observation import observe_units
from cilanalysis.fitting.options import Options
from cilanalysis.fitting.pairs import closest, pair_assays
from cilanalysis.fitting.reference import NOISE, Reference, noise_range, snapped
from cilanalysis.fitting.search import search
from cilanalysis.fitting.summaries import as_matrix
from cilanalysis.fitting.units import find_units
from cilanalysis.sobol.sample import Range

ALONE, PAIRS, CROWD = "alone", "pairs", "crowd"
TRACKS = 24  # in a round's data set
ROUND, SEARCH = "round", "search"
FEWEST_CASES = 64
FEW_KEYS = 5  # whose ranges the first round covers without a search
FULL_TABLE = 1024  # cases; a smaller one is wanted for its speed, and is checked with fewer cells
_COMPENSATING = (
    "drag_ecm",
    "k_off",
    "k_on_max",
    "polarity",
    "rest_length",
    "cohesion",
    "repulsion",
)
_NOT_UNIQUE = (
    "Do not publish {} as measurements: they compensate for each other, and with so many free keys "
    "the fit explores only one combination that matches. In a trial their true values lay outside "
    "the intervals, up to a factor of four from the medians. Fix those that you know, or free at "
    "most "
    f"{FEW_KEYS} keys."
)
_ORIGIN = "those within the intervals that match the tracks best"


@dataclass(frozen=True)
class Problem:
    """What is to be fitted. Making one simulates nothing."""

    assays: Sequence[Assay]
    notes: list[str]
    cases: int  # in the first round; each later one has half as many


def schedule(cases: int, keys: int, names: Sequence[str]) -> list[tuple[str, list[int]]]:
    """For the assays of these names: each stage's kind, and the cases of its sweeps.

    A search follows two rounds of any cells alone. After it comes a round for every two keys, and
    at least four.
    """
    later, has_alone = max(cases // 2, FEWEST_CASES), ALONE in names
    if keys <= FEW_KEYS or {*names} <= {ALONE, ""}:
        return [(ROUND, [it]) for it in [cases, *[later] * min(1 + keys // 2, 3)]]
    # Cells alone cost least, and rule out much of the prior.
    first = [(ALONE, [cases]), (ALONE, [later])] * has_alone
    generations = [max(cases // 8, 16)] * (keys + (1 if has_alone else 6))
    return [*first, (SEARCH, generations), *[(ROUND, [later])] * max(keys // 2, 4)]


def unsure(keys: Collection[str], kinds: Sequence[str]) -> list[str]:
    """The caution on a fit whose search may have settled on one part of a ridge."""
    free = [it for it in _COMPENSATING if it in keys]
    return [_NOT_UNIQUE.format(listed(free))] if SEARCH in kinds and len(free) > 1 else []


def by_condition(tracks: Mapping[str, xr.Dataset]) -> dict[Any, dict[str, xr.Dataset]]:
    """Each condition's tracks, by the kind of assay."""
    parts = {kind: conditions.of_tracks(it) for kind, it in tracks.items()}
    (first, names), *others = parts.items()
    for kind, own in others:
        if own.keys() != names.keys():
            a, b = (", ".join(map(str, it)) if None not in it else "none" for it in (names, own))
            raise DataError(
                f"the conditions of the tracks differ: {a} for {first}, and {b} for {kind}; give "
                f"every assay the same ones, as in drug=FILE"
            )
    return {name: {kind: own[name] for kind, own in parts.items()} for name in names}


def cell_size(tracks: Mapping[str, xr.Dataset]) -> float | None:
    """How near cells come to each other, in µm: their diameter, or less if they overlap."""
    for name in (PAIRS, CROWD):
        if name in tracks:
            return closest([*movies_in(as_ensemble(tracks[name]))])
    return None


def assays_of(
    tracks: Mapping[str, xr.Dataset], model: Model, options: Options, contact: float, cases: int
) -> Problem:
    """Of one condition's tracks, by the kind of assay."""
    assays: list[Assay] = []
    notes: list[str] = []
    noise = options.known_noise
    for name, ds in tracks.items():
        real = as_ensemble(ds)
        try:
            if real.dims:
                raise DataError(f"the tracks vary over {real.dims[0]}; choose one value with .sel")
            if name == ALONE:
                seen = observe_units(find_units(ds, None, 0), bool(real.lane))
                scene = Scene({"kind": "single", "lane": seen.lane}, seen.span, seen.interval)
                own, said = [Assay(name, model.within(scene), seen, TRACKS, noise, 0)], seen.notes
            else:
                real.check_places()
                real.check_movies_apart()
                movies = [*movies_in(real)]
                if name == PAIRS:
                    own, said = pair_assays(movies, model, noise, contact)  # type: ignore[assignment]
                else:
                    crowd, said = crowd_assay(real, movies, model, noise, closest(movies))
                    own = [crowd]
        except DataError as error:
            raise DataError(f"of the {name.replace(ALONE, 'cells alone')}, {error}") from None
        assays, notes = assays + own, notes + [f"{name}: {it}" for it in said]
    return Problem(assays, notes, cases)


def fit_in_rounds(
    problem: Problem,
    ranges: dict[str, Range],
    model: Model,
    options: Options,
    say: Say,
    table: Reference | None = None,
) -> xr.Dataset:
    """A `table` is the first round of the only assay."""
    assays, rng = problem.assays, np.random.default_rng(options.seed)
    if options.known_noise is None and NOISE not in ranges:
        each = (noise_range(it.observation, it.observed) for it in assays)
        ranges = ranges | {NOISE: min(each, key=lambda it: it.high)}
    prior = rounds.Prior(ranges, model)
    emulators = [rounds.Emulator(it, [*ranges], options.seed) for it in assays]
    stages = schedule(problem.cases, len(ranges), [it.name for it in assays])
    points = prior.sample(problem.cases if table is None else FEWEST_CASES, rng)
    for number, (kind, counts) in enumerate(stages):
        say(f"Round {number + 1} of {len(stages)}.")
        if number:
            density = rounds.log_posterior(prior, emulators, is_final=False)
            points = rounds.sample(density, prior, points, sum(counts[:4]), rng)
        if kind == SEARCH:
            points = search(prior, emulators, points, counts, rng)
        elif table is not None and not number:
            emulators[0].learn(points := table.points, table.simulated)
        else:
            for it in emulators[:1] if kind == ALONE else emulators:
                it.learn(points, it.assay.tried([*map(prior.values, points)], rng))
    density = rounds.log_posterior(prior, emulators, is_final=True)
    draws = rounds.sample(density, prior, points, rounds.DRAWS, rng)
    # A little inside the intervals, so that the values are still there once rounded.
    inset = (1 - options.level) / 2 + min(0.02, options.level / 4)
    box = np.quantile(draws, [inset, 1 - inset], axis=0)
    effort = float(np.clip(problem.cases / FULL_TABLE, 1 / 16, 1))
    say("Matching the fitted model.")
    values = prior.values(best_match(prior, emulators, draws, box, effort, rng))
    judged = [_judged(it, ranges, values, effort, options, rng) for it in emulators]
    error, freedom = rounds.error_between_movies(emulators, draws)
    movies = min(np.unique(it.observation.movies).size for it in assays)
    draws = snapped(ranges, draws)
    limit = (
        f"The tracks call for values that cannot be simulated together ({prior.limit}), so the "
        f"estimates lie at that limit, and may be too narrow. Change what is held, or the ranges."
    )
    notes = problem.notes + [limit] * bool(prior.limit) + unsure(ranges, [it for it, _ in stages])
    about = _ORIGIN, notes, prior.allowed
    found = result.assembled(ranges, draws, values, judged, options, *about)
    return found.assign(movie_error=("parameter", error), freedom=freedom, movies=movies)


def _judged(
    emulator: rounds.Emulator,
    ranges: dict[str, Range],
    values: dict[str, float],
    effort: float,
    options: Options,
    rng: np.random.Generator,
) -> result.Judged:
    assay, (points, simulated), fitted = emulator.assay, emulator.everything, emulator.fitted
    if len(points) < 20:
        raise DataError("too few simulations move and touch enough to compare; change the ranges")
    seen: Any = assay.observation, assay.size, assay.noise, assay.contact, []
    reference = Reference(ranges, points, simulated, assay.observed, fitted, *seen)
    table, target = as_matrix(simulated)[:, fitted], emulator.target[fitted]
    outside: Array = np.zeros(fitted.size, bool)
    outside[fitted] = regression.out_of_range(table, target)
    p_value = regression.learn_isolation(table)(target)
    model = assay.checked([values], effort, rng, is_trial=False)
    found = verdict.judge(reference, model, p_value, outside, assay.aim, is_matched=True)
    return result.Judged(assay, reference, model, found, p_value)
