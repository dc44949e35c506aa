"""The formats of track files. Each has one reader, which gives a table."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cilanalysis.data.errors import DataError
from cilanalysis.io.tables.files import first_bytes
from cilanalysis.io.tables.rows import RowReader, row_readers
from cilanalysis.io.tracks.description import Entries
from cilanalysis.io.tracks.formats import arrays, ctc, geff, imagej, matlab


def is_track_folder(path: Path) -> bool:
    """Whether it is a GEFF store, or in the form of the Cell Tracking Challenge."""
    return path.is_dir() and bool(geff.groups_in(path) or ctc.lineage_file(path))


@contextmanager
def readers_of(path: Path, given: Entries) -> Iterator[list[RowReader]]:
    """The ways to read a file or a folder, going by what is in it."""
    if found := _native(path, given):
        yield [found]
    else:
        with row_readers(path, given) as readers:
            yield readers


def _native(path: Path, given: Entries) -> RowReader | None:
    if lineages := ctc.lineage_file(path):
        return ctc.read(lineages)
    if path.is_dir():
        if groups := geff.groups_in(path):
            return geff.read(path, groups, given)
        raise DataError(
            f"{path} is a folder, but no GEFF store, and has no res_track.txt or man_track.txt of "
            f"the Cell Tracking Challenge; give the files in it"
        )
    start = first_bytes(path)
    if start.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npz":
        return arrays.read(path, arrays.numpy_variables(path), given)
    if (start.startswith(b"MATLAB") and start[126:128] in (b"IM", b"MI")) or matlab.is_hdf5(start):
        return arrays.read(path, matlab.variables(path, start), given)
    start = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")
    if start.startswith(b"<"):
        return imagej.read_xml(path)
    is_mdf = start.startswith(b"MTrackJ") and b"Data File" in start[:40]
    return imagej.read_mdf(path) if is_mdf else None
