"""The errors that stand for data that cannot be read or measured."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class DataError(ValueError):
    """Unusable data. The message names the cause and the remedy."""


class UnreadableError(DataError):
    """A store is damaged, or has changed under its reader. Nothing may go on without that part."""


class UnsuitableError(DataError):
    """Runs that turn out, once they are read, not to suit a measure."""

    recipe: Any = None


@contextmanager
def where_suited() -> Iterator[None]:
    """Skip the block if a measure refuses the data, but not if they cannot be read."""
    try:
        yield
    except DataError as error:
        if isinstance(error, UnreadableError):
            raise
