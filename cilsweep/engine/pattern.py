"""The adhesiveness of a micropattern, at one point for each element of a vector."""

import numpy as np

from cilsweep.engine.parts import inlined
from cilsweep.engine.simd import WIDTH, Record, Vector, absolute, across, convert, fma, store, where
from cilsweep.engine.state import Patterns, World
from cilsweep.model.spaces import WHITE


@inlined
def adhesiveness(world: World, x: Vector, y: Vector) -> Vector:
    """S at (`x`, `y`), each in the space of one of the workspace's cells."""
    if world.patterns.mask.size:
        return _grey_level(world.patterns, world.workspace.probes[0], x, y)
    patches = world.workspace.patches
    level = convert(len(patches) == 0, np.float32)
    for k in range(len(patches)):
        patch = across(patches[k])
        along, up = absolute(x - patch.x), absolute(y - patch.y)
        squared = fma(along, along, up * up)
        within = (along <= patch.half_width) & (up <= patch.half_height)
        within &= (patch.inner * patch.inner <= squared) & (squared <= patch.outer * patch.outer)
        level = where(within, 1, level)
    return level


@inlined
def _grey_level(patterns: Patterns, probe: Record, x: Vector, y: Vector) -> Vector:
    mask = patterns.mask
    row, column = y * across(probe).per_pixel, x * across(probe).per_pixel
    inside = (row >= 0) & (row < mask.shape[0]) & (column >= 0) & (column < mask.shape[1])
    store(probe.row, convert(where(inside, row, 0), np.int32))
    store(probe.column, convert(where(inside, column, 0), np.int32))
    for element in range(WIDTH):
        probe.level[element] = mask[probe.row[element], probe.column[element]]
    return where(inside, convert(across(probe).level, np.float32) / WHITE, 0)
