"""A fit of one condition as a Dataset."""

import warnings

import numpy as np
import xarray as xr

from cilanalysis.data.ensemble import Array
from cilanalysis.fitting.reference import Reference
from cilanalysis.fitting.summaries import Summary
from cilanalysis.sobol.sample import Range
from cilanalysis.statistics.schemes import STATISTIC

CONSTRAINED = 0.75  # an interval narrower than this share of the prior's


def estimates(ranges: dict[str, Range], draws: Array, quantiles: list[float]) -> xr.Dataset:
    # These positions give an interval its stated coverage from few draws.
    bounds = np.quantile(draws, quantiles, axis=0, method="weibull")
    spans, asked = list(ranges.values()), np.array(quantiles[1:])
    width = np.array([*map(_prior_within, spans, bounds[1:].T)])
    width /= [_prior_within(span, asked) for span in spans]

    def values(shares: Array) -> Array:
        return np.array([r.from_unit(s) for r, s in zip(spans, shares.T, strict=True)])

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
            "prior_low": ("parameter", [span.low for span in spans]),
            "prior_high": ("parameter", [span.high for span in spans]),
            "prior_is_log": ("parameter", [span.is_log for span in spans]),
            "prior_is_whole": ("parameter", [span.is_whole for span in spans]),
        },
    )


def _prior_within(span: Range, shares: Array) -> float:
    """The prior's probability of the values from one share to another, both included."""
    starts, ends = span.extent(shares)
    return float(ends[1] - starts[0])


def comparison(
    reference: Reference, model: list[Summary], expected: Array, quantiles: list[float]
) -> xr.Dataset:
    """Each summary in the data, in the model's data sets, and over the whole store."""
    summaries = reference.observed
    observed = np.array([summary.values[0] for summary in summaries])
    is_log = np.array([summary.is_log for summary in summaries])
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        bounds = [np.nanquantile(summary.values, quantiles[1:]) for summary in model]
        ratios = np.where(is_log, expected / observed, np.nan)
    spans = [np.quantile(summary.values, [0.5, 0, 1]) for summary in reference.simulated]
    return xr.Dataset(
        {
            "observed": ("summary", observed),
            "predicted": (("summary", "statistic"), np.column_stack([expected, bounds])),
            "ratio": ("summary", ratios),
            "simulated": (("summary", "statistic"), spans),
        },
        {
            "summary": [summary.name for summary in summaries],
            "summary_units": ("summary", [summary.units for summary in summaries]),
            "summary_is_log": ("summary", is_log),
            "lag": ("summary", [summary.lag for summary in summaries]),
        },
    )


def compared(reference: Reference) -> str:
    seen, noise = reference.observation, reference.noise
    units = len(seen.positions)
    noun = ("pair" if seen.is_pairs else "track") + ("s" if units > 1 else "")
    return (
        f"{units:,} {noun} of up to {round(seen.span, 1):g} min, "
        + f"seen every {seen.interval:.4g} min with "
        + ("fitted noise" if noise is None else f"{noise:g} µm of noise")
        + (f", in contact within {reference.contact:.3g} µm" if seen.is_pairs else "")
    )
