"""The error that stands for a store that could not be written."""

import errno
from pathlib import Path


class StoreError(RuntimeError):
    """A sweep had to stop. The message says why, and the store can be resumed."""


def explain(error: OSError, store: Path) -> StoreError:
    """Put a failed write into the user's terms."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        cause = f"the disk that holds {store} is full, or its quota is used up; free some space"
    else:
        cause = f"cannot write to {store} ({error.strerror or error}); put that right"
    return StoreError(f"{cause} and run the same command again. Finished runs are kept.")
