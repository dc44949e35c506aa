"""Intervals for any measure, by resampling whole replicates."""

import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.errors import DataError
from cilanalysis.pooling.bootstrap import STATISTIC, Bootstrap, contributing
from cilanalysis.pooling.declaration import MEASURES, Measure, kept_apart, recipe_of
from cilanalysis.pooling.ensemble import Ensemble, as_ensemble, sweep_dims
from cilanalysis.pooling.evaluate import HELD, evaluate, explained, parts_of, with_notes
from cilanalysis.pooling.recipe import SHARE, Quantity, Recipe, Sums, tally
from cilanalysis.pooling.repeats import check_independent
from cilanalysis.selection import select_one
from cilanalysis.space import DERIVED
from cilanalysis.store_format import DONE
from cilanalysis.stores import masked

Settings = tuple[float, int, int]  # the level, the number of resamples, and the seed
Sample = tuple[Ensemble, Sequence[Recipe]]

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
        DataError: If the measure does not suit the data, simulated replicates repeat each other, or
            `resamples` is too few for `level`.

    Examples:
        >>> import cilsweep
        >>> import cilanalysis
        >>> ds = cilsweep.sweep({"k_off": [1, 2]}, replicates=8, duration=60, store="a.zarr")
        >>> speed = cilanalysis.interval(cilanalysis.measures.speed, ds)
        >>> speed.dims, speed.attrs["method"]
        (('k_off', 'statistic'), 'resampling 8 whole replicates')
    """
    _check_order(measure, "interval(measures.speed, ds)")
    return explained(_estimate(measure, [ds], (level, resamples, seed), then, options))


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
    _check_order(measure, "difference(measures.speed, ds, a, b)")
    as_ensemble(ds)
    first, second = _point(ds, a), _point(ds, b)
    if first["x"].dims != second["x"].dims:
        raise DataError(f"a and b must name the same keys, got {list(a)} and {list(b)}")
    labels = first["x"].coords.variables
    differing = {key for key, values in labels.items() if not values.equals(second.variables[key])}
    result = _estimate(measure, [first, second], (level, resamples, seed), then, options)
    result = result.drop_vars(differing - set(result.dims), errors="ignore")
    for array in parts_of(result):
        array.attrs["long_name"] = f"difference in {array.attrs.get('long_name', 'the measure')}"
    return explained(result)


def intervals(ensemble: Ensemble, recipes: Sequence[Recipe], resamples: int = 1000) -> list[Any]:
    """Intervals for several of our measures, from one pass over the data."""
    check_independent(ensemble)
    return [*map(with_notes, recipes, _streamed([(ensemble, recipes)], (0.95, resamples, 0)))]


def resampled(measure: Measure, ds: xr.Dataset, boot: Bootstrap, **options: Any) -> Any:
    """One of our measures over a dimension `draw`, as `_with_probes` describes it."""
    ensemble = as_ensemble(ds)
    return _draws(ensemble, _pooling_recipe(measure, ensemble, options), boot)


def from_draws(draws: Any, boot: Bootstrap) -> Any:
    """The interval of anything computed from the results of `resampled`."""

    def bounds(array: xr.DataArray) -> xr.DataArray:
        array = array.transpose("draw", ...)
        values, probes = np.split(array.values.astype(float), [len(boot.weights)])
        moved = ~np.isclose(probes, values[0], rtol=1e-6, atol=0, equal_nan=True)
        n = 1 + np.logical_and.accumulate(~moved).sum(0) if len(probes) else boot.groups[-1] + 1
        return _with_statistic(array.isel(draw=0, drop=True), boot.bounds(values, n))

    return _each(bounds, draws)


def _with_probes(draws: xr.DataArray, n: xr.DataArray, boot: Bootstrap) -> xr.DataArray:
    """The sample itself and each resample, followed by a probe for each smaller sample size.

    Probe k is the sample itself, changed wherever a value rests on `n` ≤ k groups of replicates. So
    whatever is computed from the draws, the first probe that moves it gives its sample size.
    """
    size = xr.DataArray(np.arange(1, boot.groups[-1] + 1), dims="draw")
    estimate = draws.variable.isel(draw=0)
    other = draws.variable.isel(draw=1 + size.values % (draws.sizes["draw"] - 1)).fillna(estimate)
    probes = (other * 1.0001 + 1e-9).where((n <= size).variable, estimate).transpose(*draws.dims)
    values = np.concatenate([draws.values, probes.values], draws.get_axis_num("draw"))
    coords = {name: each for name, each in draws.coords.items() if "draw" not in each.dims}
    coords["draw"] = xr.DataArray(np.arange(draws.sizes["draw"] + size.size), dims="draw")
    return xr.DataArray(values, coords, draws.dims, draws.name, draws.attrs)


def _each(function: Callable[[xr.DataArray], xr.DataArray], result: Any) -> Any:
    """A function of each array of a result."""
    if isinstance(result, xr.DataArray):
        return function(result)
    return xr.Dataset({name: function(array) for name, array in result.items()})


def _check_order(measure: Measure, example: str) -> None:
    if not callable(measure):
        raise DataError(f"give the measure itself and then the data: {example}")


def _point(ds: xr.Dataset, point: Mapping[str, object]) -> xr.Dataset:
    """As `ds.sel(point)`, but zipped keys may be named too."""
    keys = [key for key in ds.coords if key not in DERIVED]
    swept = {str(k): str(dim) for dim in sweep_dims(ds) for k in keys if ds[k].dims == (dim,)}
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
    ensembles = [as_ensemble(ds) for ds in points]
    for ensemble in ensembles:
        check_independent(ensemble)
    if not any(measure is ours for ours in MEASURES.values()):
        own = _named(functools.partial(measure, **options), points[0])
        return _of_user_measure(own, points, ensembles, settings, then)
    samples: list[Sample] = [(e, [_pooling_recipe(measure, e, options)]) for e in ensembles]
    recipe = samples[0][1][0]
    if then is None:
        return with_notes(recipe, _streamed(samples, settings)[0])
    unit = _unit(ensembles[0], recipe)
    samples = _resampling(samples, unit)
    boot = _bootstrap([ensemble for ensemble, _ in samples], settings)
    draws = [then(_draws(ensemble, recipes[0], boot)) for ensemble, recipes in samples]
    return _warn_if_no_width(_with_method(from_draws(_contrast(draws), boot), boot, unit))


def _pooling_recipe(measure: Measure, ensemble: Ensemble, options: Mapping[str, Any]) -> Recipe:
    recipe = recipe_of(measure, ensemble, **options)
    if "replicate" in kept_apart(options.get("by", ())):
        raise DataError('an interval pools the replicates; leave out by="replicate"')
    return recipe


def _streamed(samples: list[Sample], settings: Settings) -> list[Any]:
    first, recipes = samples[0]
    results: dict[int, Any] = {}
    for unit in ("replicate", "cell"):
        chosen = [i for i, recipe in enumerate(recipes) if _unit(first, recipe) == unit]
        if not chosen:
            continue
        some = _resampling([(each, [own[i] for i in chosen]) for each, own in samples], unit)
        boot = _bootstrap([ensemble for ensemble, _ in some], settings)
        found = evaluate(some, boot.groups, boot.intervals, STATISTIC, len(boot.weights))
        for i, result in zip(chosen, found, strict=True):
            results[i] = _with_method(result, boot, unit, recipes[i].yes_or_no and len(some) == 1)
    return [results[number] for number in range(len(recipes))]


def _draws(ensemble: Ensemble, recipe: Recipe, boot: Bootstrap) -> Any:
    def draws_and_sizes(recipe: Recipe, sums: Sequence[Sums]) -> Sums:
        return tuple(
            np.concatenate([each, 0 * np.isnan(each[:1]) + contributing(sums[0][1], each.ndim)])
            for each in boot.draws(recipe, sums[0])
        )

    def probed(array: xr.DataArray) -> xr.DataArray:
        n = array.isel(draw=-1, drop=True).max(list(recipe.axes))
        return _with_probes(array.isel(draw=slice(-1)), n, boot)

    lead = xr.Variable("draw", np.arange(len(boot.weights) + 1))
    found = evaluate([(ensemble, [recipe])], boot.groups, draws_and_sizes, lead, lead.size)
    return _each(probed, found[0])


def _named(measure: functools.partial, ds: xr.Dataset) -> Measure:
    """A user's function, without the labels that its result inherits from a variable of `ds`."""
    name = getattr(measure.func, "__name__", "<lambda>").replace("<lambda>", "measure")
    units = {v.attrs.get("long_name"): v.attrs.get("units") for v in ds.data_vars.values()}
    units.pop(None, None)

    def relabelled(array: xr.DataArray, title: str) -> xr.DataArray:
        if (inherited := array.attrs.get("long_name")) not in units:
            return array
        array = array.assign_attrs(long_name=title)
        if array.attrs.get("units") == units[inherited]:
            array.attrs.pop("units", None)
        return array

    def named(ds: xr.Dataset) -> Any:
        value = _labelled(measure(ds))
        if isinstance(value, xr.Dataset):
            return value.assign({key: relabelled(each, str(key)) for key, each in value.items()})
        return relabelled(value, name)

    return named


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
    values = [measure(ds) for ds in points]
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
        draws = [then(_each(lambda a: _means(a, unit, boot), each)) for each in values]
    else:
        pairs = zip(points, ensembles, strict=True)
        draws = [_called_again(measure, ds, each, unit, boot, then) for ds, each in pairs]
    return _warn_if_no_width(_with_method(from_draws(_contrast(draws), boot), boot, unit))


def _means(array: xr.DataArray, unit: str, boot: Bootstrap) -> xr.DataArray:
    """The draws of a mean over `unit`."""
    array = array.compute()
    weights = xr.DataArray(boot.weights[:, boot.groups], dims=("draw", unit))
    n = _groups_with(array.notnull(), unit, boot)
    n = n.max([dim for dim in n.dims if dim in ("time", "lag")])
    return _with_probes(array.weighted(weights).mean(unit, keep_attrs=True), n, boot)


def _groups_with(known: xr.DataArray, unit: str, boot: Bootstrap) -> xr.DataArray:
    """How many of the groups along `unit` have anything known."""
    starts = np.unique(boot.groups, return_index=True)[1]
    return known.reduce(lambda v, axis: np.logical_or.reduceat(v, starts, axis).sum(axis), unit)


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
    measure: Measure,
    ds: xr.Dataset,
    ensemble: Ensemble,
    unit: str,
    boot: Bootstrap,
    then: Callable[[Any], Any] | None,
) -> Any:
    ds = ds.compute() if ds.nbytes < LOADED else ds
    values = []
    for weights in boot.weights:
        sample = ds
        if unit in ds.dims and boot.used.any():
            index = np.arange(boot.used.size).repeat(weights[boot.groups].astype(int) * boot.used)
            sample = ds.isel({unit: index}).assign_coords({unit: np.arange(index.size)})
        values.append(measure(sample.assign_attrs(resample=1)).compute())
    how: dict[str, Any] = {"coords": "minimal", "compat": "override", "join": "left"}
    draws = xr.concat(values, "draw", **how)
    if unit == "replicate":
        n = _groups_with(xr.DataArray(ensemble.done, dims=(*ensemble.dims, unit)), unit, boot)
        draws = _each(lambda array: _with_probes(array, _least(n, array, ds), boot), draws)
    if then is None:
        return draws
    values += [draws.isel(draw=i, drop=True) for i in range(len(values), draws.sizes["draw"])]
    return xr.concat([_labelled(then(value)) for value in values], "draw", **how)


def _least(n: xr.DataArray, result: xr.DataArray, ds: xr.Dataset) -> xr.DataArray:
    """Each point's sample size `n`, for a result: the least of those that a value may rest on."""
    for dim in n.dims:
        if dim in result.dims and result[dim].variable.equals(ds[dim].variable):
            continue
        if dim in result.coords and dim in ds.indexes and ds.indexes[dim].is_unique:
            places = ds.indexes[dim].get_indexer(np.atleast_1d(result[dim]))
            if result[dim].ndim <= 1 and places.min() >= 0:
                n = n.isel({dim: xr.Variable(result[dim].dims, places.reshape(result[dim].shape))})
                continue
        n = n.where(n > 0, np.inf).min([dim])
    return n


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


def _resampling(samples: list[Sample], unit: str) -> list[Sample]:
    """The samples with `unit` as their replicates, and with the same numbers for their types."""
    ensembles = [ensemble for ensemble, _ in samples]
    recipes = [own for _, own in samples]
    if unit == "cell":
        bare = [each.ds.drop_vars(["replicate", "cell"], errors="ignore") for each in ensembles]
        ensembles = [as_ensemble(ds.isel(replicate=0).rename_dims(cell="replicate")) for ds in bare]
        # A single track may well lack neighbouring samples.
        recipes = [[replace(recipe, stepwise=False) for recipe in own] for own in recipes]
    if len(samples) > 1 and recipes[0][0].split == "cell_type":
        ensembles = _with_common_types(ensembles)
    return list(zip(ensembles, recipes, strict=True))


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
