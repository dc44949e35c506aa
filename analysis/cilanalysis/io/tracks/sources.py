"""The files and DataFrames that `read_tracks` is given, each with its condition."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from cilanalysis.data.errors import DataError
from cilanalysis.io.paths import user_path
from cilanalysis.io.tracks.apply.spots import Condition

Table = str | os.PathLike[str] | pd.DataFrame


@dataclass(frozen=True, eq=False)
class Source:
    """A file, or a DataFrame for which `path` is only a name."""

    path: Path
    frame: pd.DataFrame | None
    condition: Condition | None


def is_one_table(given: object) -> bool:
    return isinstance(given, str | os.PathLike | pd.DataFrame)


def sources_in(given: Any) -> list[Source]:
    """What is in one table, a list of them, or a dict of conditions."""
    groups = _conditions(given) if isinstance(given, Mapping) else {None: given}
    sources: list[Source] = []
    for condition, group in groups.items():
        tables = list(group) if isinstance(group, Iterable) and not is_one_table(group) else [group]
        if not tables:
            which = "" if condition is None else f" for {condition!r}"
            raise DataError(f"the list of track files{which} is empty; give at least one")
        for table in tables:
            sources.append(
                _source(table, condition, 0 if group is table is given else len(sources) + 1)
            )
    keys = {each.path.resolve() if each.frame is None else id(each.frame) for each in sources}
    if len(keys) < len(sources):
        raise DataError("a track file is given twice, which would count its cells twice")
    return sources


def _source(table: Any, condition: Condition | None, number: int) -> Source:
    if not is_one_table(table):
        raise DataError(
            f"expected a file's path or a DataFrame, got a {type(table).__name__}; give one, a "
            f"list of them, or a dict such as {{'control': ['a.csv'], 'drug': ['b.csv']}}"
        )
    if not isinstance(table, pd.DataFrame):
        return Source(user_path(table), None, condition)
    name = f"DataFrame {number}" if number else "DataFrame"
    if table.empty:
        raise DataError(f"{name} is empty; check how its rows were chosen")
    return Source(Path(name), table, condition)


def _conditions(given: Mapping[Any, Any]) -> dict[Any, Any]:
    """The dict with text for its names, unless they are all numbers, such as doses."""
    if not given:
        raise DataError("the dict of conditions is empty; give at least one")
    if all(isinstance(name, Real) and math.isfinite(name) for name in given):
        return dict(given)
    named = {str(name): group for name, group in given.items()}
    if len(named) < len(given) or not all(map(str.strip, named)):
        raise DataError(f"every condition needs a name of its own; got {list(given)}")
    return named
