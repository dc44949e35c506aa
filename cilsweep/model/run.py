"""One run: everything that its result depends on, and the ways in which it can fail."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cilsweep.model.parameters import Value
from cilsweep.model.spaces import Open, Space

CellTypes = tuple[Mapping[str, Value], ...]  # for each type of cell, every key of PARAMETERS
COUPLINGS = ("cohesion", "repulsion", "attraction")  # a run with any of these has ticks


@dataclass(frozen=True, eq=False)
class Run:
    """A checked run. The runs of one point should share one `parameters` object."""

    parameters: CellTypes
    types: NDArray[np.int64]  # for each cell, an index into `parameters`
    positions: NDArray[np.float64]  # (cell, 2), µm
    lane: bool
    tolerance: float
    seed: int  # from 0 to 2**63 - 1
    replicate: int
    space: Space = field(default_factory=Open)
    drawn: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)  # each cell's own values

    def values(self, name: str) -> NDArray[Any]:
        """Each cell's value of a parameter."""
        if name in self.drawn:
            return self.drawn[name]
        return np.array([p[name] for p in self.parameters])[self.types]


class Failure(IntEnum):
    """Why a run failed. Stores hold these numbers, so they never change."""

    NONE = 0
    RATE_OVERFLOW = 1
    TOO_STIFF = 2
    TOO_MANY_EVENTS = 3
    OUT_OF_RANGE = 4
    TOO_CROWDED = 5
    BOUND_EXCEEDED = 6
    CRASHED = 7


REASONS: dict[Failure, str] = {
    Failure.NONE: "none",
    Failure.RATE_OVERFLOW: "a rate overflowed; raise f_bond, or lower the forces or the rates",
    Failure.TOO_STIFF: "the flow is too fast to follow; raise the drags, or lower the forces",
    Failure.TOO_MANY_EVENTS: "adhesions flip too fast to follow; lower the rates, or raise f_bond",
    Failure.OUT_OF_RANGE: "a length, force or drag is too large or small to compute with",
    Failure.TOO_CROWDED: "too many cells overlap; spread the layout out",
    Failure.BOUND_EXCEEDED: "a rate rose faster than the engine allowed for; lower tolerance",
    Failure.CRASHED: "the process that ran it kept dying; give the workers more memory or time",
}


class Event(IntEnum):
    """The kinds of row in a run's history."""

    START = 0
    UNBIND = 1
    BIND = 2
    COLLISION = 3
