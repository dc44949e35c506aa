"""Testing whether a measure differs between the values of an axis.

Every two values are compared by a t-test, so a change need not be monotonic. Unlike an analysis of
variance, that assumes nothing about how shared seeds correlate the points.
"""

from dataclasses import dataclass, replace

import numpy as np

from cilanalysis.pooling.ensemble import Array
from cilanalysis.pooling.jackknife import is_pooled

LEVEL = 0.05
ALL_PAIRS = 16  # among more values than this, each is compared with the first alone
ROUNDING = 1e-5  # relative differences that positions in single precision can cause


@dataclass(frozen=True)
class Estimates:
    """A measure at some points, and its noise by the jackknife over independent units."""

    value: Array  # NaN where it is unknown
    deviations: Array  # (..., unit): their squares add up to the value's variance
    units: Array  # how many units each value rests on
    grain: Array  # the least error to assume, such as the change that one count makes
    paired: bool  # whether the points share their units, as a sweep's share their seeds

    def __getitem__(self, index: object) -> "Estimates":
        value, deviations, units, grain = (each[index] for each in self._arrays)  # type: ignore[call-overload]
        return Estimates(value, deviations, units, grain, self.paired)

    @property
    def _arrays(self) -> tuple[Array, ...]:
        return self.value, self.deviations, self.units, self.grain

    @property
    def known(self) -> Array:
        return np.isfinite(self.value) & (self.units > self.paired)

    def along(self, axis: int) -> "Estimates":
        """Over (value of this axis, point of the other axes)."""
        shape = (self.value.shape[axis], -1)
        value, deviations, units, grain = (
            np.moveaxis(each, axis, 0).reshape(*shape, *each.shape[self.value.ndim :])
            for each in self._arrays
        )
        return Estimates(value, deviations, units, grain, self.paired)

    def mean(self, axis: int) -> "Estimates":
        """The mean of the known values along an axis, which keeps a length of 1."""
        known = self.known
        with np.errstate(invalid="ignore"):
            weights = known / known.sum(axis, keepdims=True)

        def weighted(values: Array, by: Array) -> Array:
            return (np.nan_to_num(values) * by).sum(axis, keepdims=True)

        return replace(
            self,
            value=weighted(self.value, weights),
            deviations=weighted(self.deviations, weights[..., None]),
            units=self.units.min(axis, keepdims=True, where=known, initial=self.units.max()),
            grain=weighted(self.grain, weights),
        )


def joined(parts: list[Estimates], axis: int) -> Estimates:
    arrays = zip(*(part._arrays for part in parts), strict=True)
    value, deviations, units, grain = (np.concatenate(each, axis) for each in arrays)
    return Estimates(value, deviations, units, grain, parts[0].paired)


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
    averaged: int


def compare(estimates: Estimates) -> Changes | None:
    """Compare the rows of estimates over (value, other point); None if no two can be compared."""
    from scipy.special import stdtr, stdtrit

    rows, others = estimates.value.shape
    known = estimates.known
    complete = known[known.any(1)].all(0)
    if complete.sum() > 1:
        estimates = joined([estimates, estimates[:, complete].mean(1)], 1)
    start, end = np.triu_indices(rows, 1) if rows <= ALL_PAIRS else _with_first(known)
    a, b = estimates[start], estimates[end]
    with np.errstate(all="ignore"):
        errors, freedom = (_paired if estimates.paired else _unpaired)(a, b)
    tested = a.known & b.known & (freedom >= 1)
    if not tested.any():
        return None
    pair, where = np.nonzero(tested)
    a, b, errors, freedom = a[tested], b[tested], errors[tested], freedom[tested]

    noise = np.hypot(*(np.linalg.norm(each.deviations, axis=-1) for each in (a, b)))
    rounding = ROUNDING * (np.abs(a.value) + np.abs(b.value) + noise) + np.finfo(float).tiny
    # A few counts can agree by chance, which does not make them exact.
    grain = np.hypot(a.grain, b.grain)
    errors = np.maximum(errors, np.maximum(grain, rounding))
    p = 2 * stdtr(freedom, -np.abs(b.value - a.value) / errors)
    # Where all units of a point agree, there is only the sign test.
    uniform = (noise <= rounding) & (grain == 0)
    p = np.where(uniform, np.maximum(p, 2.0 ** (1 - np.minimum(a.units, b.units))), p)

    # Bonferroni's allowance. The means, which are few and precise, get half of it.
    is_mean = where == others
    tried = np.where(is_mean, is_mean.sum(), (~is_mean).sum()) * np.unique(is_mean).size
    reach = errors * -stdtrit(freedom, LEVEL / 2 / tried)
    where = np.where(is_mean, -1, where)
    p = np.minimum(p * tried, 1)
    return Changes(start[pair], end[pair], where, a.value, b.value, reach, p, int(complete.sum()))


def holm(p: list[float]) -> float:
    """The threshold below which p-values pass Holm's procedure."""
    ordered = np.sort(p)
    limits = LEVEL / np.arange(len(p), 0, -1)
    passed = int(np.logical_and.accumulate(ordered <= limits).sum())
    return float(limits[max(passed - 1, 0)]) if p else 0.0


def _with_first(known: Array) -> tuple[Array, Array]:
    first = int(known.any(1).argmax())
    later = np.arange(first + 1, len(known))
    return np.full(later.size, first), later


def _paired(a: Estimates, b: Estimates) -> tuple[Array, Array]:
    """The standard error of each difference, and its degrees of freedom."""
    return np.linalg.norm(b.deviations - a.deviations, axis=-1), np.minimum(a.units, b.units) - 1.0


def _unpaired(a: Estimates, b: Estimates) -> tuple[Array, Array]:
    """As `_paired`, by Student's test or by Welch's, whichever `difference` takes."""
    first, second = ((each.deviations**2).sum(-1) for each in (a, b))
    spare = a.units + b.units - 2
    squares = first * a.units * (a.units - 1) + second * b.units * (b.units - 1)
    student = squares / spare * (1 / a.units + 1 / b.units)
    welch = (first + second) ** 2 / (first**2 / (a.units - 1) + second**2 / (b.units - 1))
    pooled = is_pooled(a.units, b.units) | (first + second == 0)
    return np.sqrt(np.where(pooled, student, first + second)), np.where(pooled, spare, welch)
