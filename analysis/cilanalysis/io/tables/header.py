"""Finding the separator, the sheet and the row that holds the columns' names."""

import csv
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from cilanalysis.data.errors import DataError
from cilanalysis.io.tables.rows import RowReader
from cilanalysis.io.tables.units import split_heading, unit_named

SEARCHED_ROWS = 200
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?")

RoleOf = Callable[[str], str | None]


@dataclass(frozen=True)
class Header:
    """Where a table starts, and what its columns are called."""

    path: Path
    reader: RowReader
    headings: list[str]  # "" for a column without a name
    roles: list[str | None]  # what each heading suggests
    units: list[str]  # from the heading or a row below it; "" if there is none
    skipped: int  # rows above the data
    sample: list[list[str]]  # the first rows of data

    def listing(self) -> str:
        """The columns' names, for a message."""
        names = [repr(heading[:40]) for heading in self.headings if heading]
        if not names:
            return "it has no row of column names"
        return f"its columns are {', '.join(names[:20])}{', …' if len(names) > 20 else ''}"


def find_header(path: Path, readers: list[RowReader], role_of: RoleOf) -> Header:
    """The row whose headings fill the most roles. `role_of` gives a heading's role, or None."""
    tops = [_first_rows(reader) for reader in readers]
    if not any(any(row) for top in tops for row in top):
        raise DataError(f"{path} holds no table; save it as CSV or xlsx")
    scores = [_scores(top, reader, role_of) for top, reader in zip(tops, readers, strict=True)]
    best = max(score for each in scores for score in each)
    rivals = [index for index, each in enumerate(scores) if best in each]
    if best >= 2 and len(sheets := [readers[i].sheet for i in rivals if readers[i].sheet]) > 1:
        raise DataError(
            f"{path} has such a table on several sheets ({', '.join(map(repr, sheets))}); "
            f"save each sheet that you want as a file of its own"
        )
    chosen, row = (rivals[0], scores[rivals[0]].index(best)) if best >= 2 else _by_shape(tops)
    top = tops[chosen]
    headings, units, start = _headings(top, row, role_of)
    roles = [role_of(heading) for heading in headings]
    return Header(path, readers[chosen], headings, roles, units, start, top[start:])


def _first_rows(reader: RowReader) -> list[list[str]]:
    top: list[list[str]] = []
    with suppress(csv.Error):  # under the wrong separator, a quote may never close
        for row in islice(reader.rows(), SEARCHED_ROWS):
            cells = [cell.strip() for cell in row[:10_000]]
            top.append(_words_to_cells(cells) if reader.separator == " " else cells)
    return top


def _words_to_cells(words: list[str]) -> list[str]:
    """The cells of a row that is split at spaces, where "# x (µm)" is a single heading."""
    cells: list[str] = []
    for word in words[1:] if words[:1] in (["#"], ["%"]) else words:
        if cells and word.startswith(("(", "[")) and not cells[-1].endswith((")", "]")):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number, under any decimal mark."""
    return bool(_NUMBER.fullmatch(cell))


def _numbers_in(row: list[str]) -> int:
    return sum(map(is_number, row))


def _scores(top: list[list[str]], reader: RowReader, role_of: RoleOf) -> list[int]:
    """How many roles each row fills. Where no numbers follow, the words may be a title's."""
    last = max((index for index, row in enumerate(top) if _numbers_in(row) >= 2), default=0)
    most = 1 if reader.separator == " " else 2
    roles = (len({*map(role_of, row)} - {None}) for row in top)
    return [filled if index < last else min(filled, most) for index, filled in enumerate(roles)]


def _by_shape(tops: list[list[list[str]]]) -> tuple[int, int]:
    """With no known names: the row above the first row of numbers, or -1 if that is the top."""
    for chosen, top in enumerate(tops):
        for index, row in enumerate(top):
            if _numbers_in(row) >= 2:
                return chosen, index - 1
    return max(range(len(tops)), key=lambda i: max(map(len, tops[i]), default=0)), 0


def _headings(top: list[list[str]], row: int, role_of: RoleOf) -> tuple[list[str], list[str], int]:
    """The headings that start in `row`, their units, and the index of the first row of data."""
    headings = list(top[row]) if row >= 0 else []
    if sum(map(bool, headings)) < 2 and row + 1 < len(top) and _numbers_in(top[row + 1]) >= 2:
        headings = [""] * len(top[row + 1])  # a title or nothing, and then the data
    for column, cell in enumerate(top[row - 1][: len(headings)] if row > 0 else ()):
        if not headings[column] and role_of(cell) in ("time", "frame"):  # merged over two rows
            headings[column] = cell
    units = [split_heading(heading)[1] for heading in headings]
    start = row + 1
    # Further rows of names and units, of which TrackMate writes three and Mastodon two.
    positions = [column for column, heading in enumerate(headings) if role_of(heading) == "x"]
    for below in top[start:]:
        under_x = "".join(below[positions[0] :][:1]) if positions else ""
        if _numbers_in(below) and not (role_of(under_x) or _unit_cell(under_x)):
            break
        if {*below} - {"", "-"} and not any(role_of(cell) or _unit_cell(cell) for cell in below):
            break
        filled = {*map(role_of, headings)}
        for column, cell in enumerate(below[: len(headings)]):
            is_new = role_of(cell) not in filled | {None} and not _unit_cell(cell)
            if is_new and not role_of(headings[column]):
                headings[column] = cell
            units[column] = units[column] or _unit_cell(cell) or split_heading(cell)[1]
        start += 1
    return headings, units, start


def _unit_cell(cell: str) -> str:
    """The unit in a cell that holds nothing else."""
    name, bracketed = split_heading(cell)
    return unit_named(cell) or ("" if name else bracketed)
