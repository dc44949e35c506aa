"""A cell's tape: the states that it will pass through if none of its contacts changes.

Between two slots of the tape a cell moves in a straight line at constant speed, which is as
accurate as the midpoint rule that gave them.
"""

import math
from typing import Any

from cilsweep.engine.parts import compiled, inlined
from cilsweep.engine.simd import Record


@inlined
def seek(tape: Any, cell: Record, slot: int, time: float) -> int:
    """The slot, from `slot` on, at which the step that holds `time` begins."""
    while slot + 1 < cell.length and tape[cell.tape_row, slot + 1].time <= time:
        slot += 1
    return slot


@inlined
def motion(tape: Any, cell: Record, slot: int, time: float) -> tuple[float, float, float, float]:
    """The position and the velocity at a time within the step that begins at `slot`."""
    before, after = tape[cell.tape_row, slot], tape[cell.tape_row, slot + 1]
    per_span = 1 / (after.time - before.time) if after.time > before.time else 0.0
    speed_x, speed_y = (after.x - before.x) * per_span, (after.y - before.y) * per_span
    elapsed = time - before.time
    return before.x + speed_x * elapsed, before.y + speed_y * elapsed, speed_x, speed_y


@compiled
def cut(tape: Any, cell: Record, time: float, kind: int, site: int, row: int) -> int:
    """The cell stopped at `time`, in the middle of a step. Returns the slot that ends that step.

    The state goes to that slot if `row` is the cell's own, and else to slot 0 of `row`.
    """
    slot = seek(tape, cell, 0, time)
    before, after = tape[cell.tape_row, slot], tape[cell.tape_row, slot + 1]
    to = tape[row, slot + 1 if row == cell.tape_row else 0]
    share = (time - before.time) / (after.time - before.time) if after.time > before.time else 0.0
    to.x, to.y, _, _ = motion(tape, cell, slot, time)
    to.time = time
    to.bound_time = between(before.bound_time, after.bound_time, share)
    to.node_x = between(before.node_x, after.node_x, share)
    to.node_y = between(before.node_y, after.node_y, share)
    cos, sin = between(before.cos, after.cos, share), between(before.sin, after.sin, share)
    norm = math.sqrt(cos * cos + sin * sin)
    to.cos, to.sin = cos / norm, sin / norm
    to.events, to.bound, to.near = before.events, before.bound, before.near
    to.moving, to.kind, to.site = 0, kind, site
    return slot + 1


@inlined
def between(start: float, end: float, share: float) -> float:
    return start + (end - start) * share
