"""The report's measures over the sweep's points, packed for the page's charts."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis import formatting
from cilanalysis.measures.standard import shown_in, suitable
from cilanalysis.pooling.ensemble import Array, Ensemble, as_ensemble
from cilanalysis.pooling.evaluate import parts_of
from cilanalysis.pooling.recipe import Recipe
from cilanalysis.thinning import evenly, thinned
from cilanalysis.uncertainty import intervals

RESAMPLES = 400
MOST_TYPES = 4
LONGEST = 2401  # samples per track from which curves are computed
DRAWN = 100  # values drawn of a curve


def scalars(
    ensemble: Ensemble, room: float, left_out: list[str]
) -> tuple[Ensemble, list[xr.DataArray]]:
    """Each measure of one number that suits the sweep, at as many points as fit."""
    part, kept = thinned(ensemble, int(4096 * room), 4096, 1e9)
    if kept:
        left_out.append(f"The measures use {kept}.")
    recipes = list(shown_in("report", part).values())
    if len(part.type_names) > MOST_TYPES:
        left_out.append(f"The {len(part.type_names):,} cell types are pooled in every measure.")
    elif len(part.type_names) > 1:
        recipes += shown_in("report by type", part, "cell_type").values()
    results = []
    for result in _measured(part, [recipe for recipe in recipes if not recipe.axes]):
        if "cell_type" not in result.dims:
            results.append(result)
            continue
        for each in result.transpose("cell_type", ...):
            name = f"{result.attrs['long_name']}: {formatting.text(each['cell_type'].values)}"
            results.append(each.drop_vars("cell_type").assign_attrs(long_name=name))
    return part, results


def curves(
    ensemble: Ensemble, room: float, left_out: list[str]
) -> tuple[Ensemble, list[xr.DataArray]]:
    """Each measure with an axis of its own that suits the sweep, at a few points."""
    if (stride := (ensemble.time.size - 2) // (LONGEST - 1) + 1) > 1:
        ensemble = as_ensemble(ensemble.ds.isel(time=slice(None, None, stride)))
        left_out.append(f"The curves use one sample in {stride:,}, {ensemble.step:g} min apart.")
    part, kept = thinned(ensemble, int(48 * room), 7, 1e8)
    if kept:
        left_out.append(f"The curves use {kept}.")
    recipes = shown_in("report", part)
    if 1 < len(part.type_names) <= MOST_TYPES:
        recipes |= shown_in("report by type", part, "cell_type")
    results = _measured(part, [recipe for recipe in recipes.values() if recipe.axes])
    return part, [_shortened(result) for result in results]


def packed(ensemble: Ensemble, results: Sequence[xr.DataArray]) -> dict[str, Any]:
    """Results as arrays over (*axes, kind, own axis, statistic), with their labels."""
    return {
        "axes": [_axis(ensemble.ds, dim) for dim in ensemble.dims],
        "measures": [_measure(result, ensemble.dims) for result in results],
    }


def encoded(values: Array, dtype: str = "<f4") -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def _measured(ensemble: Ensemble, recipes: list[Recipe]) -> list[xr.DataArray]:
    return [
        array
        for result in suitable(lambda some: intervals(ensemble, some, RESAMPLES), recipes)
        for array in parts_of(result)
        if array.name not in ("cosine", "sine") and array.sel(statistic="estimate").notnull().any()
    ]


def _shortened(result: xr.DataArray) -> xr.DataArray:
    result = formatting.without_sparse_tail(result)
    if result.name == "time_averaged_msd":
        spaced = np.geomspace(1, result.sizes["lag"] - 1, DRAWN // 2).round().astype(int)
        return result.isel(lag=np.unique(spaced)).assign_attrs(log=True)
    if result.name == "velocity":
        return result.isel(time=slice(DRAWN // 3))
    if "time" in result.dims:
        return result.isel(time=evenly(result.sizes["time"], DRAWN))
    return result


def _axis(ds: xr.Dataset, dim: str) -> dict[str, Any]:
    keys: list[dict[str, Any]] = []
    for key in formatting.keys_along(ds, dim):
        array = ds[key]
        entry: dict[str, Any] = {"title": formatting.with_units(formatting.text(key), array)}
        if array.dtype.kind in "fiu":
            scale = "log" if formatting.is_logarithmic(array) else "linear"
            keys.append(entry | {"values": encoded(array.values, "<f8"), "scale": scale})
        else:
            keys.append(entry | {"labels": [formatting.text(value) for value in array.values]})
    return {
        "name": dim,
        "size": ds.sizes[dim],
        "sampled": formatting.is_sampled(ds, dim),
        "keys": keys,
    }


def _measure(result: xr.DataArray, dims: tuple[str, ...]) -> dict[str, Any]:
    inner = [dim for dim in result.dims if dim not in (*dims, "statistic")]
    kinds = [dim for dim in inner if dim in ("side", "cell_type")]
    # A bar without an end is not drawn.
    result = result.where(
        (abs(result) < np.inf).all("statistic") | (result.statistic == "estimate")
    )
    entry: dict[str, Any] = {
        "title": formatting.title(result),
        "kinds": formatting.tick_labels(result, kinds[0]) if kinds else [""],
        "log": result.attrs.get("log", False),
        "data": encoded(result.transpose(*dims, *kinds, ..., "statistic").values),
    }
    for dim in set(inner) - set(kinds):
        kind = "values" if result[dim].dtype.kind in "fiu" else "labels"
        entry["own"] = {"title": formatting.title(result[dim]), kind: result[dim].values.tolist()}
    return entry
