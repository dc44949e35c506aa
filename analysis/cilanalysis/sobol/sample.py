"""The sampled keys of a store, and the unit cube in which their prior is uniform."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from cilanalysis.errors import DataError


@dataclass(frozen=True)
class Range:
    """The interval over which a key was sampled."""

    low: float
    high: float
    is_log: bool

    def to_unit(self, values: ArrayLike) -> NDArray[np.float64]:
        """Where values lie between the ends, from 0 to 1, on the scale of the sample."""
        values = np.asarray(values, float)
        if self.is_log:
            return np.log(values / self.low) / np.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def from_unit(self, shares: ArrayLike) -> NDArray[np.float64]:
        """The inverse of `to_unit`."""
        shares = np.asarray(shares, float)
        if self.is_log:
            return self.low * (self.high / self.low) ** shares
        return self.low + (self.high - self.low) * shares


def sampled_keys(data: xr.Dataset | xr.DataArray) -> list[str]:
    """The keys that `samples` varied; none for any other sweep."""
    return [
        str(key)
        for key, values in data.coords.items()
        if values.dims == ("case",) and {"low", "high"} <= values.attrs.keys()
    ]


def sampled_ranges(data: xr.Dataset | xr.DataArray) -> dict[str, Range]:
    """Each sampled key's range. Refuses data that are not from a Sobol sample."""
    attributes = {key: data[key].attrs for key in sampled_keys(data)}
    if not attributes:
        raise DataError(
            "no key was sampled here; sweep with samples=N and keys such as "
            "'delta_myo=interval(0,1)', or start from experiment=fit_motility or fit_collisions"
        )
    return {
        key: Range(float(given["low"]), float(given["high"]), given.get("scale") == "log")
        for key, given in attributes.items()
    }


def unit_points(data: xr.Dataset | xr.DataArray) -> NDArray[np.float64]:
    """The cases as points of the unit cube, (case, key)."""
    ranges = sampled_ranges(data)
    return np.column_stack([span.to_unit(data[key].values) for key, span in ranges.items()])
