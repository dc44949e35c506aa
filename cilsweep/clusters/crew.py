"""The workers that the driver starts itself: how they join, and what became of them."""

import json
from collections import deque
from itertools import count
from pathlib import Path
from typing import Any

from distributed import Client, Scheduler, SchedulerPlugin

from cilsweep.clusters.interface import ClusterError

MOST_FALSE_STARTS = 3
RETRY_SECONDS = 60  # between tries, while some workers die at start and others do the work
LOG_LINES = 25


class Crew(SchedulerPlugin):
    """Keeps the workers' ticket and logs in `folder`, and counts those that never joined."""

    def __init__(self, client: Client, folder: Path, demands: dict[str, Any] | None = None) -> None:
        self.folder = folder
        self.joined: set[str] = set()
        self.left: set[str] = set()
        self.present: dict[str, str] = {}  # name to address
        self.false_starts = 0
        self._numbers = count(1)
        self.scheduler: Scheduler = client.cluster.scheduler
        self.scratch = folder / "scratch"
        self.ticket = folder / "ticket.json"
        self.ticket.touch(mode=0o600)
        contents = {
            "scheduler": self.scheduler.address,
            "key": client.security.tls_worker_key if client.security.require_encryption else None,
            "certificate": client.security.tls_worker_cert,
            "demands": demands,
            "scratch": str(self.scratch),
        }
        self.ticket.write_text(json.dumps(contents))
        self.scheduler.add_plugin(self, name="cilsweep-crew")

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        name = str(scheduler.workers[worker].name)
        self.joined.add(name)
        self.present = {**self.present, name: worker}  # replaced whole: another thread reads it
        self.false_starts = 0

    def remove_worker(self, scheduler: Scheduler, worker: str, **_: Any) -> None:
        self.left.update(name for name, at in self.present.items() if at == worker)
        self.present = {name: at for name, at in self.present.items() if at != worker}

    def new_name(self) -> str:
        return f"worker-{next(self._numbers)}"

    def arguments(self, name: str, threads: int) -> list[str]:
        """What to give Python to start a worker."""
        return ["-m", "cilsweep.clusters.worker", str(self.ticket), name, str(threads)]

    def log(self, name: str) -> Path:
        return self.folder / f"{name}.log"

    @property
    def struggling(self) -> bool:
        return self.false_starts >= MOST_FALSE_STARTS

    def ended(self, name: str, how: str, others_starting: bool = False) -> None:
        """Note a worker's end, and raise a ClusterError if starting another would not help."""
        if name in self.joined:
            return
        refusal = self.folder / f"{name}.refusal"
        if refusal.exists():
            raise ClusterError(refusal.read_text(encoding="utf-8"))
        self.false_starts += 1
        if self.struggling and not self.present and not others_starting:
            raise ClusterError(
                f"workers keep dying as they start: {self.false_starts} in a row, "
                f"the last with {how}. {self._last_words(name)}"
            )

    def _last_words(self, name: str) -> str:
        try:
            with self.log(name).open(encoding="utf-8", errors="replace") as log:
                lines = deque(log, maxlen=LOG_LINES)
        except OSError:
            return (
                f"It left no log in {self.folder}; "
                "set cluster.log_directory to a folder that the nodes share with this machine."
            )
        return f"Its log ends:\n{''.join(lines).rstrip()}" if lines else "Its log is empty."
