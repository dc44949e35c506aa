"""The region that cells can occupy, and what cells strewn evenly over it would show."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cilanalysis.data import space
from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import DataError, UnsuitableError
from cilanalysis.reduce.runs import Runs

PIXELS = 1024  # along a side of a pattern, where areas are worked out
LANE_GAP = 10.0  # µm in y that part two lanes; real tracks on one lane differ by less
DIRECTIONS, RADII = 720, 8  # the points of a quadrature: around half a circle, and across a bin


@dataclass(frozen=True, eq=False)
class Window:
    """The part of the rectangle from 0 to `extent` that is adhesive at all."""

    extent: complex
    period: complex
    adhesive: Array  # over (row, column), from y = 0; a single pixel for the whole rectangle

    def holds(self, z: Array) -> Array:
        z = space.wrapped(z, self.period)
        x, y = z.real / self.extent.real, z.imag / self.extent.imag
        inside = (x >= 0) & (x <= 1) & (y >= 0) & (y <= 1)
        row, column = (
            np.minimum(np.where(inside, share, 0) * size, size - 1).astype(int)
            for share, size in zip((y, x), self.adhesive.shape, strict=True)
        )
        return inside & self.adhesive[row, column]

    def lane(self, y: float) -> "Window":
        """The lane at a height, as a window 1 µm high, so that its areas are lengths."""
        rows = len(self.adhesive)
        row = int(np.clip(y / self.extent.imag * rows, 0, rows - 1))
        return Window(complex(self.extent.real, 1), self.period, self.adhesive[row : row + 1])

    def transposed(self) -> "Window":
        """With x and y swapped."""
        return Window(swapped(self.extent), swapped(self.period), self.adhesive.T)

    def strips(self, edges: Array) -> Array:
        """The area between neighbouring values of x."""
        columns = self.adhesive.mean(0) * self.extent.imag * self.extent.real
        before = np.concatenate([[0], columns.cumsum() / columns.size])
        laps = np.floor(edges / self.extent.real) * bool(self.period.real)
        places = (edges / self.extent.real - laps) * columns.size
        return np.diff(np.interp(places, np.arange(before.size), before) + laps * before[-1])

    def rings(self, edges: Array, centre: complex) -> Array:
        """The area between neighbouring distances from a centre."""

        def held(vectors: Array) -> Array:
            return self._is_shortest(vectors) * (
                self.holds(centre + vectors) / 2 + self.holds(centre - vectors) / 2
            )

        return _over_rings(held, edges)

    def pair_shares(self, edges: Array, lane: bool) -> Array:
        """The chance of each bin, for the distance between two random points of the window.

        Their offset v has the density |W ∩ (W + v)| / |W|². For a window W made of pixels, that is
        the pixels' autocorrelation, interpolated bilinearly.
        """
        from scipy.ndimage import map_coordinates

        levels = space.scaled_down(self.adhesive, PIXELS).astype(float)
        (rows, columns), (width, height) = levels.shape, (self.extent.real, self.extent.imag)
        # The transform wraps round, so a side that does not is padded.
        shape = rows * (1 if self.period.imag else 2), columns * (1 if self.period.real else 2)
        overlap = np.fft.irfft2(np.abs(np.fft.rfft2(levels, shape)) ** 2, shape).clip(0)
        overlap *= levels.size / (levels.sum() ** 2 * width * height)

        def density(v: Array) -> Array:
            x, y = v.real / width, v.imag / height
            found = map_coordinates(overlap, [y * rows, x * columns], order=1, mode="grid-wrap")
            return found * (self._is_shortest(v) & (np.abs(x) < 1) & (np.abs(y) < 1))

        if lane:
            return 2 * density(_across_bins(edges) + 0j).mean(-1) * np.diff(edges)
        return _over_rings(density, edges)

    def _is_shortest(self, vectors: Array) -> Array:
        return space.whole_periods(vectors, self.period) == 0


def declared(ensemble: Ensemble) -> tuple[tuple[str, ...], Callable[[Runs], list[Window | None]]]:
    """What a recipe needs to know each run's space, and a function that gives its window.

    A run in open space has none, nor has a recording whose space is not declared.
    """
    variables = ensemble.ds.variables
    if not {"extent_x", "extent_y"} <= variables.keys():
        return ("x", "y"), lambda runs: [None] * len(runs.period)
    # A mask is too large to be read with every run, which is given the labels of its mask instead.
    mask = variables.get("mask")
    dims = [] if mask is None else [str(d) for d in mask.dims if not str(d).startswith("mask_")]
    if not all(dim in ensemble.ds.indexes and ensemble.ds.indexes[dim].is_unique for dim in dims):
        raise DataError(f"the mask varies along {' and '.join(dims)}; give that distinct labels")
    indexes = {dim: ensemble.ds.indexes[dim] for dim in dims}
    names = [name for name in ("extent_x", "extent_y", "pattern", *dims) if name in variables]

    @functools.lru_cache(16)
    def window(period: complex, *values: Any) -> Window | None:
        labels = dict(zip(names, values, strict=True))
        extent = complex(labels["extent_x"], labels["extent_y"])
        if not (extent.real > 0 and extent.imag > 0):
            return None
        where = {dim: index.get_loc(labels[dim]) for dim, index in indexes.items()}
        own = None if mask is None else mask.isel(where)
        levels = space.adhesiveness(labels.get("pattern"), extent, own, PIXELS)
        whole = Window(extent, period, np.ones((1, 1), bool))
        return whole if levels is None or levels.all() else replace(whole, adhesive=levels > 0)

    def windows(runs: Runs) -> list[Window | None]:
        values = (of_runs(runs, name).tolist() for name in names)
        return [window(*key) for key in zip(runs.period.tolist(), *values, strict=True)]

    return ("x", "y", *names), windows


def of_runs(runs: Runs, name: str) -> Array:
    """A coordinate that has one value for each run."""
    return runs.stored[name].reshape(len(runs.period), -1)[:, 0]


def within(window: Window, z: Array) -> Array:
    """Which of a run's positions lie in its window. Most must."""
    inside = window.holds(z)
    if 2 * inside.sum() < np.isfinite(z).sum():
        raise UnsuitableError(
            "most positions lie outside the space, which starts at (0, 0); shift x and y into it, "
            "or correct extent_x, extent_y and pattern"
        )
    return inside


def lanes(z: Array) -> tuple[Array, Array]:
    """Each cell's lane and each lane's y, from a run's positions over (cell, frame)."""
    y = np.fmax.reduce(np.where(np.isfinite(z), z.imag, np.nan), -1)
    known = np.unique(y[np.isfinite(y)])
    lowest = known[np.diff(known, prepend=-np.inf) > LANE_GAP]
    return np.maximum(np.searchsorted(lowest, y, "right") - 1, 0), lowest


def swapped(z: Any) -> Any:
    """x for y and y for x."""
    return 1j * np.conj(z)


def check_axis(ensemble: Ensemble, along: str, choices: tuple[str, ...]) -> bool:
    """Whether any run is on a lane."""
    if along not in choices:
        raise DataError(f"along must be one of {', '.join(choices)}, got {along!r}")
    lane = bool(ensemble.lanes[ensemble.done].any())
    if lane and along != "x":
        raise DataError('lanes lie along x; leave out along=, or give along="x"')
    return lane


def with_x_along(z: Any, along: str) -> Any:
    """Points with the chosen axis as their x."""
    return swapped(z) if along == "y" else z


def strips(z: Array, window: Window | None, along: str, lane: bool, edges: Array) -> Array:
    """The area between neighbouring edges, or the length of lane, for a run's positions."""
    if lane:
        each = [window.lane(y).strips(edges) if window else np.diff(edges) for y in lanes(z)[1]]
        return np.sum([np.zeros(edges.size - 1), *each], 0)
    if window:
        return (window.transposed() if along == "y" else window).strips(edges)
    across = with_x_along(z, along).imag
    return np.diff(edges) * np.nan_to_num(
        np.fmax.reduce(across, None) - np.fmin.reduce(across, None)
    )


def hull_pair_shares(corners: Array, edges: Array) -> Array:
    """As `Window.pair_shares`, for a convex polygon whose corners run anticlockwise.

    Two random points lie on one chord. Those within r of each other on a chord of length c have the
    weight c r²/2 − r³/3, up to r = c, and this is added up over parallel chords in all directions.
    """
    corners = corners - corners.mean()
    corners = corners * np.exp(-0.5j * np.angle((corners**2).sum()))
    # In a thin polygon, now along x, chords change fastest near that direction, and near its sides.
    thin = np.ptp(corners.imag) / np.ptp(corners.real)
    u, v = (np.arange(64) - 31.5) / 32 * np.arcsinh(np.pi / 2 / thin), (np.arange(24) + 0.5) / 24
    angles, offsets = thin * np.sinh(u)[:, None], (1 - np.cos(np.pi * v)) / 2
    weights = np.cosh(u)[:, None] * np.sin(np.pi * v)
    turned = corners * np.exp(-1j * angles)
    breadth = np.ptp(turned.imag, axis=1, keepdims=True)
    heights = (turned.imag.min(1, keepdims=True) + breadth * offsets)[..., None]
    start, side = turned[:, None], (np.roll(turned, -1, 1) - turned)[:, None]
    crossing = start.real + (heights - start.imag) * (side.real / side.imag)
    right = np.where(side.imag > 0, crossing, np.inf).min(-1)
    chords = (right - np.where(side.imag < 0, crossing, -np.inf).max(-1))[..., None]
    r = np.minimum(edges, chords)
    below = ((breadth * weights)[..., None] * r * r * (chords / 2 - r / 3)).sum((0, 1))
    area = (corners.conj() * np.roll(corners, -1)).imag.sum() / 2
    return np.diff(below) * 2 * np.pi / (weights.sum() * area**2)


def _across_bins(edges: Array) -> Array:
    return edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(RADII) + 0.5) / RADII


def _over_rings(function: Callable[[Array], Array], edges: Array) -> Array:
    """The integral over each ring of a function that is the same at v and at −v."""
    around = np.exp(1j * np.pi * (np.arange(DIRECTIONS) + 0.5) / DIRECTIONS)
    means = [(function(r[:, None] * around).mean(-1) * r).mean() for r in _across_bins(edges)]
    return 2 * np.pi * np.diff(edges) * means
