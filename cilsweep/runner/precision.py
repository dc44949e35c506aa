"""How well a sweep's runs pin down the measure of its aim, and how many replicates would do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cilanalysis import measures  # noqa: F401  # which fills MEASURES
from cilanalysis.errors import DataError
from cilanalysis.pooling.bootstrap import STATISTIC, contributing
from cilanalysis.pooling.declaration import MEASURES, recipe_of
from cilanalysis.pooling.ensemble import Ensemble, as_ensemble
from cilanalysis.pooling.evaluate import evaluate, parts_of
from cilanalysis.pooling.recipe import SHARE, Quantity, Recipe, Sums
from cilanalysis.uncertainty.draws import resampler
from cilsweep.model.errors import InputError
from cilsweep.plan import keys
from cilsweep.plan.aim import Aim
from cilsweep.plan.checks import most_cells
from cilsweep.plan.coordinates import coordinates
from cilsweep.plan.points import Plan
from cilsweep.runner import sizing
from cilsweep.store.schema import VARIABLES

FEWEST = 30  # runs that must add to a value before its interval is believed
PATIENCE = 1000  # replicates, after which a point that has no value asks for no more

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Precision:
    """The state of an aim. Its arrays are over the sweep's dimensions and one for the values."""

    aim: Aim
    replicates: int
    parts: list[xr.DataArray]  # as `cilanalysis.interval` gives them
    reach: NDArray[np.float64]  # from the estimate to the further end; NaN without an estimate
    scarce: Mask  # values that rest on too few runs
    factor: float  # by which the replicates should grow; at most 1 if more would not help
    unsuited: Mask  # points that the measure does not apply to
    empty: Mask  # other points, where it has no value

    @property
    def is_met(self) -> bool:
        return self.factor <= 1 and not self.empty.any()


def precision(aim: Aim, ds: xr.Dataset) -> Precision:
    """Measure `ds`, in one pass over its runs."""
    ensemble = as_ensemble(ds)
    recipe, quantities = _chosen(aim, ensemble)
    boot = resampler([ensemble], (0.95, 1000, 0))  # as `cilanalysis.interval` has it

    def intervals_and_sizes(recipe: Recipe, sums: Sequence[Sums]) -> Sums:
        return tuple(
            np.concatenate([it, np.zeros_like(it[:1]) + contributing(sums[0][1], it.ndim)])
            for it in boot.intervals(recipe, sums)
        )

    lead = xr.Variable("statistic", [*STATISTIC.values, "size"])
    samples = [(ensemble, [recipe])]
    (result,) = evaluate(samples, boot.groups, intervals_and_sizes, lead, len(boot.weights))
    found = {part.name: part for part in parts_of(result)}
    parts = [found[quantity.name] for quantity in quantities]
    columns = [part.values.reshape(*ensemble.shape, -1, lead.size) for part in parts]
    estimate, low, high, size = np.moveaxis(np.concatenate(columns, -2), -1, 0)
    is_share = np.repeat([it.bounds == SHARE for it in quantities], columns[0].shape[-2])
    exists = ~np.isnan(estimate)
    with np.errstate(all="ignore"):
        reach = np.maximum(high - estimate, estimate - low)
        reach = np.where(exists & np.isnan(reach), math.inf, reach)
        # Widths fall as 1/√n, but that of a share at 0 or 1 as 1/n.
        power = np.where(is_share & np.isin(estimate, SHARE), 1, 2)
        factors = np.maximum((reach / aim.within) ** power, FEWEST / size)
    factor = float(factors[exists].max(initial=0))
    missing = np.asarray(~exists.any(-1))
    unsuited = _unsuited(aim, ensemble, missing)
    empty, replicates = missing & ~unsuited, ds.sizes["replicate"]
    if replicates < PATIENCE and (empty & ensemble.done.any(-1)).any():
        factor = max(factor, PATIENCE / replicates)
    parts = [part.isel(statistic=slice(-1)) for part in parts]
    scarce = exists & (size < FEWEST)
    return Precision(aim, replicates, parts, reach, scarce, factor, unsuited, empty)


def check_measure(aim: Aim, plan: Plan) -> None:
    """Refuse a measure that cannot serve for this sweep, going by its labels alone."""
    matter = plan.dims_of(keys.moves_cells)
    region = [slice(None if dim in matter else 1) for dim in plan.sizes]
    plan = replace(plan.part(region), replicates=1)
    cells = most_cells(plan)
    labels = coordinates(plan, cells)
    coords = {name: (it.dims, it.values, it.attrs) for name, it in labels.items()}
    ds = xr.Dataset(coords=coords)
    for name in set(sizing.variables(plan.spread)) - {"status"}:
        dims = (*plan.sizes, "replicate", *VARIABLES[name].dims)
        # Some measures take their bins from the positions, so these must have a range.
        filler = ds["time"].values[:, None] if name in ("x", "y") else np.nan
        ds[name] = (dims, np.broadcast_to(filler, [ds.sizes[dim] for dim in dims]))
    _chosen(aim, as_ensemble(ds))


def _chosen(aim: Aim, ensemble: Ensemble) -> tuple[Recipe, list[Quantity]]:
    """The measure's recipe, and those of its parts that the aim is for."""
    name, dot, part = aim.measure.partition(".")
    if name not in MEASURES:
        hint = keys.suggestion(name, MEASURES) or f"the measures are {', '.join(sorted(MEASURES))}"
        raise InputError(f"until.measure={aim.measure} is no measure; {hint}")
    try:
        recipe = recipe_of(MEASURES[name], ensemble)
    except DataError as error:
        raise InputError(f"until.measure={name} does not suit this sweep: {error}") from None
    usable = [it for it in recipe.quantities if it.name != "p_value"]  # which has no interval
    chosen = [it for it in usable if it.name == part or not dot]
    choices = " or ".join(f"{name}.{it.name}" if usable[1:] else name for it in usable)
    if not chosen:
        raise InputError(f"{name} has no part {part!r} with an interval; write {choices}")
    if len({it.units for it in chosen}) > 1:
        raise InputError(
            f"the parts of {name} differ in their units, so one until.within cannot serve; "
            f"set until.measure to {choices}"
        )
    return recipe, chosen


def _unsuited(aim: Aim, ensemble: Ensemble, missing: Mask) -> Mask:
    """Those of the `missing` points whose cells the measure refuses, as one of pairs may."""
    function, unsuited = MEASURES[aim.measure.partition(".")[0]], np.zeros_like(missing)
    refused: dict[tuple[bytes, bool], bool] = {}
    for index in map(tuple, np.argwhere(missing)):
        cells = ensemble.types[index][0].tobytes(), bool(ensemble.lanes[index][0])
        if cells not in refused:
            point = ensemble.ds.isel(dict(zip(ensemble.dims, index, strict=True)))
            try:
                recipe_of(function, as_ensemble(point))
                refused[cells] = False
            except DataError:
                refused[cells] = True
        unsuited[index] = refused[cells]
    return unsuited
