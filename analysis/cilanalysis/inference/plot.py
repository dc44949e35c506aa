"""A fit on one page: the data against the model, and each parameter's posterior."""

import math
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from cilanalysis.formatting import format_interval
from cilanalysis.sobol.sample import Range

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MODEL, _DATA, _PRIOR = "#0072B2", "#D55E00", "0.87"
_COLUMNS = 4


def plot_fit(result: xr.Dataset, figure: "Figure | None" = None) -> "Figure":
    """Draw a fit: the tracks against the fitted model, and each posterior against its prior.

    Args:
        result: What `fit` returns.
        figure: An empty figure to draw on; by default a new one.

    Returns:
        The figure.

    Examples:
        >>> import cilsweep
        >>> import cilanalysis
        >>> settings = {"layout": "single", "replicates": 2, "duration": 20}
        >>> axes = {"drag_ecm": "interval(0.5,5)"}
        >>> store = cilsweep.sweep(axes, samples=128, store="a.zarr", **settings)
        >>> tracks = cilsweep.simulate(layout="single", duration=20, drag_ecm=2)
        >>> figure = cilanalysis.plot_fit(cilanalysis.fit(store, tracks))
        >>> figure.axes[0].get_xlabel()
        'lag (min)'
    """
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure()
    fits, number = bool(result["fits"]), result.sizes["parameter"]
    others = result.isel(summary=np.isnan(result["lag"].values))
    rows = math.ceil(number / _COLUMNS) if fits else 0
    heights = [max(3.6, 0.42 * others.sizes["summary"]), *[2.2] * rows]
    figure.set_size_inches(11, sum(heights) + 0.6)
    figure.set_layout_engine("constrained")
    top, *lower = figure.subfigures(1 + rows, height_ratios=heights, squeeze=False).ravel()
    left, right = top.subplots(1, 2)
    model = f"{'fitted model' if fits else 'nearest simulations'}, {result.attrs['level']:.0%}"
    _curve(left, result.isel(summary=np.isfinite(result["lag"].values)), model)
    _other_summaries(right, others)
    axes = [ax for row in lower for ax in row.subplots(1, min(number, _COLUMNS), squeeze=False)[0]]
    for index, ax in enumerate(axes):
        if index < number:
            _posterior(ax, result.isel(parameter=index))
        else:
            ax.set_axis_off()
    headline = "" if fits else "The model does not fit: "
    figure.suptitle(headline + result.attrs["compared"], color="black" if fits else _DATA)
    return figure


def estimate_as_text(parameter: xr.Dataset) -> tuple[str, str]:
    """The median and the interval of one parameter of a fit."""
    estimate, low, high = parameter["parameters"].values
    if parameter.get("prior_is_whole", False):
        return f"{estimate:.0f}", f"{low:.0f} to {high:.0f}"
    return format_interval(estimate, low, high, plain=True, figures=3)


def _curve(ax: "Axes", msd: xr.Dataset, model: str) -> None:
    """Divided by the lag, diffusion is flat and persistence rises."""
    lag = msd["lag"].values
    _, least, most = msd["simulated"].values.T / lag
    middle, low, high = msd["predicted"].values.T / lag
    ax.fill_between(lag, least, most, color=_PRIOR, label="all simulations")
    ax.fill_between(lag, low, high, color=_MODEL, alpha=0.35, linewidth=0, label=model)
    ax.plot(lag, middle, color=_MODEL)
    observed = msd["observed"].values / lag
    ax.plot(lag, observed, "o", color=_DATA, label="tracks")
    shown = np.concatenate([low, high, observed[observed > 0]])
    ax.set(xscale="log", yscale="log", ylim=(shown.min() / 3, shown.max() * 3))
    ax.set(xlabel="lag (min)", ylabel="time-averaged MSD / lag (µm²/min)")
    ax.set_xticks(lag, [f"{value:.4g}" for value in lag])
    ax.set_xticks([], minor=True)
    ax.legend(fontsize="small", loc="upper left")


def _other_summaries(ax: "Axes", summaries: xr.Dataset) -> None:
    labels = []
    for row in range(summaries.sizes["summary"]):
        one = summaries.isel(summary=row)
        values = np.concatenate([one["simulated"][1:], one["predicted"], [one["observed"]]])
        scaled = np.log(np.maximum(values, 1e-9)) if one["summary_is_log"] else values
        *_, middle, low, high, observed = (scaled - scaled[0]) / (scaled[1] - scaled[0] or 1)
        ax.barh(row, 1, 0.7, color=_PRIOR)
        ax.barh(row, high - low, 0.7, left=low, color=_MODEL, alpha=0.35)
        ax.vlines(middle, row - 0.35, row + 0.35, color=_MODEL)
        marker = "<" if observed < -0.25 else ">" if observed > 1.25 else "o"
        ax.plot(np.clip(observed, -0.25, 1.25), row, marker, color=_DATA)
        units = f" {one['summary_units'].item()}".removesuffix(" 1")
        labels.append(f"{one['summary'].item()}\n{values[-1]:.3g}{units} (model {values[2]:.3g})")
    ax.set_yticks(range(len(labels)), labels, fontsize="small")
    ax.set_xticks([0, 1], ["least simulated", "most simulated"])
    ax.set(xlim=(-0.3, 1.3), ylim=(len(labels) - 0.5, -0.5))


def _posterior(ax: "Axes", one: xr.Dataset) -> None:
    is_whole = bool(one.get("prior_is_whole", False))
    span = Range(
        float(one["prior_low"]), float(one["prior_high"]), bool(one["prior_is_log"]), is_whole
    )
    bins = int(np.clip(8 / float(one["relative_width"] + 1e-9), 12, 80))
    # A bin holds whole numbers entire, and is drawn from a half below its first.
    shares = np.append(np.unique(span.extent(np.arange(bins) / bins)[0]), 1)
    counts = np.histogram(span.to_unit(one["posterior"].values).clip(0, 1), shares)[0]
    firsts = span.from_unit(shares[:-1] + 1e-12)
    edges = np.append(firsts, span.high + is_whole) - is_whole / 2
    ax.stairs(counts / counts.sum() / np.diff(shares), edges, fill=True, color=_MODEL, alpha=0.6)
    ax.axhline(1, color="0.4", linestyle=":")
    units = f" ({one['parameter_units'].item()})".removesuffix(" (1)")
    ax.set_xlabel(f"{one['parameter'].item()}{units}", parse_math=False)
    ax.set(
        xlim=edges[[0, -1]], xscale="log" if span.is_log else "linear", ylabel="posterior / prior"
    )
    if is_whole:
        ticks = np.unique(span.from_unit(np.linspace(0, 1, 7)))
        ax.set_xticks(ticks, [f"{tick:.0f}" for tick in ticks])
        ax.set_xticks([], minor=True)
    value, bounds = estimate_as_text(one)
    title = f"{value} ({bounds})" if one["constrained"] else "not constrained"
    ax.set_title(title, fontsize="medium")
