"""Where tasks run: on this machine, in SLURM jobs, or on someone else's Dask scheduler."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cilsweep.clusters.interface import Cluster, ClusterError
from cilsweep.clusters.settings import check, planned_workers

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["Cluster", "ClusterError", "check", "connect", "planned_workers"]


def connect(
    settings: Mapping[str, Any], store: Path, client: "Client | None" = None
) -> AbstractContextManager[Cluster]:
    """Start or join a cluster for the length of a `with` block. A given client is left open."""
    store = Path(store).absolute()
    if client is not None:
        return import_module(f"{__name__}.remote").borrow(client, store)
    check(settings)
    return import_module(f"{__name__}.{settings['kind']}").start(settings, store)
