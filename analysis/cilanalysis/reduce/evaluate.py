"""From recipes to labelled results, in one pass over the data."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data.ensemble import Array, Box, Ensemble
from cilanalysis.reduce.recipe import Recipe, Sums, mean
from cilanalysis.reduce.repeats import Fingerprints, Search
from cilanalysis.reduce.results import explained, labelled
from cilanalysis.reduce.runs import boxes
from cilanalysis.reduce.sums import add_up, needed_by, wanted_by
from cilanalysis.reduce.workers import mapped

Sample = tuple[Ensemble, Sequence[Recipe]]
Totals = list[list[Sums]]  # for each sample and recipe

HELD = 2_000_000  # values held at a time in one array of sums or of resamples


@dataclass(frozen=True)
class Reading:
    """From each sample's sums over (group, series, ...), each quantity over (lead, series, ...)."""

    read: Callable[..., Sums]  # it is given the recipe, and then the sums
    lead: xr.Variable | None = None  # if it is the replicates, each is a group and is read alone
    rows: int = 1  # the values that it holds meanwhile for each one of the result

    @property
    def is_apart(self) -> bool:
        return self.lead is not None and self.lead.dims == ("replicate",)

    def of(self, recipe: Recipe, sums: Sequence[Sums]) -> list[Array]:
        """The quantities, a few series at a time, and then their count. None if no run applies."""
        if not all(sums):
            return []
        groups = len(sums[0][0])
        if recipe.finish is mean:
            # Its values are independent of each other, so even one long curve can be cut up.
            sums = [tuple(s.reshape(groups, -1) for s in np.broadcast_arrays(*it)) for it in sums]
        size = max(1, HELD // (max(self.rows, groups) * sum(s[0, 0].size for s in sums[0])))
        with np.errstate(all="ignore"):
            parts = [
                self.read(recipe, *(tuple(s[:, i : i + size] for s in it) for it in sums))
                for i in range(0, sums[0][0].shape[1], size)
            ]
        values = [np.concatenate(part, 1) for part in zip(*parts, strict=True)]
        if recipe.counted:
            n = functools.reduce(np.minimum, (it[1] for it in sums))
            values.append(np.broadcast_to(n if self.is_apart else n.sum(0)[None], values[0].shape))
        return values


def pooled(
    ensemble: Ensemble, recipes: Sequence[Recipe], *, keep_replicates: bool = False
) -> list[Any]:
    """Each recipe's result, over all replicates together or for each."""
    replicates = ensemble.ds["replicate"].variable
    groups = xr.Variable("replicate", np.arange(replicates.size) * keep_replicates)
    reading = Reading(lambda it, sums: it.finish(*sums), replicates if keep_replicates else None)
    found = evaluate([(ensemble, recipes)], groups, [reading])
    return [explained(it, result, ensemble) for it, (result,) in zip(recipes, found, strict=True)]


def evaluate(
    samples: Sequence[Sample], groups: xr.Variable, readings: Sequence[Reading], check: bool = False
) -> list[list[Any]]:
    """For each recipe, each reading of its sums in groups of replicates, or of one run's cells.

    The samples have one shape, and their own recipes for the same measures. With `check`, the same
    pass searches for repeated runs.
    """
    (first, recipes), apart = samples[0], readings[0].is_apart
    n_groups, replicates = int(groups[-1]) + 1, first.done.shape[-1]
    room = HELD // (max(it.width(first) for it in recipes) * first.length)
    # A fit's sums are whole curves, so they are held for a few points or replicates at a time.
    parts = boxes(first, room // n_groups, max(room, 1) if apart else None)
    read = functools.partial(_read, recipes, readings)
    searches = [Search(each, wanted_by(its, each) & check) for each, its in samples]

    def is_whole(box: Box) -> bool:
        return apart or box[-1] == slice(0, replicates)

    def make(box: Box) -> Callable[[], Any]:
        own = [(each.part(box, needed_by(its, each)), its) for each, its in samples]
        some = groups.isel(replicate=box[-1], missing_dims="ignore")
        searched = [np.ravel(search.numbers[box[:-1]]) for search in searches]
        then = read if is_whole(box) else None
        return functools.partial(_added, own, some - some[0], searched, then)

    results = [[_blank(first, recipe, it.lead) for it in readings] for recipe in recipes]
    targets = [arrays for own in results for arrays in own]
    totals: Totals = []
    for box, (found, fingerprints) in zip(parts, mapped(first, parts, make), strict=True):
        for search, own in zip(searches, fingerprints, strict=True):
            search.add(box, own)
        if not is_whole(box):
            start = box[-1].start
            totals = _merged(totals if start else [], found, int(groups[start]), n_groups)
            if box[-1].stop < replicates:
                continue
            found = read(totals)
        for arrays, values in zip(targets, found, strict=True):
            for array, value in zip(arrays, values, strict=False):
                target = array[(box[-1] if apart else slice(None), *box[:-1])]
                target[...] = value.reshape(target.shape)
    for search in searches:
        search.conclude()
    return [
        [labelled(first, recipe, arrays, it.lead) for arrays, it in zip(own, readings, strict=True)]
        for recipe, own in zip(recipes, results, strict=True)
    ]


def _added(
    samples: Sequence[Sample],
    groups: xr.Variable,
    searched: Sequence[Array],
    then: Callable[[Totals], Any] | None,
) -> tuple[Any, list[Fingerprints]]:
    """The work on one part."""
    found = [add_up(*each, groups, own) for each, own in zip(samples, searched, strict=True)]
    totals = [sums for sums, _ in found]
    return totals if then is None else then(totals), [it for _, it in found]


def _merged(totals: Totals, more: Totals, first_group: int, n_groups: int) -> Totals:
    totals = totals or [[() for _ in own] for own in more]
    for own, added in zip(totals, more, strict=True):
        for number, sums in enumerate(added):
            own[number] = own[number] or tuple(np.zeros((n_groups, *s.shape[1:])) for s in sums)
            for total, part in zip(own[number], sums, strict=False):
                total[first_group : first_group + len(part)] += part
    return totals


def _read(recipes: Sequence[Recipe], readings: Sequence[Reading], totals: Totals) -> list[Any]:
    own = zip(recipes, *totals, strict=True)
    return [reading.of(recipe, sums) for recipe, *sums in own for reading in readings]


def _blank(ensemble: Ensemble, recipe: Recipe, lead: xr.Variable | None) -> list[Array]:
    own = [axis.size for axis in recipe.axes.values()]
    shape = (1 if lead is None else lead.size, *ensemble.shape, recipe.width(ensemble), *own)
    counts = [np.zeros(shape, np.float32)] if recipe.counted else []
    return [np.full(shape, np.nan) for _ in recipe.quantities] + counts
