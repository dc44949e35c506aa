"""The engine agrees with the SciPy reference, and with the closed forms for constant rates.

With no tension and no stiffness each site is a two-state chain of its own: its waits are
exponential, and its chance of being bound relaxes from ½ to k_on / (k_on + k_off).
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from cilsweep.engine import reference
from cilsweep.engine.batch import trace_run
from cilsweep.model.run import Event
from cilsweep.model.spaces import Periodic
from verification.cases import PAIR, RADIUS, SINGLE, Array, Case, drift, grey_mask, measures
from verification.findings import Finding, Outcome, agrees, from_p_value, mean_and_error

DURATION, INTERVAL = 2.0, 0.1
_TRIANGLE = np.array([[0, 0], [2.01, 0], [1, 1.6]]) * RADIUS
CASES = {
    "free": SINGLE.but(delta_e=0.2),
    "pair": replace(PAIR, positions=np.array([[0, 0], [2.001 * RADIUS, 0]])).but(n_adhesions=6),
    "three cells": Case(_TRIANGLE).but(
        n_adhesions=4, delta_minus=0.7, delta_plus=1.0, drag_rot=100.0
    ),
}
ASSAYS = {
    "mask, bias and spread": replace(
        SINGLE.placed(grey_mask(12.0)).but(bias=0.8), spread={"drag_ecm": 0.5, "k_off": 0.3}
    ),
    "junctions across an edge": replace(
        CASES["three cells"].but(cohesion=6.0, repulsion=0.6, coupling_interval=0.3),
        positions=(_TRIANGLE - [RADIUS, RADIUS / 2]) % (5 * RADIUS),
        space=Periodic(5 * RADIUS, 5 * RADIUS),
    ),
    "chase and flight": Case(
        np.array([[0, 0], [2.1 * RADIUS, 0]]),
        types=np.arange(2),
        type_values=({"attraction": 1.0}, {"attraction": -0.7}),
    ).but(n_adhesions=6, secretion=50.0, signal_range=RADIUS),
}
CONSTANT = SINGLE.but(tension=0.0, stiffness=0.0)


def by_reference(case: Case, count: int) -> dict[str, Array]:
    runs = [reference.simulate(run, DURATION, INTERVAL) for run in case.runs(count)]
    results = {name: np.stack([run[name] for run in runs]) for name in runs[0]}
    return measures(results) | {"drift": drift(results)}


def compare(name: str, case: Case, theirs: dict[str, Array]) -> list[Finding]:
    results = case.simulate(20_000, DURATION, INTERVAL)
    ours = measures(results) | {"drift": drift(results)}
    # If the two agree they have one variance, which the engine's large sample gives far better.
    errors = {key: ours[key].std() / np.sqrt(len(theirs[key])) for key in ours}
    return [
        agrees(f"{name}: {key}", mean_and_error(ours[key]), (theirs[key].mean(), errors[key]))
        for key in ours
    ]


def closed_forms(case: Case, k_on: float, k_off: float, size: float) -> list[Finding]:
    duration = 20_000 * size
    _, history = trace_run(case.runs(1)[0], duration, duration)
    order = np.argsort(history["site"], kind="stable")
    same_site = np.diff(history["site"][order]) == 0
    waits = np.diff(history["time"][order])[same_site]
    ended_by = history["kind"][order][1:][same_site]
    findings = [
        from_p_value(f"constant rates: waits to {name}", stats.kstest(scaled, "expon"))
        for name, scaled in (
            ("bind", waits[ended_by == Event.BIND] * k_on),
            ("unbind", waits[ended_by == Event.UNBIND] * k_off),
        )
    ]
    relaxation, limit = k_on + k_off, k_on / (k_on + k_off)
    for span in (1, 100):
        share = case.simulate(int(20_000 * size), span)["bound_share"].ravel()
        exact = limit - (0.5 - limit) * np.expm1(-relaxation * span) / (relaxation * span)
        name = f"constant rates: bound share over {span} min"
        findings.append(agrees(name, mean_and_error(share), (exact, 0)))
    return findings


def check(size: float) -> Outcome:
    findings = closed_forms(CONSTANT, CONSTANT.values["k_on_rest"], CONSTANT.values["k_off"], size)
    for cases, count in ((CASES, 600), (ASSAYS, 200)):
        for name, case in cases.items():
            findings += compare(name, case, by_reference(case, int(count * size)))
    return Outcome(findings)
