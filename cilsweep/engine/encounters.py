"""Carrying out a run's encounters in the order of time, as far as its tapes reach.

Each cell knows the earliest encounter that its tape and a neighbour's imply: a collision, or a
refresh that changes a flag. The earliest of all is certain. Carrying it out gives one or two cells
new tapes, and what others expected of those cells is then worked out again.
"""

import math
from typing import Any

import numpy as np

from cilsweep.engine.contact import (
    TOUCHING,
    can_collide,
    collide,
    collision_time,
    distances,
    find_link,
    flag_for,
    refresh,
    refresh_slot,
)
from cilsweep.engine.drafts import adopt, propose, write_listed
from cilsweep.engine.neighbours import NO_CELL, bands, fill_grid, square, straying
from cilsweep.engine.parts import compiled, inlined
from cilsweep.engine.simd import Record
from cilsweep.engine.state import World
from cilsweep.model.run import Failure

# Squares of distances, which allow for rounding in the boxes.
_INSIDE, _REACH = (TOUCHING * (1 - 1e-6)) ** 2, (TOUCHING * (1 + 1e-6)) ** 2
_TOO_CROWDED = int(Failure.TOO_CROWDED)


@inlined
def resolve(world: World, run: Record) -> None:
    """Carry out the encounters within the run's horizon, which a new tape may bring forward.

    If one has no drafts yet, the run is `in_encounter` until they are written.
    """
    cells, queue = world.cells, world.queue[run.berth]
    if not run.in_encounter:
        fill_grid(world.squares, cells, world.boxes, run)
        leaves = run.last - run.first
        for index in range(run.first, run.last):
            _predict(world, run, index, index + 1)
            leaf = queue[leaves + index - run.first]
            leaf.time, leaf.cell = cells[index].due_time, index
        for node in range(leaves - 1, 0, -1):
            _play(queue, node)

    run.in_encounter = False
    while queue[1].time <= run.horizon:
        index = queue[1].cell
        due = cells[index]
        partner, owner = np.int64(due.due_partner), due.due_owner
        if due.due_version == cells[partner].version:
            if owner == NO_CELL and max(due.links, cells[partner].links) == len(world.links):
                run.failure = _TOO_CROWDED
                return
            if not propose(world, run, index, True):
                write_listed(world, run)
                run.in_encounter = True
                return
            for own, other in ((index, partner), (partner, index)):
                if owner == other:
                    continue
                adopt(world, run, own)
                if owner == own:
                    refresh(world, own, other)
                else:
                    collide(world, run, own, other)
                run.horizon = min(run.horizon, cells[own].end_time)
                run.straying = max(run.straying, straying(cells[own], world.boxes[own]))
            run.recent_encounters += 1
            if owner != index:
                _requeue(world, run, partner)
        _requeue(world, run, index)


@compiled
def _predict(world: World, run: Record, index: int, lowest: int) -> None:
    """Find a cell's earliest encounter with any of the cells from `lowest` on."""
    tape, cells, links = world.tape, world.cells, world.links
    cell, box = cells[index], world.boxes[index]
    cell.due_time = math.inf
    for k in range(cell.links):
        linked = links[k, index].partner
        if linked < lowest:
            continue
        # Most pairs of a sheet are too deep in contact, for their whole tapes, to change a flag.
        nearest, farthest = distances(run, box, world.boxes[linked])
        for owner, other in ((index, linked), (linked, index)):
            flag = flag_for(links, cells, owner, other)
            if farthest > _INSIDE if flag else nearest <= _REACH:
                slot = refresh_slot(tape, run, cells[owner], cells[other], flag)
                if slot >= 0:
                    time = tape[cells[owner].tape_row, slot].time
                    _expect(cells, cell, time, linked, owner, slot)

    # One loop over all squares' cells, since the end of each loop is a branch that is mispredicted.
    nearby, left = world.nearby, 0
    columns, rows = bands(run, box, TOUCHING + run.straying)
    for row in rows:
        for column in columns:
            nearby[left] = world.squares[square(run, column, row)]
            left += nearby[left] >= lowest  # a square lists its cells from the highest down
    taken = 0
    while taken < left:
        other = nearby[taken]
        nearby[left] = world.boxes[other].next_in_square
        left, taken = left + (nearby[left] >= lowest), taken + 1
        if (
            distances(run, box, world.boxes[other])[0] <= _REACH
            and other != index
            and can_collide(run, cell, cells[other])
            and find_link(links, cells, index, other) < 0
        ):
            _expect(cells, cell, collision_time(tape, run, cell, cells[other]), other, NO_CELL, 0)
    if cell.due_time <= run.horizon:
        propose(world, run, index, False)


@inlined
def _expect(cells: Any, cell: Record, time: float, partner: int, owner: int, slot: int) -> None:
    if time < cell.due_time or (time == cell.due_time and partner < cell.due_partner):
        cell.due_time, cell.due_partner, cell.due_version = time, partner, cells[partner].version
        cell.due_owner, cell.due_slot = owner, slot


@compiled
def _requeue(world: World, run: Record, index: int) -> None:
    _predict(world, run, index, run.first)
    node, queue = run.last - 2 * run.first + index, world.queue[run.berth]
    queue[node].time = world.cells[index].due_time
    while node > 1:
        node >>= 1
        _play(queue, node)


@inlined
def _play(queue: Any, node: int) -> None:
    """Give a node of the tree the earlier of its two children; of equals, the lower cell."""
    a, b = queue[2 * node], queue[2 * node + 1]
    second = (b.time < a.time) | ((b.time == a.time) & (b.cell < a.cell))
    queue[node] = queue[2 * node + second]
