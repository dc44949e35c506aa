"""The engine's main loop.

Cells affect each other only at encounters, about one event in a hundred even in a crowd. So all
cells first run ahead in lockstep, each on its own clock, as if none would happen (`tape`). Then
the encounters are found and carried out in order, which rewrites the few tapes that they touch
(`encounters`), and what is now certain is recorded (`recording`).

A cell's random numbers go by the number of its step, and a round never ends a step early. So the
result is that of taking one event after another, whatever the rounds' length or the other runs.
"""

from cilsweep.engine.encounters import resolve
from cilsweep.engine.lanes import LANES, Record, inlined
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
            _settle_block(world, block)  # now, and not with its run, while its tape is in cache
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
def _settle_block(world: World, block: int) -> None:
    for index in range(block * LANES, (block + 1) * LANES):
        cell = world.cells[index]
        run = world.runs[cell.run]
        if index < run.last and not run.done:
            settle(world, run, index, seek(world.tape, cell, 0, run.horizon))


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

    # Longer rounds keep more lanes busy; shorter ones waste less at an encounter.
    window = world.window_steps * run.horizon * (run.last - run.first) / (run.steps + 1)
    run.until = min(end, run.horizon + window) if run.interacts else end

    if run.done and not run.failure:
        for index in range(run.first, run.last):
            cell = cells[index]
            settle(world, run, index, cut(tape, cell, end, NOTHING, 0))
            last, lane = tape[cell.reel, 0], cell.lane
            sample(world, run, index, last.x[lane], last.y[lane])
            cell.events, cell.steps = last.events[lane], last.steps[lane]
            cell.bound_time, cell.wanted = last.bound_time[lane], False
