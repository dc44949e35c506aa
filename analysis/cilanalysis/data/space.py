"""The space that tracks lie in: where it wraps, and what is adhesive.

Points are complex numbers, x + iy. So is a period: the width plus i times the height, with 0 for a
side that does not wrap. All is read from coordinates that name no kind of space.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cilanalysis.data.computing import here
from cilanalysis.data.errors import DataError

Array = NDArray[Any]

SCALARS = ("extent_x", "extent_y", "periodic", "pattern")  # one value for each run
DERIVED = (*SCALARS, "mask")  # these follow from the keys of the space, and are no keys themselves
PIXELS = 512  # the most along a side of a pattern's picture
ADHESIVE = 0.86  # the grey in which full adhesiveness is drawn; none is white


def wrapping_sides(ds: xr.Dataset) -> tuple[xr.Variable, xr.Variable]:
    """The width and the height, over the dimensions on which they vary; 0 if they do not wrap."""
    none, variables = xr.Variable((), 0.0), ds.variables
    wraps = variables.get("periodic", none) == 1
    if "periodic" in variables:
        # Wherever a periodic space may hide: behind any other's name, or another's size.
        prefix = "space." if wraps.any() else ()
        _check_join(ds, [k for k in map(str, variables) if k == "space" or k.startswith(prefix)])
    if not wraps.any():
        return none, none
    if lacking := [name for name in ("extent_x", "extent_y") if name not in variables]:
        raise DataError(f"the space is periodic, and these data have lost {lacking[0]}; keep it")
    on_lane = variables.get("layout.lane", none) == 1
    return variables["extent_x"].where(wraps, 0), variables["extent_y"].where(wraps & ~on_lane, 0)


def _check_join(ds: xr.Dataset, keys: list[str]) -> None:
    described = {dim for name in DERIVED if name in ds.variables for dim in ds[name].dims}
    for key in keys:
        if not described & {*ds[key].dims} and ds[key].ndim and ds[key].to_series().nunique() > 1:
            raise DataError(
                f"{key} varies here and extent_x and periodic do not, as after a join that kept "
                f'those of its first part; join with coords="different", compat="equals"'
            )


def nearest_image(vectors: Array, period: Array | complex) -> Array:
    """Vectors between cells, changed by whole periods to be as short as they can."""
    return vectors - whole_periods(vectors, period) if np.any(period) else vectors


def whole_periods(vectors: Array, period: Array | complex, rounding: Any = np.rint) -> Array:
    """`vectors` rounded to whole periods, which is 0 along a side that does not wrap."""
    period = np.asarray(period)
    x, y = (
        side * rounding(part / np.where(side > 0, side, 1))
        for part, side in ((vectors.real, period.real), (vectors.imag, period.imag))
    )
    return x + 1j * y


def wrapped(points: Array, period: complex) -> Array:
    """Points moved by whole periods to lie from 0 up to, but not at, the period."""
    if not period:
        return points
    # Twice, since the remainder of a tiny negative number rounds to the period itself.
    x, y = (
        part % side % side if side else part
        for part, side in ((points.real, period.real), (points.imag, period.imag))
    )
    return x + 1j * y


def images(centres: Array, radius: float, period: complex) -> tuple[Array, Array]:
    """Every image of some discs that shows in the space: its disc's index, and its shift."""
    inside = wrapped(centres, period)
    steps = ((0, -side, side) if side else (0,) for side in (period.real, period.imag))
    moved = inside + np.array([complex(*step) for step in itertools.product(*steps)])[:, None]
    shows = np.isfinite(moved)
    for part, side in ((moved.real, period.real), (moved.imag, period.imag)):
        shows &= (not side) | (np.abs(part - side / 2) <= side / 2 + radius)
    return np.nonzero(shows)[1], (moved - centres)[shows]


def pieces(path: Array, period: complex) -> list[Array]:
    """A path cut where it crosses an edge. Each piece runs on to one point beyond the edge."""
    if not period or not path.size:
        return [path]
    shifts = whole_periods(path, period, np.floor)
    cuts = [0, *(np.flatnonzero(np.diff(shifts)) + 1), path.size]
    return [path[max(a - 1, 0) : b + 1] - shifts[a] for a, b in itertools.pairwise(cuts)]


def differs_by_replicate(ds: xr.Dataset) -> bool:
    """Whether the replicates of one point may lie in different spaces, as after a join."""
    return any("replicate" in ds[name].dims for name in DERIVED if name in ds.variables)


@dataclass(frozen=True)
class Backdrop:
    """A run's space as a picture shows it, with the picture's axes for x and y."""

    period: complex = 0j
    corners: tuple[complex, ...] = ()  # of the pattern: lower left and upper right
    greys: Array | None = None  # the pattern, from 0 (black) to 1, with row 0 at the bottom

    def over_time(self, y: Array, time: Array) -> "Backdrop":
        """The same for x against time, with the pattern along the lane if the cells share one."""
        period, lanes = 1j * self.period.real, np.unique(y[np.isfinite(y)])
        if self.greys is None or lanes.size != 1 or not 0 <= lanes[0] < self.corners[1].imag:
            return Backdrop(period)
        row = self.greys[int(lanes[0] / self.corners[1].imag * len(self.greys))]
        corners = complex(time[0], 0), complex(time[-1], self.corners[1].real)
        return Backdrop(period, corners, row[:, None])


def backdrop(run: xr.Dataset, pixels: int = PIXELS) -> Backdrop:
    """The space of a single run, with its pattern in at most so many pixels along a side."""
    if "extent_x" not in run.variables:
        return Backdrop()
    # Datasets that were joined along time or cell may repeat these.
    run = run.isel(time=0, cell=0, missing_dims="ignore")
    period = complex(*(float(side) for side in wrapping_sides(run)))
    extent = complex(float(run["extent_x"]), float(run["extent_y"]))
    pattern = run["pattern"].item() if "pattern" in run.variables else ""
    levels = adhesiveness(pattern, extent, run.variables.get("mask"), 2 * pixels)
    if levels is None:
        return Backdrop(period)
    return Backdrop(period, (0j, extent), 1 - (1 - ADHESIVE) * scaled_down(levels, pixels))


def adhesiveness(
    pattern: object, extent: complex, mask: xr.Variable | None, pixels: int
) -> Array | None:
    """A run's pattern, if any, over (row, column) from y = 0: its mask, or its shapes in pixels."""
    if pattern == "mask" and mask is not None:
        levels = mask.compute(scheduler=here).values
        known = ~np.isnan(levels)
        return levels[: known[:, 0].sum(), : known[0].sum()]
    if isinstance(pattern, str) and pattern not in ("", "mask"):
        return _shapes(pattern, extent, pixels)
    return None


def _shapes(pattern: str, extent: complex, pixels: int) -> Array:
    middles = (np.arange(pixels) + 0.5) / pixels
    x, y = middles * extent.real, middles[:, None] * extent.imag
    adhesive = np.zeros((pixels, pixels), bool)
    for name, *words in map(str.split, pattern.split(";")):
        if name == "rectangle":
            left, bottom, right, top = map(float, words)
            adhesive |= (left <= x) & (x <= right) & (bottom <= y) & (y <= top)
        elif name == "annulus":
            centre_x, centre_y, inner, outer = map(float, words)
            distance = np.hypot(x - centre_x, y - centre_y)
            adhesive |= (inner <= distance) & (distance <= outer)
        else:
            raise DataError(f"the pattern has the unknown shape {name!r}; upgrade cilsweep")
    return adhesive


def scaled_down(levels: Array, pixels: int) -> Array:
    """Means over boxes, so that a thin line fades and does not vanish."""
    from PIL import Image

    factor = tuple(math.ceil(size / pixels) for size in levels.shape[::-1])
    size = levels.shape[1] // factor[0], levels.shape[0] // factor[1]
    return np.asarray(Image.fromarray(levels.astype(np.float32)).resize(size, Image.Resampling.BOX))
