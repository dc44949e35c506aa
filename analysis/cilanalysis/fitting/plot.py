"""A fit on one page: the data against the model, and each parameter's posterior."""

import math
import textwrap
from collections.abc import Iterator
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from cilanalysis.data.formatting import COLOURS, format_interval, text
from cilanalysis.fitting import conditions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_MODEL, _DATA, _PRIOR = "#0072B2", "#D55E00", "0.87"
_COLUMNS = 4


def plot_fit(result: xr.Dataset, figure: "Figure | None" = None) -> "Figure":
    """Draw a fit: the tracks against the fitted model, and each posterior against its prior.

    Args:
        result: What `fit` returns. Each condition's assay gets a row; posteriors are overlaid.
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
    fits = conditions.of_result(result)
    fitted = {name: fit for name, fit in fits.items() if fit["fits"]}
    number = result.sizes["parameter"]
    rows = math.ceil(number / _COLUMNS) if fitted else 0
    rows_of = [row for name, fit in fits.items() for row in _assays(name, fit)]
    others = (int(fit["lag"].isnull().sum()) for _, fit in rows_of)
    heights = [max(3.6, min(0.42 * it, 4 + 0.06 * it)) + 0.7 for it in others]
    heights += [2.0 + 0.2 * len(fitted)] * rows
    figure.set_size_inches(11, sum(heights) + 0.4)
    figure.set_layout_engine("constrained")
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False).ravel()
    for part, (heading, fit) in zip(parts, rows_of, strict=False):
        _comparison(part, fit, heading)
    columns = min(number, _COLUMNS)
    axes = [
        ax for row in parts[len(rows_of) :] for ax in row.subplots(1, columns, squeeze=False)[0]
    ]
    for index, ax in enumerate(axes):
        if index < number:
            _posteriors(ax, {name: fit.isel(parameter=index) for name, fit in fitted.items()})
        else:
            ax.set_axis_off()
    is_poor = bool(result.get("poor", ~result["fits"]).any())
    headline = "The model does not fit: " if len(fitted) < len(fits) else "Poor fit: " * is_poor
    subject = result.attrs["compared"] if None in fits else "see each condition"
    subject = "see each assay" if "assay" in result.coords and None in fits else subject
    if headline or (None in fits and "assay" not in result.coords):
        figure.suptitle(headline + subject, color=_DATA if headline else "black")
    return figure


def _assays(condition: object, fit: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """The heading and the summaries of each row."""
    lead = "" if condition is None else f"{text(condition)}, "
    if "assay" not in fit.coords:
        yield lead and lead + fit.attrs["compared"], fit
        return
    for line, compared in zip(
        fit.attrs["verdict"].splitlines(), fit.attrs["compared"].split("; "), strict=True
    ):
        name, _, verdict = line.partition(": ")
        own = fit.isel(summary=fit["assay"].values == name).assign_attrs(verdict=verdict)
        names = [it.partition(": ")[2] for it in own["summary"].values]
        is_poor = not verdict.startswith("The fitted model")
        yield lead + compared, own.assign_coords(summary=names).assign(poor=is_poor)


def _comparison(part: "SubFigure", fit: xr.Dataset, heading: str) -> None:
    left, right = part.subplots(1, 2)
    kind = "fitted model" if fit["fits"] else "nearest simulations"
    _curve(left, fit.isel(summary=fit["lag"].notnull()), f"{kind}, {fit.attrs['level']:.0%}")
    _other_summaries(right, fit.isel(summary=fit["lag"].isnull()))
    lines = [*textwrap.wrap(heading, 140), *textwrap.wrap(fit.attrs["verdict"], 140)]
    colour = _DATA if fit.get("poor", False) else "black"
    part.suptitle("\n".join(lines), fontsize="medium", color=colour, parse_math=False)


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
    ax.plot(lag, observed, "o", color=_DATA, label="tracks" + " (0)" * (not observed.any()))
    shown = np.concatenate([low, high, observed[observed > 0]])
    ax.set(xscale="log", yscale="log", ylim=(shown.min() / 3, shown.max() * 3))
    ax.set(xlabel="lag (min)", ylabel="time-averaged MSD / lag (µm²/min)")
    ax.set_xticks(lag, [f"{value:.4g}" for value in lag])
    ax.set_xticks([], minor=True)
    ax.legend(fontsize="small")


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
        gap = "\n" if summaries.sizes["summary"] <= 11 else ": "
        labels.append(
            f"{one['summary'].item()}{gap}{values[-1]:.3g}{units} (model {values[2]:.3g})"
        )
    ax.set_yticks(range(len(labels)), labels, fontsize="small")
    ax.set_xticks([0, 1], ["lowest simulated", "highest simulated"])
    ax.set(xlim=(-0.3, 1.3), ylim=(len(labels) - 0.5, -0.5))


def _posteriors(ax: "Axes", fits: dict[Any, xr.Dataset]) -> None:
    """One parameter in each condition. A triangle marks its fitted value."""
    from matplotlib.ticker import LogLocator

    for (name, one), colour in zip(fits.items(), cycle(COLOURS), strict=False):
        value, bounds = estimate_as_text(one)
        label = f"{value} ({bounds})" if one["constrained"] else "not constrained"
        heights, edges = _histogram(one)
        ax.stairs(heights, edges, fill=True, color=colour, alpha=0.5)
        if "fitted" in one:
            below = ax.get_xaxis_transform()
            ax.plot(one["fitted"], 0, "^", color=colour, mec="k", transform=below, clip_on=False)
        if name is None:
            ax.set_title(label, fontsize="medium")
        else:
            lift = (0, 4 + 11 * (len(fits) - 1 - list(fits).index(name)))
            line = f"{text(name, 16)}: {label}"
            note = ax.annotate(line, (0, 1), lift, "axes fraction", "offset points", color=colour)
            note.set(fontsize="small", parse_math=False)
    span = conditions.prior(one)
    ax.axhline(1, color="0.4", linestyle=":")
    units = f" ({one['parameter_units'].item()})".removesuffix(" (1)")
    ax.set_xlabel(f"{one['parameter'].item()}{units}", parse_math=False)
    ax.set(xscale="log" if span.is_log else "linear", ylabel="posterior / prior", xmargin=0)
    if span.is_log:
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("{x:g}")
        if span.high > 10 * span.low:  # or the minor ticks' labels are all that there is
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)[: 1 + (span.high < 300 * span.low)]))
            ax.tick_params("x", which="minor", labelbottom=False)
    if span.is_whole:
        ticks = np.unique(span.from_unit(np.linspace(0, 1, 7)))
        ax.set_xticks(ticks, [f"{tick:.0f}" for tick in ticks])
        ax.set_xticks([], minor=True)


def _histogram(one: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The posterior over the prior, and the edges of its bins."""
    span = conditions.prior(one)
    bins = int(np.clip(8 / float(one["relative_width"] + 1e-9), 12, 80))
    # A bin holds whole numbers entire, and is drawn from a half below its first.
    shares = np.append(np.unique(span.extent(np.arange(bins) / bins)[0]), 1)
    counts = np.histogram(span.to_unit(one["posterior"].values).clip(0, 1), shares)[0]
    firsts = span.from_unit(shares[:-1] + 1e-12)
    edges = np.append(firsts, span.high + span.is_whole) - span.is_whole / 2
    return counts / counts.sum() / np.diff(shares), edges
