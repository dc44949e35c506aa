"""Writing a file so that it appears whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def atomic_file(path: Path, drafts: Path | None = None) -> Iterator[Path]:
    """A draft to write to, in the folder `drafts` or beside `path`, which it then replaces."""
    draft = (drafts or path.parent) / f".cilsweep-{os.urandom(8).hex()}.partial"
    try:
        yield draft
        draft.replace(path)
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise
