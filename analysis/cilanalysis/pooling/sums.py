"""Adding up the sums of several measures in one pass over a part of the sweep."""

import math
from collections.abc import Sequence

import numpy as np

from cilanalysis.pooling.ensemble import Array, Ensemble
from cilanalysis.pooling.recipe import Recipe, Sums, UnsuitableError
from cilanalysis.pooling.runs import BATCH, Runs, batches

CLUES = ("status", "layout.lane")  # variables whose presence `_check` goes by


def add_up(ensemble: Ensemble, recipes: Sequence[Recipe], groups: Array) -> list[Sums]:
    """Each recipe's sums over (group, series, ...), or none if no run applies.

    `groups` numbers the replicates in rising order. A series is a point and a kept cell or type.
    """
    wanted = ensemble.done
    if len(sizes := {recipe.cells for recipe in recipes}) == 1 and None not in sizes:
        wanted = wanted & (ensemble.cells == sizes.pop())[..., None]
    points, n_groups = math.prod(wanted.shape[:-1]), int(groups[-1]) + 1
    variables = {name for recipe in recipes for name in recipe.needs}
    totals: list[Sums] = [() for _ in recipes]
    for point, replicate, runs in batches(ensemble, variables, wanted):
        slots, starts = np.unique(point * n_groups + groups[replicate], return_index=True)
        for number, recipe in enumerate(recipes):
            try:
                _check(recipe, runs, ensemble)
                with np.errstate(all="ignore"):
                    sums = _over_cells(recipe, runs, len(ensemble.type_names))
            except UnsuitableError as error:
                error.recipe = recipe
                raise
            totals[number] = totals[number] or tuple(
                np.zeros((n_groups, points, *part.shape[1:])) for part in sums
            )
            for total, part in zip(totals[number], sums, strict=True):
                total[slots % n_groups, slots // n_groups] += _by_slot(part, starts)
    return [tuple(t.reshape(n_groups, -1, *t.shape[3:]) for t in sums) for sums in totals]


def _check(recipe: Recipe, runs: Runs, ensemble: Ensemble) -> None:
    """Refuse what joining Datasets hides from their labels."""
    if recipe.stepwise and runs.once("coarse", lambda: _is_coarser(runs, ensemble.simulated)):
        raise UnsuitableError(
            f"some runs have a longer sample interval than {ensemble.step:g} min, and the "
            f"{recipe.quantities[0].long_name} depends on it; select the times that all share"
        )
    if (
        recipe.uses_lane
        and {*CLUES} <= ensemble.ds.variables.keys()
        and runs.once("mislabelled", lambda: _lanes_disagree(runs))
    ):
        raise UnsuitableError(
            "layout.lane does not match the tracks, as when lanes are joined with planes; "
            'join them with coords="different"'
        )


def _is_coarser(runs: Runs, simulated: bool) -> bool:
    """Whether some run has no two neighbouring samples."""
    if not np.isnan(runs.stored["x"][:, 0]).any():
        return False
    frames = np.asarray(runs.seen.any(1))
    several = frames.sum(-1) >= (2 if simulated else 4)
    return bool((several & ~(frames[:, 1:] & frames[:, :-1]).any(-1)).any())


def _lanes_disagree(runs: Runs) -> bool:
    x, y = (runs.stored[name][:, 0] for name in "xy")
    along, across = (np.fmax.reduce(v, -1) - np.fmin.reduce(v, -1) for v in (x, y))
    return bool(np.where(runs.lane, across > 0, (across == 0) & (along > 1)).any())


def _by_slot(part: Array, starts: Array) -> Array:
    if starts.size == len(part):
        return part
    if part[0].size < 64:
        return np.add.reduceat(part, starts)
    return np.stack([rows.sum(0) for rows in np.split(part, starts[1:])])


def _over_cells(recipe: Recipe, runs: Runs, n_types: int) -> Sums:
    """The recipe's sums over (run, kept cell or type, ...), a few cells at a time if need be."""
    cells = runs.types.shape[1]
    size = max(1, BATCH // runs.time.size)
    if recipe.scope != "track" or cells <= size:
        return tuple(_pool(recipe, part, runs.types, n_types) for part in recipe.sums(runs))
    pieces = (runs.of_cells(slice(start, start + size)) for start in range(0, cells, size))
    parts = zip(*(_over_cells(recipe, piece, n_types) for piece in pieces), strict=True)
    return tuple(np.concatenate(p, 1) if recipe.split == "cell" else np.sum(p, 0) for p in parts)


def _pool(recipe: Recipe, part: Array, types: Array, n_types: int) -> Array:
    if recipe.split == "cell" or (part.shape[1] == 1 and not recipe.split):
        return part.astype(float, copy=False)
    if recipe.split == "cell_type":
        member = (types[:, None, :] == np.arange(n_types)[:, None]).astype(float)
        pooled = member @ part.reshape(*types.shape, -1)
        return pooled.reshape(len(part), n_types, *part.shape[2:])
    if part.shape[1] == 2:  # much quicker than a sum along so short an axis
        return np.add(part[:, :1], part[:, 1:], dtype=float)
    return part.sum(1, keepdims=True, dtype=float)
