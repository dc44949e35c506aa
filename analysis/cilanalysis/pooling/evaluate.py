"""From recipes to labelled results."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.errors import DataError
from cilanalysis.pooling.recipe import Recipe, Sums, mean
from cilanalysis.pooling.runs import cuts, regions
from cilanalysis.pooling.source import Array, Source, describe
from cilanalysis.pooling.sums import Job, add_up

Measure = Callable[..., Any]  # a Dataset to a DataArray or a Dataset
Reduce = Callable[[Recipe, Sequence[Sums]], Sums]
By = str | Iterable[str]

HELD = 2_000_000  # values held at a time in one array of sums or of resamples


def measure(define: Callable[..., Recipe]) -> Measure:
    """Turn a function from a Source to a Recipe into one from a Dataset to its result."""

    @functools.wraps(define)
    def function(ds: xr.Dataset, *, by: By = (), **options: Any) -> Any:
        source = describe(ds)
        job, keep = plan(function, source, by, options)
        return pooled(source, [job], keep_replicates=keep)[0]

    options = list(inspect.signature(define).parameters.values())[1:]
    ds = inspect.Parameter("ds", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=xr.Dataset)
    by = inspect.Parameter("by", inspect.Parameter.KEYWORD_ONLY, default=())
    vars(function).update(define=define, __signature__=inspect.Signature([ds, by, *options]))
    return function


def plan(
    function: Measure, source: Source, by: By = (), options: Mapping[str, Any] | None = None
) -> tuple[Job, bool]:
    """The job for one of our measures, and whether `by` keeps the replicates apart."""
    kept = {by} if isinstance(by, str) else set(by or ())
    name = function.__name__
    if not kept <= {"replicate", "cell", "cell_type"} or {"cell", "cell_type"} <= kept:
        raise DataError(f'by takes "replicate" and either "cell" or "cell_type", got {by!r}')
    recipe = vars(function)["define"](source, **(options or {}))
    if missing := [each for each in recipe.needs if each not in source.ds.variables]:
        inferred = missing[0].startswith(("contacts", "first_contact"))
        raise DataError(
            f"{name} needs {missing[0]}, which these data do not hold; "
            + ("add it with measures.with_contacts" if inferred else "only simulated runs have it")
        )
    if recipe.scope == "run" and kept - {"replicate"}:
        raise DataError(f'{name} has one value for a whole run; by takes only "replicate"')
    split: Any = min(kept - {"replicate"}, default=None)
    return Job(recipe, split), "replicate" in kept


def pooled(source: Source, jobs: Sequence[Job], *, keep_replicates: bool = False) -> list[Any]:
    """Each job's result, over all replicates together or for each."""

    def finish(recipe: Recipe, sums: Sequence[Sums]) -> Sums:
        return recipe.finish(*sums[0])

    replicates = source.ds["replicate"].variable
    if not keep_replicates:
        return evaluate([source], jobs, np.zeros(replicates.size, int), finish, None)
    # A fit's sums are whole curves, so they are held for a few replicates at a time.
    parts = []
    for cut in cuts(source, "replicate", HELD // _widest(source, jobs)):
        some = replace(
            source,
            ds=source.ds.isel(replicate=cut),
            done=source.done[..., cut],
            types=source.types[..., cut, :],
        )
        parts.append(
            evaluate([some], jobs, np.arange(cut.stop - cut.start), finish, replicates[cut])
        )
    return [
        xr.concat(each, "replicate", coords="minimal", compat="override", join="override")
        if len(each) > 1
        else each[0]
        for each in zip(*parts, strict=True)
    ]


def evaluate(
    sources: Sequence[Source],
    jobs: Sequence[Job],
    groups: Array,
    reduce: Reduce,
    lead: xr.Variable | None,
    draws: int = 1,
) -> list[Any]:
    """Sum sources of one shape by groups of replicates, and `reduce` the groups to `lead`."""
    first = sources[0]
    n_groups, n_lead = int(groups[-1]) + 1, 1 if lead is None else lead.size
    results = [_blank(first, job, n_lead) for job in jobs]
    for region in regions(first, HELD // (n_groups * _widest(first, jobs))):
        totals = [add_up(source, region, jobs, groups) for source in sources]
        for job, result, *sums in zip(jobs, results, *totals, strict=True):
            if not all(sums):
                continue
            if job.recipe.finish is mean:
                # Its values are independent of each other, so even one long curve can be cut up.
                sums = [
                    tuple(s.reshape(n_groups, -1) for s in np.broadcast_arrays(*each))
                    for each in sums
                ]
            size = max(1, HELD // (max(draws, n_groups) * sums[0][0][0, 0].size))
            with np.errstate(all="ignore"):
                parts = [
                    reduce(job.recipe, [tuple(s[:, i : i + size] for s in each) for each in sums])
                    for i in range(0, sums[0][0].shape[1], size)
                ]
            values = [np.concatenate(part, 1) for part in zip(*parts, strict=True)]
            if job.recipe.counted:
                n = functools.reduce(np.minimum, (each[1] for each in sums))
                n = n if lead is not None and lead.dims == ("replicate",) else n.sum(0)[None]
                values.append(np.broadcast_to(n, values[0].shape))
            for array, value in zip(result, values, strict=True):
                target = array[(slice(None), *region)]
                target[...] = value.reshape(target.shape)
    return [_label(first, job, result, lead) for job, result in zip(jobs, results, strict=True)]


def _widest(source: Source, jobs: Sequence[Job]) -> int:
    """The most values that one of a run's sums can have."""
    return max(job.width(source) for job in jobs) * source.time.size


def _blank(source: Source, job: Job, n_lead: int) -> list[Array]:
    own = [axis.size for axis in job.recipe.axes.values()]
    shape = (n_lead, *source.shape, job.width(source), *own)
    counts = [np.zeros(shape, np.float32)] if job.recipe.counted else []
    return [np.full(shape, np.nan) for _ in job.recipe.quantities] + counts


def _label(source: Source, job: Job, arrays: list[Array], lead: xr.Variable | None) -> Any:
    recipe = job.recipe
    outer, inner = "_lead" if lead is None else str(lead.dims[0]), job.split or "_cell"
    dims = (outer, *source.dims, inner, *recipe.axes)
    kept = {*source.dims, outer, inner}
    coords: dict[Any, Any] = {
        name: coordinate.compute()
        for name, coordinate in source.ds.coords.variables.items()
        if set(coordinate.dims) <= kept and name not in dims[len(source.dims) + 2 :]
    }
    coords.update(recipe.axes)
    if lead is not None:
        coords[outer] = lead
    if job.split == "cell_type":
        coords["cell_type"] = ("cell_type", list(source.type_names), {"long_name": "cell type"})
    if recipe.counted:
        n = xr.Variable(dims, arrays[-1], {"long_name": f"{recipe.counted} pooled", "units": "1"})
        coords[recipe.counted] = n if outer == "replicate" else n.isel({outer: 0})
    variables = {
        quantity.name: (dims, array, {"long_name": quantity.long_name, "units": quantity.units})
        for quantity, array in zip(recipe.quantities, arrays, strict=False)
    }
    result = xr.Dataset(variables, coords).isel(_lead=0, _cell=0, missing_dims="ignore")
    if lead is not None:
        order = (*source.dims, outer, ...) if outer == "replicate" else (..., outer)
        result = result.transpose(*order)
    return result if len(variables) > 1 else result[recipe.quantities[0].name]
