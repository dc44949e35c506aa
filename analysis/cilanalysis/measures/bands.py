"""Finding a wound: the band without cells between two sheets, its flanks, and their areas."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cilanalysis.data import space
from cilanalysis.data.ensemble import Array
from cilanalysis.measures import windows
from cilanalysis.measures.windows import Window

CLEAR = 5  # a wound is over so many times as wide as any other band without cells
LOPSIDED = 4  # and neither flank starts with more than so many times the other's cells
CHANCE = 1e-5  # and cells strewn at random leave such a band less often than this
STEEPEST = 47  # degrees; a little over 45, so that a diagonal wound is found along either axis
RAGGED = 0.05  # edges lie deeper in the sheets, on average, by over this share of the wound's width


@dataclass(frozen=True)
class Band:
    edges: Array  # the four values of x that bound a wound and its flanks
    turn: complex = 1  # the factor on positions after which the wound closes along x
    is_ragged: bool = False


@dataclass(frozen=True)
class Scene:
    """One run, in which a wound that closes along x, or nearly so, is looked for."""

    z: Array  # over (cell, time)
    first: int  # the first frame that shows any cell
    window: Window | None
    period: complex
    lane: bool
    is_cut: bool  # whether the cells reach beyond a field of view

    def along(self, axis: str) -> "Scene":
        if axis == "x":
            return self
        z, period = windows.swapped(self.z), windows.swapped(self.period)
        return replace(self, z=z, period=period, window=self.window and self.window.transposed())

    @cached_property
    def cells(self) -> Array:
        z = self.z[:, self.first]
        return space.wrapped(z[np.isfinite(z)], self.period)

    @cached_property
    def spacing(self) -> float:
        from scipy.spatial import KDTree

        points = np.column_stack([self.cells.real, self.cells.imag])
        return float(np.median(KDTree(points).query(points, 2)[0][:, 1]))

    def find(self, drawn: float) -> Band | None:
        """The wound, if there clearly is one. `drawn` is a layout's width of it, or NaN."""
        if self.cells.size < 2:
            return None
        turn = 1 if self.lane or self.period else _slant(self.cells)
        if abs(np.angle(turn, deg=True)) > STEEPEST:
            return None
        x, lap = np.sort((self.cells * turn).real), self.period.real
        # A layout that does not fill a periodic space leaves a second gap, across its edge.
        if lap and np.isclose(np.diff(x), drawn + self.spacing, atol=self.spacing).any():
            lap *= x[0] + lap - x[-1] - self.spacing < drawn / CLEAR
        x = np.append(x, x[0] + lap) if lap else x
        gaps, areas = np.diff(x), self._areas(self.cells, turn, x)
        widest = int(gaps.argmax())
        start, end = x[widest : widest + 2]
        if not areas[widest] > 0:
            return None
        # Other bands count by their area, since those across a corner are wide but short.
        second = np.delete(areas, widest).max(initial=0) / areas[widest] * gaps[widest]
        # A stray cell in the wound would pass for one of its edges.
        if end - start - self.spacing <= max(CLEAR * (second - self.spacing), self.spacing / 2):
            return None
        share = min(areas[widest] / areas.sum(), gaps[widest] / gaps.sum())
        ratio = gaps[widest] / max(second, self.spacing, 1e-9)
        if np.isnan(drawn) and _by_chance(gaps.size, share, ratio, turn != 1) > CHANCE:
            return None
        margin = self._margin(turn, start, end)
        edges = self._flanked(turn, start + margin, end - margin, margin, lap)
        halves = np.insert(edges, [1, 3], [edges[:2].mean(), edges[2:].mean()])
        n = np.histogram(space.wrapped(self.cells * turn - edges[0], lap).real + edges[0], halves)[
            0
        ]
        # A few cells that lie far from a colony are no second sheet.
        if not max(n[:2].sum(), n[3:].sum()) <= LOPSIDED * min(n[:2].sum(), n[3:].sum()) > 0:
            return None
        # Ragged edges leave the inner halves of the flanks with fewer cells than the outer ones.
        areas = self._areas(self.cells, turn, halves)
        inner, outer = n[[1, 3]].sum(), n[[0, 4]].sum()
        scale = areas[[1, 3]].sum() / areas[[0, 4]].sum()
        lacking, depth = outer * scale - inner, np.diff(halves)[[1, 3]].sum()
        is_ragged = (
            np.isnan(drawn)
            and lacking > 3 * np.sqrt(inner + outer * scale**2)
            and lacking * depth > RAGGED * (end - start) * outer * scale
        )
        return Band(edges, turn, bool(is_ragged))

    def around(self, start: float, end: float) -> Band | None:
        """A wound whose place is given."""
        if self.cells.size < 2:
            return None
        return Band(self._flanked(1, start, end, self._margin(1, start, end), self.period.real))

    def areas_in_view(self, band: Band, edges: Array) -> Array:
        """The area between neighbouring edges in which cells would be seen."""
        if self.window:
            return self._areas(self.z, band.turn, edges)
        if not self.is_cut:
            return np.diff(edges)
        seen = self.z[np.isfinite(self.z)]
        if np.diff(band.edges).all():
            return self._areas(seen, band.turn, edges)
        # With a sheet on one side only, no cell need ever reach the wound's far end.
        low, high = min(seen.real.min(), band.edges[1]), max(seen.real.max(), band.edges[2])
        return np.diff(edges.clip(low, high))

    def _margin(self, turn: complex, start: float, end: float) -> float:
        """How far a sheet reaches beyond its last centres: half the gap in x at a random place.

        That is half the distance between the columns of a grid, and little in a monolayer.
        """
        x = space.wrapped(self.cells * turn - (start + end) / 2, self.period).real
        x = np.sort(space.nearest_image(x, self.period).real)
        reach = end - start + 2 * self.spacing
        gaps = np.concatenate([np.diff(x[(side * x > 0) & (side * x < reach)]) for side in (-1, 1)])
        return min(self.spacing, gaps @ gaps / gaps.sum() if gaps.sum() > 1e-3 else np.inf) / 2

    def _flanked(self, turn: complex, start: float, end: float, margin: float, lap: float) -> Array:
        x = (self.cells * turn).real
        depths = start - x.min() + margin, x.max() + margin - end
        left, right = np.clip(
            [(lap - end + start) / 2] * 2 if lap else depths, 0, (end - start) / 2
        )
        return np.array([start - left, start, end, end + right])

    def _areas(self, points: Array, turn: complex, edges: Array) -> Array:
        """Between neighbouring edges: the area of the window, or else of the points' hull."""
        if self.window and turn == 1:
            return windows.strips(self.z, self.window, "x", self.lane, edges)
        if self.window:
            grid = self.window.points()
            x = np.sort((grid[self.window.holds(grid)] * turn).real)
            pixel = self.window.extent.real * self.window.extent.imag / grid.size
            return np.diff(np.interp(edges, x, np.arange(x.size))) * pixel
        return windows.hull_strips(points.real if self.lane else points * turn, edges)


def _slant(z: Array) -> complex:
    """The turn that lays the widest empty band across x, or 1 if that gains little."""

    def widest(degrees: Array) -> tuple[Array, Array]:
        x = np.sort((np.exp(-1j * np.radians(degrees))[:, None] * z).real)
        # The outermost cells lie far apart in the corners of a field.
        x = x[:, z.size // 50 : z.size - z.size // 50]
        return np.diff(x).max(-1), degrees

    widths, angles = widest(np.arange(-60.0, 61))
    level = widths[angles.size // 2]
    for step in (0.1, 0.01):
        widths, angles = widest(angles[widths.argmax()] + step * np.arange(-10, 11))
    return np.exp(-1j * np.radians(angles[widths.argmax()])) if widths.max() > 1.01 * level else 1


def _by_chance(n: int, share: float, ratio: float, is_turned: bool) -> float:
    """About how often one of n gaps between random cells has such a share, or ratio to the next."""
    if is_turned:  # the band was chosen among many more, and rests on more cells
        return n**2 * (1 - share) ** max(n - 4, 0)
    others = np.arange(1, n)
    return n * min((1 - share) ** max(n - 2, 0), float(np.prod(others / (others + ratio))))
