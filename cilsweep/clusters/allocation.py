"""cluster=allocation: a worker on each node of the SLURM job that the driver runs in."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cilsweep.clusters.children import Children
from cilsweep.clusters.interface import Cluster
from cilsweep.clusters.network import open_to_nodes
from cilsweep.clusters.settings import Settings, allocated_cores


@contextmanager
def start(settings: Settings, store: Path) -> Iterator[Cluster]:
    # A step for each node, so that one worker's death ends no other.
    step = ["srun", "--nodes=1", "--ntasks=1", "--overlap", "--export=ALL", "--mpi=none"]
    places = [
        ([*step, f"--relative={node}", f"--cpus-per-task={cores}", sys.executable], cores)
        for node, cores in enumerate(allocated_cores())
    ]
    environment = {k: v for k, v in os.environ.items() if k != "SLURM_NTASKS_PER_NODE"}
    with (
        open_to_nodes(settings, store) as (client, crew),
        Children(crew, places, environment) as children,
    ):
        yield Cluster(client, children.tend)
