"""A change of parameters, and a tick: each cell works out its drift, its heading and its slope."""

import math

import numpy as np

from cilsweep.engine.contact import (
    DIAMETER,
    TOUCHING,
    can_collide,
    distances,
    find_link,
    nearest_image,
)
from cilsweep.engine.elementary import exp
from cilsweep.engine.neighbours import NO_CELL, bands, fill_grid, square
from cilsweep.engine.parts import compiled, inlined
from cilsweep.engine.polarity import turn
from cilsweep.engine.simd import (
    Record,
    Vector,
    across,
    convert,
    fma,
    minimum,
    nearest_whole,
    sqrt,
    store,
    where,
)
from cilsweep.engine.state import World

Sums = tuple[Vector, Vector, Vector]

SIGNAL_REACH = 8.0  # in signal ranges; cells farther away are left out
_GROUP = 16  # sensors at once, on any processor, since the order of their sums depends on it
_TILE = 4  # cells from this many squares by as many share a vector, so they see the same others


@compiled
def change(world: World, run: Record) -> None:
    """Give each cell the constants of the next stretch."""
    for index in range(run.first, run.last):
        world.cells[index].constants += run.stride
        if world.has_surroundings:
            world.traits[index] = world.all_traits[world.cells[index].constants]
            world.headings[index].jitter = world.traits[index].jitter
            _own_slope(world, index)


@inlined
def tick(world: World, run: Record) -> None:
    if run.has_forces or run.has_signal:
        for index in range(run.first, run.last):
            here, box = world.tape[world.cells[index].tape_row, 0], world.boxes[index]
            box.left = box.right = here.x - run.period_x * math.floor(here.x * run.per_period_x)
            box.bottom = box.top = here.y - run.period_y * math.floor(here.y * run.per_period_y)
        fill_grid(world.squares, world.cells, world.boxes, run)
    if run.has_forces:
        for index in range(run.first, run.last):
            _feel_contacts(world, run, index)
    if run.has_polarity and run.ticks:
        turn(world, run)
    if run.has_polarity or run.has_signal:
        for index in range(run.first, run.last):
            _own_slope(world, index)
    if run.has_signal:
        _sense_signal(world, run)
    run.ticks += 1
    run.tick = run.ticks * run.coupling_interval


@inlined
def _own_slope(world: World, index: int) -> None:
    """A cell's slope without the signal."""
    own, heading, held = world.traits[index], world.headings[index], world.surroundings[index]
    held.slope_x = own.bias_x + own.polarity * heading.x
    held.slope_y = own.bias_y + own.polarity * heading.y


@inlined
def _feel_contacts(world: World, run: Record, index: int) -> None:
    """Sum the pull of junctions, the push of overlaps and what steers the heading.

    It also turns the directions of junctions.
    """
    cells, box, own = world.cells, world.boxes[index], world.traits[index]
    force_x = force_y = steer_x = steer_y = touched = 0.0
    columns, rows = bands(run, box, TOUCHING)
    for row in rows:
        for column in columns:
            other = world.squares[square(run, column, row)]
            while other != NO_CELL:
                x, y = world.boxes[other].left - box.left, world.boxes[other].bottom - box.bottom
                x, y = nearest_image(run, x, y)
                near = x * x + y * y <= TOUCHING * TOUCHING and other != index
                if near and can_collide(run, cells[index], cells[other]):
                    distance, theirs = math.sqrt(x * x + y * y), world.traits[other]
                    if distance > 0:
                        x, y = x / distance, y / distance
                        cohesion = min(own.cohesion, theirs.cohesion)
                        repulsion = (own.repulsion + theirs.repulsion) / 2
                        pull = cohesion - repulsion * (DIAMETER - distance)
                        force_x, force_y = force_x + pull * x, force_y + pull * y
                        link = find_link(world.links, cells, index, other) if cohesion > 0 else -1
                        if link >= 0:
                            world.links[link, index].x, world.links[link, index].y = x, y
                    if run.has_polarity:
                        coupling = own.coupling if theirs.polarity > 0 else 0.0
                        steer_x += coupling * world.headings[other].x - own.repolarisation * x
                        steer_y += coupling * world.headings[other].y - own.repolarisation * y
                        touched += 1
                other = world.boxes[other].next_in_square
    held = world.surroundings[index]
    held.drift_x, held.drift_y = force_x * own.mobility, force_y * own.mobility * own.plane
    if run.has_polarity:
        heading, share = world.headings[index], 1 / max(touched, 1.0)
        heading.steer_x, heading.steer_y = steer_x * share, steer_y * share


@inlined
def _sense_signal(world: World, run: Record) -> None:
    """Gather the cells that follow the signal into vectors, tile by tile."""
    sensors, count = world.workspace.sensors[0], 0
    tile_columns, tile_rows = min(_TILE, run.columns), min(_TILE, run.rows)
    for bottom in range(0, run.rows, tile_rows):
        for left in range(0, run.columns, tile_columns):
            for k in range(tile_rows * tile_columns):
                index = world.squares[
                    square(run, left + k % tile_columns, bottom + k // tile_columns)
                ]
                while index != NO_CELL:
                    if world.traits[index].attraction != 0:
                        sensors.cell[count] = index
                        count += 1
                        if count == _GROUP:
                            _sum_signal(world, run, count)
                            count = 0
                    index = world.boxes[index].next_in_square
    if count:
        _sum_signal(world, run, count)


@compiled
def _sum_signal(world: World, run: Record, count: int) -> None:
    """The slope for the first `count` sensors, from every cell in reach of any of them."""
    sensors, around = world.workspace.sensors[0], world.boxes[len(world.cells)]
    around.left = around.bottom = math.inf
    around.right = around.top = -math.inf
    for element in range(count):
        box = world.boxes[sensors.cell[element]]
        sensors.x[element], sensors.y[element] = box.left, box.bottom
        around.left, around.right = min(around.left, box.left), max(around.right, box.left)
        around.bottom, around.top = min(around.bottom, box.bottom), max(around.top, box.bottom)

    at, reach = across(sensors), SIGNAL_REACH / run.per_range
    none = convert(0, np.float32)
    sums = none, none, none
    columns, rows = bands(run, around, reach)
    for row in rows:
        for column in columns:
            source = world.squares[square(run, column, row)]
            while source != NO_CELL:
                box, secretion = world.boxes[source], world.traits[source].secretion
                if secretion > 0 and distances(run, around, box)[0] <= reach * reach:
                    sums = _heard(run, at, box.left, box.bottom, secretion, source, sums)
                source = box.next_in_square
    now = world.stretches[world.cells[run.first].constants]
    if now.source_secretion > 0:
        x, y = nearest_image(run, now.source_x, now.source_y)
        sums = _heard(run, at, x, y, now.source_secretion, np.int64(NO_CELL), sums)
    level, toward_x, toward_y = sums
    store(sensors.slope_x, toward_x * run.per_range / (1 + level))
    store(sensors.slope_y, toward_y * run.per_range / (1 + level))
    for element in range(count):
        own, held = world.traits[sensors.cell[element]], world.surroundings[sensors.cell[element]]
        held.slope_x += own.attraction * sensors.slope_x[element]
        held.slope_y += own.attraction * sensors.slope_y[element]


@inlined
def _heard(
    run: Record, at: Record, from_x: float, from_y: float, secretion: float, cell: int, sums: Sums
) -> Sums:
    """The sensors' sums of w and of w ê, with the signal from one more place."""
    x, y = convert(from_x - at.x, np.float32), convert(from_y - at.y, np.float32)
    x = fma(nearest_whole(x * run.per_period_x), -run.period_x, x)
    y = fma(nearest_whole(y * run.per_period_y), -run.period_y, y)
    distance = sqrt(fma(x, x, fma(y, y, 1e-30)))
    decay = exp(minimum(distance * run.per_range, SIGNAL_REACH))
    counts = (distance <= SIGNAL_REACH / run.per_range) & (at.cell != cell)
    weight = where(counts, secretion / (decay * distance), 0)  # w / d
    return fma(weight, distance, sums[0]), fma(weight, x, sums[1]), fma(weight, y, sums[2])
