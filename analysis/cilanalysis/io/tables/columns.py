"""Reading chosen columns of a table as text, with each row's number kept for messages."""

import csv
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cilanalysis.data.errors import DataError
from cilanalysis.io.tables.header import Header, RoleOf, find_header
from cilanalysis.io.tables.numbers import first_match, parse_numbers
from cilanalysis.io.tables.rows import row_readers
from cilanalysis.io.tables.units import MICROMETRES, unit_named

MAX_ROWS = 5_000_000
_BATCH = 2000
TOTALS = r"(?i)^((grand )?totals?|sum|mean|average|median|sd|stdev):?$"

Choose = Callable[[Header], Mapping[str, int]]


@dataclass(frozen=True)
class TextColumns:
    """The chosen columns of a table, as trimmed text by role.

    Rows in which all of these columns are empty are left out.
    """

    header: Header
    places: Mapping[str, int]  # each role's column
    text: Mapping[str, pa.ChunkedArray]
    rows: NDArray[np.int64]  # as a spreadsheet numbers them

    def under(self, places: Mapping[str, int]) -> "TextColumns":
        """Some of these columns under other roles, given as role: index."""
        text = {column: self.text[role] for role, column in self.places.items()}
        return replace(self, places=dict(places), text={r: text[c] for r, c in places.items()})

    def where(self, chosen: NDArray[np.bool_]) -> "TextColumns":
        """Some of the rows."""
        text = {role: column.filter(chosen) for role, column in self.text.items()}
        return replace(self, text=text, rows=self.rows[chosen])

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

    def numbers(self, roles: Iterable[str]) -> dict[str, NDArray[np.float64]]:
        """Columns as finite numbers, with NaN for missing values. Anything else is refused."""
        return parse_numbers({role: self.text[role] for role in roles}, self.header, self.cell)

    def unit(self, role: str, unit_role: str) -> str:
        """A column's unit, from its heading or from a column of units; "" if neither gives one."""
        stated = [self.header.units[self.places[role]]]
        stated += self.text[unit_role].unique().to_pylist() if unit_role in self.text else []
        units = sorted({unit_named(unit) or unit for unit in stated if unit.strip("-")})
        if len(units) > 1:
            raise DataError(
                f"{self.header.path} gives {self.heading(role)!r} in both {units[0]!r} and "
                f"{units[1]!r}; save the positions alone, in one unit"
            )
        return units[0] if units else ""

    def micrometres(self, role: str, unit_role: str) -> float:
        """Micrometres per unit of a column that is in µm unless the file says otherwise."""
        if (unit := self.unit(role, unit_role) or "µm") not in MICROMETRES:
            raise DataError(f"{self.header.path} gives {role} in {unit!r}; convert it to µm")
        return MICROMETRES[unit]

    def refuse_totals(self, role: str) -> None:
        """Refuse a spreadsheet's row of totals, whose label in this column could be a name."""
        if role in self.text and (row := first_match(self.text[role], TOTALS)) >= 0:
            raise DataError(f"{self.cell(role, row)} marks a row of totals, not a cell; delete it")


def read_table(path: Path, role_of: RoleOf, choose: Choose, limit: int = MAX_ROWS) -> TextColumns:
    """Read some columns of a delimited text file, a workbook or Parquet.

    `role_of` gives the role that a heading suggests, or None, by which the row of headings is
    found. `choose` picks two or more of that row's columns, as role: index. More than `limit`
    rows are refused.
    """
    with row_readers(path) as readers:
        header = find_header(path, readers, role_of)
        rows = islice(header.reader.rows(), header.skipped, None)
        return read_columns(header, choose(header), rows, limit)


def read_columns(
    header: Header, places: Mapping[str, int], rows: Iterator[list[str]], limit: int = MAX_ROWS
) -> TextColumns:
    """Two or more columns, given as role: index, of the rows below a header."""
    pieces: dict[str, list[pa.Array]] = {role: [] for role in places}
    picked, count = map(itemgetter(*places.values()), _whole_rows(header, rows)), 0
    constant = lru_cache(len(places))(lambda cell, size: pa.repeat(cell.strip(), size))
    # One flat list is quicker than a list of rows, which the garbage collector must visit.
    while batch := list(chain.from_iterable(islice(picked, _BATCH))):
        if (count := count + len(batch) // len(places)) > limit:
            raise DataError(f"{header.path} has more than {limit:,} rows, the limit; split it")
        for offset, piece in enumerate(pieces.values()):
            cells = batch[offset :: len(places)]
            if cells[0] == cells[-1] and cells.count(cells[0]) == len(cells):
                piece.append(constant(cells[0], len(cells)))  # shared, so that it takes no memory
            else:
                piece.append(pc.utf8_trim_whitespace(pa.array(cells, pa.string())))
    text = {role: pa.chunked_array(piece, pa.string()) for role, piece in pieces.items()}
    filled = np.any([pc.not_equal(column, "").to_numpy() for column in text.values()], axis=0)
    if not filled.any():
        raise DataError(f"{header.path} has no rows of data; save or export it again")
    if not filled.all():
        text = {role: column.filter(filled) for role, column in text.items()}
    return TextColumns(header, places, text, np.flatnonzero(filled) + header.skipped + 1)


def _whole_rows(header: Header, rows: Iterator[list[str]]) -> Iterator[list[str]]:
    """The rows of data, each at least as wide as the header."""
    width = previous = len(header.headings)
    number, short = header.skipped, 0  # the last row, and the last that was shorter than expected
    try:
        for number, row in enumerate(rows, header.skipped + 1):
            if (length := len(row)) != width:
                row = _padded(header, row, number)
                short = number if length < min(previous, width) and any(row) else short
            previous = length
            yield row
    except csv.Error:
        raise DataError(
            f'{header.path}, row {number + 1} has a quote (") that never closes; remove it'
        ) from None
    if short == number and header.reader.separator and not _ends_line(header):
        raise DataError(
            f"{header.path} ends in the middle of row {number}; "
            f"copy or export it again, or delete that row"
        )


def _padded(header: Header, row: list[str], number: int) -> list[str]:
    width, separator = len(header.headings), header.reader.separator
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
