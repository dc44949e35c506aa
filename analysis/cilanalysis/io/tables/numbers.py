"""Text to numbers, under one decimal mark for the whole table."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cilanalysis.data.errors import DataError, FormError
from cilanalysis.io.tables.header import Header

MISSING = ["", "na", "n/a", "#n/a", "#nv", "<na>", "nan", "none", "null", "-", "--"]
_OTHER_MARK = {".": ",", ",": "."}
_SPACES = " '’\u00a0\u202f\u2009"  # these can only separate thousands
_AMBIGUOUS = r"^[-+−]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234 is about one, or about a thousand

Key = TypeVar("Key")


def is_missing(text: pa.ChunkedArray, also: Iterable[str] = ()) -> pa.ChunkedArray:
    """Which cells say that there is no value."""
    return pc.is_in(pc.utf8_lower(text), pa.array([*MISSING, *map(str.lower, also)]))


def first_match(text: pa.ChunkedArray, pattern: str) -> int:
    """The index of the first cell in which a regular expression is found, or -1."""
    return int(pc.index(pc.match_substring_regex(text, pattern), True).as_py())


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


def decimal_mark(
    columns: Mapping[Key, pa.ChunkedArray], header: Header, locate: Callable[[Key, int], str]
) -> str | None:
    """The mark that these columns show; None if they have none."""
    text = {key: column for key, column in columns.items() if column.type == pa.string()}
    # The first rows nearly always decide, and `parse` holds every row to the decision.
    if proven := _proven_marks(column[:1000] for column in text.values()):
        return proven[0]
    text = {key: column for key, column in text.items() if first_match(column, "[.,]") >= 0}
    others = _proven_marks([pa.array([c for row in header.sample for c in row], pa.string())])
    if proven := _proven_marks(text.values()) or (others if len(others) == 1 else []):
        return proven[0]
    marks = set()
    for key, column in text.items():
        if (index := first_match(column, _AMBIGUOUS)) >= 0:
            marks.add(mark := column[index].as_py()[-4])
            if len(marks) > 1 or _may_be_thousands(column, mark, header.reader.separator):
                raise FormError(
                    f"{locate(key, index)} may have a decimal mark or a thousands separator; "
                    f"save the numbers without thousands separators, or with four decimals",
                    "decimal",
                )
    return marks.pop() if marks else None


def _may_be_thousands(column: pa.ChunkedArray, mark: str, separator: str) -> bool:
    """Whether a column in which every mark has three digits after it could hold whole numbers."""
    if mark == "." and separator in (",", ""):
        return False
    if first_match(column, r"^[-+−]?\d{1,3}$") >= 0:
        return True  # 916 beside 1.088: a fixed number of decimals would give 916.000
    is_usual = (mark == ",") == (separator == ";")
    return not is_usual and first_match(column, r"\d{3}[.,]") < 0


def parse(
    column: pa.ChunkedArray, mark: str, missing: Iterable[str], locate: Callable[[int], str]
) -> NDArray[np.float64]:
    """A column as finite numbers, with NaN for missing values. Anything else is refused."""
    values = None if missing and column.type == pa.string() else _if_plain(column, mark)
    if values is None and column.type == pa.string():
        values = _if_plain(column := pc.if_else(is_missing(column, missing), None, column), mark)
    if values is None:
        column = column.cast(pa.string())
        if (bad := pc.index(pc.match_substring_regex(column, _pattern(mark)), False).as_py()) >= 0:
            if pc.match_substring_regex(column[bad], _pattern(_OTHER_MARK[mark])).as_py():
                raise FormError(
                    f"{locate(bad)} does not go with the decimal mark {mark!r} of the other "
                    f"numbers; use one decimal mark throughout",
                    "decimal",
                )
            raise _no_number(locate(bad))
        plain = pc.replace_substring_regex(column, f"[{_OTHER_MARK[mark]}{_SPACES}]", "")
        plain = pc.replace_substring(pc.replace_substring(plain, "−", "-"), ",", ".")
        values = plain.cast(pa.float64())
    if np.isinf(numbers := values.to_numpy()).any():
        raise _no_number(locate(int(np.isinf(numbers).argmax())))
    return numbers


def _if_plain(column: pa.ChunkedArray, mark: str) -> pa.ChunkedArray | None:
    """The numbers, unless one needs more than Arrow's own quick reading."""
    if mark == "," and column.type == pa.string():
        column = pc.replace_substring(pc.replace_substring(column, ".", "_"), ",", ".")
    with suppress(pa.ArrowException):
        return column.cast(pa.float64(), safe=False)
    return None


def _no_number(cell: str) -> DataError:
    problem = f"{cell} is not a finite number; correct it or delete the row"
    return FormError(problem, "missing", "ends_at")
