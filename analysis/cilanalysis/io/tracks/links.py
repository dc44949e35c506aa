"""Links from spot to spot, as pairs of places among the rows."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cilanalysis.io.tracks.labels import Indices


def parent_links(spots: list[Indices], parents: list[Indices]) -> Indices | None:
    """Each predecessor and successor; None if the keys in `spots` do not tell spots apart."""
    if not (known := pd.MultiIndex.from_arrays(spots)).is_unique:
        return None
    found = known.get_indexer(pd.MultiIndex.from_arrays(parents))
    own = np.arange(len(found))
    pairs = np.column_stack([found, own])[(found >= 0) & (found != own)]
    return pairs if len(pairs) else None


def linked_stretches(images: NDArray, parent_images: NDArray) -> Indices:
    """For each spot, the number of its stretch of images, which no link leaves."""
    numbers, places = np.unique(images, return_inverse=True)
    begun = np.searchsorted(np.sort(parent_images[parent_images > 0]), numbers)
    ended = np.searchsorted(np.sort(images[parent_images > 0]), numbers)
    return np.cumsum(begun == ended)[places]


def components(links: Indices, size: int) -> Indices:
    """A number for each set of spots that links join, in the order of their first spots."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(links)), tuple(links.T)), (size, size))
    return connected_components(graph, directed=False)[1].astype(np.int64)
