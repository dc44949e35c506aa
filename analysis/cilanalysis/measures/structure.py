"""How cells are arranged: at which distances from each other, and in which clusters."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.measures import frames as look
from cilanalysis.measures import windows
from cilanalysis.measures.declaration import measure
from cilanalysis.measures.encounters.detection import check_pairs
from cilanalysis.measures.frames import FRAMES, MISSING, if_crowd
from cilanalysis.measures.neighbours import close_pairs, scenes
from cilanalysis.reduce.recipe import POSITIVE, SHARE, Quantity, Recipe, Sums, axis, tally
from cilanalysis.reduce.runs import Runs

LINK = 2.2  # radii; cells that touch lie on both sides of 2


@measure("report", order=64, in_report=if_crowd(frames=11))
def pair_correlation(
    ensemble: Ensemble, *, max_distance: float = 200, bins: int = 40, frames: int = FRAMES
) -> Recipe:
    """g(r): the pairs of cells at each distance, over those of cells strewn at random.

    The random cells fill the declared space or pattern, and otherwise the convex hull of each
    frame's cells. So edges do not lower it. On lanes, only the cells of one lane are paired.

    Observed and expected pairs are each summed over frames and runs. The expectation is integrated
    numerically, and is accurate to 1% except at distances that hardly fit into the region.

    Returns:
        A DataArray over `distance`, the bins' centres in µm. It is NaN at distances that the space
        does not have.

    Raises:
        DataError: If most positions lie outside the declared space.

    Examples:
        >>> ds = cilsweep.simulate(layout="grid", duration=10)
        >>> measures.pair_correlation(ds).sel(distance=2.5).item()
        0.0
    """
    reach, bins = look.positive("max_distance", max_distance), look.bin_count("bins", bins)
    edges = np.linspace(0, reach, bins + 1)
    needs, windows_of = windows.declared(ensemble)

    @functools.lru_cache(64)
    def shares(window: windows.Window, y: float | None) -> Array:
        return (window if y is None else window.lane(y)).pair_shares(edges, y is not None)

    def sums(runs: Runs, index: Array) -> Sums:
        z = look.positions(runs, index)
        lane, expected = np.zeros(z.shape[:2], int), np.zeros((len(z), bins))
        for run, window in enumerate(windows_of(runs)):
            if window:
                z[run, ~windows.within(window, z[run])] = MISSING
            if runs.lane[run]:
                lane[run], heights = windows.lanes(z[run])
                for number, y in enumerate(heights):
                    own = lane[run] == number
                    chances = shares(window, y) if window else None
                    z[run, own], pairs = _on_lane(z[run, own].real, edges, chances)
                    expected[run] += pairs
            elif window:
                expected[run] = _pairs(z[run]).sum() * shares(window, None)
            else:
                z[run], expected[run] = _in_hulls(z[run], edges)
        counts = np.zeros(expected.size)
        for a, _, distance in close_pairs(z, runs.period, reach, lane):
            slot = a // z[0].size * bins + (distance / reach * bins).astype(int)
            counts += np.bincount(slot[distance < reach], minlength=counts.size)
        expected[expected < 1e-9] = 0  # the rounding of a Fourier transform
        counts = counts.reshape(expected.shape) * (expected > 0)
        return counts[:, None, None], expected[:, None, None]

    quantity = Quantity("pair_correlation", "pair correlation g(r)", bounds=POSITIVE)
    axes = axis("distance", (edges[:-1] + edges[1:]) / 2, "distance", "µm")
    fields: dict[str, Any] = {"axes": axes, "scope": "run", "needs": needs}
    return look.over_frames(ensemble, quantity, sums, frames, False, **fields)


@measure("export", "report", order=65, in_report=if_crowd())
def largest_cluster(
    ensemble: Ensemble,
    *,
    distance: float | None = None,
    frames: int = FRAMES,
    over_time: bool = False,
) -> Recipe:
    """The share of the cells that are in the largest cluster, in which neighbours are linked.

    Args:
        distance: The greatest distance between two linked centres, in µm. By default it is that
            given to `with_contacts`, or else 2.2 radii in a simulation.

    Returns:
        A DataArray from 0 to 1.

    Examples:
        >>> ds = cilsweep.simulate(layout="grid", duration=10)
        >>> measures.largest_cluster(ds, distance=100).item()
        1.0
    """
    needs, sizes_in = _clusters(ensemble, distance)

    def sums(runs: Runs, index: Array) -> Sums:
        sizes = sizes_in(runs, index)
        shares, known = tally((sizes.max(-1) / np.count_nonzero(sizes, -1))[:, None])
        cells = np.count_nonzero(sizes, -1)[
            :, None
        ]  # each is one trial, however many frames it is in
        return (
            shares,
            known,
            cells if over_time else cells / np.maximum(known.sum(-1, keepdims=True), 1),
        )

    quantity = Quantity(
        "largest_cluster", "share of cells in the largest cluster", bounds=SHARE, trials=2
    )
    fields: dict[str, Any] = {"finish": _share, "scope": "run", "needs": needs}
    return look.over_frames(ensemble, quantity, sums, frames, over_time, **fields)


def _up_to_all_cells(ensemble: Ensemble) -> dict[str, Any] | None:
    return if_crowd(max_size=min(50, int(ensemble.cells.max())))(ensemble)


@measure("report", order=66, in_report=_up_to_all_cells)
def cluster_sizes(
    ensemble: Ensemble, *, distance: float | None = None, max_size: int = 50, frames: int = FRAMES
) -> Recipe:
    """The share of the cells that are in clusters of each size; the last size takes all larger.

    Args:
        distance: The greatest distance between two linked centres, in µm. By default it is that
            given to `with_contacts`, or else 2.2 radii in a simulation.
        max_size: The last size, from 1 to 1000.

    Returns:
        A DataArray of shares over `cluster_size`, which starts at 1 for a cell on its own.

    Examples:
        >>> x = xr.DataArray([[0.0, 10, 20, 90]], {"time": [0], "cell": [0, 1, 2, 3]})
        >>> ds = xr.Dataset({"x": x, "y": 0 * x})
        >>> measures.cluster_sizes(ds, distance=15, max_size=4).values.tolist()
        [0.25, 0.0, 0.75, 0.0]
    """
    needs, sizes_in = _clusters(ensemble, distance)
    last = look.bin_count("max_size", max_size)

    def sums(runs: Runs, index: Array) -> Sums:
        sizes = np.minimum(sizes_in(runs, index), last)
        slot = np.arange(len(sizes))[:, None, None] * (last + 1) + sizes
        counts = np.bincount(slot.ravel(), minlength=len(sizes) * (last + 1))
        counts = counts.reshape(len(sizes), 1, 1, -1)[..., 1:]
        cells = (sizes > 0).any(1).sum(-1)  # each is one trial, however many frames it is in
        return counts, counts.sum(-1, keepdims=True), cells.reshape(-1, 1, 1, 1)

    quantity = Quantity("cluster_sizes", "share of cells by cluster size", bounds=SHARE, trials=2)
    axes = axis("cluster_size", np.arange(1, last + 1), "cells in the cluster")
    fields: dict[str, Any] = {"axes": axes, "scope": "run", "needs": needs}
    fields |= {"finish": _share}
    return look.over_frames(ensemble, quantity, sums, frames, False, **fields)


def _clusters(
    ensemble: Ensemble, distance: float | None
) -> tuple[tuple[str, ...], Callable[[Runs, Array], Array]]:
    """What a recipe needs, and the size of each cell's cluster over (run, frame, cell), or 0."""
    distance = ensemble.ds.attrs.get("contact_distance") if distance is None else distance
    if distance is None and "radius" not in ensemble.ds.variables:
        raise DataError(
            "these tracks have no radius, so clusters need distance=, the greatest distance in µm "
            "between the centres of two cells that touch"
        )
    given = None if distance is None else look.positive("distance", distance)

    def sizes_in(runs: Runs, index: Array) -> Array:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        z = look.present(runs, index)
        reach = given or LINK * windows.of_runs(runs, "radius")
        links = [np.zeros((2, 0), int)]
        for found in close_pairs(z, runs.period, reach):
            links.append(np.stack(found[:2]))
            check_pairs(sum(each.shape[1] for each in links))
        a, b = np.hstack(links)
        graph = coo_array((np.ones(a.size, bool), (a, b)), (z.size, z.size))
        labels = connected_components(graph, directed=False)[1]
        sizes = np.bincount(labels)[labels] * np.isfinite(scenes(z).ravel())
        return sizes.reshape(len(z), index.size, -1)

    return ("x", "y") if given else ("x", "y", "radius"), sizes_in


def _share(total: Array, n: Array, trials: Array) -> Sums:
    return (total / n,)


def _pairs(z: Array) -> Array:
    """The number of pairs in each frame."""
    n = np.isfinite(z).sum(0)
    return n * (n - 1) / 2


def _on_lane(x: Array, edges: Array, shares: Array | None) -> tuple[Array, Array]:
    """The positions that count, over (cell, frame), and the pairs of as many random cells."""
    if shares is not None:
        return x, _pairs(x).sum() * shares
    left, right = np.fmin.reduce(x), np.fmax.reduce(x)
    x = np.where((left < x) & (x < right), x, np.nan)
    beyond = np.nan_to_num(1 - edges / (right - left)[:, None]).clip(0) ** 2
    return x, _pairs(x) @ -np.diff(beyond)


def _in_hulls(z: Array, edges: Array) -> tuple[Array, Array]:
    """The same in the plane, without the corners of each frame's hull.

    Given those corners, the other cells of a random scatter are exactly uniform in the hull.
    """
    from scipy.spatial import ConvexHull, QhullError

    inner, expected = np.full(z.shape, MISSING), np.zeros(edges.size - 1)
    for frame in np.flatnonzero(np.isfinite(z).sum(0) >= 5):
        seen = np.flatnonzero(np.isfinite(z[:, frame]))
        points = z[seen, frame]
        try:
            corners = ConvexHull(np.column_stack([points.real, points.imag])).vertices
        except QhullError:  # cells in a line cover no area
            continue
        inner[np.delete(seen, corners), frame] = np.delete(points, corners)
        expected += _pairs(inner[:, frame]) * windows.hull_pair_shares(points[corners], edges)
    return inner, expected
