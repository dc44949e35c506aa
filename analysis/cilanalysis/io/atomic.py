"""Writing a file, or several, so that it appears whole or not at all."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import ParamSpec, TypeVar

from cilanalysis.data.errors import DataError

P = ParamSpec("P")
T = TypeVar("T")

# Seconds. Windows refuses to rename or remove what anyone has open, and to open it meanwhile.
PATIENCE = 10.0 if sys.platform == "win32" else 0.0
_waiting: ContextVar[dict[Path, Path] | None] = ContextVar("waiting", default=None)


def patiently(action: Callable[P, T], *arguments: P.args, **options: P.kwargs) -> T:
    """Outlast a brief user of a file, such as a notebook or a virus scanner."""
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            return action(*arguments, **options)
        except PermissionError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.02)


@contextmanager
def atomic_file(path: Path, drafts: Path) -> Iterator[Path]:
    """A draft to write to, in the folder `drafts`, which then replaces `path`."""
    draft = _draft_in(drafts)
    try:
        yield draft
        patiently(draft.replace, path)
    except BaseException:
        _discard(draft)
        raise


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """A file to write to, which becomes the user's file `path` once the block has ended well."""
    with together(), _naming(path):
        waiting, draft = _waiting.get(), _draft_in(path.parent)
        assert waiting is not None
        try:
            yield draft
            # A network disk or a quota may say only now that there was no room.
            with patiently(open, draft, "rb+") as file:
                os.fsync(file.fileno())
        except BaseException:
            _discard(draft)
            raise
        waiting[draft] = path


@contextmanager
def together() -> Iterator[None]:
    """No draft of this block replaces its file until all are written, so old and new never mix."""
    if _waiting.get() is not None:
        yield
        return
    waiting: dict[Path, Path] = {}
    token = _waiting.set(waiting)
    try:
        yield
        for draft, path in waiting.items():
            with _naming(path):
                patiently(draft.replace, path)
    except BaseException:
        for draft in waiting:
            _discard(draft)
        raise
    finally:
        _waiting.reset(token)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        denied = isinstance(error, PermissionError)
        remedy = "close any program that has it open" if denied else "make room"
        raise DataError(f"cannot write {path}: {cause}; {remedy}, or give another path") from None


def _draft_in(folder: Path) -> Path:
    return folder / f".cilsweep-{os.urandom(8).hex()}.partial"


def _discard(draft: Path) -> None:
    with suppress(OSError):
        draft.unlink()
