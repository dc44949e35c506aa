"""Drafts: the tapes that cells will have after their next encounters, written ahead of time.

An encounter changes only one or two tapes, which would leave most of a vector empty. So every
encounter that is expected gets its tapes along with the first that is needed. A draft changes
nothing until its encounter's turn has come, and is dropped if another has come between.

A draft's `due_*` say which encounter it is for, and its `version` from which tape it starts.
"""

import math

import numpy as np

from cilsweep.engine.contact import nearest_image
from cilsweep.engine.neighbours import NO_CELL
from cilsweep.engine.parts import compiled, inlined
from cilsweep.engine.recording import settle
from cilsweep.engine.simd import Record
from cilsweep.engine.state import COLLISION, World
from cilsweep.engine.stepping import request
from cilsweep.engine.tape import cut, motion, seek


@compiled
def propose(world: World, run: Record, index: int, is_next: bool) -> bool:
    """List the drafts for a cell's due encounter. Returns whether they are written already.

    Unless it `is_next` of all, it gives way to an earlier one.
    """
    cells, due, is_ready = world.cells, world.cells[index], True
    for own, other in ((index, np.int64(due.due_partner)), (np.int64(due.due_partner), index)):
        if due.due_owner == other:
            continue
        draft = cells[cells[own].draft]
        is_kept = _is_current(world, draft) and (
            draft.due_time == due.due_time
            and (draft.due_partner, draft.due_owner) == (other, due.due_owner)
            and draft.due_slot == due.due_slot
            if is_next
            else draft.due_time <= due.due_time
        )
        if not is_kept:
            draft.version, draft.due_version = cells[own].version, cells[other].version
            draft.due_time, draft.due_partner = due.due_time, other
            draft.due_owner, draft.due_slot = due.due_owner, due.due_slot
            if not draft.is_listed:
                draft.is_listed, draft.next_listed, run.listed = True, run.listed, cells[own].draft
        is_ready &= not draft.is_listed
    return is_ready


@inlined
def _is_current(world: World, draft: Record) -> bool:
    return (
        draft.version == world.cells[draft.original].version
        and draft.due_version == world.cells[draft.due_partner].version
    )


@inlined
def write_listed(world: World, run: Record) -> None:
    """Ask for the tapes of the listed drafts, each from the state in which its encounter ends."""
    tape, cells = world.tape, world.cells
    run.until = run.horizon
    while run.listed != NO_CELL:
        index = run.listed
        draft = cells[index]
        draft.is_listed, run.listed = False, draft.next_listed
        if not _is_current(world, draft):
            continue
        cell, row, time = cells[draft.original], np.int64(draft.tape_row), draft.due_time
        if draft.due_owner == NO_CELL:
            draft.due_end = cut(tape, cell, time, COLLISION, draft.due_partner - run.first, row)
            other = cells[draft.due_partner]
            x, y, _, _ = motion(tape, other, seek(tape, other, 0, time), time)
            x, y = nearest_image(run, x - tape[row, 0].x, y - tape[row, 0].y)
            distance = max(math.sqrt(x * x + y * y), 1e-300)
            draft.hit_x, draft.hit_y = x / distance, y / distance
        else:
            draft.due_end, tape[row, 0] = draft.due_slot, tape[cell.tape_row, draft.due_slot]
        draft.steps = cell.steps + draft.due_end * (tape[cell.tape_row, 0].time < run.barrier)
        draft.events, draft.constants = cell.events + tape[row, 0].events, cell.constants
        tape[row, 0].events = draft.length = 0
        request(world, run, index)


@inlined
def adopt(world: World, run: Record, index: int) -> None:
    """Settle a cell up to its encounter, and let it go on by its draft."""
    cell, tape = world.cells[index], world.tape
    draft, box, drafted = world.cells[cell.draft], world.boxes[index], world.boxes[cell.draft]
    if draft.due_owner == NO_CELL:
        tape[cell.tape_row, draft.due_end] = tape[draft.tape_row, 0]
        tape[cell.tape_row, draft.due_end].events = draft.events - cell.events
    settle(world, run, index, np.int64(draft.due_end))
    cell.tape_row, draft.tape_row = draft.tape_row, cell.tape_row
    cell.length, cell.end_time, cell.fault = draft.length, draft.end_time, draft.fault
    box.left, box.right, box.bottom, box.top = (
        drafted.left,
        drafted.right,
        drafted.bottom,
        drafted.top,
    )
