"""The variables of a store, and how its runs are divided into chunks."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cilanalysis.store_format import DONE, FAILED, FORMAT_VERSION, PENDING  # noqa: F401
from cilsweep.model.run import REASONS, SECTORS, Failure

Block = tuple[int, ...]  # the index of a chunk along the sweep dimensions and `replicate`


@dataclass(frozen=True)
class Variable:
    """What is stored of each run."""

    dims: tuple[str, ...]
    dtype: str
    units: str
    long_name: str
    extra: Mapping[str, Any] = field(default_factory=dict)

    @property
    def missing(self) -> float:
        """What stands where there is no value."""
        if not self.dims:
            return 0
        return math.nan if np.dtype(self.dtype).kind == "f" else -1

    @property
    def attrs(self) -> dict[str, Any]:
        return {"units": self.units, "long_name": self.long_name, **self.extra}


@dataclass(frozen=True)
class Coordinate:
    """A labelled array that is known before any run."""

    dims: tuple[str, ...]
    values: NDArray[Any]
    attrs: Mapping[str, Any]


TRACK, CELL = ("time", "cell"), ("cell",)
RESULTS: dict[str, Variable] = {
    "x": Variable(TRACK, "<f4", "µm", "x of the centre"),
    "y": Variable(TRACK, "<f4", "µm", "y of the centre"),
    "contacts": Variable(TRACK, "<i2", "1", "contact flags held"),
    "events": Variable(CELL, "<i8", "1", "adhesion events"),
    "collisions": Variable(CELL, "<i8", "1", "collisions"),
    "bound_share": Variable(CELL, "<f8", "1", "time average of the share of sites bound"),
    "first_contact_time": Variable(CELL, "<f8", "min", "time of the first collision"),
    "first_contact_x": Variable(CELL, "<f8", "µm", "x of the centre at the first collision"),
    "first_contact_y": Variable(CELL, "<f8", "µm", "y of the centre at the first collision"),
    "first_contact_partner": Variable(CELL, "<i4", "1", "other cell in the first collision"),
    "bind_sectors": Variable(("cell", "sector"), "<i8", "1", "bindings while holding one contact"),
}
# In the order of writing: `status` vouches for the rest, so it comes last.
VARIABLES: dict[str, Variable] = RESULTS | {
    "failure": Variable(
        (),
        "|i1",
        "1",
        "reason for failure",
        {
            "flag_values": [int(code) for code in Failure],
            "flag_meanings": " ".join(code.name.lower() for code in Failure),
            **{f"reason_{int(code)}": REASONS[code] for code in Failure if code},
        },
    ),
    "status": Variable(
        (),
        "|i1",
        "1",
        "state of the run",
        {"flag_values": [PENDING, DONE, FAILED], "flag_meanings": "pending done failed"},
    ),
}


@dataclass(frozen=True)
class Geometry:
    """The sizes of a store. A chunk holds whole runs, and all variables share its runs."""

    shape: tuple[int, ...]  # the sweep dimensions, then `replicate`
    chunk: tuple[int, ...]
    times: int
    cells: int

    def run_shape(self, name: str) -> tuple[int, ...]:
        """The shape of one run's value of a variable."""
        sizes = {"time": self.times, "cell": self.cells, "sector": SECTORS}
        return tuple(sizes[dim] for dim in VARIABLES[name].dims)

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of chunks along each dimension."""
        return tuple(-(-size // step) for size, step in zip(self.shape, self.chunk, strict=True))

    def blocks(self) -> Iterator[Block]:
        return itertools.product(*map(range, self.counts))

    def region(self, block: Block) -> tuple[slice, ...]:
        """The runs of a block, as slices of the store."""
        return tuple(
            slice(index * step, min((index + 1) * step, size))
            for index, step, size in zip(block, self.chunk, self.shape, strict=True)
        )

    def extent(self, block: Block) -> tuple[int, ...]:
        """The shape of a block's runs: less than `chunk` at the store's edges."""
        return tuple(part.stop - part.start for part in self.region(block))

    def blank(self, name: str, runs: tuple[int, ...]) -> NDArray[Any]:
        """A variable's values for runs that have not been made."""
        variable = VARIABLES[name]
        return np.full(runs + self.run_shape(name), variable.missing, variable.dtype)
