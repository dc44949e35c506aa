"""The bootstrap and the jackknife over independent units, and the intervals that they give.

More than 256 replicates are resampled in groups, which start smaller if some points have fewer
replicates. For an outcome that never occurs, Wilson's interval counts the encounters, turns or
bindings as its trials, and for clusters the cells.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np
import xarray as xr

from cilanalysis.data.design import Unit
from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.reduce.recipe import SHARE, Bounds, Recipe, Sums
from cilanalysis.statistics.noise import Noise, effective_size, welch

STATISTIC = xr.Variable("statistic", ["estimate", "low", "high"])


@dataclass(frozen=True)
class Settings:
    level: float = 0.95
    resamples: int = 1000
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 < self.level < 1:
            raise DataError(f"level must be between 0 and 1, such as 0.95, got {self.level}")
        if self.resamples * (1 - self.level) < 2 - 1e-9:
            least = math.ceil(2 / (1 - self.level) - 1e-9)
            raise DataError(f"resamples must be at least {least} at level {self.level}")

    @property
    def z(self) -> float:
        return NormalDist().inv_cdf((1 + self.level) / 2)

    def wilson(self, share: Array, n: Array) -> Array:
        """Wilson's interval for a share of `n` trials, which has a width even at 0 and 1."""
        pull = self.z**2 / n
        centre = (share + pull / 2) / (1 + pull)
        half = np.sqrt(share * (1 - share) * pull + pull**2 / 4) / (1 + pull)
        return np.stack([share, np.minimum(centre - half, share), np.maximum(centre + half, share)])

    def limited(self, found: Array, bounds: Bounds, n: Array, *, is_difference: bool) -> Array:
        """An interval within its bounds. Where `n` trials agree on a share, it gets a width."""
        (estimate, low, high), (least, most) = found, bounds
        if bounds == SHARE:
            is_flat = (low == high) & (is_difference | np.isin(estimate, SHARE))
            reach = np.where(is_flat, self.z**2 / (n + self.z**2), 0)  # as Wilson's at 0
            low, high = low - reach, high + reach
        ends = (least - most, most - least) if is_difference else bounds
        return np.stack([estimate, np.clip(low, *ends), np.clip(high, *ends)])


@dataclass(frozen=True)
class Scheme:
    """One set of resamples, shared by all points so that their differences are paired."""

    used: Array  # for each unit, whether it has anything
    settings: Settings
    unit: Unit = "run"
    leaves_out: bool = False  # the jackknife, whose resamples each lack one group
    most: int = 256  # more units than this are resampled in equal groups
    ends: tuple[int, ...] = ()  # the numbers of units of the points that were given fewer

    @classmethod
    def of(cls, points: Sequence[Ensemble], settings: Settings, scope: str) -> "Scheme":
        """A lone recording's tracks are its units only for what is measured of each alone."""
        unit = points[0].design.unit
        unit = "movie" if unit == "track" and scope != "track" else unit
        known = [it.types >= 0 if unit == "track" else it.done for it in points]
        used = np.any([it.reshape(-1, it.shape[-1]).any(0) for it in known], 0)
        used |= unit == "track" and not used.any()
        ends = []
        if unit == "run":
            counts = np.concatenate([np.ravel(it.wanted.sum(-1, where=used)) for it in points])
            ends = np.unique(counts[(counts > 0) & (counts < used.sum())]).tolist()
        # Two movies have only three different resamples, whose percentiles lie too close together.
        return cls(
            used, settings, unit, leaves_out=unit != "run" and used.sum() == 2, ends=tuple(ends)
        )

    @property
    def dim(self) -> str:
        return "cell" if self.unit == "track" else "replicate"

    @cached_property
    def groups(self) -> xr.Variable:
        """The group of each unit. They start small enough for a point with few to have many."""
        rank = np.maximum(np.cumsum(self.used) - 1, 0)
        starts, start = [], 0
        for end in (*self.ends, rank[-1] + 1):
            if end > start:
                starts.append(np.arange(start, end, step := (end - 1) // self.most + 1))
                start = starts[-1][-1] + step
        return xr.Variable(self.dim, np.searchsorted(np.concatenate(starts), rank, "right") - 1)

    @cached_property
    def weights(self) -> Array:
        """How often each group is drawn, over (draw, group). Draw 0 is the sample itself."""
        n, rng = int(self.groups[-1]) + 1, np.random.default_rng(self.settings.seed)
        if self.leaves_out:
            return np.vstack([np.ones(n), 1 - np.eye(n)])
        drawn = rng.multinomial(n, np.full(n, 1 / n), self.settings.resamples if n > 1 else 1)
        return np.vstack([np.ones(n), drawn])

    @property
    def method(self) -> str:
        n = int(self.used.sum())
        if n < 2:
            return "no interval where cells depend on each other, since that takes two replicates"
        if self.leaves_out:
            units = "tracks" if self.unit == "track" else "whole replicates"
            return f"the jackknife over {n:,} {units}, with Student's t"
        if self.unit == "track":
            return f"resampling {n:,} tracks of one recording, which takes them as independent"
        return f"resampling {'up to ' * bool(self.ends)}{n:,} whole replicates"

    @property
    def binomial_method(self) -> str:
        return f"Wilson's interval for a share of {'tracks' if self.unit == 'track' else 'runs'}"

    def grouped(self, sums: Sums) -> Sums:
        """Sums over (group, ...), from those over (unit, ...)."""
        starts = np.unique(self.groups.values, return_index=True)[1]
        return tuple(np.add.reduceat(part, starts, dtype=float) for part in sums)

    def draws(self, recipe: Recipe, sums: Sums) -> Sums:
        """Each quantity over (draw, series, ...), from sums over (group, series, ...)."""
        finish = recipe.redraw or recipe.finish
        if self.leaves_out:
            return finish(*(it.sum(0) - np.concatenate([0 * it[:1], it]) for it in sums))
        weights, order = self._distinct
        return tuple(it[order] for it in finish(*(np.tensordot(weights, it, 1) for it in sums)))

    @cached_property
    def _distinct(self) -> tuple[Array, Array | slice]:
        """Each resample once, and where each of `weights` is. Four groups have only 35."""
        rows, order = np.unique(self.weights[1:], axis=0, return_inverse=True)
        if 2 * len(rows) > len(self.weights):
            return self.weights, slice(None)
        return np.vstack([self.weights[0], rows]), np.append(0, order + 1)

    def sizes(self, recipe: Recipe, sums: Sums) -> Sums:
        """For each quantity over (1, series, ...), on how many groups it rests."""
        like, found = recipe.finish(*(part[:1] for part in sums))[0], []
        for counts in (sums[it.trials or 1] for it in recipe.quantities):
            counts = counts.sum(tuple(range(like.ndim, counts.ndim)))
            counts = counts.reshape(counts.shape + (1,) * (like.ndim - counts.ndim))
            size = effective_size(counts) if self.unit == "movie" else (counts > 0).sum(0)
            found.append(np.broadcast_to(size, like.shape))
        return tuple(found)

    def intervals(self, recipe: Recipe, *sums: Sums) -> Sums:
        """Each quantity over (statistic, series, ...): of one point, or of a difference."""
        results, settings, is_difference = [], self.settings, len(sums) == 2
        sizes = np.min([self.sizes(recipe, each) for each in sums], 0)[:, 0]
        draws = zip(*(self.draws(recipe, each) for each in sums), strict=True)
        for it, values, n in zip(recipe.quantities, draws, sizes, strict=True):
            if it.interval == "binomial" and not is_difference:
                results.append(
                    settings.wilson(values[0][0], sums[0][it.trials or 1].sum(0)).clip(0, 1)
                )
                continue
            found = self.bounds(values[0] - values[1] if is_difference else values[0], n)
            trials = sums[0][it.trials].sum(0) if it.trials and not is_difference else n
            results.append(settings.limited(found, it.bounds, trials, is_difference=is_difference))
        return tuple(results)

    def bounds(self, draws: Array, n: Array) -> Array:
        """Percentiles of the resamples, moved out as Student's t is for a sample of `n`."""
        from scipy.special import stdtrit

        if self.leaves_out:
            return welch(Noise.of(draws, n)).interval(draws[0], self.settings.level)
        estimate, ordered = draws[0], np.sort(draws[1:], 0)
        known = np.count_nonzero(~np.isnan(ordered), 0)
        tail = (1 - self.settings.level) / 2
        rank = np.maximum(np.rint((known + 1) * tail).astype(int) - 1, 0)
        ends = np.take_along_axis(ordered, np.stack([rank, np.maximum(known - 1 - rank, 0)]), 0)
        size = np.where(n > 1, n, np.nan)
        widen = np.sqrt(size / (size - 1)) * stdtrit(size - 1, 1 - tail) / self.settings.z
        with np.errstate(invalid="ignore"):
            low, high = estimate + (ends - estimate) * widen
        return np.stack([estimate, np.minimum(low, estimate), np.maximum(high, estimate)])
