"""Feeding a store's missing blocks to a cluster, a window of them at a time."""

import queue
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError

from distributed import Future, KilledWorker
from distributed.comm import CommClosedError

from cilsweep.clusters import Cluster, ClusterError
from cilsweep.runner.observer import Observer
from cilsweep.runner.task import Task, mark_crashed, run_task
from cilsweep.store.chunks import Writer
from cilsweep.store.errors import StoreError
from cilsweep.store.schema import Block

TEND = 0.5  # seconds between two calls on the cluster
ATTEMPTS = 3  # submissions of a task that kills its workers; Dask itself tries each a few times
WINDOW = (
    3  # tasks in the scheduler for each worker, so that its memory does not grow with the sweep
)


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
    flying: dict[Future, Block] = {}
    finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
    deaths: Counter[Block] = Counter()
    tended, shown = -TEND, None
    try:
        while waiting or flying:
            if time.monotonic() - tended >= TEND:
                note = cluster.tend(len(waiting) + len(flying))
                if note and note != shown:
                    observer.note(note)
                tended, shown = time.monotonic(), note
                _check_claim(writer)
                workers = max(workers, sum(cluster.client.nthreads().values()))
                observer.advance(0)
            while waiting and len(flying) < WINDOW * workers + 2:
                block = waiting.popleft()
                key = f"block-{writer.token}-{'.'.join(map(str, block))}-{deaths[block]}"
                future = cluster.client.submit(run_task, make_task(block), key=key)
                flying[future] = block
                future.add_done_callback(finished.put)
            try:
                future = finished.get(timeout=TEND)
            except queue.Empty:
                continue
            block = flying[future]
            try:
                cpu = future.result(timeout=2 * TEND)
            except TimeoutError:  # its worker died with the result, and Dask runs it again
                if future.status == "error":
                    raise
                finished.put(future)
                continue
            except (KilledWorker, MemoryError):
                deaths[block] += 1
                del flying[future]
                if deaths[block] < ATTEMPTS:
                    waiting.append(block)
                    continue
                cluster.tend(len(waiting) + len(flying) + 1)  # the fault may be the cluster's
                mark_crashed(make_task(block))
            else:
                del flying[future]
                if cpu is None:
                    _check_claim(writer)
                    cluster.tend(len(waiting) + len(flying) + 1)
                    raise ClusterError(
                        f"a worker cannot see {writer.store}; put the store on a file system "
                        f"that all workers share"
                    )
                ran_on(cpu)
            future.release()
            observer.advance(todo[block])
    except (Exception, CancelledError) as error:
        if isinstance(error, ClusterError | StoreError):
            raise
        cluster.tend(len(waiting) + len(flying))  # if the cluster is at fault, it knows why
        if (
            isinstance(error, CancelledError | CommClosedError)
            or cluster.client.status != "running"
        ):
            raise ClusterError(
                "the connection to the scheduler was lost; run the same command again to go on"
            ) from None
        raise
    finally:
        for future in flying:
            future.release()


def _check_claim(writer: Writer) -> None:
    if not writer.scratch.exists():
        raise StoreError(f"{writer.store} was removed, or another sweep has taken it over")
