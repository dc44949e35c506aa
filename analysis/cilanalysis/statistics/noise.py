"""The noise of estimates by the jackknife, and the standard error of their difference."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cilanalysis.data.ensemble import Array

OWN_SPREAD = 3  # the fewest units from which a condition's own variance is worth estimating


@dataclass(frozen=True)
class Noise:
    """A measure at some points, and how far each independent unit moves it."""

    value: Array  # NaN where it is unknown
    deviations: Array  # (..., unit): their squares add up to the variance; NaN for a lone unit
    units: Array  # how many units each value rests on
    freedom: Array  # one less, or fewer if the units differ in weight
    least_error: Array  # to assume in a test, such as the change that one count makes

    @classmethod
    def of(cls, draws: Array, size: Array) -> "Noise":
        """From the estimate and the values without each unit, and their `effective_size`."""
        moved = ~np.isclose(draws[1:], draws[0], rtol=1e-10, atol=0)
        units = np.where(size % 1, np.maximum(moved.sum(0), np.ceil(size)), size)
        with np.errstate(all="ignore"):
            # About the estimate, since the draws' mean understates it for movies of unequal size.
            deviations = np.where(moved, draws[0] - draws[1:], 0) * np.sqrt((units - 1) / units)
        deviations = np.where(moved & (units == 1), np.nan, deviations)
        return cls(
            draws[0], np.moveaxis(deviations, 0, -1), units, size - 1.0, np.zeros(size.shape)
        )

    def each(self, function: Callable[..., Array], *others: "Noise") -> "Noise":
        """With a function applied to every array, along with its like in the others."""
        arrays = zip(*(vars(it).values() for it in (self, *others)), strict=True)
        return Noise(*(function(*alike) for alike in arrays))

    def __getitem__(self, index: Any) -> "Noise":
        return self.each(lambda array: array[index])

    @property
    def variance(self) -> Array:
        return np.asarray((self.deviations**2).sum(-1))


@dataclass(frozen=True)
class Error:
    """A standard error, and the degrees of freedom of its t distribution."""

    size: Array
    freedom: Array

    def reach(self, level: Array | float) -> Array:
        from scipy.special import stdtrit

        return np.asarray(self.size * stdtrit(self.freedom, (1 + level) / 2))

    def interval(self, estimate: Array, level: float) -> Array:
        """Over (statistic, ...)."""
        return np.stack([estimate, estimate - (reach := self.reach(level)), estimate + reach])


def effective_size(counts: Array) -> Array:
    """The sample size for a t interval over units of these weights.

    It is their number if they weigh alike, and falls to 2 as one outweighs the rest. It follows
    Kish's effective size, with a power chosen by simulation; Satterthwaite's gave 99% for 95%.
    """
    n = (counts > 0).sum(0)
    with np.errstate(all="ignore"):
        evenness = (counts.sum(0) ** 2 / (counts**2).sum(0) - 1) / (n - 1)
        return np.where(n > 2, np.round(2 + (n - 2) * evenness ** (n / (n - 1)), 9), n)


def welch(*sources: Noise) -> Error:
    """The error of a value that has independent sources of noise."""
    variance = np.sum([it.variance for it in sources], 0)
    with np.errstate(all="ignore"):
        shares = [np.nan_to_num(it.variance / variance, nan=1) for it in sources]
        parts = [w**2 / np.maximum(it.freedom, 1) for w, it in zip(shares, sources, strict=True)]
    return Error(np.sqrt(variance), 1 / np.sum(parts, 0))


def error_of_difference(a: Noise, b: Noise, *, paired: bool = False) -> Error:
    """Of independent units, by Student's t or by Welch's.

    Welch's is too wide for two or three units on each side, and too narrow for two against many.
    Student's takes the units of both sides to vary alike, which matters little if their numbers
    are equal.
    """
    if paired:
        size = np.linalg.norm(b.deviations - a.deviations, axis=-1)
        return Error(size, np.minimum(a.freedom, b.freedom))
    squares = sum(
        np.where(it.units > 1, it.variance * it.units * (it.units - 1), 0) for it in (a, b)
    )
    freedom, apart = a.freedom + b.freedom, welch(a, b)
    pooled = is_pooled(a.units, b.units) | (squares == 0)
    with np.errstate(all="ignore"):
        size = np.sqrt(squares / (a.units + b.units - 2) * (1 / a.units + 1 / b.units))
    return Error(np.where(pooled, size, apart.size), np.where(pooled, freedom, apart.freedom))


def is_pooled(first: Array | int, second: Array | int) -> Array:
    """Whether a difference takes Student's t for these numbers of units."""
    return np.equal(first, second) | (np.minimum(first, second) < OWN_SPREAD)
