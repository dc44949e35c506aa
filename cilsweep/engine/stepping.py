"""Writing tapes. Cells wait in line for an element of the vectors, and leave it one by one.

So the vectors stay full, though tapes differ in length and an encounter asks for only one or two.
"""

import math

from cilsweep.engine import SPARE_STEPS, STEPS_PER_MINUTE
from cilsweep.engine.cell import step
from cilsweep.engine.elementary import STRIDE
from cilsweep.engine.neighbours import NO_CELL
from cilsweep.engine.parts import inlined
from cilsweep.engine.simd import (
    WIDTH,
    Record,
    across,
    bits_of,
    copy_element,
    first_element,
    maximum,
    minimum,
    prefetch,
    scatter,
    store,
)
from cilsweep.engine.sites import find_near_sites
from cilsweep.engine.state import NOTHING, World
from cilsweep.model.run import Failure

_ALL = (1 << WIDTH) - 1
_TOO_STIFF = int(Failure.TOO_STIFF)
_TOO_MANY_EVENTS = int(Failure.TOO_MANY_EVENTS)


@inlined
def request(world: World, run: Record, index: int) -> None:
    """Ask for a cell's tape to go on, from its last slot to past the run's `until`."""
    progress = world.progress[0]
    world.waiting[progress.tail & (len(world.waiting) - 1)] = index
    progress.tail += 1
    run.pending += 1


@inlined
def advance(world: World) -> int:
    """Step until some tapes are complete. Returns a bit for each of their elements, or 0."""
    progress, inputs, state = world.progress[0], world.workspace.inputs[0], world.workspace.state[0]
    while progress.busy != _ALL and progress.head < progress.tail:
        element = first_element(~progress.busy)
        _load(world, world.waiting[progress.head & (len(world.waiting) - 1)], element)
        progress.head += 1
        if world.is_large:
            ahead = world.cells[world.waiting[(progress.head + 4) & (len(world.waiting) - 1)]]
            for slot in range(3):
                prefetch(world.tape, ahead.tape_row * world.tape.shape[1] + slot)
        progress.busy |= 1 << element
    complete, now = 0, across(inputs)
    while progress.busy and not complete:
        find_near_sites(world)
        scatter(state, world.tape, inputs.place)
        if world.is_large:
            for element in range(WIDTH):
                prefetch(world.tape, inputs.place[element] + 2)
        if len(world.cells) > world.originals:
            _widen_boxes(inputs, across(state))
        ends = step(world)
        store(inputs.place, now.place + now.stride)
        ends |= (now.place == now.last_place) | (across(state).time > now.until)
        complete = progress.busy & bits_of(ends)
    return complete


@inlined
def _widen_boxes(inputs: Record, state: Record) -> None:
    box = across(inputs)
    store(inputs.left, minimum(state.x, box.left))
    store(inputs.right, maximum(state.x, box.right))
    store(inputs.bottom, minimum(state.y, box.bottom))
    store(inputs.top, maximum(state.y, box.top))


@inlined
def _load(world: World, index: int, element: int) -> None:
    work, cell = world.workspace, world.cells[index]
    inputs, p, run = work.inputs[0], work.constants[0], world.runs[cell.run]
    inputs.cell[element], inputs.stride[element] = index, 1
    first = cell.tape_row * world.tape.shape[1]
    inputs.place[element] = first + cell.length
    inputs.last_place[element] = first + world.tape.shape[1] - 1
    inputs.until[element], inputs.barrier[element] = run.until, run.barrier
    inputs.stream[element] = cell.key + (cell.steps + cell.length) * STRIDE
    copy_element(world.tape[cell.tape_row, cell.length], work.state[0], element)
    if inputs.constants[element] != cell.constants:
        inputs.constants[element] = cell.constants
        copy_element(world.constants[cell.constants], p, element)
        if len(world.laws):
            copy_element(world.laws[cell.constants], work.laws[0], element)
    inputs.left[element] = inputs.right[element] = world.tape[cell.tape_row, 0].x
    inputs.bottom[element] = inputs.top[element] = world.tape[cell.tape_row, 0].y
    # A draft has its original's contacts, but for one that is new or whose flag is flipped.
    contacts, flipped = 0, NO_CELL if cell.original == index else cell.due_partner
    for k in range(world.cells[cell.original].links):
        link, direction = world.links[k, cell.original], work.directions[contacts]
        direction.x[element], direction.y[element] = link.x, link.y
        contacts += link.flag ^ (link.partner == flipped)
    if flipped != NO_CELL and cell.due_owner == NO_CELL:
        direction = work.directions[contacts]
        direction.x[element], direction.y[element] = cell.hit_x, cell.hit_y
        contacts += 1
    inputs.contacts[element] = contacts
    if world.has_surroundings:
        held, own = world.surroundings[cell.original], world.constants[cell.constants]
        copy_element(held, work.surroundings[0], element)
        work.probes[0].per_pixel[element] = world.patterns.per_pixel[cell.run]
        for k in range(len(work.patches)):
            copy_element(world.patterns.patches[cell.run, k], work.patches[k], element)
        # The rates of binding are raised to those up the slope, which bound the rest.
        steepness = 1 + math.sqrt(held.slope_x * held.slope_x + held.slope_y * held.slope_y)
        inputs.steepness[element] = steepness
        p.k_on_rest[element] = own.k_on_rest * steepness
        p.k_on_rise[element] = own.k_on_rise * steepness


@inlined
def unload(world: World, element: int) -> int:
    """Close the tape of an element's cell, and note the box that holds it. Returns the cell."""
    work, inputs = world.workspace, world.workspace.inputs[0]
    index = inputs.cell[element]
    cell, box = world.cells[index], world.boxes[index]
    row, cell.fault = world.tape[cell.tape_row], inputs.fault[element]
    cell.length = inputs.place[element] - cell.tape_row * len(row)
    copy_element(work.state[0], row[cell.length], element)
    if cell.steps + cell.length - SPARE_STEPS > row[0].time * STEPS_PER_MINUTE:
        for slot in range(cell.length):
            steps, events = cell.steps + slot, cell.events + row[slot].events
            if steps - SPARE_STEPS > row[slot].time * STEPS_PER_MINUTE:
                cell.fault = _TOO_MANY_EVENTS if 4 * events > steps else _TOO_STIFF
                cell.length = slot + 1
                break
    if cell.fault:  # the cell stays where and when it was
        row[cell.length] = row[cell.length - 1]
        row[cell.length].kind = NOTHING
    last = row[cell.length]
    cell.end_time = last.time
    box.left, box.right = min(inputs.left[element], last.x), max(inputs.right[element], last.x)
    box.bottom, box.top = min(inputs.bottom[element], last.y), max(inputs.top[element], last.y)

    # An idle element writes to the spare tape, and must not prolong the loops of a step.
    world.progress[0].busy ^= 1 << element
    inputs.place[element], inputs.stride[element] = world.tape.size - 1, 0
    if world.progress[0].tail - world.progress[0].head < WIDTH:
        work.state[0].bound[element] = inputs.contacts[element] = 0
        work.constants[0].k_on_rest[element] = work.constants[0].k_on_rise[element] = 0
        inputs.constants[element] = -1
    return index
