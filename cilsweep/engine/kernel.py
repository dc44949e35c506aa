"""The engine's main loop.

Cells affect each other only at encounters, about one event in a hundred even in a crowd. So all
cells first run ahead in lockstep, each on its own clock, as if none would happen (`tape`). Then
the encounters are found and carried out in order, which rewrites the few tapes that they touch
(`encounters`), and what is now certain is recorded (`recording`).

A cell's random numbers go by the number of its step, and a round never ends a step early. So the
result is that of taking one event after another, whatever the rounds' length or the other runs.
"""

from cilsweep.engine.encounters import resolve
from cilsweep.engine.lanes import Record, inlined
from cilsweep.engine.recording import sample, settle
from cilsweep.engine.state import NOTHING, World
from cilsweep.engine.tape import advance, cut, seek


def work(world: World, number: int, rounds: int) -> int:
    """Work on the groups from `number` on, for some rounds of one block. Returns the next one."""
    while number < len(world.groups) and rounds > 0 and not world.stop[0]:
        group = world.groups[number]
        for block in range(group.first_block, group.last_block):
            if not group.started:
                world.tape[block - group.first_block, 0] = world.start[block]
            advance(world, block)
        group.started = done = True
        for k in range(group.first_run, group.last_run):
            run = world.runs[k]
            if not run.done:
                _close_round(world, run)
            done &= run.done
        rounds -= group.last_block - group.first_block
        number += done
    return number


@inlined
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
            run.failure = tape[cell.reel, cell.length].fault[cell.lane]
    run.done = run.failure != 0 or run.horizon == end
    if run.failure:
        return

    steps = 1
    for index in range(run.first, run.last):
        cell = cells[index]
        slot = cut(tape, cell, end, NOTHING, 0) if run.done else seek(tape, cell, 0, run.horizon)
        settle(world, run, index, slot)
        state = tape[cell.reel, 0]
        steps += state.steps[cell.lane]
        if run.done:
            sample(world, run, index, state.x[cell.lane], state.y[cell.lane])
            cell.events, cell.bound_time = state.events[cell.lane], state.bound_time[cell.lane]
            cell.steps, cell.wanted = state.steps[cell.lane], False

    # Longer rounds keep more lanes busy; shorter ones waste less at an encounter.
    time_per_step = run.horizon * (run.last - run.first) / steps
    until = min(end, run.horizon + world.window_steps * time_per_step) if run.interacts else end
    for index in range(run.first, run.last):
        cells[index].until = until
