"""The paper's Algorithm 1 compiled with numba, as a peer: every event advances every cell.

It has the engine's order and step limit, and is otherwise as lean as we could make it: two
evaluations of the cells per event, (cos θ, sin θ) for the ring, `fastmath`, and only the one cell's
rates renewed after a flip. It handles one type of cell, and only counts.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from cilsweep.model.run import Run

compiled: Any = njit(fastmath=True, error_model="numpy", _nrt=False)


class Model(NamedTuple):
    delta_myo: float
    delta_plus: float
    delta_minus: float
    delta_e: float
    radius: float
    tension: float
    stiffness: float
    f_bond: float
    rest_length: float
    critical_length: float
    ramp_length: float
    k_off: float
    k_on_rest: float
    k_on_max: float
    f_half: float
    drag_cell: float
    drag_ecm: float
    drag_rot: float
    plane: float
    reach: float


class Cells(NamedTuple):
    ring: Any
    bound: Any
    near: Any
    moving: Any
    flags: Any
    contacts: Any
    directions: Any
    rates: Any
    totals: Any
    flow: Any  # of the pose: x, y, node x, node y, cos θ, sin θ


def simulate(run: Run, duration: float) -> tuple[int, int]:
    """The number of adhesion events, and of collisions."""
    p, n = run.parameters[0], len(run.types)
    reach = 0.4 * math.sqrt(run.tolerance) * p["radius"]
    model = Model(*(float(p[key]) for key in Model._fields[:-2]), float(not run.lane), reach)
    rng, m = np.random.default_rng([run.seed, run.replicate]), int(p["n_adhesions"])
    angle, sites = rng.uniform(0, 2 * np.pi, n), np.arange(m) * 2 * np.pi / m
    pose = np.column_stack([run.positions, np.zeros((n, 2)), np.cos(angle), np.sin(angle)])
    cells = Cells(
        ring=p["radius"] * np.column_stack([np.cos(sites), np.sin(sites)]),
        bound=rng.random((n, m)) < 0.5,
        near=np.zeros((n, m), bool),
        moving=np.zeros(n),
        flags=np.zeros((n, n), bool),
        contacts=np.zeros(n, int),
        directions=np.zeros((n, n, 2)),
        rates=np.zeros((n, m)),
        totals=np.zeros(n),
        flow=np.zeros((n, 6)),
    )
    return _run(model, cells, pose, pose.copy(), np.zeros((2, n)), rng, float(duration))


@njit(fastmath=True, error_model="numpy")
def _run(
    p: Model, c: Cells, pose: Any, trial: Any, place: Any, rng: Any, duration: float
) -> tuple[int, int]:
    n, now, events, collisions = len(pose), 0.0, 0, 0
    hazard = rng.standard_exponential()
    total = _evaluate(p, c, pose, 0, n)
    while now < duration:
        fastest = 1e-9
        for i in range(n):
            fastest = max(fastest, c.flow[i, 2] ** 2 + c.flow[i, 3] ** 2)
        longest = p.reach / math.sqrt(fastest)
        flips = hazard < longest * total
        span = hazard / total if flips else longest
        _move(pose, c.flow, span / 2, trial)
        total = _evaluate(p, c, trial, 0, n)
        if flips:
            span = hazard / total

        for i in range(n):
            place[0, i] = pose[i, 0] + span * c.flow[i, 0]
            place[1, i] = pose[i, 1] + span * c.flow[i, 1]
        span, a, b = _first_collision(p, c, pose, place, span)
        _move(pose, c.flow, span, pose)
        now += span
        hazard = max(hazard - span * total, 0.0)
        if a >= 0:
            collisions += 1
            for i, k in ((a, b), (b, a)):
                c.flags[i, k], c.moving[i] = True, 0.0
                c.directions[i, k, 0] = pose[k, 0] - pose[i, 0]
                c.directions[i, k, 1] = pose[k, 1] - pose[i, 1]
                _polarise(c, pose, i)
        total = _evaluate(p, c, pose, 0, n)
        if flips and a < 0:
            events += 1
            i = _flip(p, c, pose, rng.random() * total)
            total -= c.totals[i]
            total += _evaluate(p, c, pose, i, i + 1)
            hazard = rng.standard_exponential()
    return events, collisions


@compiled
def _move(pose: Any, flow: Any, span: float, to: Any) -> None:
    for i in range(len(pose)):
        for k in range(6):
            to[i, k] = pose[i, k] + span * flow[i, k]
        unit = 1.5 - 0.5 * (to[i, 4] ** 2 + to[i, 5] ** 2)
        to[i, 4] *= unit
        to[i, 5] *= unit


@compiled
def _evaluate(p: Model, c: Cells, pose: Any, first: int, last: int) -> float:
    """Fill in the flow and the rates of some cells, and return the rates' sum."""
    total, resting = 0.0, math.exp(p.tension / p.f_bond)
    for i in range(first, last):
        node_x, node_y, cos, sin = pose[i, 2], pose[i, 3], pose[i, 4], pose[i, 5]
        pull_x = pull_y = own = 0.0
        for j in range(len(c.ring)):
            site_x = cos * c.ring[j, 0] - sin * c.ring[j, 1]
            x, y = site_x - node_x, sin * c.ring[j, 0] + cos * c.ring[j, 1] - node_y
            length = math.sqrt(x * x + y * y)
            force = p.tension * (1 + p.delta_myo * c.near[i, j])
            force *= min(max((length - p.critical_length) / p.ramp_length + 1, 0.0), 1.0)
            force += p.stiffness * max(length / p.rest_length - 1, 0.0)
            away = c.contacts[i] > 0 and not c.near[i, j]
            if c.bound[i, j]:
                pull_x += force / length * x
                pull_y += force / length * y
                slip = resting if force == p.tension else math.exp(force / p.f_bond)
                rate = p.k_off * slip * (1 - p.delta_minus * away)
            else:
                rate = p.k_on_rest + (p.k_on_max - p.k_on_rest) * force / (force + p.f_half)
                rate *= 1 + p.delta_e * max(0.0, (pose[i, 0] + site_x) / p.radius)
                rate *= 1 + p.delta_plus * away
            c.rates[i, j] = rate
            own += rate
        radial = (pull_x * node_x + pull_y * node_y) / (node_x**2 + node_y**2 + 1e-30)
        radial *= c.moving[i] / p.drag_ecm
        spin = c.moving[i] * (node_x * pull_y - node_y * pull_x) / p.drag_rot
        c.flow[i, 0], c.flow[i, 1] = radial * node_x, radial * node_y * p.plane
        c.flow[i, 2], c.flow[i, 3] = pull_x / p.drag_cell, pull_y / p.drag_cell
        c.flow[i, 4], c.flow[i, 5] = -spin * sin, spin * cos
        c.totals[i] = own
        total += own
    return total


@compiled
def _first_collision(
    p: Model, c: Cells, pose: Any, end: Any, span: float
) -> tuple[float, int, int]:
    """Of the pairs that would end the step within 2R with both flags clear, the first to touch."""
    a = b = -1
    limit = 4 * p.radius**2
    for i in range(len(pose)):
        count = 0
        for k in range(i):  # without branches, so that it vectorises
            within = (end[0, k] - end[0, i]) ** 2 + (end[1, k] - end[1, i]) ** 2 < limit
            count += within & ~c.flags[i, k]
        for k in range(i if count else 0):
            within = (end[0, k] - end[0, i]) ** 2 + (end[1, k] - end[1, i]) ** 2 < limit
            if within and not (c.flags[i, k] or c.flags[k, i]):
                x, y = pose[k, 0] - pose[i, 0], pose[k, 1] - pose[i, 1]
                vx, vy = c.flow[k, 0] - c.flow[i, 0], c.flow[k, 1] - c.flow[i, 1]
                excess, closing = x * x + y * y - limit, -(x * vx + y * vy)
                root = 0.0
                if excess > 0:
                    root = excess / (closing + math.sqrt(closing**2 - (vx**2 + vy**2) * excess))
                if root <= span:
                    span, a, b = root, i, k
    return span, a, b


@compiled
def _flip(p: Model, c: Cells, pose: Any, pick: float) -> int:
    i = j = 0
    while i < len(pose) - 1 and pick >= c.totals[i]:
        pick -= c.totals[i]
        i += 1
    while j < len(c.ring) - 1 and pick >= c.rates[i, j]:
        pick -= c.rates[i, j]
        j += 1
    c.moving[i], c.bound[i, j] = c.bound[i, j], not c.bound[i, j]
    for k in range(len(pose)):
        square = (pose[k, 0] - pose[i, 0]) ** 2 + (pose[k, 1] - pose[i, 1]) ** 2
        c.flags[i, k] = k != i and square <= 4 * p.radius**2 * (1 + 2e-9)
    _polarise(c, pose, i)
    return i


@compiled
def _polarise(c: Cells, pose: Any, i: int) -> None:
    c.contacts[i] = 0
    for j in range(len(c.ring)):
        c.near[i, j] = False
    for k in range(len(pose)):
        if c.flags[i, k]:
            c.contacts[i] += 1
            x, y = c.directions[i, k, 0], c.directions[i, k, 1]
            u, v = pose[i, 4] * x + pose[i, 5] * y, pose[i, 4] * y - pose[i, 5] * x
            for j in range(len(c.ring)):
                c.near[i, j] |= u * c.ring[j, 0] + v * c.ring[j, 1] > 0
