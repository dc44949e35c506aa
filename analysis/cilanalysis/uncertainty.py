"""Intervals for any measure, by resampling whole replicates."""

import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.errors import DataError
from cilanalysis.pooling.bootstrap import STATISTIC, Bootstrap
from cilanalysis.pooling.evaluate import HELD, Measure, evaluate, plan
from cilanalysis.pooling.recipe import SHARE, Quantity, Recipe, tally
from cilanalysis.pooling.source import Source, describe, sweep_dims
from cilanalysis.pooling.sums import Job
from cilanalysis.selection import select_one
from cilanalysis.store_format import DONE
from cilanalysis.stores import masked

LOADED = 250e6  # bytes up to which data are loaded once for a measure that must be called often


def interval(
    measure: Measure,
    ds: xr.Dataset,
    *,
    level: float = 0.95,
    resamples: int = 1000,
    seed: int = 0,
    then: Callable[[Any], Any] | None = None,
    **options: Any,
) -> Any:
    """`measure(ds, **options)` with a new dimension `statistic`: estimate, low and high.

    `measure` is one of `cilanalysis.measures` or a function of your own. If yours keeps the
    `replicate` dimension, the interval is for its mean over the finished replicates. If it does
    not, it is called again on each resample. `then` is applied to the result of every resample,
    as in `then=lambda curve: curve.min("time")`. The attribute `method` says what was resampled.
    """
    return _estimate(measure, [ds], (level, resamples, seed), then, options)


def difference(
    measure: Measure,
    ds: xr.Dataset,
    a: Mapping[str, object],
    b: Mapping[str, object],
    *,
    level: float = 0.95,
    resamples: int = 1000,
    seed: int = 0,
    then: Callable[[Any], Any] | None = None,
    **options: Any,
) -> Any:
    """The measure at point `a` less that at `b`, such as `{"delta_myo": 0.5}`, with an interval.

    The points of a sweep share their random numbers, so both are resampled alike. Sweep dimensions
    that `a` and `b` do not name are kept. The rest is as for `interval`.
    """
    describe(ds)
    first, second = _point(ds, a), _point(ds, b)
    if first["x"].dims != second["x"].dims:
        raise DataError(f"a and b must name the same keys, got {list(a)} and {list(b)}")
    differing = [
        name for name, c in first.coords.variables.items() if not c.equals(second.variables[name])
    ]
    result = _estimate(measure, [first, second], (level, resamples, seed), then, options)
    result = result.drop_vars(
        [name for name in differing if name not in result.dims], errors="ignore"
    )
    for array in _arrays(result):
        array.attrs["long_name"] = f"difference in {array.attrs.get('long_name', 'the measure')}"
    return result


def intervals(source: Source, jobs: Sequence[Job], resamples: int = 1000) -> list[Any]:
    """Intervals for several of our measures, from one pass over the data."""
    return _streamed([source], jobs, (0.95, resamples, 0))


def resampled(measure: Measure, ds: xr.Dataset, boot: Bootstrap, **options: Any) -> Any:
    """One of our measures over a dimension `draw`: the sample itself, then each resample."""
    source = describe(ds)
    return _draws(source, _job(measure, source, options), boot)


def from_draws(draws: Any, boot: Bootstrap) -> Any:
    """The interval of anything computed from the results of `resampled`."""

    def bounds(array: xr.DataArray) -> xr.DataArray:
        array = array.transpose("draw", ...)
        values = boot.bounds(array.values.astype(float), int(boot.groups[-1]) + 1)
        return _with_statistic(array.isel(draw=0, drop=True), values)

    return draws.map(bounds) if isinstance(draws, xr.Dataset) else bounds(draws)


def _point(ds: xr.Dataset, point: Mapping[str, object]) -> xr.Dataset:
    """As `ds.sel(point)`, but zipped keys may be named too."""
    swept = {str(k): str(dim) for dim in sweep_dims(ds) for k in ds.coords if ds[k].dims == (dim,)}
    for key in point.keys() - swept.keys():
        raise DataError(f"{key} is not swept here; choose from: {', '.join(swept) or 'none'}")
    return ds.isel(select_one(ds, point.items(), [swept[key] for key in point]))


def _estimate(
    measure: Measure,
    points: list[xr.Dataset],
    settings: tuple[float, int, int],
    then: Callable[[Any], Any] | None,
    options: dict[str, Any],
) -> Any:
    if isinstance(measure, functools.partial) and not measure.args:
        options, measure = measure.keywords | options, measure.func
    if not callable(measure):
        raise DataError("give the measure itself and then the data: interval(measures.speed, ds)")
    sources = [describe(ds) for ds in points]
    if not hasattr(measure, "define"):
        return _own(functools.partial(measure, **options), points, sources, settings, then)
    job = _job(measure, sources[0], options)
    for source in sources[1:]:
        _job(measure, source, options)
    if job.split == "cell_type":
        sources = _with_common_types(sources)
    if then is None:
        return _streamed(sources, [job], settings)[0]
    unit = "cell" if _by_track(sources[0], job) else "replicate"
    sources = [_tracks_as_replicates(each) if unit == "cell" else each for each in sources]
    boot = _bootstrap(sources, settings)
    draws = [then(_draws(source, job, boot)) for source in sources]
    return _warned(_noted(from_draws(_contrast(draws), boot), boot, unit))


def _job(measure: Measure, source: Source, options: Mapping[str, Any]) -> Job:
    rest = {key: value for key, value in options.items() if key != "by"}
    job, each_replicate = plan(measure, source, options.get("by", ()), rest)
    if each_replicate:
        raise DataError('an interval pools the replicates; leave out by="replicate"')
    return job


def _streamed(
    sources: list[Source], jobs: Sequence[Job], settings: tuple[float, int, int]
) -> list[Any]:
    results: dict[int, Any] = {}
    for unit in ("replicate", "cell"):
        chosen = {i: j for i, j in enumerate(jobs) if _by_track(sources[0], j) == (unit == "cell")}
        if not chosen:
            continue
        samples = [_tracks_as_replicates(each) if unit == "cell" else each for each in sources]
        boot = _bootstrap(samples, settings)
        found = evaluate(
            samples, [*chosen.values()], boot.groups, boot.intervals, STATISTIC, len(boot.weights)
        )
        for (number, job), result in zip(chosen.items(), found, strict=True):
            results[number] = _noted(result, boot, unit, job.recipe.yes_or_no and len(sources) == 1)
    return [results[number] for number in range(len(jobs))]


def _draws(source: Source, job: Job, boot: Bootstrap) -> Any:
    lead = xr.Variable("draw", np.arange(len(boot.weights)))
    return evaluate(
        [source], [job], boot.groups, lambda r, sums: boot.draws(r, sums[0]), lead, lead.size
    )[0]


def _own(
    measure: Measure,
    points: list[xr.Dataset],
    sources: list[Source],
    settings: tuple[float, int, int],
    then: Callable[[Any], Any] | None,
) -> Any:
    """The interval of a function that we can only call."""
    lone = sources[0].done.shape[-1] == 1
    unit = "cell" if lone and not sources[0].simulated else "replicate"
    boot = _bootstrap(sources, settings)
    if unit == "cell":
        boot = replace(boot, used=np.ones(sources[0].ds.sizes["cell"], bool))
    points = [masked(ds) for ds in points]
    values = [_labelled(measure(ds)) for ds in points]
    if unit in values[0].dims:
        if values[0].sizes[unit] != boot.used.size:
            raise DataError(f"the measure drops some of {unit}; select them from the data instead")
        for number, ds in enumerate(points):
            if "status" in ds.variables and set(ds["status"].dims) <= set(values[number].dims):
                values[number] = values[number].where(ds["status"].variable.compute() == DONE)
        if then is None:
            means = [
                _of_means(each, unit, boot) for each in zip(*map(_arrays, values), strict=True)
            ]
            return xr.merge(means) if isinstance(values[0], xr.Dataset) else means[0]
        weights = xr.DataArray(boot.weights[:, boot.groups], dims=("draw", unit))
        draws = [then(each.weighted(weights).mean(unit, keep_attrs=True)) for each in values]
    else:
        draws = [_called_again(measure, ds, unit, boot, then) for ds in points]
    return _warned(_noted(from_draws(_contrast(draws), boot), boot, unit))


def _of_means(arrays: Sequence[xr.DataArray], unit: str, boot: Bootstrap) -> xr.DataArray:
    """The interval of a mean over `unit`, or of the difference of two."""
    arrays = [array.transpose(unit, ...).compute() for array in arrays]
    columns = [array.values.astype(float).reshape(len(array), -1) for array in arrays]
    share = all((np.isin(each, SHARE) | np.isnan(each)).all() for each in columns)
    quantity = Quantity("", "", bounds=SHARE) if share else Quantity("", "")
    recipe = Recipe((quantity,), lambda runs: (), yes_or_no=share)
    starts = np.unique(boot.groups, return_index=True)[1]
    size = max(1, HELD // max(len(boot.weights), len(columns[0])))
    parts = []
    for start in range(0, columns[0].shape[1], size):
        tallies = [tally(each[:, start : start + size]) for each in columns]
        sums = [tuple(np.add.reduceat(s.astype(float), starts) for s in each) for each in tallies]
        with np.errstate(all="ignore"):
            parts.append(boot.intervals(recipe, sums)[0])
    values = np.concatenate(parts, 1).reshape(3, *arrays[0].shape[1:])
    result = _with_statistic(arrays[0].isel({unit: 0}, drop=True), values)
    return _noted(result, boot, unit, share and len(arrays) == 1)


def _called_again(
    measure: Measure, ds: xr.Dataset, unit: str, boot: Bootstrap, then: Callable[[Any], Any] | None
) -> Any:
    ds = ds.compute() if ds.nbytes < LOADED else ds
    draws = []
    for weights in boot.weights:
        sample = ds
        if unit in ds.dims and boot.used.any():
            index = np.repeat(
                np.arange(boot.used.size), weights[boot.groups].astype(int) * boot.used
            )
            sample = ds.isel({unit: index}).assign_coords({unit: np.arange(index.size)})
        value = _labelled(measure(sample))
        draws.append(_labelled(then(value) if then else value).compute())
    return xr.concat(draws, "draw", coords="minimal", compat="override", join="left")


def _labelled(value: Any) -> Any:
    if isinstance(value, xr.DataArray | xr.Dataset):
        return value
    if np.ndim(value) == 0 and np.asarray(value).dtype.kind in "biuf":
        return xr.DataArray(float(value))
    raise DataError(f"a measure must return a DataArray or a number, not a {type(value).__name__}")


def _by_track(source: Source, job: Job) -> bool:
    """Whether tracks are the only sample there is: one real recording, and no interaction known."""
    lone = source.done.shape[-1] == 1 and not source.simulated
    return lone and job.recipe.scope == "track" and job.split != "cell"


def _tracks_as_replicates(source: Source) -> Source:
    ds = source.ds.drop_vars(["replicate", "cell"], errors="ignore")
    return describe(ds.isel(replicate=0, drop=True).rename_dims(cell="replicate"))


def _with_common_types(sources: list[Source]) -> list[Source]:
    names = tuple(dict.fromkeys(name for source in sources for name in source.type_names))
    codes = [np.array([*map(names.index, source.type_names), -1]) for source in sources]
    return [
        source
        if source.type_names == names
        else replace(source, type_names=names, types=c[source.types])
        for source, c in zip(sources, codes, strict=True)
    ]


def _bootstrap(sources: Sequence[Source], settings: tuple[float, int, int]) -> Bootstrap:
    used = [source.done.any(tuple(range(len(source.dims)))) for source in sources]
    return Bootstrap(np.any(used, 0), *settings)


def _contrast(draws: list[Any]) -> Any:
    with xr.set_options(keep_attrs=True):
        return draws[0] - draws[1] if len(draws) == 2 else draws[0]


def _with_statistic(like: xr.DataArray, values: np.ndarray) -> xr.DataArray:
    coords = {**like.coords, "statistic": STATISTIC}
    dims = (*like.dims, "statistic")
    return xr.DataArray(np.moveaxis(values, 0, -1), coords, dims, like.name, dict(like.attrs))


def _arrays(result: Any) -> list[xr.DataArray]:
    return list(result.data_vars.values()) if isinstance(result, xr.Dataset) else [result]


def _noted(result: Any, boot: Bootstrap, unit: str, share: bool = False) -> Any:
    n = int(boot.used.sum())
    if share:
        method = f"Wilson's interval for a share of {'tracks' if unit == 'cell' else 'runs'}"
    elif n < 2:
        method = "no interval where cells depend on each other, since that takes two replicates"
    elif unit == "cell":
        method = f"resampling {n:,} tracks of one recording, which takes them as independent"
    else:
        method = f"resampling {n:,} whole replicates"
    for each in (result, *_arrays(result)):
        each.attrs.update(level=boot.level, method=method)
    return result


def _warned(result: Any) -> Any:
    """We cannot tell whether an unknown quantity is a share, so say when its interval is void."""
    for array in _arrays(result):
        _, low, high = np.moveaxis(array.values, -1, 0)
        if ((low == high) & np.isin(low, (-1, 0, 1))).any() and not {"time", "lag"} & {*array.dims}:
            warnings.warn(
                "every resample gave the same value, so an interval has no width; for a share of "
                "runs, let the measure return true or false for each replicate",
                stacklevel=2,
            )
    return result
