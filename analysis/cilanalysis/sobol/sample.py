"""The sampled keys of a store, and the unit cube in which their prior is uniform."""

import sys
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from cilanalysis.data.errors import DataError

Floats = NDArray[np.floating]
Data = TypeVar("Data", xr.Dataset, xr.DataArray)


@dataclass(frozen=True)
class Range:
    """The interval over which a key was sampled.

    A whole number is drawn from `low` to `high` + 1 and rounded down. So it owns a stretch of the
    unit interval, as long as its probability, and the middle of that stretch stands for it.
    """

    low: float
    high: float
    is_log: bool
    is_whole: bool = False

    @property
    def count(self) -> int:
        """How many values the key can take."""
        return round(self.high - self.low) + 1 if self.is_whole else sys.maxsize

    def to_unit(self, values: ArrayLike) -> Floats:
        """Where values lie between the ends, from 0 to 1, on the scale of the sample."""
        values = np.asarray(values, float)
        return (self._share(values) + self._share(values + self.is_whole)) / 2

    def from_unit(self, shares: ArrayLike) -> Floats:
        """The inverse of `to_unit`."""
        shares, top = np.asarray(shares, float), self.high + self.is_whole
        if self.is_log:
            values = self.low * (top / self.low) ** shares
        else:
            values = self.low + (top - self.low) * shares
        values = np.clip(values, self.low, self.high)
        return np.floor(values) if self.is_whole else values

    def extent(self, shares: ArrayLike) -> tuple[Floats, Floats]:
        """The ends of the stretch that belongs to the value at each share."""
        if not self.is_whole:
            return np.asarray(shares, float), np.asarray(shares, float)
        values = self.from_unit(shares)
        return self._share(values), self._share(values + 1)

    def polynomials(self, shares: Floats, degree: int) -> Floats:
        """Polynomials that are orthonormal under the key's distribution, over (share, degree).

        They are Legendre's, unless the key is whole. Then `degree` must be below `count`.
        """
        legendre = np.polynomial.legendre.legvander
        if not self.is_whole:
            return legendre(2 * shares - 1, degree) * np.sqrt(2 * np.arange(degree + 1) + 1)
        edges = self._share(self.low + np.arange(self.count + 1))
        roots = np.sqrt(np.diff(edges))[:, None]
        columns, triangle = np.linalg.qr(roots * legendre(edges[:-1] + edges[1:] - 1, degree))
        table = columns * np.sign(np.diag(triangle)) / roots
        return table[(self.from_unit(shares) - self.low).astype(int)]

    def _share(self, values: Floats) -> Floats:
        top = self.high + self.is_whole
        if self.is_log:
            return np.log(values / self.low) / np.log(top / self.low)
        return (values - self.low) / (top - self.low)


def sampled_ranges(data: xr.Dataset | xr.DataArray) -> dict[str, Range]:
    """Each sampled key's range. Refuses data that are not from a Sobol sample."""
    ranges = {
        str(key): Range(
            float(it.attrs["low"]),
            float(it.attrs["high"]),
            it.attrs.get("scale") == "log",
            is_whole=bool((it.values % 1 == 0).all()),
        )
        for key, it in data.coords.items()
        if it.dims == ("case",) and {"low", "high"} <= it.attrs.keys()
    }
    if not ranges:
        raise DataError(
            "no key was sampled here; sweep with samples=N and keys such as "
            "'delta_myo=interval(0,1)', or start from experiment=fit_motility or fit_collisions"
        )
    return ranges


def unit_points(data: xr.Dataset | xr.DataArray) -> Floats:
    """The cases as points of the unit cube, (case, key)."""
    ranges = sampled_ranges(data)
    return np.column_stack([span.to_unit(data[key].values) for key, span in ranges.items()])


def first_cases(data: Data, most: int) -> Data:
    """At most so many cases from the start of the Sobol sequence, however they were sorted."""
    return data.isel(case=np.argsort(data["case"].values, kind="stable")[:most])
