"""A grid of squares in which to find a cell's neighbours.

The grid wraps around, so cells that are far apart may share a square. In a periodic space a whole
number of grids fits into each period, so all images of a cell fall into one square.
"""

import math
from typing import Any

from cilsweep.engine.parts import inlined
from cilsweep.engine.simd import Record

SIDE = 3.0  # of a square, in radii; up to twice that in a periodic space
NO_CELL = -1


@inlined
def fill_grid(squares: Any, cells: Any, boxes: Any, run: Record) -> None:
    """List each cell in the square of its box's middle, from the highest cell down."""
    for k in range(run.columns * run.rows):
        squares[run.first_square + k] = NO_CELL
    run.straying = 0.0
    for index in range(run.first, run.last):
        cell, box = cells[index], boxes[index]
        cell.anchor_x, cell.anchor_y = (box.left + box.right) / 2, (box.bottom + box.top) / 2
        column = math.floor(cell.anchor_x * run.per_side_x)
        k = square(run, column, math.floor(cell.anchor_y * run.per_side_y))
        box.next_in_square, squares[k] = squares[k], index
        run.straying = max(run.straying, straying(cell, box))


@inlined
def square(run: Record, column: int, row: int) -> int:
    return run.first_square + (row & (run.rows - 1)) * run.columns + (column & (run.columns - 1))


@inlined
def straying(cell: Record, box: Record) -> float:
    """How far along either axis a cell's tape strays from where the grid has it."""
    along_x = max(box.right - cell.anchor_x, cell.anchor_x - box.left)
    return max(along_x, max(box.top - cell.anchor_y, cell.anchor_y - box.bottom))


@inlined
def bands(run: Record, box: Record, margin: float) -> tuple[range, range]:
    """The columns and rows within `margin` of a box, with no square twice."""
    left = math.floor((box.left - margin) * run.per_side_x)
    bottom = math.floor((box.bottom - margin) * run.per_side_y)
    right = math.floor((box.right + margin) * run.per_side_x)
    top = math.floor((box.top + margin) * run.per_side_y)
    return range(left, min(right + 1, left + run.columns)), range(
        bottom, min(top + 1, bottom + run.rows)
    )
