"""A sweep in full: its constants and axes, and the run that each of its points stands for."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cilsweep.model.layouts import LAYOUTS, CellList, Layout
from cilsweep.model.parameters import PARAMETERS
from cilsweep.model.run import Run
from cilsweep.plan import keys
from cilsweep.plan.keys import Scalar

CASE = "case"
Point = dict[str, Any]  # the value of every key at one point


@dataclass(frozen=True)
class Interval:
    """The range over which a key is sampled."""

    low: Any
    high: Any
    scale: str  # "linear" or "log"

    def __str__(self) -> str:
        plain = f"interval({keys.show(self.low)},{keys.show(self.high)})"
        return f"tag(log,{plain})" if self.scale == "log" else plain


@dataclass(frozen=True)
class Plan:
    """A checked sweep. Every key is in one of `constants`, `layouts`, `axes` and `cases`."""

    constants: dict[str, Scalar]  # the parameters, tolerance and the layout's name
    layouts: dict[str, dict[str, Scalar]]  # the `layout.` keys of each layout
    axes: dict[str, list[Scalar]]  # each is a dimension
    cases: dict[str, list[Scalar]]  # zipped or sampled keys, which share the dimension `case`
    intervals: dict[str, Interval]  # of the sampled keys
    case_seeds: list[int]  # of the sampled cases
    tables: dict[str, CellList]  # the contents of each `layout.path`
    seed: int
    replicates: int
    duration: float
    sample_interval: float

    @property
    def swept(self) -> dict[str, list[Scalar]]:
        return self.cases | self.axes

    @property
    def sizes(self) -> dict[str, int]:
        """The sweep dimensions, in order."""
        return {self.dim(key): len(values) for key, values in self.swept.items()}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    @property
    def times(self) -> int:
        return round(self.duration / self.sample_interval) + 1

    def dim(self, key: str) -> str:
        """The dimension along which a swept key varies."""
        return CASE if key in self.cases else key

    def point(self, index: Sequence[Any]) -> Point:
        where = dict(zip(self.sizes, index, strict=True))
        swept = {key: values[where[self.dim(key)]] for key, values in self.swept.items()}
        own = self.layouts[str(swept.get("layout") or self.constants["layout"])]
        seed = self.case_seeds[where[CASE]] if self.case_seeds else self.seed
        return {**self.constants, **own, **swept, "seed": seed}

    def dims_of(self, matters: Callable[[str], bool]) -> list[str]:
        """The dimensions along which a key that matters varies."""
        return list(dict.fromkeys(self.dim(key) for key in self.swept if matters(key)))

    def along(self, dims: Iterable[str]) -> Iterator[Point]:
        """Every combination of these dimensions, at the first value of the others."""
        ranges = [range(size if dim in dims else 1) for dim, size in self.sizes.items()]
        return map(self.point, itertools.product(*ranges))

    def part(self, region: Sequence[slice]) -> "Plan":
        """The plan of a block of points: all that a task needs to be sent."""
        where = dict(zip(self.sizes, region, strict=True))
        axes = {key: values[where[key]] for key, values in self.axes.items()}
        cases = {key: values[where[CASE]] for key, values in self.cases.items()}
        paths = (cases | axes).get("layout.path", self.tables)
        return replace(
            self,
            axes=axes,
            cases=cases,
            case_seeds=self.case_seeds[where.get(CASE, slice(0))],
            tables={str(path): self.tables[str(path)] for path in paths},
        )

    def at(self, index: Sequence[int]) -> "Plan":
        """The plan of one point, in which every key is a constant."""
        point = self.point(index)
        constants = {key: point[key] for key in (*keys.MODEL, "layout")}
        layouts = {point["layout"]: {k: v for k, v in point.items() if k.startswith("layout.")}}
        fixed = replace(self, constants=constants, layouts=layouts, seed=point["seed"])
        return replace(fixed, axes={}, cases={}, intervals={}, case_seeds=[])

    def label(self, index: Sequence[int]) -> str:
        """The words that name a run, from its index along the dimensions and `replicate`."""
        where = zip((*self.sizes, "replicate"), index, strict=True)
        return " ".join(
            f"{dim}={keys.show(self.axes[dim][i] if dim in self.axes else i)}" for dim, i in where
        )

    def layout(self, point: Point) -> Layout:
        kind = LAYOUTS[point["layout.kind"]]
        own = {key.removeprefix("layout."): point[key] for key in kind.declared()}
        if "path" in own:
            own["contents"] = self.tables[own["path"]]
        return kind(point["radius"], **own)

    def runs(self, point: Point, replicates: Iterable[int]) -> Iterator[Run]:
        """These replicates of a point, one by one, since placing cells at random is slow."""
        layout, seed, positions = self.layout(point), point["seed"], None
        names = {name: number for number, name in enumerate(layout.type_names())}
        parameters = tuple(parameters_of(point, name) for name in names)
        types = np.array([names[name] for name in layout.cell_types()], dtype=np.int64)
        for number in replicates:
            if positions is None or layout.is_random:
                positions = layout.positions(seed, number)
            yield Run(parameters, types, positions, layout.lane, point["tolerance"], seed, number)


def parameters_of(point: Point, type_name: str) -> dict[str, Any]:
    """The parameters of one cell type: the point's, but for those that the type overrides."""
    prefix = keys.type_key(type_name, "")
    return {key: point.get(prefix + key, point[key]) for key in PARAMETERS}


def in_order(values: list[Scalar]) -> list[Scalar]:
    """An axis as the store has it: numbers sorted, names as given."""
    return values if isinstance(values[0], str) else sorted(values)
