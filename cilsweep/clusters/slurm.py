"""cluster=slurm: keep as many worker jobs in the queue as the work that is left can use.

Dask's own adaptive scaling is not used. It logs sbatch's errors instead of raising them, never
notices a job that died before it joined, and sees only the tasks that were submitted so far.

Sites ask that squeue be called seldom. So the end of a job is learnt from the scheduler if its
worker had joined, and from its exit file if its script failed. squeue is left with the jobs that
wait in the queue, or that SLURM ended before they joined. A job counts as gone only when two
listings in a row lack it. An sbatch that failed may have submitted its job all the same, so the
queue is listed before each new try.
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
    ListedJob,
    SlurmQueue,
    job_script,
    job_shape,
)

SUBMITTING_SECONDS = 1  # the longest that one round of submitting keeps the driver from its tasks
FOLDER_SECONDS = 2  # between readings of the shared folder, while some job has not joined
FIRST_LISTING_SECONDS = 5  # after a submission, so that SLURM has a reason to give for the wait
LISTING_SECONDS = 60  # between calls of squeue, once the gap has grown from the first by tripling
FIRST_RETRY_SECONDS = 15  # after sbatch has failed with no job left; it grows to RETRY_SECONDS
GIVE_UP_SECONDS = 900  # of such retries


@contextmanager
def start(settings: Settings, store: Path | None) -> Iterator[Cluster]:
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
        self._accepted: set[str] = set()  # the numbers of all jobs so far
        self._unconfirmed: str | None = None  # a worker whose sbatch failed, but may have submitted
        self._started: set[str] = set()  # the workers that have a log
        self._listing: dict[str, ListedJob] = {}
        self._omitted: set[str] = set()  # the jobs that the last listing lacked
        self._listing_gap = FIRST_LISTING_SECONDS
        self._read_after = self._list_after = 0.0
        self._submit_after = 0.0  # set when sbatch fails
        self._replace_after = 0.0  # set when workers keep dying as they start
        self._retried_for = 0  # seconds, as planned, so that a pause of the driver does not count
        self._problem: str | None = None

    def supervise(self, tasks_left: int) -> str | None:
        wanted = min(self._max_jobs, math.ceil(tasks_left / self._cores))
        self._cancel([name for name in self._jobs if name in self._registry.left])
        now = time.monotonic()
        if self._not_connected() and now >= self._read_after:
            self._read_after = now + FOLDER_SECONDS
            self._read_files()
        must_confirm = self._unconfirmed and now >= self._submit_after
        if must_confirm or (self._not_connected() and now >= self._list_after):
            self._read_listing()
        self._shrink(wanted)
        self._grow(wanted)
        return self._problem or self._queue_note()

    def close(self) -> None:
        """If scancel fails, the workers end when they find the driver gone."""
        self._queue.cancel_by_name()  # also those whose numbers sbatch never gave
        self._queue.cancel(list(self._jobs.values()))  # also those that were renamed

    def _not_connected(self) -> list[str]:
        return [name for name in self._jobs if name not in self._registry.connected]

    def _read_files(self) -> None:
        """Learn from the shared folder which jobs have started, and which scripts have failed."""
        with suppress(OSError):
            files = set(self._registry.folder.iterdir())
            self._started = {file.stem for file in files if file.suffix == ".log"}
            for name in self._not_connected():
                file = self._exit_file(name)
                if file in files and (status := file.read_text().strip()):
                    self._record_end(name, f"exit status {status}")

    def _exit_file(self, name: str) -> Path:
        return self._registry.log(name).with_suffix(".exit")

    def _read_listing(self) -> None:
        self._listing_gap = min(3 * self._listing_gap, LISTING_SECONDS)
        try:
            self._listing = self._queue.listing()
        except CommandFailed as error:
            self._report(f"SLURM does not answer; trying again: {error}")
            if self._unconfirmed:
                self._retry_later(error)
            return
        finally:
            self._list_after = time.monotonic() + self._listing_gap
        if time.monotonic() >= max(self._submit_after, self._replace_after):
            self._problem = None
        self._settle_unknown_jobs()
        omitted = set(self._jobs.values()) - self._listing.keys()
        omitted_twice, self._omitted = omitted & self._omitted, omitted
        for name in self._not_connected():
            job = self._listing.get(self._jobs[name])
            if job and job.state in ("CANCELLED", "PREEMPTED"):
                del self._jobs[name]
            elif job and job.state in ENDED:
                self._record_end(name, f"the job state {job.state}")
            elif self._jobs[name] in omitted_twice:
                self._record_end(name, "a job that SLURM does not list any more")

    def _settle_unknown_jobs(self) -> None:
        """Keep the job of an sbatch that seemed to fail, and cancel any others of our name."""
        ours = {number: job for number, job in self._listing.items() if job.has_our_name}
        if self._unconfirmed and (new := ours.keys() - self._accepted):
            self._record_start(self._unconfirmed, max(new, key=int))
        self._unconfirmed = None
        self._accepted.update(ours)
        surplus = ours.keys() - self._jobs.values()
        self._queue.cancel([it for it in surplus if ours[it].state in ("PENDING", "RUNNING")])

    def _record_start(self, name: str, number: str) -> None:
        self._jobs[name] = number
        self._accepted.add(number)
        self._retried_for, self._problem = 0, None
        self._list_after = max(self._list_after, time.monotonic() + FIRST_LISTING_SECONDS)

    def _record_end(self, name: str, how: str) -> None:
        del self._jobs[name]
        others_starting = not self._started.isdisjoint(self._jobs)
        self._registry.record_end(name, how, others_starting)
        if self._registry.starts_keep_failing:
            self._report(f"some worker jobs die as they start; see {self._registry.log(name)}")
            self._replace_after = time.monotonic() + RETRY_SECONDS

    def _shrink(self, wanted: int) -> None:
        if (excess := len(self._jobs) - wanted) > 0:
            busy = self._registry.client.processing()
            idle = [name for name, at in self._registry.connected.items() if not busy.get(at)]
            spare = dict.fromkeys([*reversed(self._not_connected()), *idle])
            self._cancel([name for name in spare if name in self._jobs][:excess])

    def _cancel(self, names: list[str]) -> None:
        if addresses := [at for name, at in self._registry.connected.items() if name in names]:
            self._registry.client.retire_workers(addresses)  # moves their uncollected results
        self._queue.cancel([self._jobs.pop(name) for name in names])

    def _grow(self, wanted: int) -> None:
        began = time.monotonic()
        if len(self._jobs) >= wanted and not self._not_connected():
            self._problem = None
        backing_off = began < self._submit_after or (self._jobs and began < self._replace_after)
        if self._unconfirmed or backing_off:
            return
        while len(self._jobs) < wanted and time.monotonic() < began + SUBMITTING_SECONDS:
            name, arguments = self._registry.new_worker(self._cores)
            script = job_script(self._settings, arguments, self._exit_file(name))
            try:
                self._record_start(name, self._queue.submit(script, self._registry.log(name)))
            except CommandFailed as error:
                if not self._accepted:
                    raise ClusterError(f"SLURM rejected the workers' job:\n{error}") from None
                self._unconfirmed = name
                self._report(f"SLURM takes no further job for now; trying again: {error}")
                self._retry_later(error)
                return

    def _retry_later(self, error: CommandFailed) -> None:
        """Go on with the jobs that there are. Without any, retry sooner, for a bounded time."""
        delay = RETRY_SECONDS
        if not (self._jobs or self._registry.connected):
            if self._retried_for >= GIVE_UP_SECONDS:
                raise ClusterError(
                    f"SLURM has taken no job for {GIVE_UP_SECONDS // 60} minutes; "
                    f"run the same command again once it does. Its last answer:\n{error}"
                ) from None
            delay = min(max(FIRST_RETRY_SECONDS, self._retried_for), RETRY_SECONDS)
            self._retried_for += delay
        self._submit_after = time.monotonic() + delay

    def _report(self, problem: str) -> None:
        self._problem = " ".join(problem.split())

    def _queue_note(self) -> str | None:
        queued = [name for name in self._not_connected() if name not in self._started]
        listed = (self._listing.get(self._jobs[name]) for name in queued)
        if reasons := [job.reason for job in listed if job and job.state == "PENDING"]:
            why = ", ".join(sorted(set(reasons) - {"None"}))
            line = f"{len(reasons)} of {len(self._jobs)} worker jobs waiting in the SLURM queue"
            return f"{line} ({why})" if why else line
        starting = self._jobs and not self._registry.connected
        return "waiting for SLURM jobs to start" if starting else None
