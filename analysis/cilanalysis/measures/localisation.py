"""How much of a step's mean square is error of localisation, as told from a crowd's tracks.

An error that adds E to the mean square of a step takes E/2 from the product of two successive
steps, and nothing from that of steps further apart. A straight line through those shows what the
product would have been. The steps are taken relative to the nearest cell's, which leaves the errors
and removes most of a common flow.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr

from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.measures import frames as look
from cilanalysis.measures.neighbours import nearest
from cilanalysis.reduce.recipe import Quantity, Sums
from cilanalysis.reduce.runs import Runs

STEPS = 4  # in a row, for a track to bear on the estimate
STEEPEST = 3  # the greatest factor by which a correlation is taken to fall in one step
# Shares of the mean square step: an error that matters, one that is large, and one that hides all.
SLIGHT, LARGE, DROWNING = 0.1, 0.5, 0.9
CHECKS = (
    Quantity("error_taken", "share of the squared steps that is taken off as error", role="check"),
    Quantity("error_left", "share that may be error, but is too uncertain", role="check"),
)


def sums_for(ensemble: Ensemble, error: float | None) -> Callable[[Runs, Array, Array], Array]:
    """From runs, the frames at which steps start and each run's weight: sums over (sum, run).

    They are the weight, the products of steps 0 to 3 apart, and the variance of the estimate. An
    error σ that is known has the sums of a cell at rest.
    """
    if error is None and not ensemble.design.exact:
        return _measured
    if error is True:  # as `furth_fit` takes it
        raise DataError("localisation_error must be a number of µm; leave it out to estimate it")
    sigma = look.positive("localisation_error", error) if error not in (None, 0) else 0.0

    def known(runs: Runs, index: Array, weights: Array) -> Array:
        half = np.where(runs.lane, 1, 2) * sigma**2
        return weights * np.stack([1 + 0 * half, 2 * half, -half, *np.zeros((3, half.size))])

    return known


def _measured(runs: Runs, index: Array, weights: Array) -> Array:
    starts = np.unique(np.minimum(index, runs.time.size - 1 - STEPS))
    if starts[0] < 0:
        return np.zeros((6, weights.size))
    steps = np.stack([look.steps(runs, starts + k, 1) for k in range(STEPS)])
    # Cells that were nearest at a later time would seem to approach, and then to turn back.
    distance, other = nearest(look.positions(runs, starts) + 0 * steps.sum(0), runs.period)
    steps = np.where(np.isnan(distance), 0, steps - np.take_along_axis(steps, other[None], 2))
    products = [(steps[: STEPS - k] * steps[k:].conj()).real.mean(0) / 2 for k in range(STEPS)]
    n = np.isfinite(distance).sum((1, 2))
    each = weights / np.maximum(n, 1)
    # Two cells are often each other's nearest, and the stretches of a track overlap.
    variance = 3 * (each[:, None, None] * (2 * products[2] - products[3] - products[1])) ** 2
    return np.stack([each * n, *(each * it.sum((1, 2)) for it in products), variance.sum((1, 2))])


def estimate(square: Array, weight: Array, *sums: Array) -> Sums:
    """The part E of the mean `square` of a step, or NaN if it is nearly all; and the `CHECKS`."""
    same, first, second, third, variance = sums

    def share(expected: Array) -> Array:
        # No product of two steps exceeds the square of one.
        half = np.minimum(expected - first, (same - first) / 3)
        return np.where(square > 0, 2 * half / (weight * square), 0)

    line = 2 * second - third
    taken = np.where(line - first > 2 * np.sqrt(variance), share(line).clip(0), 0)
    # An exponential fall suits free cells better, but would find an error where cells collide.
    most = np.fmax(line, second**2 / np.maximum(third, second / STEEPEST) * (second > 0))
    left = np.where(weight > 0, share(most) - taken, square > 0)
    return np.where(taken > DROWNING, np.nan, taken * square), taken, left


def is_drowned(result: xr.Dataset) -> xr.DataArray:
    return result["error_taken"] > DROWNING


def explain(result: xr.Dataset, ensemble: Ensemble) -> list[str]:
    taken, notes = float(result["error_taken"].max()), []
    if taken > LARGE:
        what = "missing where that is nearly all" if taken > DROWNING else "less sure for it"
        notes.append(
            f"Localisation error makes up as much as {min(taken, 1):.0%} of the squared steps. It "
            f"is taken off, and the correlation is {what}. Give a longer lag."
        )
    if (result["error_left"] > SLIGHT).any():
        notes.append(
            "These tracks do not tell their localisation error well, and what is left of it may "
            "lower the correlation and shorten its length. Give the measure a longer lag, or the "
            "error in µm as localisation_error=."
        )
    return notes
