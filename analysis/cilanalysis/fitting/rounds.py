"""A posterior that is narrowed in rounds of simulations.

A regression on the latest rounds stands in for the simulator: it gives the summaries at any point,
and its residuals say how they scatter. That makes a synthetic likelihood, which emcee
samples. Each round is drawn from a wider copy of the last one's posterior, near where that round's
best cases were.

A round's data set has 24 tracks, 12 to 48 pairs or one patch, and the real units are summarised in
groups of that size. The residuals' covariance is scaled to the data's size, but never below a
fifth. The constants below give the rest.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import emcee
import numpy as np
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import PolynomialFeatures

from cilanalysis.data.ensemble import Array
from cilanalysis.data.errors import DataError
from cilanalysis.fitting import regression
from cilanalysis.fitting.assays import Assay, keys_of
from cilanalysis.fitting.model import Model, Values
from cilanalysis.fitting.reference import NOISE, values_at, which_fitted
from cilanalysis.fitting.summaries import Summary, as_matrix, joined, tolerances
from cilanalysis.sobol.sample import Range

KEPT_ROUNDS = 4  # that a regression learns from
LINEAR = 4  # tolerances, beyond which a miss counts by its logarithm
ERRORS = 0.2, 0.4  # of the model that are allowed for, in tolerances: in a main summary, and others
FREEDOM = 10  # of the likelihood's t distribution, by which an assay that is missed counts less
UNGAINED = 0.2  # the share of a round's variance that more data are not trusted to take away
TEMPERED = 0.3  # the power of the likelihood from which a round is drawn
NEAR = 0.5  # tolerances: simulations that are nearer the data count as about so near
NEAREST, FARTHER = 0.2, 0.3  # the share of a round that is kept to, and the least log ratio
WALKERS, STEPS, DRAWS = 128, 700, 1024
_LESSONS = 6  # the most times that a sampler is run, while most of its draws are refused


@dataclass
class Prior:
    """The unit cube of the sampled keys, less the values that cannot be simulated together."""

    ranges: dict[str, Range]
    model: Model
    allowed: Array | None = None  # a sample, once some values are known to be refused
    limit: str = ""  # why most draws were last refused, if they were
    _seen: list[tuple[Array, Array]] = field(default_factory=list)
    _form: Array | None = None  # the log odds that a point is allowed, as a quadratic form

    def values(self, point: Array) -> Values:
        """As they are simulated and written."""
        values = values_at(self.ranges, point)
        noise = {NOISE: float(f"{values.pop(NOISE):.3g}")} if NOISE in values else {}
        return self.model.rounded(values) | noise

    def refusal(self, point: Array) -> str:
        return self.model.refusal(keys_of(self.values(point)))

    def allows(self, points: Array) -> Array:
        return np.array([not self.refusal(it) for it in points], bool)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Allowed points. Where some are not, it learns which, so that a sampler keeps clear."""
        points = stats.qmc.Halton(len(self.ranges), seed=rng).random(count)
        if (allowed := self.allows(points)).all():
            return points
        more = rng.random((max(2048, 4 * count), len(self.ranges)))
        points, allowed = np.vstack([points, more]), np.append(allowed, self.allows(more))
        if allowed.mean() < 0.05:
            raise DataError(
                f"hardly any values in these ranges can be simulated together "
                f"({self.refusal(points[~allowed][0])}); change the ranges"
            )
        self.allowed = points[allowed]
        self.learn(points, allowed)
        return self.allowed[:count]

    def learn(self, points: Array, allowed: Array) -> None:
        self._seen.append((points, allowed))
        points, allowed = (np.concatenate(it) for it in zip(*self._seen, strict=True))
        # Each lesson makes the limit sharper.
        line = LogisticRegression(C=30 * 10 ** min(len(self._seen), 4), max_iter=2000)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            line.fit(PolynomialFeatures(2).fit_transform(points - 0.5), allowed)
        self._form = np.zeros((points.shape[1] + 1,) * 2)
        self._form[np.triu_indices(len(self._form))] = line.coef_[0]  # the order of its features
        self._form[0, 0] += line.intercept_[0]
        self._form *= len(self._seen)

    def log_density(self, points: Array) -> Array:
        inside = np.where(((points >= 0) & (points <= 1)).all(1), 0, -np.inf)
        if self._form is None:
            return inside
        terms = np.column_stack([np.ones(len(points)), points - 0.5])
        return np.asarray(inside - np.logaddexp(0, -((terms @ self._form) * terms).sum(1)))


@dataclass
class Emulator:
    """One assay's summaries as a function of the parameters, less those of the data."""

    assay: Assay
    keys: Sequence[str]
    seed: int
    rounds: list[tuple[Array, list[Summary]]] = field(default_factory=list)

    def __post_init__(self) -> None:
        observed, self._first = self.assay.observed, 0
        self.target, self.tolerance = self.assay.target(self.seed), tolerances(observed)
        self.is_main = np.array([it.is_main for it in observed])
        idle = self.assay.work()[0].idle
        self._inputs = [key not in idle for key in self.keys]
        self._inputs = self._inputs if any(self._inputs) else [True] * len(self.keys)
        self.fitted = which_fitted(observed, self.keys)

    @property
    def everything(self) -> tuple[Array, list[Summary]]:
        """The simulations of all rounds that have every summary."""
        points, summaries = (
            np.vstack([it[0] for it in self.rounds]),
            joined(it[1] for it in self.rounds),
        )
        usable = np.isfinite(as_matrix(summaries)).all(1)
        return points[usable], [replace(it, values=it.values[usable]) for it in summaries]

    def distances(self, summaries: list[Summary]) -> Array:
        """How far each data set lies from the data, in tolerances."""
        return np.sqrt((self._off(summaries)[:, self.fitted] ** 2).mean(1) + NEAR**2)

    def _off(self, summaries: list[Summary]) -> Array:
        misses = (as_matrix(summaries) - self.target) / self.tolerance
        return softened(np.nan_to_num(misses, nan=-3 * LINEAR))

    def learn(self, points: Array, summaries: list[Summary], is_anew: bool = False) -> None:
        self.rounds.append((points, summaries))
        # The whole prior would take most of the regression's attention.
        if is_anew or len(self.rounds) == 3:
            self._first = max(self._first, len(self.rounds) - 1 if is_anew else 1)
        kept, latest = self.rounds[self._first :][-KEPT_ROUNDS:], len(points)
        inputs, found = (
            np.vstack([it[0] for it in kept])[:, self._inputs],
            joined(it[1] for it in kept),
        )
        misses, distance = self._off(found), np.log(self.distances(found))
        self._fit = regression.regress(inputs, np.column_stack([misses, distance]))
        self._white = regression.whitener(inputs)
        self._edge = stats.chi2.ppf(0.995, inputs.shape[1])
        # Of the latest round, those that are expected nearest to the data.
        near = np.argsort(self._fit.held_out[-latest:, -1])[: max(latest // 2, 64)]
        residuals = self._fit.residuals[-latest:, :-1]
        self._scatter = residuals[near].T @ residuals[near] / near.size

    def misses(self, points: Array) -> Array:
        """Softened, and in tolerances."""
        return self._fit.predict(points[:, self._inputs])[:, :-1]

    def precision(self, share: float) -> Array:
        """Of the fitted summaries, in data of which a round's data set holds this share."""
        errors = np.where(self.is_main, *ERRORS)
        variance = self._scatter * (UNGAINED + (1 - UNGAINED) * share) + np.diag(errors**2)
        return np.linalg.inv(variance[np.ix_(self.fitted, self.fitted)])

    def likelihood(self, share: float, power: float) -> Callable[[Array], Array]:
        """Its logarithm, and that of the distance at which a simulation is expected to lie."""
        precision = self.precision(share)

        def logarithms(points: Array) -> Array:
            found = self._fit.predict(points[:, self._inputs])
            misses = found[:, :-1][:, self.fitted]
            # The regression errs more the further out a point lies, which must not pen draws in.
            radius = (self._white(points[:, self._inputs]) ** 2).sum(1)
            square = ((misses @ precision) * misses).sum(1) / (radius / sum(self._inputs)).clip(1)
            # Far from every simulation the regression is a guess.
            beyond = radius - self._edge
            fit = -(FREEDOM + len(precision)) / 2 * np.log1p(square / FREEDOM)
            return np.array([power * fit - beyond.clip(0), found[:, -1]])

        return logarithms


def softened(misses: Array) -> Array:
    return LINEAR * np.arcsinh(misses / LINEAR)


def log_posterior(
    prior: Prior, emulators: Sequence[Emulator], is_final: bool
) -> Callable[[Array], Array]:
    """Where the summaries scatter widely, as when half of the doublets split, any data are likely.

    So points are also held to where the latest round's nearest simulations were.
    """
    taught = [it for it in emulators if it.rounds]
    parts = [it.likelihood(*(it.assay.share, 1) if is_final else (1, TEMPERED)) for it in taught]
    distances = np.sum([it(taught[0].rounds[-1][0])[1] for it in parts], 0)
    nearest, usual = np.quantile(distances, [0.02, NEAREST])
    most = max(usual, nearest + FARTHER * len(parts) ** 0.5)

    def density(points: Array) -> Array:
        likelihood, distance = np.sum([it(points) for it in parts], 0)
        return np.asarray(
            likelihood + prior.log_density(points) - ((distance - most).clip(0) / 0.08) ** 2
        )

    return density


def sample(
    density: Callable[[Array], Array],
    prior: Prior,
    starts: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Up to so many allowed draws, by walkers that begin at the likeliest allowed `starts`."""
    moves = [(emcee.moves.DEMove(), 0.7), (emcee.moves.StretchMove(), 0.3)]
    for _ in range(_LESSONS):
        first = starts[np.argsort(-density(starts))[np.arange(WALKERS) % len(starts)]]
        first = (first + rng.normal(0, 0.01, first.shape)).clip(1e-6, 1 - 1e-6)
        sampler = emcee.EnsembleSampler(*first.shape, density, moves=moves, vectorize=True)
        stream = np.random.RandomState(rng.integers(2**32)).get_state()
        sampler.run_mcmc(
            emcee.State(first, random_state=stream), STEPS, skip_initial_state_check=True
        )
        chain = np.unique(sampler.get_chain(discard=STEPS // 2, thin=8, flat=True), axis=0)
        draws, spare = np.split(rng.permutation(chain)[: 2 * count], [count])
        if (allowed := prior.allows(draws)).mean() >= 0.5:
            spare = spare[: 2 * (~allowed).sum()]
            return np.vstack([draws[allowed], spare[prior.allows(spare)]])[:count]
        prior.limit = prior.refusal(draws[~allowed][0])
        prior.learn(np.vstack([draws, starts]), np.append(allowed, np.ones(len(starts), bool)))
    return np.vstack([draws[allowed], starts[np.argsort(-density(starts))[:20]]])[:count]


def error_between_movies(emulators: Sequence[Emulator], draws: Array) -> tuple[Array, int]:
    """Each key's standard error by a jackknife over movies, and its degrees of freedom."""
    variance, counts = np.zeros(draws.shape[1]), []
    for it in emulators:
        if len(targets := it.assay.without_movies(it.seed)) > 1:
            # How the posterior's mean follows the data.
            misses = it.misses(draws)[:, it.fitted]
            gain = (draws - draws.mean(0)).T @ misses / len(draws) @ it.precision(it.assay.share)
            moved = (np.array(targets) / it.tolerance)[:, it.fitted] @ gain.T
            variance += (len(targets) - 1) * moved.var(0)
            counts.append(len(targets))
    return np.sqrt(variance), min(counts, default=2) - 1
