"""Testing whether a measure differs between the values of an axis.

Every two values are compared by a t-test, so a change need not be monotonic. Unlike an analysis of
variance, that assumes nothing about how shared seeds correlate the points.
"""

from dataclasses import dataclass, replace

import numpy as np

from cilanalysis.data.ensemble import Array
from cilanalysis.statistics.noise import Error, Noise, error_of_difference

LEVEL = 0.05
ALL_PAIRS = 16  # among more values than this, each is compared with the first alone
ROUNDING = 1e-5  # relative differences that positions in single precision can cause


@dataclass(frozen=True)
class Changes:
    """The comparisons along one axis, as arrays with an entry for each."""

    start: Array  # the two values of the axis, as indices
    end: Array
    where: Array  # the point of the other axes, or -1 for the mean over `averaged` of them
    before: Array
    after: Array
    reach: Array  # half the interval of the difference; all intervals hold together
    p: Array  # allowing for the number of comparisons along this axis
    units: Array  # the fewer of the two sides' independent units
    averaged: int


def compare(noise: Noise, paired: bool) -> Changes | None:
    """Compare the rows of estimates over (value, other point); None if no two can be compared."""
    from scipy.special import stdtr

    (rows, others), known = noise.value.shape, _known(noise, paired)
    complete = known[known.any(1)].all(0)
    if complete.sum() > 1:
        noise = joined([noise, averaged(noise[:, complete], 1, paired)], 1)
    first = int(known.any(1).argmax())
    start, end = (
        np.triu_indices(rows, 1)
        if rows <= ALL_PAIRS
        else np.broadcast_arrays(first, np.arange(first + 1, rows))
    )
    a, b = noise[start], noise[end]
    error = error_of_difference(a, b, paired=paired)
    tested = _known(a, paired) & _known(b, paired) & (error.freedom >= 1)
    if not tested.any():
        return None
    pair, where = np.nonzero(tested)
    a, b, freedom = a[tested], b[tested], error.freedom[tested]

    spread = np.sqrt(np.nansum([a.variance, b.variance], 0))
    rounding = ROUNDING * (np.abs(a.value) + np.abs(b.value) + spread) + np.finfo(float).tiny
    # A few counts can agree by chance, which does not make them exact.
    least = np.hypot(a.least_error, b.least_error)
    error = Error(np.maximum(error.size[tested], np.maximum(least, rounding)), freedom)
    p = 2 * stdtr(freedom, -np.abs(b.value - a.value) / error.size)
    # Where all units of a point agree, there is only the sign test.
    uniform = (spread <= rounding) & (least == 0)
    p = np.where(uniform, np.maximum(p, 2.0 ** (1 - np.minimum(a.units, b.units))), p)

    # The Bonferroni correction. The means, which are few and precise, get half of it.
    is_mean = where == others
    tried = np.where(is_mean, is_mean.sum(), (~is_mean).sum()) * np.unique(is_mean).size
    where, reach, p = np.where(is_mean, -1, where), error.reach(1 - LEVEL / tried), p * tried
    found = a.value, b.value, reach, p.clip(0, 1), np.minimum(a.units, b.units)
    return Changes(start[pair], end[pair], where, *found, int(complete.sum()))


def holm(p: list[float]) -> float:
    """The threshold below which p-values pass Holm's procedure."""
    limits = LEVEL / np.arange(len(p), 0, -1)
    passed = int(np.logical_and.accumulate(np.sort(p) <= limits).sum())
    return float(limits[max(passed - 1, 0)]) if p else 0.0


def adjusted(p: float, family: list[float]) -> float:
    """Holm's adjusted p-value of one of a family: the least level at which it passes."""
    ordered = np.sort(family)
    return float((ordered * np.arange(len(family), 0, -1))[ordered <= p].max().clip(0, 1))


def averaged(noise: Noise, axis: int, paired: bool) -> Noise:
    """The mean of the known values along an axis, which keeps a length of 1."""
    known = _known(noise, paired)
    with np.errstate(invalid="ignore"):
        weights = known / known.sum(axis, keepdims=True)

    def mean(values: Array) -> Array:
        return (np.nan_to_num(values).T * weights.T).T.sum(axis, keepdims=True)

    units, freedom = (
        it.min(axis, keepdims=True, where=known, initial=it.max())
        for it in (noise.units, noise.freedom)
    )
    return replace(noise.each(mean), units=units, freedom=freedom)


def joined(parts: list[Noise], axis: int) -> Noise:
    return parts[0].each(lambda *arrays: np.concatenate(arrays, axis), *parts[1:])


def _known(noise: Noise, paired: bool) -> Array:
    """A fit that fails without one of its units has no known noise."""
    has_noise = np.where(noise.units > 1, np.isfinite(noise.variance), noise.units > paired)
    return np.asarray(np.isfinite(noise.value) & has_noise)
