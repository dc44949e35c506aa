"""One driver at a time: a lock where the file system has them, and a lease where it has not.

The claim is a hidden file beside the store, since growth replaces the store itself. On one host
the kernel's lock decides, and ends with its process. Many shared file systems do not carry locks
between hosts, so the holder also keeps touching the file, and other hosts go by its age.
On an SMB share the lock is mandatory: only the descriptor that holds it can read the file,
so a second driver is refused without being told who holds the store.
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

from cilanalysis.io import ReadOnlyPath, patiently
from cilsweep.model.errors import InputError
from cilsweep.store.access import copy_access
from cilsweep.store.errors import StoreError

LEASE = 45.0  # seconds without a touch, after which another host's claim has expired
HEARTBEAT = 5.0
LONGEST_WAIT = 3 * LEASE  # of a batch job; an NFS server keeps a dead host's lock for about 90 s
BATCH_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "SGE_TASK_ID")  # set within a job


class StoreBusy(InputError):
    """Another driver holds the store."""


def sibling(store: Path, role: str) -> Path:
    """A hidden path of ours beside the store."""
    return store.with_name(f".{store.name}.cilsweep-{role}")


@contextmanager
def claim(
    store: Path, on_wait: Callable[[str], None] | None = None
) -> Iterator[Callable[[], None]]:
    """Hold the store, whose folder must exist. Raises StoreBusy if another does.

    With `on_wait`, which is given a line for the user, a batch job first waits for a claim that
    is not being renewed: nobody is there to start the job again once that has expired.

    It gives a function that raises StoreError if the claim has expired and gone to another.
    """
    path = sibling(store, "claim")
    descriptor = _acquire(store, path, on_wait)
    mine = {"host": socket.gethostname(), "pid": os.getpid(), "token": uuid.uuid4().hex}
    released = threading.Event()

    def keep_alive() -> None:
        while not released.wait(HEARTBEAT):
            with suppress(OSError):
                os.utime(path)

    def current() -> dict[str, Any] | None:
        record = _read(path)  # opening it anew makes NFS look for another host's changes
        if record is None and _is_at(descriptor, path):
            return _read(descriptor)
        return record

    def confirm() -> None:
        if current() != mine:
            raise StoreError(f"another sweep has taken {store} over, and will finish it")

    try:
        if store.is_dir():  # so that a colleague can take over the claim of a driver that is killed
            copy_access(store, path)
        os.ftruncate(descriptor, 0)
        os.lseek(descriptor, 0, os.SEEK_SET)
        os.write(descriptor, json.dumps(mine).encode())
        os.fsync(descriptor)
        threading.Thread(target=keep_alive, daemon=True).start()
        yield confirm
    finally:
        released.set()
        # After a long pause of this process the claim may be another's.
        ours = current() in (mine, {})
        if sys.platform == "win32":
            os.close(descriptor)  # Windows cannot remove an open file
        if ours:
            patiently(path.unlink, missing_ok=True)
        if sys.platform != "win32":
            os.close(descriptor)


def holder(store: Path) -> str | None:
    """The driver that holds the store, in words, or None. It takes no lock."""
    if isinstance(store, ReadOnlyPath):
        return None
    path = sibling(store, "claim")
    record = _read(path)
    if record is None and _age(path) >= LEASE:  # such as another user's, left by a killed driver
        return None
    return _live_holder(path, record, locked=False)


def _acquire(store: Path, path: Path, on_wait: Callable[[str], None] | None) -> int:
    in_batch_job = any(name in os.environ for name in BATCH_VARIABLES)
    waited, first_touch = 0, None
    while True:
        descriptor, other = _open(path)
        if other is None:
            return descriptor
        touch = os.fstat(descriptor).st_mtime
        os.close(descriptor)
        renewed = first_touch is not None and touch > first_touch
        if not (on_wait and in_batch_job) or renewed or waited >= LONGEST_WAIT:
            raise StoreBusy(
                f"{store} is in use by {other}; wait for it to end, or give another store"
            )
        if first_touch is None:
            first_touch = touch
            on_wait(f"{store} is claimed by {other}. Waiting to see whether it is still running.")
        time.sleep(1)
        waited += 1


def _open(path: Path) -> tuple[int, str | None]:
    """The open file, locked if that is possible, and who else holds the claim."""
    while True:
        descriptor = patiently(os.open, path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            locked = _lock(descriptor)
        except BlockingIOError:
            return descriptor, _name(_read(descriptor))
        if _is_at(descriptor, path):
            return descriptor, _live_holder(path, _read(descriptor), locked)
        os.close(descriptor)  # the last holder removed the file after we opened it


def _is_at(descriptor: int, path: Path) -> bool:
    return path.exists() and os.path.samestat(os.fstat(descriptor), path.stat())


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


def _live_holder(path: Path, record: dict[str, Any] | None, locked: bool) -> str | None:
    if record is None:  # another's lock on an SMB share keeps us from reading it
        return _name(record)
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


def _name(record: dict[str, Any] | None) -> str:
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


def _read(file: Path | int) -> dict[str, Any] | None:
    """The record at a path or a descriptor: empty if there is none, None if we may not read it."""
    try:
        if isinstance(file, Path):
            return dict(json.loads(file.read_bytes()))
        os.lseek(file, 0, os.SEEK_SET)
        return dict(json.loads(os.read(file, 4096)))
    except PermissionError:
        return None
    except (OSError, ValueError):
        return {}
