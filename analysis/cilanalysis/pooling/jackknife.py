"""Leaving out one movie at a time, and t intervals from how far that moves a value."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cilanalysis.pooling.bootstrap import Bootstrap
from cilanalysis.pooling.ensemble import Array

OWN_SPREAD = 3  # the fewest units from which a condition's own variance is worth estimating


@dataclass(frozen=True)
class Jackknife(Bootstrap):
    """Resamples that each lack one group. A lone group is kept."""

    @cached_property
    def weights(self) -> Array:
        n = int(self.groups[-1]) + 1
        return np.vstack([np.ones(n), 1 - np.eye(n) * (n > 1)])

    def bounds(self, draws: Array, n: Array | int) -> Array:
        return around(draws[0], combined_reach([spread_of(draws)], self.level))


@dataclass(frozen=True)
class Spread:
    """The variance of an estimate, and the number of units on which it rests."""

    variance: Array
    n: Array


def spread_of(draws: Array) -> Spread:
    """From the estimate, followed by the values without each unit."""
    moved = ~np.isclose(draws[1:], draws[0], rtol=1e-10, atol=0)
    count = moved.sum(0)
    # A unit that changes nothing has no data there, unless the units agree.
    n = np.where((count > 1) | np.isnan(draws[1:]).any(0), count, len(moved))
    # About the estimate, not the draws' mean, which understates it for movies of unequal size.
    with np.errstate(invalid="ignore"):
        squares = np.where(moved, draws[1:] - draws[0], 0) ** 2
    return Spread(np.where((n > 1) | (count == 0), squares.sum(0) * (n - 1) / n, np.nan), n)


def combined_reach(spreads: Sequence[Spread], level: float) -> Array:
    """Half the interval of a value with independent sources of error, by Welch's t."""
    variance = np.sum([each.variance for each in spreads], 0)
    with np.errstate(all="ignore"):
        shares = [np.nan_to_num(each.variance / variance, nan=1) for each in spreads]
        parts = [w**2 / np.maximum(s.n - 1, 1) for w, s in zip(shares, spreads, strict=True)]
        return _reach(variance, 1 / np.sum(parts, 0), level)


def difference_reach(a: Spread, b: Spread, level: float) -> Array:
    """Half the interval of a difference, by Student's t or by Welch's.

    Welch's is too wide for two or three units on each side, and too narrow for two against many.
    Student's takes the units of both sides to vary alike, which matters little if their numbers
    are equal.
    """
    squares = sum(np.where(each.n > 1, each.variance * each.n * (each.n - 1), 0) for each in (a, b))
    freedom = a.n + b.n - 2
    with np.errstate(all="ignore"):
        student = _reach(squares / freedom * (1 / a.n + 1 / b.n), freedom, level)
    return np.where(is_pooled(a.n, b.n), student, combined_reach([a, b], level))


def is_pooled(first: Array | int, second: Array | int) -> Array:
    """Whether `difference_reach` takes Student's t for these numbers of units."""
    return np.equal(first, second) | (np.minimum(first, second) < OWN_SPREAD)


def around(estimate: Array, reach: Array) -> Array:
    """An estimate and its interval, over (statistic, ...)."""
    return np.stack([estimate, estimate - reach, estimate + reach])


def _reach(variance: Array, freedom: Array, level: float) -> Array:
    from scipy.special import stdtrit

    return np.sqrt(variance) * stdtrit(freedom, (1 + level) / 2)
