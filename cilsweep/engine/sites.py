"""Which sites of a cell are near a contact, which a step looks at, and which is its candidate."""

from typing import Any, NamedTuple

import numpy as np

from cilsweep.engine.elementary import on_circle
from cilsweep.engine.parts import inlined
from cilsweep.engine.simd import (
    TABLE,
    WIDTH,
    Record,
    Vector,
    across,
    bits_of,
    convert,
    floor,
    fma,
    look_up,
    maximum,
    minimum,
    reinterpret,
    store,
    where,
)
from cilsweep.engine.state import NOTHING, World

_WORD = 32  # sites whose bits are worked on at a time; a vector of 64-bit words costs twice as much
NO_SITE = 99  # fills the list of a cell that has fewer sites to look at than another


class Candidates(NamedTuple):
    """The bounds on the rates, laid end to end: the listed sites' own, and then the others'."""

    entries: int  # the length of the longest list, in `workspace.sites`
    listed: Vector  # the sum over the list
    others: Vector  # how many sites are not on it
    each_other: Vector


@inlined
def word(bits: Vector, first: int) -> Vector:
    return convert(bits >> first, np.int32)


@inlined
def find_near_sites(world: World) -> None:
    """Mark the sites within 90° of a contact, which holds until the cell's next event."""
    ring, work = world.ring, world.workspace
    now, contacts = across(work.state[0]), across(work.inputs[0]).contacts
    near, k = convert(0, np.int64), 0
    while bits_of(contacts > k):
        toward = across(work.directions[k])
        u = where(contacts > k, fma(now.cos, toward.x, now.sin * toward.y), 0)
        v = where(contacts > k, now.cos * toward.y - now.sin * toward.x, 0)
        for first in range(0, len(ring), _WORD):
            facing = convert(0, np.int32)
            for j in range(first, min(first + _WORD, len(ring))):
                bit = convert(1 << (j - first), np.int32)
                facing |= where(fma(u, ring[j, 0], v * ring[j, 1]) > 0, bit, 0)
            near |= (convert(facing, np.int64) & ((1 << _WORD) - 1)) << first
        k += 1
    store(work.state[0].near, where(now.kind != NOTHING, near, now.near))


@inlined
def lay_ring(world: World) -> None:
    """Work out the places of the first sites, which `place_of` then only looks up."""
    ring = world.workspace.ring[0]
    for number in range(WIDTH):
        ring.x[number] = min(number, len(world.ring))
    u, v = on_circle(across(ring).x * (1 / len(world.ring)))
    store(ring.x, u)
    store(ring.y, v)


@inlined
def place_of(world: World, number: Vector) -> tuple[Vector, Vector]:
    """A site's (u, v); some point of the ring for NO_SITE."""
    if len(world.ring) > TABLE:
        return on_circle(minimum(number * (1 / len(world.ring)), 1))
    ring, place = across(world.workspace.ring[0]), convert(number, np.int32)
    return look_up(ring.x, place), look_up(ring.y, place)


@inlined
def list_sites(world: World, p: Record, now: Record, lists_all: Vector) -> tuple[int, Vector]:
    """Fill the workspace's `sites` with each cell's bound sites, or all, in order.

    Returns the length of the longest list, and the number of bound sites.
    """
    sites, count = world.workspace.sites, len(world.ring)
    entries, bound_count = 0, convert(0, np.float32)
    for first in range(0, count, _WORD):
        bound, near = word(now.bound, first), word(now.near, first)
        left = where(lists_all, (1 << min(count - first, _WORD)) - 1, bound)
        while bits_of(left != 0):
            bit, entry = left & (0 - left), sites[entries]
            left ^= bit
            exponent = (reinterpret(convert(bit, np.float32), np.int32) >> 23) & 255
            number = convert(exponent + (first - 127), np.float32)
            store(entry.number, where(bit == 0, NO_SITE, number))
            store(entry.bound, bound & bit)
            store(entry.near, near & bit)
            entries += 1
            bound_count += where((bound & bit) == 0, 0, convert(1, np.float32))
    # A loop of its own, since the processor overlaps short chains of operations and not long ones.
    for k in range(entries):
        u, v = place_of(world, across(sites[k]).number)
        store(sites[k].u, u)
        store(sites[k].v, v)
        store(sites[k].tension, where(across(sites[k]).near == 0, p.tension, p.near_tension))
    return entries, bound_count


@inlined
def choose(sites: Any, candidates: Candidates, pick: Vector) -> tuple[Vector, Vector, Vector]:
    """The site whose bound `pick` falls in, that bound, and how far into it the pick fell."""
    beyond = (pick - candidates.listed) / candidates.each_other
    other = rank = maximum(minimum(floor(beyond), candidates.others - 1), 0)
    number = ceiling = mark = before = convert(0, np.float32)
    for k in range(candidates.entries):
        site = across(sites[k])
        here = before <= pick
        number = where(here, site.number, number)
        ceiling = where(here, site.ceiling, ceiling)
        mark = where(here, pick - before, mark)
        before += site.ceiling
        other += where(site.number <= other, convert(1, np.float32), 0)  # it skips the listed ones
    is_listed = pick < candidates.listed
    return (
        where(is_listed, number, other),
        where(is_listed, ceiling, candidates.each_other),
        where(is_listed, mark, (beyond - rank) * candidates.each_other),
    )
