"""Every collision is at 2R, and none is missed.

From every step of every cell, brute force works out all pairs' flags by the model's rules, and each
pair's closest approach between the steps. It must find the engine's collisions and no others, and
the same contacts and near sites at every event. A collision must be at 2R to a relative 1e-9.
In a periodic space every image counts. A tick must end a step, turn the directions of junctions,
and change nothing else.
"""

from collections import Counter
from dataclasses import replace
from itertools import combinations, product
from typing import Any

import numpy as np

from cilsweep.engine.batch import Arrays, trace_run
from cilsweep.model.run import Event, Run
from cilsweep.model.spaces import Periodic
from verification.cases import PAIR, RADIUS, Array, Case, grid, ticks_of, two_types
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
    "periodic sheet": grid(5).placed(Periodic(12.5 * RADIUS, 13 * RADIUS)).but(drag_ecm=0.2),
    # In these two, one step can take a cell from one image of its neighbour to the next.
    "periodic, just over 4R": grid(2).placed(Periodic(*[4.02 * RADIUS] * 2)).but(drag_ecm=0.04),
    "ring of just over 4R": replace(
        PAIR.but(drag_ecm=0.1, delta_myo=2.0, k_off=3.0),
        positions=np.array([[0, 0], [2.02 * RADIUS, 0]]),
        space=Periodic(4.04 * RADIUS, RADIUS),
    ),
    "periodic junctions": replace(
        two_types(4, mixed=False, spacing=2.1).placed(Periodic(9 * RADIUS, 10 * RADIUS)),
        type_values=({"cohesion": 2.0}, {}),
    ).but(delta_e=0.0, repulsion=0.3),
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
    ticks, cohesion = ticks_of(run, known_until), run.values("cohesion")
    periods = run.space.periods(run.lane)
    images = {i * periods[0] + 1j * j * periods[1] for i, j in product((-1, 0, 1), repeat=2)}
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
            offset = _nearest(offset, periods)
            hit = cell["partner"] == other
            within = abs(offset) <= diameter * (1 + PRECISION)
            flag = _held(hit | (cell["site"] >= 0), within)
            armed &= ~flag[np.searchsorted(cell["time"], times, "right") - 1]
            contacts[own] += flag
            sites = (
                cell["angle"][:, None] + np.arange(p["n_adhesions"]) * 2 * np.pi / p["n_adhesions"]
            )
            turned = np.isin(cell["time"], ticks) & within & (cohesion[[a, b]].min() > 0)
            direction = np.angle(_held(hit | turned, offset))
            near[own] |= flag[:, None] & (np.cos(sites - direction[:, None]) > 0)

        gap = _place(cells[b], times) - _place(cells[a], times)
        steps, gap = np.diff(gap), _nearest(gap, periods)
        closest = np.min([_closest(gap[:-1] + image, steps) for image in images], axis=0)
        wrong["missed"] += int(np.sum(armed[:-1] & (closest < diameter * (1 - PRECISION))))
        hits = cells[a]["time"][cells[a]["partner"] == b]
        wrong["spurious"] += not np.array_equal(hits, cells[b]["time"][cells[b]["partner"] == a])
        at = np.searchsorted(times, hits[(hits > 0) & (hits <= known_until)])
        wrong["spurious"] += int(np.sum(~armed[at - 1]))
        misses.append(abs(gap[at]) / diameter - 1)

    for k, cell in enumerate(cells):
        events = (cell["kind"] > Event.START) & (cell["time"] <= known_until)
        quiet = cell["kind"][1:] < Event.START
        for name in ("near", "moving", "contacts"):
            wrong["changed without an event"] += int(
                np.sum((cell[name][1:] != cell[name][:-1])[quiet])
            )
        wrong["missed ticks"] += int(np.sum(~np.isin(ticks, cell["time"])))
        wrong["wrong contacts"] += int(np.sum((contacts[k] != cell["contacts"])[events]))
        wrong["wrong near sites"] += int(np.sum((near[k] != cell["near"])[events]))
        wrong["not stopped"] += int(np.sum(cell["moving"][cell["kind"] == Event.COLLISION]))
    return wrong, np.concatenate([[], *misses])


def _place(cell: Arrays, times: Array) -> Array:
    return np.interp(times, cell["time"], cell["x"] + 1j * cell["y"])


def _nearest(offset: Array, periods: tuple[float, float]) -> Array:
    for unit, period in zip((1, 1j), periods, strict=True):
        if period:
            offset = offset - unit * period * np.round((offset / unit).real / period)
    return offset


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
