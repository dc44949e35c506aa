"""A few measures at each point, with their intervals."""

from functools import partial

import xarray as xr

from cilanalysis.data.ensemble import as_ensemble
from cilanalysis.measures.declaration import Place
from cilanalysis.measures.motion import speed
from cilanalysis.measures.standard import shown_in, side_by_side, suitable
from cilanalysis.statistics.conditions import intervals
from cilanalysis.statistics.schemes import Settings


def summary(ds: xr.Dataset) -> xr.Dataset:
    """A few measures at each point, with 95% intervals, as in the table that ends a sweep.

    Pairs have `collided` and `apart`, and other layouts `speed`, `drift` and `collisions`. A sweep
    of both kinds has all five, with NaN for the first two where a point is not a pair. A measure is
    left out if the data lack what it needs. The table also shows `measures.least_distance`.

    Args:
        ds: A store, a selection of one, a single run or real tracks, in µm and min.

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
    return closing_table(ds, "summary")[0]


def closing_table(ds: xr.Dataset, place: Place = "table") -> tuple[xr.Dataset, dict[str, str]]:
    """The measures of the table that ends a sweep, and what each of its variables means."""
    ensemble = as_ensemble(ds)
    shown = shown_in(place, ensemble)
    recipes = [recipe for _, recipe in shown]
    of_pairs = [it for it in recipes if it.needs.cells and (ensemble.cells == 2).all()]
    others = [it for it in recipes if it not in of_pairs]
    measured = partial(suitable, lambda some: intervals(ensemble, some, Settings()))
    # If no measure suits the data, `speed` raises the error that says why.
    table = side_by_side(measured(of_pairs) or measured(others) or [speed(ds)])
    meanings = {it.name: about.meaning for about, recipe in shown for it in recipe.quantities}
    return table, meanings
