"""Hydra's parser, with its sweep functions made to keep the values that the user wrote.

Hydra sorts and casts a range by changing its bounds, which gives other values. A second tag()
drops the first, and its shuffle has no seed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import IntervalSweep, RangeSweep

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
    return made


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
