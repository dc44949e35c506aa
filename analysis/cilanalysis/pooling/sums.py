"""Adding up the sums of several measures in one pass over a region of the sweep."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cilanalysis.pooling.recipe import Recipe, Sums
from cilanalysis.pooling.runs import BATCH, Region, Runs, batches
from cilanalysis.pooling.source import Array, Source


@dataclass(frozen=True)
class Job:
    """A recipe, and whether its cells are kept apart."""

    recipe: Recipe
    split: Literal["cell", "cell_type"] | None = None

    def width(self, source: Source) -> int:
        """How many values it has for the cells of a run."""
        if self.split == "cell":
            return source.ds.sizes["cell"]
        return len(source.type_names) if self.split else 1


def add_up(source: Source, region: Region, jobs: Sequence[Job], groups: Array) -> list[Sums]:
    """Each job's sums over (group, series, ...), or none if no run applies.

    `groups` numbers the replicates in rising order. A series is a point and a kept cell or type.
    """
    wanted = source.done[region]
    if len(sizes := {job.recipe.cells for job in jobs}) == 1 and None not in sizes:
        wanted = wanted & (source.cells[region] == sizes.pop())[..., None]
    points, n_groups = math.prod(wanted.shape[:-1]), int(groups[-1]) + 1
    variables = {name for job in jobs for name in job.recipe.needs}
    totals: list[Sums] = [() for _ in jobs]
    for point, replicate, runs in batches(source, region, variables, wanted):
        slots, starts = np.unique(point * n_groups + groups[replicate], return_index=True)
        for number, job in enumerate(jobs):
            with np.errstate(all="ignore"):
                sums = _over_cells(job, runs, len(source.type_names))
            totals[number] = totals[number] or tuple(
                np.zeros((n_groups, points, *part.shape[1:])) for part in sums
            )
            for total, part in zip(totals[number], sums, strict=True):
                total[slots % n_groups, slots // n_groups] += _by_slot(part, starts)
    return [tuple(t.reshape(n_groups, -1, *t.shape[3:]) for t in sums) for sums in totals]


def _by_slot(part: Array, starts: Array) -> Array:
    if starts.size == len(part):
        return part
    if part[0].size < 64:
        return np.add.reduceat(part, starts)
    return np.stack([rows.sum(0) for rows in np.split(part, starts[1:])])


def _over_cells(job: Job, runs: Runs, n_types: int) -> Sums:
    """The job's sums over (run, kept cell or type, ...), a few cells at a time if need be."""
    cells = runs.types.shape[1]
    size = max(1, BATCH // runs.time.size)
    if job.recipe.scope != "track" or cells <= size:
        return tuple(_pool(job, part, runs.types, n_types) for part in job.recipe.sums(runs))
    pieces = (runs.of_cells(slice(start, start + size)) for start in range(0, cells, size))
    parts = zip(*(_over_cells(job, piece, n_types) for piece in pieces), strict=True)
    return tuple(np.concatenate(p, 1) if job.split == "cell" else np.sum(p, 0) for p in parts)


def _pool(job: Job, part: Array, types: Array, n_types: int) -> Array:
    if job.split == "cell":
        return part.astype(float)
    if job.split == "cell_type":
        member = (types[:, None, :] == np.arange(n_types)[:, None]).astype(float)
        pooled = member @ part.reshape(*types.shape, -1)
        return pooled.reshape(len(part), n_types, *part.shape[2:])
    return part.sum(1, keepdims=True, dtype=float)
