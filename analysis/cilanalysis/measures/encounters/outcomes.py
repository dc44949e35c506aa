"""What cells do when they meet, among any number of cells. See `cilanalysis.encounters`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.measures.declaration import measure
from cilanalysis.measures.encounters.description import (
    APPROACHES,
    ENDINGS,
    PATIENCE,
    UNKNOWN,
    WINDOW,
    Encounters,
    Rules,
)
from cilanalysis.reduce.recipe import POSITIVE, SHARE, Needs, Quantity, Recipe, Sums, axis

BINS = 8  # to each doubling, in a histogram of contact times
LAGS = 24  # the most lengths of time for which free cells are followed; others are interpolated
STARTS = 64  # about the most times from which they are
MATCHED = 0.9  # the least share of turns that must have free ones to compare with


@measure("report", order=19)
def encounter_outcomes(
    ensemble: Ensemble, *, distance: float | None = None, patience: float = PATIENCE
) -> Recipe:
    """The share of encounters in which two cells reverse, pass each other, or stay together.

    Encounters whose outcome is unknown are left out.

    Returns:
        A Dataset of the shares `reversed`, `passed` and `together`. The coordinate `encounters`
        counts those pooled.

    Examples:
        >>> ds = cilsweep.simulate(layout="grid", duration=60)
        >>> list(measures.encounter_outcomes(ds, patience=30))
        ['reversed', 'passed', 'together']
    """
    rules = Rules.checked(ensemble, distance, patience, WINDOW)

    def sums(met: Encounters) -> Sums:
        return tuple(part.sum(-1) for part in _outcome_counts(met))

    return _share_recipe(ensemble, rules, "share of encounters", sums)


@measure("report", order=25)
def outcomes_by_approach(
    ensemble: Ensemble,
    *,
    distance: float | None = None,
    patience: float = PATIENCE,
    window: float = WINDOW,
) -> Recipe:
    """The share of each outcome among cells that meet head to head, head to tail, or from the side.

    Encounters whose outcome or approach is unknown are left out.

    Returns:
        A Dataset of the shares `reversed`, `passed` and `together` over `approach`. The coordinate
        `encounters` counts those pooled.

    Examples:
        >>> ds = cilsweep.simulate(layout="grid", duration=60)
        >>> measures.outcomes_by_approach(ds, patience=30)["approach"].values.tolist()
        ['head to head', 'head to tail', 'side']
    """
    rules = Rules.checked(ensemble, distance, patience, window)

    def sums(met: Encounters) -> Sums:
        return tuple(part[..., :UNKNOWN] for part in _outcome_counts(met))

    kinds = axis("approach", APPROACHES[:UNKNOWN], "approach")
    return _share_recipe(ensemble, rules, "share by approach", sums, axes=kinds)


@measure("report", order=19.1)
def contact_time(
    ensemble: Ensemble, *, distance: float | None = None, patience: float = PATIENCE
) -> Recipe:
    """The median time that two cells spend in contact, allowing for encounters that are cut short.

    It is Kaplan and Meier's estimate from the encounters whose start was seen.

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
    rules, times = Rules.checked(ensemble, distance, patience, WINDOW), ensemble.time.size
    # The same bins for movies of any length, so that one condition's value ignores the others.
    edges = 2 ** np.arange(-2 + 0.5 / BINS, np.log2(times), 1 / BINS)

    def sums(met: Encounters) -> Sums:
        found = met.found
        bins, minutes = np.searchsorted(edges, found.within), found.within * rules.step
        ended, cut = found.start_seen & found.parted, found.start_seen & ~found.parted
        parts = (ended, cut, ended * minutes, ended * minutes**2, cut * minutes)
        ends, cuts, *moments = (_by_cell(met, part, bins, edges.size + 1) for part in parts)
        return ends, (ends + cuts).sum(-1), cuts, *moments

    def finish(*sums: Array) -> Sums:
        return (np.where(np.isinf(median := _median(*sums)), np.nan, median),)

    def redraw(*sums: Array) -> Sums:
        # A resample whose median lies beyond the tracks' ends still counts, as infinite.
        median = _median(*sums)
        return (np.where(np.isinf(median[0]), np.nan, median),)

    def explain(result: xr.Dataset, data: Ensemble) -> list[str]:
        note = "The contact time is missing where the tracks end before half of the contacts have."
        return [note] * bool((result.isnull() & (result["encounters"] > 0)).any())

    quantity = Quantity("contact_time", "median contact time", "min", POSITIVE, role="main")
    return _recipe(ensemble, rules, (quantity,), sums, finish, redraw=redraw, explain=explain)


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
    encounter from the beginning of the first window to the end of the second.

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
    longest = int(np.clip(ensemble.time.size - 1 - 2 * rules.window, 1, rules.patience + 2))
    lags = np.unique(np.geomspace(1, longest, LAGS).round().astype(int))

    def sums(met: Encounters) -> Sums:
        known = met.has_whole_windows & ~np.isnan(met.turn)
        place = np.interp(met.departure - met.arrival, lags, np.arange(lags.size))
        shorter, longer = np.floor(place).astype(int), np.ceil(place).astype(int)
        part = (place - shorter)[:, None]
        total, n = (
            _by_cell(met, 2 * values * (1 - part), shorter, lags.size)
            + _by_cell(met, 2 * values * part, longer, lags.size)
            for values in (np.where(known, met.turn, 0), known)
        )
        return total, n.sum(-1), n, *_free_turns(met, lags)

    def finish(total: Array, everyone: Array, n: Array, free: Array, n_free: Array) -> Sums:
        matched = (n * (n_free > 0)).sum(-1)
        matched = np.where(matched >= MATCHED * everyone, matched, np.nan)
        control = np.nansum(n * free / n_free, -1) / matched
        turn = (total * (n_free > 0)).sum(-1) / matched
        return np.where(np.isnan(turn), total.sum(-1) / everyone, turn), control, turn - control

    def explain(result: xr.Dataset, data: Ensemble) -> list[str]:
        note = "The turn of free cells is missing where no cell is free as long as encounters last."
        return [note] * bool((result["free_turn"].isnull() & result["turn"].notnull()).any())

    quantities = (
        Quantity(
            "turn",
            "turn in an encounter",
            "°",
            (0, 180),
            "The mean angle between a cell's headings before and after an encounter.",
            role="main",
        ),
        Quantity(
            "free_turn",
            "turn of free cells in the same time",
            "°",
            (0, 180),
            "The mean angle by which cells that meet no other turn in as long a time.",
            role="main",
        ),
        Quantity(
            "excess_turn",
            "turn in an encounter less that of free cells",
            "°",
            (-180, 180),
            "How much more a cell turns in an encounter than a free one in the same time.",
        ),
    )
    return _recipe(ensemble, rules, quantities, sums, finish, counted="turns", explain=explain)


def _recipe(
    ensemble: Ensemble,
    rules: Rules,
    quantities: tuple[Quantity, ...],
    sums: Callable[[Encounters], Sums],
    finish: Callable[..., Sums],
    counted: str = "encounters",
    **rest: Any,
) -> Recipe:
    if ensemble.cells.max() < 2:
        raise DataError("an encounter needs two cells or more; use a larger layout")
    recipe = Recipe(
        quantities,
        lambda runs: sums(rules.apply(runs)),
        finish,
        needs=Needs(rules.needs, steps=True),
    )
    return replace(recipe, scope="crowd", counted=counted, **rest)


def _by_cell(met: Encounters, values: Array, bins: Array, size: int) -> Array:
    """Sums over (run, cell, bin), to which each of an encounter's cells adds half of its value."""
    runs, cells, _ = met.z.shape
    place = (met.found.cells.T + met.found.run * cells) * size + bins
    halves = np.multiply(values.T, 0.5, out=np.empty(place.shape))
    sums = np.bincount(place.ravel(), halves.ravel(), runs * cells * size)
    return sums.reshape(runs, cells, size)


def _share_recipe(
    ensemble: Ensemble, rules: Rules, title: str, sums: Callable[[Encounters], Sums], **rest: Any
) -> Recipe:
    def explain(result: xr.Dataset, data: Ensemble) -> list[str]:
        steps = data.time.size - 1
        note = (
            f"Cells count as together after {rules.patience * rules.step:g} min, and the tracks "
            f"last {steps * rules.step:g} min, so the shares are of those that parted. For "
            f"all three, call the measure with a shorter patience."
        )
        return [note] * bool(rules.patience >= steps and (result["encounters"] > 0).any())

    meanings = (
        "part on the sides from which they came",
        "pass each other",
        f"have not parted {rules.patience * rules.step:g} min after they met",
    )
    shares = tuple(
        Quantity(
            name,
            f"{title}: {name}",
            "1",
            SHARE,
            f"The share of encounters whose cells {it}.",
            trials=1,
            role="main",
        )
        for name, it in zip(ENDINGS, meanings, strict=False)
    )
    return _recipe(ensemble, rules, shares, sums, _of_outcomes, explain=explain, **rest)


def _outcome_counts(met: Encounters) -> Sums:
    """Over (run, cell, approach): those that reversed, all, and those that passed."""
    kinds = met.outcome == 0, met.outcome != UNKNOWN, met.outcome == 1
    return tuple(_by_cell(met, kind, met.approach, len(APPROACHES)) for kind in kinds)


def _of_outcomes(reverse: Array, n: Array, passed: Array) -> Sums:
    return reverse / n, passed / n, (n - reverse - passed) / n


def _median(ends: Array, n: Array, cuts: Array, total: Array, squares: Array, cut: Array) -> Array:
    """The time at which half of the contacts have ended, from histograms; infinite if never.

    A bin's ends are taken to be spread evenly with their own mean and variance, so that a single
    end, or many alike, lie where they were.
    """
    mean = total / ends
    width = np.sqrt(12 * (squares / ends - mean**2).clip(0))
    # The share of a bin's ends that came after its contacts were cut short.
    later = np.nan_to_num(0.5 + (mean - cut / cuts - 1e-6 * mean) / width).clip(0, 1)
    at_risk = n[..., None] - (ends + cuts).cumsum(-1) + ends + cuts * (1 - later)
    left = np.cumprod(1 - np.nan_to_num(ends / at_risk), -1)
    had = np.concatenate([np.ones_like(left[..., :1]), left[..., :-1]], -1)
    times = mean + width * ((had - 0.5) / (had - left) - 0.5)
    # Where exactly half are left for a while, the median is the middle of that while.
    low, high = (
        np.where((left < half) & (had >= half), times, np.inf).min(-1)
        for half in (0.5 + 1e-9, 0.5 - 1e-9)
    )
    return np.where(n > 0, np.where(np.isinf(high), low, (low + high) / 2), np.nan)


def _free_turns(met: Encounters, lags: Array) -> Sums:
    """Over (run, cell, lag): the total and the number of turns between windows so far apart."""
    window, times = met.rules.window, met.z.shape[-1]
    moves = met.paths[..., window:] - met.paths[..., :-window]
    x, y = moves.real.astype(np.float32), moves.imag.astype(np.float32)
    heading = np.arctan2(y, x)
    heading[(x == 0) & (y == 0)] = np.nan
    heading = np.moveaxis(heading, -1, 0).copy()  # so that a choice of times is quick
    # Equal at two samples if the cell is tracked and free all the way between them.
    hindered = np.cumsum(met.engaged | ~met.tracked, -1, dtype=np.int32)
    hindered = np.moveaxis(hindered, -1, 0).copy()
    stride = max(1, times // STARTS)
    total, n = np.zeros((2, *x.shape[:-1], lags.size))
    for i, lag in enumerate(lags[lags < times - 2 * window]):
        first = slice(0, times - 2 * window - lag, stride)
        turn = np.abs(heading[window + lag :: stride] - heading[first])
        turn = np.minimum(turn, np.float32(2 * np.pi) - turn)
        free = (hindered[first] == hindered[2 * window + lag :: stride]) & (turn == turn)
        turn = np.fmax(turn, 0) * free
        total[..., i], n[..., i] = turn.sum(0, float), free.sum(0, np.int16)
    return np.degrees(total), n
