"""Measuring a store on a sweep's kind of cluster, with a display of its progress."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from cilanalysis.pooling.workers import SMALL, Workers, using
from cilsweep.clusters import Cluster, ClusterError, HeldCluster, planned_workers
from cilsweep.clusters.cluster import Settings
from cilsweep.runner.progress import Observer

if TYPE_CHECKING:
    from distributed import Client

    from cilsweep.runner.dispatch import WorkerMonitor


class _ChosenWorkers(Workers):
    """Those of a `cluster` group or of a client. They are waited for, and never done without."""

    def __init__(
        self, settings: Settings, client: "Client | None", held: HeldCluster, observer: Observer
    ) -> None:
        self._settings, self._client, self._held, self._observer = settings, client, held, observer
        self._in_threads = not client and settings["kind"] == "local" and not settings["processes"]
        self._cluster: Cluster
        self._monitor: WorkerMonitor
        self._most_parts, self._note, self._shown = 0, "", Observer()

    def client(self, positions: int) -> "Client | None":
        if self._in_threads:
            return super().client(positions)
        from cilsweep.runner.dispatch import WorkerMonitor

        self._cluster = self._held.connect(self._settings, None, self._client)
        self._monitor = WorkerMonitor(self._cluster.client)
        return self._cluster.client

    def threads(self) -> int:
        is_given = self._in_threads and self._settings["workers"]
        return planned_workers(self._settings) if is_given else super().threads()

    def watch(self, client: "Client", parts_left: int) -> int:
        if self._in_threads:
            return super().watch(client, parts_left)
        # Jobs are kept to the end, since another pass may follow and would wait in the queue.
        self._most_parts = max(self._most_parts, parts_left)
        note = self._cluster.supervise(self._most_parts)
        self._monitor.update()
        note = note or self._monitor.note or ""
        if note and note != self._note:
            self._observer.note(note)
        self._note = note
        self._shown.advance(0)
        return max(self._monitor.threads, 1)

    def failed(self, reason: str) -> None:
        if self._in_threads:
            return super().failed(reason)
        self._cluster.supervise(self._most_parts)  # may raise the cause
        raise ClusterError(reason)

    def begin(self, activity: str, runs: int, positions: int) -> None:
        self._shown = self._observer if positions > SMALL or not self._in_threads else Observer()
        self._shown.begin(activity, 0, runs)

    def advance(self, runs: int) -> None:
        self._shown.advance(runs)


@contextmanager
def measuring_on(
    settings: Settings, observer: Observer, client: "Client | None" = None
) -> Iterator[HeldCluster]:
    """Within the block `cilanalysis` works on this cluster, which sweeps can share."""
    with HeldCluster() as held, using(_ChosenWorkers(settings, client, held, observer)):
        yield held
