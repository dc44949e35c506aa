"""The report's measures over the sweep's points, packed for the page's charts."""

import base64
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis import labels, measures
from cilanalysis.errors import DataError
from cilanalysis.pooling.evaluate import Measure, plan
from cilanalysis.pooling.source import Array, Source, describe
from cilanalysis.reporting.thinning import evenly, thinned
from cilanalysis.uncertainty import intervals

RESAMPLES = 400
MOST_TYPES = 4
LONGEST = 2401  # samples per track from which curves are computed
DRAWN = 100  # values drawn of a curve

OF_PAIRS = (
    measures.collided,
    measures.moved_apart,
    measures.least_distance,
    measures.final_distance,
)
OF_CELLS = (
    measures.speed,
    measures.drift,
    measures.straightness,
    measures.forward_migration_index,
    measures.msd_exponent,
    measures.furth_fit,
    measures.bound_share,
)
OF_GROUPS = (
    measures.collisions,
    measures.time_in_contact,
    measures.bindings_away,
    measures.alignment,
    measures.nearest_neighbour_distance,
    measures.mixing_index,
)
BY_TYPE = (measures.speed, measures.drift, measures.msd_exponent)
PAIR_CURVES = (
    measures.outcomes,
    measures.distance_after_collision,
    measures.displacement_after_collision,
)


def scalars(source: Source, room: float, left_out: list[str]) -> tuple[Source, list[xr.DataArray]]:
    """Each measure of one number that suits the sweep, at as many points as fit."""
    part, kept = thinned(source, int(4096 * room), 4096, 1e9)
    if kept:
        left_out.append(f"The measures use {kept}.")
    of_groups = OF_GROUPS if part.cells.max() > 1 else ()
    wanted: list[Any] = [(each, {}) for each in (*OF_PAIRS, *OF_CELLS, *of_groups)]
    if not part.lane.all():
        wanted.append((measures.rayleigh_test, {}))
    if len(part.type_names) > MOST_TYPES:
        left_out.append(f"The {len(part.type_names):,} cell types are pooled in every measure.")
    elif len(part.type_names) > 1:
        wanted += [(each, {"by": "cell_type"}) for each in BY_TYPE]
    results = []
    for result in _measured(part, wanted):
        if "cell_type" not in result.dims:
            results.append(result)
            continue
        for each in result.transpose("cell_type", ...):
            name = f"{result.attrs['long_name']}: {labels.text(each['cell_type'].values)}"
            results.append(each.drop_vars("cell_type").assign_attrs(long_name=name))
    return part, results


def curves(source: Source, room: float, left_out: list[str]) -> tuple[Source, list[xr.DataArray]]:
    """Each measure with an axis of its own that suits the sweep, at a few points."""
    if (stride := (source.time.size - 2) // (LONGEST - 1) + 1) > 1:
        source = describe(source.ds.isel(time=slice(None, None, stride)))
        left_out.append(f"The curves use one sample in {stride:,}, {source.step:g} min apart.")
    part, kept = thinned(source, int(48 * room), 7, 1e8)
    if kept:
        left_out.append(f"The curves use {kept}.")
    by = {"by": "cell_type"} if 1 < len(part.type_names) <= MOST_TYPES else {}
    wanted: list[Any] = [(each, {}) for each in PAIR_CURVES]
    wanted += [(measures.msd, by), (measures.time_averaged_msd, by)]
    if part.time.size > 1:
        window = part.step * min(10, part.time.size // 6 + 1)
        wanted.insert(len(PAIR_CURVES), (measures.velocity_after_collision, {"window": window}))
        wanted.append((measures.velocity_autocorrelation, by | {"max_lag": 30 * part.step}))
    if not part.lane.all():
        wanted += [(measures.turning_angles, by), (measures.centre_of_mass, by)]
    wanted.append((measures.binding_sectors, {}))
    return part, [_shortened(result) for result in _measured(part, wanted)]


def packed(source: Source, results: Sequence[xr.DataArray]) -> dict[str, Any]:
    """Results as arrays over (*axes, kind, own axis, statistic), with their labels."""
    return {
        "axes": [_axis(source.ds, dim) for dim in source.dims],
        "measures": [_measure(result, source.dims) for result in results],
    }


def encoded(values: Array, dtype: str = "<f4") -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def _measured(source: Source, wanted: Iterable[tuple[Measure, dict]]) -> list[xr.DataArray]:
    jobs = []
    for measure, options in wanted:
        with suppress(DataError):
            rest = {key: value for key, value in options.items() if key != "by"}
            jobs.append(plan(measure, source, options.get("by", ()), rest)[0])
    try:
        results = intervals(source, jobs, RESAMPLES)
    except DataError:
        # Two cells picked from a crowd turn out not to be a pair only once they are read.
        results = intervals(source, [job for job in jobs if not job.recipe.cells], RESAMPLES)
    arrays = [
        array
        for result in results
        for array in (result.values() if isinstance(result, xr.Dataset) else [result])
        if array.name not in ("cosine", "sine") and array.sel(statistic="estimate").notnull().any()
    ]
    return [_without_bounds(array) if array.name == "p_value" else array for array in arrays]


def _without_bounds(result: xr.DataArray) -> xr.DataArray:
    return result.where(result["statistic"] == "estimate")


def _shortened(result: xr.DataArray) -> xr.DataArray:
    result = labels.while_many(result)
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
    for key in labels.keys_along(ds, dim):
        array = ds[key]
        entry: dict[str, Any] = {"title": labels.with_units(labels.text(key), array)}
        if array.dtype.kind in "fiu":
            keys.append(entry | {"values": encoded(array.values, "<f8"), "scale": _scale(array)})
        else:
            keys.append(entry | {"labels": [labels.text(value) for value in array.values]})
    return {"name": dim, "size": ds.sizes[dim], "sampled": labels.is_sampled(ds, dim), "keys": keys}


def _scale(key: xr.DataArray) -> str:
    return "log" if labels.is_logarithmic(key) else "linear"


def _measure(result: xr.DataArray, dims: tuple[str, ...]) -> dict[str, Any]:
    inner = [dim for dim in result.dims if dim not in (*dims, "statistic")]
    kinds = [dim for dim in inner if dim in ("side", "cell_type")]
    entry: dict[str, Any] = {
        "title": labels.title(result),
        "kinds": labels.tick_labels(result, kinds[0]) if kinds else [""],
        "log": result.attrs.get("log", False),
        "data": encoded(result.transpose(*dims, *kinds, ..., "statistic").values),
    }
    for dim in set(inner) - set(kinds):
        kind = "values" if result[dim].dtype.kind in "fiu" else "labels"
        entry["own"] = {"title": labels.title(result[dim]), kind: result[dim].values.tolist()}
    return entry
