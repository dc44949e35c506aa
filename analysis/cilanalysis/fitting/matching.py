"""The fitted model: choosing its values, and simulating it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist
from sklearn.kernel_ridge import KernelRidge

from cilanalysis.data.ensemble import Array, as_ensemble
from cilanalysis.fitting import regression
from cilanalysis.fitting.reference import NOISE, Reference
from cilanalysis.fitting.summaries import (
    CLOSE,
    Summary,
    as_matrix,
    summarise_simulated,
    tolerances,
)

# These units are for tracks of 24 h; shorter ones get up to three times as many.
_CHECKED_UNITS = 4096  # that the fitted model is simulated for, in at least 20 data sets
_TRIED_UNITS = 64  # for each candidate
_FULL_TABLE = 2048  # cases; a smaller table is wanted for its speed, and gets fewer units
ROUNDS, CANDIDATES = 3, 64
_PULL = 0.25  # of a value one standard deviation from its estimate; a miss of 10% costs about 3
_MEDIANS = "the posterior's medians"


class Model(Protocol):
    """What a fit needs of the simulator. Values are of the keys that the store sampled."""

    cells: int  # in a run
    may_search: bool  # or the fitted model is the medians

    def rounded(self, values: dict[str, float]) -> dict[str, float]:
        """The values as they would be written down."""

    def refusal(self, values: dict[str, float]) -> str:
        """Why the values cannot be simulated together; empty if they can."""

    def simulate(self, values: dict[str, float], replicates: int) -> xr.Dataset:
        """Runs of one `case`, which are otherwise as the store's."""

    def try_out(self, cases: list[dict[str, float]], replicates: int) -> xr.Dataset:
        """The same for many cases, by any shortcut that leaves their means as they are."""


@dataclass(frozen=True)
class Fitted:
    values: dict[str, float]
    summaries: list[Summary]  # of data sets like the real one
    origin: str  # of the values, in words


def fitted_model(reference: Reference, draws: Array, model: Model | None, seed: int) -> Fitted:
    """The medians; or, since they can lie off a curved posterior, the best match near them."""
    median = np.median(draws, axis=0)
    if model is None:
        scaled = regression.predict_summaries(
            as_matrix(reference.simulated), reference.points, median
        )
        summaries = [
            replace(
                it, values=np.exp(column) if it.is_log else column.clip(min(0, it.values.min()))
            )
            for it, column in zip(reference.simulated, scaled.T, strict=True)
        ]
        return Fitted(reference.values(median), summaries, _MEDIANS)
    trials = _Trials(reference, model, np.random.default_rng(seed))
    if not model.may_search:
        return trials.check(median, draws, _MEDIANS)
    return trials.check(trials.search(draws), draws, "the best match near the posterior's medians")


class _Trials:
    """Simulations at points of the unit cube, seen and summarised as the data were."""

    def __init__(self, reference: Reference, model: Model, rng: np.random.Generator) -> None:
        self._reference, self._model, self._rng = reference, model, rng
        (self._target,) = as_matrix(reference.observed)
        shortness = np.clip(1440 / reference.observation.span, 1, 3)
        self._effort = shortness * np.clip(len(reference.points) / _FULL_TABLE, 1 / 16, 1)
        # The other summaries keep a match honest, such as from making up an MSD by drift.
        self._is_main = np.array([summary.is_main for summary in reference.observed])
        chance = np.where(self._is_main, 0, len(reference.observation.positions) ** -0.5)
        self._tolerance = np.hypot(tolerances(reference.observed), chance)

    def check(self, point: Array, draws: Array, origin: str) -> Fitted:
        """Simulate a point, or else the nearest one that can be."""
        scale, refusal = np.maximum(draws.std(axis=0), 1e-12), ""

        def by_distance(rows: Array) -> Array:
            return rows[np.argsort((((rows - point) / scale) ** 2).sum(axis=1))]

        for row in (point, *by_distance(draws), *by_distance(self._reference.points)):
            values, why = self._settle(row)
            if not why:
                break
            refusal = refusal or why
        if refusal:
            origin = f"the nearest to {origin}, which cannot be simulated together ({refusal})"
        units = len(self._reference.observation.positions)
        sets = int(np.clip(self._effort * _CHECKED_UNITS // units, 20, 200))
        return Fitted(values, self._run([values], units, sets, is_trial=False), origin)

    def search(self, draws: Array) -> Array:
        """A regression on the table proposes candidates, and their simulations correct it."""
        reference, rng = self._reference, self._rng
        trend = regression.regress(reference.points, as_matrix(reference.simulated))
        budget = self._effort * _TRIED_UNITS
        units = min(len(reference.observation.positions), int(budget))
        median, scale = np.median(draws, axis=0), np.maximum(draws.std(axis=0), 0.02)
        expected, anchors = trend.predict, draws[rng.integers(len(draws), size=CANDIDATES)]
        tried, errors = np.empty((0, len(median))), np.empty((0, len(self._target)))

        def cost(points: Array, anchor: Array) -> Array:
            flat = points.reshape(-1, len(median))
            misses = (expected(flat) - self._target) / self._tolerance
            # The aim is a ratio from 0.75 to 1.25, which is not even on a logarithmic scale.
            misses[(misses < 0) & self._is_main] *= np.log1p(CLOSE) / -np.log1p(-CLOSE)
            # The fourth power makes the largest miss count most.
            total = 16 * np.sqrt((misses**4).sum(axis=1))
            if len(tried):  # far from any simulation the correction is a guess
                total += 40 * cdist(flat, tried, "sqeuclidean").min(axis=1)
            pull = _PULL * (((points - anchor) / scale) ** 2).sum(-1)
            return total.reshape(points.shape[:-1]) + pull

        # Each first candidate is drawn to its own part of the posterior, so that they differ.
        points = _descend(lambda p: cost(p, anchors), anchors, rng)
        for number in range(1, ROUNDS + 1):
            settled = [self._settle(point) for point in points]
            allowed = np.array([not why for _, why in settled])
            if not allowed.any():
                return median
            cases = [values for values, why in settled if not why]
            found = self._run(cases, units, int(budget // units), is_trial=True)
            offsets = _means(found, len(cases)) - trend.predict(points[allowed])
            known = np.isfinite(offsets).all(axis=1)
            tried = np.vstack([tried, points[allowed][known]])
            errors = np.vstack([errors, offsets[known]])
            if not len(tried):
                return median
            expected = _corrected(trend.predict, tried, errors)
            best = _descend(lambda p: cost(p, median), tried[-CANDIDATES:], rng)
            best = best[np.argsort(cost(best, median))]
            starts = best[np.arange(CANDIDATES) % (CANDIDATES // 4**number or 1) % len(best)]
            points = (starts + rng.normal(0, 0.04, starts.shape)).clip(0, 1)
        return best[0]

    def _settle(self, point: Array) -> tuple[dict[str, float], str]:
        """A point's values as they are simulated and written, and any reason why they cannot be."""
        values = self._reference.values(point)
        noise = {NOISE: float(f"{values.pop(NOISE):.3g}")} if NOISE in values else {}
        values = self._model.rounded(values)
        return values | noise, self._model.refusal(values)

    def _run(
        self, cases: list[dict[str, float]], units: int, sets: int, is_trial: bool
    ) -> list[Summary]:
        reference = self._reference
        seen = reference.observation.typical(units)
        seen = seen.of(seen.by_length()) if is_trial else seen
        own = [{key: it for key, it in case.items() if key != NOISE} for case in cases]
        count = sets * seen.runs_needed(self._model.cells)
        runs = self._model.try_out(own, count) if is_trial else self._model.simulate(own[0], count)
        noise = np.array([case.get(NOISE, reference.noise) for case in cases])
        every, contact = np.arange(len(cases)), reference.contact
        found = summarise_simulated(seen, as_ensemble(runs), every, noise, self._rng, contact, sets)
        names = {summary.name for summary in reference.observed}
        return [summary for summary in found if summary.name in names]


def _means(summaries: list[Summary], cases: int) -> Array:
    """The summaries' means over each case's data sets, on their scales."""
    means = [replace(it, values=it.values.reshape(cases, -1).mean(axis=1)) for it in summaries]
    return as_matrix(means)


def _corrected(
    trend: Callable[[Array], Array], tried: Array, errors: Array
) -> Callable[[Array], Array]:
    """The trend, plus a smooth function through its errors at the points that were tried."""
    mean = errors.mean(axis=0)
    local = KernelRidge(alpha=0.1, kernel="rbf", gamma=5).fit(tried, errors - mean)
    return lambda points: trend(points) + mean + local.predict(points)


def _descend(cost: Callable[[Array], Array], starts: Array, rng: np.random.Generator) -> Array:
    """From each start to a least cost nearby in the unit cube, by random steps that shrink."""
    points = starts
    for width in np.geomspace(0.08, 0.004, 40):
        trials = (points + width * rng.normal(size=(8, *points.shape))).clip(0, 1)
        trials[0] = points
        points = trials[cost(trials).argmin(axis=0), np.arange(len(points))]
    return points
