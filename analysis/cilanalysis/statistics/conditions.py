"""Intervals over conditions, whose movies are independent of each other and differ in number."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.reduce.recipe import Bounds, Recipe
from cilanalysis.reduce.results import annotated, parts_of
from cilanalysis.statistics.draws import Draws, Then, combined
from cilanalysis.statistics.noise import Noise, error_of_difference, is_pooled, welch
from cilanalysis.statistics.recipes import draws_of, intervals_of, scope_of
from cilanalysis.statistics.schemes import Scheme, Settings


def intervals(ensemble: Ensemble, recipes: Sequence[Recipe], settings: Settings) -> list[Any]:
    """Each recipe's intervals, from one pass. Every condition is resampled on its own."""
    if not ensemble.design.conditions:
        return [found[0] for found in intervals_of([(ensemble, recipes)], settings)]
    parts = apart(ensemble)
    found = [intervals(part, recipes, settings) for part in parts]
    return [
        annotated(joined(ensemble, own), _on_tracks(parts, scope_of(recipe)))
        for recipe, *own in zip(recipes, *found, strict=True)
    ]


def joined(ensemble: Ensemble, results: Sequence[Any]) -> Any:
    """The intervals of each condition as one result, which says how each was made."""
    results = [each.isel(replicate=0, missing_dims="ignore") for each in results]
    if len({frozenset(each.dims) for each in results}) > 1:
        raise DataError(
            "the measure has a value for each cell, and cells of different movies do not "
            "correspond; let it take their mean"
        )
    methods: dict[str, list[str]] = {}
    for name, result in zip(ensemble.ds["condition"].values, results, strict=True):
        methods.setdefault(parts_of(result)[0].attrs["method"], []).append(str(name))
    method = "; ".join(f"for {' and '.join(own)}, {how}" for how, own in methods.items())
    level = parts_of(results[0])[0].attrs["level"]
    return annotated(_concat(ensemble, results), _notes(results), level=level, method=method)


def of_function(ensemble: Ensemble, recipe: Recipe, then: Then, settings: Settings) -> Any:
    """The interval of a function of a measure, which may combine conditions, as a ratio does."""
    parts, scope = apart(ensemble), scope_of(recipe)
    draws = [draws_of(part, recipe, jackknives([part], settings, scope)[0]) for part in parts]
    estimates = _concat(ensemble, [each.estimate for each in draws])

    def varied(place: int) -> Draws:
        """One condition varies while the others stand still."""

        def among_all(own: Any) -> Any:
            own = own.reset_coords(drop=True).reindex_like(estimates.isel(condition=0))
            is_other = xr.DataArray(np.arange(len(draws)) != place, dims="condition")
            return then(estimates.expand_dims(draw=own["draw"], axis=-1).where(is_other, own))

        return draws[place].then(among_all)

    def bounds(_: object, *sources: tuple[Array, Array]) -> Array:
        noise = [Noise.of(*it) for it in sources]
        return welch(*noise).interval(noise[0].value, settings.level)

    method = "the jackknife over each condition's movies, or a lone movie's tracks, with Welch's t"
    result = combined(bounds, *map(varied, range(len(draws))))
    notes = [*_on_tracks(parts, scope), *_on_lone_values(result, draws)]
    return annotated(result, notes, level=settings.level, method=method)


def jackknives(parts: Sequence[Ensemble], settings: Settings, scope: str) -> list[Scheme]:
    """For conditions that are compared: over movies, or over tracks if each has only one movie."""
    scope = scope if all(it.design.unit == "track" for it in parts) else "run"
    return [replace(Scheme.of([it], settings, scope), leaves_out=True) for it in parts]


def compared(pair: Sequence[Ensemble], draws: Sequence[Draws], recipe: Recipe | None = None) -> Any:
    """The first condition less the second, from their `jackknives`."""
    settings, ranges = (
        draws[0].scheme.settings,
        {it.name: it.bounds for it in (recipe.quantities if recipe else ())},
    )

    def bounds(name: str, *sides: tuple[Array, Array]) -> Array:
        a, b = (Noise.of(*it) for it in sides)
        return less(a, b, ranges.get(name, (-np.inf, np.inf)), settings)

    method, note = _in_words(pair, [it.scheme for it in draws])
    result = combined(bounds, *draws).drop_vars(["file", "replicate"], errors="ignore")
    if recipe and recipe.counted:
        fewest = np.fmin(*(it.values[recipe.counted] for it in draws))
        result = result.assign_coords({recipe.counted: fewest.variable})
    notes = [note, *_notes([it.values for it in draws])]
    notes += [] if recipe else _on_lone_values(result, draws)
    return annotated(result, notes, level=settings.level, method=method)


def less(a: Noise, b: Noise, bounds: Bounds, settings: Settings) -> Array:
    """One condition's value less another's, over (statistic, ...)."""
    found = error_of_difference(a, b).interval(a.value - b.value, settings.level)
    return settings.limited(found, bounds, np.minimum(a.units, b.units), is_difference=True)


def apart(ensemble: Ensemble) -> list[Ensemble]:
    return [ensemble.at({"condition": i}) for i in range(ensemble.ds.sizes["condition"])]


def _notes(results: Sequence[Any]) -> list[str]:
    """The notes on some conditions, each with the names of those that have it."""
    names: dict[str, list[str]] = {}
    for result in results:
        for note in result.attrs.get("notes", "").splitlines():
            names.setdefault(note, []).append(_name(result))
    return [f"{' and '.join(own)}: {note}" for note, own in names.items()]


def _in_words(pair: Sequence[Ensemble], schemes: Sequence[Scheme]) -> tuple[str, str]:
    """The method of a difference, and a note if too few movies limit what it shows."""
    first, second = (int(it.used.sum()) for it in schemes)
    if schemes[0].unit == "track":
        method = f"the jackknife over {first:,} and {second:,} tracks, with a t interval"
        return method, _on_tracks(pair, "track")[0]
    if first == second == 1:
        why = "no interval where cells depend on each other, since that takes several movies"
        return why, f"Each condition has one movie, so there is {why}."
    whose = "Student's" if is_pooled(first, second) else "Welch's"
    method = f"the jackknife over {first:,} and {second:,} movies, with {whose} t"
    if first == second or whose == "Welch's":
        return method, ""
    few, many = (_name(it.ds) for it in pair[:: 1 if first < second else -1])
    return method, (
        f"With only {'one movie' if min(first, second) == 1 else 'two movies'} of {few}, the "
        f"interval takes such movies to vary as much as those of {many}."
    )


def _on_lone_values(result: Any, draws: Sequence[Draws]) -> list[str]:
    """The note on values without an interval, where there are units enough for one."""
    gaps = (np.isnan(it.values[..., 1]) & ~np.isnan(it.values[..., 0]) for it in parts_of(result))
    note = (
        "A value that rests on one movie or track, as at the end of the longest, has no interval."
    )
    return (
        [note] if any(map(np.any, gaps)) and all(it.scheme.used.sum() > 1 for it in draws) else []
    )


def _on_tracks(parts: Iterable[Ensemble], scope: str) -> list[str]:
    """The note on conditions whose tracks were the unit, if there are any."""
    names = " and of ".join(_name(it.ds) for it in parts if it.design.unit == scope)
    note = (
        f"With one movie of {names}, cells are the unit of resampling. The interval leaves out how "
        f"movies differ, and is too narrow if they do."
    )
    return [note] if names else []


def _name(data: xr.Dataset | xr.DataArray) -> str:
    return str(data["condition"].item()) if "condition" in data.coords else "a condition"


def _concat(ensemble: Ensemble, results: Sequence[Any]) -> Any:
    """Results along `condition`, with the ensemble's dimensions and cell types in their order."""
    of_movies = [k for k, v in ensemble.ds.coords.items() if "replicate" in v.dims]
    results = [each.drop_vars({*of_movies} - {*each.dims}, errors="ignore") for each in results]
    how: dict[str, Any] = {"coords": "different", "compat": "equals", "join": "outer"}
    whole = xr.concat(results, "condition", **how)
    for each in (whole, *parts_of(whole)):
        each.attrs.pop("notes", None)  # which are the first one's
    labels = ensemble.ds.coords.variables
    whole = whole.assign_coords({k: v for k, v in labels.items() if v.dims == ("condition",)})
    if "cell_type" in whole.dims:
        whole = whole.reindex(cell_type=list(ensemble.type_names))
    return whole.transpose(*(dim for dim in ensemble.dims if dim in whole.dims), ...)
