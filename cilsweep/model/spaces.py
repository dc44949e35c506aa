"""Spaces: where cells can adhere, and which edges are joined.

A space is a subclass of Space with a YAML file of its defaults in conf/space. Every space but the
open one fills the rectangle from (0, 0) to its `extent`.
"""

import base64
import hashlib
import math
import zlib
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cilsweep.model.errors import InputError
from cilsweep.model.options import Option
from cilsweep.model.parameters import Parameter

WHITE = 65535  # the level of a mask that stands for an adhesiveness of 1
SPAN = 1e12  # the most by which a side and a cell's radius may differ, as a factor
NO_LABELS = "[]"  # the mask is read by its brightness
NONZERO = "nonzero"  # every label but 0 adheres


def _length(meaning: str) -> Parameter:
    return Parameter(meaning, "µm", positive=True, high=1e9)


Width = Annotated[float, _length("extent along x, or width of the ring's band")]
Height = Annotated[float, _length("extent along y")]
Diameter = Annotated[float, _length("outer diameter")]


class Patch(NamedTuple):
    """The points of a rectangle that lie between two distances from its centre, in µm."""

    x: float
    y: float
    half_width: float
    half_height: float
    inner: float = 0.0
    outer: float = math.inf

    def holds(self, x: Any, y: Any) -> Any:
        x, y = abs(x - self.x), abs(y - self.y)
        within = (x <= self.half_width) & (y <= self.half_height)
        return within & (self.inner**2 <= x * x + y * y) & (x * x + y * y <= self.outer**2)


@dataclass(frozen=True)
class Mask:
    """An image's levels from 0 to WHITE, packed as text so that a store can keep them."""

    rows: int
    columns: int
    digest: str
    packed: str = field(compare=False, repr=False)

    @classmethod
    def of(cls, levels: NDArray[Any]) -> "Mask":
        """From an array whose row 0 lies at y = 0."""
        raw = np.ascontiguousarray(levels, "<u2").tobytes()
        packed = base64.b64encode(zlib.compress(raw, 1)).decode()
        return cls(len(levels), levels.shape[1], hashlib.sha256(raw).hexdigest(), packed)

    @property
    def levels(self) -> NDArray[np.uint16]:
        return _unpacked(self)


@lru_cache(4)
def _unpacked(mask: Mask) -> NDArray[np.uint16]:
    raw = bytearray(zlib.decompress(base64.b64decode(mask.packed)))
    return np.frombuffer(raw, "<u2").reshape(mask.rows, mask.columns)


@dataclass(frozen=True)
class Space(Option):
    """What all spaces share."""

    group = "space"
    kinds: ClassVar[dict[str, Any]] = {}
    wraps: ClassVar[bool] = False

    @property
    def extent(self) -> tuple[float, float] | None:
        """Its width and height, or None if it is endless."""
        return None

    @property
    def patches(self) -> tuple[Patch, ...]:
        """The shapes that are adhesive. With none, all of it is."""
        return ()

    def periods(self, lane: bool) -> tuple[float, float]:
        """The lengths after which x and y wrap; 0 for one that does not."""
        width, height = self.extent if self.wraps and self.extent else (0.0, 0.0)
        return width, 0.0 if lane else height

    def adhesiveness(self, x: Any, y: Any) -> Any:
        """S, from 0 to 1, at points given as numbers or as arrays."""
        inside = not self.patches
        for patch in self.patches:
            inside = inside | patch.holds(x, y)
        return 1.0 * inside + 0.0 * x

    def check(self, radius: float, lane: bool) -> None:
        """Refuse a space that cannot be built, or that is too small for cells of this radius."""
        for side in self.extent or ():
            if not 1 / SPAN <= side / radius <= SPAN:
                raise InputError(
                    f"radius={radius:g} µm and a side of the space, {side:g} µm, differ too much "
                    f"to compute with; bring them within a factor of {SPAN:g}"
                )


class Open(Space, kind="open"):
    pass


@dataclass(frozen=True)
class Periodic(Space, kind="periodic"):
    width: Width
    height: Height
    wraps = True

    @property
    def extent(self) -> tuple[float, float]:
        return self.width, self.height

    def check(self, radius: float, lane: bool) -> None:
        for key, period in zip(("width", "height"), self.periods(lane), strict=True):
            if 0 < period <= 4 * radius:
                raise InputError(
                    f"space.{key}={period:g} µm would let a cell touch another on both sides; in a "
                    f"periodic space it must exceed 4 radii, so raise it above "
                    f"{4 * radius:.15g}, or lower radius"
                )
        super().check(radius, lane)


@dataclass(frozen=True)
class Box(Space, kind="box"):
    width: Width
    height: Height

    @property
    def extent(self) -> tuple[float, float]:
        return self.width, self.height

    @property
    def patches(self) -> tuple[Patch, ...]:
        return (Patch(self.width / 2, self.height / 2, self.width / 2, self.height / 2),)


@dataclass(frozen=True)
class Disc(Space, kind="disc"):
    diameter: Diameter

    @property
    def extent(self) -> tuple[float, float]:
        return self.diameter, self.diameter

    @property
    def patches(self) -> tuple[Patch, ...]:
        half = self.diameter / 2
        return (Patch(half, half, half, half, outer=half),)


@dataclass(frozen=True)
class Ring(Disc, kind="ring"):
    width: Width

    @property
    def patches(self) -> tuple[Patch, ...]:
        return (super().patches[0]._replace(inner=self.diameter / 2 - self.width),)

    def check(self, radius: float, lane: bool) -> None:
        if self.width > self.diameter / 2:
            raise InputError(
                f"space.width={self.width:g} µm is more than half of the ring's space.diameter="
                f"{self.diameter:g} µm; lower the first, raise the second, or use space=disc "
                f"without space.width"
            )
        super().check(radius, lane)


@dataclass(frozen=True)
class Dumbbell(Space, kind="dumbbell"):
    side: Annotated[float, _length("side of each of the two squares")]
    bridge_length: Annotated[float, _length("length of the bridge between them")]
    bridge_width: Annotated[float, _length("width of that bridge")]

    @property
    def extent(self) -> tuple[float, float]:
        return 2 * self.side + self.bridge_length, max(self.side, self.bridge_width)

    @property
    def patches(self) -> tuple[Patch, ...]:
        (width, height), half = self.extent, self.side / 2
        bridge = Patch(width / 2, height / 2, self.bridge_length / 2, self.bridge_width / 2)
        return (
            Patch(half, height / 2, half, half),
            bridge,
            Patch(width - half, height / 2, half, half),
        )


@dataclass(frozen=True)
class Image(Space, kind="image"):
    path: Annotated[str, Parameter("PNG or TIFF mask, in which white is adhesive", kind=str)]
    pixel_size: Annotated[float, _length("side of one of its pixels")]
    contents: Mask  # with the labels applied
    labels: Annotated[
        str,
        Parameter(
            f"labels that adhere, as [1,2] or {NONZERO}", kind=list, in_older_stores=NO_LABELS
        ),
    ] = NO_LABELS

    @property
    def extent(self) -> tuple[float, float]:
        return self.contents.columns * self.pixel_size, self.contents.rows * self.pixel_size

    def adhesiveness(self, x: Any, y: Any) -> Any:
        row, column, levels = y // self.pixel_size, x // self.pixel_size, self.contents.levels
        inside = (row >= 0) & (row < len(levels)) & (column >= 0) & (column < levels.shape[1])
        return inside * levels[np.int64(row * inside), np.int64(column * inside)] / WHITE
