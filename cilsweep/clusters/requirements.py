"""What a worker on another machine needs: the driver's versions, and the driver's store."""

import os
import secrets
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from cilsweep.clusters.cluster import ClusterError

PROBE = ".probe"


def versions() -> dict[str, str]:
    from cilsweep.engine import ENGINE_VERSION

    found = {"engine": ENGINE_VERSION, "Python": "{}.{}".format(*sys.version_info)}
    for package in ("cilsweep", "distributed"):
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


@contextmanager
def worker_requirements(store: Path | None) -> Iterator[dict[str, Any]]:
    """The argument for `unmet_requirement`, valid within the block.

    A fresh token is kept in the store, so that a node's own copy at that path does not pass.
    """
    if store is None:
        yield {"versions": versions()}
        return
    token = secrets.token_hex(16)
    try:
        (store / PROBE).write_text(token)
    except OSError as error:
        raise ClusterError(f"cannot write to the store {store}: {error.strerror}") from None
    try:
        yield {"versions": versions(), "store": str(store), "token": token}
    finally:
        with suppress(OSError):
            (store / PROBE).unlink()


def unmet_requirement(requirements: dict[str, Any], role: str = "worker") -> str | None:
    """Run on a worker or a scheduler: why it cannot take part, or None."""
    who = f"the {role} on {socket.gethostname()}"
    ours = versions()
    for name, wanted in requirements["versions"].items():
        if ours.get(name, wanted) != wanted:
            return (
                f"{who} runs another version ({name} {ours[name]}, where the driver has {wanted}); "
                f"install the driver's versions for {sys.executable}"
            )
    if role != "worker" or "store" not in requirements:
        return None
    store = Path(requirements["store"])
    token = None
    with suppress(OSError):
        list(store.iterdir())  # makes a network file system look again
        token = (store / PROBE).read_text()
    if token != requirements["token"]:
        return (
            f"{who} cannot see the store {store}; "
            "set store= to a path that the workers share with the driver"
        )
    if not os.access(store, os.W_OK):
        return f"{who} may not write to the store {store}; set store= to a path where it may"
    return None
