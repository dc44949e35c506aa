"""Writing a CSV, Parquet or NetCDF file that appears whole or not at all."""

import json
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cilanalysis.atomic import atomic_file
from cilanalysis.errors import DataError

if TYPE_CHECKING:
    import pyarrow as pa
    import xarray as xr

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


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """A file to write to, which becomes `path` once the block has ended well."""
    try:
        with atomic_file(path) as draft:
            yield draft
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise DataError(f"cannot write {path}: {cause}; make room, or give another path") from None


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


def write_netcdf(path: Path, ds: "xr.Dataset") -> None:
    """Write everything as NetCDF-4. Lazy arrays pass through memory one chunk at a time."""
    import dask

    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in ds.coords}
    for name, array in ds.data_vars.items():
        encoding[name] = {
            key: value for key, value in array.encoding.items() if key in ("dtype", "_FillValue")
        }
        if array.ndim and array.size and array.dtype.kind in "fiub":
            encoding[name].update(zlib=True, complevel=1, shuffle=True)
            if array.chunks:
                encoding[name]["chunksizes"] = tuple(map(max, array.chunks))
    if "mask" in ds.coords:
        encoding["mask"].update(zlib=True, complevel=1)
    # NetCDF has no true and false among its attributes, and writes its own list of coordinates.
    ds = ds.drop_encoding().assign_attrs(
        {key: int(value) for key, value in ds.attrs.items() if isinstance(value, bool)}
    )
    with draft_of(path) as draft, dask.config.set(scheduler="synchronous"):
        ds.to_netcdf(draft, engine="h5netcdf", encoding=encoding)
