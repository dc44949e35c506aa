"""A fit to real tracks: which experiment it simulates, at what size, and where."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg  # noqa: F401 - so that its BLAS is there to be limited
import xarray as xr
from threadpoolctl import threadpool_limits

from cilanalysis.fitting import MIN_CASES, Options, conditions, find_units, fit_with, joint
from cilanalysis.io import reading, user_path
from cilanalysis.sweeps import as_ensemble, select, stores, subset
from cilsweep.config.composition import compose
from cilsweep.config.overrides import Request
from cilsweep.model.errors import InputError
from cilsweep.plan import keys
from cilsweep.plan.points import Plan
from cilsweep.runner import assays
from cilsweep.runner.analysis import measuring_on
from cilsweep.runner.progress import Observer
from cilsweep.runner.simulations import Simulations
from cilsweep.runner.stored import StoredSweep
from cilsweep.runner.sweep import Sweep, make_sweep

if TYPE_CHECKING:
    from distributed import Client

EXPERIMENT, POLAR = "fit_free", "fit_polar"
FOLDER = Path("results", "fits")
_SETUP = 120  # simulated minutes that cost as much as to set a run up
_FIXED = ("duration", "sample_interval", "zip")  # which a fit does not take
_OF_THE_CELL = {"experiment", "polarity", "polarity_time", "layout"}  # given, they rule out POLAR
_WITH_POLARITY = (
    "The paper's cell missed these tracks, so they are fitted with a polarity. To keep to the "
    f"paper's cell, give experiment={EXPERIMENT}."
)


def fit_tracks(
    tracks: Mapping[str, xr.Dataset],
    table: Path | None,
    at: Sequence[tuple[str, Any]],
    request: Request,
    options: Options,
    observer: Observer,
    client: "Client | None" = None,
) -> tuple[xr.Dataset, Plan]:
    """The fit to each kind of assay's tracks, and the plan of its settings.

    It uses a given `table`, `at` some values. A dry run has only attributes: its size and cost.
    """
    for key in _FIXED:
        if key in request.settings and table is None:
            why = f"takes {key} from the tracks" if key in _FIXED[:2] else f"has no {key}"
            raise InputError(f"a fit {why}; leave it out")
    is_joint = {*tracks} != {joint.ALONE} or request.settings.get("experiment") == assays.EXPERIMENT
    # Threads would change the last bits of sums, which the search for the fitted values magnifies.
    with threadpool_limits(1), ExitStack() as stack:
        if table is not None:
            if is_joint:
                raise InputError("pairs and crowds are simulated afresh; leave out the store")
            like = stack.enter_context(_beside_table(request, client))
            plan, ds = _stored(table, at)
        elif is_joint:
            own = replace(request, settings=_in_folder({"seed": options.seed} | request.settings))
            like = assays.sweep_for(tracks, own, client)
            _check_table(plan := like.plan)
        else:
            like = _sweep_for(tracks[joint.ALONE], request, options, client)
            plan = like.plan
            for note in like.notes:
                observer.note(f"Note: {note}.")
        held = stack.enter_context(measuring_on(like.cluster, observer, client))
        model, polar = Simulations(plan, like, held, observer), None
        if table is None and not is_joint and not _OF_THE_CELL & request.settings.keys():
            own = replace(request, settings={"experiment": POLAR} | request.settings)
            with suppress(InputError):  # some settings do not go with a polarity
                other = _sweep_for(tracks[joint.ALONE], own, options, client).plan
                polar = Simulations(other, like, held, observer)
        if like.dry_run:
            asked = tracks, is_joint, table is None, options, observer
            figures = assays.cost(model, *asked)
            if polar is not None:
                figures["polarity_core_hours"] = assays.cost(polar, *asked)["core_hours"]
            return xr.Dataset(attrs=figures), plan
        if is_joint:
            result = assays.fit(tracks, model, options, observer)
        elif table is not None:
            result = fit_with(model, ds, tracks[joint.ALONE], options)
        else:
            result, plan = _alone(tracks[joint.ALONE], model, polar, options, observer)
    kept = {"simulations": str(like.store)} if like.store.exists() else {}
    return result.assign_attrs(kept).assign(held=_held(plan)), plan


def _held(plan: Plan) -> xr.DataArray:
    """The model's numbers that were neither fitted nor at their defaults."""
    defaults = compose(Request({})).defaults
    held = {
        key: it
        for key, it in plan.constants.items()
        if key in keys.MODEL and type(it) in (int, float) and it != defaults.get(key, 0)
    }
    return xr.DataArray(np.array([*held.values()], float), {"setting": np.array([*held], str)})


def _alone(
    tracks: xr.Dataset,
    model: Simulations,
    polar: Simulations | None,
    options: Options,
    observer: Observer,
) -> tuple[xr.Dataset, Plan]:
    """The fit of the paper's cell; or, if that misses and a `polar` one does better, of that."""
    result = fit_with(model, model.table(), tracks, options, observer.note)
    if polar is not None and math.log(1.2) < _miss(result) < math.inf:
        observer.note("The paper's cell misses the tracks; trying one with a polarity.")
        again = fit_with(polar, polar.table(), tracks, options, observer.note)
        if _miss(again) < _miss(result):
            notes = "\n".join([_WITH_POLARITY, again.attrs["notes"]]).strip()
            return again.assign_attrs(notes=notes), polar.plan
    return result, model.plan


def _miss(result: xr.Dataset) -> float:
    """The logarithm of the largest factor by which an MSD is missed."""
    misses = np.abs(np.log(result["ratio"].where(result["lag"].notnull())))
    return float(misses.max()) if result["fits"].all() else math.inf  # type: ignore[attr-defined]


@reading()
def _stored(table: Path, at: Sequence[tuple[str, Any]]) -> tuple[Plan, xr.Dataset]:
    whole = stores.read(table)
    ds, stored = subset(whole, at), StoredSweep.read(table)
    stored.check_settings()
    if others := [
        *stored.plan.formulas,
        *stored.plan.own,
        *["keep=measures"] * bool(stored.plan.kept),
    ]:
        raise InputError(
            f"a fit needs the tracks of plain keys, and {table} has {others[0]}; give another store"
        )
    *point, _ = (places[0] for places in select(whole, at).values())
    return replace(stored.plan.at(point), intervals=stored.plan.intervals), ds


@contextmanager
def _beside_table(request: Request, client: "Client | None") -> Iterator[Sweep]:
    """Where the fitted model of a given table runs. On this machine its runs are not kept."""
    for key in request.settings:
        if key not in ("store", "dry_run") and key.partition(".")[0] != "cluster":
            raise InputError(
                f"{key} cannot be set for a fit to a given store, which has its own settings; "
                f"leave out {key}, or the store"
            )
    like = make_sweep(replace(request, settings=_in_folder(request.settings)), client)
    if request.settings.get("store") or client is not None or like.cluster["kind"] != "local":
        yield like
        return
    with TemporaryDirectory(prefix="cilsweep-") as folder:
        yield replace(like, store=Path(folder))


def _in_folder(settings: dict[str, Any]) -> dict[str, Any]:
    folder = settings.get("store") or str(FOLDER)
    if isinstance(folder, str) and (user_path(folder) / ".zgroup").exists():
        raise InputError(
            f"store={folder} is a sweep's store, and here it names the folder for a fit's own "
            f"simulations; to fit to that sweep, write cilsweep fit {folder} TRACKS, or table="
        )
    return settings | {"store": folder}


def _sweep_for(
    tracks: xr.Dataset, request: Request, options: Options, client: "Client | None"
) -> Sweep:
    """The experiment, sized for the tracks. Its `store` is the folder for all of the fit's."""
    given = _in_folder({"experiment": EXPERIMENT, "seed": options.seed} | request.settings)
    is_single = compose(replace(request, settings=given)).settings["layout"] == "single"
    if is_single and as_ensemble(tracks).lane.all():
        given = {"layout.lane": True} | given
    plan = make_sweep(replace(request, settings=given), client).plan
    _check_table(plan)
    start = plan.layout(plan.point([0])).start(plan.seed, 0)
    apart = float(np.hypot(*(start[0] - start[1]))) if len(start) == 2 else None
    parts = []
    for name, part in conditions.of_tracks(tracks).items():
        with conditions.naming(name):
            parts.append(find_units(part, apart, options.known_noise or 0))
    interval = float(f"{min(part.interval for part in parts):.6g}")
    duration = float(f"{interval * max(round(part.span / interval) for part in parts):.12g}")
    units = max(len(part.positions) for part in parts)
    replicates = units if apart is not None else min(math.ceil(units / len(start)), plan.replicates)
    # Few or short tracks leave room for more cases in the time that the experiment takes.
    room = plan.replicates * (plan.duration + _SETUP) / (replicates * (duration + _SETUP))
    samples = len(plan.case_seeds) * (2 if room >= 2 else 1)
    sizes = {"samples": samples, "replicates": replicates}
    times = {"duration": duration, "sample_interval": interval}
    return make_sweep(replace(request, settings=sizes | given | times), client)


def _check_table(plan: Plan) -> None:
    for key in plan.axes:
        raise InputError(f"a fit needs one value of {key}, or a range such as interval(1,2)")
    if not plan.intervals:
        raise InputError(
            f"a fit needs keys to estimate; give some as 'KEY=interval(LOW,HIGH)' with samples=N, "
            f"or start from experiment={EXPERIMENT} or fit_collisions"
        )
    if len(plan.case_seeds) < MIN_CASES:
        raise InputError(f"a fit needs {MIN_CASES} cases; give samples=1024 or more")
