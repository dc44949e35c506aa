"""cluster=allocation: a worker on each node of the SLURM job that the driver runs in."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from cilsweep.clusters.cluster import Cluster, Settings
from cilsweep.clusters.machine import allocated_cores
from cilsweep.clusters.network import scheduler_for_nodes
from cilsweep.clusters.processes import WorkerProcesses
from cilsweep.clusters.sbatch import environment_without_job_options


@contextmanager
def start(settings: Settings, store: Path | None) -> Iterator[Cluster]:
    # A step for each node, so that one worker's death ends no other.
    step = ["srun", "--nodes=1", "--ntasks=1", "--overlap", "--export=ALL", "--mpi=none"]
    commands = [
        ([*step, f"--relative={node}", f"--cpus-per-task={cores}", sys.executable], cores)
        for node, cores in enumerate(allocated_cores())
    ]
    environment = environment_without_job_options()
    with (
        scheduler_for_nodes(settings, store) as registry,
        closing(WorkerProcesses(registry, commands, environment)) as processes,
    ):
        yield Cluster(registry.client, processes.supervise)
