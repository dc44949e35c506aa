"""Checking where an export goes, and writing a table as CSV or Parquet."""

import json
import os
import re
from collections.abc import Collection, Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cilanalysis.data.errors import DataError
from cilanalysis.io.atomic import draft_of

if TYPE_CHECKING:
    import pyarrow as pa

FORMATS = (".csv", ".parquet", ".nc")

# Where the decimal mark is a comma, a spreadsheet also starts a new cell after a semicolon.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


def check_target(path: Path, formats: Collection[str], overwrite: bool) -> None:
    """Raise a DataError unless a file of one of these formats can be written at `path`."""
    if path.suffix.lower() not in formats:
        raise DataError(f"the name of {path} must end in {' or '.join(formats)}")
    try:
        if path.is_dir():
            raise DataError(f"{path} is a folder; give a file's name")
        if os.path.lexists(path) and not overwrite:
            raise DataError(f"{path} exists; give another name, or add --overwrite")
        if not path.parent.is_dir():
            raise DataError(f"there is no folder {path.parent}; make it first")
    except OSError as error:
        raise DataError(f"cannot write {path}: {error.strerror}; give another path") from None
    if not os.access(path.parent, os.W_OK):
        raise DataError(f"cannot write in {path.parent}: permission denied; give another path")


def write_table(path: Path, pieces: Iterable["pa.Table"], attrs: Mapping[str, Any]) -> int:
    """Write at least one piece as CSV or Parquet, by the extension. Returns the number of rows."""
    from pyarrow import csv, parquet

    as_csv = path.suffix.lower() == ".csv"
    tables = map(_as_text if as_csv else _in_double, pieces)
    first, rows = next(tables), 0
    with draft_of(path) as draft, draft.open("wb") as file:
        if as_csv:
            writer = csv.CSVWriter(file, first.schema)
        else:
            schema = first.schema.with_metadata({"cilsweep": json.dumps(attrs, default=str)})
            writer = parquet.ParquetWriter(file, schema, compression="zstd")
        with writer:
            for table in chain([first], tables):
                writer.write_table(table)
                rows += table.num_rows
    return rows


def _as_text(table: "pa.Table") -> "pa.Table":
    """Put an apostrophe before any text that a spreadsheet would take for a formula."""
    import pyarrow as pa

    for index, field in enumerate(table.schema):
        if pa.types.is_string(field.type):
            coded = table.column(index).combine_chunks().dictionary_encode()
            safe = [_FORMULA.sub(r"\1'", text) for text in coded.dictionary.to_pylist()]
            table = table.set_column(index, field, pa.array(safe, field.type).take(coded.indices))
    return table


def _in_double(table: "pa.Table") -> "pa.Table":
    """trackpy computes in the precision that it is given, and its MSD suffers in single."""
    import pyarrow as pa

    fields = [f.with_type(pa.float64()) if pa.types.is_float32(f.type) else f for f in table.schema]
    return table.cast(pa.schema(fields))
