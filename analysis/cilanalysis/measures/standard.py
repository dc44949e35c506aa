"""The measures that show without being asked for: in the table, the export and the report."""

import warnings
from collections.abc import Callable, Container
from functools import partial
from typing import Any

import xarray as xr

from cilanalysis.errors import DataError, UnreadableError
from cilanalysis.measures.motion import speed
from cilanalysis.pooling.declaration import MEASURES, By, Place, declaration, recipe_of
from cilanalysis.pooling.ensemble import Ensemble, as_ensemble
from cilanalysis.pooling.evaluate import parts_of, pooled
from cilanalysis.pooling.recipe import Recipe, UnsuitableError
from cilanalysis.uncertainty import intervals


def per_run(ds: xr.Dataset) -> xr.Dataset:
    """The main measures for each run, as `cilsweep export --measures` writes them.

    It reads the data once, chunk by chunk.

    Args:
        ds: A store, a selection of one, a single run or real tracks, in µm and min.

    Returns:
        A Dataset over the sweep's dimensions and `replicate`, with a variable for each measure that
        suits `ds`, in its own units. It is NaN for a run that is not done, or that a measure
        does not apply to.

    Examples:
        >>> import cilsweep
        >>> from cilanalysis import measures
        >>> ds = cilsweep.sweep({"k_off": [1, 2]}, replicates=8, duration=60, store="a.zarr")
        >>> measures.per_run(ds)["speed"].dims
        ('k_off', 'replicate')
    """
    ensemble = as_ensemble(ds)
    recipes = list(shown_in("export", ensemble, "replicate").values())
    return _side_by_side(suitable(lambda r: pooled(ensemble, r, keep_replicates=True), recipes))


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
    # Programs rely on these variables, so the table's later column stays out.
    return closing_table(ds, without={"least_distance"})[0]


def closing_table(
    ds: xr.Dataset, without: Container[str] = ()
) -> tuple[xr.Dataset, dict[str, str]]:
    """The measures of the table that ends a sweep, and what each of its variables means."""
    ensemble = as_ensemble(ds)
    shown = {name: it for name, it in shown_in("table", ensemble).items() if name not in without}
    recipes = list(shown.values())
    of_pairs = [recipe for recipe in recipes if recipe.cells and (ensemble.cells == 2).all()]
    others = [recipe for recipe in recipes if recipe not in of_pairs]
    measured = partial(suitable, partial(intervals, ensemble))
    # If no measure suits the data, `speed` raises the error that says why.
    table = _side_by_side(measured(of_pairs) or measured(others) or [speed(ds)])
    return table, {
        quantity.name: declaration(MEASURES[name]).meaning
        for name, recipe in shown.items()
        for quantity in recipe.quantities
        if quantity.name in table
    }


def suitable(compute: Callable[[list[Recipe]], list[Any]], recipes: list[Recipe]) -> list[Any]:
    """The results of those recipes that still suit the data once the runs are read."""
    while recipes:
        try:
            return compute(recipes)
        except UnsuitableError as error:
            unsuited = error.recipe
            if unsuited is None:
                raise
            recipes = [recipe for recipe in recipes if recipe is not unsuited]
            if not unsuited.cells:
                warnings.warn(f"{unsuited.quantities[0].name} is left out: {error}", stacklevel=3)
    return []


def shown_in(place: Place, ensemble: Ensemble, by: By = ()) -> dict[str, Recipe]:
    """By name, the recipes of the measures that show in a place and suit these data.

    Measures of pairs come first, except in the export.
    """
    found = {}
    for name, function in sorted(MEASURES.items(), key=lambda item: declaration(item[1]).order):
        declared = declaration(function)
        try:
            options = {} if place in ("table", "export") else declared.in_report(ensemble)
            if place in declared.places and options is not None:
                found[name] = recipe_of(function, ensemble, by, **options)
        except UnreadableError:
            raise
        except DataError:
            continue
    return dict(sorted(found.items(), key=lambda item: place != "export" and not item[1].cells))


def _side_by_side(results: list[Any]) -> xr.Dataset:
    columns = {part.name: part.variable for result in results for part in parts_of(result)}
    notes = "\n".join(result.attrs["notes"] for result in results if "notes" in result.attrs)
    coords = results[0].drop_vars(columns, errors="ignore").coords
    return xr.Dataset(columns, coords, {"notes": notes} if notes else {})
