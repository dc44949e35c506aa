"""Resampling a plain function of the user's, which has no sums."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import DataError, NeedsAllCells
from cilanalysis.data.status import DONE
from cilanalysis.io.stores import masked
from cilanalysis.reduce.evaluate import Reading
from cilanalysis.reduce.recipe import SHARE, Quantity, Recipe, tally
from cilanalysis.reduce.repeats import check_independent
from cilanalysis.reduce.results import annotated, each_part, parts_of
from cilanalysis.statistics.draws import Draws, Then, with_statistic
from cilanalysis.statistics.schemes import Scheme, Settings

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
        values = [self.value, *(self._resampled(it) for it in weights[1:].astype(int))]
        known = (self.ensemble.types >= 0).any(-2) if dim == "cell" else self.ensemble.done
        n = self._size(xr.DataArray(known, dims=(*self.ensemble.dims, dim)))
        size = each_part(lambda it: xr.zeros_like(it, float) + _least(n, it, self.ds), self.value)
        draws = Draws(xr.concat(values, "draw", **_ALIKE), size, scheme)
        return draws.then(then and functools.partial(_one_by_one, then))

    @functools.cached_property
    def is_of_tracks(self) -> bool:
        """Whether it takes each track alone, and not the cells as they lie among each other."""
        once = self.scheme.used * 1
        try:
            if "cell" in self.value.dims:
                half = self._resampled(once * (np.arange(once.size) % 2 == 0))
                whole = self.value.isel(cell=np.flatnonzero(once[::2]) * 2)
                return all(
                    np.allclose(*it, equal_nan=True)
                    for it in zip(parts_of(half), parts_of(whole), strict=True)
                )
            # A mean or a sum over tracks hardly minds that each has a twin.
            twice, some = (
                self._resampled(2 * once),
                Scheme(once > 0, Settings(resamples=40), "track"),
            )
            drawn = [
                self._resampled(it[some.groups.values].astype(int) * once)
                for it in some.weights[1:13]
            ]
        except NeedsAllCells:
            return False
        shift = np.fmin(abs(twice - self.value), abs(twice - 2 * self.value))
        spread = xr.concat(drawn, "draw", **_ALIKE).std("draw") + 1e-9 * abs(self.value)
        return not any(it.any() for it in parts_of(shift > spread))

    @functools.cached_property
    def _loaded(self) -> xr.Dataset:
        return masked(self.ds).compute() if self.ds.nbytes < LOADED else masked(self.ds)

    def _resampled(self, counts: Array) -> Any:
        """Its value with each unit so many times."""
        index, dim = np.arange(counts.size).repeat(counts), self.scheme.dim
        if dim not in self.ds.dims or not index.size:
            return self.value if index.size else self.value * np.nan
        sample = self._loaded.isel({dim: index}).assign_coords({dim: np.arange(index.size)})
        return self._of(sample.assign_attrs(resample=dim)).compute()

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


def resampled(
    call: functools.partial,
    points: Sequence[tuple[xr.Dataset, Ensemble]],
    schemes: Callable[[str], Sequence[Scheme]],
) -> list[Function]:
    """A function at some points, with the `schemes` for its scope, which is found by trial."""
    check_independent(*(ensemble for _, ensemble in points))
    found = [
        Function(call, *it, scheme) for it, scheme in zip(points, schemes("track"), strict=True)
    ]
    if all(it.scheme.unit != "track" or it.is_of_tracks for it in found):
        return found
    return [replace(it, scheme=scheme) for it, scheme in zip(found, schemes("run"), strict=True)]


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
