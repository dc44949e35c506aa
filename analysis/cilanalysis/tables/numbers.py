"""Text to numbers, under one decimal mark for the whole table."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cilanalysis.errors import DataError
from cilanalysis.tables.columns import Table

_MISSING = ["", "na", "n/a", "#n/a", "#nv", "<na>", "nan", "none", "null", "-", "--"]
_OTHER = {".": ",", ",": "."}
_SPACES = " '’\u00a0\u202f\u2009"  # these can only separate thousands
_EITHER = r"^[-+−]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234 is about one, or about a thousand


def is_missing(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Which cells say that there is no value."""
    return pc.is_in(pc.ascii_lower(text), pa.array(_MISSING))


def numbers(table: Table, roles: Iterable[str]) -> dict[str, NDArray[np.float64]]:
    """Columns as finite numbers, with NaN for missing values. Anything else is refused."""
    text = {
        role: pc.if_else(is_missing(table.text[role]), None, table.text[role]) for role in roles
    }
    mark = _decimal_mark(table, text)
    return {role: _parse(table, role, column, mark) for role, column in text.items()}


def _pattern(mark: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{_OTHER[mark]}{_SPACES}]\d{{3}})+)"
    return rf"^[-+−]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$"


def _first(mask: pa.ChunkedArray) -> int:
    """The index of the first true value, or -1."""
    return int(pc.index(mask, True).as_py())


def _proven_marks(columns: Iterable[pa.ChunkedArray]) -> list[str]:
    """The decimal marks that some value needs, the one that more values need first."""
    votes = {".": 0, ",": 0}
    for column in columns:
        fits = {mark: pc.match_substring_regex(column, _pattern(mark)) for mark in votes}
        for mark in votes:
            votes[mark] += pc.sum(pc.and_not(fits[mark], fits[_OTHER[mark]])).as_py() or 0
    return sorted((mark for mark in votes if votes[mark]), key=lambda mark: -votes[mark])


def _decimal_mark(table: Table, text: dict[str, pa.ChunkedArray]) -> str:
    # The first rows nearly always decide, and _parse holds every row to the decision.
    proven = _proven_marks(column[:1000] for column in text.values()) or _proven_marks(
        text.values()
    )
    if proven:
        return proven[0]
    others = _proven_marks([pa.array([c for row in table.header.sample for c in row], pa.string())])
    if len(others) == 1:
        return others[0]
    marks = set()
    for role, column in text.items():
        index = _first(pc.match_substring_regex(column, _EITHER))
        if index >= 0:
            marks.add(mark := column[index].as_py()[-4])
            if len(marks) > 1 or _may_be_thousands(column, mark, table.header.source.separator):
                raise DataError(
                    f"{table.cell(role, index)} may have a decimal mark or a thousands separator; "
                    f"save the numbers without thousands separators, or with four decimals"
                )
    return marks.pop() if marks else "."


def _may_be_thousands(column: pa.ChunkedArray, mark: str, separator: str) -> bool:
    """Whether a column in which every mark has three digits after it could hold whole numbers."""
    if mark == "." and separator in (",", ""):
        return False
    if _first(pc.match_substring_regex(column, r"^[-+−]?\d{1,3}$")) >= 0:
        return True  # 916 beside 1.088: a fixed number of decimals would give 916.000
    is_usual = (mark == ",") == (separator == ";")
    return not is_usual and _first(pc.match_substring_regex(column, r"\d{3}[.,]")) < 0


def _parse(table: Table, role: str, column: pa.ChunkedArray, mark: str) -> NDArray[np.float64]:
    bad = _first(pc.invert(pc.match_substring_regex(column, _pattern(mark))))
    if bad < 0:
        if _first(pc.match_substring_regex(column, r"[^0-9eE+\-" + mark + "]")) >= 0:
            column = pc.replace_substring_regex(column, f"[{_OTHER[mark]}{_SPACES}]", "")
            column = pc.replace_substring(column, "−", "-")
        if mark == ",":
            column = pc.replace_substring(column, ",", ".")
        values = np.array(column.cast(pa.float64()).to_numpy())
        if not np.isinf(values).any():
            return values
        bad = int(np.isinf(values).argmax())
    elif pc.match_substring_regex(column[bad], _pattern(_OTHER[mark])).as_py():
        raise DataError(
            f"{table.cell(role, bad)} does not go with the decimal mark {mark!r} of the other "
            f"numbers; use one decimal mark throughout"
        )
    raise DataError(f"{table.cell(role, bad)} is not a finite number; correct it or delete the row")
