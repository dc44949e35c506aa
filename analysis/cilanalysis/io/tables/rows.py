"""The rows of a table, as lists of text: delimited text, a workbook, Parquet, or a DataFrame."""

import codecs
import csv
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from cilanalysis.data.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

MAX_BYTES = 10**9
MAX_WORKBOOK_BYTES = 200 * 10**6  # unpacked
MAX_LINE = 10**6
_WESTERN = "cp1252"
SEPARATORS = "\t;,| "  # a comma may be a decimal mark and a space part of a name, so they come late

_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


@dataclass(frozen=True)
class RowReader:
    """One way to read a file as rows. Each call of `rows` starts at the top."""

    rows: Callable[[], Iterator[list[str]]]
    separator: str = ""  # none in a workbook or Parquet
    sheet: str = ""
    is_code_page_guessed: bool = False  # if so, letters that are not Western are garbled


def first_bytes(path: Path) -> bytes:
    """The start of a file, which is checked to be readable, not empty and not too large."""
    try:
        if not path.is_file():
            problem = "is not a file" if path.exists() else "does not exist"
            raise DataError(f"{path} {problem}; give the path of a file")
        if (size := path.stat().st_size) > MAX_BYTES:
            raise DataError(
                f"{path} has {size / 1e9:.1f} GB and the limit is {MAX_BYTES / 1e9:g} GB; "
                f"split it, or save only the columns that are needed"
            )
        with path.open("rb") as file:
            start = file.read(1 << 16)
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}") from None
    if not start.strip():
        raise DataError(f"{path} is empty; save or export it again")
    return start


@contextmanager
def row_readers(path: Path, frame: "pd.DataFrame | None" = None) -> Iterator[list[RowReader]]:
    """The ways to read a file, going by its content: ImageJ, for one, calls its text files .xls.

    If `frame` is given, that is read, and `path` only names it.
    """
    if frame is not None:
        yield [RowReader(partial(_frame_rows, frame))]
        return
    start = first_bytes(path)
    if start.startswith(b"PK\x03\x04"):
        with _workbook(path) as book:
            yield [RowReader(partial(_sheet_rows, path, s), sheet=s.title) for s in book.worksheets]
    elif start.startswith(b"PAR1"):
        yield [RowReader(partial(_parquet_rows, path))]
    else:
        encoding = encoding_of(path)
        yield [
            RowReader(partial(_text_rows, path, encoding, each), each, "", encoding == _WESTERN)
            for each in SEPARATORS
        ]


def encoding_of(path: Path) -> str:
    """A text file's encoding: by its byte order mark, else UTF-8 if valid, else a code page."""
    start = first_bytes(path)
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if start.startswith(marks):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes) and start.count(0) < 0.55 * len(start):
            return encoding
    if b"\0" in start or start.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")):
        raise DataError(f"{path} is neither text nor an xlsx workbook; save it as CSV or xlsx")
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        for block in iter(partial(file.read, 1 << 20), b""):
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                return _code_page(block)
    return "utf-8-sig"


def _code_page(block: bytes) -> str:
    """A table has too little text to detect a code page from, but only its micro sign matters."""
    text = block.decode("utf-8", "replace")
    if len(re.findall("[\x80-\ufffc]", text)) > text.count("\ufffd"):
        return "utf-8-sig"  # with a few stray bytes
    for encoding in ("cp932", "gbk", "cp949"):
        if "μm".encode(encoding) in block:
            return encoding
    return _WESTERN


def _text_rows(path: Path, encoding: str, separator: str) -> Iterator[list[str]]:
    with path.open(encoding=encoding, errors="replace") as file:
        lines: Iterator[str] = iter(partial(file.readline, MAX_LINE), "")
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
        with _refusing_damage(path, "an xlsx workbook"):
            size = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
            if size > MAX_WORKBOOK_BYTES:
                raise DataError(
                    f"{path} unpacks to {size / 1e6:.0f} MB and the limit for a workbook is "
                    f"{MAX_WORKBOOK_BYTES / 1e6:.0f} MB; save the sheet as CSV"
                )
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        yield book


@contextmanager
def _refusing_damage(path: Path, kind: str) -> Iterator[None]:
    """The libraries raise errors of many types for a damaged file."""
    try:
        yield
    except DataError:
        raise
    except Exception as error:
        raise DataError(f"{path} cannot be read as {kind} ({error}); save it as CSV") from None


def _sheet_rows(path: Path, sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs record a wrong extent, which would cut the table
    with _refusing_damage(path, "an xlsx workbook"):
        for row in sheet.iter_rows(values_only=True):
            yield [_cell_text(value) for value in row]


def _parquet_rows(path: Path) -> Iterator[list[str]]:
    from pyarrow import parquet

    with _refusing_damage(path, "Parquet"), parquet.ParquetFile(path) as file:
        yield file.schema_arrow.names
        for batch in file.iter_batches(4096):
            columns = (column.cast(pa.string()).fill_null("").to_pylist() for column in batch)
            yield from map(list, zip(*columns, strict=True))


def _frame_rows(frame: "pd.DataFrame") -> Iterator[list[str]]:
    """The columns, after any named level of the index that does not repeat one of them."""
    if levels := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(levels)
    yield [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame]
    for start in range(0, len(frame), 4096):
        part = frame.iloc[start : start + 4096]
        for row in part.astype(object).where(part.notna(), None).to_numpy().tolist():
            yield [_cell_text(value) for value in row]


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() else repr(float(value))
        # A fourth decimal shows that the point in 1.234 does not separate thousands.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return "" if value is None else str(value)
