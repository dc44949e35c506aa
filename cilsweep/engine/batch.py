"""Simulating runs: the engine as the rest of the package sees it."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cilsweep.engine import Stopped, kernel, steps_per_minute
from cilsweep.engine.cache import compile_once
from cilsweep.engine.packing import hand_on, needs, pack, warming
from cilsweep.engine.state import HISTORY, STATE, World
from cilsweep.model.errors import InputError
from cilsweep.model.parameters import PARAMETERS
from cilsweep.model.results import DRAWN, RECORDED, RESULTS
from cilsweep.model.run import Event, Run

Arrays = dict[str, NDArray[Any]]

MOST_HISTORY_ROWS = 20_000_000
_RUNS_AT_ONCE = 2048  # bounds the memory of a batch of many short runs
_WITH_LAWS = 256  # runs at once, since each may have tables of its own
_TAPES_PER_CALL = 400_000  # about 0.2 s, after which Python gets to see a Ctrl-C


def prepare(tell: Callable[[str], object] = str) -> Any:
    """Load the kernel from its cache, or else `tell` the user that it is being compiled."""

    def example() -> tuple[World, int]:
        parameters = dict.fromkeys(PARAMETERS, 3)
        run = Run((parameters,), np.zeros(1, np.int64), np.zeros((1, 2)), False, 0.01, 0, 0)
        return pack([run], [0], _missing([run], 2), 1.0, np.zeros(1, np.uint8)), 0

    return compile_once(kernel.work, example, tell)


def simulate_runs(
    runs: Sequence[Run],
    duration: float,
    sample_interval: float,
    *,
    stop: NDArray[np.uint8] | None = None,
) -> Arrays:
    """The store's variables, with `run` first. Padding and failed runs are NaN or -1.

    A run's result does not depend on the others. Setting `stop[0]` raises Stopped.
    """
    stop = np.zeros(1, np.uint8) if stop is None else stop
    results = _missing(runs, round(duration / sample_interval) + 1)
    for rows in _alike(runs):
        _finish(
            _started([runs[row] for row in rows], rows, results, sample_interval, stop), results
        )
    return results


def trace_run(
    run: Run,
    duration: float,
    sample_interval: float,
    *,
    steps: bool = False,
    window: tuple[float, float] = (0.0, math.inf),
) -> tuple[Arrays, Arrays]:
    """One run's results, and a row for each of its events with the cell's state just after.

    Outside the `window` of time, each cell has only its last row before and its first row after.
    With `steps`, there is also a row, of kind -1, for each step that ends without an event.
    """
    results = _missing([run], round(duration / sample_interval) + 1)

    def logged(rows: int) -> World:
        history = np.zeros(2 * len(run.types) + rows, HISTORY)
        history["cell"] = -1
        world = _started([run], [0], results, sample_interval, np.zeros(1, np.uint8))
        span = np.array(window, float)
        return _finish(world._replace(history=history, window=span, logs_steps=steps), results)

    rows = int(logged(0).history_rows[0])  # a first pass counts them
    if rows > MOST_HISTORY_ROWS:
        raise InputError(
            f"this history has {rows:,} events and the limit is {MOST_HISTORY_ROWS:,}; shorten "
            f"duration or use fewer cells, or draw a part of the run with --gif, --start and --end"
        )
    world = logged(0 if results["failure"][0] else rows)
    table = world.history[(world.history["cell"] >= 0) & (results["failure"][0] == 0)]
    table = table[
        np.lexsort((table["cell"], table["state"]["kind"] != Event.START, table["state"]["time"]))
    ]
    log = {name: table["state"][name] for name in STATE.names or ()}
    log |= {"cell": table["cell"], "contacts": table["contacts"]}
    flips = np.isin(log["kind"], [Event.UNBIND, Event.BIND])
    radius = float(run.parameters[0]["radius"])
    history = {name: log[name].copy() for name in ("time", "cell", "kind")}
    history["site"] = np.where(flips, log["site"], -1)
    history["partner"] = np.where(log["kind"] == Event.COLLISION, log["site"], -1)
    history |= {name: log[name].astype(float) * radius for name in ("x", "y", "node_x", "node_y")}
    history["angle"] = np.arctan2(log["sin"], log["cos"], dtype=float)
    history["moving"] = log["moving"] > 0
    history["contacts"] = log["contacts"].copy()
    if run.ever_has("polarity"):
        history["heading"] = table["heading"].astype(float)
    for name in ("bound", "near"):
        octets = log[name].astype("<i8").view(np.uint8).reshape(-1, 8)
        history[name] = np.unpackbits(octets, 1, len(world.ring), "little").view(bool)
    return results, history


def first_tick(run: Run) -> tuple[NDArray[Any], NDArray[Any]]:
    """For checking: each cell's drift, in µm/min, and its slope after time 0, both as x + iy."""
    results, moment = _missing([run], 2), float(run.parameters[0]["coupling_interval"]) / 2
    held = _finish(pack([run], [0], results, moment, np.zeros(1, np.uint8)), results).surroundings
    drift = (held["drift_x"] + 1j * held["drift_y"]) * run.parameters[0]["radius"]
    return drift, held["slope_x"] + 1j * held["slope_y"]


def _started(runs: Sequence[Run], *rest: Any) -> World:
    """As `pack` gives it, but after any warm-up."""
    world = pack(runs, *rest)
    if needs(runs[0]).has_warmup:
        hand_on(_worked(warming(pack(runs, *rest), runs)), world)
    return world


def _worked(world: World) -> World:
    work = prepare()
    while not work(world, _TAPES_PER_CALL):
        if world.stop[0]:
            raise Stopped
    return world


def _finish(world: World, results: Arrays) -> World:
    _collect(_worked(world), results)
    return world


def _alike(runs: Sequence[Run]) -> list[list[int]]:
    """Sets of rows that can be packed together, of about one size and in order of pace."""
    kinds = [(id(run.parameters), id(run.changes), id(run.space)) for run in runs]
    examples = dict(zip(kinds, runs, strict=True))
    shared = {kind: needs(run) for kind, run in examples.items()}
    pace = {kind: steps_per_minute(it.parameters, it.tolerance) for kind, it in examples.items()}
    sets = defaultdict(list)
    for row in sorted(range(len(runs)), key=lambda row: pace[kinds[row]]):
        sets[shared[kinds[row]], len(runs[row].types).bit_length()].append(row)
    return [
        rows[first : first + most]
        for (own, _), rows in sets.items()
        for most in [_WITH_LAWS if own.laws else _RUNS_AT_ONCE]
        for first in range(0, len(rows), most)
    ]


def _missing(runs: Sequence[Run], times: int) -> Arrays:
    """Room for the results, of which only the drawn values are known yet."""
    sizes = (len(runs),), times, max((len(run.types) for run in runs), default=0)
    results = {name: variable.blank(*sizes) for name, variable in RESULTS.items()}
    for name in {name for run in runs for name in run.factors}:
        drawn = results[f"drawn_{name}"] = DRAWN[f"drawn_{name}"].blank(*sizes)
        for row, run in enumerate(runs):
            drawn[row, : len(run.types)] = run.values(name)
    for name in {name for run in runs for name in run.record}:
        results[name] = RECORDED[name].blank(*sizes)
    return results | {"failure": np.zeros(len(runs), np.int8)}


def _collect(world: World, results: Arrays) -> None:
    """Fill in what the kernel has not written itself, and blank the runs that failed."""
    runs, cells = world.runs, world.cells[: world.originals]
    place = runs["row"][cells["run"]], np.arange(len(cells)) - runs["first"][cells["run"]]
    for name in cells.dtype.names:
        if name in RESULTS and "time" not in RESULTS[name].dims:
            results[name][place] = cells[name]
    duration = (world.x.shape[1] - 1) * world.sample_interval
    results["bound_share"][place] = np.minimum(
        cells["bound_time"] / (duration * len(world.ring)), 1
    )
    for name, variable in (RESULTS | DRAWN | RECORDED).items():
        if name in results:
            results[name][runs["row"][runs["failure"] != 0]] = variable.missing
    results["failure"][runs["row"]] = runs["failure"]
