"""The measures that show without being asked for: in the table, the export and the report."""

import warnings
from collections.abc import Callable
from typing import Any

import xarray as xr

from cilanalysis.data.ensemble import Ensemble, as_ensemble
from cilanalysis.data.errors import UnsuitableError, where_suited
from cilanalysis.measures.declaration import (
    MEASURES,
    By,
    Declaration,
    Place,
    declaration,
    recipe_of,
)
from cilanalysis.reduce.evaluate import pooled
from cilanalysis.reduce.recipe import Recipe
from cilanalysis.reduce.results import parts_of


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
    recipes = [recipe for _, recipe in shown_in("export", ensemble, "replicate")]
    return side_by_side(suitable(lambda r: pooled(ensemble, r, keep_replicates=True), recipes))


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
            if not unsuited.needs.cells:
                warnings.warn(f"{unsuited.quantities[0].name} is left out: {error}", stacklevel=3)
    return []


def shown_in(place: Place, ensemble: Ensemble, by: By = ()) -> list[tuple[Declaration, Recipe]]:
    """The measures that show in a place and suit these data.

    Measures of pairs come first, except in the export.
    """
    found, is_plain = [], place in ("summary", "table", "export")
    for function in sorted(MEASURES.values(), key=lambda it: declaration(it).order):
        about = declaration(function)
        with where_suited():
            options = {} if is_plain else about.in_report(ensemble)
            if place in about.places and options is not None:
                found.append((about, recipe_of(function, ensemble, by, **options)))
    return sorted(found, key=lambda it: place != "export" and not it[1].needs.cells)


def side_by_side(results: list[Any]) -> xr.Dataset:
    columns = {part.name: part.variable for result in results for part in parts_of(result)}
    notes = "\n".join(result.attrs["notes"] for result in results if "notes" in result.attrs)
    coords = results[0].drop_vars(columns, errors="ignore").coords
    return xr.Dataset(columns, coords, {"notes": notes} if notes else {})
