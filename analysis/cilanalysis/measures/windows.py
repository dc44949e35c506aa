"""The region that cells can occupy, and what cells strewn evenly over it would show."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data import space
from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import DataError, UnsuitableError
from cilanalysis.measures.shapes import Shape, parsed, stretches
from cilanalysis.reduce.runs import Runs, average

PIXELS = 1024  # along a side of a pattern, where areas are worked out
LANE_GAP = 10.0  # µm in y that part two lanes; real tracks on one lane differ by less
TILT = 0.09  # the greatest slope of lanes that `read_tracks` does not turn onto x
NODES = 5760  # the points of a quadrature over half a ring
GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Window:
    """The part of the rectangle from 0 to `extent` that is adhesive at all."""

    extent: complex
    period: complex
    adhesive: Array  # over (row, column), from y = 0; a single pixel for the whole rectangle
    shapes: tuple[Shape, ...] = ()  # what those pixels stand for, unless they are a mask

    def holds(self, z: Array) -> Array:
        z = space.wrapped(z, self.period)
        x, y = z.real / self.extent.real, z.imag / self.extent.imag
        inside = (x >= 0) & (x <= 1) & (y >= 0) & (y <= 1)
        if self.shapes:
            return inside & np.any([it.holds(z) for it in self.shapes], 0)
        row, column = (
            np.minimum(np.where(inside, share, 0) * size, size - 1).astype(int)
            for share, size in zip((y, x), self.adhesive.shape, strict=True)
        )
        return inside & self.adhesive[row, column]

    def lane(self, y: float) -> "Window":
        """The lane at a height, as a window 1 µm high, so that its areas are lengths."""
        rows = len(self.adhesive)
        row = int(np.clip(y / self.extent.imag * rows, 0, rows - 1))
        ends = zip(*stretches(self.shapes, np.array(y)), strict=True) if self.shapes else ()
        shapes = tuple(Shape((a + b) / 2, 0.5, (b - a) / 2, 0.5) for a, b in ends)
        return Window(
            complex(self.extent.real, 1), self.period, self.adhesive[row : row + 1], shapes
        )

    def transposed(self) -> "Window":
        """With x and y swapped."""
        shapes = tuple(it.transposed() for it in self.shapes)
        return Window(swapped(self.extent), swapped(self.period), self.adhesive.T, shapes)

    def strips(self, edges: Array) -> Array:
        """The area between neighbouring values of x."""
        cuts = self._rows
        y = (cuts[:-1] + cuts[1:])[:, None] / 2
        return np.diff(cuts) @ np.diff(self._left_of(edges, y))

    def rings(self, edges: Array, centre: complex) -> Array:
        """The area between neighbouring distances from a centre, added up over thin rows."""
        # However narrow a ring is, it is cut into many rows.
        radii, reach = np.union1d(0, edges.clip(0)), self.period / 2
        fine = np.interp(np.linspace(0, radii.size - 1, 2 * PIXELS), np.arange(radii.size), radii)
        ends = space.nearest_image(1j * (self._rows - centre.imag), self.period).imag
        low, high = (-reach.imag, reach.imag) if reach.imag else ends[[0, -1]]
        cuts = np.unique(np.concatenate([fine, -fine, ends]).clip(low, high))
        up = (cuts[:-1] + cuts[1:])[:, None] / 2
        half = np.sqrt((edges.clip(0) ** 2 - up**2).clip(0)).clip(0, reach.real or None)
        y = (centre.imag + up) % self.extent.imag
        chords = self._left_of(centre.real + half, y) - self._left_of(centre.real - half, y)
        return np.diff(cuts) @ np.diff(chords)

    @functools.cached_property
    def _rows(self) -> Array:
        """The heights that cut the window into rows, each of which is alike all the way up."""
        ends = [it.y + side * it.half_height for it in self.shapes for side in (-1, 1)]
        even = np.linspace(0, self.extent.imag, len(self.adhesive) + 1)
        return np.union1d(even, np.clip(ends, 0, self.extent.imag))

    @functools.cached_property
    def _before(self) -> Array:
        """The number of adhesive pixels to the left of each, and in the whole row."""
        return np.pad(self.adhesive.cumsum(1, dtype=np.int32), ((0, 0), (1, 0)))

    def _left_of(self, x: Array, y: Array) -> Array:
        """The adhesive length from 0 to x, for a column of heights y."""
        (rows, columns), width = self.adhesive.shape, self.extent.real

        def in_one_lap(x: Array) -> Array:
            if self.shapes:
                starts, ends = np.clip(stretches(self.shapes, y), 0, width)
                return (x[..., None].clip(starts, ends) - starts).sum(-1)
            row = np.minimum(y / self.extent.imag * rows, rows - 1).astype(int)
            place = (x / width).clip(0, 1) * columns
            column = np.minimum(place.astype(int), columns - 1)
            pixels = self._before[row, column] + self.adhesive[row, column] * (place - column)
            return pixels * width / columns

        if not self.period.real:
            return in_one_lap(x)
        return in_one_lap(x % width) + x // width * in_one_lap(np.array([width]))

    def points(self) -> Array:
        """An even grid over the whole rectangle, over (row, column)."""
        middles = _spread(PIXELS // 2)
        return middles * self.extent.real + 1j * middles[:, None] * self.extent.imag

    @functools.cached_property
    def centre(self) -> tuple[complex, bool]:
        """The centre of the pattern, and whether its shape leaves no doubt about that.

        It is the centre of area, but the rectangle's middle for a pattern that is centred in it.
        """
        from scipy import ndimage

        rows, columns = self.adhesive.shape
        row, column = np.nonzero(self.adhesive)
        if not 0 < row.size < self.adhesive.size:
            return self.extent / 2, True
        pixel = complex(self.extent.real / columns, self.extent.imag / rows)
        x, y = (column + 0.5) * pixel.real, (row + 0.5) * pixel.imag
        mean, box = complex(x.mean(), y.mean()), complex(x.min() + x.max(), y.min() + y.max()) / 2
        part = ndimage.label(self.adhesive, np.ones((3, 3)))[0][row, column]
        sizes = np.bincount(part)
        large = sizes >= sizes.max() / 10
        parts = (np.bincount(part, x) + 1j * np.bincount(part, y))[large] / sizes[large]
        is_plain = np.abs(np.append(parts, box) - mean).max() <= max(np.ptp(x), np.ptp(y)) / 50
        is_centred = min(abs(it - self.extent / 2) for it in (mean, box)) <= abs(pixel)
        return self.extent / 2 if is_centred else mean, bool(is_plain)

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
            return 2 * density(_across_bins(edges, _spread(PIXELS)) + 0j).mean(-1) * np.diff(edges)
        return _over_rings(density, edges)

    def _is_shortest(self, vectors: Array) -> Array:
        return space.whole_periods(vectors, self.period) == 0


def declared(
    ensemble: Ensemble, patterned: bool = True
) -> tuple[tuple[str, ...], Callable[[Runs], list[Window | None]]]:
    """What a recipe needs to know each run's space, and a function that gives its window.

    A run in open space has none, nor has a recording whose space is not declared. Unless it is
    `patterned`, a window is its whole rectangle.
    """
    names, window = _by_labels(ensemble, patterned)

    def windows(runs: Runs) -> list[Window | None]:
        values = (of_runs(runs, name).tolist() for name in names)
        return [window(*key) for key in zip(runs.period.tolist(), *values, strict=True)]

    return ("x", "y", *names), windows


def may_lie_aside(ensemble: Ensemble) -> bool:
    """Whether a pattern may lie off its rectangle's middle, as the simulator's shapes never do."""
    variables = ensemble.ds.variables
    return "pattern" in variables and ("mask" in variables or not ensemble.design.simulated)


def doubtful_centres(result: xr.Dataset, ensemble: Ensemble) -> list[str]:
    """For `explain`: the note on patterns that have no one centre."""
    if not may_lie_aside(ensemble):
        return []
    ds, (names, window) = ensemble.ds, _by_labels(ensemble, True)
    periods = xr.DataArray(ensemble.periods, dims=(*ensemble.dims, "replicate"))
    labels = xr.broadcast(periods, *(ds[name] for name in names))
    keys = set(zip(*(each.values.ravel().tolist() for each in labels), strict=True))
    note = (
        "The pattern is lopsided or in several pieces, so the centre that was taken, that of the "
        "whole pattern, may not be the one that you mean. Give centre=(x, y)."
    )
    found = (window(*key) for key in keys if not key[0])
    return [note] if any(it and not it.centre[1] for it in found) else []


def _by_labels(
    ensemble: Ensemble, patterned: bool
) -> tuple[list[str], Callable[..., Window | None]]:
    """The coordinates that describe a space, and its window from its period and their values."""
    skipped = () if patterned else ("pattern", "mask")
    variables = {name: it for name, it in ensemble.ds.variables.items() if name not in skipped}
    if not {"extent_x", "extent_y"} <= variables.keys():
        if "pattern" in variables and variables["pattern"].values.astype(bool).any():
            raise DataError("a pattern lies in a space; assign extent_x and extent_y too, in µm")
        return [], lambda period: None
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
        if levels is None or levels.all():
            return whole
        shapes = () if labels["pattern"] == "mask" else parsed(labels["pattern"])
        return Window(extent, period, levels > 0, shapes)

    return names, window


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
    if np.unique(y[np.isfinite(y)]).size > 10:
        y = _levelled(average(np.where(np.isfinite(z), z.real, np.nan)), y)
    known = np.unique(y[np.isfinite(y)])
    lowest = known[np.diff(known, prepend=-np.inf) > LANE_GAP]
    return np.maximum(np.searchsorted(lowest, y, "right") - 1, 0), lowest


def _levelled(x: Array, y: Array) -> Array:
    """The heights of tracks at their mean x, without a slight tilt that would join their lanes."""
    x, known = x - average(x), np.isfinite(y)
    slopes = np.linspace(-TILT, TILT, 181)
    close = np.array(
        [
            (np.searchsorted(it, it + LANE_GAP / 2) - np.arange(1, it.size + 1)).sum()
            for it in np.sort(y[known] - slopes[:, None] * x[known])
        ]
    )
    # By chance alone, some slope brings a few more pairs of tracks close.
    level = close[slopes.size // 2]
    return y - slopes[close.argmax()] * x if close.max() > 1.3 * level + known.sum() / 2 else y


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


def hull_strips(points: Array, edges: Array) -> Array:
    """As `Window.strips`, for the points' convex hull; lengths if they lie on a line."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        corners = points[ConvexHull(np.column_stack([points.real, points.imag])).vertices]
    except QhullError:
        return np.diff(edges.clip(points.real.min(), points.real.max()))
    side = np.roll(corners, -1) - corners
    start, side = corners[side.real != 0], side[side.real != 0]
    # The area under each side, as far as it lies between two edges.
    shares = ((edges[:, None] - start.real) / side.real).clip(0, 1)
    heights = start.imag + side.imag * (shares[:-1] + shares[1:]) / 2
    return np.abs((np.abs(np.diff(shares, axis=0)) * heights) @ side.real)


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


def _spread(count: int) -> Array:
    return (np.arange(count) + 0.5) / count


def _across_bins(edges: Array, shares: Array) -> Array:
    return edges[:-1, None] + np.diff(edges)[:, None] * shares


def _over_rings(function: Callable[[Array], Array], edges: Array) -> Array:
    """The integral over each ring of a function that is the same at v and at −v."""
    # Each point has its own radius and direction, which resolves a rim and a thin strip alike.
    around = np.exp(1j * np.pi * (np.arange(NODES) * GOLDEN % 1))
    means = [(function(r * around) * r).mean() for r in _across_bins(edges, _spread(NODES))]
    return 2 * np.pi * np.diff(edges) * means
