"""Resampling whole replicates, and reading an interval off the resamples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np
import xarray as xr

from cilanalysis.errors import DataError
from cilanalysis.pooling.ensemble import Array
from cilanalysis.pooling.recipe import SHARE, Recipe, Sums

STATISTIC = xr.Variable("statistic", ["estimate", "low", "high"])
MOST_GROUPS = 256  # more replicates than this are resampled in equal groups


@dataclass(frozen=True)
class Bootstrap:
    """One set of resamples, shared by all points so that their differences are paired."""

    used: Array  # for each replicate, whether any of its runs is done
    level: float = 0.95
    resamples: int = 1000
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 < self.level < 1:
            raise DataError(f"level must be between 0 and 1, such as 0.95, got {self.level}")
        if self.resamples * (1 - self.level) < 2 - 1e-9:
            least = math.ceil(2 / (1 - self.level) - 1e-9)
            raise DataError(f"resamples must be at least {least} at level {self.level}")

    @cached_property
    def groups(self) -> Array:
        """The group of each replicate."""
        rank = np.maximum(np.cumsum(self.used) - 1, 0)
        return rank // (rank[-1] // MOST_GROUPS + 1)

    @cached_property
    def weights(self) -> Array:
        """How often each group is drawn, over (draw, group). Draw 0 is the sample itself."""
        n = int(self.groups[-1]) + 1
        rng = np.random.default_rng(self.seed)
        drawn = rng.multinomial(n, np.full(n, 1 / n), self.resamples if n > 1 else 1)
        return np.vstack([np.ones(n), drawn])

    def draws(self, recipe: Recipe, sums: Sums) -> Sums:
        """Each quantity over (draw, series, ...), from sums over (group, series, ...)."""
        drawn = [np.tensordot(self.weights, part, 1) for part in sums]
        return (recipe.redraw or recipe.finish)(*drawn)

    def intervals(self, recipe: Recipe, sums: Sequence[Sums]) -> Sums:
        """Each quantity over (statistic, series, ...): of one point, or of a difference."""
        results = []
        draws = zip(*(self.draws(recipe, each) for each in sums), strict=True)
        for quantity, values in zip(recipe.quantities, draws, strict=True):
            n = np.min([contributing(each[1], values[0].ndim) for each in sums], 0)
            least, most = quantity.bounds
            if len(values) == 2:
                result = self.bounds(values[0] - values[1], n)
                least, most = least - most, most - least
                if quantity.bounds == SHARE:
                    # Where no replicate differed, Wilson's bound gives the interval a width.
                    reach = self.wilson(np.zeros(n.shape), n)[2]
                    no_width = result[1] == result[2]
                    result[1] -= no_width * reach
                    result[2] += no_width * reach
            elif recipe.yes_or_no:
                result = self.wilson(values[0][0], sums[0][1].sum(0))
            else:
                result = self.bounds(values[0], n)
                if quantity.bounds == SHARE:
                    at_an_end = (result[1] == result[2]) & np.isin(result[0], SHARE)
                    trials = sums[0][recipe.trials].sum(0) if recipe.trials else n
                    result = np.where(at_an_end, self.wilson(result[0], trials), result)
            result[1:] = np.clip(result[1:], least, most)
            results.append(result)
        return tuple(results)

    def bounds(self, draws: Array, n: Array | int) -> Array:
        """Percentiles of the resamples, moved out as Student's t is for a sample of `n`."""
        from scipy.special import stdtrit

        estimate, ordered = draws[0], np.sort(draws[1:], 0)
        known = np.count_nonzero(~np.isnan(ordered), 0)
        tail = (1 - self.level) / 2
        rank = np.maximum(np.rint((known + 1) * tail).astype(int) - 1, 0)
        ends = np.take_along_axis(ordered, np.stack([rank, np.maximum(known - 1 - rank, 0)]), 0)
        size = np.where(np.asarray(n) > 1, n, np.nan)
        widen = np.sqrt(size / (size - 1)) * stdtrit(size - 1, 1 - tail) / self._z
        with np.errstate(invalid="ignore"):
            low, high = estimate + (ends - estimate) * widen
        return np.stack([estimate, np.minimum(low, estimate), np.maximum(high, estimate)])

    def wilson(self, share: Array, n: Array) -> Array:
        """Wilson's interval for a share of `n` runs, which has a width even at 0 and 1."""
        pull = self._z**2 / n
        centre = (share + pull / 2) / (1 + pull)
        half = np.sqrt(share * (1 - share) * pull + pull**2 / 4) / (1 + pull)
        low, high = np.minimum(centre - half, share), np.maximum(centre + half, share)
        return np.stack([share, low, high])

    @property
    def _z(self) -> float:
        return NormalDist().inv_cdf((1 + self.level) / 2)


def contributing(counts: Array, ndim: int) -> Array:
    """How many groups add to each value of a result that has `ndim` axes with its draws."""
    adds = (counts > 0).any(tuple(range(ndim, counts.ndim)))
    return adds.sum(0).reshape(adds.shape[1:] + (1,) * (ndim - adds.ndim))
