"""cluster=slurm: keep as many worker jobs in the queue as the work that is left can use.

Dask's own adaptive scaling is not used. It logs sbatch's errors instead of raising them, never
notices a job that died before it joined, and sees only the tasks that were submitted so far.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from distributed import Client

from cilsweep.clusters.crew import RETRY_SECONDS, Crew
from cilsweep.clusters.interface import Cluster, ClusterError
from cilsweep.clusters.jobs import ENDED, JobState, Queue, Refused, job_script
from cilsweep.clusters.network import open_to_nodes
from cilsweep.clusters.settings import Settings, job_shape

SUBMITTING_SECONDS = 1  # the longest that one call keeps the driver from its tasks
POLL_SECONDS = (1, 30)  # squeue is asked less and less often while nothing changes


@contextmanager
def start(settings: Settings, store: Path) -> Iterator[Cluster]:
    with open_to_nodes(settings, store) as (client, crew):
        queue = Queue(settings)
        try:
            yield Cluster(client, Fleet(settings, client, crew, queue).tend)
        finally:
            with suppress(Refused):  # then the workers end when they find the driver gone
                queue.cancel_all()


class Fleet:
    """The worker jobs that are queued or running."""

    def __init__(self, settings: Settings, client: Client, crew: Crew, queue: Queue) -> None:
        self._settings, self._client, self._crew, self._queue = settings, client, crew, queue
        self._most_jobs, self._cores = job_shape(settings)
        self._jobs: dict[str, str] = {}  # a worker's name to its job's number
        self._states: dict[str, JobState] = {}
        self._changed = self._polled = self._submit_after = 0.0
        self._trouble: str | None = None

    def tend(self, tasks_left: int) -> str | None:
        wanted = min(self._most_jobs, math.ceil(tasks_left / self._cores))
        self._forget_ended()
        self._shrink(wanted)
        self._grow(wanted)
        return self._trouble or self._waiting()

    def _absent(self) -> list[str]:
        return [name for name in self._jobs if name not in self._crew.present]

    def _forget_ended(self) -> None:
        self._drop([name for name in self._jobs if name in self._crew.left])
        now = time.monotonic()
        shortest, longest = POLL_SECONDS
        pause = min(max(shortest, (now - self._changed) / 4), longest)
        if not self._absent() or now < self._polled + pause:
            return
        self._polled = now
        try:
            self._states = self._queue.states()
        except Refused as error:
            self._trouble = f"SLURM does not answer; trying again: {error}"
            return
        if now >= self._submit_after:
            self._trouble = None
        starting = any(job.state == "RUNNING" for job in self._states.values())
        for name in self._absent():
            job = self._states.get(self._jobs[name])
            if job and job.state not in ENDED:
                continue
            del self._jobs[name]
            if job and job.state in ("CANCELLED", "PREEMPTED"):
                continue
            self._crew.ended(name, f"the job state {job.state if job else 'unknown'}", starting)
            if self._crew.struggling:
                self._hold(f"some worker jobs die as they start; see {self._crew.log(name)}")

    def _shrink(self, wanted: int) -> None:
        if (excess := len(self._jobs) - wanted) <= 0:
            return
        busy = self._client.processing()
        idle = [name for name, at in self._crew.present.items() if not busy.get(at)]
        spare = dict.fromkeys([*reversed(self._absent()), *idle])
        self._drop([name for name in spare if name in self._jobs][:excess])

    def _drop(self, names: list[str]) -> None:
        if not names:
            return
        present = self._crew.present
        if addresses := [present[name] for name in names if name in present]:
            self._client.retire_workers(addresses)  # hands their uncollected results on
        jobs = [self._jobs.pop(name) for name in names]
        with suppress(Refused):  # they may have ended already
            self._queue.cancel(jobs)

    def _grow(self, wanted: int) -> None:
        began = time.monotonic()
        if self._jobs and began < self._submit_after:
            return
        if len(self._jobs) >= wanted and not self._absent():
            self._trouble = None
        while len(self._jobs) < wanted and time.monotonic() < began + SUBMITTING_SECONDS:
            name = self._crew.new_name()
            script = job_script(self._settings, self._crew.arguments(name, self._cores))
            try:
                self._jobs[name] = self._queue.submit(script, self._crew.log(name))
            except Refused as error:
                if not self._jobs:
                    raise ClusterError(f"SLURM rejected the workers' job:\n{error}") from None
                self._hold(f"SLURM takes no more than {len(self._jobs)} jobs for now: {error}")
                return
            self._changed, self._trouble = time.monotonic(), None

    def _hold(self, trouble: str) -> None:
        """Go on with the jobs that there are, and submit none for a while."""
        self._trouble = " ".join(trouble.split())
        self._submit_after = time.monotonic() + RETRY_SECONDS

    def _waiting(self) -> str | None:
        states = (self._states.get(self._jobs[name]) for name in self._absent())
        reasons = [job.reason for job in states if job and job.state == "PENDING"]
        if not reasons:
            return (
                None if self._crew.present or not self._jobs else "waiting for SLURM jobs to start"
            )
        why = ", ".join(sorted(set(reasons) - {"None"}))
        line = f"{len(reasons)} of {len(self._jobs)} worker jobs waiting in the SLURM queue"
        return f"{line} ({why})" if why else line
