"""Renewing the cells' headings at a tick, a vector of cells at a time."""

import numpy as np

from cilsweep.engine.elementary import STRIDE, angle_of, draw, exp, on_circle
from cilsweep.engine.parts import compiled, inlined
from cilsweep.engine.simd import (
    WIDTH,
    Record,
    absolute,
    across,
    convert,
    copy_element,
    floor,
    fma,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from cilsweep.engine.state import World

_OPPOSITE = 1e-5  # radians; two directions are known no better


@compiled
def turn(world: World, run: Record) -> None:
    """Each heading has been given its `steer`, from the headings as they were."""
    turning = world.workspace.headings[0]
    for first in range(run.first, run.last, WIDTH):
        count = min(WIDTH, run.last - first)
        for element in range(count):
            copy_element(world.headings[first + element], turning, element)
        _renew(turning, run.lane)
        for element in range(count):
            copy_element(turning, world.headings[first + element], element)


@inlined
def _renew(headings: Record, lane: bool) -> None:
    e = across(headings)
    wait, uniform = draw(e.stream)
    wait, none = maximum(wait, 0), convert(0, np.float32)
    if lane:
        forward = where(wait < absolute(e.steer_x), e.steer_x > 0, e.x > 0) ^ (uniform < e.jitter)
        turns = convert(where(forward, none, 0.5), np.float64)
        x, y = where(forward, none + 1, -1), none
    else:
        normal = sqrt(2 * wait) * on_circle(uniform)[0]
        ahead, left = fma(e.x, e.steer_x, e.y * e.steer_y), e.x * e.steer_y - e.y * e.steer_x
        side = where(absolute(left) < -_OPPOSITE * ahead, normal, left)
        angle = angle_of(ahead, absolute(left))
        pull = sqrt(fma(ahead, ahead, left * left))
        series = pull * fma(pull, fma(pull, 1 / 6, -0.5), 1)
        share = where(pull < 0.02, series, 1 - 1 / exp(minimum(pull, 80)))
        change = fma(where(side < 0, 0 - share, share), angle, e.jitter * normal)
        turns = e.turns + convert(change, np.float64)
        turns -= floor(turns)
        x, y = on_circle(convert(turns, np.float32))
    store(headings.stream, e.stream + STRIDE)
    store(headings.turns, turns)
    store(headings.x, x)
    store(headings.y, y)
