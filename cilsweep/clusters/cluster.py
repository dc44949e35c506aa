"""What the driver sees of any cluster."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Client

Settings = Mapping[str, Any]  # the composed `cluster` group
ANSWER_SECONDS = 5  # the longest that a question to Dask may keep the driver from reporting
CONNECTION_FILE = "connection.json"  # tells the workers that the driver starts how to join


class ClusterError(RuntimeError):
    """The cluster cannot do the work. The message is for the user; the store can be resumed."""


@dataclass(frozen=True)
class Cluster:
    """A client, and a function to call about twice a second with the number of tasks left.

    `supervise` starts, replaces and checks workers. It returns a line for the user while something
    holds the sweep up, and raises ClusterError when waiting would not help.
    """

    client: "Client"
    supervise: Callable[[int], str | None]


def worker_arguments(folder: Path, name: str, threads: int) -> list[str]:
    """The arguments with which Python starts a worker, whose connection file is in `folder`."""
    return ["-m", "cilsweep.clusters.worker", str(folder / CONNECTION_FILE), name, str(threads)]
