"""The engine's main loop.

Cells affect each other only at encounters, about one event in a hundred even in a crowd. So a run
goes in rounds. Its cells first run ahead, each on its own clock, as if none would happen
(`stepping`). Then the encounters are found and carried out in order, which rewrites the few tapes
that they touch (`encounters`), and what is now certain is recorded (`recording`). No tape goes past
the next barrier: a change of parameters, or a tick, at which each cell works out what it feels of
the others (`coupling`). Several runs are under way, so that some have cells to step while others
wait.

A cell's random numbers go by the number of its step, and a round never ends a step early. So the
result is that of taking one event after another, whatever the rounds' length or the other runs.
"""

import math

import numpy as np

from cilsweep.engine.coupling import change, tick
from cilsweep.engine.encounters import resolve
from cilsweep.engine.parts import compiled, inlined
from cilsweep.engine.pointer import pointer_to
from cilsweep.engine.recording import LATE, record, sample, settle
from cilsweep.engine.simd import Record, first_element, prefetch
from cilsweep.engine.sites import lay_ring
from cilsweep.engine.state import NOTHING, World
from cilsweep.engine.stepping import advance, request, unload
from cilsweep.engine.tape import cut

_MEMORY = 0.9  # what a run's recent counts keep of their weight from round to round
_FULLEST = 0.7  # the share of a tape that a round may aim to fill, since some cells need more


def work(memory: World, budget: int) -> bool:
    """Go on for about `budget` tapes. Returns whether all runs are done."""
    world = pointer_to(memory)
    if not world.progress[0].started:
        world.progress[0].started = True
        lay_ring(world)
        for number in range(world.at_once):
            _start(world, number)
    while budget > 0 and not world.stop[0]:
        complete = advance(world)
        if not complete:
            return True
        while complete:
            run = world.runs[world.cells[unload(world, first_element(complete))].run]
            complete &= complete - 1
            budget -= 1
            run.pending -= 1
            if not run.pending:
                _proceed(world, run)
    return False


@compiled
def _start(world: World, number: int) -> None:
    """Start a run, or the first of its heirs that has not failed before its start."""
    while number < len(world.runs) and world.runs[number].failure:
        number = world.runs[number].heir
    if number < len(world.runs):
        run = world.runs[number]
        for index in range(run.first, run.last):
            world.tape[world.cells[index].tape_row, 0] = world.start[index]
            request(world, run, index)


@inlined
def _proceed(world: World, run: Record) -> None:
    """Take a run that has all its tapes as far as it can go without new ones."""
    tape, cells, end = world.tape, world.cells, run.end
    if not run.in_encounter:
        run.horizon = end
        for index in range(run.first, run.last):
            run.horizon = min(run.horizon, cells[index].end_time)
    if run.interacts:
        resolve(world, run)
    if run.in_encounter:
        return
    for index in range(run.first, run.last):
        if cells[index].end_time <= run.horizon and not run.failure:  # a later one may be averted
            run.failure = cells[index].fault
    is_over, crosses = run.horizon == end, run.horizon == run.barrier
    if is_over:  # only the last records can still tell whether a barrier was crossed
        crosses = world.has_records and run.barrier <= end * LATE
    if (is_over or crosses) and not run.failure:
        for index in range(run.first, run.last):
            cell, slot = cells[index], cells[index].length
            if is_over:
                world.start[index] = tape[cell.tape_row, slot]
                slot = cut(tape, cell, end, NOTHING, 0, np.int64(cell.tape_row))
            settle(world, run, index, slot)
            cell.length = 0
        if crosses:
            _cross(world, run)
    if run.failure or is_over:
        for index in range(run.first, run.first if run.failure else run.last):
            last = tape[cells[index].tape_row, 0]
            sample(world, run, index, last.x, last.y)
            if world.has_records:
                record(world, run, index, last, last, 0.0)
            cells[index].bound_time = last.bound_time
        _start(world, run.heir)
        return
    for index in range(run.first, run.last):
        if world.is_large:
            ahead = cells[min(index + 6, run.last - 1)]
            prefetch(tape, ahead.tape_row * tape.shape[1])
            prefetch(tape, ahead.tape_row * tape.shape[1] + ahead.length - 1)
        _go_on(world, run, index)
    run.until = min(end, run.horizon + _window(world, run)) if run.last - run.first > 1 else end


@inlined
def _go_on(world: World, run: Record, index: int) -> None:
    """Settle a cell up to the horizon. The step that crosses it begins the next tape."""
    tape, cell = world.tape, world.cells[index]
    slot = max(cell.length - 1, 0)  # from the end, where the horizon usually is
    while tape[cell.tape_row, slot].time > run.horizon:
        slot -= 1
    after, events = tape[cell.tape_row, slot + 1], tape[cell.tape_row, slot].events
    settle(world, run, index, slot)
    cell.length = slot < cell.length and not cell.fault and after.time < run.barrier
    if cell.length:
        tape[cell.tape_row, 1] = after
        tape[cell.tape_row, 1].events -= events
    request(world, run, index)


@inlined
def _cross(world: World, run: Record) -> None:
    """Carry out what is due at the barrier, where all cells are settled, and set the next."""
    first = world.cells[run.first]
    if world.stretches[first.constants].end == run.barrier:
        change(world, run)
    if run.tick == run.barrier:
        tick(world, run)
    run.barrier = min(run.tick, world.stretches[first.constants].end)


@inlined
def _window(world: World, run: Record) -> float:
    """How long the next round should be. Each has a cost, but an encounter spoils a long tape."""
    run.recent_time += run.horizon - run.round_start
    steps = world.window_steps * math.sqrt(run.recent_steps / (run.recent_encounters + 1))
    steps = min(steps, _FULLEST * world.tape.shape[1])
    window = steps * run.recent_time * (run.last - run.first) / (run.recent_steps + 1)
    run.round_start = run.horizon
    run.recent_time *= _MEMORY
    run.recent_steps *= _MEMORY
    run.recent_encounters *= _MEMORY
    # A short round before a barrier would be wasteful.
    return 2 * window if run.horizon + 2 * window >= run.barrier else window
