"""Feeding a store's missing blocks to a cluster, a window of them at a time."""

import queue
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError

from distributed import Future, KilledWorker
from distributed.comm import CommClosedError

from cilsweep.clusters import ANSWER_SECONDS, Cluster, ClusterError
from cilsweep.runner.progress import Observer
from cilsweep.runner.task import Task, mark_crashed, run_task
from cilsweep.store.chunks import Writer
from cilsweep.store.errors import StoreError
from cilsweep.store.schema import Block

SUPERVISE_SECONDS = 0.5  # between two calls of the cluster's `supervise`
QUIET_SECONDS = 5  # without a finished task, after which the driver looks for the reason
ATTEMPTS = 3  # submissions of a task that kills its workers; Dask itself tries each a few times
WINDOW = 3  # tasks submitted for each worker, so that the scheduler's memory stays bounded


class WorkerMonitor:
    """Supervises a cluster, counts its threads, and tells the user of a wait without a worker."""

    def __init__(self, cluster: Cluster, observer: Observer) -> None:
        self._cluster, self._client, self._observer = cluster, cluster.client, observer
        self._scheduler = f"the scheduler at {cluster.client.scheduler.address}"
        self.threads = 0
        self._note: str | None = None  # while no worker can take a task
        self._shown: str | None = None
        self._look_after = time.monotonic() + QUIET_SECONDS

    def task_finished(self) -> None:
        self._note, self._look_after = None, time.monotonic() + QUIET_SECONDS

    def update(self, tasks_left: int) -> None:
        note = self._cluster.supervise(tasks_left)
        try:
            self.threads = sum(self._client.nthreads(callback_timeout=ANSWER_SECONDS).values())
            if time.monotonic() >= self._look_after:
                self._note, self._look_after = self._look(), time.monotonic() + QUIET_SECONDS
        except TimeoutError:
            self._note = f"waiting for {self._scheduler} to answer"
        note = note or self._note
        if note and note != self._shown:
            self._observer.note(note)
        self._shown = note

    def _look(self) -> str | None:
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        if not workers:
            return f"waiting for workers to join {self._scheduler}"
        if all(worker["status"] != "running" for worker in workers):
            return f"waiting for workers: those of {self._scheduler} are paused or closing"
        return None


def drive(
    cluster: Cluster,
    workers: int,
    writer: Writer,
    todo: Mapping[Block, int],
    make_task: Callable[[Block], Task],
    observer: Observer,
    ran_on: Callable[[str], None],
) -> None:
    """Run every block of `todo`, which holds how many runs each lacks."""
    waiting = deque(todo)
    submitted: dict[Future, Block] = {}
    finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
    deaths: Counter[Block] = Counter()
    supervised, monitor = -SUPERVISE_SECONDS, WorkerMonitor(cluster, observer)
    try:
        while waiting or submitted:
            if time.monotonic() - supervised >= SUPERVISE_SECONDS:
                monitor.update(len(waiting) + len(submitted))
                supervised = time.monotonic()
                _check_claim(writer)
                workers = max(workers, monitor.threads)
                observer.advance(0)
            while waiting and len(submitted) < WINDOW * workers + 2:
                block = waiting.popleft()
                key = f"block-{writer.token}-{'.'.join(map(str, block))}-{deaths[block]}"
                future = cluster.client.submit(run_task, make_task(block), key=key)
                submitted[future] = block
                future.add_done_callback(finished.put)
            try:
                future = finished.get(timeout=SUPERVISE_SECONDS)
            except queue.Empty:
                continue
            block = submitted[future]
            try:
                cpu = future.result(timeout=2 * SUPERVISE_SECONDS)
            except TimeoutError:  # its worker died with the result, and Dask runs it again
                if future.status == "error":
                    raise
                finished.put(future)
                continue
            except (KilledWorker, MemoryError):
                deaths[block] += 1
                del submitted[future]
                if deaths[block] < ATTEMPTS:
                    waiting.append(block)
                    continue
                cluster.supervise(len(waiting) + len(submitted) + 1)  # may raise the cause
                mark_crashed(make_task(block))
            else:
                del submitted[future]
                if cpu is None:
                    _check_claim(writer)
                    cluster.supervise(len(waiting) + len(submitted) + 1)
                    raise ClusterError(
                        f"a worker cannot see {writer.store}; put the store on a file system "
                        f"that all workers share"
                    )
                ran_on(cpu)
            future.release()
            monitor.task_finished()
            observer.advance(todo[block])
    except (Exception, CancelledError) as error:
        if isinstance(error, ClusterError | StoreError):
            raise
        cluster.supervise(len(waiting) + len(submitted))  # may raise the cause
        if (
            isinstance(error, CancelledError | CommClosedError)
            or cluster.client.status != "running"
        ):
            raise ClusterError(
                "the connection to the scheduler was lost; run the same command again to go on"
            ) from None
        raise
    finally:
        for future in submitted:
            future.release()


def _check_claim(writer: Writer) -> None:
    if not writer.scratch.exists():
        raise StoreError(f"{writer.store} was removed, or another sweep has taken it over")
