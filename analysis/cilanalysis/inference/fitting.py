"""From a store and tracks to a verdict and, if the model fits, a posterior."""

import math
import os
from itertools import compress
from numbers import Real

import numpy as np
import xarray as xr

from cilanalysis import stores
from cilanalysis.errors import DataError
from cilanalysis.inference import regression
from cilanalysis.inference.reference import Reference, as_matrix, reference_table
from cilanalysis.inference.summaries import Summary
from cilanalysis.pooling.bootstrap import STATISTIC
from cilanalysis.pooling.ensemble import Array
from cilanalysis.sobol.sample import Range, sampled_ranges

NO_FIT = 0.001  # the data are more isolated than all but this share of the simulations
POOR_FIT = 0.02
CONSTRAINED = 0.75  # an interval narrower than this share of the prior's
_MISSED = 3 / 1.645  # three standard deviations, in half-widths of a normal 90% band
_EDGE = 0.05


def fit(
    store: xr.Dataset | str | os.PathLike[str],
    tracks: xr.Dataset,
    *,
    noise: float = 0.0,
    contact_distance: float | None = None,
    level: float = 0.9,
    seed: int = 0,
) -> xr.Dataset:
    """Estimate a sampled store's parameters from tracks, by approximate Bayesian computation.

    Args:
        store: A sweep made with `samples`, or its path. It needs 100 finished cases.
        tracks: The tracks to fit, as `read_tracks` gives them, in µm and min.
        noise: The standard deviation of the error in each of x and y, in µm.
        contact_distance: With a store of pairs, the distance between centres within which cells are
            in contact, in µm; by default 1.1 diameters.
        level: The probability that each interval holds, at most 0.99.
        seed: The seed of the noise that is added to the simulations.

    Returns:
        A Dataset. Look at `fits` first, since if it is false the attribute `verdict` says why and
        every estimate is NaN. `parameters` holds each one's median and central interval in its
        own units, `posterior` joint draws, and `constrained` whether the data narrowed it.
        `observed`, `predicted` and `simulated` hold the summaries of the data, of the fitted
        model and of the whole store. The attribute `notes` holds any cautions.

    Raises:
        DataError: If the store cannot be compared with the tracks. The message names the settings
            of one that can.

    Examples:
        >>> import cilsweep
        >>> import cilanalysis
        >>> settings = {"layout": "single", "replicates": 2, "duration": 20}
        >>> axes = {"drag_ecm": "interval(0.5,5)"}
        >>> store = cilsweep.sweep(axes, samples=128, store="a.zarr", **settings)
        >>> tracks = cilsweep.simulate(layout="single", duration=20, drag_ecm=2)
        >>> cilanalysis.fit(store, tracks)["parameters"].dims
        ('parameter', 'statistic')
    """
    _check_options(noise, contact_distance, level, seed)
    ds = store if isinstance(store, xr.Dataset) else stores.read(store)
    reference = reference_table(ds, tracks, noise, contact_distance, seed)
    ranges = sampled_ranges(ds)
    simulated, (observed,) = as_matrix(reference.simulated), as_matrix(reference.observed)
    fitted = np.array([summary.is_fitted for summary in reference.observed])
    p_value = regression.learn_isolation(simulated[:, fitted])(observed[fitted])
    outside = regression.out_of_range(simulated, observed) & fitted
    fits = p_value > NO_FIT and not outside.any()
    notes = list(reference.notes)
    if fits:
        draws = regression.learn_posterior(simulated[:, fitted], reference.points)(observed[fitted])
        for column, span in zip(draws.T, ranges.values(), strict=True):
            column[:] = np.mean(span.extent(column), axis=0)  # a whole number has one place
        predicted = regression.predict_summaries(simulated, reference.points, draws)
        verdict = _verdict(reference, p_value, predicted, fitted)
        notes += _warning_notes(reference, ranges, draws, predicted) + _gradient_note(ds)
    else:
        draws = np.full((regression.accepted(len(simulated)), len(ranges)), np.nan)
        scale = np.maximum(simulated.std(axis=0), 1e-12)
        distance = (((simulated - observed) / scale)[:, fitted] ** 2).sum(axis=1)
        predicted = simulated[np.argsort(distance)[:30]]
        verdict = _verdict_of_no_fit(reference, outside)
    quantiles = [0.5, (1 - level) / 2, (1 + level) / 2]
    result = _estimates(ranges, draws, quantiles).merge(_summaries(reference, predicted, quantiles))
    units = {key: ds[key].attrs.get("units", "1") for key in ranges}
    result.coords["parameter_units"] = ("parameter", list(units.values()))
    return result.assign(fits=fits, p_value=p_value).assign_attrs(
        verdict=verdict,
        notes="\n".join(notes),
        level=level,
        cases=len(simulated),
        compared=_compared(reference),
    )


def _check_options(noise: float, contact: float | None, level: float, seed: int) -> None:
    if not isinstance(noise, Real) or not 0 <= noise < math.inf:
        raise DataError(f"noise must be a number of µm, 0 or more; got {noise!r}")
    if contact is not None and not (isinstance(contact, Real) and 0 < contact < math.inf):
        raise DataError(f"contact_distance must be a number of µm above 0, got {contact!r}")
    if not isinstance(level, Real) or not 0 < level <= 0.99:
        raise DataError(f"level must be above 0 and at most 0.99, such as 0.9; got {level!r}")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise DataError(f"seed must be a whole number, 0 or more; got {seed!r}")


def _compared(reference: Reference) -> str:
    seen = reference.observation
    units, times, _ = seen.positions.shape
    noun = ("pair" if seen.is_pairs else "track") + ("s" if units > 1 else "")
    return (
        f"{units:,} {noun} of up to {(times - 1) * seen.interval:g} min, seen every "
        f"{seen.interval:g} min with {seen.noise:g} µm of noise"
        + (f", in contact within {reference.contact:.3g} µm" if seen.is_pairs else "")
    )


def _verdict(reference: Reference, p_value: float, predicted: Array, fitted: Array) -> str:
    poor = "The fit is poor, so treat the estimates with caution: the tracks lie"
    among = f"{len(reference.points):,} simulated data sets (p = {p_value:.2g})"
    if regression.is_outlier(predicted[:, fitted], as_matrix(reference.observed)[0, fitted]):
        deviation = _largest_deviation(reference, predicted)
        return f"{poor} among the {among}, but differ from the fitted model's; {deviation}."
    if p_value < POOR_FIT:
        return f"{poor} at the edge of the {among}."
    return f"The tracks lie among the {among}."


def _verdict_of_no_fit(reference: Reference, outside: Array) -> str:
    pairs = compress(zip(reference.observed, reference.simulated, strict=True), outside)
    causes = [
        f"{real.name} is {_amount(real, real.values[0])}, and the simulations have "
        f"{simulated.values.min():.3g} to {simulated.values.max():.3g}"
        for real, simulated in pairs
    ]
    cause = "; ".join(causes[:2]) + (f"; and {len(causes) - 2} more" if len(causes) > 2 else "")
    if not causes:
        deviation = _largest_deviation(reference, as_matrix(reference.simulated))
        cause = f"no simulation combines the summaries as they do; {deviation}"
    return (
        f"The model does not fit these tracks: they lie outside everything that was simulated "
        f"({cause}). No estimate is given. "
        f"Check the units and the noise, or sweep wider ranges or other parameters."
    )


def _largest_deviation(reference: Reference, simulated: Array) -> str:
    fitted = [summary.is_fitted for summary in reference.observed]
    real = list(compress(reference.observed, fitted))
    index, expected = regression.most_deviant(simulated[:, fitted], as_matrix(real)[0])
    worst = real[index]
    return (
        f"the largest deviation is in {worst.name}, {_amount(worst, worst.values[0])} where the "
        f"others would imply {np.exp(expected) if worst.is_log else expected:.3g}"
    )


def _amount(summary: Summary, value: float) -> str:
    return f"{value:.3g} {summary.units}".removesuffix(" 1")


def _warning_notes(
    reference: Reference, ranges: dict[str, Range], draws: Array, predicted: Array
) -> list[str]:
    notes = []
    # Quantiles, since a few simulations of cells that hardly move would swamp a variance.
    low, centres, high = np.quantile(predicted, [0.05, 0.5, 0.95], axis=0)
    offsets = as_matrix(reference.observed)[0] - centres
    missed = np.abs(offsets) > _MISSED * np.where(offsets > 0, high - centres, centres - low) + 1e-6
    for summary, centre in compress(zip(reference.observed, centres, strict=True), missed):
        notes.append(
            f"The fitted model misses the {summary.name}: {_amount(summary, summary.values[0])} in "
            f"the tracks, about {np.exp(centre) if summary.is_log else centre:.3g} in the model. "
            f"The intervals do not allow for that."
        )
    for (key, span), column in zip(ranges.items(), draws.T, strict=True):
        # One whole number can hold half of the prior, so there the median alone says too little.
        middle = [0.2, 0.8] if span.is_whole else [0.5, 0.5]
        starts, ends = span.extent(np.quantile(column, middle))
        if ends[0] > 1 - _EDGE or (starts[1] < _EDGE and span.low != 0):
            notes.append(f"{key} is at the edge of its range, and may lie beyond it; widen it.")
    return notes


def _gradient_note(store: xr.Dataset) -> list[str]:
    """A caution if any cell of the store feels a gradient."""
    slopes = [store[key] for key in store.coords if str(key).rpartition(".")[2] == "delta_e"]
    if not any((slope > 0).any() for slope in slopes):
        return []
    return [
        "delta_e and the binding rates depend on where the cells are in the gradient, which the "
        "fit does not know: it takes every track to start where the simulated cells do, at the "
        "gradient's foot. For cells X µm farther up, k_on_rest and k_on_max stand for rates about "
        "1 + delta_e X / radius times those at the foot, and delta_e for a slope that many times "
        "smaller. The intervals do not allow for that. Without a gradient, sweep with delta_e=0."
    ]


def _estimates(ranges: dict[str, Range], draws: Array, quantiles: list[float]) -> xr.Dataset:
    # These positions give an interval its stated coverage from few draws.
    bounds = np.quantile(draws, quantiles, axis=0, method="weibull")
    width = np.array(
        [
            _prior_within(span, own[1:]) / _prior_within(span, np.array(quantiles[1:]))
            for span, own in zip(ranges.values(), bounds.T, strict=True)
        ]
    )

    def values(shares: Array) -> Array:
        return np.array([r.from_unit(s) for r, s in zip(ranges.values(), shares.T, strict=True)])

    return xr.Dataset(
        {
            "parameters": (("parameter", "statistic"), values(bounds)),
            "posterior": (("parameter", "draw"), values(draws)),
            "relative_width": ("parameter", width),
            "constrained": ("parameter", width < CONSTRAINED),
        },
        {
            "parameter": list(ranges),
            "statistic": STATISTIC,
            "prior_low": ("parameter", [span.low for span in ranges.values()]),
            "prior_high": ("parameter", [span.high for span in ranges.values()]),
            "prior_is_log": ("parameter", [span.is_log for span in ranges.values()]),
            "prior_is_whole": ("parameter", [span.is_whole for span in ranges.values()]),
        },
    )


def _prior_within(span: Range, shares: Array) -> float:
    """The prior's probability of the values from one share to another, both included."""
    starts, ends = span.extent(shares)
    return float(ends[1] - starts[0])


def _summaries(reference: Reference, predicted: Array, quantiles: list[float]) -> xr.Dataset:
    summaries = reference.observed
    is_log = np.array([summary.is_log for summary in summaries])
    bands = np.quantile(predicted, quantiles, axis=0).T
    bands[is_log] = np.exp(bands[is_log])
    spans = [np.quantile(summary.values, [0.5, 0, 1]) for summary in reference.simulated]
    bands[(bands < 0) & (np.array(spans)[:, 1:2] >= 0)] = 0  # a regression can go below 0
    return xr.Dataset(
        {
            "observed": ("summary", [summary.values[0] for summary in summaries]),
            "predicted": (("summary", "statistic"), bands),
            "simulated": (("summary", "statistic"), spans),
        },
        {
            "summary": [summary.name for summary in summaries],
            "summary_units": ("summary", [summary.units for summary in summaries]),
            "summary_is_log": ("summary", is_log),
            "lag": ("summary", [summary.lag for summary in summaries]),
        },
    )
