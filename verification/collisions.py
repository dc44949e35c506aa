"""Every collision is at 2R, and none is missed.

From every step of every cell, brute force works out all pairs' flags by the model's rules, and each
pair's closest approach between the steps. It must find the engine's collisions and no others, and
the same contacts and near sites at every event. A collision must be at 2R to a relative 1e-9.
"""

from collections import Counter
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from cilsweep.engine.batch import Arrays, trace_run
from cilsweep.model.run import Event, Run
from verification.cases import RADIUS, Array, Case, grid, two_types
from verification.findings import Finding, Outcome

PRECISION = 1e-9

# Two lanes, so close to 2R apart that a pass is in reach for less than one step.
_GRAZING = np.column_stack([np.arange(12) * 1.2, np.arange(12) % 2 * 1.99995]) * RADIUS
CASES = {
    "6 × 6 grid": grid(6),
    "fast cells": grid(4).but(drag_ecm=0.04),
    "dense crowd": grid(6, spacing=1.2).but(delta_myo=0.0, delta_plus=0.0, delta_minus=0.0),
    "two types that pass through": two_types(4, mixed=True, spacing=1.5).but(heterotypic=False),
    "grazing passes": Case(_GRAZING, lane=True).but(drag_ecm=0.2),
    "far from the origin": replace(grid(3), positions=grid(3).positions - 1e5),
}


def audit(run: Run, history: Arrays) -> tuple[Counter[str], Array]:
    """Count each kind of disagreement. Also gives each collision's relative distance from 2R."""
    p = run.parameters[0]
    diameter = 2 * p["radius"]
    cells = [
        {name: values[history["cell"] == k] for name, values in history.items()}
        for k in range(len(run.types))
    ]
    known_until = min(cell["time"][-1] for cell in cells)
    contacts = [np.zeros(len(cell["time"]), int) for cell in cells]
    near = [np.zeros_like(cell["near"]) for cell in cells]
    wrong: Counter[str] = Counter()
    misses = []
    for a, b in combinations(range(len(cells)), 2):
        kinds = run.types[[a, b]]
        collide = all(run.parameters[kind]["collides"] for kind in kinds)
        if not (collide and (p["heterotypic"] or kinds[0] == kinds[1])):
            wrong["spurious"] += int(np.sum(cells[a]["partner"] == b))
            continue
        times = np.union1d(cells[a]["time"], cells[b]["time"])
        times = times[times <= known_until]
        armed = np.ones(len(times), bool)  # from each time to the next
        for own, other in ((a, b), (b, a)):
            cell = cells[own]
            offset = _place(cells[other], cell["time"]) - (cell["x"] + 1j * cell["y"])
            hit = cell["partner"] == other
            within = abs(offset) <= diameter * (1 + PRECISION)
            flag = _held(hit | (cell["site"] >= 0), within)
            armed &= ~flag[np.searchsorted(cell["time"], times, "right") - 1]
            contacts[own] += flag
            sites = (
                cell["angle"][:, None] + np.arange(p["n_adhesions"]) * 2 * np.pi / p["n_adhesions"]
            )
            near[own] |= flag[:, None] & (np.cos(sites - np.angle(_held(hit, offset))[:, None]) > 0)

        gap = _place(cells[b], times) - _place(cells[a], times)
        closest = _closest(gap[:-1], np.diff(gap))
        wrong["missed"] += int(np.sum(armed[:-1] & (closest < diameter * (1 - PRECISION))))
        hits = cells[a]["time"][cells[a]["partner"] == b]
        wrong["spurious"] += not np.array_equal(hits, cells[b]["time"][cells[b]["partner"] == a])
        at = np.searchsorted(times, hits[(hits > 0) & (hits <= known_until)])
        wrong["spurious"] += int(np.sum(~armed[at - 1]))
        misses.append(abs(gap[at]) / diameter - 1)

    for k, cell in enumerate(cells):
        events = (cell["kind"] > Event.START) & (cell["time"] <= known_until)
        wrong["wrong contacts"] += int(np.sum((contacts[k] != cell["contacts"])[events]))
        wrong["wrong near sites"] += int(np.sum((near[k] != cell["near"])[events]))
        wrong["not stopped"] += int(np.sum(cell["moving"][cell["kind"] == Event.COLLISION]))
    return wrong, np.concatenate([[], *misses])


def _place(cell: Arrays, times: Array) -> Array:
    return np.interp(times, cell["time"], cell["x"] + 1j * cell["y"])


def _held(changes: Array, values: Array) -> Array:
    """At each row, the value at the last change; zero before the first."""
    last = np.maximum.accumulate(np.where(changes, np.arange(len(changes)), -1))
    return np.where(last >= 0, values[last], np.zeros_like(values))


def _closest(start: Array, step: Array) -> Array:
    """How near each straight stretch comes to the origin."""
    along = -(start * step.conj()).real / np.maximum(abs(step) ** 2, 1e-300)
    return abs(start + np.clip(along, 0, 1) * step)


def check(size: float) -> Outcome:
    findings, misses = [], {}
    for name, case in CASES.items():
        run, duration = case.runs(1)[0], 20 + 500 * size
        wrong, misses[name] = audit(run, trace_run(run, duration, duration, steps=True)[1])
        counts = ", ".join(f"{count} {kind}" for kind, count in wrong.items())
        count, worst = len(misses[name]), abs(misses[name]).max(initial=0)
        findings += [
            Finding(f"{name}: agrees with brute force", not wrong.total(), counts),
            Finding(
                f"{name}: at 2R", count > 0 and worst < PRECISION, f"{count} within {worst:.1g}"
            ),
        ]

    def draw(figure: Any) -> None:
        ax = figure.subplots()
        for name, miss in misses.items():
            ax.ecdf(np.maximum(abs(miss), 1e-16), label=name)
        ax.axvline(PRECISION, color="k", ls=":", label="stated precision")
        ax.set(
            xscale="log", xlabel="|distance / 2R − 1| at a collision", ylabel="share of collisions"
        )
        figure.legend(loc="outside right upper")

    return Outcome(findings, draw)
