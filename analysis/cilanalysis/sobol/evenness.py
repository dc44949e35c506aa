"""Whether a part of a Sobol sample still covers the ranges evenly, as a random part would.

Sobol indices and a fit's prior are defined over the whole of each range. Cases that were selected
by a key or by the result, or that are left where runs failed, stand for no such thing.
"""

from itertools import combinations

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri

from cilanalysis.sobol.sample import Floats, Range, sampled_ranges, unit_points

REMEDY = "use all the cases, finish the sweep, or sample narrower ranges into a new store"
_CHANCE = 5e-4  # for each test, that it takes a random part for an uneven one
_DEGREE = 4
_SLACK = 2  # in cases: about how far a whole Sobol sample is from even


def unevenness(
    data: xr.Dataset | xr.DataArray, kept: NDArray[np.bool_], results: Floats | None = None
) -> str:
    """Words for how the `kept` cases fail to cover the sampled ranges; empty if they cover them.

    With a result for each kept case, a selection by that result is found in a smaller sample.
    """
    ranges, points = sampled_ranges(data), unit_points(data)
    for key, column in zip(ranges, points.T, strict=True):
        if not ((column > -1e-6) & (column < 1 + 1e-6)).all():
            return f"some values of {key} lie outside the range over which it was sampled"
    count, size = int(kept.sum()), _size_of_sample(data)
    names = _with_a_gap(ranges, points, kept, size) or _unbalanced(
        ranges, points, kept, size, results
    )
    return names and f"the {count:,} cases do not cover the sampled range of {names} evenly"


def _size_of_sample(data: xr.Dataset | xr.DataArray) -> int:
    """The length of the Sobol sequence from which the cases were taken; 0 if that is unknown."""
    labels = data["case"].values
    is_numbered = labels.dtype.kind in "iu" and np.unique(labels).size == labels.size
    return int(labels.max()) + 1 if is_numbered else 0


def _with_a_gap(ranges: dict[str, Range], points: Floats, kept: NDArray, size: int) -> str:
    """A key with a stretch of its range that holds no case, too long to be empty by chance."""
    absent = 1 - kept.sum() / max(size, len(points))
    for (key, span), column in zip(ranges.items(), points.T, strict=True):
        present = np.unique(column[kept])
        starts, ends = span.extent(present)
        gaps = np.clip(np.append(starts, 1) - np.append(0, ends), 0, 1)
        if size > len(points):  # a Sobol sample has close to its share of points in every stretch
            lost = np.maximum(gaps * size - 2, 0)
        else:
            inside = column[~np.isin(column, present)]
            lost = np.bincount(np.searchsorted(present, inside), minlength=len(gaps))
        chance = np.minimum(absent**lost, (1 - gaps) ** kept.sum())
        chance[1:-1] *= len(gaps)  # any of the inner gaps might have been the longest
        if 2 * len(ranges) * chance.min() < _CHANCE:
            return key
    return ""


def _unbalanced(
    ranges: dict[str, Range], points: Floats, kept: NDArray, size: int, results: Floats | None
) -> str:
    """The keys of a polynomial whose mean over the cases is too far from that over the ranges."""
    given, count = len(points), int(kept.sum())
    taken_out = max(size - given, 0)

    def score(terms: Floats, is_stratified: bool = True) -> float:
        """In standard errors, for terms that have mean 0 and variance 1 over the ranges."""
        # The cases that were given, against the ranges. A Sobol sample is even in each key, but a
        # short one need not be in every pair of keys.
        if is_stratified:
            variance = given * taken_out / size + _SLACK**2 if taken_out else given
        else:
            variance = given if taken_out else np.inf
        selected = np.abs(terms.sum(axis=0)) / np.sqrt(variance)
        # Those that were kept, against those that were given.
        variance = count * (1 - count / given) * terms.var(axis=0) + _SLACK**2
        left = np.abs((terms - terms.mean(axis=0))[kept].sum(axis=0)) / np.sqrt(variance)
        return float(np.max([selected, left]))

    own = {
        key: span.polynomials(column, min(_DEGREE, span.count - 1))[:, 1:]
        for (key, span), column in zip(ranges.items(), points.T, strict=True)
    }
    scores = {key: score(terms) for key, terms in own.items()}
    for a, b in combinations(own, 2):
        scores[f"{a} with {b}"] = score(own[a][:, 0] * own[b][:, 0], is_stratified=False)
    worst = max(scores, key=scores.__getitem__)
    if scores[worst] > -ndtri(_CHANCE / 2 / (len(scores) + (_DEGREE - 1) * len(own))):
        return worst
    if results is not None:
        linear = np.column_stack([terms[:, 0] for terms in own.values()])
        slopes = np.linalg.lstsq(linear[kept] - linear[kept].mean(axis=0), results)[0]
        if score(linear @ slopes / max(np.linalg.norm(slopes), 1e-300)) > -ndtri(_CHANCE / 2):
            return list(own)[np.abs(slopes).argmax()]
    return ""
