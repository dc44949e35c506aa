"""The adhesiveness of a micropattern, at one point for each element of a vector."""

from cilsweep.engine.simd import Record, inlined
from cilsweep.engine.state import Patterns
from cilsweep.model.spaces import WHITE


@inlined
def look_up(patterns: Patterns, probe: Record, count: int) -> None:
    """Set `probe.adhesiveness` at (`probe.x`, `probe.y`), in the space of the run `probe.run`."""
    mask, patches = patterns.mask, patterns.patches
    for element in range(count):
        run, x, y = probe.run[element], probe.x[element], probe.y[element]
        level = 0.0
        for k in range(patches.shape[1]):
            patch = patches[run, k]
            along, up = abs(x - patch.x), abs(y - patch.y)
            squared = along * along + up * up
            within = (along <= patch.half_width) & (up <= patch.half_height)
            within &= (patch.inner * patch.inner <= squared) & (
                squared <= patch.outer * patch.outer
            )
            level = max(level, within)
        if len(mask):
            row, column = y * patterns.per_pixel[run], x * patterns.per_pixel[run]
            if 0 <= row < mask.shape[0] and 0 <= column < mask.shape[1]:
                level = mask[int(row), int(column)] * (1 / WHITE)
        probe.adhesiveness[element] = level
