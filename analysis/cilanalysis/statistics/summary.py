"""A few measures at each point, with their intervals."""

import math
from collections.abc import Sequence
from functools import partial

import xarray as xr

from cilanalysis.data.ensemble import Ensemble, as_ensemble
from cilanalysis.measures.declaration import Place
from cilanalysis.measures.entries import Entry, entries
from cilanalysis.measures.motion import speed
from cilanalysis.measures.standard import Shown, shown_in, side_by_side, suitable, those_that_suit
from cilanalysis.reduce.results import annotated
from cilanalysis.statistics.conditions import intervals
from cilanalysis.statistics.schemes import Settings
from cilanalysis.statistics.summary_table import shown_as_table

MOST_VALUES = 8  # of one measure, in the table that ends a sweep


def summary(ds: xr.Dataset, *, measures: object = None) -> xr.Dataset:
    """A few measures at each point, with 95% intervals, as in the table that ends a sweep.

    Pairs have `collided` and `apart`, and other layouts `speed`, `drift` and `collisions`. A sweep
    of both kinds has all five, with NaN for the first two where a point is not a pair. A measure is
    left out if the data lack what it needs. The table also shows `measures.least_distance`.

    A notebook shows the result, or a selection of it, as a table of its first 60 rows that have a
    value. After arithmetic it shows as a plain Dataset, since `low` and `high` may no longer be an
    interval.

    Args:
        ds: A store, a selection of one, a single run or real tracks, in µm and min.
        measures: A list of those to take in place of the usual ones: functions, or text such as
            `"encounter_outcomes(patience=60).reversed"` or `"lab.py:reach"`. Each value along a
            measure's own axes gets a variable, such as `outcomes[outcome=apart]`.

    Returns:
        A Dataset over the sweep's dimensions and `statistic` (estimate, low and high). Speed and
        drift are in µm/min.

    Examples:
        >>> import cilsweep
        >>> import cilanalysis
        >>> ds = cilsweep.sweep({"k_off": [1, 2]}, replicates=8, duration=60, store="a.zarr")
        >>> list(cilanalysis.summary(ds))
        ['collided', 'apart']
    """
    ensemble = as_ensemble(ds)
    named = [Shown(it, it.recipe(ensemble), True) for it in entries(measures)]
    return shown_as_table(_table(ensemble, named, "summary")[0])


def closing_table(ds: xr.Dataset, named: Sequence[Entry] = ()) -> tuple[xr.Dataset, dict[str, str]]:
    """The table that ends a sweep, and what its parts mean. Its notes say what is left out."""
    ensemble = as_ensemble(ds)
    shown, notes = those_that_suit(named, ensemble)
    curves = [
        it
        for it in shown
        if math.prod([it.recipe.width(ensemble), *map(len, it.recipe.axes.values())]) > MOST_VALUES
    ]
    notes += [f"{it.entry} has too many values for a table; the report draws it." for it in curves]
    table, meanings = _table(ensemble, [it for it in shown if it not in curves], "table")
    return annotated(table, notes), meanings


def _table(
    ensemble: Ensemble, named: list[Shown], place: Place
) -> tuple[xr.Dataset, dict[str, str]]:
    measured = partial(suitable, lambda some: intervals(ensemble, some, Settings()))
    if named:
        return side_by_side(measured(named, strict=True), ensemble)
    shown = shown_in(place, ensemble)
    of_pairs = [it for it in shown if it.recipe.needs.cells and (ensemble.cells == 2).all()]
    of_pairs = [] if ensemble.kept else of_pairs
    found = measured(of_pairs) or measured([it for it in shown if it not in of_pairs])
    # If no measure suits the data, `speed` raises the error that says why.
    return side_by_side(
        found or measured([Shown(it := Entry(speed), it.recipe(ensemble))], strict=True), ensemble
    )
