"""Measuring a store on a sweep's kind of cluster, with a display of its progress."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from cilanalysis.sweeps import SMALL, Progress, Workers, using
from cilsweep.clusters import Cluster, ClusterError, HeldCluster, planned_workers
from cilsweep.clusters.cluster import Settings
from cilsweep.runner.progress import Observer

if TYPE_CHECKING:
    from distributed import Client

    from cilsweep.runner.dispatch import WorkerMonitor


class _Threads(Workers):
    """The usual choice of `cilanalysis`, unless `cluster.workers` says how many."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def threads(self) -> int:
        return planned_workers(self._settings) if self._settings["workers"] else super().threads()


class _OnCluster(Workers):
    """The workers of a `cluster` group or a client. They are waited for, and never done without."""

    def __init__(self, connect: Callable[[], Cluster], observer: Observer) -> None:
        self._connect, self._observer, self._most_parts = connect, observer, 0
        self._cluster: Cluster
        self._monitor: WorkerMonitor

    def client(self, positions: int) -> "Client":
        from cilsweep.runner.dispatch import WorkerMonitor

        self._cluster = self._connect()
        self._monitor = WorkerMonitor(self._cluster, self._observer)
        return self._cluster.client

    def watch(self, client: "Client", parts_left: int) -> int:
        # Jobs are kept to the end, since another pass may follow and would wait in the queue.
        self._most_parts = max(self._most_parts, parts_left)
        self._monitor.update(self._most_parts)
        return max(self._monitor.threads, 1)

    def failed(self, reason: str) -> None:
        self._cluster.supervise(self._most_parts)  # may raise the cause
        raise ClusterError(reason)


class _Display(Progress):
    """It shows the passes over more than so many positions."""

    def __init__(self, observer: Observer, least: int) -> None:
        self._observer, self._least, self._shown = observer, least, Observer()

    def begin(self, activity: str, runs: int, positions: int) -> None:
        self._shown = self._observer if positions > self._least else Observer()
        self._shown.begin(activity, 0, runs)

    def advance(self, runs: int) -> None:
        self._shown.advance(runs)


@contextmanager
def measuring_on(
    settings: Settings, observer: Observer, client: "Client | None" = None
) -> Iterator[HeldCluster]:
    """Within the block `cilanalysis` works on this cluster, which sweeps can share."""
    in_threads = not client and settings["kind"] == "local" and not settings["processes"]
    with HeldCluster() as held:
        connect = partial(held.connect, settings, None, client)
        workers = _Threads(settings) if in_threads else _OnCluster(connect, observer)
        with using(workers, _Display(observer, SMALL if in_threads else 0)):
            yield held
