"""The ways to read a table: delimited text, a workbook's sheets, Parquet, or a DataFrame."""

import csv
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import pyarrow as pa

from cilanalysis.data.errors import DataError
from cilanalysis.io.tables.files import encoding_of, first_bytes, refusing_damage

if TYPE_CHECKING:
    import pandas as pd

MAX_WORKBOOK_BYTES = 200 * 10**6  # unpacked
MAX_LINE = 10**6
SEPARATORS = "\t;,| "  # a comma may be a decimal mark and a space part of a name, so they come late


@dataclass(frozen=True)
class RowReader:
    """One way to read a file. Each call starts at the top."""

    rows: Callable[[], Iterator[list[str]]]
    form: Mapping[str, Any] = field(default_factory=dict)  # its encoding and separator, or sheet
    text: Callable[[], TextIO] | None = None  # of delimited text
    typed: Callable[[], Iterable[pa.Table]] | None = None  # where the columns have types
    # For a table that was made from a file of another form, whose rows are then not the file's:
    entries: Mapping[str, Any] | None = None  # what that form says of a description of the table
    links: Any = None  # pairs of rows, counted from 0
    notes: Sequence[str] = ()

    @property
    def separator(self) -> str:
        """What parts the cells of delimited text; "" for any other table."""
        return str(self.form.get("separator", ""))


@contextmanager
def row_readers(path: Path, given: Mapping[str, Any]) -> Iterator[list[RowReader]]:
    """The ways that `given` leaves, going by the content: ImageJ calls its text files .xls."""
    start = first_bytes(path)
    if start.startswith(b"PK\x03\x04"):
        with _workbook(path) as book:
            yield [
                RowReader(partial(_sheet_rows, path, it), {"sheet": it.title})
                for it in book.worksheets
            ]
    elif start.startswith(b"PAR1"):
        yield [typed_reader(partial(_parquet_tables, path))]
    else:
        encoding = given.get("encoding") or encoding_of(path)
        text = partial(path.open, encoding=encoding, errors="replace")
        yield [
            RowReader(partial(_file_rows, text, it), {"encoding": encoding, "separator": it}, text)
            for it in given.get("separator") or SEPARATORS
        ]


def chosen_names(path: Path, kind: str, names: list[str], wanted: Any) -> list[str]:
    """The sheets or variables that are wanted, in any letter case; all if none is."""
    known = {name.casefold().strip(): name for name in names} | {name: name for name in names}
    found = [known.get(name) or known.get(name.casefold().strip(), "") for name in wanted or names]
    if wanted and not all(found):
        listing = ", ".join(map(repr, names[:20]))
        raise DataError(f"{path} has no {kind} {wanted[found.index('')]!r}; it has {listing}")
    return list(dict.fromkeys(found))


def _file_rows(text: Callable[[], TextIO], separator: str) -> Iterator[list[str]]:
    with text() as file:
        yield from split_lines(separator, file)


def split_lines(separator: str, *files: TextIO) -> Iterator[list[str]]:
    """The rows of delimited text. It reads no line before its row is asked for."""
    lines: Iterator[str] = chain(*(iter(partial(file.readline, MAX_LINE), "") for file in files))
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    for row in reader:
        # A cell may hold line breaks, but one that holds whole rows comes from a stray quote.
        if reader.line_num > line + 1:
            inner = [text for cell in row for text in cell.split("\n")[1:]]
            if any(text.count(separator) >= max(1, len(row) - 1) for text in inner):
                raise csv.Error
        line = reader.line_num
        yield row


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        with refusing_damage(path, "an xlsx workbook"):
            size = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
            if size > MAX_WORKBOOK_BYTES:
                raise DataError(
                    f"{path} unpacks to {size / 1e6:.0f} MB and the limit for a workbook is "
                    f"{MAX_WORKBOOK_BYTES / 1e6:.0f} MB; save the sheet as CSV"
                )
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        yield book


def _sheet_rows(path: Path, sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs record a wrong extent, which would cut the table
    with refusing_damage(path, "an xlsx workbook"):
        for row in sheet.iter_rows(values_only=True):
            yield [_cell_text(value) for value in row]


def typed_reader(tables: Callable[[], Iterable[pa.Table]], **known: Any) -> RowReader:
    """For columns that have types. Only the rows in which headings are sought become text."""

    def rows() -> Iterator[list[str]]:
        for number, table in enumerate(tables()):
            yield from [] if number else [table.column_names]
            for start in range(0, len(table), 256):
                yield from text_rows(table.slice(start, 256))

    return RowReader(rows, typed=tables, **known)


def text_rows(table: pa.Table) -> Iterator[list[str]]:
    """The rows of a table that has types, as a file would have them."""
    return map(list, zip(*(map(_cell_text, it.to_pylist()) for it in table), strict=True))


def _parquet_tables(path: Path) -> Iterator[pa.Table]:
    from pyarrow import parquet

    with refusing_damage(path, "Parquet"), parquet.ParquetFile(path) as file:
        yield file.schema_arrow.empty_table()
        yield from (pa.table(batch) for batch in file.iter_batches())


def frame_reader(frame: "pd.DataFrame") -> RowReader:
    """The columns, after any named level of the index that does not repeat one of them."""
    if levels := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(levels)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame]
    table = pa.table([_typed(column) for _, column in frame.items()], names)
    return typed_reader(lambda: [table])


def _typed(column: "pd.Series") -> pa.Array:
    with suppress(pa.ArrowException, TypeError, OverflowError):  # as for numbers among text
        return pa.array(column, from_pandas=True)
    return pa.array(map(_cell_text, column.astype(object).where(column.notna(), None)), pa.string())


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() else repr(float(value))
        # A fourth decimal shows that the point in 1.234 does not separate thousands.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return "" if value is None else str(value)
