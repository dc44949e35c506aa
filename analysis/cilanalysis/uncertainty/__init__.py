"""Intervals for any measure, by resampling whole replicates."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import xarray as xr

from cilanalysis.errors import DataError
from cilanalysis.pooling.bootstrap import Bootstrap
from cilanalysis.pooling.declaration import MEASURES, Measure
from cilanalysis.pooling.ensemble import Ensemble, as_ensemble, sweep_dims, without_padding
from cilanalysis.pooling.evaluate import explained, parts_of, with_notes
from cilanalysis.pooling.recipe import Recipe
from cilanalysis.pooling.repeats import check_independent
from cilanalysis.selection import select_one
from cilanalysis.space import DERIVED
from cilanalysis.uncertainty import conditions
from cilanalysis.uncertainty.declared import (
    Sample,
    draws_of,
    pooling_recipe,
    resampling,
    streamed,
    unit_of,
)
from cilanalysis.uncertainty.draws import (
    Settings,
    contrast,
    from_draws,
    resampler,
    warn_if_no_width,
    with_method,
)
from cilanalysis.uncertainty.own import named_measure, of_own_measure

_resampling, _unit = resampling, unit_of

__all__ = ["difference", "from_draws", "interval", "intervals", "resampled"]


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
    measure, options = _unwrapped(measure, options)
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
    _check_order(measure, "difference(measures.speed, ds, a, b)")
    measure, options = _unwrapped(measure, options)
    whole, settings = as_ensemble(ds), (level, resamples, seed)
    places = [_place(ds, a), _place(ds, b)]
    first, second = map(ds.isel, places)
    if first["x"].dims != second["x"].dims:
        raise DataError(f"a and b must name the same keys, got {list(a)} and {list(b)}")
    labels = first["x"].coords.variables
    differing = {key for key, values in labels.items() if not values.equals(second.variables[key])}
    if whole.has_conditions and places[0].get("condition") != places[1].get("condition"):
        result = _between_conditions(measure, whole, places, settings, then, options)
    else:
        result = _estimate(measure, [first, second], settings, then, options)
    result = result.drop_vars(differing - set(result.dims), errors="ignore")
    for array in parts_of(result):
        array.attrs["long_name"] = f"difference in {array.attrs.get('long_name', 'the measure')}"
    return explained(result)


def intervals(ensemble: Ensemble, recipes: Sequence[Recipe], resamples: int = 1000) -> list[Any]:
    """Intervals for several of our measures, from one pass over the data."""
    settings = 0.95, resamples, 0
    if ensemble.has_conditions:
        check_independent(ensemble)
        return conditions.intervals(ensemble, recipes, settings)
    return [*map(with_notes, recipes, streamed([(ensemble, recipes)], settings, check=True))]


def resampled(measure: Measure, ds: xr.Dataset, boot: Bootstrap, **options: Any) -> Any:
    """One of our measures over a dimension `draw`, as `with_probes` describes it."""
    ensemble = as_ensemble(ds)
    return draws_of(ensemble, pooling_recipe(measure, ensemble, options), boot)


def _check_order(measure: Measure, example: str) -> None:
    if not callable(measure):
        raise DataError(f"give the measure itself and then the data: {example}")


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
    measure: Measure,
    points: list[xr.Dataset],
    settings: Settings,
    then: Callable[[Any], Any] | None,
    options: dict[str, Any],
) -> Any:
    ensembles = [as_ensemble(ds) for ds in points]
    points = [*map(without_padding, points)]
    first = ensembles[0]
    if first.has_conditions or not _is_ours(measure) or then is not None:
        for ensemble in ensembles:
            check_independent(ensemble)
    if first.has_conditions:
        if _is_ours(measure) and len(points) == 1:
            recipe = pooling_recipe(measure, first, options)
            if then is None:
                return conditions.intervals(first, [recipe], settings)[0]
            return conditions.of_function(first, recipe, then, settings)
        apart = [
            [conditions.alone(ds, i) for ds in points] for i in range(first.ds.sizes["condition"])
        ]
        results = [_estimate(measure, each, settings, then, options) for each in apart]
        return conditions.joined(first, results)
    if not _is_ours(measure):
        own = named_measure(functools.partial(measure, **options), points[0])
        return of_own_measure(own, points, ensembles, settings, then)
    samples: list[Sample] = [(e, [pooling_recipe(measure, e, options)]) for e in ensembles]
    recipe = samples[0][1][0]
    if then is None:
        return with_notes(recipe, streamed(samples, settings, check=True)[0])
    unit = unit_of(ensembles[0], recipe)
    samples = resampling(samples, unit)
    boot = resampler([ensemble for ensemble, _ in samples], settings)
    draws = [then(draws_of(ensemble, recipes[0], boot)) for ensemble, recipes in samples]
    return warn_if_no_width(with_method(from_draws(contrast(draws), boot), boot, unit))


def _between_conditions(
    measure: Measure,
    whole: Ensemble,
    places: list[dict[str, int]],
    settings: Settings,
    then: Callable[[Any], Any] | None,
    options: dict[str, Any],
) -> Any:
    check_independent(whole)
    pair = [whole.at(place) for place in places]
    if _is_ours(measure):
        # One recipe for both, since defaults such as the lags of a fit follow from the data.
        return conditions.difference(pair, pooling_recipe(measure, whole, options), then, settings)
    own = named_measure(functools.partial(measure, **options), whole.ds)
    return conditions.own_difference(pair, own, then, settings)


def _unwrapped(measure: Measure, options: dict[str, Any]) -> tuple[Measure, dict[str, Any]]:
    if isinstance(measure, functools.partial) and not measure.args:
        return measure.func, measure.keywords | options
    return measure, options


def _is_ours(measure: Measure) -> bool:
    return any(measure is ours for ours in MEASURES.values())
