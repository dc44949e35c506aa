"""Reading chosen columns of a table as text, with each row's number kept for messages."""

import csv
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice
from operator import itemgetter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cilanalysis.errors import DataError
from cilanalysis.tables.header import Header

MAX_ROWS = 5_000_000
_BATCH = 2000
_TOTALS = r"(?i)^((grand )?totals?|sum|mean|average|median|sd|stdev):?$"


@dataclass(frozen=True)
class Table:
    """Trimmed text by role. Rows in which all of these columns are empty are left out."""

    header: Header
    places: Mapping[str, int]  # each role's column
    text: Mapping[str, pa.ChunkedArray]
    rows: NDArray[np.int64]  # as a spreadsheet numbers them

    def heading(self, role: str) -> str:
        """What the file calls a role's column."""
        return self.header.headings[self.places[role]] or str(self.places[role] + 1)

    def cell(self, role: str, index: int) -> str:
        """Where a cell is and what it holds, to start a message with."""
        value = self.text[role][index].as_py()
        return (
            f"{self.header.path}, row {self.rows[index]}, column {self.heading(role)!r}: "
            f"{repr(value[:40]) if value else 'an empty cell'}"
        )


def read_columns(header: Header, places: Mapping[str, int], max_rows: int = MAX_ROWS) -> Table:
    """Read two or more columns, given as role: index."""
    pieces: dict[str, list[pa.Array]] = {role: [] for role in places}
    picked = map(itemgetter(*places.values()), _whole_rows(header))
    count = 0
    # One flat list of strings is quicker than a list of rows, which the collector must visit.
    while batch := list(chain.from_iterable(islice(picked, _BATCH))):
        if (count := count + len(batch) // len(places)) > max_rows:
            raise DataError(f"{header.path} has more than {max_rows:,} rows, the limit; split it")
        for offset, piece in enumerate(pieces.values()):
            cells = pa.array(batch[offset :: len(places)], pa.string())
            piece.append(pc.utf8_trim_whitespace(cells))
    text = {role: pa.chunked_array(piece, pa.string()) for role, piece in pieces.items()}
    filled = np.zeros(count, bool)
    for column in text.values():
        filled |= pc.not_equal(column, "").to_numpy(zero_copy_only=False)
    if not filled.any():
        raise DataError(f"{header.path} has no rows of data; save or export it again")
    if not filled.all():
        text = {role: column.filter(filled) for role, column in text.items()}
    return Table(header, places, text, np.flatnonzero(filled) + header.skipped + 1)


def refuse_totals(table: Table, role: str) -> None:
    """Refuse a spreadsheet's row of totals, whose label in this column would pass for a name."""
    index = pc.index(pc.match_substring_regex(table.text[role], _TOTALS), True).as_py()
    if index >= 0:
        raise DataError(f"{table.cell(role, index)} marks a row of totals, not a cell; delete it")


def _whole_rows(header: Header) -> Iterator[list[str]]:
    """The rows of data, each at least as wide as the header."""
    width, number, short = len(header.headings), header.skipped, 0
    previous = width
    try:
        for number, row in enumerate(
            islice(header.source.rows(), header.skipped, None), header.skipped + 1
        ):
            if (length := len(row)) != width:
                row = _mended(header, row, number)
                short = number if length < min(previous, width) and any(row) else short
            previous = length
            yield row
    except csv.Error:
        raise DataError(
            f'{header.path}, row {number + 1} has a quote (") that never closes; remove it'
        ) from None
    if short == number and header.source.separator and not _ends_line(header):
        raise DataError(
            f"{header.path} ends in the middle of row {number}; "
            f"copy or export it again, or delete that row"
        )


def _mended(header: Header, row: list[str], number: int) -> list[str]:
    width, separator = len(header.headings), header.source.separator
    if not "".join(row).strip() or (row[0].startswith(("#", "```")) and row[0] != "#N/A"):
        return [""] * width
    # A spreadsheet leaves out empty cells at a row's end, but between spaces any could be missing.
    if (separator and "".join(row[width:]).strip()) or separator == " ":
        remedy = {
            ",": "if its numbers hold commas, save it with semicolons or tabs between the columns",
            " ": "save it with commas or tabs between the columns",
        }.get(separator, "give every column a name")
        raise DataError(
            f"{header.path}, row {number} has {len(row)} cells for {width} columns; {remedy}"
        )
    return row + [""] * (width - len(row))


def _ends_line(header: Header) -> bool:
    with header.path.open("rb") as file:
        file.seek(max(0, header.path.stat().st_size - 4))
        return file.read().rstrip(b"\0").endswith((b"\n", b"\r"))
