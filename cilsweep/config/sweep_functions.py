"""Hydra's parser, with its sweep functions made to keep the values that the user wrote.

Hydra sorts and casts a range by changing its bounds, which gives other values. A second tag()
drops the first, and its shuffle has no seed. linspace and geomspace are ours.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, IntervalSweep, RangeSweep

from cilsweep.model.errors import InputError
from cilsweep.plan import keys

NO_REORDERING = "an axis cannot be reordered; give the plain range or list"


@dataclass
class SortedRange(RangeSweep):
    """A range whose values are wanted in rising order."""


def parser(key: str) -> OverridesParser:
    """A parser of this key's values. An InputError is the cause of the error that it raises."""
    made = OverridesParser.create()
    table = made.functions.functions
    own = {"sort": _sort, "shuffle": _shuffle, "tag": _tag, "float": _float}
    for name, function in (own | {"int": partial(_int, key)}).items():
        table[name] = partial(function, table[name])
    made.functions.register("linspace", linspace)
    made.functions.register("geomspace", geomspace)
    return made


def linspace(start: int | float, stop: int | float, num: int) -> ChoiceSweep:
    """Evenly spaced values, ends included, in exact arithmetic: 0.3 is the 0.3 of a list."""
    _check_spacing(start, stop, num)
    first, last = Fraction(str(start)), Fraction(str(stop))
    scale = math.lcm(first.denominator, last.denominator)
    low, high = int(first * scale), int(last * scale)
    return _axis((low * (num - 1 - n) + high * n) / (scale * (num - 1)) for n in range(num))


def geomspace(start: int | float, stop: int | float, num: int) -> ChoiceSweep:
    """Values at one ratio, ends included. At 12 digits a finer axis holds those of a coarser."""
    _check_spacing(start, stop, num)
    if not (min(start, stop) > 0 or max(start, stop) < 0):
        raise InputError("the ends must both be above 0, or both below; for 0, use linspace")
    low, high = math.log(abs(start)), math.log(abs(stop))
    inner = (math.exp(low + (high - low) * (n / (num - 1))) for n in range(1, num - 1))
    return _axis([start, *(math.copysign(float(f"{it:.12g}"), start) for it in inner), stop])


def _check_spacing(start: float, stop: float, num: int) -> None:
    if start == stop or any(type(it) is bool or not abs(it) < 1e308 for it in (start, stop)):
        raise InputError("the ends must be two different finite numbers")
    if not 2 <= num <= keys.MAX_AXIS:
        raise InputError(f"the last number counts the values; give 2 to {keys.MAX_AXIS:,}")


def _axis(values: Iterable[float]) -> ChoiceSweep:
    return ChoiceSweep(list=[int(it) if it % 1 == 0 and abs(it) < 2**53 else it for it in values])


def _only(args: tuple[Any, ...], named: dict[str, Any]) -> Any:
    """What a function is applied to, or None if that is several values."""
    given = [*args, *(it for name, it in named.items() if name != "reverse")]
    if len(given) > max(len(args), 1):
        raise InputError("give the values once, with or without the argument's name")
    return given[0] if len(given) == 1 else None


def _sort(hydras: Callable[..., Any], *args: Any, **named: Any) -> Any:
    sweep = _only(args, named)
    if not isinstance(sweep, RangeSweep):
        return hydras(*args, **named)
    if named.get("reverse"):
        raise InputError(NO_REORDERING)
    return SortedRange(start=sweep.start, stop=sweep.stop, step=sweep.step)


def _shuffle(hydras: Callable[..., Any], *args: Any, **named: Any) -> Any:
    raise InputError(NO_REORDERING)


def _tag(hydras: Callable[..., Any], *args: Any, **named: Any) -> Any:
    before = {tag for it in (*args, *named.values()) for tag in getattr(it, "tags", ())}
    sweep = hydras(*args, **named)
    sweep.tags |= before
    if sweep.tags and not isinstance(sweep, IntervalSweep):
        raise InputError("a tag belongs on an interval; list the values instead")
    return sweep


def _float(hydras: Callable[..., Any], *args: Any, **named: Any) -> Any:
    sweep = _only(args, named)
    return sweep if isinstance(sweep, RangeSweep) else hydras(*args, **named)


def _int(key: str, hydras: Callable[..., Any], *args: Any, **named: Any) -> Any:
    sweep = _only(args, named)
    if isinstance(sweep, RangeSweep):
        if any(it != math.floor(it) for it in (sweep.start or 0, sweep.step)):
            raise InputError("int() cannot round a range; give it a whole start and a whole step")
        return sweep
    if isinstance(sweep, IntervalSweep) and keys.declaration(key).kind is not int:
        raise InputError(
            f"{key} is sampled at any number, not only at whole ones; leave out int(), or sweep a "
            f"range"
        )
    return hydras(*args, **named)
