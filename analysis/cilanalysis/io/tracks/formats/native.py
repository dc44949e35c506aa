"""What the reader of a format gives: a typed table, and what the format itself says of it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from cilanalysis.data.errors import DataError
from cilanalysis.io.tables.columns import MAX_ROWS
from cilanalysis.io.tables.rows import RowReader, typed_reader


def native(columns: Sequence[tuple[str, Any]], **known: Any) -> RowReader:
    """From each column's heading and values, and the fields of a `RowReader`."""
    table = pa.table([pa.array(it, from_pandas=True) for _, it in columns], [h for h, _ in columns])
    return typed_reader(lambda: [table], **{"entries": {}, **known})


def with_unit(name: str, unit: str | None) -> str:
    """A heading."""
    return f"{name} ({unit})" if unit else name


def check_spots(path: Path, spots: float) -> None:
    """Refuse more spots than a table may have rows."""
    if spots > MAX_ROWS:
        raise DataError(f"{path} has more than {MAX_ROWS:,} spots, the limit; split it")
