"""Resampling our own measures, from their sums."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.errors import DataError
from cilanalysis.pooling.bootstrap import STATISTIC, Bootstrap, contributing
from cilanalysis.pooling.declaration import Measure, kept_apart, recipe_of
from cilanalysis.pooling.ensemble import Ensemble, as_ensemble
from cilanalysis.pooling.evaluate import evaluate
from cilanalysis.pooling.recipe import Recipe, Sums
from cilanalysis.uncertainty.draws import Settings, each_part, resampler, with_method, with_probes

Sample = tuple[Ensemble, Sequence[Recipe]]


def pooling_recipe(measure: Measure, ensemble: Ensemble, options: Mapping[str, Any]) -> Recipe:
    recipe = recipe_of(measure, ensemble, **options)
    if "replicate" in kept_apart(options.get("by", ())):
        raise DataError('an interval pools the replicates; leave out by="replicate"')
    return recipe


def streamed(samples: list[Sample], settings: Settings, *, check: bool = False) -> list[Any]:
    """Each recipe's intervals. With `check`, the replicates are searched for repeats on the way."""
    first, recipes = samples[0]
    results: dict[int, Any] = {}
    for unit in ("replicate", "cell"):
        chosen = [i for i, recipe in enumerate(recipes) if unit_of(first, recipe) == unit]
        if not chosen:
            continue
        some = resampling([(each, [own[i] for i in chosen]) for each, own in samples], unit)
        boot = resampler([ensemble for ensemble, _ in some], settings)
        draws, search = len(boot.weights), check and unit == "replicate"
        found = evaluate(some, boot.groups, boot.intervals, STATISTIC, draws, check=search)
        for i, result in zip(chosen, found, strict=True):
            results[i] = with_method(result, boot, unit, recipes[i].yes_or_no and len(some) == 1)
    return [results[number] for number in range(len(recipes))]


def draws_of(ensemble: Ensemble, recipe: Recipe, boot: Bootstrap) -> Any:
    def draws_and_sizes(recipe: Recipe, sums: Sequence[Sums]) -> Sums:
        return tuple(
            np.concatenate([each, 0 * np.isnan(each[:1]) + contributing(sums[0][1], each.ndim)])
            for each in boot.draws(recipe, sums[0])
        )

    def probed(array: xr.DataArray) -> xr.DataArray:
        n = array.isel(draw=-1, drop=True).max(list(recipe.axes))
        return with_probes(array.isel(draw=slice(-1)), n, boot)

    lead = xr.Variable("draw", np.arange(len(boot.weights) + 1))
    found = evaluate([(ensemble, [recipe])], boot.groups, draws_and_sizes, lead, lead.size)
    return each_part(probed, found[0])


def unit_of(ensemble: Ensemble, recipe: Recipe) -> str:
    """What to resample: replicates, or one real recording's cells if each is measured alone."""
    lone = ensemble.done.shape[-1] == 1 and not ensemble.simulated
    return "cell" if lone and recipe.scope == "track" and recipe.split != "cell" else "replicate"


def resampling(samples: list[Sample], unit: str) -> list[Sample]:
    """The samples with `unit` as their replicates, and with the same numbers for their types."""
    ensembles = [ensemble for ensemble, _ in samples]
    recipes = [own for _, own in samples]
    if unit == "cell":
        bare = [each.ds.drop_vars(["replicate", "cell"], errors="ignore") for each in ensembles]
        types = np.concatenate([each.types.reshape(-1, each.types.shape[-1]) for each in ensembles])
        tracks = (types >= 0).any(0) | (types < 0).all()
        bare = [ds.isel(replicate=0, cell=tracks).rename_dims(cell="replicate") for ds in bare]
        ensembles = [*map(as_ensemble, bare)]
        # A single track may well lack neighbouring samples.
        recipes = [[replace(recipe, stepwise=False) for recipe in own] for own in recipes]
    if len(samples) > 1 and recipes[0][0].split == "cell_type":
        ensembles = _with_common_types(ensembles)
    return list(zip(ensembles, recipes, strict=True))


def _with_common_types(ensembles: list[Ensemble]) -> list[Ensemble]:
    names = tuple(dict.fromkeys(name for each in ensembles for name in each.type_names))
    codes = [np.array([*map(names.index, each.type_names), -1])[each.types] for each in ensembles]
    return [replace(e, type_names=names, types=c) for e, c in zip(ensembles, codes, strict=True)]
