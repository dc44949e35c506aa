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
    copy_lane,
    inlined,
    prefetch,
)
from cilsweep.engine.state import World

_CACHED_TAPES = 256  # more tapes than this do not stay in the processor's cache


@compiled
def advance(world: World, count: int) -> None:
    """Write new tapes for the first `count` of the bench's cells, past their runs' `until`."""
    bench, rider, states = world.bench, world.bench.riders[0], world.bench.states
    link_count = _mount(world, count)
    length = 0
    while length + 1 < len(states):
        before, after = states[length], states[length + 1]
        if len(world.tape) > _CACHED_TAPES:
            for lane in range(count):
                prefetch(world.tape[world.cells[bench.cells[lane]].reel, length + 1])
        step(
            bench.constants[0],
            rider,
            world.ring,
            bench.sites,
            bench.links,
            link_count,
            before,
            after,
        )
        length += 1
        if not any_of((across(after).time <= across(rider).until) & (across(after).fault == 0)):
            break
    for lane in range(count):
        _dismount(world, lane, length)


@inlined
def _mount(world: World, count: int) -> int:
    """Put the bench's cells into their lanes. Returns the most links that any of them has."""
    bench, rider = world.bench, world.bench.riders[0]
    link_count = 0
    for lane in range(count):
        link_count = max(link_count, world.cells[bench.cells[lane]].links)
    for lane in range(count):
        cell = world.cells[bench.cells[lane]]
        rider.key[lane], rider.contacts[lane] = cell.key, cell.contacts
        rider.until[lane] = world.runs[cell.run].until
        copy_lane(world.constants[cell.kind], bench.constants[0], lane)
        copy_lane(world.tape[cell.reel, 0], bench.states[0], lane)
        for k in range(link_count):
            copy_lane(world.links[k, bench.cells[lane]], bench.links[k], lane)
    for lane in range(count, LANES):
        rider.until[lane] = -1  # nobody waits for an empty lane, or reads it
    return link_count


@inlined
def _dismount(world: World, lane: int, length: int) -> None:
    """Copy a lane's steps to its cell's tape, and note the box that holds them."""
    index, states, tape = world.bench.cells[lane], world.bench.states, world.tape
    cell, box = world.cells[index], world.boxes[index]
    run = world.runs[cell.run]
    # A pair can use the steps that it took while other lanes caught up; a crowd seldom can.
    enough = run.until if run.last - run.first > 2 else math.inf
    left = right = states[0].x[lane]
    bottom = top = states[0].y[lane]
    for slot in range(length + 1):
        state = tape[cell.reel, slot]
        copy_lane(states[slot], state, lane)
        left, right = min(left, state.x), max(right, state.x)
        bottom, top = min(bottom, state.y), max(top, state.y)
        if state.time > enough:
            break
    cell.length, cell.end_time = slot, tape[cell.reel, slot].time
    box.left, box.right, box.bottom, box.top = left, right, bottom, top


@inlined
def seek(tape: Any, cell: Record, slot: int, time: float) -> int:
    """The slot, from `slot` on, at which the step that holds `time` begins."""
    while slot + 1 < cell.length and tape[cell.reel, slot + 1].time <= time:
        slot += 1
    return slot


@inlined
def motion(tape: Any, cell: Record, slot: int, time: float) -> tuple[float, float, float, float]:
    """The position and the velocity at a time within the step that begins at `slot`."""
    before, after = tape[cell.reel, slot], tape[cell.reel, slot + 1]
    per_span = 1 / (after.time - before.time) if after.time > before.time else 0.0
    speed_x, speed_y = (after.x - before.x) * per_span, (after.y - before.y) * per_span
    elapsed = time - before.time
    return before.x + speed_x * elapsed, before.y + speed_y * elapsed, speed_x, speed_y


@compiled
def cut(tape: Any, cell: Record, time: float, kind: int, site: int) -> int:
    """Stop the cell at `time`, in the middle of a step. Returns the slot of its state there."""
    slot = seek(tape, cell, 0, time)
    before, after = tape[cell.reel, slot], tape[cell.reel, slot + 1]
    share = (time - before.time) / (after.time - before.time) if after.time > before.time else 0.0
    after.x, after.y, _, _ = motion(tape, cell, slot, time)
    after.time = time
    after.bound_time = _between(before.bound_time, after.bound_time, share)
    after.node_x = _between(before.node_x, after.node_x, share)
    after.node_y = _between(before.node_y, after.node_y, share)
    cos, sin = _between(before.cos, after.cos, share), _between(before.sin, after.sin, share)
    norm = math.sqrt(cos * cos + sin * sin)
    after.cos, after.sin = cos / norm, sin / norm
    after.events, after.bound, after.near = before.events, before.bound, before.near
    after.moving, after.kind, after.site, after.fault = 0, kind, site, before.fault
    return slot + 1


@inlined
def _between(start: float, end: float, share: float) -> float:
    return start + (end - start) * share
