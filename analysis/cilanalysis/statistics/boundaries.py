"""Where a measure crosses a level along one axis of a sweep, for each point of the others."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data import formatting
from cilanalysis.data.ensemble import Array, Ensemble, as_ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.measures.declaration import Measure, is_declared
from cilanalysis.measures.entries import Entry, stored_entries
from cilanalysis.reduce.results import annotated, announced, each_part
from cilanalysis.statistics.crossings import Line
from cilanalysis.statistics.draws import Draws, with_statistic
from cilanalysis.statistics.functions import resampled
from cilanalysis.statistics.recipes import draws_of
from cilanalysis.statistics.schemes import Scheme, Settings

MOST_NAMED = 3  # lines, in a note


def boundary(
    measure: Measure | str,
    ds: xr.Dataset,
    level: float,
    along: str,
    *,
    confidence: float = 0.95,
    resamples: int = 1000,
    seed: int = 0,
    **options: Any,
) -> Any:
    """The value of a swept key at which a measure crosses a level, with its confidence interval.

    A rising or falling curve is fitted to the points that have runs, and to each resample of the
    replicates. It suits a full grid, and one that `refine` has left holes in.

    Args:
        measure: As for `interval`, or its text, such as `"furth_fit.diffusivity"`.
        ds: A store, or a selection of one.
        level: The value that the measure crosses, in its units.
        along: The swept key along which it does so.
        confidence: The interval's confidence level, between 0 and 1.
        resamples: How many resamples to draw.
        seed: The seed of the resampling.
        **options: Passed to the measure.

    Returns:
        Values of `along`, shaped as `interval`'s result without that dimension. They are NaN where
        the measure does not clearly cross, or does so more than once. The attribute `notes` and a
        warning then say where.

    Raises:
        DataError: If `along` is no axis of numbers, or the measure does not suit the data.

    Examples:
        >>> import cilsweep
        >>> import cilanalysis
        >>> axes = {"tension": [2, 6, 10, 14], "k_off": [1, 2]}
        >>> ds = cilsweep.sweep(axes, replicates=8, duration=60, store="a.zarr")
        >>> cilanalysis.boundary(cilanalysis.measures.speed, ds, 1.0, "tension").dims
        ('k_off', 'statistic')
    """
    if not isinstance(measure, str) and not callable(measure):
        raise DataError("give the measure and then the data: boundary(measures.speed, ds, 1, key)")
    entry = Entry.of(measure) if isinstance(measure, str) else Entry(measure)
    if isinstance(measure, functools.partial) and not measure.args:
        entry = Entry(measure.func, measure.keywords)
    entry = Entry(entry.measure, {**entry.options, **options}, entry.part)
    settings = Settings(confidence, resamples, seed)
    return announced(Search.of(entry, as_ensemble(ds), level, along, settings).result())


def one_number(entry: Entry, ensemble: Ensemble) -> None:
    """Refuse a measure that has several values at a point, or one without an interval."""
    recipe = entry.recipe(ensemble)
    parts = [it for it in recipe.quantities if it.role != "check"]
    usable = [it.name for it in parts if it.interval != "none"]
    if recipe.axes or recipe.split:
        raise DataError(
            f"it has a value for each {[*recipe.axes, recipe.split][0]}; take one number"
        )
    if entry.part not in usable and (entry.part or parts[1:]):
        raise DataError(
            f"it has several parts; write {' or '.join(f'{entry.whole}.{it}' for it in usable)}"
        )


def sought_in(ds: xr.Dataset) -> tuple[Entry, float, str] | None:
    """The measure, the level and the key that a store was refined for, if that is one of ours."""
    found, along = (
        stored_entries(ds.attrs.get("refine_measure"), ds)[0],
        ds.attrs.get("refine_along"),
    )
    level = ds.attrs.get("refine_level")
    is_usable = found and isinstance(level, Real) and ds.sizes.get(str(along), 0) > 1
    return (found[0], float(level), str(along)) if is_usable else None  # type: ignore[arg-type]


@dataclass(frozen=True)
class Search:
    ensemble: Ensemble
    draws: Draws
    level: float
    key: xr.DataArray  # the values of `along`
    shares: set[str]  # the parts that are shares of runs

    @classmethod
    def of(
        cls, entry: Entry, ensemble: Ensemble, level: float, along: str, settings: Settings
    ) -> "Search":
        key, ds = _axis(ensemble, along), ensemble.ds
        if isinstance(level, bool) or not isinstance(level, Real) or not math.isfinite(level):
            raise DataError(f"level must be a number in the measure's units, got {level!r}")
        scheme = Scheme.of([ensemble], settings, "run")
        if not is_declared(entry.measure):
            call = functools.partial(entry.measure, **entry.options)
            draws = resampled(call, [(ds, ensemble)], lambda _: [scheme])[0].draws(None)
            if not {*ensemble.dims} <= {*draws.values.dims}:
                raise DataError("the measure must have a value at each point; keep the swept keys")
            return cls(ensemble, draws, level, key, set())
        recipe = entry.recipe(ensemble)
        draws = draws_of(ensemble, recipe, scheme)
        if entry.part and isinstance(draws.values, xr.Dataset):
            draws = Draws(draws.values[entry.part], draws.size[entry.part], scheme)
        shares = {it.name for it in recipe.quantities if it.interval == "binomial"}
        return cls(ensemble, draws, level, key, shares)

    @property
    def is_logarithmic(self) -> bool:
        return formatting.is_logarithmic(self.key)

    def lines(self, values: xr.DataArray, size: xr.DataArray) -> Iterator[Line]:
        """One for each point of the other dimensions of a part, in their order."""
        (dim,), order = self.key.dims, np.argsort(self.key.values)
        axis = (np.log(self.key.values) if self.is_logarithmic else 1.0 * self.key.values)[order]
        values = values.transpose(..., "draw", dim)
        shape = {name: n for name, n in values.sizes.items() if name != "draw"}
        runs = xr.Variable(self.ensemble.dims, self.ensemble.done.sum(-1))
        sizes, weights = (
            it.set_dims(shape).values.reshape(-1, axis.size) for it in (size.variable, runs)
        )
        excesses = values.values.reshape(len(sizes), -1, axis.size)
        for drawn, units, weight in zip(excesses, sizes[:, order], weights[:, order], strict=True):
            known = np.flatnonzero(np.isfinite(drawn[0, order]) & (weight > 0))
            excess, n = drawn[:, order[known]] - self.level, units[known]
            with np.errstate(all="ignore"):
                spread = np.ma.masked_invalid(excess[1:] - excess[0]).std(0).filled(np.nan)
                error = spread * (spread > 1e-12 * np.abs(excess[0])) * np.sqrt(n / (n - 1))
                if values.name in self.shares and 0 < self.level < 1:
                    error = np.sqrt(self.level * (1 - self.level) / n)  # were it at the level
            yield Line(axis, known, excess, error, n, weight[known].astype(float))

    def result(self) -> Any:
        notes = self.draws.values.attrs.get("notes", "").splitlines()
        found = each_part(functools.partial(self._part, notes), self.draws.values, self.draws.size)
        scheme = self.draws.scheme
        method = f"a monotonic fit along {self.key.name}, and {scheme.method}"
        return annotated(found, notes, level=scheme.settings.level, method=method)

    def _part(self, notes: list[str], values: xr.DataArray, size: xr.DataArray) -> xr.DataArray:
        dim, name = self.key.dims[0], values.attrs.get("long_name", values.name or "measure")
        like = values.isel({"draw": 0, dim: 0}, drop=True)
        like = like.drop_vars([k for k in like.coords if dim in values[k].dims])
        found, reasons = np.full((like.size, 3), np.nan), dict[str, list[int]]()
        for number, line in enumerate(self.lines(values, size)):
            found[number] = line.interval(self.draws.scheme)
            if np.isnan(found[number, 0]) and line.known.size:
                reasons.setdefault(self._why(line), []).append(number)
        for why, numbers in reasons.items():
            places = np.argwhere(np.ones(like.shape))[numbers[:MOST_NAMED]].tolist()
            indices = (dict(zip(map(str, like.dims), it, strict=True)) for it in places)
            named = [formatting.point_name(like, index) for index in indices]
            more = f" and {len(numbers) - MOST_NAMED:,} more" * (len(numbers) > MOST_NAMED)
            where = f" at {'; '.join(named)}{more}" * bool(like.dims)
            notes.append(f"There is no boundary{where}: the {name} {why.format(self.key.name)}.")
        found = np.exp(found) if self.is_logarithmic else found
        result = with_statistic(like, found.T.reshape(3, *like.shape))
        result.attrs = {
            "long_name": f"{self.key.name} at which the {name} is {self.level:g}",
            "units": self.key.attrs.get("units", "1"),
            "along": self.key.name,
            "crossed": self.level,
        }
        return result

    def _why(self, line: Line) -> str:
        if line.has_several:
            return f"crosses {self.level:g} more than once along {{}}"
        for word, side in (("above", line.excess[0] > 0), ("below", line.excess[0] < 0)):
            if side.all():
                return f"stays {word} {self.level:g} along {{}}"
        remedy = "more replicates or a longer axis may settle that"
        if (sought := self.ensemble.ds.attrs.get("refine_level", self.level)) != self.level:
            remedy = f"the store was refined for {formatting.text(sought)}, so refine it for this"
            remedy = remedy.replace("{", "{{").replace("}", "}}") + " level"
        return f"is not clearly on both sides of {self.level:g} along {{}}; {remedy}"


def _axis(ensemble: Ensemble, along: str) -> xr.DataArray:
    ds, usable = ensemble.ds, {}
    for name, it in ds.coords.items():
        is_swept = it.ndim == 1 and it.dims[0] in ensemble.dims and it.dtype.kind in "fiu"
        if (
            is_swept
            and name not in ("case", "case_seed")
            and not formatting.is_sampled(ds, it.dims[0])
        ):
            values: Array = it.values
            if np.unique(values[np.isfinite(values)]).size == values.size > 1:
                usable[name] = it
    if not isinstance(along, str) or along not in usable:
        choices = f"choose {' or '.join(map(str, usable))}" if usable else "these data have none"
        raise DataError(f"along={along!r} is no axis of several different numbers; {choices}")
    return usable[along]
