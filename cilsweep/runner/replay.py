"""Making a stored run again, with its history, and comparing it with the store."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from cilsweep.engine import ENGINE_VERSION
from cilsweep.model.run import REASONS, Failure
from cilsweep.plan.keys import show
from cilsweep.runner.in_memory import run_dataset
from cilsweep.runner.provenance import cpu_name
from cilsweep.runner.selection import damage_error, open_whole, select_one
from cilsweep.runner.stored import stored_point
from cilsweep.store.schema import DONE, PENDING, VARIABLES


@dataclass(frozen=True)
class Replay:
    run: xr.Dataset  # as `simulate(history=True)` gives it
    label: str  # the words that pick it out of the store
    verdict: str  # how it compares with the store
    confirmed: bool  # it is done, and equal to the stored run


def replay(store: Path, words: Sequence[str], command: str = "") -> Replay:
    """Make the run that these `key=value` words name."""
    ds = open_whole(store)
    places = select_one(ds, words)
    try:
        stored = ds.isel(places).compute(scheduler="synchronous")
    except RuntimeError as error:
        raise damage_error(store, error) from None
    selection = {dim: stored[dim].item() for dim in places}
    label = " ".join(f"{dim}={show(value)}" for dim, value in selection.items())
    replicate = selection.pop("replicate")
    run = run_dataset(stored_point(store, selection), replicate, history=True, command=command)
    failure = Failure(int(run["failure"]))
    if stored["status"] == PENDING or stored["failure"] == Failure.CRASHED:
        verdict, equal = "The store does not hold this run yet, so nothing was checked.", False
    elif differing := _differences(stored, run):
        verdict, equal = f"It differs from the store in {', '.join(differing)}. {_cause(ds)}", False
    else:
        verdict, equal = "It equals the stored run, bit for bit.", True
    if failure:
        verdict += f" The run fails, and its history ends there: {REASONS[failure]}."
    return Replay(run, label, verdict, equal and int(run["status"]) == DONE)


def _differences(stored: xr.Dataset, run: xr.Dataset) -> list[str]:
    stored = stored.isel(cell=slice(run.sizes["cell"]))  # the rest is padding
    return [
        name
        for name in VARIABLES
        if not np.array_equal(stored[name].values, run[name].values, equal_nan=True)
    ]


def _cause(ds: xr.Dataset) -> str:
    here = {"engine_version": ENGINE_VERSION, "cpu": cpu_name()}
    names = {"engine_version": "engine version", "cpu": "CPU"}
    causes = [
        f"another {names[key]} (the store's: {ds.attrs[key]}; here: {value})"
        for key, value in here.items()
        if ds.attrs[key] != value
    ]
    if not causes:
        return (
            "The engine version and the CPU are the same, so the store may have been changed; "
            "check it with `cilsweep status --verify`."
        )
    return (
        f"The cause is {' or '.join(causes)}. "
        "This history is of a run with the same settings, not of the stored one."
    )
