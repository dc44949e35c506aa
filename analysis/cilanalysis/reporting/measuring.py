"""Computing the report's measures, each with its meaning, over as much of a sweep as fits."""

import inspect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data import formatting
from cilanalysis.data.ensemble import Ensemble, as_ensemble
from cilanalysis.data.errors import where_suited
from cilanalysis.data.subsets import even_subset, evenly
from cilanalysis.measures.declaration import declaration, kept_apart
from cilanalysis.measures.entries import Entry
from cilanalysis.measures.kept import kept_name
from cilanalysis.measures.standard import Shown, shown_in, suitable, those_that_suit
from cilanalysis.reduce.recipe import Quantity, Recipe, mean
from cilanalysis.reduce.results import annotated, parts_of
from cilanalysis.statistics import confounds
from cilanalysis.statistics.boundaries import Search
from cilanalysis.statistics.conditions import apart, intervals
from cilanalysis.statistics.findings import Finding
from cilanalysis.statistics.noise import Noise
from cilanalysis.statistics.recipes import as_noise, intervals_of, noise_readings
from cilanalysis.statistics.schemes import Settings

RESAMPLES = Settings.resamples  # so that a number has one interval, here and in a table
MOST_TYPES = 4
LONGEST = 2401  # samples per track from which curves are computed
DRAWN = 100  # values drawn of a curve
KINDS = ("side", "cell_type")  # dimensions that are drawn as the lines of one chart


@dataclass(frozen=True)
class Panel:
    """One quantity, as the report shows it."""

    result: xr.DataArray  # with its interval
    meaning: str
    shown: Shown
    quantity: Quantity
    index: dict[str, Any]  # its labels along the dimensions of which the result is a piece
    noise: Noise | None = None  # if it is to be tested for changes
    is_named: bool = False  # by the user, or by the sweep
    is_comparable: bool = True  # unless its conditions were filmed too differently
    is_main: bool = False
    findings: tuple[Finding, ...] = ()  # the largest first

    @property
    def floor(self) -> float | None:
        return self.quantity.floor

    @property
    def group(self) -> str:
        if self.is_main:
            return "main"
        if not self.findings:
            return "untested"
        return "changed" if self.findings[0].clear else "unclear"

    @property
    def is_changed(self) -> bool:
        return any(it.clear for it in self.findings)

    @property
    def title(self) -> str:
        return formatting.title(self.result)

    @property
    def notes(self) -> list[str]:
        notes = self.result.attrs.get("notes", "").splitlines()
        if self.floor and (self.result.sel(statistic="estimate") < self.floor).any():
            notes.append("A hollow dot or a † marks a value below the sample interval.")
        return notes

    @property
    def has_interval(self) -> bool:
        return bool(self.result.sel(statistic="low").notnull().any())

    def cell(self, point: dict[str, int]) -> tuple[str, str]:
        """The value at a point and its interval, for a table."""
        values = self.result.isel(point).values.ravel()
        figures = 3 if np.isnan(values[1]) else None
        value, interval = formatting.format_interval(*values, figures=figures)
        return value + " †" * bool(self.floor and values[0] < self.floor), interval


Section = tuple[Ensemble, list[Panel]]  # the part of the sweep that is used, and what it shows


def measured(
    ensemble: Ensemble,
    room: float,
    left_out: list[str],
    named: Sequence[Entry] = (),
    patience: float | None = None,
) -> tuple[Section, Section]:
    """The measures of one number, and those with an axis of their own. The named ones lead."""
    part, kept = even_subset(ensemble, int(4096 * room), 4096, 1e9)
    left_out += [f"The measures use {kept}."] * bool(kept)
    numbers = [it for it in _shown(part, named, patience) if not it.recipe.axes]
    if len(part.type_names) > MOST_TYPES:
        left_out.append(f"The {len(part.type_names):,} cell types are pooled in every measure.")
    if (stride := (ensemble.time.size - 2) // (LONGEST - 1) + 1) > 1 and not ensemble.kept:
        ensemble = as_ensemble(ensemble.ds.isel(time=slice(None, None, stride)))
        left_out.append(f"The curves use one sample in {stride:,}, {ensemble.step:g} min apart.")
    few, kept = even_subset(ensemble, int(48 * room), 12 if ensemble.design.conditions else 7, 1e8)
    left_out += [f"The curves use {kept}."] * bool(kept)
    curves = [_shortened(it) for it in _shown(few, named, patience) if it.recipe.axes]
    tested = part.done.size > part.done.shape[-1]
    if few is part and part.design.simulated:  # a store may be large, so one pass serves both
        found = list(_panels(part, curves + numbers, tested, named))
    else:
        found = [*_panels(part, numbers, tested, named), *_panels(few, curves, False, named)]
    found.sort(key=lambda it: not it[1].is_named)
    drawn = [replace(it, result=_as_drawn(it.result)) for recipe, it in found if recipe.axes]
    return (part, [it for recipe, it in found if not recipe.axes]), (few, drawn)


def crossing(
    ensemble: Ensemble, sought: tuple[Entry, float, str] | None
) -> tuple[str, xr.DataArray] | None:
    """The title of the panel of the measure that a store was refined for, and its boundary."""
    with where_suited():
        if sought:
            entry, level, along = sought
            search = Search.of(entry, ensemble, level, along, Settings())
            name = search.draws.values.long_name + _options(entry)
            return formatting.with_units(name, search.draws.values), search.result()
    return None


def _options(entry: Entry) -> str:
    """For a title, unless that tells them already."""
    told = {"by"} if declaration(entry.measure).is_own else {"by", "lag", "time"}
    return f" {entry.arguments}" if entry.options.keys() - told else ""


def _shown(ensemble: Ensemble, named: Sequence[Entry], patience: float | None) -> list[Shown]:
    """Each measure once. A curve for each cell type takes the place of the pooled one."""
    usual, own = shown_in("report", ensemble), those_that_suit(named, ensemble)[0]
    typed = (
        shown_in("report by type", ensemble, "cell_type")
        if 1 < len(ensemble.type_names) <= MOST_TYPES
        else []
    )
    curves = {it.entry.whole: it for it in typed if it.recipe.axes}
    found = {_which(it.entry, ensemble): it for it in own}
    usual = [
        curves.get(it.entry.whole, it) for it in usual if _which(it.entry, ensemble) not in found
    ]
    every = [*found.values(), *usual, *(it for it in typed if not it.recipe.axes)]
    return every if patience is None else [_with_patience(it, ensemble, patience) for it in every]


def _with_patience(shown: Shown, ensemble: Ensemble, patience: float) -> Shown:
    entry = shown.entry
    if "patience" not in inspect.signature(entry.measure).parameters or "patience" in entry.options:
        return shown
    recipe = replace(entry, options={**entry.options, "patience": patience}).recipe(ensemble)
    return replace(shown, recipe=recipe)


def _which(entry: Entry, ensemble: Ensemble) -> tuple[object, ...]:
    """What tells two measures apart. A store that keeps them has one of each name."""
    if ensemble.kept:
        return kept_name(entry.measure, entry.options), *kept_apart(entry.options.get("by", ()))
    return entry.measure, entry.arguments


def _shortened(shown: Shown) -> Shown:
    """A curve of means at the values that are drawn, so that only those are resampled."""
    recipe, drawn = shown.recipe, shown.about.drawn
    dim, labels = list(recipe.axes.items())[-1]
    if drawn or (dim == "time" and recipe.finish is mean):
        recipe = recipe.at(drawn(labels.size) if drawn else evenly(labels.size, DRAWN))
    return replace(shown, recipe=recipe)


def _panels(
    ensemble: Ensemble, shown: list[Shown], tested: bool, named: Sequence[Entry] = ()
) -> Iterator[tuple[Recipe, Panel]]:
    # As coordinates, every result would carry the constants through every step.
    if ensemble.design.simulated and not any(it.about.is_own for it in shown):
        constants = [name for name, it in ensemble.ds.coords.variables.items() if not it.dims]
        ensemble = replace(ensemble, ds=ensemble.ds.reset_coords(constants))
    differing = confounds.differences(apart(ensemble)) if ensemble.design.conditions else {}

    def compute(recipes: list[Recipe]) -> list:
        settings = Settings(resamples=RESAMPLES)
        found = intervals_of([(ensemble, recipes)], settings, noise_readings) if tested else []
        if ensemble.design.conditions or not tested:
            results = intervals(ensemble, recipes, settings)
            found = [[it, *(found[i][1:] if tested else ())] for i, it in enumerate(results)]
        return found

    for each, readings in suitable(compute, shown):
        recipe, entry = each.recipe, each.entry
        parts = {it.part for it in named if each.is_named and it.whole == entry.whole}
        for array, *more in zip(*map(parts_of, readings), strict=True):
            it = next(it for it in recipe.quantities if it.name == array.name)
            is_named = it.name in parts or (None in parts and it.role != "detail")
            if it.unseen is not None and array.attrs.get("notes"):
                is_seen = array.isel(statistic=0, drop=True) != it.unseen
                array, more[:1] = array.where(is_seen), [one.where(is_seen) for one in more[:1]]
            caveat, is_barred = confounds.caveat(it, differing)
            array = annotated(array.copy(deep=False), [caveat])
            array.attrs["long_name"] += _options(entry) * each.is_named
            for index, piece in _pieces(array, ensemble, recipe):
                if (it.role == "detail" and not is_named) or piece.isel(statistic=0).isnull().all():
                    continue
                noise = None
                if more and not recipe.is_test and not recipe.axes:
                    noise = as_noise(recipe, piece.values, *(m.isel(index).values for m in more))
                meaning = each.meaning(it) + _pooled(piece, recipe)
                labels = {dim: array[dim].values[at] for dim, at in index.items()}
                yield (
                    recipe,
                    Panel(piece, meaning, each, it, labels, noise, is_named, not is_barred),
                )


def _pooled(result: xr.DataArray, recipe: Recipe) -> str:
    """How many pairs, encounters or the like a value rests on."""
    if not recipe.counted or recipe.counted not in result.coords or set(recipe.axes) - {"approach"}:
        return ""

    def span(counts: xr.DataArray) -> str:
        return " to ".join(dict.fromkeys(f"{n:,.0f}" for n in (counts.min(), counts.max())))

    counts = result[recipe.counted]
    where = " in a condition" if "condition" in counts.dims else " at a point"
    if not recipe.axes:
        return f" From {span(counts)} {recipe.counted}{where * (counts.size > 1)}."
    names = counts["approach"].values
    each = [f"{span(counts.sel(approach=name))} ({name})" for name in names]
    listed = ", ".join(each).replace(" (", f" {recipe.counted} (", 1)
    return f" From {listed}{where * (counts.size > names.size)}."


def _pieces(
    array: xr.DataArray, ensemble: Ensemble, recipe: Recipe
) -> Iterator[tuple[dict[str, int], xr.DataArray]]:
    """A result cut along the dimensions for which one chart has no room."""
    inner = [str(dim) for dim in array.dims if dim not in (*ensemble.dims, "statistic")]
    drawn = [dim for dim in inner if dim not in KINDS][-1:] if recipe.axes else []
    drawn += [dim for dim in inner if dim in KINDS][:1] if recipe.axes else []
    cut = [dim for dim in inner if dim not in drawn]
    for where in np.ndindex(*(array.sizes[dim] for dim in cut)):
        index = dict(zip(cut, where, strict=True))
        names = ", ".join(formatting.text(array[dim].values[i]) for dim, i in index.items())
        title = ": ".join(filter(None, (array.attrs["long_name"], names)))
        yield index, array.isel(index, drop=True).assign_attrs(long_name=title)


def _as_drawn(result: xr.DataArray) -> xr.DataArray:
    result = formatting.in_degrees(formatting.without_sparse_tail(result))
    return (
        result.isel(time=evenly(result.sizes["time"], DRAWN)) if "time" in result.dims else result
    )
