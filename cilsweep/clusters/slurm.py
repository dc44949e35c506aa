"""cluster=slurm: keep as many worker jobs in the queue as the work that is left can use.

Dask's own adaptive scaling is not used. It logs sbatch's errors instead of raising them, never
notices a job that died before it joined, and sees only the tasks that were submitted so far.
"""

import math
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from cilsweep.clusters.cluster import Cluster, ClusterError, Settings
from cilsweep.clusters.network import scheduler_for_nodes
from cilsweep.clusters.registry import RETRY_SECONDS, WorkerRegistry
from cilsweep.clusters.sbatch import (
    ENDED,
    CommandFailed,
    JobState,
    SlurmQueue,
    job_script,
    job_shape,
)

SUBMITTING_SECONDS = 1  # the longest that one round of submitting keeps the driver from its tasks
POLL_SECONDS = (1, 30)  # squeue is asked less and less often while nothing changes


@contextmanager
def start(settings: Settings, store: Path) -> Iterator[Cluster]:
    with (
        scheduler_for_nodes(settings, store) as registry,
        closing(WorkerJobs(settings, registry)) as jobs,
    ):
        yield Cluster(registry.client, jobs.supervise)


class WorkerJobs:
    """The worker jobs that are queued or running."""

    def __init__(self, settings: Settings, registry: WorkerRegistry) -> None:
        self._settings, self._registry, self._queue = settings, registry, SlurmQueue(settings)
        self._max_jobs, self._cores = job_shape(settings)
        self._jobs: dict[str, str] = {}  # from a worker's name to its job's number
        self._states: dict[str, JobState] = {}
        self._changed = self._polled = self._submit_after = 0.0
        self._problem: str | None = None

    def supervise(self, tasks_left: int) -> str | None:
        wanted = min(self._max_jobs, math.ceil(tasks_left / self._cores))
        self._cancel([name for name in self._jobs if name in self._registry.left])
        self._forget_ended()
        self._shrink(wanted)
        self._grow(wanted)
        return self._problem or self._queue_note()

    def close(self) -> None:
        with suppress(CommandFailed):  # then the workers end when they find the driver gone
            self._queue.cancel()

    def _not_connected(self) -> list[str]:
        return [name for name in self._jobs if name not in self._registry.connected]

    def _forget_ended(self) -> None:
        registry, now = self._registry, time.monotonic()
        shortest, longest = POLL_SECONDS
        pause = min(max(shortest, (now - self._changed) / 4), longest)
        if not self._not_connected() or now < self._polled + pause:
            return
        self._polled = now
        try:
            self._states = self._queue.states()
        except CommandFailed as error:
            self._problem = f"SLURM does not answer; trying again: {error}"
            return
        if now >= self._submit_after:
            self._problem = None
        starting = any(job.state == "RUNNING" for job in self._states.values())
        for name in self._not_connected():
            job = self._states.get(self._jobs[name])
            if job and job.state not in ENDED:
                continue
            del self._jobs[name]
            if job and job.state in ("CANCELLED", "PREEMPTED"):
                continue
            registry.record_end(name, f"the job state {job.state if job else 'unknown'}", starting)
            if registry.starts_keep_failing:
                self._back_off(f"some worker jobs die as they start; see {registry.log(name)}")

    def _shrink(self, wanted: int) -> None:
        if (excess := len(self._jobs) - wanted) > 0:
            busy = self._registry.client.processing()
            idle = [name for name, at in self._registry.connected.items() if not busy.get(at)]
            spare = dict.fromkeys([*reversed(self._not_connected()), *idle])
            self._cancel([name for name in spare if name in self._jobs][:excess])

    def _cancel(self, names: list[str]) -> None:
        if addresses := [at for name, at in self._registry.connected.items() if name in names]:
            self._registry.client.retire_workers(addresses)  # moves their uncollected results
        if names:
            with suppress(CommandFailed):  # they may have ended already
                self._queue.cancel(*map(self._jobs.pop, names))

    def _grow(self, wanted: int) -> None:
        began = time.monotonic()
        if self._jobs and began < self._submit_after:
            return
        if len(self._jobs) >= wanted and not self._not_connected():
            self._problem = None
        while len(self._jobs) < wanted and time.monotonic() < began + SUBMITTING_SECONDS:
            name, arguments = self._registry.new_worker(self._cores)
            script = job_script(self._settings, arguments)
            try:
                self._jobs[name] = self._queue.submit(script, self._registry.log(name))
            except CommandFailed as error:
                if not self._jobs:
                    raise ClusterError(f"SLURM rejected the workers' job:\n{error}") from None
                self._back_off(f"SLURM takes no more than {len(self._jobs)} jobs for now: {error}")
                return
            self._changed, self._problem = time.monotonic(), None

    def _back_off(self, problem: str) -> None:
        """Go on with the jobs that there are, and submit none for a while."""
        self._problem = " ".join(problem.split())
        self._submit_after = time.monotonic() + RETRY_SECONDS

    def _queue_note(self) -> str | None:
        states = (self._states.get(self._jobs[name]) for name in self._not_connected())
        if reasons := [job.reason for job in states if job and job.state == "PENDING"]:
            why = ", ".join(sorted(set(reasons) - {"None"}))
            line = f"{len(reasons)} of {len(self._jobs)} worker jobs waiting in the SLURM queue"
            return f"{line} ({why})" if why else line
        starting = self._jobs and not self._registry.connected
        return "waiting for SLURM jobs to start" if starting else None
