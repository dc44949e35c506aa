"""A cell's tape: the states that it will pass through if none of its contacts changes.

Between two slots of the tape a cell moves in a straight line at constant speed, which is as
accurate as the midpoint rule that gave them.
"""

import math
from typing import Any

from cilsweep.engine.cell import step
from cilsweep.engine.lanes import (
    LANES,
    Record,
    across,
    any_of,
    compiled,
    inlined,
    maximum,
    minimum,
    store,
)
from cilsweep.engine.state import TAPE_STEPS, World


@compiled
def advance(world: World, block: int) -> None:
    """Write new tapes for a block's wanted cells, past their runs' `until` if there is room."""
    cells, errand = world.cells, world.errand[0]
    first = block * LANES
    link_count = 0
    for lane in range(LANES):
        cell = cells[first + lane]
        errand.wanted[lane] = cell.wanted
        errand.until[lane] = world.runs[cell.run].until
        errand.contacts[lane] = cell.contacts
        link_count = max(link_count, cell.links * cell.wanted)
    lanes, in_contact = across(errand).wanted != 0, across(errand).contacts != 0
    if not any_of(lanes):
        return

    constants, links, tape = (
        world.constants[block],
        world.links[:, block],
        world.tape[cells[first].reel],
    )
    left = right = across(tape[0]).x
    bottom = top = across(tape[0]).y
    length = 0
    while length < TAPE_STEPS:
        before, after = tape[length], tape[length + 1]
        step(
            constants, world.ring, world.sites, links, link_count, in_contact, before, after, lanes
        )
        length += 1
        end = across(after)
        left, right = minimum(left, end.x), maximum(right, end.x)
        bottom, top = minimum(bottom, end.y), maximum(top, end.y)
        if not any_of(lanes & (end.time <= across(errand).until) & (end.fault == 0)):
            break

    store(errand.left, left, None)
    store(errand.right, right, None)
    store(errand.bottom, bottom, None)
    store(errand.top, top, None)
    for lane in range(LANES):
        cell = cells[first + lane]
        if cell.wanted:
            cell.wanted = False
            cell.length = length
            cell.end_time = tape[length].time[lane]
            box = world.boxes[first + lane]
            box.left, box.right = errand.left[lane], errand.right[lane]
            box.bottom, box.top = errand.bottom[lane], errand.top[lane]


@inlined
def seek(tape: Any, cell: Record, slot: int, time: float) -> int:
    """The slot, from `slot` on, at which the step that holds `time` begins."""
    while slot + 1 < cell.length and tape[cell.reel, slot + 1].time[cell.lane] <= time:
        slot += 1
    return slot


@inlined
def motion(tape: Any, cell: Record, slot: int, time: float) -> tuple[float, float, float, float]:
    """The position and the velocity at a time within the step that begins at `slot`."""
    before, after, lane = tape[cell.reel, slot], tape[cell.reel, slot + 1], cell.lane
    span = after.time[lane] - before.time[lane]
    per_span = 1 / span if span > 0 else 0.0
    speed_x = (after.x[lane] - before.x[lane]) * per_span
    speed_y = (after.y[lane] - before.y[lane]) * per_span
    elapsed = time - before.time[lane]
    return before.x[lane] + speed_x * elapsed, before.y[lane] + speed_y * elapsed, speed_x, speed_y


@compiled
def cut(tape: Any, cell: Record, time: float, kind: int, site: int) -> int:
    """Stop the cell at `time`, in the middle of a step. Returns the slot of its state there."""
    slot = seek(tape, cell, 0, time)
    before, after, lane = tape[cell.reel, slot], tape[cell.reel, slot + 1], cell.lane
    span = after.time[lane] - before.time[lane]
    share = (time - before.time[lane]) / span if span > 0 else 0.0
    after.x[lane], after.y[lane], _, _ = motion(tape, cell, slot, time)
    after.time[lane] = time
    after.bound_time[lane] = _between(before.bound_time[lane], after.bound_time[lane], share)
    after.node_x[lane] = _between(before.node_x[lane], after.node_x[lane], share)
    after.node_y[lane] = _between(before.node_y[lane], after.node_y[lane], share)
    cos = _between(before.cos[lane], after.cos[lane], share)
    sin = _between(before.sin[lane], after.sin[lane], share)
    norm = math.sqrt(cos * cos + sin * sin)
    after.cos[lane], after.sin[lane] = cos / norm, sin / norm
    after.events[lane], after.bound[lane] = before.events[lane], before.bound[lane]
    after.moving[lane], after.kind[lane], after.site[lane] = 0, kind, site
    return slot + 1


@inlined
def _between(start: float, end: float, share: float) -> float:
    return start + (end - start) * share


@inlined
def rewind(tape: Any, cell: Record, slot: int) -> None:
    """Make a slot the tape's first. What followed it has to be written again."""
    source, first, lane = tape[cell.reel, slot], tape[cell.reel, 0], cell.lane
    first.time[lane], first.bound_time[lane] = source.time[lane], source.bound_time[lane]
    first.x[lane], first.y[lane] = source.x[lane], source.y[lane]
    first.steps[lane], first.events[lane] = source.steps[lane], source.events[lane]
    first.bound[lane], first.near[lane] = source.bound[lane], source.near[lane]
    first.node_x[lane], first.node_y[lane] = source.node_x[lane], source.node_y[lane]
    first.cos[lane], first.sin[lane] = source.cos[lane], source.sin[lane]
    first.moving[lane], first.fault[lane] = source.moving[lane], source.fault[lane]
    first.kind[lane], first.site[lane] = source.kind[lane], source.site[lane]
    cell.wanted = True
    cell.version += 1
