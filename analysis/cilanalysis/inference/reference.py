"""The reference table: each case of a store, observed and summarised as the data were."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from cilanalysis.errors import DataError
from cilanalysis.inference.observation import Observation, observe_real, observe_simulated
from cilanalysis.inference.summaries import Summary, summarise
from cilanalysis.pooling.ensemble import Array, Ensemble, as_ensemble
from cilanalysis.sobol.evenness import REMEDY, unevenness
from cilanalysis.sobol.sample import first_cases, sampled_ranges, unit_points

MIN_CASES = 100
MAX_CASES = 32_768
CONTACT = 1.1  # diameters; samples seldom catch two cells at the moment that they touch


@dataclass(frozen=True)
class Reference:
    """The cases that can be compared with the data."""

    points: Array  # (case, key), in the unit cube
    simulated: list[Summary]
    observed: list[Summary]
    observation: Observation
    contact: float
    notes: list[str]


def as_matrix(summaries: list[Summary]) -> Array:
    """Over (data set, summary), on the scales on which they are compared."""
    return np.column_stack([summary.scaled() for summary in summaries])


def reference_table(
    store: xr.Dataset, tracks: xr.Dataset, noise: float, contact: float | None, seed: int
) -> Reference:
    """Summarise the tracks and every finished case, or say why the store will not do."""
    ensemble = _one_sample(store)
    observation = observe_real(tracks, ensemble, noise)
    notes = list(observation.notes)
    contact = contact or CONTACT * 2 * float(store["radius"].median())
    observed = summarise(observation.positions[None], observation, contact)
    known = np.isfinite(as_matrix(observed)[0])
    _require_contact(observed, known, contact)
    runs = observation.runs_needed(int(ensemble.cells.max()))
    finished = np.asarray(ensemble.done[:, :runs].all(axis=1))
    cases = np.flatnonzero(finished)
    if unfinished := len(ensemble.done) - len(cases):
        notes.append(
            f"{unfinished:,} of {len(ensemble.done):,} cases have pending or failed runs, "
            f"and are left out."
        )
    _require_cases(
        len(cases), len(ensemble.done), "are finished; finish the sweep, or raise samples"
    )
    if problem := unevenness(ensemble.ds, finished):
        raise DataError(f"{problem}, and the prior of a fit is all of it; {REMEDY}")
    blocks = [
        summarise(block, observation, contact)
        for block in observe_simulated(observation, ensemble, cases, np.random.default_rng(seed))
    ]
    simulated = [
        replace(parts[0], values=np.concatenate([part.values for part in parts]))
        for parts, is_known in zip(zip(*blocks, strict=True), known, strict=True)
        if is_known
    ]
    # The data do have these summaries, so a case that lacks one is rejected like any that differs.
    usable = np.isfinite(as_matrix(simulated)).all(axis=1)
    _require_cases(usable.sum(), len(cases), "move and touch enough to compare; raise samples")
    return Reference(
        unit_points(ensemble.ds)[cases[usable]],
        [replace(summary, values=summary.values[usable]) for summary in simulated],
        [summary for summary, is_known in zip(observed, known, strict=True) if is_known],
        observation,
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


def _require_contact(observed: list[Summary], known: Array, contact: float) -> None:
    if "depth of contact" in [s.name for s, has in zip(observed, known, strict=True) if not has]:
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
