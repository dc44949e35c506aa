"""Intervals over conditions, whose movies are independent of each other and differ in number."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.errors import DataError
from cilanalysis.pooling import jackknife
from cilanalysis.pooling.declaration import Measure
from cilanalysis.pooling.ensemble import Array, Ensemble, as_ensemble, without_padding
from cilanalysis.pooling.evaluate import evaluate, parts_of, with_notes
from cilanalysis.pooling.jackknife import Jackknife, Spread, around, spread_of
from cilanalysis.pooling.recipe import SHARE, Quantity, Recipe
from cilanalysis.uncertainty.declared import resampling, streamed, unit_of
from cilanalysis.uncertainty.draws import Settings, each_part, warn_if_no_width, with_statistic
from cilanalysis.uncertainty.own import own_draws

Then = Callable[[Any], Any]


def alone(ds: xr.Dataset, place: int) -> xr.Dataset:
    """One condition, as if no other had been read."""
    return without_padding(ds.isel(condition=place))


def intervals(ensemble: Ensemble, recipes: Sequence[Recipe], settings: Settings) -> list[Any]:
    """Each recipe's intervals, with every condition resampled on its own."""
    found = [streamed([(part, recipes)], settings) for part in _parts(ensemble)]
    results = []
    for recipe, *own in zip(recipes, *found, strict=True):
        by_cell = [part for part in _parts(ensemble) if unit_of(part, recipe) == "cell"]
        results.append(_noted(with_notes(recipe, joined(ensemble, own)), _on_cells(by_cell)))
    return results


def joined(ensemble: Ensemble, results: Sequence[Any]) -> Any:
    """The intervals of each condition as one result, which says how each was made."""
    results = [each.isel(replicate=0, missing_dims="ignore") for each in results]
    if len({frozenset(each.dims) for each in results}) > 1:
        raise DataError(
            "the measure has a value for each cell, and cells of different movies do not "
            "correspond; let it take their mean"
        )
    whole, names = _concat(ensemble, results), ensemble.ds["condition"].values
    methods: dict[str, list[str]] = {}
    for name, result in zip(names, results, strict=True):
        methods.setdefault(parts_of(result)[0].attrs["method"], []).append(str(name))
    method = "; ".join(f"for {' and '.join(own)}, {how}" for how, own in methods.items())
    return _described(whole, parts_of(results[0])[0].attrs["level"], method)


def of_function(ensemble: Ensemble, recipe: Recipe, then: Then, settings: Settings) -> Any:
    """The interval of a function of a measure, which may combine conditions, as a ratio does."""
    parts = _parts(ensemble)
    units = [unit_of(part, recipe) for part in parts]
    draws = [
        _left_out(part, recipe, unit, settings) for part, unit in zip(parts, units, strict=True)
    ]
    estimates = _concat(ensemble, [each.isel(draw=0, drop=True) for each in draws])
    varied = []
    for place, own in enumerate(draws):  # each condition varies while the others stand still
        is_other = xr.DataArray(np.arange(len(draws)) != place, dims="condition")
        own = own.reset_coords(drop=True).reindex_like(estimates.isel(condition=0))
        varied.append(then(estimates.expand_dims(draw=own["draw"], axis=-1).where(is_other, own)))

    def bounds(arrays: Sequence[xr.DataArray]) -> xr.DataArray:
        values = [*map(_values, arrays)]
        reach = jackknife.combined_reach([*map(spread_of, values)], settings[0])
        return with_statistic(arrays[0].isel(draw=0, drop=True), around(values[0][0], reach))

    method = "the jackknife over each condition's movies, or a lone movie's tracks, with Welch's t"
    result = _described(_each_together(bounds, varied), settings[0], method)
    return _noted(result, _on_cells(p for p, u in zip(parts, units, strict=True) if u == "cell"))


def difference(pair: list[Ensemble], recipe: Recipe, then: Then | None, settings: Settings) -> Any:
    """One of our measures in the first condition, less that in the second."""
    unit = "cell" if {unit_of(part, recipe) for part in pair} == {"cell"} else "replicate"
    draws = [_left_out(part, recipe, unit, settings) for part in pair]
    if then is not None:
        return warn_if_no_width(_compared(pair, [*map(then, draws)], unit, settings))
    result = _compared(pair, draws, unit, settings, recipe.quantities)
    if recipe.counted:
        fewest = np.fmin(*(each[recipe.counted] for each in draws))
        result = result.assign_coords({recipe.counted: fewest.variable})
    return _noted(result, (with_notes(recipe, each).attrs.get("notes", "") for each in draws))


def own_difference(
    pair: list[Ensemble], measure: Measure, then: Then | None, settings: Settings
) -> Any:
    """A user's function in the first condition, less that in the second."""
    unit = "cell" if all(part.done.shape[-1] == 1 for part in pair) else "replicate"
    draws = []
    for part in (as_ensemble(each.ds) for each in pair):
        jack = Jackknife(np.ones(part.ds.sizes[unit], bool), *settings)
        found = own_draws(measure, part.ds, part, unit, jack, then)
        found = found.isel(draw=slice(len(jack.weights)), replicate=0, missing_dims="ignore")
        draws.append(_marking_lone(found))
    return warn_if_no_width(_compared(pair, draws, unit, settings))


def _parts(ensemble: Ensemble) -> list[Ensemble]:
    return [ensemble.at({"condition": i}) for i in range(ensemble.ds.sizes["condition"])]


def _left_out(part: Ensemble, recipe: Recipe, unit: str, settings: Settings) -> Any:
    """A measure over `draw`: of all the condition's units, and then without each in turn."""
    samples = resampling([(part, [recipe])], unit)
    jack = Jackknife(np.ones(samples[0][0].done.shape[-1], bool), *settings)
    lead = xr.Variable("draw", np.arange(len(jack.weights)))
    found = evaluate(samples, jack.groups, lambda r, sums: jack.draws(r, sums[0]), lead, lead.size)
    return _marking_lone(found[0])


def _marking_lone(draws: Any) -> Any:
    """Without its only unit, a condition has no value."""
    if draws.sizes["draw"] > 2:
        return draws
    return each_part(lambda array: array.where(xr.Variable("draw", [True, False])), draws)


def _compared(
    pair: list[Ensemble],
    draws: list[Any],
    unit: str,
    settings: Settings,
    quantities: Sequence[Quantity] = (),
) -> Any:
    level, ranges = settings[0], {quantity.name: quantity.bounds for quantity in quantities}

    def bounds(arrays: Sequence[xr.DataArray]) -> xr.DataArray:
        arrays = xr.align(*arrays, exclude=["draw"])
        first, second = (_values(array.transpose(*arrays[0].dims)) for array in arrays)
        a, b = spread_of(first), spread_of(second)
        reach = jackknife.difference_reach(a, b, level)
        least, most = ranges.get(str(arrays[0].name), (-np.inf, np.inf))
        if (least, most) == SHARE:
            reach = np.where(reach == 0, _wilson_reach(a, b, settings), reach)
        result = around(first[0] - second[0], reach)
        result[1:] = result[1:].clip(least - most, most - least)
        return with_statistic(arrays[0].isel(draw=0, drop=True), result)

    result = _each_together(bounds, draws)
    result = result.drop_vars(["file", "replicate"], errors="ignore")
    method, note = _comparison_in_words(pair, unit)
    return _noted(_described(result, level, method), [note])


def _wilson_reach(a: Spread, b: Spread, settings: Settings) -> Array:
    """Where all units agree on a share, Wilson's bound gives the interval a width."""
    n = np.minimum(a.n, b.n)
    return Jackknife(np.ones(1, bool), *settings).wilson(np.zeros(n.shape), n)[2]


def _comparison_in_words(pair: list[Ensemble], unit: str) -> tuple[str, str]:
    """The method of a difference, and a note if too few movies limit what it shows."""
    if unit == "cell":
        first, second = (int(part.cells.max()) for part in pair)
        method = f"the jackknife over {first:,} and {second:,} tracks, with a t interval"
        return method, "".join(_on_cells(pair))
    first, second = (part.done.shape[-1] for part in pair)
    if first == second == 1:
        why = "no interval where cells depend on each other, since that takes several movies"
        return why, f"Each condition has one movie, so there is {why}."
    whose = "Student's" if jackknife.is_pooled(first, second) else "Welch's"
    method = f"the jackknife over {first:,} and {second:,} movies, with {whose} t"
    if first == second or whose == "Welch's":
        return method, ""
    few, many = (_name(part) for part in sorted(pair, key=lambda part: part.done.shape[-1]))
    return method, (
        f"With only {'one movie' if min(first, second) == 1 else 'two movies'} of {few}, the "
        f"interval takes such movies to vary as much as those of {many}."
    )


def _on_cells(parts: Iterable[Ensemble]) -> list[str]:
    """The note on conditions whose cells were the unit, if there are any."""
    names = " and of ".join(map(_name, parts))
    note = (
        f"With one movie of {names}, cells are the unit of resampling. The interval leaves out how "
        f"movies differ, and is too narrow if they do."
    )
    return [note] if names else []


def _name(part: Ensemble) -> str:
    return str(part.ds["condition"].item()) if "condition" in part.ds.coords else "a condition"


def _values(array: xr.DataArray) -> Array:
    return array.transpose("draw", ...).values.astype(float)


def _each_together(
    function: Callable[[Sequence[xr.DataArray]], xr.DataArray], results: Sequence[Any]
) -> Any:
    """A function of the matching arrays of several results."""
    if isinstance(results[0], xr.DataArray):
        return function(results)
    return xr.Dataset({name: function([each[name] for each in results]) for name in results[0]})


def _concat(ensemble: Ensemble, results: Sequence[Any]) -> Any:
    """Results along `condition`, with the ensemble's dimensions and cell types in their order."""
    of_movies = [k for k, v in ensemble.ds.coords.items() if "replicate" in v.dims]
    results = [each.drop_vars({*of_movies} - {*each.dims}, errors="ignore") for each in results]
    how: dict[str, Any] = {"coords": "different", "compat": "equals", "join": "outer"}
    whole = xr.concat(results, "condition", **how)
    labels = ensemble.ds.coords.variables
    whole = whole.assign_coords({k: v for k, v in labels.items() if v.dims == ("condition",)})
    if "cell_type" in whole.dims:
        whole = whole.reindex(cell_type=list(ensemble.type_names))
    return whole.transpose(*(dim for dim in ensemble.dims if dim in whole.dims), ...)


def _described(result: Any, level: float, method: str) -> Any:
    for each in (result, *parts_of(result)):
        each.attrs.update(level=level, method=method)
    return result


def _noted(result: Any, notes: Iterable[str]) -> Any:
    """`result`, with more lines in its attribute `notes`."""
    if text := "\n".join(dict.fromkeys(filter(None, [result.attrs.get("notes"), *notes]))):
        for each in (result, *parts_of(result)):
            each.attrs["notes"] = text
    return result
