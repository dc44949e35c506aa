"""A request made ready to run: its plan, its cluster, and what its store already holds."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cilsweep import clusters
from cilsweep.config.composition import compose
from cilsweep.config.overrides import Request
from cilsweep.config.validation import default_store, make_plan
from cilsweep.engine import RESULTS_VERSION
from cilsweep.model.errors import InputError
from cilsweep.plan import growth, keys
from cilsweep.plan.checks import idle_axes
from cilsweep.plan.points import Plan
from cilsweep.runner import sizing
from cilsweep.store.metadata import Description, damaged_labels, read_description
from cilsweep.store.replace import is_vacant, locate
from cilsweep.store.schema import Geometry
from cilsweep.store.survey import Survey, survey

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Job:
    """A checked request. Making one reads no store and writes nothing."""

    plan: Plan
    store: Path  # as the user named it
    cluster: dict[str, Any]
    client: "Client | None"
    workers: int
    dry_run: bool
    command: str
    notes: list[str]

    @property
    def location(self) -> Path:
        return self.store.resolve()


@dataclass(frozen=True)
class Work:
    """What a job has to do to its store."""

    plan: Plan  # the union of the job's and the store's
    geometry: Geometry
    held: Description | None  # None: there is no store yet
    held_plan: Plan | None
    found: Survey | None
    rebuilds: bool  # the store is created, grown, or given its labels anew
    new_runs: int
    core_seconds: float  # of the new runs
    size: int  # bytes of the finished store
    room: int  # bytes that must be free
    files: int  # files that must be free

    @property
    def figures(self) -> dict[str, float]:
        """What a dry run reports."""
        return {
            "points": self.plan.points,
            "runs": math.prod(self.geometry.shape),
            "new_runs": self.new_runs,
            "bytes": self.size,
            "files": sizing.files(self.geometry),
            "core_hours": self.core_seconds / 3600,
        }


def make_job(request: Request, client: "Client | None" = None) -> Job:
    config = compose(request)
    dry_run = bool(keys.check("dry_run", config.settings["dry_run"]))
    clusters.check(config.cluster, dry_run=dry_run)
    plan = make_plan(config)
    named = config.settings["store"]
    if "://" in str(named):
        raise InputError(f"store={named} is a URL; give a path on a file system")
    store = default_store(plan) if named is None else Path(str(keys.check("store", named)))
    if client is None:
        workers = clusters.planned_workers(config.cluster)
    elif any(key.startswith("cluster") for key in request.settings):
        raise InputError("client= takes the place of the cluster keys; give one or the other")
    else:
        workers = sum(client.nthreads().values()) or 1
    locate(store.expanduser().resolve())  # refuses a path that cannot be one
    notes = request.notes + idle_axes(plan)
    return Job(
        plan, store.expanduser(), config.cluster, client, workers, dry_run, request.command, notes
    )


def assess(job: Job) -> Work:
    """Compare a job with its store, and write nothing. Raises InputError if they contradict."""
    store = locate(job.location)
    held = held_plan = found = None
    plan, kept = job.plan, 0
    if not is_vacant(store):
        held = read_description(store)
        held_plan = Plan.from_json(held.definition)
        plan = growth.union(held_plan, job.plan)
        found = survey(store, held.geometry, "lengths")
        kept = found.total - sum(found.todo.values())
    rebuilds = plan is not held_plan or bool(damaged_labels(store))
    each = sizing.run_cost(plan)
    if held is None:
        geometry = sizing.divide(plan, each, job.workers)
    elif plan is held_plan:
        geometry = held.geometry
    else:
        geometry = sizing.unlike(sizing.divide(plan, each, job.workers), held.chunk_sizes)
    runs = math.prod(geometry.shape)
    if held is not None and (runs > kept) and held.attrs["results_version"] != RESULTS_VERSION:
        raise InputError(
            f"{job.store} has results_version {held.attrs['results_version']} and this cilsweep "
            f"{RESULTS_VERSION}: the model's results were corrected in between, so its runs can be "
            f"read but not added to; give another store"
        )
    size = sizing.disk_bytes(geometry, each)
    # Growing copies the finished runs, and the old store stays until the new one is whole.
    share = 1 if rebuilds else (runs - kept) / runs
    room, files = int(share * size), int(share * sizing.files(geometry))
    new_runs, seconds = runs - kept, (runs - kept) * each.seconds
    return Work(
        plan, geometry, held, held_plan, found, rebuilds, new_runs, seconds, size, room, files
    )
