"""Resampling a user's function, which has no sums."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.errors import DataError
from cilanalysis.pooling.bootstrap import Bootstrap
from cilanalysis.pooling.declaration import Measure
from cilanalysis.pooling.ensemble import Ensemble
from cilanalysis.pooling.evaluate import HELD, parts_of
from cilanalysis.pooling.recipe import SHARE, Quantity, Recipe, tally
from cilanalysis.store_format import DONE
from cilanalysis.stores import masked
from cilanalysis.uncertainty.draws import (
    Settings,
    contrast,
    each_part,
    from_draws,
    resampler,
    warn_if_no_width,
    with_method,
    with_probes,
    with_statistic,
)

LOADED = 250e6  # bytes up to which data are loaded once for a measure that must be called often


def named_measure(measure: functools.partial, ds: xr.Dataset) -> Measure:
    """A user's function, without the labels that its result inherits from a variable of `ds`."""
    name = getattr(measure.func, "__name__", "<lambda>").replace("<lambda>", "measure")
    units = {v.attrs.get("long_name"): v.attrs.get("units") for v in ds.data_vars.values()}
    units.pop(None, None)

    def relabelled(array: xr.DataArray, title: str) -> xr.DataArray:
        if (inherited := array.attrs.get("long_name")) not in units:
            return array
        array = array.assign_attrs(long_name=title)
        if array.attrs.get("units") == units[inherited]:
            array.attrs.pop("units", None)
        return array

    def named(ds: xr.Dataset) -> Any:
        value = _labelled(measure(ds))
        if isinstance(value, xr.Dataset):
            return value.assign({key: relabelled(each, str(key)) for key, each in value.items()})
        return relabelled(value, name)

    return named


def of_own_measure(
    measure: Measure,
    points: list[xr.Dataset],
    ensembles: list[Ensemble],
    settings: Settings,
    then: Callable[[Any], Any] | None,
) -> Any:
    """The interval of a user's function, which has no sums to resample."""
    lone = ensembles[0].done.shape[-1] == 1
    unit = "cell" if lone and not ensembles[0].simulated else "replicate"
    boot = resampler(ensembles, settings)
    if unit == "cell":
        boot = replace(boot, used=np.ones(ensembles[0].ds.sizes["cell"], bool))
    if then is None:
        values = [_value(measure, ds, unit, boot) for ds in points]
        if unit in values[0].dims:
            means = [
                _of_means(each, unit, boot) for each in zip(*map(parts_of, values), strict=True)
            ]
            return xr.merge(means) if isinstance(values[0], xr.Dataset) else means[0]
    pairs = zip(points, ensembles, strict=True)
    draws = [own_draws(measure, ds, each, unit, boot, then) for ds, each in pairs]
    return warn_if_no_width(with_method(from_draws(contrast(draws), boot), boot, unit))


def own_draws(
    measure: Measure,
    ds: xr.Dataset,
    ensemble: Ensemble,
    unit: str,
    boot: Bootstrap,
    then: Callable[[Any], Any] | None,
) -> Any:
    """The function's value for each resample of `unit`: its mean, if it keeps that dimension."""
    value = _value(measure, ds, unit, boot)
    if unit not in value.dims:
        return _called_again(measure, masked(ds), ensemble, unit, boot, then)
    draws = each_part(lambda array: _means(array, unit, boot), value)
    return draws if then is None else then(draws)


def _value(measure: Measure, ds: xr.Dataset, unit: str, boot: Bootstrap) -> Any:
    value = measure(masked(ds))
    if unit in value.dims:
        if value.sizes[unit] != boot.used.size:
            raise DataError(f"the measure drops some of {unit}; select them from the data instead")
        if "status" in ds.variables and set(ds["status"].dims) <= set(value.dims):
            return value.where(ds["status"].variable.compute() == DONE)
    return value


def _means(array: xr.DataArray, unit: str, boot: Bootstrap) -> xr.DataArray:
    """The draws of a mean over `unit`."""
    array = array.compute()
    weights = xr.DataArray(boot.weights[:, boot.groups], dims=("draw", unit))
    n = _groups_with(array.notnull(), unit, boot)
    n = n.max([dim for dim in n.dims if dim in ("time", "lag")])
    return with_probes(array.weighted(weights).mean(unit, keep_attrs=True), n, boot)


def _groups_with(known: xr.DataArray, unit: str, boot: Bootstrap) -> xr.DataArray:
    """How many of the groups along `unit` have anything known."""
    starts = np.unique(boot.groups, return_index=True)[1]
    return known.reduce(lambda v, axis: np.logical_or.reduceat(v, starts, axis).sum(axis), unit)


def _of_means(arrays: Sequence[xr.DataArray], unit: str, boot: Bootstrap) -> xr.DataArray:
    """The interval of a mean over `unit`, or of the difference of two."""
    arrays = [array.transpose(unit, ...).compute() for array in arrays]
    columns = [array.values.astype(float).reshape(len(array), -1) for array in arrays]
    share = all((np.isin(each, SHARE) | np.isnan(each)).all() for each in columns)
    quantity = Quantity("", "", bounds=SHARE) if share else Quantity("", "")
    recipe = Recipe((quantity,), lambda runs: (), yes_or_no=share)
    starts = np.unique(boot.groups, return_index=True)[1]
    size = max(1, HELD // max(len(boot.weights), len(columns[0])))
    parts = []
    for start in range(0, columns[0].shape[1], size):
        tallies = [tally(each[:, start : start + size]) for each in columns]
        sums = [tuple(np.add.reduceat(s.astype(float), starts) for s in each) for each in tallies]
        with np.errstate(all="ignore"):
            parts.append(boot.intervals(recipe, sums)[0])
    values = np.concatenate(parts, 1).reshape(3, *arrays[0].shape[1:])
    result = with_statistic(arrays[0].isel({unit: 0}, drop=True), values)
    return with_method(result, boot, unit, share and len(arrays) == 1)


def _called_again(
    measure: Measure,
    ds: xr.Dataset,
    ensemble: Ensemble,
    unit: str,
    boot: Bootstrap,
    then: Callable[[Any], Any] | None,
) -> Any:
    ds = ds.compute() if ds.nbytes < LOADED else ds
    values = []
    for weights in boot.weights:
        sample = ds
        if unit in ds.dims and boot.used.any():
            index = np.arange(boot.used.size).repeat(weights[boot.groups].astype(int) * boot.used)
            sample = ds.isel({unit: index}).assign_coords({unit: np.arange(index.size)})
        values.append(measure(sample.assign_attrs(resample=1)).compute())
    how: dict[str, Any] = {"coords": "minimal", "compat": "override", "join": "left"}
    draws = xr.concat(values, "draw", **how)
    if unit == "replicate":
        n = _groups_with(xr.DataArray(ensemble.done, dims=(*ensemble.dims, unit)), unit, boot)
        draws = each_part(lambda array: with_probes(array, _least(n, array, ds), boot), draws)
    if then is None:
        return draws
    values += [draws.isel(draw=i, drop=True) for i in range(len(values), draws.sizes["draw"])]
    return xr.concat([_labelled(then(value)) for value in values], "draw", **how)


def _least(n: xr.DataArray, result: xr.DataArray, ds: xr.Dataset) -> xr.DataArray:
    """Each point's sample size `n`, for a result: the least of those that a value may rest on."""
    for dim in n.dims:
        if dim in result.dims and result[dim].variable.equals(ds[dim].variable):
            continue
        if dim in result.coords and dim in ds.indexes and ds.indexes[dim].is_unique:
            places = ds.indexes[dim].get_indexer(np.atleast_1d(result[dim]))
            if result[dim].ndim <= 1 and places.min() >= 0:
                n = n.isel({dim: xr.Variable(result[dim].dims, places.reshape(result[dim].shape))})
                continue
        n = n.where(n > 0, np.inf).min([dim])
    return n


def _labelled(value: Any) -> Any:
    if isinstance(value, xr.DataArray | xr.Dataset):
        return value
    if np.ndim(value) == 0 and np.asarray(value).dtype.kind in "biuf":
        return xr.DataArray(float(value))
    raise DataError(f"a measure must return a DataArray or a number, not a {type(value).__name__}")
