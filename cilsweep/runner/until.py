"""Growing a sweep in rounds until its aim is met, and saying how far it has come."""

import math
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.sweeps import (
    FEWEST,
    Array,
    Entry,
    Precision,
    formatting,
    precision,
)
from cilsweep.plan import keys
from cilsweep.plan.aim import Aim
from cilsweep.runner.progress import Observer
from cilsweep.runner.rounds import in_rounds, limited
from cilsweep.runner.stored import StoredSweep
from cilsweep.runner.sweep import Sweep
from cilsweep.store.replace import is_vacant, locate
from cilsweep.store.survey import Survey

MARGIN = 1.15  # on the replicates that a width predicts, so that most sweeps need no third round
MOST_GROWTH = 16  # in one round, since a width may owe much to one outlier
STEP = 64  # a round ends at a multiple of this


def run_until(sweep: Sweep, aim: Aim, observer: Observer) -> tuple[Survey, Precision]:
    """Grow the store until the aim is met. A round that was cut short is finished first."""
    store, first = locate(sweep.location), aim.first_round(sweep.plan.replicates)
    stored = None if is_vacant(store) else StoredSweep.read(store)
    with in_rounds(sweep, observer) as own:
        start: Any = max(first, stored.plan.replicates if stored else 0)
        if (
            aim.per_point
            or sweep.choice
            or (stored and stored.description.attrs["format_version"] > 1)
        ):
            asked, held = own.by_point()
            start = np.maximum(first, held if aim.per_point else held.max(initial=0, where=asked))
            start = np.asarray(start * asked)

        def grown(replicates: Any) -> xr.Dataset:
            ds = own.run(replicates)
            observer.note(f"Measuring {aim.measure}.")
            return ds if isinstance(replicates, int) else limited(ds, replicates)

        known = rounds(aim, start, grown, observer)
    assert own.found
    return own.found, known


def rounds(
    aim: Aim, replicates: int | Array, grown: Callable[[Any], xr.Dataset], observer: Observer
) -> Precision:
    """The stopping rule. `grown` gives the sweep with so many replicates, or at each point."""
    while True:
        known = precision(Entry.of(aim.measure), aim.within, grown(replicates))
        if not (is_short := (known.factors > 1) & (known.counts < aim.max_replicates)).any():
            return known
        wanted = known.counts * np.minimum(MARGIN * known.factors, MOST_GROWTH)
        more = np.minimum(STEP * np.ceil(wanted / STEP), aim.max_replicates).astype(np.int64)
        most = int(more.max(initial=0, where=is_short))
        if aim.per_point:
            replicates = np.where(is_short, more, known.counts)
        else:
            replicates = most if isinstance(replicates, int) else np.where(known.counts, most, 0)
        observer.note(f"{_shortfall(known)} Going on to {'at most ' * aim.per_point}{most:,}.")


def verdict(known: Precision, limit: int) -> str:
    """What came of the aim, in a few sentences."""
    if known.is_met:
        text = (
            f"With {_replicates(known)}, {known.entry} is known within "
            f"{_span(known, known.within)}: its widest 95% interval reaches "
            f"{_span(known, np.nanmax(known.reach))}."
        )
    else:
        text = _shortfall(known)
    if known.factor > 1:
        text += f" The limit is until.max_replicates={limit}; raise it to go on"
        needed = np.max(known.counts * known.factors)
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
        for key in [dim, *formatting.keys_along(part, dim)]:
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
        points = int(np.count_nonzero(known.counts))
        count = f" at {too_wide.sum():,} of {points:,} points" * (points > 1)
        reasons.append(f"is not within {_span(known, known.within)}{count} (the widest {worst})")
    elif known.scarce.any():
        scarce = np.asarray(known.scarce.any(-1))
        reasons.append(f"rests on fewer than {FEWEST} runs {_among(known, scarce)}")
    if known.empty.any():
        lacking = np.asarray(known.empty.reshape(-1, len(known.parts)).any(0))
        names = " and ".join(str(it.name) for it in compress(known.parts, lacking))
        which = "" if known.empty.all(-1).sum() == known.empty.any(-1).sum() else f" for {names}"
        reasons.append(f"has no value{which} {_among(known, np.asarray(known.empty.any(-1)))}")
    return f"With {_replicates(known)}, {known.entry} {', and '.join(reasons)}."


def _replicates(known: Precision) -> str:
    fewest = known.counts.min(initial=known.replicates, where=known.counts > 0)
    return f"{fewest:,} to " * bool(fewest < known.replicates) + f"{known.replicates:,} replicates"


def _among(known: Precision, points: Array) -> str:
    if not points.ndim:
        return "at the only point"
    first, others = place(known.parts[0], np.argwhere(points)[0].tolist()), points.sum() - 1
    return f"at {first}" + f" and {others:,} more" * bool(others)


def _span(known: Precision, reach: float) -> str:
    units = known.parts[0].attrs["units"]
    return f"±{reach:.3g}" + f" {units}" * (units != "1")
