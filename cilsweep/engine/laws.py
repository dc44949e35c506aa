"""The user's rate laws in the engine: their tables in one array, and looking up vectors in it.

A law's table has three parts. First comes a code for each bin of the force: where its rates begin,
and how many pieces it has. Then come ceilings: for each of some reaches, the highest rate within
that reach of each bin. Last are the rates at the pieces' ends.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cilsweep.engine.parts import inlined
from cilsweep.engine.simd import (
    Record,
    Vector,
    convert,
    floor,
    fma,
    gather,
    maximum,
    minimum,
    reinterpret,
)
from cilsweep.model.laws import BINS, Law, tabulated

# In bins. A float32's exponent and first bit, rounded up, number them.
_REACHES = [math.ceil((1 + k % 2 / 2) * 2 ** (k // 2)) for k in range(2 * BINS.bit_length() - 1)]
_LAST = float(np.nextafter(np.float32(BINS), np.float32(0)))
_HIGHEST = 1e31  # a rate that fails its run


def packed(
    laws: Mapping[str, Sequence[Law]], source: NDArray[np.int64], p: Mapping[str, NDArray[Any]]
) -> tuple[NDArray[np.int32], dict[str, NDArray[Any]]]:
    """The tables, and the columns of state.LAW. Row k of the parameters `p` has law `source[k]`."""
    tables, columns, size = [np.zeros(0, np.int32)], dict[str, NDArray[Any]](), 0
    for key, own in laws.items():
        numbers = {law: number for number, law in enumerate(dict.fromkeys(own))}
        which = np.array([*map(numbers.get, own)])[source]
        names = key, f"{key}_taut", f"{key}_near", f"{key}_most", "per_bin"
        columns |= {name: np.zeros(len(source)) for name in names}
        for law, number in numbers.items():
            rows = np.flatnonzero(which == number)
            taut, near = p["tension"][rows], p["tension"][rows] * (1 + p["delta_myo"][rows])
            rates = law(np.stack([taut, near])).clip(0, _HIGHEST)
            values = size, *rates, _ceilings(law).max(), BINS / (law.strongest or math.inf)
            for name, value in zip(names, values, strict=True):
                columns[name][rows] = value
            tables.append(_table(law))
            size += len(tables[-1])
    return np.concatenate(tables), columns


def _ceilings(law: Law) -> NDArray[np.float64]:
    """A cell with a tension of its own dwells at a rate that may lie above the straight pieces."""
    return (tabulated(law).highest * 1.002 + 2e-6).clip(0, _HIGHEST)


@functools.lru_cache(64)
def _table(law: Law) -> NDArray[np.int32]:
    table, ceilings, reach = tabulated(law), [_ceilings(law)], 0
    for wider in _REACHES:
        places = np.arange(BINS) + (wider - reach) * np.array([[-1], [0], [1]])
        ceilings.append(ceilings[-1].take(places, mode="clip").max(0))
        reach = wider
    codes = (table.starts + BINS * len(ceilings)) << 4 | np.log2(table.pieces).astype(int)
    rates = np.concatenate([*ceilings[1:], table.rates]).clip(0, _HIGHEST).astype(np.float32)
    return np.concatenate([codes.astype(np.int32), rates.view(np.int32)])


@inlined
def ceiling(tables: Any, law: Record, table: Vector, force: Vector, reach: Vector) -> Vector:
    """A bound on the rate at any force within `reach` of this one."""
    bins = minimum(maximum(fma(reach, law.per_bin, 0.01), 1), BINS)
    level = (reinterpret(bins, np.int32) + (2**22 - 1 - (126 << 23) - 2**22)) >> 22  # from 1
    return _rates(tables, table + level * BINS + convert(_place(law, force), np.int32))


@inlined
def rate(tables: Any, law: Record, table: Vector, force: Vector) -> Vector:
    place = _place(law, force)
    code = gather(tables, table + convert(place, np.int32))
    piece = (place - floor(place)) * reinterpret(((code & 15) + 127) << 23, np.float32)
    at = table + (code >> 4) + convert(piece, np.int32)
    low = _rates(tables, at)
    return fma(piece - floor(piece), _rates(tables, at + 1) - low, low)


@inlined
def _place(law: Record, force: Vector) -> Vector:
    """In bins. It is within the table even for a force that is NaN."""
    return minimum(maximum(force * law.per_bin, 0), _LAST)


@inlined
def _rates(tables: Any, places: Vector) -> Vector:
    return reinterpret(gather(tables, places), np.float32)
