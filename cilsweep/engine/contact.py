"""Encounters between two cells: finding them on their tapes, and carrying them out."""

import math
from typing import Any

import numpy as np

from cilsweep.engine.parts import compiled, inlined
from cilsweep.engine.simd import Record
from cilsweep.engine.state import BIND, UNBIND, World
from cilsweep.engine.tape import motion, seek

DIAMETER = 2.0
TOUCHING = DIAMETER * (1 + 1e-9)  # cells that have just collided are within this despite rounding


@inlined
def nearest_image(run: Record, x: float, y: float) -> tuple[float, float]:
    """The shortest way from one cell to another, which lies at (x, y) from it."""
    if run.period_x:
        x -= run.period_x * np.rint(x * run.per_period_x)
        y -= run.period_y * np.rint(y * run.per_period_y)
    return x, y


@inlined
def distances(run: Record, a: Record, b: Record) -> tuple[float, float]:
    """The squares of the least and the greatest distance between the points of two boxes."""
    left, right = b.left - a.right, b.right - a.left
    bottom, top = b.bottom - a.top, b.top - a.bottom
    if run.period_x:
        x = run.period_x * np.rint((left + right) / 2 * run.per_period_x)
        y = run.period_y * np.rint((bottom + top) / 2 * run.per_period_y)
        left, right, bottom, top = left - x, right - x, bottom - y, top - y
    gap_x, gap_y = max(max(left, -right), 0.0), max(max(bottom, -top), 0.0)
    span_x, span_y = max(right, -left), max(top, -bottom)
    return gap_x * gap_x + gap_y * gap_y, span_x * span_x + span_y * span_y


@inlined
def can_collide(run: Record, a: Record, b: Record) -> bool:
    return a.collides and b.collides and (run.heterotypic or a.type == b.type)


@inlined
def _wait_to_touch(x: float, y: float, speed_x: float, speed_y: float, span: float) -> float:
    """How long a cell at (x, y) takes to come within a diameter; infinity if surely over `span`."""
    excess = x * x + y * y - DIAMETER * DIAMETER
    closing = -(x * speed_x + y * speed_y)
    if 2 * closing * span >= excess:
        discriminant = closing * closing - (speed_x * speed_x + speed_y * speed_y) * excess
        if discriminant >= 0:
            return excess / (closing + math.sqrt(discriminant))
    return math.inf


@inlined
def _wait_for_another_image(
    run: Record, x: float, y: float, speed_x: float, speed_y: float, span: float
) -> float:
    """The same for any image that becomes the nearest within `span`, as it can in a small space."""
    last_i = int(np.rint((x + speed_x * span) * run.per_period_x))
    last_j = int(np.rint((y + speed_y * span) * run.per_period_y))
    wait = math.inf
    if last_i or last_j:
        for i in range(min(last_i, 0), max(last_i, 0) + 1):
            for j in range(min(last_j, 0), max(last_j, 0) + 1):
                image_x, image_y = x - i * run.period_x, y - j * run.period_y
                wait = min(wait, _wait_to_touch(image_x, image_y, speed_x, speed_y, span))
    return wait


@compiled
def collision_time(tape: Any, run: Record, a: Record, b: Record) -> float:
    """When two cells first come to a diameter apart; infinity if not by the run's horizon.

    Both move straight between the ends of their steps, so each stretch has a quadratic's root,
    and a grazing pass is found like any other.
    """
    time = max(tape[a.tape_row, 0].time, tape[b.tape_row, 0].time)
    slot_a, slot_b = seek(tape, a, 0, time), seek(tape, b, 0, time)
    while time <= run.horizon and slot_a < a.length and slot_b < b.length:
        ax, ay, a_speed_x, a_speed_y = motion(tape, a, slot_a, time)
        bx, by, b_speed_x, b_speed_y = motion(tape, b, slot_b, time)
        x, y, speed_x, speed_y = bx - ax, by - ay, b_speed_x - a_speed_x, b_speed_y - a_speed_y
        x, y = nearest_image(run, x, y)
        if x * x + y * y <= TOUCHING * TOUCHING:
            return time
        end_a = tape[a.tape_row, slot_a + 1].time
        end_b = tape[b.tape_row, slot_b + 1].time
        end = min(end_a, end_b)
        wait = _wait_to_touch(x, y, speed_x, speed_y, end - time)
        if run.period_x:
            wait = min(wait, _wait_for_another_image(run, x, y, speed_x, speed_y, end - time))
        if time + wait < end:
            return time + wait
        slot_a += end_a == end
        slot_b += end_b == end
        time = end
    return math.inf


@compiled
def refresh_slot(tape: Any, run: Record, owner: Record, other: Record, flag: bool) -> int:
    """The owner's first adhesion event that changes its flag for the other cell, or -1."""
    known_from = tape[other.tape_row, 0].time
    other_slot = 0
    for slot in range(owner.length):
        state = tape[owner.tape_row, slot]
        time = state.time
        if time > run.horizon:
            break
        if time >= known_from and UNBIND <= state.kind <= BIND:
            other_slot = seek(tape, other, other_slot, time)
            x, y, _, _ = motion(tape, other, other_slot, time)
            x, y = nearest_image(run, x - state.x, y - state.y)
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


@inlined
def collide(world: World, run: Record, index: int, partner: int) -> None:
    """Set one cell's flag and direction, as its draft has them. It has been stopped and settled."""
    cell = world.cells[index]
    link, draft = world.links[cell.links, index], world.cells[cell.draft]
    link.partner, link.flag, link.x, link.y = partner, 1, draft.hit_x, draft.hit_y
    cell.links += 1
    cell.contacts += 1
    cell.collisions += 1
    cell.collides = cell.recollides
    if cell.collisions == 1:
        here = world.tape[cell.tape_row, 0]
        cell.first_contact_time, cell.first_contact_partner = here.time, partner - run.first
        cell.first_contact_x, cell.first_contact_y = here.x * run.radius, here.y * run.radius


@inlined
def refresh(world: World, owner: int, partner: int) -> None:
    """Flip the owner's flag, at the event at which it has been settled. The direction stays."""
    links, cells = world.links, world.cells
    was_set = flag_for(links, cells, owner, partner)
    links[find_link(links, cells, owner, partner), owner].flag = not was_set
    cells[owner].contacts += -1 if was_set else 1
    if was_set and not flag_for(links, cells, partner, owner):
        for index, other in ((owner, partner), (partner, owner)):
            gap, last = find_link(links, cells, index, other), cells[index].links - 1
            links[gap, index] = links[last, index]
            links[last, index].flag = 0
            cells[index].links = last
