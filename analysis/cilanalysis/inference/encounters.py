"""Finding pairs of cells that meet, in a movie of any number of cells."""

from collections.abc import Iterator

import numpy as np

from cilanalysis.pooling.ensemble import Array


def encounters(movie: Array, reach: float) -> Iterator[Array]:
    """Each pair's positions over (time, 2), from a movie of x + iy over (time, cell).

    An encounter starts when two cells are first within `reach` with no third one near, and lasts
    until either comes within reach of a third, so that it is what a simulated pair goes through.
    """
    from scipy.spatial import KDTree

    if movie.shape[1] == 2:
        if len(near := np.flatnonzero(np.abs(movie[:, 0] - movie[:, 1]) <= reach)):
            yield movie[near[0] :]
        return
    partner, since = np.full(movie.shape[1], -1), np.zeros(movie.shape[1], int)
    for time, scene in enumerate(movie):
        seen = np.flatnonzero(np.isfinite(scene))
        points = np.column_stack([scene[seen].real, scene[seen].imag])
        close = seen[KDTree(points).query_pairs(reach, output_type="ndarray")]
        neighbours = np.bincount(close.ravel(), minlength=len(scene))
        new_pairs = close[partner[close[:, 0]] != close[:, 1]]
        for cell in new_pairs.ravel():
            if (other := partner[cell]) >= 0:
                yield movie[since[cell] : time, sorted((cell, other))]
                partner[[cell, other]] = -1
        for pair in new_pairs[(neighbours[new_pairs] == 1).all(axis=1)]:
            partner[pair], since[pair] = pair[::-1], time
    for cell in np.flatnonzero(partner > np.arange(len(partner))):
        yield movie[since[cell] :, [cell, partner[cell]]]
