"""The reference table: each case of a store, observed and summarised as the data were."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import xarray as xr

from cilanalysis.data.ensemble import Array, Ensemble, as_ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.fitting.observation import Observation, observe_real
from cilanalysis.fitting.summaries import (
    SPREAD,
    Summary,
    as_matrix,
    summarise,
    summarise_simulated,
)
from cilanalysis.sobol.evenness import REMEDY, unevenness
from cilanalysis.sobol.sample import Range, first_cases, sampled_ranges, unit_points

MIN_CASES = 100
MAX_CASES = 32_768
CONTACT = 1.1  # diameters; samples seldom catch two cells at the moment that they touch
NOISE = "noise"  # the parameter that is added to a store's own if the noise is fitted


@dataclass(frozen=True)
class Reference:
    """The cases that can be compared with the data."""

    ranges: dict[str, Range]
    points: Array  # (case, key), in the unit cube
    simulated: list[Summary]
    observed: list[Summary]
    fitted: Array  # for each summary, whether the estimates rest on it
    observation: Observation
    size: int  # the units in a simulated data set; the data may have more
    noise: float | None  # None: it is fitted
    contact: float
    notes: list[str]


def values_at(ranges: dict[str, Range], point: Array) -> dict[str, float]:
    """A point of the unit cube, in the keys' own units."""
    shares = zip(ranges.items(), point, strict=True)
    return {key: float(span.from_unit(share)) for (key, span), share in shares}


def snapped(ranges: dict[str, Range], points: Array) -> Array:
    """With each whole number at one place of the unit cube."""
    columns = zip(points.T, ranges.values(), strict=True)
    return np.column_stack([np.mean(span.extent(it), axis=0) for it, span in columns])


def which_fitted(observed: list[Summary], keys: Iterable[str]) -> Array:
    """Where the cells are all alike, no parameter could match their spread; it is only checked."""
    has_spread = any(key.startswith("spread.") for key in keys)
    return np.array([has_spread or it.name != SPREAD for it in observed])


def shared_with(whole: list[Summary], group: list[Summary]) -> list[bool]:
    """Which summaries a group of the units has too. It may lack a lag of the longest tracks."""
    return [np.isfinite(a.values[0] + b.values[0]) for a, b in zip(whole, group, strict=True)]


def reference_table(
    store: xr.Dataset, tracks: xr.Dataset, noise: float | None, contact: float | None, seed: int
) -> Reference:
    """Summarise the tracks and every finished case, or say why the store will not do."""
    ensemble, rng = _one_sample(store), np.random.default_rng(seed)
    observation = observe_real(tracks, ensemble, noise or 0)
    notes = list(observation.notes)
    contact = contact or CONTACT * 2 * float(store["radius"].median())
    observed = summarise([observation.positions[None]], observation, contact)
    _require_contact(observed, contact)
    cells = int(ensemble.cells.max())
    group = observation.typical(ensemble.done.shape[-1] * (1 if observation.is_pairs else cells))
    cases = _finished(ensemble, group.runs_needed(cells), notes)
    ranges, points = sampled_ranges(ensemble.ds), unit_points(ensemble.ds)[cases]
    noises: Array | float | None = noise
    if noises is None:
        ranges[NOISE] = noise_range(observation, observed)
        points = np.column_stack([points, rng.random(len(cases))])
        noises = ranges[NOISE].from_unit(points[:, -1])
    simulated = summarise_simulated(group, ensemble, cases, noises, rng, contact)
    known = shared_with(observed, summarise([group.positions[None]], group, contact))
    simulated, observed = list(compress(simulated, known)), list(compress(observed, known))
    # The data do have these summaries, so a case that lacks one is rejected like any that differs.
    usable = np.isfinite(as_matrix(simulated)).all(axis=1)
    _require_cases(usable.sum(), len(cases), "move and touch enough to compare; raise samples")
    return Reference(
        ranges,
        points[usable],
        [replace(summary, values=summary.values[usable]) for summary in simulated],
        observed,
        which_fitted(observed, ranges),
        observation,
        len(group.positions),
        noise,
        contact,
        notes,
    )


def _one_sample(store: xr.Dataset) -> Ensemble:
    as_ensemble(store)
    sampled_ranges(store)
    single = [dim for dim in store["x"].dims if dim not in ("case", "replicate", "time", "cell")]
    store = store.squeeze([dim for dim in single if store.sizes[dim] == 1])
    ensemble = as_ensemble(first_cases(store, MAX_CASES))
    if others := [dim for dim in ensemble.dims if dim != "case"]:
        example = f"{others[0]}={store[others[0]].values[0]}"
        raise DataError(
            f"the store also sweeps {', '.join(others)}, and a fit needs one value of each; "
            f"choose with --at {example}, or with .sel in Python"
        )
    # A layout selected from a sweep over several still has the padding of the largest.
    return as_ensemble(ensemble.ds.isel(cell=slice(int(ensemble.cells.min()))))


def _finished(store: Ensemble, runs: int, notes: list[str]) -> Array:
    """The cases that have so many runs, if they are enough and cover the prior."""
    finished = np.asarray(store.done[:, :runs].all(axis=1))
    cases, total = np.flatnonzero(finished), len(finished)
    if unfinished := total - len(cases):
        notes.append(
            f"{unfinished:,} of {total:,} cases have pending or failed runs, and are left out."
        )
    _require_cases(len(cases), total, "are finished; finish the sweep, or raise samples")
    if problem := unevenness(store.ds, finished):
        raise DataError(f"{problem}, and the prior of a fit is all of it; {REMEDY}")
    return cases


def noise_range(observation: Observation, observed: list[Summary]) -> Range:
    """From none to a little more than would explain all of the shortest lag's MSD."""
    shortest = next(s.values[0] for s in observed if s.lag > 0 and np.isfinite(s.values[0]))
    most = 1.2 * np.sqrt(shortest / (2 if observation.lane else 4))
    return Range(0, max(float(f"{most:.2g}"), 1e-6), is_log=False)


def _require_contact(observed: list[Summary], contact: float) -> None:
    if any(s.name == "depth of contact" and np.isnan(s.values[0]) for s in observed):
        raise DataError(
            f"no two cells come within {contact:.3g} µm, so the tracks hold no collision; check "
            f"the store's radius, or raise contact_distance (--contact-distance)"
        )


def _require_cases(good: int, total: int, remedy: str) -> None:
    if good < MIN_CASES:
        raise DataError(
            f"a fit needs {MIN_CASES} cases, and {good:,} of the store's {total:,} {remedy} "
            f"(samples=1024 is a fair start)"
        )
