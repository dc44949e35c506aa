"""The fitted values: those within the intervals whose simulations match the data best.

The emulators know small data sets, and are least sure where a best match tends to lie. So they only
propose. Each candidate is simulated at the data's size, corrects them there, and moves on a little.
There are 24 at first, and the best go on through three more steps.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from cilanalysis.data.ensemble import Array
from cilanalysis.fitting.assays import means
from cilanalysis.fitting.rounds import Emulator, Prior, softened
from cilanalysis.fitting.summaries import CLOSE, as_matrix

# The candidates of each step, and how far each may move, in the posterior's standard deviations.
STEPS = ((24, 0.8), (8, 0.5), (3, 0.3), (1, 0.15))
_PULL = 0.1  # of a squared standard deviation that a candidate moves; a miss of 10% costs about 3


def best_match(
    prior: Prior,
    emulators: Sequence[Emulator],
    draws: Array,
    box: Array,
    effort: float,
    rng: np.random.Generator,
) -> Array:
    """An allowed point between the two rows of `box`, from allowed `draws`."""
    scale = np.maximum(draws.std(0), 1e-6)

    def expected(points: Array) -> list[Array]:
        return [it.misses(points) for it in emulators]

    def cost(misses: Sequence[Array]) -> Array:
        total = np.zeros(len(misses[0]))
        for it, own in zip(emulators, misses, strict=True):
            # The aim is a ratio from 0.75 to 1.25, which is not even on a logarithmic scale.
            main = np.where(own < 0, np.log1p(CLOSE) / -np.log1p(-CLOSE), 1)
            other = 0.5 / (1 + 3 * len(it.assay.observation.positions) ** -0.5)
            own = (own * np.where(it.is_main, main, other))[:, it.fitted]
            # The largest miss counts most, and an assay that is far off must not spoil the others.
            total += 32 * np.log1p(np.sqrt((own**4).sum(1)) / 2)
        return total

    def moved(start: Array, shifts: Sequence[Array], reach: float) -> Array:
        def own_cost(points: Array) -> Array:
            misses = [a + b for a, b in zip(expected(points), shifts, strict=True)]
            return cost(misses) + _PULL * (((points - start) / scale) ** 2).sum(1)

        def with_slope(point: Array) -> tuple[float, Array]:
            first, *rest = own_cost(np.vstack([point, point + 1e-6 * np.eye(point.size)]))
            return first, (np.array(rest) - first) / 1e-6

        bounds = (start + reach * scale * [[-1], [1]]).clip(*box).T
        end = optimize.minimize(with_slope, start, jac=True, bounds=bounds).x
        # An end may lie just past what is allowed.
        way = (start + share * (end - start) for share in (1, 0.8, 0.5))
        return next((it for it in way if not prior.refusal(it)), start)

    def simulated(points: Array) -> list[Array]:
        cases, found = [*map(prior.values, points)], []
        for it in emulators:
            own = means(
                it.assay.checked(cases, effort / len(cases), rng, is_trial=True), len(cases)
            )
            misses = (as_matrix(own) - as_matrix(it.assay.observed)) / it.tolerance
            found.append(softened(np.nan_to_num(misses, nan=10)))
        return found

    inside = draws.clip(*box)
    inside = inside[np.argsort(cost(expected(inside)))[: len(draws) // 4]]
    starts = inside[prior.allows(inside)]
    points = rng.permutation(starts if len(starts) else draws)
    shifts, tried = [np.zeros((len(points), it.target.size)) for it in emulators], []
    for count, reach in STEPS:
        own = zip(points[:count], *shifts, strict=False)
        points = np.array([moved(point, shift, reach) for point, *shift in own])
        misses = simulated(points)
        order = np.argsort(costs := cost(misses))
        shifts = [(a - b)[order] for a, b in zip(misses, expected(points), strict=True)]
        points = points[order]
        tried.append((costs.min(), points[0]))
    # The first steps' simulations are too few to choose by.
    return min(tried[-2:], key=lambda it: it[0])[1]
