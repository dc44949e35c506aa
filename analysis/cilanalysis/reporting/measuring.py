"""Computing the report's measures, each with its meaning, over as much of a sweep as fits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from cilanalysis import formatting
from cilanalysis.measures.standard import shown_in, suitable
from cilanalysis.pooling.declaration import MEASURES, declaration
from cilanalysis.pooling.ensemble import Ensemble, as_ensemble
from cilanalysis.pooling.evaluate import parts_of
from cilanalysis.pooling.recipe import Recipe, mean
from cilanalysis.reporting.changes import Estimates
from cilanalysis.reporting.noise import as_estimates, with_noise
from cilanalysis.thinning import evenly, thinned
from cilanalysis.uncertainty import intervals

RESAMPLES = 400
MOST_TYPES = 4
LONGEST = 2401  # samples per track from which curves are computed
DRAWN = 100  # values drawn of a curve
OF_ENCOUNTERS = ("reversed", "passed", "together", "contact_time", "turn", "free_turn")
KINDS = ("side", "cell_type")  # dimensions that are drawn as the lines of one chart


@dataclass(frozen=True)
class Finding:
    """The outcome of testing one measure along one axis."""

    clear: bool
    size: float  # a clear change, as a share of the larger of its two values; otherwise 0
    text: str
    key: str  # the swept key


@dataclass(frozen=True)
class Panel:
    """One quantity, as the report shows it."""

    result: xr.DataArray  # with its interval
    meaning: str
    is_main: bool  # whether a report that compares nothing opens with it
    noise: Estimates | None = None  # if it is to be tested for changes
    floor: float | None = None  # the least value that the samples resolve
    findings: tuple[Finding, ...] = ()  # the largest first

    @property
    def group(self) -> str:
        if not self.findings:
            return "untested"
        return "changed" if self.findings[0].clear else "unclear"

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


Named = list[tuple[str, Recipe]]
Section = tuple[Ensemble, list[Panel]]  # the part of the sweep that is used, and what it shows


def measured(ensemble: Ensemble, room: float, left_out: list[str]) -> tuple[Section, Section]:
    """The measures of one number, and those with an axis of their own."""
    (part, numbers), (few, curves) = (it(ensemble, room, left_out) for it in (_scalars, _curves))
    tested = part.done.size > part.done.shape[-1]
    if few is part and part.simulated:  # a store may be large, so one pass serves both
        found = list(_panels(part, curves + numbers, tested))
    else:
        found = [*_panels(part, numbers, tested), *_panels(few, curves, tested=False)]
    drawn = [replace(it, result=_as_drawn(it.result)) for recipe, it in found if recipe.axes]
    return (part, [it for recipe, it in found if not recipe.axes]), (few, drawn)


def _scalars(ensemble: Ensemble, room: float, left_out: list[str]) -> tuple[Ensemble, Named]:
    """Each measure of one number that suits the sweep, at as many points as fit."""
    part, kept = thinned(ensemble, int(4096 * room), 4096, 1e9)
    if kept:
        left_out.append(f"The measures use {kept}.")
    recipes = list(shown_in("report", part).items())
    if len(part.type_names) > MOST_TYPES:
        left_out.append(f"The {len(part.type_names):,} cell types are pooled in every measure.")
    elif len(part.type_names) > 1:
        recipes += shown_in("report by type", part, "cell_type").items()
    return part, [(name, recipe) for name, recipe in recipes if not recipe.axes]


def _curves(ensemble: Ensemble, room: float, left_out: list[str]) -> tuple[Ensemble, Named]:
    """Each measure with an axis of its own that suits the sweep, at a few points."""
    if (stride := (ensemble.time.size - 2) // (LONGEST - 1) + 1) > 1:
        ensemble = as_ensemble(ensemble.ds.isel(time=slice(None, None, stride)))
        left_out.append(f"The curves use one sample in {stride:,}, {ensemble.step:g} min apart.")
    part, kept = thinned(ensemble, int(48 * room), 7, 1e8)
    if kept:
        left_out.append(f"The curves use {kept}.")
    recipes = shown_in("report", part)
    if 1 < len(part.type_names) <= MOST_TYPES:
        recipes |= shown_in("report by type", part, "cell_type")
    return part, [(name, _shortened(recipe)) for name, recipe in recipes.items() if recipe.axes]


def _shortened(recipe: Recipe) -> Recipe:
    """A curve of means at the values that are drawn, so that only those are resampled."""
    dim, labels = list(recipe.axes.items())[-1]
    name, size = recipe.quantities[0].name, labels.size
    if name == "time_averaged_msd":
        return recipe.at(np.unique(np.geomspace(1, size - 1, DRAWN // 2).round().astype(int)))
    if dim != "time" or recipe.finish is not mean:
        return recipe
    return recipe.at(np.arange(size)[: DRAWN // 3] if name == "velocity" else evenly(size, DRAWN))


def _panels(ensemble: Ensemble, named: Named, tested: bool) -> Iterator[tuple[Recipe, Panel]]:
    if ensemble.simulated:  # as coordinates, every result would carry them through every step
        constants = [name for name, it in ensemble.ds.coords.variables.items() if not it.dims]
        ensemble = replace(ensemble, ds=ensemble.ds.reset_coords(constants))

    def compute(recipes: list[Recipe]) -> list:
        if tested:
            return list(zip(recipes, with_noise(ensemble, recipes, RESAMPLES), strict=True))
        results = intervals(ensemble, recipes, RESAMPLES)
        return [(recipe, (result, None)) for recipe, result in zip(recipes, results, strict=True)]

    paired = not ensemble.has_conditions
    declared = {id(recipe): declaration(MEASURES[name]) for name, recipe in named}
    for recipe, (result, noise) in suitable(compute, [recipe for _, recipe in named]):
        about = declared[id(recipe)]
        for number, array in enumerate(parts_of(result)):
            if array.name in ("cosine", "sine"):
                continue
            floor = ensemble.step if array.name == "persistence_time" else None
            for index, piece in _pieces(array, ensemble, recipe):
                if piece.sel(statistic="estimate").isnull().all():
                    continue
                estimates = None
                if noise is not None and not recipe.is_test and not recipe.axes:
                    values = parts_of(noise)[number].isel(index).values
                    estimates = as_estimates(values, piece.values, recipe, paired)
                is_main = ("table" in about.places or array.name in OF_ENCOUNTERS) and not index
                own = recipe.quantities[number].meaning
                meaning = (own or about.meaning.replace("`", "")) + _pooled(piece, recipe)
                yield recipe, Panel(piece, meaning, is_main, estimates, floor)


def _pooled(result: xr.DataArray, recipe: Recipe) -> str:
    """How many pairs, encounters or the like a value rests on."""
    if not recipe.counted or set(recipe.axes) - {"approach"}:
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
    result = formatting.without_sparse_tail(result)
    if result.name == "time_averaged_msd":
        return result.assign_attrs(log=True)
    if result.name == "binding_sectors":
        return formatting.in_degrees(result)
    if "time" in result.dims:
        return result.isel(time=evenly(result.sizes["time"], DRAWN))
    return result
