"""cluster=remote and `client=`: a scheduler and workers that are someone else's to run."""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, Security
from distributed.versions import VersionMismatchWarning

from cilanalysis.io import user_path
from cilsweep.clusters.cluster import ANSWER_SECONDS, Cluster, ClusterError, Settings
from cilsweep.clusters.machine import remote_address
from cilsweep.clusters.requirements import unmet_requirement, worker_requirements
from cilsweep.clusters.scheduler import SelfClosingClient, quiet_logs
from cilsweep.clusters.settings import TLS_FILES
from cilsweep.model.errors import InputError

CHECK_SECONDS = 30  # for new workers to load cilsweep and look at the store


@contextmanager
def start(settings: Settings, store: Path | None) -> Iterator[Cluster]:
    with quiet_logs(), closing(_join(settings)) as client, use_client(client, store) as cluster:
        yield cluster


@contextmanager
def use_client(client: Client, store: Path | None) -> Iterator[Cluster]:
    """Check a client's scheduler and workers now, and later workers as they join."""
    if not isinstance(client, Client) or client.asynchronous or client.status != "running":
        raise InputError(f"client must be an open, synchronous distributed.Client, got {client!r}")
    address = client.scheduler.address
    checked: set[str] = set()

    def supervise(tasks_left: int) -> None:
        try:
            if client.status != "running":
                raise ConnectionError
            if new := sorted(client.nthreads(callback_timeout=ANSWER_SECONDS).keys() - checked):
                checked.update(_check_workers(client, new, requirements))
        except TimeoutError:
            return  # they are checked at the next call
        except OSError:
            raise ClusterError(f"lost the Dask scheduler at {address}") from None

    with worker_requirements(store) as requirements:
        try:
            answer = client.run_on_scheduler(unmet_requirement, requirements, "scheduler")
        except Exception as error:
            answer = error
        _raise_if_unmet(f"the scheduler at {address}", answer)
        supervise(0)
        yield Cluster(client, supervise)


def _check_workers(client: Client, workers: list[str], requirements: dict[str, Any]) -> list[str]:
    """The workers that passed. One that left before it answered is passed over."""
    answers = client.run(
        unmet_requirement,
        requirements,
        workers=workers,
        on_error="return",
        callback_timeout=CHECK_SECONDS,
    )
    present = client.nthreads(callback_timeout=ANSWER_SECONDS)
    for worker, answer in answers.items():
        if worker in present and not isinstance(answer, OSError):
            _raise_if_unmet(f"the worker at {worker}", answer)
    return [worker for worker, answer in answers.items() if answer is None]


def _raise_if_unmet(who: str, answer: str | Exception | None) -> None:
    if isinstance(answer, Exception):
        answer = f"{who} cannot load cilsweep ({answer}); install the driver's version there"
    if answer:
        raise ClusterError(answer)


def _join(settings: Settings) -> Client:
    address = remote_address(settings)
    security = None
    if settings["tls_cert"]:
        authority, certificate, key = (
            settings[name] and str(user_path(settings[name])) for name in TLS_FILES
        )
        security = Security(
            require_encryption=True,
            tls_ca_file=authority,
            tls_client_cert=certificate,
            tls_client_key=key,
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # use_client checks versions
            return SelfClosingClient(
                address, security=security, timeout=settings["timeout"], set_as_default=False
            )
    except (OSError, TypeError, ValueError, RuntimeError) as error:
        raise ClusterError(
            f"cannot join the Dask scheduler at {address} ({str(error).strip()}); check that it "
            "is running and, if it uses TLS, cluster.tls_ca_file, cluster.tls_cert and "
            "cluster.tls_key"
        ) from None
