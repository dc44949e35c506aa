"""What a measure consists of: sums for each cell of each run, and how to finish them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import xarray as xr

from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.reduce.runs import Derived, Runs

Sums = tuple[Array, ...]  # a total, the number of things in it, and perhaps more totals
Bounds = tuple[float, float]
Aspect = Literal["duration", "track length", "gaps", "noise", "direction"]

SHARE: Bounds = (0.0, 1.0)
POSITIVE: Bounds = (0.0, math.inf)
COSINE: Bounds = (-1.0, 1.0)
LENGTHS: tuple[Aspect, ...] = ("duration", "track length")


@dataclass(frozen=True)
class Quantity:
    """One part of a measure's result, and the range to which its intervals are clipped."""

    name: str
    long_name: str
    units: str = "1"
    bounds: Bounds = (-math.inf, math.inf)
    meaning: str = ""  # a sentence, if the measure's own does not tell its parts apart
    # binomial: a share of runs, each of which adds 0 or 1. none: a test's p-value.
    interval: Literal["resampled", "binomial", "none"] = "resampled"
    trials: int | None = None  # which of the sums counts the trials, for a share that is 0 or 1
    floor: float | None = None  # the sample interval, for a time that is extrapolated below it
    # A report opens with a main one, and leaves out a detail. A check is only for `explain`.
    role: Literal["main", "part", "detail", "check"] = "part"
    # What changes it while the cells stay the same. None if that is not known.
    depends_on: tuple[Aspect, ...] | None = ()
    unseen: float | None = None  # its value where a note says that the data cannot show it


@dataclass(frozen=True)
class Needs:
    """What a measure asks of the data."""

    variables: tuple[str, ...] = ("x", "y")
    cells: int | None = None  # it applies only to runs of this many cells
    steps: bool = False  # neighbouring samples
    lane: bool = False  # to know lanes from planes, since it counts differently on them
    # A function of whole runs with all their variables. `Runs.stored` has its values, under itself.
    derived: Derived | None = None
    kept: bool = False  # its one variable holds the sums themselves


def mean(total: Array, n: Array) -> Sums:
    return (total / n,)


def means(*sums: Array) -> Sums:
    return tuple(total / n for total, n in zip(sums[::2], sums[1::2], strict=True))


@dataclass(frozen=True)
class Recipe:
    """`sums` gives arrays over (run, cell, ...); `finish` turns pooled ones into `quantities`.

    It is sent to workers with each part of the runs, so it should not refer to the ensemble.
    """

    quantities: tuple[Quantity, ...]
    sums: Callable[[Runs], Sums]
    finish: Callable[..., Sums] = mean
    axes: Mapping[str, xr.Variable] = field(default_factory=dict)  # the result's own dimensions
    needs: Needs = Needs()
    # track: of each cell alone. crowd: of each cell among the others. run: one value per run.
    scope: Literal["track", "crowd", "run"] = "track"
    counted: str | None = None  # the name of a coordinate that shows the number pooled
    # In place of `finish` for sums over (draw, ...), where the plain resamples would mislead.
    redraw: Callable[..., Sums] | None = None
    explain: Callable[[xr.Dataset, Ensemble], list[str]] | None = None  # notes on a result
    split: str | None = None  # "cell" or "cell_type", if the caller's `by` keeps those apart
    # Two ways to save work. `sums_at` is `sums` at some places of the last axis, in rising order.
    # `then` is a linear step between `sums` and `finish`, taken once a batch is pooled.
    sums_at: Callable[[Runs, Array], Sums] | None = None
    then: Callable[..., Sums] | None = None

    @property
    def is_test(self) -> bool:
        return any(it.interval == "none" for it in self.quantities)

    def at(self, places: Array) -> "Recipe":
        """A curve of means at some places of its last axis."""
        whole, some, then = self.sums, self.sums_at, self.then
        dim, labels = list(self.axes.items())[-1]
        short = replace(self, axes={**self.axes, dim: labels[places]}, sums_at=None)

        def taken(sums: Sums) -> Sums:
            return tuple(part.take(places, -1) for part in np.broadcast_arrays(*sums))

        if then:
            return replace(short, then=lambda *sums: taken(then(*sums)))
        return replace(short, sums=lambda runs: some(runs, places) if some else taken(whole(runs)))

    def width(self, ensemble: Ensemble) -> int:
        """How many values it has for the cells of a run."""
        if self.split == "cell":
            return ensemble.ds.sizes["cell"]
        return len(ensemble.type_names) if self.split else 1


def tally(values: Array) -> Sums:
    """The sums for a mean of `values`, in which NaN counts for nothing."""
    known = ~np.isnan(values)
    return values if known.all() else np.where(known, values, 0.0), known


def axis(name: str, values: object, long_name: str, units: str = "") -> dict[str, xr.Variable]:
    attrs = {"long_name": long_name} | ({"units": units} if units else {})
    return {name: xr.Variable(name, np.asarray(values), attrs)}
