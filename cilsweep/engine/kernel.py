"""The engine's main loop.

Cells affect each other only at encounters, about one event in a hundred even in a crowd. So all
cells first run ahead in lockstep, each on its own clock, as if none would happen (`tape`). Then
the encounters are found and carried out in order, which rewrites the few tapes that they touch
(`encounters`), and what is now certain is recorded (`recording`). With forces or a signal, no tape
goes past the next tick, at which each cell works out what it feels of the others (`coupling`).

A cell's random numbers go by the number of its step, and a round never ends a step early. So the
result is that of taking one event after another, whatever the rounds' length or the other runs.
"""

import numpy as np

from cilsweep.engine.coupling import tick
from cilsweep.engine.encounters import resolve
from cilsweep.engine.pointer import pointer_to
from cilsweep.engine.recording import sample, settle
from cilsweep.engine.simd import WIDTH, Record, merged
from cilsweep.engine.state import NOTHING, World
from cilsweep.engine.tape import advance, cut


def work(memory: World, number: int, budget: int) -> int:
    """Work on the groups from `number` on, for about `budget` tapes. Returns the next group."""
    world = pointer_to(memory)
    while number < len(world.groups) and budget > 0 and not world.stop[0]:
        group = world.groups[number]
        budget -= _run_ahead(world, group) + WIDTH
        done = True
        for k in range(group.first_run, group.last_run):
            if not world.runs[k].done:
                _close_round(world, world.runs[k])
            done &= world.runs[k].done
        number += done
    return number


@merged
def _run_ahead(world: World, group: Record) -> int:
    """Settle each cell up to its run's horizon and give it a new tape. Returns how many."""
    count = 0
    for k in range(group.first_run, group.last_run):
        run = world.runs[k]
        for index in range(run.first, run.first if run.done else run.last):
            cell = world.cells[index]
            if not group.started:
                world.tape[cell.tape_row, 0] = world.start[index]
            slot = max(cell.length - 1, 0)  # from the end, where the horizon usually is
            while world.tape[cell.tape_row, slot].time > run.horizon:
                slot -= 1
            settle(world, run, index, slot)
            world.workspace.cells[count % WIDTH] = index
            count += 1
            if count % WIDTH == 0:
                advance(world, np.int64(WIDTH))  # a bare constant would compile a second copy
    if count % WIDTH:
        advance(world, count % WIDTH)
    group.started = True
    return count


@merged
def _close_round(world: World, run: Record) -> None:
    tape, cells = world.tape, world.cells
    run.horizon = end = (world.x.shape[1] - 1) * world.sample_interval
    for index in range(run.first, run.last):
        run.horizon = min(run.horizon, cells[index].end_time)
    if run.interacts:
        resolve(world, run)
    for index in range(run.first, run.last):
        cell = cells[index]
        if cell.end_time <= run.horizon and not run.failure:  # a later fault may yet be averted
            run.failure = tape[cell.tape_row, cell.length].fault
    run.done = run.failure != 0 or run.horizon == end

    # Longer rounds keep the vectors fuller; shorter ones waste less at an encounter.
    window = world.window_steps * run.horizon * (run.last - run.first) / (run.steps + 1)
    if run.horizon == run.tick and not run.done:
        tick(world, run)
    if run.horizon + 2 * window >= run.tick:  # a short round before a tick would be wasteful
        window *= 2
    run.until = min(end, run.horizon + window) if run.interacts else end

    if run.done and not run.failure:
        for index in range(run.first, run.last):
            cell = cells[index]
            settle(world, run, index, cut(tape, cell, end, NOTHING, 0))
            last = tape[cell.tape_row, 0]
            sample(world, run, index, last.x, last.y)
            cell.events, cell.steps, cell.bound_time = last.events, last.steps, last.bound_time
