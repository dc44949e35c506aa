"""Intervals for any measure, by resampling whole replicates."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from cilanalysis.data.ensemble import Ensemble, as_ensemble, sweep_dims, without_padding
from cilanalysis.data.errors import DataError
from cilanalysis.data.kept import like_tracks
from cilanalysis.data.selection import select_one
from cilanalysis.data.space import DERIVED
from cilanalysis.measures.declaration import Measure, is_declared, kept_apart, recipe_of
from cilanalysis.measures.entries import Entry
from cilanalysis.reduce.recipe import Quantity, Recipe
from cilanalysis.reduce.results import annotated, announced, each_part, parts_of
from cilanalysis.statistics import conditions, confounds
from cilanalysis.statistics.draws import Then, warn_if_no_width
from cilanalysis.statistics.functions import interval_of_means, resampled
from cilanalysis.statistics.recipes import draws_of, intervals_of, scope_of
from cilanalysis.statistics.schemes import Scheme, Settings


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
    recording, the tracks are resampled instead. Each condition of real tracks is resampled on its
    own, and a function of your own is given one condition at a time.

    Defaults that follow from the data, such as the lags of a fit, are the same for all conditions.
    Where `then`, a difference or your own function combines points, Student's t counts the
    replicates of the point with the fewest, ignoring points that add under a tenth of the variance.

    A function without `@cilanalysis.measure` is plain xarray, and uses Dask as xarray does. Its
    units and name are its result's attributes `units` and `long_name`, unless those are merely
    inherited from a variable such as `x`. The cells that pad a smaller movie are NaN, so leave them
    out of a count with `.where(ds["track"] != "")`. On a single recording it gets no interval if it
    makes cells depend on each other.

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
    call = _called(measure, options, "interval(measures.speed, ds)")
    return announced(_estimate(call, [ds], Settings(level, resamples, seed), then))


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

    The points of a sweep share their random numbers, so both are resampled alike. Conditions of
    real tracks are independent, and are compared by the jackknife over their movies with a t
    interval; if each has only one movie, over their cells. That draws no random resamples.

    Args:
        measure: One of `cilanalysis.measures`, or a function of your own from a Dataset to a
            DataArray or a number.
        ds: A store, a selection of one, or real tracks with conditions.
        a: The values of swept keys at the first point, such as `{"delta_myo": 0.5}` or
            `{"condition": "drug"}`.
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
    call = _called(measure, options, "difference(measures.speed, ds, a, b)")
    whole, settings = as_ensemble(ds), Settings(level, resamples, seed)
    places = [_place(ds, a), _place(ds, b)]
    first, second = map(ds.isel, places)
    if sweep_dims(first) != sweep_dims(second):
        raise DataError(f"a and b must name the same keys, got {list(a)} and {list(b)}")
    labels = like_tracks(first).coords.variables
    differing = {key for key, values in labels.items() if not values.equals(second.variables[key])}
    if whole.design.conditions and places[0].get("condition") != places[1].get("condition"):
        result = _between_conditions(call, whole, places, settings, then)
    else:
        result = _estimate(call, [first, second], settings, then)
    result = result.drop_vars(differing - set(result.dims), errors="ignore")
    for array in parts_of(result):
        array.attrs["long_name"] = f"difference in {array.attrs.get('long_name', 'the measure')}"
    return announced(result)


def _called(measure: Measure, options: dict[str, Any], example: str) -> functools.partial:
    if not callable(measure):
        raise DataError(f"give the measure itself and then the data: {example}")
    return functools.partial(measure, **options)


def _recipe(call: functools.partial, ensemble: Ensemble) -> Recipe | None:
    """None for a plain function, unless a store keeps its values."""
    kept = {it.attrs["measure"].partition("(")[0] for it in ensemble.kept.values()}
    if not is_declared(call.func) and getattr(call.func, "__name__", None) in kept:
        return Entry.of(call).recipe(ensemble)
    if call.args or not is_declared(call.func):
        return None
    if "replicate" in kept_apart(call.keywords.get("by", ())):
        raise DataError('an interval pools the replicates; leave out by="replicate"')
    return recipe_of(call.func, ensemble, **call.keywords)


def _place(ds: xr.Dataset, point: Mapping[str, object]) -> dict[str, int]:
    """The positions that `ds.sel(point)` takes, but zipped keys may be named too."""
    keys = [key for key in ds.coords if key not in DERIVED]
    swept = {str(k): str(dim) for dim in sweep_dims(ds) for k in keys if ds[k].dims == (dim,)}
    if not isinstance(point, Mapping):
        example = {next(iter(swept), "key"): point}
        raise DataError(f"name a point by its key and its value, as in {example}")
    for key in point.keys() - swept.keys():
        raise DataError(f"{key} is not swept here; choose from: {', '.join(swept) or 'none'}")
    return select_one(ds, point.items(), [swept[key] for key in point])


def _estimate(
    call: functools.partial, points: list[xr.Dataset], settings: Settings, then: Then | None
) -> Any:
    """The interval at one point, or of the first less the second, which share their units."""
    ensembles = [*map(as_ensemble, points)]
    first, recipes = ensembles[0], [it for each in ensembles if (it := _recipe(call, each))]
    if len(recipes) == 1 and then is None:
        return conditions.intervals(first, recipes, settings)[0]
    if first.design.conditions:
        if then is not None and len(recipes) == 1:
            return conditions.of_function(first, recipes[0], then, settings)
        places = range(first.ds.sizes["condition"])
        apart = ([it.at({"condition": i}).ds for it in ensembles] for i in places)
        return conditions.joined(first, [_estimate(call, it, settings, then) for it in apart])
    if recipes:
        samples = [(it, [recipe]) for it, recipe in zip(ensembles, recipes, strict=True)]
        if then is None:
            return intervals_of(samples, settings)[0][0]
        scheme = Scheme.of(ensembles, settings, scope_of(recipes[0]))
        draws = [draws_of(it, recipe, scheme).then(then) for it, (recipe,) in samples]
    else:
        pairs = list(zip(map(without_padding, points), ensembles, strict=True))
        functions = resampled(
            call, pairs, lambda it: [Scheme.of(ensembles, settings, it)] * len(pairs)
        )
        scheme = functions[0].scheme
        if then is None and scheme.dim in functions[0].value.dims:
            means = functools.partial(interval_of_means, scheme)
            return each_part(means, *(it.value for it in functions))
        draws = [it.draws(then) for it in functions]
    return warn_if_no_width((draws[0] - draws[1] if draws[1:] else draws[0]).interval())


def _between_conditions(
    call: functools.partial,
    whole: Ensemble,
    places: list[dict[str, int]],
    settings: Settings,
    then: Then | None,
) -> Any:
    pair = [whole.at(place) for place in places]
    # One recipe for both, since defaults such as the lags of a fit follow from the data.
    if recipe := _recipe(call, whole):
        sides = zip(pair, conditions.jackknives(pair, settings, scope_of(recipe)), strict=True)
        draws = [draws_of(part, recipe, scheme).then(then) for part, scheme in sides]
    else:
        pair = [as_ensemble(it.ds) for it in pair]
        schemes = functools.partial(conditions.jackknives, pair, settings)
        draws = [it.draws(then) for it in resampled(call, [(it.ds, it) for it in pair], schemes)]
        draws = [it.then(lambda v: v.isel(replicate=0, missing_dims="ignore")) for it in draws]
    result = conditions.compared(pair, draws, recipe if then is None else None)
    differing = confounds.differences(pair)
    quantities = recipe.quantities if recipe else [Quantity("", "measure", depends_on=None)]
    annotated(result, (confounds.caveat(it, differing)[0] for it in quantities))
    if any("direction" in (it.depends_on or ()) for it in quantities):
        annotated(result, method=result.method + "; it takes the axes to lie alike in all movies")
    return result if recipe and then is None else warn_if_no_width(result)
