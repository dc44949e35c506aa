"""A cell's tape: the states that it will pass through if none of its contacts changes.

Between two slots of the tape a cell moves in a straight line at constant speed, which is as
accurate as the midpoint rule that gave them.
"""

import math
from typing import Any

from cilsweep.engine.cell import steepness, step
from cilsweep.engine.simd import (
    WIDTH,
    Record,
    across,
    any_of,
    compiled,
    copy_element,
    inlined,
    prefetch,
    store,
)
from cilsweep.engine.state import World

_CACHED_TAPES = 256  # more tapes than this do not stay in the processor's cache


@compiled
def advance(world: World, count: int) -> None:
    """Write new tapes for the first `count` of the workspace's cells, past their runs' `until`."""
    workspace, inputs, states = world.workspace, world.workspace.inputs[0], world.workspace.states
    link_count = _load(world, count)
    length = 0
    while length + 1 < len(states):
        before, after = states[length], states[length + 1]
        if len(world.tape) > _CACHED_TAPES:
            for element in range(count):
                prefetch(world.tape[world.cells[workspace.cells[element]].tape_row, length + 1])
        if world.has_surroundings:  # two copies, so that the plain one has no branches
            step(world, count, link_count, before, after, True)
        else:
            step(world, count, link_count, before, after, False)
        length += 1
        time, limits = across(after).time, across(inputs)
        if not any_of((time <= limits.until) & (time < limits.tick) & (across(after).fault == 0)):
            break
    for element in range(count):
        _unload(world, element, length)


@inlined
def _load(world: World, count: int) -> int:
    """Put the workspace's cells into its vectors. Returns the most links that any of them has."""
    workspace, cells, runs, tape = world.workspace, world.cells, world.runs, world.tape
    chosen, inputs, start = workspace.cells, workspace.inputs[0], workspace.states[0]
    rows, constants = world.constants, workspace.constants[0]
    link_count = 0
    for element in range(count):
        cell = cells[chosen[element]]
        link_count = max(link_count, cell.links)
        inputs.key[element], inputs.contacts[element] = cell.key, cell.contacts
        inputs.until[element], inputs.tick[element] = runs[cell.run].until, runs[cell.run].tick
        copy_element(rows[cell.constants], constants, element)
        copy_element(tape[cell.tape_row, 0], start, element)
    for k in range(link_count):
        links, vectors = world.links[k], workspace.links[k]
        for element in range(count):
            copy_element(links[chosen[element]], vectors, element)
    for element in range(count, WIDTH):
        inputs.until[element] = -1  # an unused element must not prolong the loop
    if world.has_surroundings:
        _load_surroundings(world, count)
    return link_count


@inlined
def _load_surroundings(world: World, count: int) -> None:
    """Also raise the rates of binding to those up each cell's slope, which bound the rest."""
    workspace = world.workspace
    for element in range(count):
        index = workspace.cells[element]
        run = world.cells[index].run
        copy_element(world.surroundings[index], workspace.surroundings[0], element)
        workspace.probes[0].per_pixel[element] = world.patterns.per_pixel[run]
        for k in range(len(workspace.patches)):
            copy_element(world.patterns.patches[run, k], workspace.patches[k], element)
    for element in range(count, WIDTH):
        workspace.surroundings[0].slope_x[element] = workspace.surroundings[0].slope_y[element] = 0
    p, most = workspace.constants[0], steepness(across(workspace.surroundings[0]))
    store(p.k_on_rest, across(p).k_on_rest * most)
    store(p.k_on_rise, across(p).k_on_rise * most)


@inlined
def _unload(world: World, element: int, length: int) -> None:
    """Copy one element's steps to its cell's tape, and note the box that holds them."""
    index, states, tape = world.workspace.cells[element], world.workspace.states, world.tape
    cell, box = world.cells[index], world.boxes[index]
    run = world.runs[cell.run]
    # A pair can use the steps that it took while other cells caught up; a crowd seldom can.
    enough = run.until if run.last - run.first > 2 else math.inf
    row, tick = tape[cell.tape_row], run.tick
    left = right = states[0].x[element]
    bottom = top = states[0].y[element]
    for slot in range(length + 1):
        state = row[slot]
        copy_element(states[slot], state, element)
        left, right = min(left, state.x), max(right, state.x)
        bottom, top = min(bottom, state.y), max(top, state.y)
        if state.time > enough or (state.time >= tick and slot):
            break
    cell.length, cell.end_time = slot, row[slot].time
    box.left, box.right, box.bottom, box.top = left, right, bottom, top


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
def cut(tape: Any, cell: Record, time: float, kind: int, site: int) -> int:
    """Stop the cell at `time`, in the middle of a step. Returns the slot of its state there."""
    slot = seek(tape, cell, 0, time)
    before, after = tape[cell.tape_row, slot], tape[cell.tape_row, slot + 1]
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
