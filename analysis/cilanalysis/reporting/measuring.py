"""Computing the report's measures, each with its meaning, over as much of a sweep as fits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from cilanalysis.data import formatting
from cilanalysis.data.ensemble import Ensemble, as_ensemble
from cilanalysis.data.subsets import even_subset, evenly
from cilanalysis.measures.declaration import Declaration
from cilanalysis.measures.standard import shown_in, suitable
from cilanalysis.reduce.recipe import Recipe, mean
from cilanalysis.reduce.results import parts_of
from cilanalysis.statistics.conditions import intervals
from cilanalysis.statistics.findings import Finding, Tested, findings, rank
from cilanalysis.statistics.noise import Noise
from cilanalysis.statistics.recipes import as_noise, intervals_of, noise_readings
from cilanalysis.statistics.schemes import Settings

RESAMPLES = 400
MOST_TYPES = 4
LONGEST = 2401  # samples per track from which curves are computed
DRAWN = 100  # values drawn of a curve
KINDS = ("side", "cell_type")  # dimensions that are drawn as the lines of one chart


@dataclass(frozen=True)
class Panel:
    """One quantity, as the report shows it."""

    result: xr.DataArray  # with its interval
    meaning: str
    is_main: bool  # whether a report that compares nothing opens with it
    noise: Noise | None = None  # if it is to be tested for changes
    floor: float | None = None  # the least value that the samples resolve
    counted: str | None = None  # what it is pooled from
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


Named = list[tuple[Declaration, Recipe]]
Section = tuple[Ensemble, list[Panel]]  # the part of the sweep that is used, and what it shows


def measured(ensemble: Ensemble, room: float, left_out: list[str]) -> tuple[Section, Section]:
    """The measures of one number, and those with an axis of their own."""
    (part, numbers), (few, curves) = (it(ensemble, room, left_out) for it in (_scalars, _curves))
    tested = part.done.size > part.done.shape[-1]
    if few is part and part.design.simulated:  # a store may be large, so one pass serves both
        found = list(_panels(part, curves + numbers, tested))
    else:
        found = [*_panels(part, numbers, tested), *_panels(few, curves, tested=False)]
    drawn = [replace(it, result=_as_drawn(it.result)) for recipe, it in found if recipe.axes]
    return (part, [it for recipe, it in found if not recipe.axes]), (few, drawn)


def _scalars(ensemble: Ensemble, room: float, left_out: list[str]) -> tuple[Ensemble, Named]:
    """Each measure of one number that suits the sweep, at as many points as fit."""
    part, kept = even_subset(ensemble, int(4096 * room), 4096, 1e9)
    if kept:
        left_out.append(f"The measures use {kept}.")
    recipes = shown_in("report", part)
    if len(part.type_names) > MOST_TYPES:
        left_out.append(f"The {len(part.type_names):,} cell types are pooled in every measure.")
    elif len(part.type_names) > 1:
        recipes += shown_in("report by type", part, "cell_type")
    return part, [(about, it) for about, it in recipes if not it.axes]


def _curves(ensemble: Ensemble, room: float, left_out: list[str]) -> tuple[Ensemble, Named]:
    """Each measure with an axis of its own that suits the sweep, at a few points."""
    if (stride := (ensemble.time.size - 2) // (LONGEST - 1) + 1) > 1:
        ensemble = as_ensemble(ensemble.ds.isel(time=slice(None, None, stride)))
        left_out.append(f"The curves use one sample in {stride:,}, {ensemble.step:g} min apart.")
    part, kept = even_subset(ensemble, int(48 * room), 7, 1e8)
    if kept:
        left_out.append(f"The curves use {kept}.")
    recipes = shown_in("report", part)
    if 1 < len(part.type_names) <= MOST_TYPES:
        typed = {id(it[0]): it for it in shown_in("report by type", part, "cell_type")}
        recipes = [typed.get(id(it[0]), it) for it in recipes]
    return part, [(about, _shortened(about, it)) for about, it in recipes if it.axes]


def with_findings(ensemble: Ensemble, panels: list[Panel]) -> list[Panel]:
    """The panels, with a finding for each axis that could be tested; the largest change first."""
    tests = [Tested(it.noise, it.result.units, it.floor) if it.noise else None for it in panels]
    found = zip(panels, findings(ensemble, tests), strict=True)
    tested = [replace(panel, findings=own) for panel, own in found]
    return sorted(tested, key=lambda panel: min(map(rank, panel.findings), default=np.inf))


def headlines(panels: list[Panel]) -> list[tuple[Panel, Finding]]:
    """The clear findings, largest first."""
    clear = [(panel, each) for panel in panels for each in panel.findings if each.clear]
    return sorted(clear, key=lambda pair: rank(pair[1]))


def _shortened(about: Declaration, recipe: Recipe) -> Recipe:
    """A curve of means at the values that are drawn, so that only those are resampled."""
    dim, labels = list(recipe.axes.items())[-1]
    if about.drawn:
        return recipe.at(about.drawn(labels.size))
    return (
        recipe.at(evenly(labels.size, DRAWN)) if dim == "time" and recipe.finish is mean else recipe
    )


def _panels(ensemble: Ensemble, named: Named, tested: bool) -> Iterator[tuple[Recipe, Panel]]:
    if (
        ensemble.design.simulated
    ):  # as coordinates, every result would carry them through every step
        constants = [name for name, it in ensemble.ds.coords.variables.items() if not it.dims]
        ensemble = replace(ensemble, ds=ensemble.ds.reset_coords(constants))

    def compute(recipes: list[Recipe]) -> list:
        settings = Settings(resamples=RESAMPLES)
        found = intervals_of([(ensemble, recipes)], settings, noise_readings) if tested else []
        if ensemble.design.conditions or not tested:
            results = intervals(ensemble, recipes, settings)
            found = [[it, *(found[i][1:] if tested else ())] for i, it in enumerate(results)]
        return list(zip(recipes, found, strict=True))

    declared = {id(recipe): about for about, recipe in named}
    for recipe, readings in suitable(compute, [recipe for _, recipe in named]):
        about, quantities = declared[id(recipe)], {it.name: it for it in recipe.quantities}
        for array, *more in zip(*map(parts_of, readings), strict=True):
            it = quantities[str(array.name)]
            for index, piece in _pieces(array, ensemble, recipe):
                if it.role == "detail" or piece.sel(statistic="estimate").isnull().all():
                    continue
                noise = None
                if more and not recipe.is_test and not recipe.axes:
                    noise = as_noise(recipe, piece.values, *(m.isel(index).values for m in more))
                is_main = ("table" in about.places or it.role == "main") and not index
                meaning = (it.meaning or about.meaning.replace("`", "")) + _pooled(piece, recipe)
                yield recipe, Panel(piece, meaning, is_main, noise, it.floor, recipe.counted)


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
    result = formatting.in_degrees(formatting.without_sparse_tail(result))
    return (
        result.isel(time=evenly(result.sizes["time"], DRAWN)) if "time" in result.dims else result
    )
