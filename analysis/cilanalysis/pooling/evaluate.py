"""From recipes to labelled results."""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.pooling.ensemble import Array, Box, Ensemble
from cilanalysis.pooling.recipe import Recipe, Sums, mean
from cilanalysis.pooling.repeats import Marks, Search
from cilanalysis.pooling.runs import boxes
from cilanalysis.pooling.sums import CLUES, add_up, wanted_by
from cilanalysis.pooling.workers import mapped

Reduce = Callable[[Recipe, Sequence[Sums]], Sums]
Totals = list[list[Sums]]  # for each ensemble and recipe

HELD = 2_000_000  # values held at a time in one array of sums or of resamples


def pooled(
    ensemble: Ensemble, recipes: Sequence[Recipe], *, keep_replicates: bool = False
) -> list[Any]:
    """Each recipe's result, over all replicates together or for each."""

    def finish(recipe: Recipe, sums: Sequence[Sums]) -> Sums:
        return recipe.finish(*sums[0])

    replicates = ensemble.ds["replicate"].variable
    groups = np.arange(replicates.size) * keep_replicates
    found = evaluate([(ensemble, recipes)], groups, finish, replicates if keep_replicates else None)
    return [*map(with_notes, recipes, found)]


def evaluate(
    samples: Sequence[tuple[Ensemble, Sequence[Recipe]]],
    groups: Array,
    reduce: Reduce,
    lead: xr.Variable | None,
    draws: int = 1,
    *,
    check: bool = False,
) -> list[Any]:
    """Sum ensembles of one shape by groups of replicates, and `reduce` the groups to `lead`.

    Each ensemble comes with its own recipes for the same measures. If `lead` is the replicates,
    each is a group, and is reduced on its own. With `check`, the same pass searches for repeats.
    """
    first, recipes = samples[0]
    n_groups, n_lead = int(groups[-1]) + 1, 1 if lead is None else lead.size
    apart, room = lead is not None and lead.dims == ("replicate",), HELD // _widest(first, recipes)
    # A fit's sums are whole curves, so they are held for a few points or replicates at a time.
    parts = boxes(first, room // n_groups, max(room, 1) if apart else None)
    reduced = functools.partial(_reduced, recipes, reduce, draws, apart)
    searches = [Search(each, wanted_by(its, each) & check) for each, its in samples]

    def is_whole(box: Box) -> bool:
        return apart or box[-1] == slice(0, groups.size)

    def make(box: Box) -> Callable[[], Any]:
        own = [
            (each.part(box, [*CLUES, *(name for it in its for name in it.needs)]), its)
            for each, its in samples
        ]
        numbers = groups[box[-1]] - groups[box[-1].start]
        searched = [np.ravel(search.numbers[box[:-1]]) for search in searches]
        return functools.partial(_added, own, numbers, searched, reduced if is_whole(box) else None)

    results = [_blank(first, recipe, n_lead) for recipe in recipes]
    totals: Totals = []
    for box, (found, marks) in zip(parts, mapped(first, parts, make), strict=True):
        for search, own in zip(searches, marks, strict=True):
            search.add(box, own)
        if not is_whole(box):
            totals = _merged(
                totals if box[-1].start else [], found, int(groups[box[-1].start]), n_groups
            )
            if box[-1].stop < groups.size:
                continue
            found = reduced(totals)
        for result, values in zip(results, found, strict=True):
            for array, value in zip(result, values, strict=False):
                target = array[(box[-1] if apart else slice(None), *box[:-1])]
                target[...] = value.reshape(target.shape)
    for search in searches:
        search.conclude()
    return [
        _label(first, recipe, result, lead) for recipe, result in zip(recipes, results, strict=True)
    ]


def _added(
    samples: Sequence[tuple[Ensemble, Sequence[Recipe]]],
    groups: Array,
    searched: Sequence[Array],
    then: Callable[[Totals], Any] | None,
) -> tuple[Any, list[Marks]]:
    """The work on one part."""
    found = [add_up(*each, groups, own) for each, own in zip(samples, searched, strict=True)]
    totals = [sums for sums, _ in found]
    return totals if then is None else then(totals), [marks for _, marks in found]


def _merged(totals: Totals, more: Totals, first_group: int, n_groups: int) -> Totals:
    totals = totals or [[() for _ in own] for own in more]
    for own, added in zip(totals, more, strict=True):
        for number, sums in enumerate(added):
            own[number] = own[number] or tuple(np.zeros((n_groups, *s.shape[1:])) for s in sums)
            for total, part in zip(own[number], sums, strict=False):
                total[first_group : first_group + len(part)] += part
    return totals


def _reduced(
    recipes: Sequence[Recipe], reduce: Reduce, draws: int, apart: bool, totals: Totals
) -> list[list[Array]]:
    """Each recipe's arrays over (lead, series, ...), or none if no run applies."""
    found: list[list[Array]] = []
    for recipe, *sums in zip(recipes, *totals, strict=True):
        if not all(sums):
            found.append([])
            continue
        n_groups = len(sums[0][0])
        if recipe.finish is mean:
            # Its values are independent of each other, so even one long curve can be cut up.
            sums = [
                tuple(s.reshape(n_groups, -1) for s in np.broadcast_arrays(*each)) for each in sums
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
            values.append(np.broadcast_to(n if apart else n.sum(0)[None], values[0].shape))
        found.append(values)
    return found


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
        name: coordinate.copy(deep=False)
        for name, coordinate in ensemble.ds.coords.variables.items()
        if set(coordinate.dims) <= kept and name not in dims[len(ensemble.dims) + 2 :]
    }
    coords.update(recipe.axes)
    if lead is not None:
        coords[outer] = lead
    if recipe.split == "cell_type":
        coords["cell_type"] = ("cell_type", list(ensemble.type_names), {"long_name": "cell type"})
    order = (*ensemble.dims, outer, ...) if outer == "replicate" else (..., outer)

    def shaped(array: Array, long_name: str, units: str) -> xr.Variable:
        whole = xr.Variable(dims, array, {"long_name": long_name, "units": units})
        return whole.transpose(*order).isel(_lead=0, _cell=0, missing_dims="ignore")

    if recipe.counted:
        n = shaped(arrays[-1], f"{recipe.counted} pooled", "1")
        coords[recipe.counted] = n if outer in ("replicate", "_lead") else n.isel({outer: 0})
    variables = {
        quantity.name: shaped(array, quantity.long_name, quantity.units)
        for quantity, array in zip(recipe.quantities, arrays, strict=False)
    }
    # A quantity takes the place of a constant that has the same name.
    coords = {name: each for name, each in coords.items() if name not in variables}
    if lead is not None:
        coords |= {
            name: each.transpose(*order, missing_dims="ignore")
            for name, each in coords.items()
            if isinstance(each, xr.Variable) and each.ndim > 1
        }
    result = xr.Dataset(variables, coords)
    return result if len(variables) > 1 else result[recipe.quantities[0].name]
