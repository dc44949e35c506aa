"""A request made ready to run: its plan, its cluster and the path of its store."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cilsweep import clusters
from cilsweep.config.composition import compose
from cilsweep.config.overrides import Request
from cilsweep.config.validation import make_plan
from cilsweep.model.errors import InputError
from cilsweep.plan import keys
from cilsweep.plan.checks import idle_axes, unscaled_lengths
from cilsweep.plan.definition import default_store
from cilsweep.plan.points import Plan
from cilsweep.plan.rounding import rounded
from cilsweep.store.replace import locate

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Sweep:
    """A checked request. Making one reads no store and writes nothing."""

    plan: Plan
    store: Path  # as the user named it
    cluster: dict[str, Any]
    client: "Client | None"
    workers: int
    dry_run: bool
    command: str
    notes: list[str]
    layout_notes: list[str]  # those of the notes that are about layout files

    @property
    def location(self) -> Path:
        return self.store.resolve()


def make_sweep(request: Request, client: "Client | None" = None) -> Sweep:
    config = compose(request)
    dry_run = bool(keys.check("dry_run", config.settings["dry_run"]))
    clusters.check(config.cluster, dry_run=dry_run)
    layout_notes: list[str] = []
    exact = make_plan(config, layout_notes)
    plan = rounded(exact)
    named = config.settings["store"]
    if "://" in str(named):
        raise InputError(f"store={named} is a URL; give a path on a file system")
    store = default_store(plan) if named is None else Path(str(keys.check("store", named)))
    if named is None and plan != exact and locate(default_store(exact)).exists():
        store = default_store(exact)  # an older store's name goes by the unrounded values
    if client is None:
        workers = clusters.planned_workers(config.cluster)
    elif any(key.startswith("cluster") for key in request.settings):
        raise InputError("client= takes the place of the cluster keys; give one or the other")
    else:
        workers = sum(client.nthreads().values()) or 1
    store, notes = store.expanduser(), request.notes + layout_notes + idle_axes(plan)
    notes += unscaled_lengths(plan, config.given, config.defaults["radius"])
    locate(store.resolve())  # refuses a path that cannot be a store's
    return Sweep(
        plan, store, config.cluster, client, workers, dry_run, request.command, notes, layout_notes
    )
