"""A result for each resample, and the labelled intervals that are read off it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data.ensemble import Array
from cilanalysis.reduce.results import annotated, each_part, parts_of
from cilanalysis.statistics.schemes import STATISTIC, Scheme

Then = Callable[[Any], Any]


@dataclass(frozen=True)
class Draws:
    values: Any  # a result over `draw`, whose first is of the sample itself
    size: Any  # the same without `draw`: on how many groups of units each value rests
    scheme: Scheme

    @property
    def estimate(self) -> Any:
        return self.values.isel(draw=0, drop=True)

    def then(self, function: Then | None) -> "Draws":
        """A function of every draw. Each value gets the least size among its sources of noise.

        Sources that give under a tenth of its variance do not count, such as a curve's last point
        in the curve's mean.
        """
        if function is None:
            return self
        values = function(self.values)
        sizes = np.unique(np.concatenate([it.values.ravel() for it in parts_of(self.size)]))
        *smaller, most = sizes[sizes > 0] if (sizes > 0).any() else [0]
        size = xr.full_like(values.isel(draw=0, drop=True), most, float)
        some = self.values.isel(draw=slice(None if self.scheme.leaves_out else 32))
        free = 1.0 * (function(some) if smaller else values)
        for n in reversed(smaller):
            held = 1.0 * function(some.where(self.size > n, self.estimate))
            noise, part = (((free - it) ** 2).sum("draw") for it in (free.isel(draw=0), held))
            is_slight = (part <= noise / 10) & (held.isnull() == free.isnull()).all("draw")
            size = size.where(is_slight.reset_coords(drop=True), n)
        return Draws(values, size, self.scheme)

    def __sub__(self, other: "Draws") -> "Draws":
        with xr.set_options(keep_attrs=True):
            return Draws(self.values - other.values, np.fmin(self.size, other.size), self.scheme)

    def interval(self) -> Any:
        found = combined(lambda _, own: self.scheme.bounds(*own), self)
        return annotated(found, level=self.scheme.settings.level, method=self.scheme.method)


def combined(bounds: Callable[..., Array], *draws: Draws) -> Any:
    """For each part, the `bounds` from its name and from each draws' values and sizes."""

    def interval(*parts: xr.DataArray) -> xr.DataArray:
        parts = xr.align(*parts, exclude=["draw"])
        like = parts[0].isel(draw=0, drop=True)
        arrays = [
            it.variable.set_dims({"draw": it.sizes.get("draw", 1), **like.sizes}).values
            for it in (part.astype(float) for part in parts)
        ]
        pairs = ((it, size[0]) for it, size in zip(arrays[::2], arrays[1::2], strict=True))
        return with_statistic(like, bounds(like.name, *pairs))

    return each_part(interval, *(part for it in draws for part in (it.values, it.size)))


def with_statistic(like: xr.DataArray, values: Array) -> xr.DataArray:
    coords = {**like.coords, "statistic": STATISTIC}
    dims, attrs = (*like.dims, "statistic"), {k: v for k, v in like.attrs.items() if k != "notes"}
    return xr.DataArray(np.moveaxis(values, 0, -1), coords, dims, like.name, attrs)


def warn_if_no_width(result: Any) -> Any:
    """Warn of an interval without width at 0 or ±1, since the quantity may be a share."""
    for array in parts_of(result):
        _, low, high = np.moveaxis(array.values, -1, 0)
        if ((low == high) & np.isin(low, (-1, 0, 1))).any() and not {"time", "lag"} & {*array.dims}:
            warnings.warn(
                "every resample gave the same value, so an interval has no width; for a share of "
                "runs, let the measure return true or false for each replicate",
                stacklevel=2,
            )
    return result
