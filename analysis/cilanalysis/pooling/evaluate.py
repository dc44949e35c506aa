"""From recipes to labelled results."""

import functools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.pooling.ensemble import Array, Ensemble
from cilanalysis.pooling.recipe import Recipe, Sums, mean
from cilanalysis.pooling.runs import cuts, regions
from cilanalysis.pooling.sums import add_up

Reduce = Callable[[Recipe, Sequence[Sums]], Sums]

HELD = 2_000_000  # values held at a time in one array of sums or of resamples


def pooled(
    ensemble: Ensemble, recipes: Sequence[Recipe], *, keep_replicates: bool = False
) -> list[Any]:
    """Each recipe's result, over all replicates together or for each."""

    def finish(recipe: Recipe, sums: Sequence[Sums]) -> Sums:
        return recipe.finish(*sums[0])

    replicates = ensemble.ds["replicate"].variable
    if not keep_replicates:
        found = evaluate([(ensemble, recipes)], np.zeros(replicates.size, int), finish, None)
        return [*map(with_notes, recipes, found)]
    # A fit's sums are whole curves, so they are held for a few replicates at a time.
    parts = []
    for cut in cuts(ensemble, "replicate", HELD // _widest(ensemble, recipes)):
        done, lanes = ensemble.done[..., cut], ensemble.lanes[..., cut]
        ds, types = ensemble.ds.isel(replicate=cut), ensemble.types[..., cut, :]
        some = replace(ensemble, ds=ds, done=done, lanes=lanes, types=types)
        some = replace(some, periods=ensemble.periods[..., cut])
        groups = np.arange(done.shape[-1])
        parts.append(evaluate([(some, recipes)], groups, finish, replicates[cut]))
    how: dict[str, Any] = {"coords": "minimal", "compat": "override", "join": "override"}
    return [
        with_notes(recipe, xr.concat(each, "replicate", **how) if len(each) > 1 else each[0])
        for recipe, *each in zip(recipes, *parts, strict=True)
    ]


def evaluate(
    samples: Sequence[tuple[Ensemble, Sequence[Recipe]]],
    groups: Array,
    reduce: Reduce,
    lead: xr.Variable | None,
    draws: int = 1,
) -> list[Any]:
    """Sum ensembles of one shape by groups of replicates, and `reduce` the groups to `lead`.

    Each ensemble comes with its own recipes for the same measures.
    """
    first, recipes = samples[0]
    n_groups, n_lead = int(groups[-1]) + 1, 1 if lead is None else lead.size
    results = [_blank(first, recipe, n_lead) for recipe in recipes]
    for region in regions(first, HELD // (n_groups * _widest(first, recipes))):
        totals = [add_up(ensemble, region, own, groups) for ensemble, own in samples]
        for recipe, result, *sums in zip(recipes, results, *totals, strict=True):
            if not all(sums):
                continue
            if recipe.finish is mean:
                # Its values are independent of each other, so even one long curve can be cut up.
                sums = [
                    tuple(s.reshape(n_groups, -1) for s in np.broadcast_arrays(*each))
                    for each in sums
                ]
            size = max(1, HELD // (max(draws, n_groups) * sums[0][0][0, 0].size))
            with np.errstate(all="ignore"):
                parts = [
                    reduce(recipe, [tuple(s[:, i : i + size] for s in each) for each in sums])
                    for i in range(0, sums[0][0].shape[1], size)
                ]
            values = [np.concatenate(part, 1) for part in zip(*parts, strict=True)]
            if recipe.counted:
                n = functools.reduce(np.minimum, (each[1] for each in sums))
                n = n if lead is not None and lead.dims == ("replicate",) else n.sum(0)[None]
                values.append(np.broadcast_to(n, values[0].shape))
            for array, value in zip(result, values, strict=True):
                target = array[(slice(None), *region)]
                target[...] = value.reshape(target.shape)
    return [
        _label(first, recipe, result, lead) for recipe, result in zip(recipes, results, strict=True)
    ]


def parts_of(result: Any) -> list[xr.DataArray]:
    """The arrays of a measure's result, which is a Dataset if it has several."""
    return list(result.data_vars.values()) if isinstance(result, xr.Dataset) else [result]


def with_notes(recipe: Recipe, result: Any) -> Any:
    """`result`, with the reasons for its missing values in the attribute `notes`."""
    if recipe.explain:
        estimate = result.isel(statistic=0, draw=0, missing_dims="ignore")
        if notes := "\n".join(recipe.explain(estimate)):
            for each in (result, *parts_of(result)):
                each.attrs["notes"] = notes
    return result


def explained(result: Any) -> Any:
    """`result`, after a warning with its notes."""
    if "notes" in result.attrs:
        warnings.warn(result.attrs["notes"], stacklevel=3)
    return result


def _widest(ensemble: Ensemble, recipes: Sequence[Recipe]) -> int:
    """The most values that one of a run's sums can have."""
    return max(recipe.width(ensemble) for recipe in recipes) * ensemble.time.size


def _blank(ensemble: Ensemble, recipe: Recipe, n_lead: int) -> list[Array]:
    own = [axis.size for axis in recipe.axes.values()]
    shape = (n_lead, *ensemble.shape, recipe.width(ensemble), *own)
    counts = [np.zeros(shape, np.float32)] if recipe.counted else []
    return [np.full(shape, np.nan) for _ in recipe.quantities] + counts


def _label(
    ensemble: Ensemble, recipe: Recipe, arrays: list[Array], lead: xr.Variable | None
) -> Any:
    outer, inner = "_lead" if lead is None else str(lead.dims[0]), recipe.split or "_cell"
    dims = (outer, *ensemble.dims, inner, *recipe.axes)
    kept = {*ensemble.dims, outer, inner}
    coords: dict[Any, Any] = {
        name: coordinate.compute()
        for name, coordinate in ensemble.ds.coords.variables.items()
        if set(coordinate.dims) <= kept and name not in dims[len(ensemble.dims) + 2 :]
    }
    coords.update(recipe.axes)
    if lead is not None:
        coords[outer] = lead
    if recipe.split == "cell_type":
        coords["cell_type"] = ("cell_type", list(ensemble.type_names), {"long_name": "cell type"})
    if recipe.counted:
        n = xr.Variable(dims, arrays[-1], {"long_name": f"{recipe.counted} pooled", "units": "1"})
        coords[recipe.counted] = n if outer == "replicate" else n.isel({outer: 0})
    variables = {
        quantity.name: (dims, array, {"long_name": quantity.long_name, "units": quantity.units})
        for quantity, array in zip(recipe.quantities, arrays, strict=False)
    }
    # A quantity takes the place of a constant that has the same name.
    coords = {name: each for name, each in coords.items() if name not in variables}
    result = xr.Dataset(variables, coords).isel(_lead=0, _cell=0, missing_dims="ignore")
    if lead is not None:
        order = (*ensemble.dims, outer, ...) if outer == "replicate" else (..., outer)
        result = result.transpose(*order)
    return result if len(variables) > 1 else result[recipe.quantities[0].name]
