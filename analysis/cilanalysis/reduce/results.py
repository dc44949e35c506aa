"""A measure's labelled result, which is a DataArray, or a Dataset if it has several parts."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import xarray as xr

from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.reduce.recipe import Recipe


def labelled(
    ensemble: Ensemble, recipe: Recipe, arrays: Sequence[Array], lead: xr.Variable | None
) -> Any:
    """From each quantity's values over (lead, *dims, kept cell or type, ...), and their count."""
    outer, inner = "_lead" if lead is None else str(lead.dims[0]), recipe.split or "_cell"
    dims = (outer, *ensemble.dims, inner, *recipe.axes)
    order = (*ensemble.dims, outer, ...) if outer == "replicate" else (..., outer)
    coords: dict[Any, Any] = {
        name: each.transpose(*order, missing_dims="ignore") if each.ndim > 1 else each.copy(False)
        for name, each in ensemble.ds.coords.variables.items()
        if {*each.dims} <= {*ensemble.dims, outer, inner}
    }
    coords |= {**recipe.axes, **({} if lead is None else {outer: lead})}
    if recipe.split == "cell_type":
        coords["cell_type"] = ("cell_type", list(ensemble.type_names), {"long_name": "cell type"})

    def shaped(array: Array, long_name: str, units: str, *, once: bool = False) -> xr.Variable:
        whole = xr.Variable(dims, array, {"long_name": long_name, "units": units})
        ones = ("_lead", "_cell", *[outer] * (once and outer != "replicate"))
        return whole.transpose(*order).isel(dict.fromkeys(ones, 0), missing_dims="ignore")

    if recipe.counted:
        coords[recipe.counted] = shaped(arrays[-1], f"{recipe.counted} pooled", "1", once=True)
    variables: dict[str, xr.Variable] = {}
    for it, array in zip(recipe.quantities, arrays, strict=False):
        coords.pop(it.name, None)  # a constant that has the same name
        is_part = it.role != "check"
        value = shaped(array, it.long_name, it.units, once=not is_part)
        (variables if is_part else coords)[it.name] = value
    result = xr.Dataset(variables, coords)
    return result if len(variables) > 1 else result[next(iter(variables))]


def parts_of(result: Any) -> list[xr.DataArray]:
    return list(result.data_vars.values()) if isinstance(result, xr.Dataset) else [result]


def each_part(function: Callable[..., xr.DataArray], *results: Any) -> Any:
    """A function of the matching parts of some results."""
    if isinstance(results[0], xr.DataArray):
        return function(*results)
    return xr.Dataset({name: function(*(it[name] for it in results)) for name in results[0]})


def annotated(result: Any, notes: Iterable[str] = (), **attrs: Any) -> Any:
    """`result` with these attributes, also on its parts, and with more lines in `notes`."""
    lines = [*result.attrs.get("notes", "").splitlines(), *"\n".join(notes).splitlines()]
    if text := "\n".join(dict.fromkeys(filter(None, lines))):
        attrs["notes"] = text
    for each in (result, *parts_of(result)):
        each.attrs.update(attrs)
    return result


def explained(recipe: Recipe, result: Any, ensemble: Ensemble) -> Any:
    """`result`, with the recipe's notes on it in place of its checks."""
    if recipe.explain:
        estimate = result.isel(statistic=0, draw=0, missing_dims="ignore")
        annotated(result, recipe.explain(estimate, ensemble))
    return result.drop_vars([it.name for it in recipe.quantities if it.role == "check"])


def announced(result: Any) -> Any:
    """`result`, after a warning with its notes."""
    if "notes" in result.attrs:
        warnings.warn(result.attrs["notes"], stacklevel=3)
    return result
