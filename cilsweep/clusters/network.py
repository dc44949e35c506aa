"""A scheduler for workers on other machines, with a private folder for their key and logs."""

import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from distributed import Security
from platformdirs import user_cache_path

from cilanalysis.io import user_path
from cilsweep.clusters.cluster import ClusterError, Settings
from cilsweep.clusters.machine import listening_address
from cilsweep.clusters.registry import WorkerRegistry
from cilsweep.clusters.requirements import worker_requirements
from cilsweep.clusters.scheduler import own_scheduler


@contextmanager
def scheduler_for_nodes(settings: Settings, store: Path | None) -> Iterator[WorkerRegistry]:
    """The logs stay after the block if the cluster failed, or if the user chose their folder."""
    with ExitStack() as stack:
        stack.enter_context(_interrupt_on_signals())
        requirements = stack.enter_context(worker_requirements(store))
        security = Security.temporary() if settings["tls"] else None
        client = stack.enter_context(own_scheduler(listening_address(settings), security))
        registry = WorkerRegistry(client, _private_folder(settings["log_directory"]), requirements)
        keep_logs = bool(settings["log_directory"])
        try:
            yield registry
        except ClusterError:
            keep_logs = True
            raise
        finally:
            registry.connection_file.unlink(missing_ok=True)
            shutil.rmtree(registry.folder / "scratch", ignore_errors=True)
            if not (keep_logs and any(registry.folder.glob("*.log"))):
                shutil.rmtree(registry.folder, ignore_errors=True)


def _private_folder(chosen: str | None) -> Path:
    parent = user_path(chosen) if chosen else user_cache_path("cilsweep") / "jobs"
    try:
        parent.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix="cilsweep-", dir=parent)).absolute()
    except OSError as error:
        raise ClusterError(
            f"cannot keep the workers' logs in {parent} ({error.strerror}); "
            "set cluster.log_directory to a folder that the nodes share with this machine"
        ) from None


@contextmanager
def _interrupt_on_signals() -> Iterator[None]:
    """Treat scancel and a dropped connection like Ctrl-C, so that the workers are ended."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(number) == signal.SIG_DFL:
                    signal.signal(number, signal.default_int_handler)
                    stack.callback(signal.signal, number, signal.SIG_DFL)
        yield
