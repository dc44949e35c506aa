"""Text to numbers, under one decimal mark for the whole table."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cilanalysis.data.errors import DataError
from cilanalysis.io.tables.header import Header

MISSING = ["", "na", "n/a", "#n/a", "#nv", "<na>", "nan", "none", "null", "-", "--"]
_OTHER_MARK = {".": ",", ",": "."}
_SPACES = " '’\u00a0\u202f\u2009"  # these can only separate thousands
_AMBIGUOUS = r"^[-+−]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234 is about one, or about a thousand

Locate = Callable[[str, int], str]  # from a role and an index to the start of a message


def is_missing(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Which cells say that there is no value."""
    return pc.is_in(pc.ascii_lower(text), pa.array(MISSING))


def first_match(text: pa.ChunkedArray, pattern: str) -> int:
    """The index of the first cell in which a regular expression is found, or -1."""
    return int(pc.index(pc.match_substring_regex(text, pattern), True).as_py())


def parse_numbers(
    columns: Mapping[str, pa.ChunkedArray], header: Header, locate: Locate
) -> dict[str, NDArray[np.float64]]:
    """Columns as finite numbers, with NaN for missing values. Anything else is refused."""
    text = {role: pc.if_else(is_missing(cells), None, cells) for role, cells in columns.items()}
    mark = _decimal_mark(text, header, locate)
    return {role: _parse(role, column, mark, locate) for role, column in text.items()}


def _pattern(mark: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{_OTHER_MARK[mark]}{_SPACES}]\d{{3}})+)"
    return rf"^[-+−]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$"


def _proven_marks(columns: Iterable[pa.ChunkedArray]) -> list[str]:
    """The decimal marks that some value needs, the one that more values need first."""
    votes = {".": 0, ",": 0}
    for column in columns:
        fits = {mark: pc.match_substring_regex(column, _pattern(mark)) for mark in votes}
        for mark in votes:
            votes[mark] += pc.sum(pc.and_not(fits[mark], fits[_OTHER_MARK[mark]])).as_py() or 0
    return sorted((mark for mark in votes if votes[mark]), key=lambda mark: -votes[mark])


def _decimal_mark(text: dict[str, pa.ChunkedArray], header: Header, locate: Locate) -> str:
    # The first rows nearly always decide, and _parse holds every row to the decision.
    first_rows = (column[:1000] for column in text.values())
    if proven := _proven_marks(first_rows) or _proven_marks(text.values()):
        return proven[0]
    others = _proven_marks([pa.array([c for row in header.sample for c in row], pa.string())])
    if len(others) == 1:
        return others[0]
    marks = set()
    for role, column in text.items():
        if (index := first_match(column, _AMBIGUOUS)) >= 0:
            marks.add(mark := column[index].as_py()[-4])
            if len(marks) > 1 or _may_be_thousands(column, mark, header.reader.separator):
                raise DataError(
                    f"{locate(role, index)} may have a decimal mark or a thousands separator; "
                    f"save the numbers without thousands separators, or with four decimals"
                )
    return marks.pop() if marks else "."


def _may_be_thousands(column: pa.ChunkedArray, mark: str, separator: str) -> bool:
    """Whether a column in which every mark has three digits after it could hold whole numbers."""
    if mark == "." and separator in (",", ""):
        return False
    if first_match(column, r"^[-+−]?\d{1,3}$") >= 0:
        return True  # 916 beside 1.088: a fixed number of decimals would give 916.000
    is_usual = (mark == ",") == (separator == ";")
    return not is_usual and first_match(column, r"\d{3}[.,]") < 0


def _parse(role: str, column: pa.ChunkedArray, mark: str, locate: Locate) -> NDArray[np.float64]:
    bad = pc.index(pc.match_substring_regex(column, _pattern(mark)), False).as_py()
    if bad < 0:
        if first_match(column, r"[^0-9eE+\-" + mark + "]") >= 0:
            column = pc.replace_substring_regex(column, f"[{_OTHER_MARK[mark]}{_SPACES}]", "")
            column = pc.replace_substring(column, "−", "-")
        if mark == ",":
            column = pc.replace_substring(column, ",", ".")
        values = np.array(column.cast(pa.float64()).to_numpy())
        if not np.isinf(values).any():
            return values
        bad = int(np.isinf(values).argmax())
    elif pc.match_substring_regex(column[bad], _pattern(_OTHER_MARK[mark])).as_py():
        raise DataError(
            f"{locate(role, bad)} does not go with the decimal mark {mark!r} of the other "
            f"numbers; use one decimal mark throughout"
        )
    raise DataError(f"{locate(role, bad)} is not a finite number; correct it or delete the row")
