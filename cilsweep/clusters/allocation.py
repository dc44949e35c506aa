"""cluster=allocation: a worker on each node of the SLURM job that the driver runs in."""

import os
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from cilsweep.clusters.cluster import Cluster, Settings
from cilsweep.clusters.machine import allocated_cores
from cilsweep.clusters.network import scheduler_for_nodes
from cilsweep.clusters.processes import WorkerProcesses


@contextmanager
def start(settings: Settings, store: Path) -> Iterator[Cluster]:
    # A step for each node, so that one worker's death ends no other.
    step = ["srun", "--nodes=1", "--ntasks=1", "--overlap", "--export=ALL", "--mpi=none"]
    commands = [
        ([*step, f"--relative={node}", f"--cpus-per-task={cores}", sys.executable], cores)
        for node, cores in enumerate(allocated_cores())
    ]
    environment = {k: v for k, v in os.environ.items() if k != "SLURM_NTASKS_PER_NODE"}
    with (
        scheduler_for_nodes(settings, store) as registry,
        closing(WorkerProcesses(registry, commands, environment)) as processes,
    ):
        yield Cluster(registry.client, processes.supervise)
