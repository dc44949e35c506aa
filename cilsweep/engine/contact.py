"""Encounters between two cells: finding them on their tapes, and carrying them out."""

import math
from typing import Any

from cilsweep.engine.recording import settle
from cilsweep.engine.simd import Record, compiled, inlined
from cilsweep.engine.state import BIND, COLLISION, UNBIND, World
from cilsweep.engine.tape import cut, motion, seek

DIAMETER = 2.0
TOUCHING = DIAMETER * (1 + 1e-9)  # cells that have just collided are within this despite rounding


@inlined
def within_reach(a: Record, b: Record) -> bool:
    """Whether two boxes come close enough for their cells to touch."""
    gap_x = max(max(a.left - b.right, b.left - a.right), 0.0)
    gap_y = max(max(a.bottom - b.top, b.bottom - a.top), 0.0)
    return gap_x * gap_x + gap_y * gap_y <= TOUCHING * TOUCHING


@inlined
def can_collide(run: Record, a: Record, b: Record) -> bool:
    return a.collides and b.collides and (run.heterotypic or a.kind == b.kind)


@compiled
def collision_time(tape: Any, a: Record, b: Record, horizon: float) -> float:
    """When two cells first come to a diameter apart; infinity if not by the horizon.

    Both move straight between the ends of their steps, so each stretch has a quadratic's root,
    and a grazing pass is found like any other.
    """
    time = max(tape[a.tape_row, 0].time, tape[b.tape_row, 0].time)
    slot_a, slot_b = seek(tape, a, 0, time), seek(tape, b, 0, time)
    while time <= horizon and slot_a < a.length and slot_b < b.length:
        ax, ay, a_speed_x, a_speed_y = motion(tape, a, slot_a, time)
        bx, by, b_speed_x, b_speed_y = motion(tape, b, slot_b, time)
        x, y, speed_x, speed_y = bx - ax, by - ay, b_speed_x - a_speed_x, b_speed_y - a_speed_y
        if x * x + y * y <= TOUCHING * TOUCHING:
            return time
        end_a = tape[a.tape_row, slot_a + 1].time
        end_b = tape[b.tape_row, slot_b + 1].time
        end = min(end_a, end_b)
        excess = x * x + y * y - DIAMETER * DIAMETER
        closing = -(x * speed_x + y * speed_y)
        if 2 * closing * (end - time) >= excess:  # or else the root lies beyond this stretch
            discriminant = closing * closing - (speed_x * speed_x + speed_y * speed_y) * excess
            if discriminant >= 0:
                root = time + excess / (closing + math.sqrt(discriminant))
                if root < end:
                    return root
        slot_a += end_a == end
        slot_b += end_b == end
        time = end
    return math.inf


@compiled
def refresh_slot(tape: Any, owner: Record, other: Record, flag: bool, horizon: float) -> int:
    """The owner's first adhesion event that changes its flag for the other cell, or -1."""
    known_from = tape[other.tape_row, 0].time
    other_slot = 0
    for slot in range(owner.length):
        state = tape[owner.tape_row, slot]
        time = state.time
        if time > horizon:
            break
        if time >= known_from and UNBIND <= state.kind <= BIND:
            other_slot = seek(tape, other, other_slot, time)
            x, y, _, _ = motion(tape, other, other_slot, time)
            x, y = x - state.x, y - state.y
            if (x * x + y * y <= TOUCHING * TOUCHING) != flag:
                return slot
    return -1


@inlined
def find_link(links: Any, cells: Any, index: int, partner: int) -> int:
    """Where among a cell's links its partner is, or -1."""
    for k in range(cells[index].links):
        if links[k, index].partner == partner:
            return k
    return -1


@inlined
def flag_for(links: Any, cells: Any, index: int, partner: int) -> bool:
    """A cell's flag for a partner that it is linked to."""
    return links[find_link(links, cells, index, partner), index].flag != 0


@compiled
def collide(world: World, run: Record, first: int, second: int, time: float) -> None:
    """Stop both cells, set both flags and record both directions."""
    tape, cells = world.tape, world.cells
    for index, partner in ((first, second), (second, first)):
        settle(world, run, index, cut(tape, cells[index], time, COLLISION, partner - run.first))
    for index, partner in ((first, second), (second, first)):
        cell, other = cells[index], cells[partner]
        here, there = tape[cell.tape_row, 0], tape[other.tape_row, 0]
        x, y = there.x - here.x, there.y - here.y
        distance = math.sqrt(x * x + y * y)
        link = world.links[cell.links, index]
        link.partner, link.flag = partner, 1
        link.x, link.y = x / distance, y / distance
        cell.links += 1
        cell.contacts += 1
        cell.collisions += 1
        cell.collides = cell.recollides
        if cell.collisions == 1:
            cell.first_contact_time, cell.first_contact_partner = time, partner - run.first
            cell.first_contact_x = here.x * run.radius
            cell.first_contact_y = here.y * run.radius


@compiled
def refresh(world: World, run: Record, owner: int, partner: int, slot: int) -> None:
    """Flip the owner's flag at one of its events. The direction keeps its old value."""
    links, cells = world.links, world.cells
    settle(world, run, owner, slot)
    was_set = flag_for(links, cells, owner, partner)
    links[find_link(links, cells, owner, partner), owner].flag = not was_set
    cells[owner].contacts += -1 if was_set else 1
    if was_set and not flag_for(links, cells, partner, owner):
        for index, other in ((owner, partner), (partner, owner)):
            gap, last = find_link(links, cells, index, other), cells[index].links - 1
            links[gap, index] = links[last, index]
            links[last, index].flag = 0
            cells[index].links = last
