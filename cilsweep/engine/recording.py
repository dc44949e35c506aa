"""Turning the part of a tape that is certain into results."""

import math
from typing import Any

from cilsweep.engine.parts import compiled, inlined
from cilsweep.engine.simd import Record
from cilsweep.engine.state import BIND, NOTHING, World
from cilsweep.engine.tape import between, motion, seek

# A record is taken this much after its time, so that it follows a barrier at the same instant.
LATE = 1 + 1e-12


@compiled
def settle(world: World, run: Record, index: int, slot: int) -> None:
    """Record a cell's tape up to `slot`, and begin it again there, for the next tape to go on from.

    The cell's contacts are the same all along that stretch, since any change settles it.
    """
    tape, cell = world.tape, world.cells[index]
    end = tape[cell.tape_row, slot].time
    within = 0
    while cell.next_sample * world.sample_interval < end:
        time = cell.next_sample * world.sample_interval
        within = seek(tape, cell, within, time)
        x, y, _, _ = motion(tape, cell, within, time)
        sample(world, run, index, x, y)
    within = 0
    while world.has_records and cell.next_record * world.sample_interval * LATE < end:
        time = cell.next_record * world.sample_interval * LATE
        within = seek(tape, cell, within, time)
        before, after = tape[cell.tape_row, within], tape[cell.tape_row, within + 1]
        record(world, run, index, before, after, (time - before.time) / (after.time - before.time))
    if cell.contacts == 1:
        _count_bindings(world.ring, world.links[:, index], tape, cell, slot)
    if len(world.history):
        for passed in range(slot):
            _log(world, tape[cell.tape_row, passed], run, index)
    if tape[cell.tape_row, 0].time < run.barrier:  # a wait on one uses up no random number
        cell.steps += slot
    run.recent_steps += slot
    cell.version += 1
    cell.events += tape[cell.tape_row, slot].events
    tape[cell.tape_row, 0] = tape[cell.tape_row, slot]
    tape[cell.tape_row, 0].events = 0


@inlined
def sample(world: World, run: Record, index: int, x: float, y: float) -> None:
    cell = world.cells[index]
    place = run.row, cell.next_sample, index - run.first
    world.x[place], world.y[place] = x * run.radius, y * run.radius
    world.contacts[place] = cell.contacts
    cell.next_sample += 1


@compiled
def record(
    world: World, run: Record, index: int, before: Record, after: Record, share: float
) -> None:
    """What `record` asks for, at this share of a step."""
    cell, wanted = world.cells[index], world.records
    place, p = (run.row, cell.next_record, index - run.first), world.constants[cell.constants]
    cell.next_record += 1
    x, y = between(before.node_x, after.node_x, share), between(before.node_y, after.node_y, share)
    cos, sin = between(before.cos, after.cos, share), between(before.sin, after.sin, share)
    norm, count, traction = math.sqrt(cos * cos + sin * sin), 0, 0.0
    u, v = (cos * x + sin * y) / norm, (cos * y - sin * x) / norm
    for site in range(len(world.ring)):
        if before.bound >> site & 1:
            to_u, to_v = world.ring[site, 0] - u, world.ring[site, 1] - v
            length = math.sqrt(to_u * to_u + to_v * to_v)
            tension = p.near_tension if before.near >> site & 1 else p.tension
            traction += tension * min(max((length - p.slack_length) * p.per_ramp, 0.0), 1.0)
            traction += p.stretch_slope * max(length - p.rest_length, 0.0)
            count += 1
    if wanted.bound_sites.size:
        wanted.bound_sites[place] = count
    if wanted.node_x.size:
        wanted.node_x[place], wanted.node_y[place] = x * run.radius, y * run.radius
    if wanted.traction.size:
        wanted.traction[place] = traction * world.stretches[cell.constants].force
    if wanted.heading.size:
        wanted.heading[place] = _heading(world, run, index)


@inlined
def _heading(world: World, run: Record, index: int) -> float:
    """In degrees, if the cell has a polarity."""
    if not run.has_polarity or world.traits[index].polarity == 0:
        return math.nan
    turns = world.headings[index].turns
    return 360 * (turns - (turns > 0.5))


@inlined
def _count_bindings(ring: Any, links: Any, tape: Any, cell: Record, last: int) -> None:
    k = 0
    while not links[k].flag:
        k += 1
    toward_x, toward_y = links[k].x, links[k].y
    for slot in range(1, last + 1):
        state = tape[cell.tape_row, slot]
        site = min(state.site, len(ring) - 1)  # of every state, since a branch would cost more
        u, v = ring[site, 0], ring[site, 1]
        x = state.cos * u - state.sin * v
        y = state.sin * u + state.cos * v
        sector = _octant(toward_x * x + toward_y * y, toward_x * y - toward_y * x)
        cell.bind_sectors[sector] += state.kind == BIND


@inlined
def _octant(x: float, y: float) -> int:
    """Which 45° sector, anticlockwise from the x axis, a vector points into."""
    lower = y < 0
    second_quarter = (x < 0) ^ lower
    return 4 * lower + 2 * second_quarter + ((abs(y) > abs(x)) ^ second_quarter)


@inlined
def _log(world: World, state: Record, run: Record, index: int) -> None:
    number = index - run.first
    if state.kind == NOTHING and not world.logs_steps:
        return
    if state.time < world.window[0]:
        place = number
    elif state.time > world.window[1]:
        place = world.originals + number
        if world.history[place].cell >= 0:
            return
    else:
        place = 2 * world.originals + world.history_rows[0]
        world.history_rows[0] += 1
    if place < len(world.history):
        row = world.history[place]
        row.state, row.cell, row.contacts = state, number, world.cells[index].contacts
        row.heading = _heading(world, run, index)
