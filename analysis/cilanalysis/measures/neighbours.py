"""Finding the cells that lie near each other, at a cost in step with their number."""

from collections.abc import Iterator

import numpy as np

from cilanalysis.data import space
from cilanalysis.data.ensemble import Array

FEW = 12  # up to this many cells, comparing every pair is quicker than a tree
PAIRS = 250_000  # about so many are held at a time


def scenes(values: Array) -> Array:
    """Values over (run, cell, frame) as (scene, cell), where a scene is one frame of one run."""
    return np.moveaxis(values, 1, -1).reshape(-1, values.shape[1])


def close_pairs(
    z: Array, period: Array, reach: Array | float, groups: Array | None = None
) -> Iterator[tuple[Array, Array, Array]]:
    """Each two cells of a scene that lie within `reach`, once, in portions.

    Args:
        z: Positions over (run, cell, frame).
        period: That of each run.
        reach: In µm, for all runs or for each.
        groups: Whole numbers over (run, cell), if only the cells of one group are to be paired.

    Yields:
        The two cells' indices into `scenes(z).ravel()`, and their distance.
    """
    (runs, cells, frames), points = z.shape, scenes(z).ravel()
    reach = np.broadcast_to(reach, runs)
    layer = np.arange(points.size) // cells
    if groups is not None:
        layer = layer * (groups.max() + 1) + groups.repeat(frames, 0).ravel()
    for box, most in dict.fromkeys(zip(period, reach, strict=True)):
        alike = ((period == box) & (reach == most)).repeat(frames * cells)
        if cells > FEW:
            chosen = np.flatnonzero(alike & np.isfinite(points))
            for a, b, distance in _by_tree(points[chosen], layer[chosen], box, most):
                yield chosen[a], chosen[b], distance
            continue
        starts = np.flatnonzero(alike[::cells])[:, None] * cells
        first, second = ((starts + each).ravel() for each in np.triu_indices(cells, 1))
        distance = np.abs(space.nearest_image(points[first] - points[second], box))
        near = (distance <= most) & (layer[first] == layer[second])
        yield first[near], second[near], distance[near]


def _by_tree(
    points: Array, layer: Array, period: complex, reach: float
) -> Iterator[tuple[Array, Array, Array]]:
    from scipy.spatial import KDTree

    if not points.size:
        return
    # All scenes share one tree, stacked further apart than any of them is wide.
    inside = space.wrapped(points, period)
    height = 2 * (reach + np.ptp(inside.real) + np.ptp(inside.imag))
    stacked = np.column_stack([inside.real, inside.imag, layer * height])
    box = (period.real, period.imag, 0) if period else None
    tree = KDTree(stacked, boxsize=box, balanced_tree=False)
    start, size = 0, 256
    while start < points.size:
        some = tree.indices[start : start + size]
        part = KDTree(stacked[some], boxsize=box, balanced_tree=False)
        found = part.sparse_distance_matrix(tree, reach, output_type="ndarray")
        first = some[found["i"]]
        once = first < found["j"]
        yield first[once], found["j"][once], found["v"][once]
        start, size = start + size, min(4 * size, max(16, size * PAIRS // found.size))
