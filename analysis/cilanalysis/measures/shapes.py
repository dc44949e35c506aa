"""The exact outline of a pattern of rectangles and annuli, where pixels would be too coarse."""

import math
from typing import NamedTuple

import numpy as np

from cilanalysis.data.ensemble import Array


class Shape(NamedTuple):
    """The part of a rectangle that lies between two distances from its middle."""

    x: float
    y: float
    half_width: float
    half_height: float
    inner: float = 0.0
    outer: float = math.inf

    def holds(self, z: Array) -> Array:
        x, y = np.abs(z.real - self.x), np.abs(z.imag - self.y)
        r = np.hypot(x, y)
        return (x <= self.half_width) & (y <= self.half_height) & (r.clip(*self[4:]) == r)

    def transposed(self) -> "Shape":
        return Shape(self.y, self.x, self.half_height, self.half_width, self.inner, self.outer)


def parsed(pattern: str) -> tuple[Shape, ...]:
    """The shapes in the coordinate `pattern`, whose words have been checked."""
    shapes = []
    for name, *words in map(str.split, pattern.split(";")):
        a, b, c, d = map(float, words)
        rectangle = Shape((a + c) / 2, (b + d) / 2, (c - a) / 2, (d - b) / 2)
        shapes.append(Shape(a, b, d, d, c, d) if name == "annulus" else rectangle)
    return tuple(shapes)


def stretches(shapes: tuple[Shape, ...], y: Array) -> tuple[Array, Array]:
    """The starts and ends in x of what the shapes cover at each height, without overlaps."""
    x, middle, half_width, half_height, inner, outer = np.array(shapes).T
    up = np.abs(y[..., None] - middle)
    far = np.sqrt((outer**2 - up**2).clip(0)).clip(0, half_width) * (up <= half_height)
    near = np.sqrt((inner**2 - up**2).clip(0)).clip(0, far)
    # Starts and ends that are sorted each on their own still cover the same.
    starts, ends = (
        np.sort(np.concatenate(it, -1)) for it in ([x - far, x + near], [x - near, x + far])
    )
    starts[..., 1:] = np.maximum(starts[..., 1:], ends[..., :-1])
    return starts, ends
