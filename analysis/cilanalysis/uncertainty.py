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
from cilanalysis.pooling.declaration import Measure, kept_apart, recipe_of
from cilanalysis.pooling.ensemble import Ensemble, as_ensemble, sweep_dims
from cilanalysis.pooling.evaluate import HELD, evaluate, parts_of
from cilanalysis.pooling.recipe import SHARE, Quantity, Recipe, tally
from cilanalysis.selection import select_one
from cilanalysis.store_format import DONE
from cilanalysis.stores import masked

Settings = tuple[float, int, int]  # the level, the number of resamples, and the seed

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
    """A measure with its confidence interval, from resampling whole replicates.

    If a function of your own keeps the `replicate` dimension, the interval is for its mean over the
    finished replicates. If it does not, it is called again on each resample. Of a single real
    recording, the tracks are resampled instead.

    Args:
        measure: One of `cilanalysis.measures`, or a function of your own from a Dataset to a
            DataArray or a number.
        ds: A store, a selection of one, a single run or real tracks, in µm and min.
        level: The interval's confidence level, between 0 and 1.
        resamples: How many resamples to draw.
        seed: The seed of the resampling.
        then: A function to apply to the result of every resample, such as `lambda curve:
            curve.min("time")`.
        **options: Passed to the measure, such as `by` or `max_lag`.

    Returns:
        The measure's result, in its units, with a last dimension `statistic` of estimate, low and
        high. The attribute `method` says what was resampled.

    Raises:
        DataError: If the measure does not suit the data, or `resamples` is too few for `level`.

    Examples:
        >>> import cilsweep
        >>> import cilanalysis
        >>> ds = cilsweep.sweep({"k_off": [1, 2]}, replicates=8, duration=60, store="a.zarr")
        >>> speed = cilanalysis.interval(cilanalysis.measures.speed, ds)
        >>> speed.dims, speed.attrs["method"]
        (('k_off', 'statistic'), 'resampling 8 whole replicates')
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
    """A measure at point `a` less that at point `b`, with its confidence interval.

    The points of a sweep share their random numbers, so both are resampled alike.

    Args:
        measure: One of `cilanalysis.measures`, or a function of your own from a Dataset to a
            DataArray or a number.
        ds: A store, or a selection of one.
        a: The values of swept keys at the first point, such as `{"delta_myo": 0.5}`.
        b: The values of the same keys at the second point.
        level: The interval's confidence level, between 0 and 1.
        resamples: How many resamples to draw.
        seed: The seed of the resampling.
        then: A function to apply to the result of every resample, such as `lambda curve:
            curve.min("time")`.
        **options: Passed to the measure, such as `by` or `max_lag`.

    Returns:
        As `interval`, over the sweep dimensions that `a` and `b` do not name.

    Raises:
        DataError: If a point is not in the sweep, or the measure does not suit it.

    Examples:
        >>> import cilsweep
        >>> import cilanalysis
        >>> ds = cilsweep.sweep({"k_off": [1, 2]}, replicates=8, duration=60, store="a.zarr")
        >>> speed = cilanalysis.measures.speed
        >>> cilanalysis.difference(speed, ds, {"k_off": 2}, {"k_off": 1}).dims
        ('statistic',)
    """
    as_ensemble(ds)
    first, second = _point(ds, a), _point(ds, b)
    if first["x"].dims != second["x"].dims:
        raise DataError(f"a and b must name the same keys, got {list(a)} and {list(b)}")
    differing = {k for k, c in first.coords.variables.items() if not c.equals(second.variables[k])}
    result = _estimate(measure, [first, second], (level, resamples, seed), then, options)
    result = result.drop_vars(differing - set(result.dims), errors="ignore")
    for array in parts_of(result):
        array.attrs["long_name"] = f"difference in {array.attrs.get('long_name', 'the measure')}"
    return result


def intervals(ensemble: Ensemble, recipes: Sequence[Recipe], resamples: int = 1000) -> list[Any]:
    """Intervals for several of our measures, from one pass over the data."""
    return _streamed([ensemble], recipes, (0.95, resamples, 0))


def resampled(measure: Measure, ds: xr.Dataset, boot: Bootstrap, **options: Any) -> Any:
    """One of our measures over a dimension `draw`: the sample itself, then each resample."""
    ensemble = as_ensemble(ds)
    return _draws(ensemble, _pooling_recipe(measure, ensemble, options), boot)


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
    settings: Settings,
    then: Callable[[Any], Any] | None,
    options: dict[str, Any],
) -> Any:
    if isinstance(measure, functools.partial) and not measure.args:
        options, measure = measure.keywords | options, measure.func
    if not callable(measure):
        raise DataError("give the measure itself and then the data: interval(measures.speed, ds)")
    ensembles = [as_ensemble(ds) for ds in points]
    if not hasattr(measure, "declaration"):
        return _of_user_measure(
            functools.partial(measure, **options), points, ensembles, settings, then
        )
    # The measure must suit every point, and the first point's recipe serves them all.
    recipe, *_ = [_pooling_recipe(measure, ensemble, options) for ensemble in ensembles]
    if recipe.split == "cell_type":
        ensembles = _with_common_types(ensembles)
    if then is None:
        return _streamed(ensembles, [recipe], settings)[0]
    unit = _unit(ensembles[0], recipe)
    ensembles = [_with_unit_as_replicate(each, unit) for each in ensembles]
    boot = _bootstrap(ensembles, settings)
    draws = [then(_draws(ensemble, recipe, boot)) for ensemble in ensembles]
    return _warn_if_no_width(_with_method(from_draws(_contrast(draws), boot), boot, unit))


def _pooling_recipe(measure: Measure, ensemble: Ensemble, options: Mapping[str, Any]) -> Recipe:
    recipe = recipe_of(measure, ensemble, **options)
    if "replicate" in kept_apart(options.get("by", ())):
        raise DataError('an interval pools the replicates; leave out by="replicate"')
    return recipe


def _streamed(
    ensembles: list[Ensemble], recipes: Sequence[Recipe], settings: Settings
) -> list[Any]:
    results: dict[int, Any] = {}
    for unit in ("replicate", "cell"):
        chosen = {i: r for i, r in enumerate(recipes) if _unit(ensembles[0], r) == unit}
        if not chosen:
            continue
        samples = [_with_unit_as_replicate(each, unit) for each in ensembles]
        boot = _bootstrap(samples, settings)
        found = evaluate(
            samples, [*chosen.values()], boot.groups, boot.intervals, STATISTIC, len(boot.weights)
        )
        for (number, recipe), result in zip(chosen.items(), found, strict=True):
            results[number] = _with_method(
                result, boot, unit, recipe.yes_or_no and len(ensembles) == 1
            )
    return [results[number] for number in range(len(recipes))]


def _draws(ensemble: Ensemble, recipe: Recipe, boot: Bootstrap) -> Any:
    lead = xr.Variable("draw", np.arange(len(boot.weights)))
    return evaluate(
        [ensemble], [recipe], boot.groups, lambda r, sums: boot.draws(r, sums[0]), lead, lead.size
    )[0]


def _of_user_measure(
    measure: Measure,
    points: list[xr.Dataset],
    ensembles: list[Ensemble],
    settings: Settings,
    then: Callable[[Any], Any] | None,
) -> Any:
    """The interval of a user's function, which has no sums to resample."""
    lone = ensembles[0].done.shape[-1] == 1
    unit = "cell" if lone and not ensembles[0].simulated else "replicate"
    boot = _bootstrap(ensembles, settings)
    if unit == "cell":
        boot = replace(boot, used=np.ones(ensembles[0].ds.sizes["cell"], bool))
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
                _of_means(each, unit, boot) for each in zip(*map(parts_of, values), strict=True)
            ]
            return xr.merge(means) if isinstance(values[0], xr.Dataset) else means[0]
        weights = xr.DataArray(boot.weights[:, boot.groups], dims=("draw", unit))
        draws = [then(each.weighted(weights).mean(unit, keep_attrs=True)) for each in values]
    else:
        draws = [_called_again(measure, ds, unit, boot, then) for ds in points]
    return _warn_if_no_width(_with_method(from_draws(_contrast(draws), boot), boot, unit))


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
    return _with_method(result, boot, unit, share and len(arrays) == 1)


def _called_again(
    measure: Measure, ds: xr.Dataset, unit: str, boot: Bootstrap, then: Callable[[Any], Any] | None
) -> Any:
    ds = ds.compute() if ds.nbytes < LOADED else ds
    draws = []
    for weights in boot.weights:
        sample = ds
        if unit in ds.dims and boot.used.any():
            index = np.arange(boot.used.size).repeat(weights[boot.groups].astype(int) * boot.used)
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


def _unit(ensemble: Ensemble, recipe: Recipe) -> str:
    """What to resample: replicates, or one real recording's cells if each is measured alone."""
    lone = ensemble.done.shape[-1] == 1 and not ensemble.simulated
    return "cell" if lone and recipe.scope == "track" and recipe.split != "cell" else "replicate"


def _with_unit_as_replicate(ensemble: Ensemble, unit: str) -> Ensemble:
    if unit == "replicate":
        return ensemble
    ds = ensemble.ds.drop_vars(["replicate", "cell"], errors="ignore")
    return as_ensemble(ds.isel(replicate=0, drop=True).rename_dims(cell="replicate"))


def _with_common_types(ensembles: list[Ensemble]) -> list[Ensemble]:
    names = tuple(dict.fromkeys(name for each in ensembles for name in each.type_names))
    codes = [np.array([*map(names.index, each.type_names), -1])[each.types] for each in ensembles]
    return [replace(e, type_names=names, types=c) for e, c in zip(ensembles, codes, strict=True)]


def _bootstrap(ensembles: Sequence[Ensemble], settings: Settings) -> Bootstrap:
    used = [ensemble.done.any(tuple(range(len(ensemble.dims)))) for ensemble in ensembles]
    return Bootstrap(np.any(used, 0), *settings)


def _contrast(draws: list[Any]) -> Any:
    with xr.set_options(keep_attrs=True):
        return draws[0] - draws[1] if len(draws) == 2 else draws[0]


def _with_statistic(like: xr.DataArray, values: np.ndarray) -> xr.DataArray:
    coords = {**like.coords, "statistic": STATISTIC}
    dims = (*like.dims, "statistic")
    return xr.DataArray(np.moveaxis(values, 0, -1), coords, dims, like.name, dict(like.attrs))


def _with_method(result: Any, boot: Bootstrap, unit: str, share: bool = False) -> Any:
    n = int(boot.used.sum())
    if share:
        method = f"Wilson's interval for a share of {'tracks' if unit == 'cell' else 'runs'}"
    elif n < 2:
        method = "no interval where cells depend on each other, since that takes two replicates"
    elif unit == "cell":
        method = f"resampling {n:,} tracks of one recording, which takes them as independent"
    else:
        method = f"resampling {n:,} whole replicates"
    for each in (result, *parts_of(result)):
        each.attrs.update(level=boot.level, method=method)
    return result


def _warn_if_no_width(result: Any) -> Any:
    """Warn of an interval without width at 0 or ±1, since the quantity may be a share."""
    for array in parts_of(result):
        _, low, high = np.moveaxis(array.values, -1, 0)
        if ((low == high) & np.isin(low, (-1, 0, 1))).any() and not {"time", "lag"} & {*array.dims}:
            warnings.warn(
                "every resample gave the same value, so an interval has no width; for a share of "
                "runs, let the measure return true or false for each replicate",
                stacklevel=2,
            )
    return result
