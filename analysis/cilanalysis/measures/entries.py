"""Naming a measure, ours or the user's, as in `encounter_outcomes(patience=60).reversed`."""

import ast
import functools
import inspect
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from numbers import Real
from pathlib import Path
from types import NoneType
from typing import Any, get_args

import numpy as np
import xarray as xr

from cilanalysis.data.ensemble import Ensemble
from cilanalysis.data.errors import DataError, WrongEntry
from cilanalysis.data.kept import NO_TRACKS, sums_in
from cilanalysis.measures import own, user_code
from cilanalysis.measures.declaration import (
    MEASURES,
    Declaration,
    Measure,
    declaration,
    declared,
    is_declared,
    kept_apart,
    recipe_of,
)
from cilanalysis.measures.kept import kept_name, option_text
from cilanalysis.reduce.recipe import Recipe

FORM = re.compile(r"(?:([^=]+):)?([^\W\d]\w*)\s*(?:\((.*)\))?(?:\.(\w+))?", re.DOTALL)
WORDS = {"true": True, "false": False, "null": None}
LONGEST = 2000  # characters


@dataclass(frozen=True)
class Entry:
    measure: Measure
    options: Mapping[str, Any] = field(default_factory=dict)
    part: str | None = None
    source: str = ""  # the file or module of a user's measure

    @classmethod
    def of(cls, given: object, folder: Path | None = None) -> "Entry":
        """From text, a function or a partial. A file is also looked for in `folder`."""
        if isinstance(given, Entry):
            return given
        part, source = None, ""
        if isinstance(given, str):
            if not (found := FORM.fullmatch(given.strip()[:LONGEST])):
                raise WrongEntry(
                    f"cannot read the measure {given[:80]!r}; write NAME, "
                    f"FILE.py:NAME or NAME(OPTION=VALUE).PART"
                )
            source, name, text, part = found.groups()
            options = _options(given, text or "")
            if part and not source and name not in MEASURES and not _nearest(name):
                raise WrongEntry(f"{given} is no measure; write NAME, or FILE.py:NAME for your own")
            source = source and user_code.located(source, folder)
            function = user_code.load(source, name) if source else _ours(name)
            given = functools.partial(function, **options)
        if not callable(given):
            raise WrongEntry(f"{given!r} is no measure; give its name, or the function itself")
        call = functools.partial(given)
        measure = call.func if is_declared(call.func) else own.measure(call.func)
        try:
            inspect.signature(measure).bind(None, *call.args, **call.keywords)
        except TypeError as error:
            known = ", ".join([*inspect.signature(measure).parameters][1:])
            raise WrongEntry(f"{measure.__name__}: {error}; its options are {known}") from None
        if not declaration(measure).is_own:
            _check_kinds(measure, call.keywords)
        if "replicate" in kept_apart(call.keywords.get("by", ())):
            raise WrongEntry(
                f"leave by=replicate out of {measure.__name__}; an export has each one"
            )
        source = source or (user_code.source_of(measure) if declaration(measure).is_own else "")
        return cls(measure, call.keywords, part, source)

    @property
    def arguments(self) -> str:
        text = ",".join(f"{name}={option_text(value)}" for name, value in self.options.items())
        return f"({text})" if text else ""

    @property
    def whole(self) -> str:
        """Its text, without the part."""
        return f"{self.source}:" * bool(self.source) + self.measure.__name__ + self.arguments

    def __str__(self) -> str:
        return self.whole + f".{self.part}" * bool(self.part)

    def recipe(self, ensemble: Ensemble, *by: str) -> Recipe:
        options = {**self.options, "by": {*by, *kept_apart(self.options.get("by", ()))}}
        recipe = recipe_of(self.measure, ensemble, **options)
        parts = [it.name for it in recipe.quantities if it.role != "check"]
        if self.part not in (None, *parts):
            choices = " or ".join(self.whole + f".{it}" * bool(parts[1:]) for it in parts)
            raise WrongEntry(f"{self.whole} has no part {self.part!r}; write {choices}")
        return recipe


def entries(given: object, folder: Path | None = None) -> list[Entry]:
    """From a list of what `Entry.of` takes, from one such, or from text such as `[a,b(c=1)]`."""
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    items = [it for each in listed for it in (split(each) if isinstance(each, str) else [each])]
    found = [Entry.of(it, folder) for it in items if it is not None]
    return list({str(it): it for it in found}.values()) if all(map(_has_text, found)) else found


def split(text: str) -> list[str]:
    """At the commas that lie outside brackets and quotes."""
    text = text.strip()
    text = text[1:-1] if text.startswith("[") and text.endswith("]") else text
    items, depth = [""], 0
    for token in re.findall(r"""'[^']*'|"[^"]*"|.""", text, re.DOTALL):
        depth += (token in "([") - (token in ")]")
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    return [re.sub(r"""^(['"])(.*)\1$""", r"\2", it.strip()) for it in items if it.strip()]


def stored_entries(text: object, ds: xr.Dataset) -> tuple[list[Entry], list[str]]:
    """Those that a store names, and apart the texts of the rest: a store makes no code run.

    A user's measure is among the first if the store keeps its values.
    """
    found, others, own = [], [], {it.measure.__name__: it.measure for it in kept_entries(ds)}
    for item in split(str(text or "")[: 20 * LONGEST]):
        with suppress(DataError):
            if (parsed := FORM.fullmatch(item)) and parsed[1] is None:
                found.append(Entry.of(item))
                continue
            if parsed and parsed[2] in own:
                options = _options(item, parsed[3] or "")
                entry = Entry(own[parsed[2]], options, parsed[4])
                if kept_name(entry.measure, options) in (
                    it.attrs["measure"] for it in sums_in(ds).values()
                ):
                    found.append(entry)
                    continue
        others.append(item)
    return found, others


def kept_entries(ds: xr.Dataset) -> list[Entry]:
    """The measures that a store keeps in place of its tracks."""
    found = []
    for attrs in (it.attrs for it in sums_in(ds).values()):
        name, by = attrs["measure"].partition("(")[0], {"by": attrs["by"]} if attrs["by"] else {}
        if (
            function := _without_code(name, attrs["meaning"])
            if "meaning" in attrs
            else MEASURES.get(name)
        ):
            found.append(Entry(function, options_of(attrs["measure"]) | by))
    return found


def options_of(text: str) -> dict[str, Any]:
    return _options(text, text.partition("(")[2].removesuffix(")"))


def _without_code(name: str, meaning: str) -> Measure:
    def define(ensemble: Ensemble, /, **options: Any) -> Recipe:
        raise DataError(NO_TRACKS)

    define.__name__, define.__doc__ = name, meaning
    return declared(Declaration(define, is_own=True, is_stored=True))


def _has_text(entry: Entry) -> bool:
    return entry.measure.__name__ != "<lambda>"


def _nearest(name: str) -> list[str]:
    return get_close_matches(name.lower(), MEASURES, n=1)


def _check_kinds(measure: Measure, options: Mapping[str, Any]) -> None:
    """Or a word would count as true, and `true` as the number 1."""
    for name, value in options.items():
        declared = inspect.signature(measure).parameters[name].annotation
        kinds, is_flag = {*(get_args(declared) or [declared])}, isinstance(value, bool | np.bool_)
        if kinds == {bool} and not is_flag and value not in (0, 1):
            wanted = "true or false"
        elif kinds <= {float, int, NoneType} and (is_flag or not isinstance(value, (Real, *kinds))):
            wanted = "a number" + " of degrees, such as 90 for y" * (name == "direction")
        else:
            continue
        raise WrongEntry(f"{measure.__name__}: {name} must be {wanted}, got {value!r}")


def _ours(name: str) -> Measure:
    if name not in MEASURES:
        nearest = _nearest(name)
        listed = f"the measures are {', '.join(sorted(MEASURES))}, and your own as FILE.py:NAME"
        listed += " or, in Python, as the function itself"
        raise WrongEntry(
            f"{name} is no measure; " + (f"did you mean {nearest[0]}?" if nearest else listed)
        )
    return MEASURES[name]


def _options(entry: str, text: str) -> dict[str, Any]:
    """Only values are read, and nothing is evaluated. A bare word is text."""

    def value(node: ast.expr) -> Any:
        if isinstance(node, ast.Name):
            return WORDS.get(node.id, node.id)
        if isinstance(node, ast.List | ast.Tuple):
            return [*map(value, node.elts)]
        return ast.literal_eval(node)

    try:
        call = ast.parse(f"f({text})", mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and not call.args:
            options = {it.arg: value(it.value) for it in call.keywords if it.arg}
            if len(options) == len(call.keywords):
                return options
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        pass
    raise WrongEntry(
        f"cannot read the options of {entry[:80]}; write each once, as in (patience=60,distance=20)"
    )
