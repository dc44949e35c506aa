"""The flow converges at second order.

Steps shrink as the square root of `tolerance`, so the error over a stretch between two events,
against the reference's equations, must shrink as the step squared. The rates are a tenth of their
defaults, so that the tolerance sets the steps and the events do not. Stretches in which the node
comes within 3 µm of the centre are left out: the body's direction jumps there, so no order applies.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from verification.cases import DEFAULTS, SINGLE, Case
from verification.findings import Finding, Outcome
from verification.replayed import follow

SLOW = SINGLE.but(**{key: DEFAULTS[key] / 10 for key in ("k_off", "k_on_rest", "k_on_max")})
TOLERANCES = np.array([3e-2, 1e-2, 3e-3, 1e-3, 3e-4])  # below these, single precision shows
ORDER, SLACK = 2, 0.3
CLEAR = 3.0  # µm; more than the longest step


def check(size: float, judge: Case | None = None) -> Outcome:
    errors: dict[str, list[float]] = {"centre": [], "node": [], "rim": []}
    for tolerance in TOLERANCES:
        case = replace(SLOW, tolerance=tolerance)
        stretches = follow(case, 200 + 2000 * size, judge, max_step=0.005)
        error = stretches.pose_error[stretches.least_node > CLEAR]
        errors["centre"].append(np.hypot(error[:, 0], error[:, 1]).mean())
        errors["node"].append(np.hypot(error[:, 2], error[:, 3]).mean())
        errors["rim"].append(abs(error[:, 4]).mean() * DEFAULTS["radius"])

    findings = []
    for name, error in errors.items():
        order = np.polyfit(np.log(np.sqrt(TOLERANCES)), np.log(error), 1)[0]
        detail = f"order {order:.2f}; mean error {error[1]:.2g} µm at tolerance {TOLERANCES[1]:g}"
        findings.append(Finding(f"order of the {name}", abs(order - ORDER) < SLACK, detail))

    def draw(figure: Any) -> None:
        ax = figure.subplots()
        for name, error in errors.items():
            ax.loglog(TOLERANCES, error, "o-", label=name)
        ax.loglog(
            TOLERANCES,
            TOLERANCES * errors["node"][0] * 3 / TOLERANCES[0],
            "k:",
            label="second order",
        )
        ax.set(xlabel="tolerance", ylabel="mean error between two events (µm)")
        ax.legend()

    return Outcome(findings, draw)
