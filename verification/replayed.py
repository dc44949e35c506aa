"""The reference's equations, integrated between the events of a run of the compiled engine."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from threadpoolctl import threadpool_limits

from cilsweep.engine import reference
from cilsweep.engine.batch import Arrays, trace_run
from cilsweep.model.run import Event, Run
from verification.cases import Array, Case, ticks_of

_POSE = ("x", "y", "node_x", "node_y", "angle")
_LOOKS = np.linspace(0, 1, 9)


@dataclass(frozen=True)
class Stretches:
    """A row for each stretch from one of a cell's events, collisions or ticks to its next."""

    cells: reference.Cells  # during the stretch
    ending: dict[str, Array]  # the row of the history that ends it
    shift: Array  # how far the centre goes, by the reference
    pose_error: Array  # the engine's pose at the end, less the reference's
    least_node: Array  # how near the node comes to the centre
    hazard: Array  # the reference's total rate, integrated
    rates: Array  # the reference's rates at the end


def _held(run: Run, history: Arrays, duration: float) -> tuple[Array, Array]:
    """Each row's drift and slope by the reference, from the cells' places at the last tick."""
    ticks, cell = ticks_of(run, duration), history["cell"]
    if not len(ticks):
        return np.zeros(len(cell)), run.values("bias")[cell]
    places = [
        [np.interp(ticks, history["time"][cell == k], history[axis][cell == k]) for axis in "xy"]
        for k in range(len(run.types))
    ]
    p, compatible = reference.parameter_columns(run), reference.compatible_pairs(run)
    felt = [
        reference.coupling(p, reference.offsets(run, place), compatible)[:2]
        for place in np.moveaxis(places, 2, 0)
    ]
    last = np.searchsorted(ticks, history["time"], "right") - 1
    drift, slope = np.array(felt)[last, :, cell, 0].T
    return drift, slope


def follow(case: Case, duration: float, judge: Case | None = None, **accuracy: Any) -> Stretches:
    """Simulate `case`, and integrate each stretch anew with the parameters of `judge`."""
    (simulated,), (run,) = case.runs(1), (judge or case).runs(1)
    ticks = np.union1d(ticks_of(simulated, duration), ticks_of(run, duration))
    _, history = trace_run(simulated, duration, duration, steps=len(ticks) > 0)
    kept = (history["kind"] >= Event.START) | np.isin(history["time"], ticks)
    drift, slope = _held(run, history, duration)
    history = {name: values[kept] for name, values in history.items()}
    history |= {"drift": drift[kept, None], "slope": slope[kept, None]}
    order = np.argsort(history["cell"], kind="stable")
    same_cell = np.diff(history["cell"][order]) == 0
    start = {name: values[order[:-1][same_cell]] for name, values in history.items()}
    end = {name: values[order[1:][same_cell]] for name, values in history.items()}

    p = {key: values[start["cell"]] for key, values in reference.parameter_columns(run).items()}
    state = start["bound"], start["near"], start["moving"], start["contacts"] > 0
    cells = reference.Cells(p, run.lane, *state, run.space, start["drift"], start["slope"])
    span = (end["time"] - start["time"])[:, None]

    def derivative(_: float, state: Array) -> Array:  # all stretches at once, each from 0 to 1
        flow, rates = reference.equations(cells, state.reshape(-1, 6)[:, :5])
        return (span * np.column_stack([flow, rates.sum(axis=1)])).ravel()

    initial = np.column_stack([*(start[name] for name in _POSE), np.zeros(len(span))])
    with threadpool_limits(1):  # BLAS threads make this ten times slower on a busy machine
        path = solve_ivp(derivative, (0, 1), initial.ravel(), t_eval=_LOOKS, **accuracy).y
    path = path.reshape(-1, 6, len(_LOOKS))
    pose, hazard = np.hsplit(path[..., -1], [5])
    error = np.column_stack([end[name] for name in _POSE]) - pose
    error[:, 4] = np.angle(np.exp(1j * error[:, 4]))
    least = np.hypot(path[:, 2], path[:, 3]).min(axis=1)
    shift = pose[:, :2] - initial[:, :2]
    return Stretches(
        cells, end, shift, error, least, hazard.ravel(), reference.equations(cells, pose)[1]
    )
