"""Layouts: where each cell starts, and its type."""

import math
import random
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from cilsweep.model.errors import InputError

MAX_CELLS = 100_000
CLEAR = 2 * (1 + 1e-6)  # in radii: centres this far apart do not touch
JUMPS = 12  # to anywhere in the square, that each cell of a random layout is offered
NUDGES = 200  # small moves, at most: they are what melts a dense lattice

Table = tuple[tuple[float, float, str], ...]  # x, y and type of each cell

# The keys of each kind of layout, besides `lane` and `types`.
KINDS: dict[str, tuple[str, ...]] = {
    "single": (),
    "pair": ("spacing",),
    "grid": ("rows", "columns", "spacing"),
    "mixed": ("rows", "columns", "spacing"),
    "separated": ("rows", "columns", "spacing"),
    "random": ("cells", "size"),
    "file": ("path",),
}


@dataclass(frozen=True)
class Layout:
    """One layout's settings. Each kind reads only its own."""

    kind: str
    radius: float
    lane: bool
    rows: int = 1
    columns: int = 1
    spacing: float = 0.0
    cells: int = 0
    size: float = 0.0
    path: str = ""
    table: Table = ()

    @property
    def count(self) -> int:
        """The number of cells."""
        others = {"pair": 2, "random": self.cells, "file": len(self.table)}
        return others.get(self.kind, self.rows * self.columns)

    def cell_types(self) -> list[str]:
        """Each cell's type. A grid is numbered row by row from the bottom left."""
        if self.kind == "file":
            return [name for _, _, name in self.table]
        if self.kind not in ("mixed", "separated"):
            return ["cell"] * self.count
        row, column = np.divmod(np.arange(self.count), self.columns)
        first = (row + column) % 2 == 0 if self.kind == "mixed" else column < self.columns / 2
        return ["chemotaxing" if chosen else "other" for chosen in first]

    def type_names(self) -> list[str]:
        """The types that occur, in order of appearance."""
        if self.kind == "file":
            return list(dict.fromkeys(self.cell_types()))
        return ["chemotaxing", "other"] if self.kind in ("mixed", "separated") else ["cell"]

    def positions(self, seed: int, replicate: int) -> NDArray[np.float64]:
        """Each cell's centre in µm. Only `random` depends on the seed and the replicate."""
        if self.kind == "file":
            return np.array([(x, y) for x, y, _ in self.table], dtype=np.float64)
        if self.kind == "random":
            # Python promises that this generator's stream for a seed never changes.
            stream = random.Random(f"layout {seed} {replicate}")
            scatter = _scatter_on_lane if self.lane else _scatter_in_square
            return self.radius * np.array(scatter(self.cells, self._room, stream))
        if self.kind in ("single", "pair"):
            return self.radius * np.array([(1 + self.spacing * i, 0.0) for i in range(self.count)])
        row, column = np.divmod(np.arange(self.count), self.columns)
        return self.radius * (1 + self.spacing * np.stack([column, row], axis=1))

    @property
    def _room(self) -> float:
        """The side, in radii, of the square that the centres of a random layout stay in."""
        return self.size / self.radius - 2

    def check(self) -> None:
        """Refuse a layout that cannot be built. It does not build it, so it is quick."""
        if self.count > MAX_CELLS:
            raise InputError(
                f"the layout has {self.count:,} cells and the limit is {MAX_CELLS:,}; use fewer"
            )
        if not math.isfinite(self.radius * (1 + self.spacing * self.count) + self._room):
            raise InputError("the layout is too large to compute with; check radius and its size")
        if self.kind == "mixed" and self.count < 2:
            raise InputError("layout=mixed needs two cells; raise layout.rows or layout.columns")
        if self.kind == "separated" and self.columns < 2:
            raise InputError("layout=separated needs layout.columns of at least 2")
        if self.kind == "random":
            self._check_density()
        elif self.lane:
            self._check_lanes()

    def _check_density(self) -> None:
        if self._room < 0:
            most = 0
        elif self._room > CLEAR * self.cells:
            return
        elif self.lane:
            most = int(self._room / CLEAR) + 1
        else:
            most = sum(_lattice_rows(self._room, CLEAR))
        if self.cells > most:
            raise InputError(
                f"layout.cells={self.cells} cells of radius {self.radius:g} µm do not fit without "
                f"overlap {'on a lane' if self.lane else 'in a square'} of layout.size="
                f"{self.size:g} µm, which takes {most}; lower layout.cells or raise layout.size"
            )

    def _check_lanes(self) -> None:
        """Each distinct y is a lane of its own, so cells must not touch across lanes."""
        if self.kind == "file":
            heights = sorted({y for _, y, _ in self.table})
            gap = min((upper - lower for lower, upper in pairwise(heights)), default=math.inf)
            remedy = f"give the cells of a lane one y in {self.path}"
        else:
            gap = self.spacing * self.radius if self.rows > 1 else math.inf
            remedy = "set layout.rows=1, raise layout.spacing above 2"
        if gap < CLEAR * self.radius:
            raise InputError(
                f"with layout.lane=true each y is a lane, and cells on lanes {gap:g} µm apart "
                f"would touch across them; {remedy}, or set layout.lane=false"
            )


def _scatter_on_lane(count: int, room: float, stream: random.Random) -> list[tuple[float, float]]:
    slack = room - CLEAR * (count - 1)
    shifts = sorted(slack * stream.random() for _ in range(count))
    return [(1 + shift + CLEAR * i, 0.0) for i, shift in enumerate(shifts)]


def _lattice_rows(room: float, gap: float) -> list[int]:
    """How many sites each row of a hexagonal lattice has within the square."""
    rows = int(room / (gap * math.sqrt(0.75))) + 1
    return [math.floor(room / gap - row % 2 / 2) + 1 for row in range(rows)]


def _scatter_in_square(count: int, room: float, stream: random.Random) -> list[tuple[float, float]]:
    """Hard-disc Monte Carlo from a lattice: unlike dropping discs one by one, it cannot jam."""
    draw = stream.random
    gap = max(CLEAR, 1.2 * room / math.sqrt(count))
    while gap > CLEAR and sum(_lattice_rows(room, gap)) < count:
        gap = max(CLEAR, 0.98 * gap)
    sites = [
        complex(gap * (i + row % 2 / 2), gap * math.sqrt(0.75) * row)
        for row, length in enumerate(_lattice_rows(room, gap))
        for i in range(length)
    ]
    centres = sorted(sites, key=lambda _: draw())[:count]

    def square(centre: complex) -> tuple[int, int]:
        return int(centre.real / CLEAR), int(centre.imag / CLEAR)

    squares: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
    for cell, centre in enumerate(centres):
        squares[square(centre)].append(cell)

    def is_free(cell: int, centre: complex) -> bool:
        column, row = square(centre)
        for i in (column, column - 1, column + 1):
            for j in (row, row - 1, row + 1):
                for other in squares.get((i, j), ()):
                    if other != cell and abs(centres[other] - centre) < CLEAR:
                        return False
        return True

    nudge = min(room, 3 * (gap - CLEAR) + 0.1)
    packing = min(1.0, CLEAR / gap) ** 6
    for turn in range(JUMPS + round(NUDGES * packing)):
        for cell, old in enumerate(centres):
            step = complex(draw(), draw())
            new = room * step if turn < JUMPS else old + nudge * (step - (0.5 + 0.5j))
            if 0 <= new.real <= room and 0 <= new.imag <= room and is_free(cell, new):
                squares[square(old)].remove(cell)
                squares[square(new)].append(cell)
                centres[cell] = new
    return [(1 + centre.real, 1 + centre.imag) for centre in centres]
