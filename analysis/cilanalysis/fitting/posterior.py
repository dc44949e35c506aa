"""The posterior of a data set: a regression's prediction, and the errors of its neighbours.

A kernel ridge regression predicts the parameters from the summaries. The simulations whose
predictions are nearest to the data's are accepted, and each is moved by the difference between the
two predictions (Beaumont, Zhang and Balding 2002; Fearnhead and Prangle 2012). A simulation's own
prediction is made without it, so the spread of the result is the error on unseen data.

Many units are split at random into groups of the table's size, each with short and long ones. The
groups' predictions are averaged, and the variance between them is taken off the errors', up to 85%
of it. The p-value ranks the data's distance to the five nearest simulations, in whitened summaries,
among the simulations' own such distances.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from cilanalysis.data.ensemble import Array
from cilanalysis.fitting import regression
from cilanalysis.fitting.observation import Observation
from cilanalysis.fitting.reference import Reference, snapped
from cilanalysis.fitting.summaries import Summariser, Summary, as_matrix, summarise, tolerances

BLURS = (0.0, 0.1, 0.2, 0.4)  # errors of the model that are allowed for in turn, in tolerances
USUAL = 0.02  # data are usual if this share of the simulations is more isolated
_GROUPINGS = 64  # groups of units, at least, by which many units are summarised
_MOST_GAIN = 0.85  # the share of an error's variance that more units are trusted to reduce
JACKKNIFE = 20  # parts, at most, into which the movies are gathered


@dataclass(frozen=True)
class Table:
    """The simulations, with some error of the model added to their summaries."""

    summaries: Array
    points: Array

    @cached_property
    def isolation(self) -> Callable[[Array], float]:
        return regression.learn_isolation(self.summaries)

    @cached_property
    def inverse(self) -> regression.Regression:
        return regression.regress(self.summaries, self.points)

    def predict(self, groups: Array) -> Array:
        flat = self.inverse.predict(groups.reshape(-1, groups.shape[-1]))
        return flat.reshape(*groups.shape[:2], -1)


@dataclass(frozen=True)
class Posterior:
    draws: Array  # (draw, key), in the unit cube
    p_value: float  # the share of simulations that are as isolated as the data
    outside: Array  # for each summary, whether it lies past every simulation's
    table: Table  # the one that served


class Estimator:
    """What a reference table has learnt. It serves any data with the same gaps and ends."""

    def __init__(self, reference: Reference, seed: int) -> None:
        self._reference, self._seed = reference, seed
        exact = as_matrix(reference.simulated)[:, reference.fitted]
        errors = np.random.default_rng(seed).normal(size=exact.shape)
        errors *= tolerances(reference.observed)[reference.fitted]
        self._tables = [Table(exact + blur * errors, reference.points) for blur in BLURS]

    def posterior(self, observation: Observation) -> Posterior:
        reference, exact = self._reference, self._tables[0]
        groups = self._groups(observation)
        typical = np.median(groups, axis=(0, 1))
        # Between the simulations a regression is a guess, so data that no simulation resembles
        # are compared with blurred ones.
        table = next((t for t in self._tables if t.isolation(typical) >= USUAL), self._tables[-1])
        predictions = table.predict(groups)
        centre = predictions.mean(axis=(0, 1))
        distances = cdist(centre[None], table.inverse.held_out)[0]
        nearest = np.argsort(distances)[: regression.accepted(len(distances))]
        errors = table.inverse.residuals[nearest]
        # The scatter of groups about their mean is the part of a group's error that the other
        # units take away. The rest stays, such as what no number of tracks could tell.
        gained = predictions.var(axis=(0, 1)) / np.maximum(errors.var(axis=0), 1e-300)
        most = _MOST_GAIN * (1 - min(1, reference.size / len(observation.positions)))
        errors = errors * np.sqrt(1 - gained.clip(max=most))
        # What the adjustment pushes past an end of the prior is reflected back.
        draws = np.clip(1 - np.abs(1 - np.abs(centre.clip(0, 1) + errors)), 0, 1)
        draws = snapped(reference.ranges, draws)
        outside = np.zeros(len(reference.observed), bool)
        outside[reference.fitted] = regression.out_of_range(exact.summaries, typical)
        return Posterior(draws, exact.isolation(typical), outside, table)

    def error_between_movies(self, observation: Observation, table: Table) -> tuple[Array, int]:
        """Each key's standard error by a jackknife over movies, and its degrees of freedom."""
        if (count := len(parts := movie_parts(observation))) < 2:
            return np.zeros(table.points.shape[1]), 1
        rests = (self._groups(observation.of(part)) for part in parts)
        centres = np.array([table.predict(rest).mean(axis=(0, 1)) for rest in rests])
        return np.sqrt((count - 1) * centres.clip(0, 1).var(axis=0)), count - 1

    def _groups(self, observation: Observation) -> Array:
        table = self._reference
        groups = in_groups(observation, table.size, table.observed, table.contact, self._seed)
        return groups[..., table.fitted]


def movie_parts(observation: Observation) -> list[Array]:
    """For a jackknife: the units without each movie in turn. None if there is one movie."""
    parts = np.unique(observation.movies, return_inverse=True)[1] % JACKKNIFE
    return [parts != part for part in range(parts.max() + 1) if parts.max()]


def in_groups(
    observation: Observation,
    size: int,
    observed: list[Summary],
    contact: float,
    seed: int,
    how: Summariser | None = None,
) -> Array:
    """The summaries over (partition, group, summary) of groups like the simulated data sets."""
    order, rng = observation.by_length(), np.random.default_rng(seed)
    size = min(size, len(order))
    count = len(order) // size
    partitions = []
    for _ in range(1 if size == len(order) else -(-_GROUPINGS // count)):
        kept = order[np.sort(rng.permutation(len(order))[: count * size])]
        partitions.append(rng.permuted(kept.reshape(size, count), axis=1).T)
    blocks = (observation.positions[partition] for partition in partitions)
    found = {s.name: s.scaled() for s in summarise(blocks, observation, contact, how)}
    # Where a group lacks a summary, that of all the data stands in.
    lacking = np.full(len(partitions) * count, np.nan)
    columns = [np.nan_to_num(found.get(s.name, lacking), nan=s.scaled()[0]) for s in observed]
    return np.column_stack(columns).reshape(len(partitions), count, -1)
