"""Choosing the part of a large sweep that a section of the report shows."""

import math

import numpy as np

from cilanalysis import labels
from cilanalysis.pooling.source import Array, Source, describe


def evenly(size: int, most: int) -> Array:
    """Up to `most` indices below `size`, from the first to the last."""
    return np.unique(np.linspace(0, size - 1, max(1, min(size, most))).round().astype(int))


def thinned(source: Source, points: int, per_axis: int, positions: float) -> tuple[Source, str]:
    """A smaller grid with fewer replicates, if need be, and words for what it keeps."""
    run, replicates = source.time.size * source.ds.sizes["cell"], source.done.shape[-1]
    points = max(1, min(points, int(positions // (run * min(replicates, 4)))))
    sizes = [min(size, per_axis) for size in source.shape]
    while math.prod(sizes) > points:
        longest = len(sizes) - 1 - int(np.argmax(sizes[::-1]))
        sizes[longest] -= max(1, sizes[longest] // 20)
    done, index, kept = source.done, {}, []
    for axis, (dim, size) in enumerate(zip(source.dims, sizes, strict=True)):
        if size < source.shape[axis]:
            begun = _begun(done, axis)
            # The start of a Sobol sequence is itself evenly spread.
            sampled = labels.is_sampled(source.ds, dim)
            index[dim] = begun[:size] if sampled else begun[evenly(begun.size, size)]
            done = done.take(index[dim], axis)
            kept.append(f"{index[dim].size:,} of the {source.shape[axis]:,} values of {dim}")
    most = max(4, int(positions // (run * math.prod(done.shape[:-1]))))
    if (begun := _begun(done, done.ndim - 1)).size > most:
        index["replicate"] = begun[:most]
        kept.append(f"the first {most:,} of the {replicates:,} replicates")
    return (describe(source.ds.isel(index)) if index else source), " and ".join(kept)


def _begun(done: Array, axis: int) -> Array:
    """The indices along an axis that have a finished run."""
    return np.flatnonzero(done.any(tuple(other for other in range(done.ndim) if other != axis)))
