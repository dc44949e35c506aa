"""What the reader of a format gives: a typed table, and what the format itself says of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa

from cilanalysis.data.errors import DataError
from cilanalysis.io.tables.columns import MAX_ROWS
from cilanalysis.io.tables.rows import RowReader, typed_reader
from cilanalysis.io.tracks.labels import Indices


@dataclass(frozen=True)
class Native(RowReader):
    """A table that we made from a file, whose rows are not the file's."""

    entries: Mapping[str, Any] = field(default_factory=dict)  # of its description
    links: Indices | None = None  # from row to row, counted from 0
    notes: Sequence[str] = ()
    takes_columns: bool = True  # if not, the option `columns` is meant for other files
    has_rows: bool = False


def native(
    columns: Sequence[tuple[str, Any]], form: Mapping[str, Any] | None = None, **known: Any
) -> Native:
    """From each column's heading and values."""
    table = pa.table([pa.array(it, from_pandas=True) for _, it in columns], [h for h, _ in columns])
    reader = typed_reader(lambda: [table])
    return Native(reader.rows, form or {}, typed=reader.typed, **known)


def with_unit(name: str, unit: str | None) -> str:
    """A heading."""
    return f"{name} ({unit})" if unit else name


def check_spots(path: Path, spots: float) -> None:
    """Refuse more spots than a table may have rows."""
    if spots > MAX_ROWS:
        raise DataError(f"{path} has more than {MAX_ROWS:,} spots, the limit; split it")
