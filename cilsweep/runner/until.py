"""Growing a sweep in rounds until its aim is met, and saying how far it has come."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import xarray as xr

from cilanalysis.sweeps import (
    FEWEST,
    Array,
    Entry,
    Precision,
    precision,
    stores,
)
from cilsweep.model.errors import InputError
from cilsweep.plan import keys
from cilsweep.plan.aim import Aim
from cilsweep.plan.points import CASE
from cilsweep.runner.analysis import measuring_on
from cilsweep.runner.driver import run_sweep
from cilsweep.runner.progress import Observer
from cilsweep.runner.stored import StoredSweep
from cilsweep.runner.sweep import Sweep
from cilsweep.store.errors import StoreError
from cilsweep.store.replace import is_vacant, locate
from cilsweep.store.survey import Survey

MARGIN = 1.15  # on the replicates that a width foretells, so that most sweeps need no third round
MOST_GROWTH = 16  # in one round, since a width may owe much to one outlier
STEP = 64  # a round ends at a multiple of this


def run_until(sweep: Sweep, aim: Aim, observer: Observer) -> tuple[Survey, Precision]:
    """Grow the store on one cluster. Each round follows from the runs alone, so it can resume."""
    surveys: list[Survey] = []

    def grown(replicates: int) -> xr.Dataset:
        now = sweep.with_replicates(replicates)
        try:
            surveys.append(run_sweep(replace(now, notes=[]) if surveys else now, observer, held))
        except InputError as error:
            if not surveys:
                raise
            raise StoreError(f"{error}. The earlier rounds are kept in {sweep.store}") from None
        observer.note(f"Measuring {aim.measure}.")
        return stores.read(sweep.location)

    store = locate(sweep.location)
    stored = 0 if is_vacant(store) else StoredSweep.read(store).plan.replicates
    with measuring_on(sweep.cluster, observer, sweep.client) as held:
        known = rounds(aim, max(aim.first_round(sweep.plan.replicates), stored), grown, observer)
    return surveys[-1], known


def rounds(
    aim: Aim, replicates: int, grown: Callable[[int], xr.Dataset], observer: Observer
) -> Precision:
    """The stopping rule. `grown` gives the sweep with at least so many replicates."""
    while True:
        known = precision(Entry.of(aim.measure), aim.within, grown(replicates))
        if known.factor <= 1 or known.replicates >= aim.max_replicates:
            return known
        wanted = known.replicates * min(MARGIN * known.factor, MOST_GROWTH)
        replicates = min(STEP * math.ceil(wanted / STEP), aim.max_replicates)
        observer.note(f"{_shortfall(known)} Going on to {replicates:,}.")


def verdict(known: Precision, limit: int) -> str:
    """What came of the aim, in a few sentences."""
    if known.is_met:
        text = (
            f"With {known.replicates:,} replicates, {known.entry} is known within "
            f"{_span(known, known.within)}: its widest 95% interval reaches "
            f"{_span(known, np.nanmax(known.reach))}."
        )
    else:
        text = _shortfall(known)
    if known.factor > 1:
        text += f" The limit is until.max_replicates={limit}; raise it to go on"
        needed = known.replicates * known.factor
        text += f" (about {float(f'{needed:.2g}'):,.0f} may do)." if needed < keys.MAX_RUNS else "."
    if known.unsuited.any():
        text += f" It does not apply {_among(known, known.unsuited)}."
    return text


def cost_note(aim: Aim, replicates: int) -> str:
    """For a dry run, whose figures are those at the limit."""
    return (
        f"the cost is open-ended, from {aim.first_round(replicates):,} replicates until "
        f"{aim.measure} is known; these figures are its most, at "
        f"until.max_replicates={aim.max_replicates}"
    )


def place(part: xr.DataArray, index: Sequence[int]) -> str:
    """The words that name a position along the first dimensions of a result."""
    values = {}
    for dim, i in zip(map(str, part.dims), index, strict=False):
        along = [key for key in map(str, part.coords) if part[key].dims == (dim,)]
        for key in [dim, *filter(keys.can_sweep, along)] if dim == CASE else [dim]:
            values[key] = part[key].values[i].item()
    return " ".join(
        f"{key}={it:.7g}" if isinstance(it, float) else f"{key}={keys.show(it)}"
        for key, it in values.items()
    )


def _shortfall(known: Precision) -> str:
    reasons = []
    if (too_wide := (known.reach > known.within).any(-1)).any():
        *point, column = np.unravel_index(np.nanargmax(known.reach), known.reach.shape)
        own = known.parts[0].shape[len(point) : -1]
        number, *along = np.unravel_index(column, (len(known.parts), *own))
        part, widest = known.parts[number], np.nanmax(known.reach)
        where = place(part, [int(it) for it in (*point, *along)])
        worst = f"reaches {_span(known, widest)}" if widest < math.inf else "has no bounds"
        worst += f" for {part.name}" * (len(known.parts) > 1) + f" at {where}" * bool(where)
        count = f" at {too_wide.sum():,} of {too_wide.size:,} points" * (too_wide.size > 1)
        reasons.append(f"is not within {_span(known, known.within)}{count} (the widest {worst})")
    elif known.scarce.any():
        scarce = np.asarray(known.scarce.any(-1))
        reasons.append(f"rests on fewer than {FEWEST} runs {_among(known, scarce)}")
    if known.empty.any():
        lacking = np.asarray(known.empty.reshape(-1, len(known.parts)).any(0))
        names = " and ".join(str(it.name) for it in compress(known.parts, lacking))
        which = "" if known.empty.all(-1).sum() == known.empty.any(-1).sum() else f" for {names}"
        reasons.append(f"has no value{which} {_among(known, np.asarray(known.empty.any(-1)))}")
    return f"With {known.replicates:,} replicates, {known.entry} {', and '.join(reasons)}."


def _among(known: Precision, points: Array) -> str:
    if not points.ndim:
        return "at the only point"
    first, others = place(known.parts[0], np.argwhere(points)[0].tolist()), points.sum() - 1
    return f"at {first}" + f" and {others:,} more" * bool(others)


def _span(known: Precision, reach: float) -> str:
    units = known.parts[0].attrs["units"]
    return f"±{reach:.3g}" + f" {units}" * (units != "1")
