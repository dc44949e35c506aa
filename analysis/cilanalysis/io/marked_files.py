"""Writing pages and figures, which carry a mark so that no other file is ever replaced."""

import tempfile
from pathlib import Path

from cilanalysis.data.errors import DataError
from cilanalysis.io.atomic import draft_of

MARK = "Written by cilanalysis"  # in the metadata of every page and figure


def check_writable(path: Path) -> None:
    """Refuse a path that we cannot write, or that holds a file that we did not write."""
    try:
        if path.exists() and not (path.is_file() and _is_marked(path)):
            raise DataError(f"{path} exists and was not written by us; choose another place")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _unwritable(path, error) from error


def write(path: Path, content: bytes) -> None:
    """Write the whole file or none of it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(path, error) from error
    with draft_of(path) as draft:
        draft.write_bytes(content)


def _is_marked(path: Path) -> bool:
    with path.open("rb") as file:
        return MARK.encode() in file.read(20_000_000)


def _unwritable(path: Path, error: OSError) -> DataError:
    return DataError(f"cannot write {path} ({error.strerror}); choose another place")
