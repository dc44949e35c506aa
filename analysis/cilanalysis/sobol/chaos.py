"""A sparse polynomial-chaos expansion on the unit cube.

Products of each key's orthonormal polynomials are orthonormal there, so each term's variance is
the square of its coefficient, and a Sobol index is a sum of such squares.
"""

import math
import warnings
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from cilanalysis.sobol.sample import Floats, Range

_MAX_DEGREE = 14
_MAX_CANDIDATES = 700
_MAX_TERMS = 120
_FOLDS = 5


@dataclass(frozen=True)
class Expansion:
    """The terms that were kept, without the constant."""

    degrees: NDArray[np.int64]  # (term, key)
    coefficients: Floats
    covariance: Floats  # of the coefficients
    errors: Floats  # at each point, of an expansion that was chosen and fitted without it


def expand(points: Floats, values: Floats, ranges: list[Range]) -> Expansion:
    """Choose terms by orthogonal matching pursuit, and fit them by least squares."""
    highest = [min(_MAX_DEGREE, span.count - 1) for span in ranges]
    degrees = _candidates(highest, min(_MAX_CANDIDATES, 2 * len(points)))
    basis = np.ones((len(points), len(degrees)))
    for span, top, column, powers in zip(ranges, highest, points.T, degrees.T, strict=True):
        basis *= span.polynomials(column, top)[:, powers]
    values = values - values.mean()
    errors = np.empty(len(values))
    # Every fifth point of a Sobol sequence is no more regular than the sequence itself.
    folds = np.arange(len(values)) % _FOLDS
    gram = basis.T @ basis
    for fold in range(_FOLDS):
        held = folds == fold
        rest = gram - basis[held].T @ basis[held]
        design = basis[:, _choose(basis[~held], values[~held], rest, degrees)]
        fitted = np.linalg.lstsq(design[~held], values[~held])[0]
        errors[held] = values[held] - design[held] @ fitted
    terms = _choose(basis, values, gram, degrees)
    solver = np.linalg.pinv(basis[:, terms])
    # The sandwich estimate, since a model's noise is seldom the same all over the cube.
    covariance = (solver * errors**2) @ solver.T
    return Expansion(degrees[terms[1:]], (solver @ values)[1:], covariance[1:, 1:], errors)


def _candidates(highest: list[int], most: int) -> NDArray[np.int64]:
    """The constant and then the simplest terms, in up to three keys each."""
    keys = len(highest)
    terms = [np.zeros(keys, np.int64)]
    for order in range(1, min(keys, 3) + 1):
        top = _MAX_DEGREE
        while top > order and math.comb(keys, order) * math.comb(top, order) > 20 * most:
            top -= 1
        powers = [p for p in product(range(1, top + 1), repeat=order) if sum(p) <= top]
        for chosen, power in product(combinations(range(keys), order), powers):
            terms.append(np.zeros(keys, np.int64))
            terms[-1][list(chosen)] = power
    degrees = np.array(terms)
    degrees = degrees[(degrees <= highest).all(axis=1)]
    # A norm below 1 puts a key's own high powers before the interactions of the same degree.
    return degrees[np.argsort((degrees**0.75).sum(axis=1), kind="stable")[: max(most, keys + 1)]]


def _choose(basis: Floats, values: Floats, gram: Floats, degrees: NDArray[np.int64]) -> NDArray:
    """The terms on the pursuit's path with the best information criterion, and the linear ones."""
    from sklearn.linear_model import orthogonal_mp_gram

    size, candidates = basis.shape
    norms = np.sqrt(np.diag(gram))
    gram, products = gram / np.outer(norms, norms), basis.T @ values / norms
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # the path ends early when the fit is exact
        most = min(_MAX_TERMS, size // 3, candidates)
        path = orthogonal_mp_gram(gram, products, n_nonzero_coefs=most, return_path=True)
    path = np.column_stack([np.zeros(candidates), path.reshape(candidates, -1)])
    total = values @ values
    residuals = np.maximum(total - products @ path, 1e-12 * total + 1e-300)
    # A term must gain more than the best of so many candidates would by chance.
    score = size * np.log(residuals) + 2 * np.log(candidates) * np.arange(len(residuals))
    return np.flatnonzero((path[:, score.argmin()] != 0) | (degrees.sum(axis=1) <= 1))
