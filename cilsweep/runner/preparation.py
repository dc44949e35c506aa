"""Carrying out a job: claim the store, create or grow it, and fill it."""

import math
import os
import shutil
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from cilsweep.clusters import connect
from cilsweep.model.errors import InputError
from cilsweep.plan import growth
from cilsweep.plan.coordinates import coordinates
from cilsweep.runner import provenance
from cilsweep.runner.observer import Observer
from cilsweep.runner.sizing import check_room
from cilsweep.runner.sweep import Job, Work, assess
from cilsweep.runner.task import Task
from cilsweep.store.chunks import Writer
from cilsweep.store.claim import claim
from cilsweep.store.errors import explain
from cilsweep.store.metadata import Description, read_description, write_attrs, write_description
from cilsweep.store.replace import recover, replacing, users_files
from cilsweep.store.schema import VARIABLES, Block
from cilsweep.store.survey import Survey, reset, survey
from cilsweep.store.transfer import transfer

SLOW_START = 3.0  # seconds, after which the engine is taken to be compiling


def execute(job: Job, observer: Observer) -> Survey:
    """Run what the store lacks, and return its state."""
    store = job.location
    with ExitStack() as stack:
        try:
            stack.enter_context(_folder(store.parent))
            confirm = stack.enter_context(claim(store))
            recover(store)
            work = assess(job)
            if work.new_runs or work.rebuilds:
                _check_place(job, work)
        except OSError as error:
            return _without_writing(job, error)
        for note in job.notes:
            observer.note(f"Note: {note}.")
        if work.plan.points * work.plan.replicates > job.plan.points * job.plan.replicates:
            observer.note("Note: the store holds more than was asked for, and keeps it all.")
        try:
            confirm()
            found = _rebuild(job, work, observer) if work.rebuilds else work.found
            assert found is not None
            if found.todo:
                _fill(job, work, found, observer, confirm)
                return survey(store, work.geometry)
            Writer.close_all(store)  # clears what a killed driver left
        except OSError as error:
            if error.errno is None or isinstance(error, ConnectionError | TimeoutError):
                raise
            raise explain(error, job.store) from None
        observer.note(f"The store holds all {found.total:,} runs; there is nothing to simulate.")
        return found


@contextmanager
def _folder(path: Path) -> Iterator[None]:
    """Make a folder, and take it away again if nothing came to be in it."""
    made = [folder for folder in (path, *path.parents) if not folder.exists()]
    try:
        path.mkdir(parents=True, exist_ok=True)
        yield
    finally:
        with suppress(OSError):
            for folder in made:
                folder.rmdir()


def _without_writing(job: Job, error: OSError) -> Survey:
    """A finished store needs no writing, so it may be where we cannot write."""
    with suppress(OSError):
        work = assess(job)
        if work.found is not None and not work.rebuilds and not work.new_runs:
            return work.found
    cause = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
    raise InputError(
        f"cannot write the store {job.store} ({cause}); put that right, or give another store="
    ) from None


def _check_place(job: Job, work: Work) -> None:
    store = job.location
    if store.exists() and not os.access(store, os.W_OK | os.X_OK):
        raise InputError(f"cannot write the store {job.store} (permission denied); give another")
    if work.rebuilds and (Path.cwd().is_relative_to(store) or os.path.ismount(store)):
        raise InputError(
            f"the store {job.store} is replaced as a whole when it is created or grown, so it "
            f"cannot be a mount point or hold the working folder; name a folder inside it, or "
            f"run from outside it"
        )
    check_room(store, work.room, work.files)


def _rebuild(job: Job, work: Work, observer: Observer) -> Survey:
    """Create the store, or grow it by copying its finished runs into a larger one."""
    store, plan, geometry = job.location, work.plan, work.geometry
    extras, earlier = [], []
    if work.held is None or work.held_plan is None:
        attrs = provenance.attributes(plan, job.command)
    else:
        grows = plan is not work.held_plan
        attrs = provenance.continued(work.held.attrs, job.command) if grows else work.held.attrs
        earlier = work.held.chunk_sizes if grows else work.held.earlier
        labels = coordinates(work.held_plan, work.held.geometry.cells)
        extras = users_files(store, {*labels, *VARIABLES, ".probe"})
        observer.note(
            f"Growing the store: {growth.changes(work.held_plan, plan)}."
            if grows
            else "Some of the store's labels are damaged, and are written again."
        )
        Writer.close_all(store)  # a dead driver's workers must not write while we copy
    with replacing(store) as writer:
        description = Description(geometry, plan.to_json(), attrs, earlier)
        write_description(writer, description, tuple(plan.sizes), coordinates(plan, geometry.cells))
        if work.held is None or work.held_plan is None or work.found is None:
            todo = {block: math.prod(geometry.extent(block)) for block in geometry.blocks()}
            return Survey(math.prod(geometry.shape), todo=todo)
        observer.begin("copying", 0, work.found.done + work.found.failed)
        origins = growth.origins(work.held_plan, plan)
        transfer(store, work.held.geometry, writer, geometry, origins, observer.advance)
        for path in extras:
            shutil.copy2(path, writer.store, follow_symlinks=False)
    return survey(store, geometry)


def _fill(
    job: Job, work: Work, found: Survey, observer: Observer, confirm: Callable[[], None]
) -> None:
    from cilsweep.runner.dispatch import drive

    store, plan, geometry = job.location, work.plan, work.geometry
    compiled = _compile() if job.client is None and job.cluster["kind"] == "local" else None
    confirm()
    writer = Writer.open(store)
    attrs = read_description(store).attrs

    def record(updated: dict[str, str]) -> None:
        if attrs | updated != attrs:
            attrs.update(updated)
            write_attrs(writer, attrs)

    def make_task(block: Block) -> Task:
        return Task(writer, geometry, block, plan.part(geometry.region(block)[:-1]))

    def ran_on(cpu: str) -> None:
        record({"cpu": provenance.including(attrs["cpu"], cpu)})

    with ExitStack() as stack:
        stack.callback(writer.close)
        record(provenance.continued(attrs))
        if found.damaged:
            observer.note(f"{len(found.damaged):,} damaged chunks are run again.")
        for block in found.damaged:
            reset(writer, geometry, block)
        cluster = stack.enter_context(connect(job.cluster, store, job.client))
        stack.callback(writer.close)  # stops the tasks, which the cluster waits for as it closes
        if compiled is not None:
            try:
                compiled.result(SLOW_START)
            except TimeoutError:
                observer.note("Compiling the engine. This happens once for each installation.")
                compiled.result()
        observer.begin("simulating", found.total - sum(found.todo.values()), found.total)
        drive(cluster, job.workers, writer, found.todo, make_task, observer, ran_on)


def _compile() -> "Future[None]":
    """Load the engine while the cluster starts: once for all workers, and out of Ctrl-C's way."""
    from cilsweep.engine import batch

    future: Future[None] = Future()

    def prepare() -> None:
        try:
            batch.prepare()
        except BaseException as error:
            future.set_exception(error)
        else:
            future.set_result(None)

    threading.Thread(target=prepare, daemon=True).start()
    return future
