"""Elementary functions and random numbers, for a whole vector at once."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from cilsweep.engine.parts import inlined
from cilsweep.engine.simd import (
    Vector,
    absolute,
    convert,
    fma,
    maximum,
    minimum,
    reinterpret,
    where,
)

# SplitMix64 (Steele, Lea and Flood 2014, with Stafford's "variant 13" constants). Its n-th number
# is a hash of key + n * STRIDE, so a cell can go back to any step by its number alone.
STRIDE, _FIRST, _SECOND = np.array(
    [0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64
).view(np.int64)

_LN2 = math.log(2)
_EXP2_SERIES = tuple(_LN2**k / math.factorial(k) for k in range(6, -1, -1))
_ROUNDER = 1.5 * 2**23  # adding it to a float32 leaves the nearest integer in the low bits
_SQRT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))


def _series(function: Callable[[Any], Any]) -> tuple[float, ...]:
    """An even function on [-1, 1] as a polynomial in the square, from the highest power down."""
    fitted = Chebyshev.interpolate(lambda square: function(np.sqrt(square)), 6, domain=[0, 1])
    return tuple(fitted.convert(kind=Polynomial).coef[::-1].tolist())


_COS_SERIES = _series(lambda t: -np.cos(np.pi * t))
_SIN_SERIES = _series(lambda t: -np.sin(np.pi * t) / t)
_ARCTAN_SERIES = _series(lambda t: np.arctan(t) / t / (2 * np.pi))


@inlined  # and in NumPy, for `random_bits`
def _splitmix(z: Vector, first: int, second: int) -> Vector:
    z = (z ^ (z >> 30)) * first
    z = (z ^ (z >> 27)) * second
    return z ^ (z >> 31)


def random_bits(key: NDArray[np.uint64], index: NDArray[np.int64] | int) -> NDArray[np.uint64]:
    """The numbers at `index` of the streams `key`, in NumPy."""
    stride, first, second = np.array([STRIDE, _FIRST, _SECOND]).view(np.uint64)
    return _splitmix(key + np.atleast_1d(index).astype(np.uint64) * stride, first, second)


@inlined
def draw(place: Vector) -> tuple[Vector, Vector]:
    """An Exp(1) and a uniform number on [0, 1), from the number at key + index * STRIDE."""
    bits = _splitmix(place, _FIRST, _SECOND)
    high = convert(convert(bits >> 33, np.int32), np.float32)
    low = convert(convert(bits, np.int32) >> 8, np.float32)
    return 0 - log(fma(high, 2.0**-31, 2.0**-32)), low * 2.0**-24


@inlined
def exp(x: Vector) -> Vector:
    """e^x for 0 <= x <= 88, to a relative 2e-7 * (1 + x)."""
    power = x * (1 / _LN2)
    rounded = power + _ROUNDER
    rest = power - (rounded - _ROUNDER)
    whole = reinterpret(rounded, np.int32) << 23
    return reinterpret(reinterpret(_sixth_degree(_EXP2_SERIES, rest), np.int32) + whole, np.float32)


@inlined
def above_exp(x: Vector) -> Vector:
    """From e^x to 6.2% more, for 0 <= x <= 88: the chords between the powers of two."""
    return reinterpret(convert(fma(x, 2**23 / _LN2, 127 * 2**23 + 256), np.int32), np.float32)


@inlined
def on_circle(turns: Vector) -> tuple[Vector, Vector]:
    """The cosine and the sine of from 0 to 1 turn, to 1e-6."""
    t = fma(turns, 2, -1)
    return _sixth_degree(_COS_SERIES, t * t), t * _sixth_degree(_SIN_SERIES, t * t)


@inlined
def angle_of(x: Vector, y: Vector) -> Vector:
    """The angle of a vector with y >= 0, from 0 to half a turn, to 1e-6."""
    t = minimum(absolute(x), y) / maximum(maximum(absolute(x), y), 1e-30)
    least = t * _sixth_degree(_ARCTAN_SERIES, t * t)
    acute = where(y > absolute(x), 0.25 - least, least)
    return where(x < 0, 0.5 - acute, acute)


@inlined
def _sixth_degree(c: tuple[float, ...], x: Vector) -> Vector:
    """A polynomial, from its highest power down, by Estrin's scheme, which has short chains."""
    square = x * x
    low = fma(fma(x, c[3], c[4]), square, fma(x, c[5], c[6]))
    return fma(fma(square, c[0], fma(x, c[1], c[2])), square * square, low)


@inlined
def log(x: Vector) -> Vector:
    """ln x for a positive x, as 2 artanh((m - 1) / (m + 1)) of a mantissa m near 1."""
    bits = reinterpret(x, np.int32)
    whole = (bits - _SQRT_HALF_BITS) & -(1 << 23)
    mantissa = reinterpret(bits - whole, np.float32)
    s = (mantissa - 1) / (mantissa + 1)
    square = s * s
    series = fma(fma(fma(square, 2 / 7, 2 / 5), square, 2 / 3), square, 2)
    return fma(convert(whole, np.float32), _LN2 / 2**23, s * series)
