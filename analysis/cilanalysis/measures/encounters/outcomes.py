"""What cells do when they meet, among any number of cells. See `cilanalysis.encounters`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.measures.declaration import measure
from cilanalysis.measures.encounters.censoring import Ages, ContactTimes, Shares
from cilanalysis.measures.encounters.controls import Turns
from cilanalysis.measures.encounters.description import (
    APPROACHES,
    ENDINGS,
    PATIENCE,
    SLACK,
    UNKNOWN,
    WINDOW,
    Encounters,
    Rules,
)
from cilanalysis.measures.encounters.sampling import collided_pairs, on_missed, record_of
from cilanalysis.reduce.recipe import (
    LENGTHS,
    POSITIVE,
    SHARE,
    Aspect,
    Needs,
    Quantity,
    Recipe,
    Sums,
    axis,
)
from cilanalysis.reduce.runs import Runs

IN_DOUBT = 0.02  # the share of encounters that the tracks may be too short for, without a note
TOO_LONG = 0.05  # of the turns
FEW_SHAMS = 0.1  # for each real turn


@measure("report", order=19)
def encounter_outcomes(
    ensemble: Ensemble, *, distance: float | None = None, patience: float = PATIENCE
) -> Recipe:
    """The share of encounters in which two cells reverse, pass each other, or stay together.

    An encounter that a track's end cuts short is shared out as those that were followed further.

    Returns:
        A Dataset of the shares `reversed`, `passed` and `together`. The coordinate `encounters`
        counts the known outcomes.

    Examples:
        >>> ds = cilsweep.simulate(layout="grid", duration=60)
        >>> list(measures.encounter_outcomes(ds, patience=30))
        ['reversed', 'passed', 'together']
    """
    rules = Rules.checked(ensemble, distance, patience, WINDOW)
    return _share_recipe(ensemble, rules, "share of encounters", {})


@measure("report", order=25)
def outcomes_by_approach(
    ensemble: Ensemble,
    *,
    distance: float | None = None,
    patience: float = PATIENCE,
    window: float = WINDOW,
) -> Recipe:
    """The share of each outcome among cells that meet head to head, head to tail, or from the side.

    They are estimated as in `encounter_outcomes`. Encounters of unknown approach are left out.

    Returns:
        A Dataset of the shares `reversed`, `passed` and `together` over `approach`. The coordinate
        `encounters` counts those pooled.

    Examples:
        >>> ds = cilsweep.simulate(layout="grid", duration=60)
        >>> measures.outcomes_by_approach(ds, patience=30)["approach"].values.tolist()
        ['head to head', 'head to tail', 'side']
    """
    rules = Rules.checked(ensemble, distance, patience, window)
    kinds = axis("approach", APPROACHES[:UNKNOWN], "approach")
    return _share_recipe(ensemble, rules, "share by approach", kinds)


@measure("report", order=19.1)
def contact_time(
    ensemble: Ensemble, *, distance: float | None = None, patience: float = PATIENCE
) -> Recipe:
    """The median time that two cells spend in contact, allowing for encounters that are cut short.

    It is of the encounters whose start was seen, each weighted by the inverse of its chance of
    being followed until the cells part.

    Args:
        patience: The longest gap in a track that is bridged, in min.

    Returns:
        A DataArray in min; NaN if the tracks end before half of the contacts have. The coordinate
        `encounters` counts those pooled.

    Examples:
        >>> ds = cilsweep.simulate(layout="grid", duration=60)
        >>> measures.contact_time(ds).attrs["units"]
        'min'
    """
    rules = Rules.checked(ensemble, distance, patience, WINDOW)
    times = ContactTimes.up_to(ensemble.time.size)

    def finish(*sums: Array) -> Sums:
        median, in_doubt = times.median(*sums)
        return np.where(np.isinf(median), np.nan, median), in_doubt

    def redraw(*sums: Array) -> Sums:
        # A resample whose median lies beyond the tracks' ends still counts, as infinite.
        median, in_doubt = times.median(*sums)
        return np.where(np.isinf(median[0]), np.nan, median), in_doubt

    def explain(result: xr.Dataset) -> list[str]:
        note = "The contact time is missing where the tracks end before half of the contacts have."
        notes = [note] * bool((result.isnull() & (result["encounters"] > 0)).any())
        in_doubt = result["in_doubt"].where(result.notnull(), 0).max().item()
        note = (
            f"The tracks are too short to tell whether up to {in_doubt:.0%} of the contacts last "
            f"longer than the median, so the contact time may be too long. Use tracks that "
            f"outlast most encounters."
        )
        return notes + [note] * (in_doubt > IN_DOUBT)

    quantities = (
        Quantity(
            "contact_time",
            "median contact time",
            "min",
            POSITIVE,
            role="main",
            depends_on=("noise",),
        ),
        Quantity("in_doubt", "share that may or may not outlast the median", role="check"),
    )
    return of_encounters(ensemble, rules, quantities, times.sums, finish, explain, redraw=redraw)


@measure("report", order=19.2)
def encounter_turning(
    ensemble: Ensemble,
    *,
    distance: float | None = None,
    patience: float = PATIENCE,
    window: float = WINDOW,
) -> Recipe:
    """The mean angle by which a cell turns in an encounter, beside a free cell's in the same time.

    A turn counts if the cell was tracked, and moved, through both windows. A free cell is in no
    encounter from the beginning of the first window to the end of the second. Its turn is corrected
    for how encounters select cells, by sham ones with partners from another time.

    Returns:
        A Dataset in degrees of `turn`, `free_turn` and their difference `excess_turn`. The last two
        are NaN if over a tenth of the turns took longer than any cell was free. The coordinate
        `turns` counts those pooled.

    Examples:
        >>> ds = cilsweep.simulate(duration=10)
        >>> list(measures.encounter_turning(ds))
        ['turn', 'free_turn', 'excess_turn']
    """
    rules = Rules.checked(ensemble, distance, patience, window)
    turns, is_real = Turns.of(rules, ensemble.time.size), not ensemble.design.simulated
    aspects = _aspects(ensemble, 2 * rules.patience * rules.step)

    def explain(result: xr.Dataset) -> list[str]:
        notes = {
            "The turn of free cells is missing where no cell is free as long as encounters last.": (
                result["free_turn"].isnull() & result["turn"].notnull()
            ),
            "Where few cells cross the track that another left at a different time, the excess "
            "turn lacks its control for chance meetings, and may be off by ten degrees or more. "
            "Use more or longer tracks.": result["shams"] < FEW_SHAMS,
            "Many turns take up most of their movie, where no control for chance meetings is "
            "possible, so the excess turn may be too low by ten degrees or more. "
            "Use longer movies.": result["too_long"] > TOO_LONG,
            "The turn is missing where no cell is tracked through a whole encounter, with the "
            "window before and after it.": (result["turns"] == 0) & is_real,
        }
        return [note for note, holds in notes.items() if holds.any()]

    quantities = (
        Quantity(
            "turn",
            "turn in an encounter",
            "°",
            (0, 180),
            "The mean angle between a cell's headings before and after an encounter.",
            role="main",
            depends_on=aspects,
        ),
        Quantity(
            "free_turn",
            "turn of free cells in the same time",
            "°",
            (0, 180),
            "The mean angle by which comparable free cells turn in the same time.",
            role="main",
            depends_on=aspects,
        ),
        Quantity(
            "excess_turn",
            "turn in an encounter less that of free cells",
            "°",
            (-180, 180),
            "How much more a cell turns in an encounter than a free one in the same time.",
            depends_on=aspects,
        ),
        Quantity("shams", "sham turns for each real one", role="check"),
        Quantity("too_long", "share of turns that no sham could match", role="check"),
    )
    return of_encounters(
        ensemble, rules, quantities, turns.sums, turns.finish, explain, counted="turns"
    )


def of_encounters(
    ensemble: Ensemble,
    rules: Rules,
    quantities: tuple[Quantity, ...],
    sums: Callable[[Encounters], Sums],
    finish: Callable[..., Sums],
    explain: Callable[[xr.Dataset], list[str]],
    *,
    redraw: Callable[..., Sums] | None = None,
    counted: str = "encounters",
    **rest: Any,
) -> Recipe:
    """A recipe that also holds its encounters against a store's record of collisions."""
    if ensemble.cells.max() < 2:
        raise DataError("an encounter needs two cells or more; use a larger layout")
    record = record_of(ensemble)
    checks = tuple(Quantity(it, it, role="check") for it in ("collided_pairs", "found_pairs"))

    def all_sums(runs: Runs) -> Sums:
        met = rules.apply(runs)
        return *sums(met), *collided_pairs(runs, met, record)

    def checked(finish: Callable[..., Sums], *sums: Array) -> Sums:
        values = finish(*sums[:-2])
        return *values, *(_like(values[0], count) for count in sums[-2:])

    def notes(result: xr.Dataset, _: Ensemble) -> list[str]:
        counts = (result[it.name].isel(approach=0, time=0, missing_dims="ignore") for it in checks)
        pooled = (it.sum({"replicate", "cell", "cell_type"} & {*it.dims}).values for it in counts)
        return explain(result) + on_missed(*pooled)

    return Recipe(
        quantities + checks,
        all_sums,
        partial(checked, finish),
        needs=Needs(rules.needs + record, steps=True),
        scope="crowd",
        counted=counted,
        redraw=partial(checked, redraw) if redraw else None,
        explain=notes,
        **rest,
    )


def _aspects(ensemble: Ensemble, minutes: float) -> tuple[Aspect, ...]:
    """Lengths matter once a condition's tracks are no longer than its encounters can take."""
    is_cut = ensemble.design.conditions and (ensemble.tracks[0] <= minutes).any()
    return (*LENGTHS, "noise") if is_cut else ("noise",)


def _like(values: Array, count: Array) -> Array:
    """`count`, repeated along the further axes of `values`."""
    return np.broadcast_to(count.T, values.T.shape).T


def _share_recipe(
    ensemble: Ensemble, rules: Rules, title: str, axes: dict[str, xr.Variable]
) -> Recipe:
    shares = Shares(Ages.below(min(rules.patience + 1, ensemble.time.size)))
    patience = rules.patience * rules.step

    def sums(met: Encounters) -> Sums:
        counts = shares.sums(met, by_approach=bool(axes))
        longest = (met.tracked.sum(-1).max(-1) - 1) * rules.step
        return *counts, counts[1] * _like(counts[1], longest)

    def finish(*sums: Array) -> Sums:
        return *shares.finish(*sums[:-1]), sums[-1] / sums[1]

    def explain(result: xr.Dataset) -> list[str]:
        lasting, unknown = (
            result["longest_track"],
            result["unknown"].where(result["encounters"] > 0),
        )
        is_short = lasting <= patience * (1 + SLACK)
        reasons = {
            f"the tracks last {lasting.where(is_short).fillna(0).max():g} min": is_short,
            "none that stay are followed for so long": ~is_short & (unknown > IN_DOUBT),
        }
        return [
            f"Cells count as together after {patience:g} min, and {reason}, so the shares are of "
            f"those that parted. For all three, give a shorter patience (in a report, --patience)."
            for reason, holds in reasons.items()
            if holds.any()
        ]

    aspects = _aspects(ensemble, patience)
    meanings = (
        "part on the sides from which they came",
        "pass each other",
        f"have not parted {patience:g} min after they met",
    )
    quantities = tuple(
        Quantity(
            name,
            f"{title}: {name}",
            "1",
            SHARE,
            f"The share of encounters whose cells {it}.",
            trials=1,
            depends_on=aspects,
            role="main",
            unseen=0 if name == "together" else None,
        )
        for name, it in zip(ENDINGS, meanings, strict=False)
    )
    checks = (
        Quantity("unknown", "share that outlasts every known outcome", role="check"),
        Quantity("longest_track", "longest track of a movie", "min", role="check"),
    )
    return of_encounters(ensemble, rules, quantities + checks, sums, finish, explain, axes=axes)
