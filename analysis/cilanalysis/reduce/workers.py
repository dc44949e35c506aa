"""Where the parts of an analysis run: on a Dask client's workers, or on this machine's cores.

The parts are cut by the data alone, and their results come back in order. So where they ran leaves
no trace in the numbers.

A client is not used from inside one of its own tasks. An adaptive cluster is asked for workers, and
a persisted Dataset is measured like any other. Workers under Dask's nanny are set to keep up to 128
MB of freed memory for each thread; `serialization._keep_freed_memory` says why.
"""

import pickle
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar

import dask
import numpy as np
from dask.system import CPU_COUNT

from cilanalysis.data.ensemble import Box, Ensemble
from cilanalysis.reduce import serialization

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
Make = Callable[[Box], Callable[[], T]]  # gives the work on a box, with its own part of the data

SMALL = 4_000_000  # positions, which are measured here sooner than a worker could be asked
MOST_THREADS = 16  # more would only wait for Python's lock, and each holds its own runs
WINDOW = 3  # parts that are under way for each thread, so that memory stays bounded
WATCH_SECONDS = 0.5
FETCH_SECONDS = 60


class Workers:
    """The active Dask client's workers, or else this machine's cores. Others derive from it."""

    def client(self, positions: int) -> "Client | None":
        """The client for so many positions that are not in memory yet."""
        if "distributed" not in sys.modules or positions <= SMALL or _is_in_a_task():
            return None
        from distributed import Client

        client = getattr(dask.base.get_scheduler(), "__self__", None)
        is_usable = isinstance(client, Client) and client.status == "running"
        return client if is_usable and not client.asynchronous else None  # type: ignore[union-attr]

    def threads(self) -> int:
        """How many to use on this machine. It heeds Dask's own settings."""
        serial = dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded")
        if serial or _is_in_a_task():
            return 1
        return int(dask.config.get("num_workers", None) or min(CPU_COUNT, MOST_THREADS))

    def watch(self, client: "Client", parts_left: int) -> int:
        """Called twice a second: the client's threads, or 0 to go on without them."""
        adaptive = getattr(client.cluster, "_adaptive", None)
        # An adaptive cluster asks for workers only once it has tasks.
        will_grow = adaptive is not None and adaptive.periodic_callback and adaptive.maximum > 0
        threads = sum(client.nthreads().values()) or int(bool(will_grow))
        if not threads:
            self.failed("it has no worker; call client.wait_for_workers(1) first to use it")
        return threads

    def failed(self, reason: str) -> None:
        """The workers cannot do what this process can. If this returns, it goes on alone."""
        warnings.warn(f"measuring without the Dask client, since {reason}", stacklevel=2)


class Progress:
    """It is told how far each pass over the data has come. Displays derive from it."""

    def begin(self, activity: str, runs: int, positions: int) -> None:
        """A pass starts."""

    def advance(self, runs: int) -> None:
        """So many more runs are done. It is also called with 0, to keep a display alive."""


_chosen: ContextVar[tuple[Workers, Progress] | None] = ContextVar("workers", default=None)


def current() -> tuple[Workers, Progress]:
    return _chosen.get() or (Workers(), Progress())


@contextmanager
def using(workers: Workers, progress: Progress) -> Iterator[None]:
    token = _chosen.set((workers, progress))
    try:
        yield
    finally:
        _chosen.reset(token)


def mapped(
    ensemble: Ensemble, boxes: Sequence[Box], make: Make[T], activity: str = "measuring"
) -> Iterator[T]:
    """The result of the work on each box, in order."""
    (workers, progress), wanted = current(), ensemble.wanted
    runs = [int(np.count_nonzero(wanted[box])) for box in boxes]
    positions = sum(runs) * ensemble.run_size
    client = workers.client(positions) if ensemble.bulk.chunks else None
    left = deque(boxes)
    _reuse_memory()
    progress.begin(activity, sum(runs), positions)

    def results() -> Iterator[T]:
        if client is not None:
            yield from _on_client(client, workers, left, make)
        yield from _in_threads(min(workers.threads(), len(left)), left, make)

    for count, result in zip(runs, results(), strict=True):
        progress.advance(count)
        yield result


@cache
def _reuse_memory() -> None:
    """Once glibc has freed so large a block, it keeps the memory of one batch for the next."""
    np.empty(31 << 20, np.uint8)


def _in_threads(threads: int, boxes: deque[Box], make: Make[T]) -> Iterator[T]:
    if threads <= 1:
        yield from (make(box)() for box in boxes)
        return
    pool = ThreadPoolExecutor(threads)
    futures = (pool.submit(make(box)) for box in boxes)
    try:
        pending = deque(islice(futures, threads))
        while pending:
            pending.extend(islice(futures, 1))
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _on_client(client: "Client", workers: Workers, left: deque[Box], make: Make[T]) -> Iterator[T]:
    """Take boxes off `left` for as long as the workers can do them."""
    pending: deque[Any] = deque()
    watched, threads, woken = -WATCH_SECONDS, 0, threading.Event()
    try:
        while left:
            try:
                if time.monotonic() - watched >= WATCH_SECONDS:
                    threads, watched = workers.watch(client, len(left)), time.monotonic()
                    current()[1].advance(0)
                if not threads:
                    return
                for box in islice(left, len(pending), WINDOW * threads):
                    pending.append(
                        client.submit(serialization.run, *serialization.pack(make(box)), pure=False)
                    )
                    pending[-1].add_done_callback(lambda _: woken.set())
                woken.clear()
                if not pending[0].done():
                    woken.wait(WATCH_SECONDS)
                    continue
                is_done, result = _outcome(pending[0])
            except TimeoutError:  # a worker died with its result, and Dask works it out again
                continue
            except (serialization.PackingError, OSError) as error:
                is_done, result = False, str(error)
            if not is_done:
                # A fault in the data shows here too, with its own type and message.
                reason, result = result, make(left[0])()
                workers.failed(reason)
            left.popleft()
            yield result
            if not is_done:
                return
            pending.popleft().release()
    finally:
        for future in pending:
            future.release()


def _outcome(future: Any) -> tuple[bool, Any]:
    try:
        is_done, result = future.result(timeout=FETCH_SECONDS)
        return is_done, pickle.loads(result) if is_done else result
    except (Exception, CancelledError) as error:
        if isinstance(error, TimeoutError) and future.status != "error":
            raise
        return False, f"a task failed ({type(error).__name__}: {error})"


def _is_in_a_task() -> bool:
    """Whether a Dask worker calls us, whose tasks must not wait for others."""
    utils = sys.modules.get("distributed.utils")
    return hasattr(getattr(utils, "thread_state", None), "execution_state")
