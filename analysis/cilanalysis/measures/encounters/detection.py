"""Finding every pair of cells that meets, at a cost in step with the number of cells.

Cells move in straight lines between samples. Step k leads from sample k − 1 to sample k, and is
the sample alone where a track begins.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cilanalysis.data import space
from cilanalysis.data.ensemble import Array
from cilanalysis.data.errors import UnsuitableError
from cilanalysis.reduce.runs import BATCH, bridged, missing_like

PARTED = 1.5  # times the distance
ROUNDING = 1e-5  # of the distance: simulated cells stop at exactly 2R, and are stored as float32
BLOCK = 16  # steps for which neighbours are looked up once
MOST_PAIRS = 20_000_000  # that are held at once


@dataclass(frozen=True)
class Found:
    """Arrays over encounters, in order of run, start and cells. Times count samples from 0."""

    run: Array
    cells: Array  # (encounter, 2): indices, the lower one first
    first: Array  # the first sample at or after the start
    last: Array  # the first sample at which they have parted, or else the last that has both
    third: Array  # the first step from `first` on in which either is within the distance of a
    # third cell, be it after `last`; the number of samples if there is none
    start: Array  # between samples
    end: Array  # between samples: when they part, or else `last`
    within: Array  # the time spent within the distance
    start_seen: Array  # False if they were already closer than the distance when first seen
    parted: Array
    line_at_start: Array  # from the first cell to the second, by the nearest image
    line_at_end: Array


def detect(
    z: Array,
    periods: Array | complex,
    distance: Array | float,
    longest_gap: float = math.inf,
    *,
    twins: bool = False,
    heights: Array | None = None,
) -> Found:
    """Every encounter: from when two centres are within `distance` until they have parted.

    Args:
        z: Unwrapped x + iy, or x alone, over (time, cell) or (run, time, cell); NaN where not seen.
        periods: As in `space`, for all runs or for each.
        distance: For all runs or for each.
        longest_gap: See `bridged`. An encounter that lies wholly in a gap is left out.
        twins: Whether the second half of the cells are the first half at other times. A cell then
            meets only the twins of the others.
        heights: Over the same axes as `z`. Cells that stay further apart in height than `distance`
            pass over each other, and do not meet.
    """
    z = z.reshape(-1, *z.shape[-2:]).swapaxes(1, 2)
    runs, cells, times = z.shape
    period, reach = (np.broadcast_to(each, runs).repeat(cells) for each in (periods, distance))
    tracks = z.reshape(-1, times)
    seen = np.isfinite(tracks)
    paths = _blocks(tracks if seen.all() else bridged(tracks, longest_gap), missing_like(z))
    seen = _blocks(seen, False)
    if heights is not None:
        heights = _blocks(heights.swapaxes(-1, -2).reshape(-1, times), np.nan)
    # Whom each cell touches in each step: -1 for nobody, and -2 for several.
    partner = np.full((len(tracks), times), -1, np.int32)
    parts = []
    for a, b, block in _in_chunks(_neighbours(paths, period, reach, cells, twins)):
        lines = paths[b, block] - paths[a, block]
        both = seen[a, block] & seen[b, block]
        if heights is not None:
            both &= ~(np.abs(heights[b, block] - heights[a, block]) > reach[a, None])
        steps = _Steps.near(lines, both, period[a], reach[a])
        a, b, k = a[steps.row], b[steps.row], block[steps.row] * BLOCK + steps.column
        touch = np.flatnonzero(steps.touch)
        for own, other in ((a, b), (b, a)):
            _note_partners(partner.ravel(), own[touch] * times + k[touch], other[touch])
        parts.append(steps.joined(a, b, k))
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    pair = found.pop("pair")
    found["third"] = _next_third(partner, pair, found["first"])
    found["run"], found["cells"] = pair[:, 0] // cells, pair % cells
    order = np.lexsort((found["start"], found["run"]))
    return Found(**{name: values[order] for name, values in found.items()})


def _blocks(values: Array, missing: complex) -> Array:
    """A view over (track, block, sample), in which a block begins with the last one's end."""
    end = 1 + values.shape[1]
    padded = np.empty((len(values), end + -values.shape[1] % BLOCK), values.dtype)
    padded[:, 0], padded[:, 1:end], padded[:, end:] = missing, values, missing
    return sliding_window_view(padded, BLOCK + 1, 1)[:, ::BLOCK]


def _neighbours(paths: Array, period: Array, reach: Array, cells: int, twins: bool) -> Array:
    """Rows of two tracks and a block, in order, that hold every step in which a pair is near."""
    if cells == 2 + 2 * twins:  # quicker to look at every step than to search
        pairs = np.array([[0, 3], [1, 2]] if twins else [[0, 1]])
        shape = len(paths) // cells, len(pairs), paths.shape[1]
        run, pair, block = np.indices(shape).reshape(3, -1)
        return np.column_stack([cells * run[:, None] + pairs[pair], block])
    low, high = (
        extreme.reduce(paths.real, -1) + 1j * extreme.reduce(paths.imag, -1).astype(float)
        for extreme in (np.fmin, np.fmax)
    )
    track, block = np.nonzero(np.isfinite(low))
    centre = (low + high)[track, block] / 2
    radius = np.abs(high - low)[track, block] / 2 + (PARTED / 2 + ROUNDING) * reach[track]
    scene = track // cells * paths.shape[1] + block
    rows = [np.empty((0, 3), int)]
    for box in np.unique(period):
        own = np.flatnonzero(period[track] == box)
        for pairs in _overlapping(centre[own], radius[own], scene[own], complex(box), twins):
            if twins:
                side, cell = np.divmod(track[own[pairs]].T % cells, cells // 2)
                pairs = pairs[(side[0] != side[1]) & (cell[0] != cell[1])]
            rows.append(np.column_stack([np.sort(track[own[pairs]]), block[own[pairs[:, 0]]]]))
    found = np.concatenate(rows)
    return found[np.lexsort(found.T[::-1])]


def _overlapping(
    centre: Array, radius: Array, scene: Array, period: complex, twins: bool
) -> Iterator[Array]:
    """The pairs of discs that overlap in one scene, each once."""
    from scipy.spatial import KDTree

    if not centre.size:
        return
    # One tree serves all scenes, which lie far apart along a third axis.
    inside = space.wrapped(centre, period)
    points = np.column_stack([inside.real, inside.imag, scene * 4 * radius.max()])
    box = (period.real, period.imag, 0) if period else None
    # Discs are searched by size, so that one jump of a tracker does not widen every search.
    size = np.ceil(np.log2(radius / np.median(radius)).clip(1))
    for each in np.unique(size):
        large, small = np.flatnonzero(size == each), np.flatnonzero(size < each)
        tree, widest = KDTree(points[large], boxsize=box), 2 * radius[large].max()
        probes = points[large[:: 1 + large.size // 256]]
        near = tree.query_ball_point(probes, widest, return_length=True)
        if not twins:  # whose number follows from that of the real pairs
            check_pairs((near.mean() - 1) * large.size / 2)
        alike = large[tree.query_pairs(widest, output_type="ndarray")]
        others = KDTree(points[small], boxsize=box)
        unlike = tree.sparse_distance_matrix(others, widest, output_type="ndarray")
        pairs = np.vstack([alike, np.column_stack([large[unlike["i"]], small[unlike["j"]]])])
        apart = np.abs(space.nearest_image(np.diff(centre[pairs])[:, 0], period))
        yield pairs[apart <= radius[pairs].sum(1)]


def check_pairs(count: float) -> None:
    """Refuse a distance at which the pairs of cells would fill the memory."""
    if count > MOST_PAIRS:
        raise UnsuitableError(
            f"over {MOST_PAIRS:,} pairs of cells are near each other; check that the distance is "
            f"that between two touching cells, in µm, or select a part of the time"
        )


def _in_chunks(rows: Array) -> Iterator[Array]:
    """The columns of `_neighbours`, for as many whole pairs at a time as suit the cache."""
    starts = np.flatnonzero(np.diff(rows[:, 0]) | np.diff(rows[:, 1])) + 1
    cuts = starts[np.diff(starts // (BATCH // BLOCK // 4), prepend=0) > 0]
    return (chunk.T for chunk in np.split(rows, cuts))


@dataclass(frozen=True)
class _Steps:
    """The steps in which pairs are near, in order of pair and time."""

    row: Array
    column: Array
    line: Array  # between the two cells at the step's beginning
    change: Array  # of the line during the step
    reach: Array
    is_new: Array  # one of the two tracks begins here
    was_near: Array
    is_near: Array
    touch: Array  # they are within the distance at some time of the step
    witnessed: Array  # and that does not rest on a bridged gap

    @classmethod
    def near(cls, lines: Array, seen: Array, period: Array, reach: Array) -> "_Steps":
        """From the lines between pairs, over (row, sample)."""
        apart = np.abs(space.nearest_image(lines, period[:, None])) / reach[:, None]
        # All rows are taken as one, which is quicker, and the steps between rows are left out.
        width, lines, seen, apart = lines.shape[1], lines.ravel(), seen.ravel(), apart.ravel()
        near, within = apart < PARTED * (1 - ROUNDING), apart <= 1 + ROUNDING
        change = np.diff(lines)
        moved = np.abs(change) / reach.repeat(width)[1:]
        chosen = near[1:] | (near[:-1] & (moved == moved)) | (apart[1:] <= 1 + ROUNDING + moved)
        chosen[width - 1 :: width] = False
        here = np.flatnonzero(chosen)
        row, there, is_new = here // width, here + 1, np.isnan(moved[here])
        change, reach, touch = change[here], reach[row], within[there]
        change[is_new] = 0
        line = lines[there] - change
        if period.any():
            line = line - space.whole_periods(line + change / 2, period[row])
        maybe = np.flatnonzero(~touch & (apart[there] <= 1 + 2 * ROUNDING + moved[here]))
        start, step = line[maybe], change[maybe]
        closest = np.abs(start + step * _closest(start, step).clip(0, 1))
        touch[maybe] = closest <= reach[maybe] * (1 + ROUNDING)
        witnessed = touch & seen[there] & (within[there] | seen[here])
        flags = is_new, near[here], near[there], touch, witnessed
        return cls(row, here - row * width, line, change, reach, *flags)

    def joined(self, a: Array, b: Array, k: Array) -> dict[str, Array]:
        """The encounters that these steps make up, given each step's tracks and number."""
        spell = np.cumsum(~self.was_near)  # of steps through which a pair stays near
        is_witnessed = np.bincount(spell, self.witnessed) > 0
        touch = np.flatnonzero(self.touch & is_witnessed[spell])
        is_first = np.diff(spell[touch], prepend=0) > 0
        first = touch[is_first]
        last = np.searchsorted(spell, spell[first], "right") - 1
        enters, leaves = self._crossings(touch, 1)
        parted = ~self.is_near[last]
        starts, ends = enters[is_first], np.where(parted, self._crossings(last, PARTED)[1], 1)
        is_inside = np.abs(self.line[first]) < self.reach[first] * (1 - ROUNDING)
        return {
            "pair": np.column_stack([a[first], b[first]]),
            "first": k[first],
            "last": k[last],
            "start": k[first] - 1 + starts,
            "end": k[last] - 1 + ends,
            "within": np.bincount(np.cumsum(is_first) - 1, leaves - enters),
            "start_seen": ~(self.is_new[first] & is_inside),
            "parted": parted,
            "line_at_start": self.line[first] + starts * self.change[first],
            "line_at_end": self.line[last] + ends * self.change[last],
        }

    def _crossings(self, steps: Array, factor: float) -> tuple[Array, Array]:
        """From and to what part of each step the pair is within `factor` times the distance."""
        line, change = self.line[steps], self.change[steps]
        middle = _closest(line, change)
        room = (factor * self.reach[steps]) ** 2 - np.abs(line + middle * change) ** 2
        still = np.full(len(steps), np.inf)
        half = np.divide(np.sqrt(room.clip(0)), np.abs(change), out=still, where=change != 0)
        limit = factor * self.reach[steps] * (1 + ROUNDING)
        enters = np.where(np.abs(line) <= limit, 0, middle - half)
        leaves = np.where(np.abs(line + change) <= limit, 1, middle + half)
        return np.where(self.is_new[steps], 1, enters).clip(0, 1), leaves.clip(0, 1)


def _closest(line: Array, change: Array) -> Array:
    """The multiple of `change` that makes `line` shortest."""
    return -(line * change.conj()).real / np.where(change == 0, 1, np.abs(change) ** 2)


def _note_partners(partner: Array, places: Array, other: Array) -> None:
    taken = partner[places] != -1
    partner[places] = other
    partner[places[taken | (partner[places] != other)]] = -2


def _next_third(partner: Array, pair: Array, first: Array) -> Array:
    """The first step from `first` on in which either of a pair touches a cell outside it."""
    times = partner.shape[1]
    places = np.flatnonzero(partner != -1)
    whom = partner.ravel()[places]
    changes = np.append(np.flatnonzero(np.diff(whom)) + 1, whom.size)
    at_start = np.searchsorted(places, pair * times + first[:, None])
    later = np.append(places, partner.size)[changes[np.searchsorted(changes, at_start, "right")]]
    step = np.where(whom[at_start] == -2, first[:, None], later - pair * times)
    return step.min(1).clip(max=times)
