"""The workers that the driver starts itself: how they join, and what became of them."""

import json
import time
from collections import deque
from pathlib import Path
from typing import Any

from distributed import Client, Scheduler, SchedulerPlugin

from cilsweep.clusters.cluster import CONNECTION_FILE, ClusterError, worker_arguments

MAX_FAILED_STARTS = 3
RETRY_SECONDS = 60  # between tries, while some workers die at start and others do the work
LOG_LINES = 25


class WorkerRegistry(SchedulerPlugin):
    """Follows which workers have joined and left, and counts those that died before joining.

    `folder` holds their logs, and the connection file that tells them how to join.
    """

    def __init__(self, client: Client, folder: Path, requirements: dict | None = None) -> None:
        self.client, self.folder = client, folder
        # From name to address. It is never changed in place, because another thread reads it.
        self.connected: dict[str, str] = {}
        self.left: set[str] = set()
        self._failed_starts = 0
        self._created: dict[str, float] = {}  # when each worker was asked for
        tls = ("require_encryption", "tls_ca_file", "tls_worker_cert", "tls_worker_key")
        connection = {
            "scheduler": client.scheduler.address,
            "security": {name: getattr(client.security, name) for name in tls},
            "requirements": requirements,
        }
        self.connection_file = folder / CONNECTION_FILE
        self.connection_file.touch(mode=0o600)
        self.connection_file.write_text(json.dumps(connection))
        client.cluster.scheduler.add_plugin(self, name="cilsweep-workers")

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        self.connected = {**self.connected, str(scheduler.workers[worker].name): worker}
        self._failed_starts = 0

    def remove_worker(self, scheduler: Scheduler, worker: str, **_: Any) -> None:
        self.left.update(name for name, at in self.connected.items() if at == worker)
        self.connected = {name: at for name, at in self.connected.items() if at != worker}

    def new_worker(self, threads: int) -> tuple[str, list[str]]:
        """A fresh name, and the arguments with which Python starts a worker of that name."""
        name = f"worker-{len(self._created) + 1}"
        self._created[name] = time.time()
        return name, worker_arguments(self.folder, name, threads)

    def log(self, name: str) -> Path:
        return self.folder / f"{name}.log"

    @property
    def starts_keep_failing(self) -> bool:
        return self._failed_starts >= MAX_FAILED_STARTS

    def record_end(self, name: str, how: str, others_starting: bool = False) -> None:
        """Note a worker's end, and raise a ClusterError if starting another would not help."""
        if name in self.connected or name in self.left:
            return
        if (refusal := self.folder / f"{name}.refusal").exists():
            raise ClusterError(refusal.read_text(encoding="utf-8"))
        if self._created[name] < self.client.cluster.scheduler.last_resumed():
            return  # it may have given up on a driver that was paused
        self._failed_starts += 1
        if self.starts_keep_failing and not self.connected and not others_starting:
            raise ClusterError(
                f"workers keep dying as they start: {self._failed_starts} in a row, "
                f"the last with {how}. {self._end_of_log(name)}"
            )

    def _end_of_log(self, name: str) -> str:
        try:
            with self.log(name).open(encoding="utf-8", errors="replace") as log:
                lines = deque(log, maxlen=LOG_LINES)
        except OSError:
            return (
                f"It left no log in {self.folder}; "
                "set cluster.log_directory to a folder that the nodes share with this machine."
            )
        return f"Its log ends:\n{''.join(lines).rstrip()}" if lines else "Its log is empty."
