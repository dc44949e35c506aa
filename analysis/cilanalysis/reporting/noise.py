"""Each measure's interval, and its noise in the form that the tests for changes take."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.pooling.bootstrap import STATISTIC
from cilanalysis.pooling.ensemble import Array, Ensemble
from cilanalysis.pooling.evaluate import evaluate, with_notes
from cilanalysis.pooling.recipe import SHARE, Recipe, Sums, mean
from cilanalysis.reporting.changes import Estimates
from cilanalysis.uncertainty import intervals
from cilanalysis.uncertainty.declared import resampling, unit_of
from cilanalysis.uncertainty.draws import resampler, with_method

MOST_GROUPS = 64  # more of a sweep's replicates than this are left out in equal groups
MOST_UNITS = 2048  # the same for real movies or tracks, whose number differs between conditions
HEAD = 3  # the entries of `_left_out` before the deviations


def with_noise(ensemble: Ensemble, recipes: Sequence[Recipe], resamples: int) -> list[Any]:
    """For each recipe, its result from `intervals` and that from `_left_out`."""
    if not ensemble.simulated:
        results = intervals(ensemble, recipes, resamples)
        return list(zip(results, _of_tracks(ensemble, recipes), strict=True))
    # A store may be large, so one pass serves both.
    boot = resampler([ensemble], (0.95, resamples, 0))
    starts = np.unique(_groups(boot.groups[-1] + 1, MOST_GROUPS), return_index=True)[1]

    def both(recipe: Recipe, sums: Sequence[Sums]) -> Sums:
        fewer = tuple(np.add.reduceat(part, starts) for part in sums[0])
        parts = zip(boot.intervals(recipe, sums), _left_out(recipe, [fewer]), strict=True)
        return tuple(map(np.concatenate, parts))

    lead = xr.Variable("statistic", np.arange(STATISTIC.size + HEAD + starts.size))
    found = evaluate([(ensemble, recipes)], boot.groups, both, lead, len(boot.weights), check=True)
    pairs = []
    for recipe, each in zip(recipes, found, strict=True):
        result = each.isel(statistic=slice(STATISTIC.size)).assign_coords(statistic=STATISTIC)
        result = with_notes(recipe, with_method(result, boot, "replicate", recipe.yes_or_no))
        pairs.append((result, each.isel(statistic=slice(STATISTIC.size, None))))
    return pairs


def as_estimates(noise: Array, interval: Array, recipe: Recipe, paired: bool) -> Estimates:
    """From the values of one quantity in a pair from `with_noise`, over (*dims, statistic)."""
    from scipy.special import stdtrit

    value, (units, grain) = noise[..., 0], np.nan_to_num(np.moveaxis(noise[..., 1:HEAD], -1, 0))
    if recipe.redraw:
        # The jackknife understates the noise of a median, and of a fit near its limits.
        error = (interval[..., 2] - interval[..., 1]) / 2 / stdtrit(units - 1, 0.975)
        value, grain = np.where(np.isinf(error), np.nan, value), np.nan_to_num(error, posinf=0)
    return Estimates(value, noise[..., HEAD:], units, grain, paired)


def _of_tracks(ensemble: Ensemble, recipes: Sequence[Recipe]) -> list[Any]:
    results: dict[int, Any] = {}
    for unit in {unit_of(ensemble, recipe) for recipe in recipes}:
        chosen = [i for i, recipe in enumerate(recipes) if unit_of(ensemble, recipe) == unit]
        some = resampling([(ensemble, [recipes[i] for i in chosen])], unit)
        groups = _groups(some[0][0].done.shape[-1], MOST_UNITS)
        lead = xr.Variable("statistic", np.arange(HEAD + groups[-1] + 1))
        results |= zip(chosen, evaluate(some, groups, _left_out, lead, lead.size), strict=True)
    return [results[i] for i in range(len(recipes))]


def _groups(size: int, most: int) -> Array:
    return np.arange(size) // -(-size // most)


def _left_out(recipe: Recipe, samples: Sequence[Sums]) -> Sums:
    """Each quantity's value, units, grain and deviations, as in `Estimates`, along a first axis."""
    total, counts = samples[0][:2]
    rest = [part.sum(0) - np.concatenate([0 * part[:1], part]) for part in samples[0]]
    results = []
    for quantity, values in zip(recipe.quantities, recipe.finish(*rest), strict=True):
        adds = (counts > 0).any(tuple(range(values.ndim, counts.ndim)))
        n = adds.sum(0)
        deviations = np.where(adds & (n > 1), (values[0] - values[1:]) * np.sqrt((n - 1) / n), 0)
        # A fit that fails without one of its units has no known noise.
        value = np.where(np.isfinite(deviations).all(0), values[0], np.nan)
        grain = np.zeros(n.shape)
        if (recipe.finish is mean or quantity.bounds == SHARE) and total.shape == adds.shape:
            grain = np.where((total % 1 == 0).all(0), 1 / counts.sum(0), 0)
        results.append(np.concatenate([np.broadcast_arrays(value, n, grain), deviations]))
    return tuple(results)
