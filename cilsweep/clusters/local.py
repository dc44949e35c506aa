"""cluster=local: threads in the driver's process, or a process for each worker."""

import os
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from distributed import Client

from cilsweep.clusters.cluster import Cluster, ClusterError, Settings
from cilsweep.clusters.machine import planned_workers
from cilsweep.clusters.processes import WorkerProcesses
from cilsweep.clusters.registry import WorkerRegistry
from cilsweep.clusters.scheduler import own_scheduler


@contextmanager
def start(settings: Settings, store: Path | None) -> Iterator[Cluster]:
    workers = planned_workers(settings)
    if not settings["processes"]:
        with own_scheduler(threads=workers) as client:
            yield Cluster(client, lambda tasks_left: _check_threads(client))
        return
    # Not Dask's nanny: multiprocessing would run the user's script again in each worker.
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with own_scheduler() as client, TemporaryDirectory(prefix="cilsweep-") as folder:
        registry = WorkerRegistry(client, Path(folder))
        commands = [([sys.executable, "-P"], 1)] * workers
        with closing(WorkerProcesses(registry, commands, environment)) as processes:
            yield Cluster(client, processes.supervise)


def _check_threads(client: Client) -> None:
    if not client.cluster.scheduler.workers:
        raise ClusterError("Dask's worker in this process has stopped; run the same command again")
