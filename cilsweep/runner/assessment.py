"""Comparing a sweep with its store, to find what there is to do. Nothing is written."""

import math
from dataclasses import dataclass, replace

from cilanalysis.io import identity
from cilsweep.plan.definition import to_definition
from cilsweep.plan.growth import changes, union
from cilsweep.plan.points import Plan
from cilsweep.runner import sizing
from cilsweep.runner.engine_check import check_engine
from cilsweep.runner.progress import Observer
from cilsweep.runner.stored import StoredSweep
from cilsweep.runner.sweep import Sweep
from cilsweep.runner.timing import seconds_per_run
from cilsweep.store.replace import is_vacant, locate
from cilsweep.store.schema import Geometry
from cilsweep.store.survey import Survey, survey


@dataclass(frozen=True)
class Assessment:
    plan: Plan  # the union of the sweep's and the store's
    geometry: Geometry
    cost: sizing.Cost
    stored: StoredSweep | None  # None: there is no store yet
    found: Survey
    rebuilds: bool  # the store is created, or copied: to grow, or to get its labels anew

    @property
    def growth(self) -> str:
        """How the store grows and what that copies, in words; empty if it does not grow."""
        if self.stored is None or self.plan is self.stored.plan:
            return ""
        return f"{changes(self.stored.plan, self.plan)}; {self.copying}"

    @property
    def copying(self) -> str:
        """How much is copied before any run is made, in words."""
        if self.stored is None or not self.rebuilds or not self.found.done:
            return "nothing is copied"
        size = sizing.in_bytes(self.found.done * sizing.run_cost(self.stored.plan).bytes)
        return f"this copies {self.found.done:,} finished runs, about {size}"

    @property
    def runs(self) -> int:
        return math.prod(self.geometry.shape)

    @property
    def new_runs(self) -> int:
        return self.runs - self.found.total + sum(self.found.todo.values())

    @property
    def size(self) -> tuple[int, int]:
        """The bytes and the files of the finished store."""
        return sizing.disk_bytes(self.geometry, self.cost), sizing.files(self.geometry)

    @property
    def room(self) -> tuple[int, int]:
        """The bytes and the files that must be free. A rebuilt store is a second copy."""
        share = 1 if self.rebuilds else self.new_runs / self.runs
        held = sizing.files(self.stored.description.geometry) if self.stored else 0
        return int(share * self.size[0]), max(int(share * self.size[1]), self.size[1] - held)

    def check_engine(self, observer: Observer) -> None:
        if self.stored and self.new_runs and (self.found.done or self.found.damaged):
            check_engine(self.stored, observer)

    def figures(self, observer: Observer) -> dict[str, float]:
        """What a dry run reports."""
        self.check_engine(observer)
        each = self.new_runs and seconds_per_run(self.plan, self.geometry, self.cost, observer)
        return {
            "points": self.plan.points,
            "runs": self.runs,
            "new_runs": self.new_runs,
            "bytes": self.size[0],
            "files": self.size[1],
            "core_hours": self.new_runs * each / 3600,
        }


def assess(sweep: Sweep) -> Assessment:
    """Raises InputError if the sweep contradicts its store, or this program cannot add to it."""
    store = locate(sweep.location)
    if is_vacant(store):
        cost = sizing.run_cost(sweep.plan)
        geometry = _of(sweep.plan, sizing.divide(sweep.plan, cost, sweep.workers))
        return Assessment(sweep.plan, geometry, cost, None, Survey(0), rebuilds=True)
    stored = StoredSweep.read(store)
    stored.check_settings()
    plan, geometry = union(stored.plan, sweep.plan), stored.description.geometry
    cost, found = sizing.run_cost(plan), survey(store, geometry, "starts")
    rebuilds = bool(stored.damaged_labels())
    if plan is not stored.plan:
        # The old runs have no value for a newer variable, so the grown store lacks it too.
        gained = [name for name in plan.spread if name not in stored.plan.spread]
        variables = sizing.variables(gained, geometry.variables)
        fresh = replace(sizing.divide(plan, cost, sweep.workers), variables=variables)
        longer = None if rebuilds or fresh.cells != geometry.cells else _longer(stored.plan, plan)
        kept = longer and replace(geometry, shape=(*longer.shape, longer.replicates))
        if longer and kept and not sizing.outgrown(geometry, kept, fresh):
            plan, geometry = longer, kept
        else:
            geometry, rebuilds = sizing.unlike(fresh, stored.description.chunk_sizes), True
    work = Assessment(
        plan, _of(plan, geometry) if rebuilds else geometry, cost, stored, found, rebuilds
    )
    if work.new_runs or (rebuilds and stored.description.unknown):
        stored.check_writable()
    return work


def _of(plan: Plan, geometry: Geometry) -> Geometry:
    return replace(geometry, identity=identity(to_definition(plan)))


def _longer(old: Plan, merged: Plan) -> Plan | None:
    """`old` with the replicates and samples of `merged`, or None if that has gained anything else.

    It is made from `old`, so every run keeps its index in whatever order the command names things.
    """
    longer = replace(old, replicates=merged.replicates)
    if old.intervals:
        longer = replace(longer, cases=merged.cases, case_seeds=merged.case_seeds)
    same = merged.swept.keys() == old.swept.keys() and merged.sizes == longer.sizes
    return longer if same else None
