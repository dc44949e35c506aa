"""Carrying out a run's encounters in the order of time, as far as its tapes reach.

Each cell knows the earliest encounter that its tape and a neighbour's imply: a collision, or a
refresh that changes a flag. The earliest of all is certain. Carrying it out gives one or two cells
new tapes, and what others expected of those cells is then worked out again.
"""

import math
from typing import Any

from cilsweep.engine.contact import (
    TOUCHING,
    can_collide,
    collide,
    collision_time,
    find_link,
    flag_for,
    refresh,
    refresh_slot,
    within_reach,
)
from cilsweep.engine.neighbours import NO_CELL, bands, fill_grid, square, straying
from cilsweep.engine.simd import Record, compiled, inlined, merged
from cilsweep.engine.state import World
from cilsweep.engine.stepping import request
from cilsweep.model.run import Failure

_REACH = TOUCHING * (1 + 1e-6)  # allows for rounding in the boxes' middles
_TOO_CROWDED = int(Failure.TOO_CROWDED)


@merged
def resolve(world: World, run: Record) -> None:
    """Go on to the next encounter within the run's horizon, which a new tape may bring forward.

    If there is one it is carried out, and the run is `in_encounter` until it has the new tapes.
    """
    cells, queue = world.cells, world.queue[run.berth]
    if not run.in_encounter:
        fill_grid(world.squares, cells, world.boxes, run)
        leaves = run.last - run.first
        for index in range(run.first, run.last):
            _predict(world, run, index, index + 1)
            queue[leaves + index - run.first] = index
        for node in range(leaves - 1, 0, -1):
            queue[node] = _earlier(cells, queue[2 * node], queue[2 * node + 1])

    while run.in_encounter or cells[queue[1]].due_time <= run.horizon:
        index = queue[1]
        due = cells[index]
        partner, owner = due.due_partner, due.due_owner
        if run.in_encounter:
            run.in_encounter = False
            for k in (index, partner):
                run.horizon = min(run.horizon, cells[k].end_time)
                run.straying = max(run.straying, straying(cells[k], world.boxes[k]))
            if owner != index:
                _requeue(world, run, partner)
        elif due.due_version == cells[partner].version:
            if owner != NO_CELL:
                refresh(world, run, owner, index + partner - owner, due.due_slot)
                request(world, run, owner)
            elif max(due.links, cells[partner].links) < len(world.links):
                collide(world, run, index, partner, due.due_time)
                request(world, run, index)
                request(world, run, partner)
            else:
                run.failure = _TOO_CROWDED
                return
            run.until, run.in_encounter = run.horizon, True
            run.recent_encounters += 1
            return
        _requeue(world, run, index)


@compiled
def _predict(world: World, run: Record, index: int, lowest: int) -> None:
    """Find a cell's earliest encounter with any of the cells from `lowest` on."""
    tape, cells, links = world.tape, world.cells, world.links
    cell = cells[index]
    cell.due_time = math.inf
    for k in range(cell.links):
        linked = links[k, index].partner
        if linked >= lowest:
            for owner, other in ((index, linked), (linked, index)):
                flag = flag_for(links, cells, owner, other)
                slot = refresh_slot(tape, run, cells[owner], cells[other], flag)
                if slot >= 0:
                    time = tape[cells[owner].tape_row, slot].time
                    _expect(cells, cell, time, linked, owner, slot)

    box = world.boxes[index]
    columns, rows = bands(run, box, TOUCHING + run.straying)
    for row in rows:
        for column in columns:
            other = world.squares[square(run, column, row)]
            while other >= lowest:  # a square lists its cells from the highest down
                if (
                    within_reach(run, box, world.boxes[other], _REACH)
                    and other != index
                    and can_collide(run, cell, cells[other])
                    and find_link(links, cells, index, other) < 0
                ):
                    time = collision_time(tape, run, cell, cells[other])
                    _expect(cells, cell, time, other, NO_CELL, 0)
                other = world.boxes[other].next_in_square


@inlined
def _expect(cells: Any, cell: Record, time: float, partner: int, owner: int, slot: int) -> None:
    if time < cell.due_time or (time == cell.due_time and partner < cell.due_partner):
        cell.due_time, cell.due_partner, cell.due_version = time, partner, cells[partner].version
        cell.due_owner, cell.due_slot = owner, slot


@compiled
def _requeue(world: World, run: Record, index: int) -> None:
    _predict(world, run, index, run.first)
    node, queue = (run.last - 2 * run.first + index) // 2, world.queue[run.berth]
    while node:
        queue[node] = _earlier(world.cells, queue[2 * node], queue[2 * node + 1])
        node //= 2


@inlined
def _earlier(cells: Any, a: int, b: int) -> int:
    if cells[a].due_time == cells[b].due_time:
        return min(a, b)
    return a if cells[a].due_time < cells[b].due_time else b
