"""Events follow the true rates.

Along replayed runs, the reference's total rate, integrated from one of a cell's events to its
next, must be Exp(1), and the site that flips must be drawn in proportion to the rates.
"""

from typing import Any

import numpy as np
from scipy import stats

from verification.cases import SINGLE, Array, Case, grid, two_types
from verification.findings import Finding, Outcome, agrees, from_p_value, mean_and_error
from verification.replayed import Stretches, follow

CASES = {
    "free": SINGLE,
    "gradient": SINGLE.but(delta_e=0.3, k_on_rest=2.0, k_on_max=0.7, drag_cell=0.3),
    "contact": grid(3, spacing=1.7).but(delta_plus=1.0, delta_minus=0.6, drag_ecm=8.0),
    "two types": two_types(3, mixed=True, spacing=1.9).but(n_adhesions=5, drag_ecm=4.0),
}


def replay(case: Case, events: int, judge: Case | None = None) -> Stretches:
    """A run with about this many events."""
    duration = 100 * events / case.simulate(1, 100)["events"].sum()
    return follow(case, duration, judge, first_step=0.25, max_step=0.25)


def examine(name: str, stretches: Stretches) -> tuple[list[Finding], Array, Array]:
    """Findings, and two samples that should be uniform: from the waits and from the sites."""
    flips = stretches.ending["site"] >= 0
    # The hazard runs on through collisions and ticks. A cell's last wait has no end.
    cell = stretches.ending["cell"][flips]
    waits = np.diff(np.cumsum(stretches.hazard)[flips])[np.diff(cell) == 0]

    chance = stretches.rates[flips] / stretches.rates[flips].sum(axis=1, keepdims=True)
    chosen = stretches.ending["site"][flips, None] == np.arange(chance.shape[1])
    own = chance[chosen][:, None]
    within = np.random.default_rng(0).random(own.shape)
    ranks = (chance * ((chance < own) + within * (chance == own))).sum(axis=1)

    findings = [
        from_p_value(f"{name}: waits are Exp(1)", stats.kstest(waits, "expon")),
        agrees(f"{name}: mean wait", mean_and_error(waits), (1, 0)),
        from_p_value(f"{name}: sites follow the rates", stats.kstest(ranks, "uniform")),
    ]
    cells = stretches.cells
    bound, near = cells.bound[flips], cells.near[flips]
    away = cells.in_contact[flips, None] & ~near
    angles = stretches.ending["angle"][:, None] + np.linspace(0, 2 * np.pi, bound.shape[1], False)
    uphill = (cells.slope * np.exp(-1j * angles)).real[flips] > 0
    kinds = {"bound": bound, "near": near, "free away": away & ~bound, "uphill": uphill & ~bound}
    for kind, sites in kinds.items():
        expected = (chance * sites).sum(axis=1)
        if expected @ (1 - expected) > 10:  # with a smaller variance, the count is not normal
            surplus = ((chosen - chance) * sites).sum(axis=1)
            findings.append(
                agrees(f"{name}: surplus of {kind} sites", mean_and_error(surplus), (0, 0))
            )
    return findings, stats.expon.cdf(waits), ranks


def check(size: float) -> Outcome:
    examined = {
        name: examine(name, replay(case, int(300_000 * size))) for name, case in CASES.items()
    }

    def draw(figure: Any) -> None:
        levels = np.linspace(0, 1, 400)
        band = stats.kstwobign.isf(0.05)
        for k, ax in enumerate(figure.subplots(1, 2, sharey=True), 1):
            ax.axhspan(-band, band, color="0.92", label="95% band")
            for name, found in examined.items():
                sample = np.sort(found[k])
                gap = np.searchsorted(sample, levels) / len(sample) - levels
                ax.plot(levels, gap * np.sqrt(len(sample)), label=name)
            ax.set(xlabel=f"quantile of the {'rescaled wait' if k == 1 else 'site’s rate'}")
        figure.axes[0].set(ylabel="√n × (observed − expected share)")
        figure.legend(*ax.get_legend_handles_labels(), loc="outside right upper")

    return Outcome([finding for found in examined.values() for finding in found[0]], draw)
