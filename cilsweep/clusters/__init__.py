"""Where tasks run: on this machine, in SLURM jobs, or on someone else's Dask scheduler."""

from contextlib import AbstractContextManager, ExitStack
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from cilsweep.clusters.cluster import ANSWER_SECONDS, Cluster, ClusterError, Settings
from cilsweep.clusters.machine import check_machine, planned_workers
from cilsweep.clusters.settings import check_settings

if TYPE_CHECKING:
    from distributed import Client

__all__ = [
    "ANSWER_SECONDS",
    "Cluster",
    "ClusterError",
    "HeldCluster",
    "check",
    "connect",
    "planned_workers",
]


def check(settings: Settings, *, dry_run: bool = False) -> None:
    """Raise an InputError if the composed `cluster` group cannot work. Starts nothing.

    A dry run may be planned on another machine than the sweep's, so it checks only the settings.
    """
    check_settings(settings)
    if not dry_run:
        check_machine(settings)


def connect(
    settings: Settings, store: Path | None, client: "Client | None" = None
) -> AbstractContextManager[Cluster]:
    """Start or join a cluster for the length of a `with` block. A given client is left open.

    Its workers must be able to write to `store`, if there is one.
    """
    store = store and Path(store).absolute()
    if client is not None:
        return import_module(f"{__name__}.remote").use_client(client, store)
    check(settings)
    return import_module(f"{__name__}.{settings['kind']}").start(settings, store)


class HeldCluster(ExitStack):
    """One cluster for all the sweeps of a `with` block."""

    _cluster: Cluster | None = None

    def connect(self, settings: Settings, store: Path | None, client: "Client | None") -> Cluster:
        """The cluster, which starts when the first sweep needs it."""
        if self._cluster is None:
            self._cluster = self.enter_context(connect(settings, store, client))
        return self._cluster
