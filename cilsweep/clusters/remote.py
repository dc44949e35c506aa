"""cluster=remote and `client=`: a scheduler and workers that are someone else's to run."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, Security
from distributed.versions import VersionMismatchWarning

from cilsweep.clusters.fitness import demands_on_workers, find_fault
from cilsweep.clusters.interface import Cluster, ClusterError
from cilsweep.clusters.scheduler import silence
from cilsweep.clusters.settings import Settings, scheduler_address
from cilsweep.model.errors import InputError


@contextmanager
def start(settings: Settings, store: Path) -> Iterator[Cluster]:
    with silence():
        client = _join(settings)
        try:
            with borrow(client, store) as cluster:
                yield cluster
        finally:
            client.close()


@contextmanager
def borrow(client: Client, store: Path) -> Iterator[Cluster]:
    """Check a client's scheduler and workers now, and later workers as they join."""
    if not isinstance(client, Client) or client.asynchronous or client.status != "running":
        raise InputError(f"client must be an open, synchronous distributed.Client, got {client!r}")
    address = client.scheduler.address
    checked: set[str] = set()

    def tend(tasks_left: int) -> str | None:
        try:
            if client.status != "running":
                raise ConnectionError
            workers = set(client.nthreads())
            if new := sorted(workers - checked):
                checked.update(_check_workers(client, new, demands))
        except OSError:
            raise ClusterError(f"lost the Dask scheduler at {address}") from None
        return None if workers else f"waiting for workers to join the scheduler at {address}"

    with demands_on_workers(store) as demands:
        try:
            answer = client.run_on_scheduler(find_fault, demands, "scheduler")
        except Exception as error:
            answer = error
        _judge(f"the scheduler at {address}", answer)
        tend(0)
        yield Cluster(client, tend)


def _check_workers(client: Client, workers: list[str], demands: dict[str, Any]) -> list[str]:
    """The workers that passed. One that left before it answered is no fault."""
    answers = client.run(find_fault, demands, workers=workers, on_error="return")
    present = client.nthreads()
    for worker, answer in answers.items():
        if worker in present and not isinstance(answer, OSError):
            _judge(f"the worker at {worker}", answer)
    return [worker for worker, answer in answers.items() if answer is None]


def _judge(who: str, answer: str | Exception | None) -> None:
    if isinstance(answer, Exception):
        answer = f"{who} cannot load cilsweep ({answer}); install the driver's version there"
    if answer:
        raise ClusterError(answer)


def _join(settings: Settings) -> Client:
    address = scheduler_address(settings)
    security = None
    if settings["tls_cert"]:
        authority, certificate, key = (
            settings[name] and str(Path(settings[name]).expanduser())
            for name in ("tls_ca_file", "tls_cert", "tls_key")
        )
        security = Security(
            require_encryption=True,
            tls_ca_file=authority,
            tls_client_cert=certificate,
            tls_client_key=key,
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # borrow checks what matters
            return Client(
                address, security=security, timeout=settings["timeout"], set_as_default=False
            )
    except (OSError, TypeError, ValueError, RuntimeError) as error:
        raise ClusterError(
            f"cannot join the Dask scheduler at {address} ({str(error).strip()}); check that it "
            "is running and, if it uses TLS, cluster.tls_ca_file, cluster.tls_cert and "
            "cluster.tls_key"
        ) from None
