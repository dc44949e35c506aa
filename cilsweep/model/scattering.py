"""Placing cells at random without overlap. Lengths are in radii; centres stay within `room`."""

import math
import random
from collections import defaultdict

CLEAR = 2 * (1 + 1e-6)  # centres this far apart do not touch
JUMPS = 12  # attempts to move each cell to anywhere in the square
NUDGES = 200  # the most attempts at a small move, which is what melts a dense lattice


def scatter_on_lane(count: int, room: float, stream: random.Random) -> list[tuple[float, float]]:
    slack = room - CLEAR * (count - 1)
    shifts = sorted(slack * stream.random() for _ in range(count))
    return [(1 + shift + CLEAR * i, 0.0) for i, shift in enumerate(shifts)]


def lattice_rows(room: float, gap: float) -> list[int]:
    """How many sites each row of a hexagonal lattice has within the square."""
    rows = int(room / (gap * math.sqrt(0.75))) + 1
    return [math.floor(room / gap - row % 2 / 2) + 1 for row in range(rows)]


def scatter_in_square(count: int, room: float, stream: random.Random) -> list[tuple[float, float]]:
    """Hard-disc Monte Carlo from a lattice: unlike dropping discs one by one, it cannot jam."""
    draw = stream.random
    gap = max(CLEAR, 1.2 * room / math.sqrt(count))
    while gap > CLEAR and sum(lattice_rows(room, gap)) < count:
        gap = max(CLEAR, 0.98 * gap)
    sites = [
        complex(gap * (i + row % 2 / 2), gap * math.sqrt(0.75) * row)
        for row, length in enumerate(lattice_rows(room, gap))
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
