"""Turning the part of a tape that is certain into results."""

from typing import Any

from cilsweep.engine.simd import Record, compiled, inlined
from cilsweep.engine.state import BIND, NOTHING, World
from cilsweep.engine.tape import motion, seek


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
    if cell.contacts == 1:
        _count_bindings(world.ring, world.links[:, index], tape, cell, slot)
    if len(world.history):
        for passed in range(slot):
            _log(world, tape[cell.tape_row, passed], cell, index - run.first)
    if tape[cell.tape_row, 0].time < run.tick:  # a wait on a tick uses up no random number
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
def _log(world: World, state: Record, cell: Record, number: int) -> None:
    if state.kind == NOTHING and not world.logs_steps:
        return
    if state.time < world.window[0]:
        place = number
    elif state.time > world.window[1]:
        place = len(world.cells) + number
        if world.history[place].cell >= 0:
            return
    else:
        place = 2 * len(world.cells) + world.history_rows[0]
        world.history_rows[0] += 1
    if place < len(world.history):
        row = world.history[place]
        row.state, row.cell, row.contacts = state, number, cell.contacts
