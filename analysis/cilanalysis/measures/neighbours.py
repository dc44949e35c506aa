"""Finding the cells that lie near each other, at a cost in step with their number."""

from collections.abc import Iterator

import numpy as np

from cilanalysis.data import space
from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.subsets import evenly
from cilanalysis.reduce.runs import BATCH, loaded

FEW = 12  # up to this many cells, comparing every pair is quicker than a tree
FEW_FOR_NEAREST = 48  # the same for finding each cell's nearest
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


def usual_neighbours(ensemble: Ensemble, reach: float) -> float:
    """The median number of others within `reach` of a cell, in the most crowded of a few frames."""
    from scipy.spatial import KDTree

    part = loaded(ensemble.ds[["x", "y"]].isel(time=evenly(ensemble.time.size, 5)))
    x, y = (part[it].transpose(..., "cell").values.reshape(-1, part.sizes["cell"]) for it in "xy")
    counts = [0.0]
    for scene in np.stack([x, y], -1):
        if len(points := scene[np.isfinite(scene).all(1)]) > FEW:
            probes = points[evenly(len(points), 100)]
            near = KDTree(points).query_ball_point(probes, reach, return_length=True)
            counts.append(float(np.median(near)) - 1)
    return max(counts)


def nearest(z: Array, period: Array) -> tuple[Array, Array]:
    """The distance to each cell's nearest neighbour, and its index, over (run, cell, time)."""
    cells = z.shape[1]
    frames = scenes(z)
    periods = period.repeat(z.shape[2])
    distance, neighbour = np.full(frames.shape, np.inf), np.zeros(frames.shape, int)
    if cells == 2:
        distance[:] = np.abs(space.nearest_image(frames[:, 1] - frames[:, 0], periods))[:, None]
        neighbour[:, 0] = ~np.isnan(distance[:, 0])
    elif cells <= FEW_FOR_NEAREST:
        size = max(1, BATCH // cells**2)
        for rows in (slice(start, start + size) for start in range(0, len(frames), size)):
            between = frames[rows, :, None] - frames[rows, None, :]
            gaps = np.abs(space.nearest_image(between, periods[rows, None, None]))
            gaps[np.isnan(gaps) | np.eye(cells, dtype=bool)] = np.inf
            distance[rows], neighbour[rows] = gaps.min(-1), gaps.argmin(-1)
    else:
        from scipy.spatial import KDTree

        for row, (scene, box) in enumerate(zip(frames, periods, strict=True)):
            seen = np.flatnonzero(np.isfinite(scene))
            if seen.size > 1:
                inside = space.wrapped(scene[seen], box)
                points = np.column_stack([inside.real, inside.imag])
                tree = KDTree(points, boxsize=(box.real, box.imag) if box else None)
                gaps, found = tree.query(points, 2)
                # Of two cells on one spot, either may come first.
                other = np.where(found[:, 1] == np.arange(seen.size), found[:, 0], found[:, 1])
                distance[row, seen], neighbour[row, seen] = gaps[:, 1], seen[other]
    distance[np.isinf(distance)] = np.nan
    shape = (z.shape[0], z.shape[2], cells)
    return np.moveaxis(distance.reshape(shape), -1, 1), np.moveaxis(neighbour.reshape(shape), -1, 1)
