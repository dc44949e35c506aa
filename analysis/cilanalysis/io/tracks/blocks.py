"""Tables whose rows come in blocks, parted by empty rows, titles or repeated headings."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from cilanalysis.data.errors import DataError
from cilanalysis.io.tables import Header
from cilanalysis.io.tables.header import is_number
from cilanalysis.io.tables.numbers import MISSING
from cilanalysis.io.tables.units import unit_named
from cilanalysis.io.tracks.names import role_of

_TRACK_TITLE = re.compile(
    r"(?i)[#%\s]*(?:track|cell|particle|trajectory|object|spot)[\W_]*"
    r"(?:(?:id|number|n[or°]?)\b\W*)?(\d+|\b[a-z]\b)(?:[.,]0+)?:?"
)
_STARTS_NUMBER = frozenset("0123456789-")


class Blocks:
    """Sets aside the rows between a table's blocks while it is read, and remembers them."""

    def __init__(self, header: Header, places: Mapping[str, int]) -> None:
        self.header = header
        self.numeric = [places[role] for role in ("x", "y", "frame", "time") if role in places]
        self.above = [
            [c.strip() for c in row] for row in islice(header.reader.rows(), header.skipped)
        ]
        self.headings = {key for row in self.above if sum(map(bool, key := self._key(row))) > 1}
        self.tracks: dict[int, str] = {}  # by row, the track that a title such as "Track 3" names
        self.titles: dict[int, str] = {}  # by row, any other title
        self.has_repeated_headings = False
        for number, row in enumerate(self.above, 1):
            if self._key(row) not in self.headings:
                self._take_title(number, row)

    def data_rows(self) -> Iterator[list[str]]:
        """The rows below the header, with an empty one for each title and repeated heading."""
        x, clock, width = self.numeric[0], self.numeric[-1], max(self.numeric)
        for number, row in islice(
            enumerate(self.header.reader.rows(), 1), self.header.skipped, None
        ):
            if (
                len(row) > width
                and row[x][:1] in _STARTS_NUMBER
                and row[clock][:1] in _STARTS_NUMBER
            ):
                yield row
            else:
                yield [] if self._is_divider(number, [cell.strip() for cell in row]) else row

    def _key(self, row: list[str]) -> tuple[str, ...]:
        return tuple("".join(row[column : column + 1]).casefold() for column in self.numeric)

    def _is_divider(self, number: int, row: list[str]) -> bool:
        if (key := self._key(row)) in self.headings:
            self.has_repeated_headings = True
            return True
        if not is_number(key[0]) and sum(bool(role_of(c) or unit_named(c)) for c in key[:2]) > 1:
            raise DataError(
                f"{self.header.path}, row {number} has other headings or units than the top of the "
                f"table; give every part the same columns, or save each as a file of its own"
            )
        return self._take_title(number, row)

    def _take_title(self, number: int, row: list[str]) -> bool:
        cells = [cell for cell in row if cell]
        if not cells or (len(cells) > 3 and self.header.reader.separator != " "):
            return False
        text, key = " ".join(cells), self._key(row)
        if found := _TRACK_TITLE.fullmatch(text):
            self.tracks[number] = found[1]
        elif any(cell and (is_number(cell) or cell in MISSING) for cell in key):
            return False
        elif re.search(r"[^\W\d]", text):
            follows = self.titles.pop(number - 1, "")
            self.titles[number] = f"{follows} {text.lstrip('# ')}".strip()
        return True

    def title_above(self, column: int) -> str:
        """The last text over the headings up to this column, as "Control" over x and y."""
        rows = [
            row[: column + 1]
            for row in self.above
            if sum(map(bool, map(role_of, row))) < 2
            and row[column : column + 1] != [self.header.headings[column] or None]
        ]
        text = next((cell for row in rows[-1:] for cell in reversed(row) if cell), "")
        return "" if _TRACK_TITLE.fullmatch(text) else text


def block_numbers(rows: NDArray[np.int64]) -> NDArray[np.int64]:
    """Each row's block, from the rows' numbers in the file. Double spacing parts no blocks."""
    gaps = np.diff(rows)
    return np.concatenate([[0], np.cumsum(gaps > min(gaps.min(initial=2), 2))])


def latest(titles: Mapping[int, str], rows: NDArray[np.int64]) -> NDArray[np.object_]:
    """For each row, the last of these titles above it, or ""."""
    return np.array(["", *titles.values()], object)[np.searchsorted(list(titles), rows)]
