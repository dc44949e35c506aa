"""First-order and total Sobol indices of a measure, with the model's own noise set apart."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from cilanalysis.data.errors import DataError
from cilanalysis.sobol.chaos import Expansion, expand
from cilanalysis.sobol.evenness import REMEDY, unevenness
from cilanalysis.sobol.sample import Floats, first_cases, sampled_ranges, unit_points
from cilanalysis.statistics.schemes import STATISTIC

MIN_CASES = 16
MAX_CASES = 8192  # the start of a Sobol sequence is a Sobol sample too
MAX_POINTS = 1000  # of the other dimensions
ENOUGH_EXPLAINED = 0.8
_DRAWS = 1000
_LONG_NAMES = {
    "first_order": "share of the parameters' variance due to one alone",
    "total": "share of the parameters' variance in which one takes part",
    "noise": "share of one run's variance that is the model's own noise",
    "explained": "share of the parameters' variance that the surrogate captures",
    "reliable": "whether the sample supports the indices",
}


@dataclass(frozen=True)
class _Indices:
    first_order: Floats  # (key, statistic)
    total: Floats
    noise: Floats  # (statistic,)
    explained: float
    reliable: bool
    notes: list[str]


def sensitivity(measure: xr.DataArray, *, level: float = 0.95) -> xr.Dataset:
    """Sobol indices of a measure of a sampled sweep, from a polynomial-chaos surrogate.

    Cells are averaged, other dimensions are kept, and missing values are skipped. The cases that
    have a value must cover the sampled ranges evenly, as the first few or a random part do.

    Args:
        measure: A measure's result over `case`, in any units. Keep `replicate` too, which tells the
            noise from what the surrogate misses.
        level: The intervals' confidence level, between 0 and 1.

    Returns:
        A Dataset of shares. `first_order` and `total`, over `parameter` and `statistic`, are shares
        of the variance that the parameters cause, and `explained` is the share of it that the
        surrogate captures. `noise` is the share of one run's variance that they do not cause.
        Where `reliable` is false, the attribute `notes` says why.

    Raises:
        DataError: If no key was sampled, too few cases have a value, those cover only a part of
            the ranges, or the measure never varies.

    Examples:
        >>> import cilsweep
        >>> import cilanalysis
        >>> settings = {"layout": "single", "replicates": 2, "duration": 20}
        >>> axes = {"drag_ecm": "interval(0.5,5)"}
        >>> store = cilsweep.sweep(axes, samples=32, store="a.zarr", **settings)
        >>> speed = cilanalysis.measures.speed(store, by="replicate")
        >>> cilanalysis.sensitivity(speed)["total"].dims
        ('parameter', 'statistic')
    """
    if not isinstance(measure, xr.DataArray):
        raise DataError(
            'sensitivity takes one measure, such as cilanalysis.measures.speed(ds, by="replicate")'
        )
    if not 0 < level < 1:
        raise DataError(f"level must be between 0 and 1, got {level}")
    keys = list(sampled_ranges(measure))
    runs = first_cases(measure, MAX_CASES).astype(float)
    if "statistic" in runs.dims:
        runs = runs.sel(statistic="estimate", drop=True)
    runs = runs.mean("cell") if "cell" in runs.dims else runs
    runs = runs if "replicate" in runs.dims else runs.expand_dims("replicate")
    runs = runs.transpose(..., "case", "replicate")
    others, shape = runs.dims[:-2], runs.shape[:-2]
    if np.prod(shape) > MAX_POINTS:
        raise DataError(
            f"the measure has {np.prod(shape):,} values for each run, over {others}, and the "
            f"limit is {MAX_POINTS:,}; select or average some first"
        )
    tables = runs.values.reshape(math.prod(shape), *runs.shape[-2:])
    results = [_indices(runs["case"], each, level) for each in tables]
    if all(np.isnan(result.noise[0]) for result in results):
        raise DataError(f"{measure.name or 'the measure'} has no indices: {results[0].notes[0]}")
    indices = xr.Dataset(coords={"parameter": keys, "statistic": STATISTIC})
    for name, long_name in _LONG_NAMES.items():
        values = np.array([getattr(result, name) for result in results])
        dims = (*others, *("parameter", "statistic")[3 - values.ndim :])
        attributes = {"long_name": long_name, "units": "1"}
        indices[name] = dims, values.reshape(shape + values.shape[1:]), attributes
    notes = dict.fromkeys(note for result in results for note in result.notes)
    return indices.assign_coords({dim: runs[dim].variable for dim in others}).assign_attrs(
        measure=str(measure.attrs.get("long_name", measure.name or "")),
        level=level,
        notes="\n".join(notes),
    )


def _indices(cases: xr.DataArray, runs: Floats, level: float) -> _Indices:
    """For `runs` over (case, replicate). The sampled keys are coordinates of `cases`."""
    points = unit_points(cases)
    unknown = np.full((points.shape[1], 3), np.nan)
    seen = np.isfinite(runs)
    kept = seen.sum(axis=1) > 0
    points, runs, seen = points[kept], runs[kept], seen[kept]
    needed = max(MIN_CASES, 4 * points.shape[1])
    if len(runs) < needed:
        problem = f"only {len(runs)} cases have a value, and {needed} are needed; raise samples"
    elif problem := unevenness(cases, kept, np.nanmean(runs, axis=1, where=seen)):
        problem += f", and the indices are over all of it; {REMEDY}"
    elif np.ptp(runs[seen]) <= 1e-12 * np.abs(runs[seen]).max():
        problem = "it is the same in every run"
    if problem:
        return _Indices(unknown, unknown, unknown[0], np.nan, False, [problem])
    runs = np.where(seen, (runs - runs[seen].mean()) / runs[seen].std(), np.nan)
    means, counts = np.nanmean(runs, axis=1), seen.sum(axis=1)
    expansion = expand(points, means, list(sampled_ranges(cases).values()))
    notes = []
    if is_replicated := (counts > 1).mean() > 0.5:
        scatter = np.nansum((runs - means[:, None]) ** 2, axis=1) / np.maximum(counts - 1, 1)
        scatter[counts == 1] = scatter[counts > 1].mean()
    else:
        scatter = expansion.errors**2 * counts
        if scatter.mean() > 0.01:
            notes.append(
                "With one value for each case, the noise includes whatever the surrogate misses; "
                "give the measure over two or more replicates to tell them apart."
            )
    rng = np.random.default_rng(0)
    tails = [(1 - level) / 2, (1 + level) / 2]
    noise = _noise_share(means, scatter, counts, tails, rng)
    captured = (expansion.coefficients**2 - np.diag(expansion.covariance)).sum()
    missed = max(0.0, (expansion.errors**2 - is_replicated * scatter / counts).mean())
    # The terms must be well above their own errors.
    if not (expansion.coefficients**2).sum() > 5 * np.trace(expansion.covariance):
        notes.append(
            "The parameters matter, but the surrogate explains too little of how; raise samples, "
            "or narrow the ranges."
            if noise[2] < 0.8
            else "The parameters' effect cannot be told from the noise; raise replicates or "
            "samples, or widen the ranges."
        )
        return _Indices(unknown, unknown, noise, np.nan, False, notes)
    explained = captured / (captured + missed)
    if explained < ENOUGH_EXPLAINED:
        notes.append(
            f"The surrogate explains only {explained:.0%} of the variance, so the indices are "
            f"rough; raise samples, or take the logarithm of a measure that spans decades."
        )
    if not kept.all():
        notes.append(f"{(~kept).sum():,} of {kept.size:,} cases have no value and were left out.")
    first_order, total = _shares(expansion, explained, tails, rng)
    reliable = bool(explained >= ENOUGH_EXPLAINED)
    return _Indices(first_order, total, noise, explained, reliable, notes)


def _noise_share(
    means: Floats, scatter: Floats, counts: Floats, tails: list[float], rng: np.random.Generator
) -> Floats:
    """The law of total variance, with an interval from resampling the cases."""

    def share(cases: np.ndarray) -> float:
        noise = scatter[cases].mean()
        parameters = max(0.0, means[cases].var(ddof=1) - (scatter / counts)[cases].mean())
        return noise / max(noise + parameters, 1e-300)

    resampled = [share(rng.integers(len(means), size=len(means))) for _ in range(_DRAWS)]
    return np.array([share(np.arange(len(means))), *np.quantile(resampled, tails)])


def _shares(
    expansion: Expansion, explained: float, tails: list[float], rng: np.random.Generator
) -> list[Floats]:
    """The first-order and the total indices, each over (key, statistic)."""
    draws = rng.multivariate_normal(
        expansion.coefficients, expansion.covariance, _DRAWS, method="eigh", check_valid="ignore"
    )
    # An estimated coefficient's square is too large by its variance, and a draw's by twice that.
    variances = np.diag(expansion.covariance)
    squares = np.vstack([expansion.coefficients**2 - variances, draws**2 - 2 * variances])
    involved = expansion.degrees > 0
    results = []
    for terms in (involved & (involved.sum(axis=1, keepdims=True) == 1), involved):
        shares = np.clip(squares @ terms / np.maximum(squares.sum(axis=1), 1e-300)[:, None], 0, 1)
        low, high = np.quantile(shares[1:], tails, axis=0)
        # The variance that the surrogate misses could all belong to this key, or none of it.
        low = np.minimum(low, shares[0]) * explained
        high = np.maximum(high, shares[0]) * explained + 1 - explained
        results.append(np.column_stack([shares[0], low, high]))
    return results
