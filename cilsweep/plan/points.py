"""A sweep in full: its constants and axes, and the run that each of its points stands for."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cilsweep.model.errors import InputError
from cilsweep.model.layouts import Layout
from cilsweep.model.parameters import PARAMETERS
from cilsweep.model.run import CellTypes, Run
from cilsweep.model.spaces import NO_LABELS, Space
from cilsweep.model.spread import SPREADABLE, draw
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
    """A checked sweep. Every key is in one of `constants`, `options`, `axes` and `cases`."""

    constants: dict[
        str, Scalar
    ]  # the parameters, tolerance, spreads, and layout's and space's names
    options: dict[str, dict[str, dict[str, Any]]]  # the keys of each layout and each space
    axes: dict[str, list[Scalar]]  # each is a dimension
    cases: dict[str, list[Scalar]]  # zipped or sampled keys, which share the dimension `case`
    intervals: dict[str, Interval]  # of the sampled keys
    case_seeds: list[int]  # of the sampled cases
    files: dict[str, dict[str, Any]]  # the contents of each `layout.path` and each `space.path`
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

    @property
    def spread(self) -> list[str]:
        """The parameters whose values are drawn for each cell, at some point or at all."""
        return [name for name in SPREADABLE if self.constants.get(f"spread.{name}") != 0]

    @property
    def labels(self) -> str:
        """The `space.labels` with which all its masks were read."""
        return labels_of(self.options["space"])

    def values(self, name: str) -> set[Any]:
        """The values that a parameter has anywhere in the sweep, those of single types included."""
        settings = [self.constants, *self.options["layout"].values()]
        lists = [*self.swept.items(), *((k, [v]) for own in settings for k, v in own.items())]
        return {
            value
            for key, values in lists
            if key == name or (key.startswith(keys.TYPES) and key.endswith(f".{name}"))
            for value in values
        }

    def dim(self, key: str) -> str:
        """The dimension along which a swept key varies."""
        return CASE if key in self.cases else key

    def point(self, index: Sequence[Any]) -> Point:
        where = dict(zip(self.sizes, index, strict=True))
        swept = {key: values[where[self.dim(key)]] for key, values in self.swept.items()}
        point: Point = dict(self.constants)
        for group, options in self.options.items():
            point |= options[str(swept.get(group) or point[group])]
        seed = self.case_seeds[where[CASE]] if self.case_seeds else self.seed
        return point | swept | {"seed": seed}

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
        files = {
            group: {
                str(path): held[str(path)] for path in (cases | axes).get(f"{group}.path", held)
            }
            for group, held in self.files.items()
        }
        return replace(
            self,
            axes=axes,
            cases=cases,
            case_seeds=self.case_seeds[where.get(CASE, slice(0))],
            files=files,
        )

    def at(self, index: Sequence[int]) -> "Plan":
        """The plan of one point, in which every key is a constant."""
        point = self.point(index)
        constants = {key: point[key] for key in (*keys.MODEL, *self.options)}
        options = {
            group: {point[group]: {k: v for k, v in point.items() if k.startswith(f"{group}.")}}
            for group in self.options
        }
        fixed = replace(self, constants=constants, options=options, seed=point["seed"])
        return replace(fixed, axes={}, cases={}, intervals={}, case_seeds=[])

    def label(self, index: Sequence[int]) -> str:
        """The words that name a run, from its index along the dimensions and `replicate`."""
        where = zip((*self.sizes, "replicate"), index, strict=True)
        return " ".join(
            f"{dim}={keys.show(self.axes[dim][i] if dim in self.axes else i)}" for dim, i in where
        )

    def space(self, point: Point) -> Space:
        return self._option("space", point)

    def layout(self, point: Point) -> Layout:
        return self._option("layout", point, radius=point["radius"], space=self.space(point))

    def _option(self, group: str, point: Point, **rest: Any) -> Any:
        kind = keys.KINDS[group][point[f"{group}.kind"]]
        own = {key.partition(".")[2]: point[key] for key in kind.declared()}
        if "path" in own:
            own["contents"] = self.files[group][own["path"]]
        return kind(**own, **rest)

    def runs(self, point: Point, replicates: Iterable[int]) -> Iterator[Run]:
        """These replicates of a point, one by one, since placing cells at random is slow."""
        layout, seed, positions = self.layout(point), point["seed"], None
        parameters, names = cell_types(point, layout), layout.type_names()
        types = np.array([*map({name: k for k, name in enumerate(names)}.get, layout.cell_types())])
        spread = {name: point[f"spread.{name}"] for name in self.spread}
        for number in replicates:
            if positions is None or layout.is_random:
                positions = layout.start(seed, number)
            drawn = draw(spread, parameters, types, (seed, number))
            accuracy = point["tolerance"]
            yield Run(
                parameters,
                types,
                positions,
                layout.lane,
                accuracy,
                seed,
                number,
                layout.space,
                drawn,
            )


def cell_types(point: Point, layout: Layout) -> CellTypes:
    """The parameters of each type of cell: the point's, but for those that the type overrides."""
    prefixes = [keys.type_key(name, "") for name in layout.type_names()]
    return tuple(
        {key: point[own + key if own + key in point else key] for key in PARAMETERS}
        for own in prefixes
    )


def labels_of(spaces: dict[str, dict[str, Any]]) -> str:
    found = sorted({own[keys.LABELS] for own in spaces.values() if keys.LABELS in own})
    if len(found) > 1:
        raise InputError(
            f"{keys.LABELS} is {' and '.join(found)} in the spaces of one sweep, and can have "
            f"only one value; sweep them separately"
        )
    return str(found[0]) if found else NO_LABELS


def in_order(values: list[Scalar]) -> list[Scalar]:
    """An axis as the store has it: numbers sorted, names as given."""
    return values if isinstance(values[0], str) else sorted(values)
