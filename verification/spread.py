"""Drawn values have the stated mean and spread, and depend on nothing but their own labels.

The mean and the variance are compared with those of a log-normal factor whose normal number is
clipped to ±3. That number must change with the seed, the replicate, the cell and the parameter's
name, without correlation, and with nothing else.
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from verification.cases import Array, Case, two_types
from verification.findings import Finding, Outcome, agrees, mean_and_error

CLIP = 3
BASE = replace(two_types(5, mixed=True), type_values=({}, {"drag_ecm": 5.0, "tension": 3.0}))


def moment(variation: float, power: int) -> float:
    """The factor's mean (power 1) or mean square (2), with the clipping."""
    sigma = np.sqrt(np.log1p(variation**2))
    s = power * sigma
    within = np.exp(s * s / 2) * (stats.norm.cdf(CLIP - s) - stats.norm.cdf(-CLIP - s))
    clipped = 2 * stats.norm.sf(CLIP) * np.cosh(CLIP * s)
    return float((within + clipped) * np.exp(-power * sigma**2 / 2))


def factors(case: Case, name: str, count: int, seed: int = 0) -> Array:
    """Each drawn value over that of the cell's type, (replicate, cell), as the results have it."""
    (plain,) = replace(case, spread={}).runs(1)
    return case.simulate(count, 1e-3, 1e-3, seed)[f"drawn_{name}"] / plain.values(name)


def normal_numbers(case: Case, name: str, count: int, seed: int = 0) -> Array:
    variance = np.log1p(case.spread[name] ** 2)
    return (np.log(factors(case, name, count, seed)) + variance / 2) / np.sqrt(variance)


def moments(variation: float, count: int) -> list[Finding]:
    drawn = factors(replace(BASE, spread={"drag_ecm": variation}), "drag_ecm", count).ravel()
    mean, name = moment(variation, 1), f"spread {variation:g}"
    variance = moment(variation, 2) - mean**2
    return [
        agrees(f"{name}: mean", mean_and_error(drawn), (mean, 0)),
        agrees(f"{name}: variance", mean_and_error((drawn - mean) ** 2), (variance, 0)),
    ]


def dependence(count: int) -> list[Finding]:
    case = replace(BASE, spread={"drag_ecm": 0.3, "tension": 0.3})
    z = normal_numbers(case, "drag_ecm", count)
    products = {
        "seeds": z * normal_numbers(case, "drag_ecm", count, seed=1),
        "replicates": z[1:] * z[:-1],
        "cells": z[:, 1:] * z[:, :-1],
        "parameters": z * normal_numbers(case, "tension", count),
    }
    findings = [
        agrees(f"correlation between {name}", mean_and_error(product.ravel()), (0, 0))
        for name, product in products.items()
    ]
    for name, other in {
        "a wider spread": replace(case, spread={"drag_ecm": 1.0}),
        "other spreads": replace(case, spread={"k_off": 0.1, "drag_ecm": 0.3}),
        "other values": case.but(drag_ecm=3.0, k_off=2.0),
        "other cells": replace(two_types(3, mixed=False), spread=case.spread),
    }.items():
        again = normal_numbers(other, "drag_ecm", 8)
        gap = abs(again - z[:8, : again.shape[1]]).max()
        findings.append(Finding(f"the same with {name}", gap < 1e-12, f"within {gap:.1g}"))
    return findings


def check(size: float) -> Outcome:
    count = int(10_000 * size)
    findings = [found for variation in (0.05, 0.4, 1.0, 3.0) for found in moments(variation, count)]
    return Outcome(findings + dependence(count))
