"""Resampling a plain function of the user's, which has no sums."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data.ensemble import Ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.data.status import DONE
from cilanalysis.io.stores import masked
from cilanalysis.reduce.evaluate import Reading
from cilanalysis.reduce.recipe import SHARE, Quantity, Recipe, tally
from cilanalysis.reduce.results import annotated, each_part
from cilanalysis.statistics.draws import Draws, Then, with_statistic
from cilanalysis.statistics.schemes import Scheme

LOADED = 250e6  # bytes up to which data are loaded once for a measure that must be called often
_ALIKE: dict[str, Any] = {"coords": "minimal", "compat": "override", "join": "left"}


@dataclass(frozen=True)
class Function:
    """A function and the data that it is given, which are as the caller has them."""

    function: functools.partial
    ds: xr.Dataset
    ensemble: Ensemble
    scheme: Scheme

    @functools.cached_property
    def value(self) -> Any:
        value, dim = self._of(masked(self.ds)).compute(), self.scheme.dim
        if value.sizes.get(dim, self.scheme.used.size) != self.scheme.used.size:
            raise DataError(f"the measure drops some of {dim}; select them from the data instead")
        status = self.ds.variables.get("status")
        if dim in value.dims and status is not None and {*status.dims} <= {*value.dims}:
            return value.where(status.compute() == DONE)
        return value

    def draws(self, then: Then | None) -> Draws:
        """Its value for each resample: its mean, if it keeps the units apart."""
        scheme, dim = self.scheme, self.scheme.dim
        weights = scheme.weights[:, scheme.groups.values] * scheme.used
        if dim in self.value.dims:
            drawn = self.value.weighted(xr.DataArray(weights, dims=("draw", dim)))
            size = each_part(self._size, self.value.notnull())
            return Draws(drawn.mean(dim, keep_attrs=True), size, scheme).then(then)
        ds = masked(self.ds)
        ds, values = ds.compute() if ds.nbytes < LOADED else ds, []
        for counts in weights.astype(int):
            index = np.arange(counts.size).repeat(counts)
            if dim in ds.dims and index.size:
                sample = ds.isel({dim: index}).assign_coords({dim: np.arange(index.size)})
                values.append(self._of(sample.assign_attrs(resample=dim)).compute())
            else:
                values.append(self.value if index.size else self.value * np.nan)
        known = (self.ensemble.types >= 0).any(-2) if dim == "cell" else self.ensemble.done
        n = self._size(xr.DataArray(known, dims=(*self.ensemble.dims, dim)))
        size = each_part(lambda it: xr.zeros_like(it, float) + _least(n, it, ds), self.value)
        draws = Draws(xr.concat(values, "draw", **_ALIKE), size, scheme)
        return draws.then(then and functools.partial(_one_by_one, then))

    def _of(self, ds: xr.Dataset) -> Any:
        """Its value, without the labels that this inherits from a variable of `ds`."""
        units = {it.attrs.get("long_name"): it.attrs.get("units") for it in ds.data_vars.values()}
        value, name = _labelled(self.function(ds)), getattr(self.function.func, "__name__", "")

        def relabelled(array: xr.DataArray) -> xr.DataArray:
            if (inherited := array.attrs.get("long_name")) is None or inherited not in units:
                return array
            title = array.name if array is not value else name.replace("<lambda>", "") or "measure"
            array = array.assign_attrs(long_name=str(title))
            if array.attrs.get("units") == units[inherited]:
                array.attrs.pop("units", None)
            return array

        return each_part(relabelled, value)

    def _size(self, known: xr.DataArray) -> xr.DataArray:
        """How many groups have anything known; along a curve, the most that any of it has."""
        known = known.transpose(self.scheme.dim, ...)
        counts = self.scheme.grouped((known.values,))[0]
        size = known[0].reset_coords(drop=True).copy(data=(counts > 0).sum(0))
        return 0 * size + size.max([dim for dim in size.dims if dim in ("time", "lag")])


def interval_of_means(scheme: Scheme, *arrays: xr.DataArray) -> xr.DataArray:
    """The interval of a mean over the units, or of the difference of two."""
    arrays = tuple(array.transpose(scheme.dim, ...) for array in arrays)
    columns = [array.values.astype(float).reshape(len(array), -1) for array in arrays]
    share = all((np.isin(each, SHARE) | np.isnan(each)).all() for each in columns)
    quantity = Quantity("", "", bounds=SHARE, interval="binomial") if share else Quantity("", "")
    sums = [scheme.grouped(tally(each)) for each in columns]
    reading = Reading(scheme.intervals, rows=len(scheme.weights))
    (values,) = reading.of(Recipe((quantity,), lambda runs: ()), sums)
    result = with_statistic(
        arrays[0].isel({scheme.dim: 0}, drop=True), values.reshape(3, *arrays[0].shape[1:])
    )
    method = scheme.binomial_method if share and len(arrays) == 1 else scheme.method
    return annotated(result, level=scheme.settings.level, method=method)


def _one_by_one(then: Then, draws: Any) -> Any:
    each = (draws.isel(draw=i) for i in range(draws.sizes["draw"]))
    return xr.concat([_labelled(then(it)) for it in each], "draw", **_ALIKE)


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
