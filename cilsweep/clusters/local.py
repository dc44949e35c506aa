"""cluster=local: threads in the driver's process, or a process for each worker."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from cilsweep.clusters.children import Children
from cilsweep.clusters.crew import Crew
from cilsweep.clusters.interface import Cluster
from cilsweep.clusters.scheduler import own_scheduler
from cilsweep.clusters.settings import Settings, planned_workers


@contextmanager
def start(settings: Settings, store: Path) -> Iterator[Cluster]:
    workers = planned_workers(settings)
    if not settings["processes"]:
        with own_scheduler(threads=workers) as client:
            yield Cluster(client, lambda tasks_left: None)
        return
    # Not Dask's nanny: multiprocessing would run the user's script again in each worker.
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with own_scheduler() as client, TemporaryDirectory(prefix="cilsweep-") as folder:
        crew = Crew(client, Path(folder))
        with Children(crew, [([sys.executable, "-P"], 1)] * workers, environment) as children:
            yield Cluster(client, children.tend)
