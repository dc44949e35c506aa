"""What a fit asks of the simulator."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import xarray as xr

Values = dict[str, float]


@dataclass(frozen=True)
class Scene:
    """How an assay is simulated."""

    layout: dict[str, Any]  # its kind and its keys
    duration: float
    interval: float
    side: float = 0  # of a periodic square; 0 for open space
    starts: tuple[tuple[Any, ...], ...] = field(default=())  # the cells of `layout=tracks`


class Model(Protocol):
    """Values are of the keys that are sampled."""

    cells: int  # in a run
    idle: set[str]  # the keys that cannot matter here

    def within(self, scene: Scene) -> "Model":
        """The same model, in another assay."""

    def rounded(self, values: Values) -> Values:
        """The values as they would be written down."""

    def refusal(self, values: Values) -> str:
        """Why the values cannot be simulated together; empty if they can."""

    def simulate(self, values: Values, replicates: int) -> xr.Dataset:
        """Runs of one `case`, which are otherwise as the table's."""

    def try_out(self, cases: list[Values], replicates: int, evenly: bool = True) -> xr.Dataset:
        """The same for many cases, by any shortcut.

        If the cells' speeds are spread `evenly`, their means are right and they scatter less.
        """


Say = Callable[[str], None]
