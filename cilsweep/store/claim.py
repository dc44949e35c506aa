"""One driver at a time: a lock where the file system has them, and a lease where it has not.

The claim is a hidden file beside the store, since growth replaces the store itself. On one host
the kernel's lock decides, and ends with its process. Many shared file systems do not carry locks
between hosts, so the holder also keeps touching the file, and other hosts go by its age.
"""

import json
import os
import socket
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from cilsweep.model.errors import InputError
from cilsweep.store.errors import StoreError

LEASE = 45.0  # seconds without a touch, after which another host's claim has expired
HEARTBEAT = 5.0


class StoreBusy(InputError):
    """Another driver holds the store."""


def sibling(store: Path, role: str) -> Path:
    """A hidden path of ours beside the store."""
    return store.with_name(f".{store.name}.cilsweep-{role}")


@contextmanager
def claim(store: Path) -> Iterator[Callable[[], None]]:
    """Hold the store, whose folder must exist. Raises StoreBusy at once if another does.

    It gives a function that raises StoreError if the claim has expired and gone to another.
    """
    path = sibling(store, "claim")
    descriptor = _acquire(store, path)
    mine = {"host": socket.gethostname(), "pid": os.getpid(), "token": uuid.uuid4().hex}
    released = threading.Event()

    def keep_alive() -> None:
        while not released.wait(HEARTBEAT):
            with suppress(OSError):
                os.utime(path)

    def confirm() -> None:
        if _read(path) != mine:
            raise StoreError(f"another sweep has taken {store} over, and will finish it")

    try:
        os.ftruncate(descriptor, 0)
        os.write(descriptor, json.dumps(mine).encode())
        os.fsync(descriptor)
        threading.Thread(target=keep_alive, daemon=True).start()
        yield confirm
    finally:
        released.set()
        # After a long pause of this process the claim may be another's.
        ours = _read(path) in (mine, {})
        if sys.platform == "win32":
            os.close(descriptor)  # Windows cannot remove an open file
        if ours:
            path.unlink(missing_ok=True)
        if sys.platform != "win32":
            os.close(descriptor)


def holder(store: Path) -> str | None:
    """The driver that holds the store, in words, or None. It takes no lock."""
    path = sibling(store, "claim")
    return _live_holder(path, _read(path), locked=False)


def _acquire(store: Path, path: Path) -> int:
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            locked = _lock(descriptor)
        except BlockingIOError:
            other: str | None = _name(_read(path))
        else:
            # The last holder may have removed the file after we opened it.
            if not (path.exists() and os.path.samestat(os.fstat(descriptor), path.stat())):
                os.close(descriptor)
                continue
            other = _live_holder(path, _read(path), locked)
        if other is None:
            return descriptor
        os.close(descriptor)
        raise StoreBusy(f"{store} is in use by {other}; wait for it to end, or give another store")


def _lock(descriptor: int) -> bool:
    """Lock the file. False if there are no locks here, BlockingIOError if another has it."""
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except (ImportError, OSError):
        return False
    return True


def _live_holder(path: Path, record: dict[str, Any], locked: bool) -> str | None:
    if not record:
        return None
    if record["host"] == socket.gethostname():
        if locked or not _is_running(record["pid"]):
            return None
        return _name(record) if _age(path) < LEASE else None
    left = LEASE - _age(path)
    if left <= 0:
        return None
    return f"{_name(record)} (if that has died, its claim expires in {left:.0f} s)"


def _name(record: dict[str, Any]) -> str:
    where = f", process {record['pid']} on {record['host']}" if record else ""
    return f"another sweep{where}"


def _is_running(pid: int) -> bool:
    import psutil

    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def _age(path: Path) -> float:
    """Seconds since the last touch, by the file server's clock where we can write to it."""
    now = time.time()
    with suppress(OSError), tempfile.TemporaryFile(dir=path.parent) as probe:
        now = os.fstat(probe.fileno()).st_mtime
    try:
        return now - path.stat().st_mtime
    except FileNotFoundError:
        return LEASE


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError):
        return {}
