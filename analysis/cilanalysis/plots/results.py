"""Any measure as curves with intervals, or as a heat map."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cilanalysis import formatting
from cilanalysis.errors import DataError
from cilanalysis.plots.canvas import DASHES, axes, colours, legend, plain
from cilanalysis.pooling.declaration import Measure
from cilanalysis.uncertainty import interval

OWN_AXES = ("time", "lag", "angle", "sector", "outcome")
KINDS = ("side", "cell_type", "cell")
MOST_LINES = 64


def curve(
    data: xr.Dataset | xr.DataArray,
    measure: Measure | None = None,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    **options: Any,
) -> Axes:
    """Draw a measure with its 95% interval against `x`, with a line for each value of the rest.

    A curve over pairs ends where fewer than a third of them are left.

    Args:
        data: A Dataset of tracks; or, without `measure`, a result to draw.
        measure: One of `cilanalysis.measures`, or a function of your own.
        ax: The axes to draw on; by default those of a new figure.
        x: The key along the x axis; by default the measure's own axis, such as time, or else the
            sweep's longest.
        **options: Passed to `cilanalysis.interval`, and so to the measure.

    Returns:
        The axes.

    Raises:
        DataError: If the measure has several parts, or there would be more than 64 lines.

    Examples:
        >>> import cilsweep
        >>> from cilanalysis import measures, plots
        >>> ds = cilsweep.sweep({"k_off": [1, 2]}, replicates=8, duration=60, store="a.zarr")
        >>> plots.curve(ds, measures.speed).get_ylabel()
        'speed (µm/min)'
    """
    result = formatting.without_sparse_tail(_result("curve", data, measure, options))
    free = [str(dim) for dim in result.dims if dim != "statistic"]
    if not free:
        result, free = result.expand_dims({" ": [""]}), [" "]
    own = [dim for dim in OWN_AXES if dim in free]
    swept = [dim for dim in free if dim not in KINDS] or free
    x = x or (own[0] if own else max(swept, key=lambda dim: result.sizes[dim]))
    if x == "case" and formatting.is_sampled(result, x):
        x = formatting.keys_along(result, x)[0]
    dim, places, ticks, name = _placed(result, x)
    inner = [each for each in free if each in KINDS and each != dim]
    outer = [each for each in free if each not in (*inner, dim)]
    hues, dashes = (outer, inner) if outer else (inner, [])
    hue_names, dash_names = _names(result, hues), _names(result, dashes)
    if len(hue_names) * len(dash_names) > MOST_LINES:
        raise DataError(
            f"that would be {len(hue_names) * len(dash_names):,} lines; "
            f"choose some values of {' and '.join(hues + dashes)} with .sel"
        )
    values = result.transpose(*hues, *dashes, "statistic", dim).values
    values = values.reshape(len(hue_names), len(dash_names), 3, -1)
    ax, entries = axes(ax), {}
    if np.isinf(values).any() and (finite := values[np.isfinite(values)]).size:
        # A bar without an end leaves the axes.
        margin = (np.ptp(finite) or 1) / 10
        ax.set_ylim(finite.min() - margin, finite.max() + margin)
        values = values.clip(finite.min() - 2 * margin, finite.max() + 2 * margin)
    heading = ", ".join(formatting.axis_title(result, each) for each in hues if each not in KINDS)
    scattered = formatting.is_sampled(result, dim)
    for i, colour in enumerate(colours(len(hue_names))):
        for j, (middle, low, high) in enumerate(values[i]):
            dash = DASHES[j % len(DASHES)]
            if ticks is None and not scattered and places.size > 20:
                ax.fill_between(places, low, high, color=colour, alpha=0.2, linewidth=0)
                ax.plot(places, middle, color=colour, linestyle=dash, linewidth=1.3)
                continue
            count = len(hue_names) * len(dash_names)
            dodge = (i * len(dash_names) + j - (count - 1) / 2) * min(0.12, 0.6 / count)
            ax.errorbar(
                places + dodge * (ticks is not None),
                middle,
                np.abs([middle - low, high - middle]),
                color=colour,
                linestyle="" if ticks is not None or scattered else dash,
                marker="os^D"[j % 4],
                markersize=2.5 if places.size > 20 else 4.5,
                linewidth=1.3,
                elinewidth=0.4 if places.size > 20 else 1,
            )
        if len(hue_names) > 1:
            label = hue_names[i] if len(dash_names) == 1 else f"{heading} = {hue_names[i]}"
            entries[label] = Line2D([], [], color=colour)
    if len(dash_names) > 1:
        for j, label in enumerate(dash_names):
            marker = "os^D"[j % 4] if places.size <= 20 else ""
            entries[label] = Line2D([], [], color="0.3", linestyle=DASHES[j % 4], marker=marker)
    if entries:
        # Matplotlib's search for a free corner does not see error bars.
        beside = places.size <= 20 and ax.figure.figure.get_layout_engine() is not None
        where = {"loc": "center left", "bbox_to_anchor": (1, 0.5)} if beside else {}
        legend(ax, entries, heading * (len(dash_names) == 1), **where)
    if ticks is not None:
        _tick(ax.xaxis, ticks)
        ax.set_xlim(-0.5, places.size - 0.5)
    elif x not in OWN_AXES and formatting.is_logarithmic(result[x]):
        ax.set_xscale("log")
    ax.set(xlabel=plain(name), ylabel=plain(formatting.title(result)))
    if result.attrs.get("method", "").startswith("no interval"):
        ax.set_title("one replicate: no interval", loc="right", fontsize="x-small", color="0.4")
    return ax


def heat_map(
    data: xr.Dataset | xr.DataArray,
    measure: Measure | None = None,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    **options: Any,
) -> Axes:
    """Draw a measure over two swept keys, as a phase diagram.

    A small one shows each value and interval. Sampled keys give coloured dots.

    Args:
        data: A Dataset of tracks; or, without `measure`, a result to draw.
        measure: One of `cilanalysis.measures`, or a function of your own.
        ax: The axes to draw on; by default those of a new figure.
        x: The key along the x axis; by default the first that is not `y`.
        y: The key along the y axis; by default the other one.
        **options: Passed to `cilanalysis.interval`, and so to the measure.

    Returns:
        The axes.

    Raises:
        DataError: If the result does not vary over exactly two dimensions, or over sampled keys.

    Examples:
        >>> import cilsweep
        >>> from cilanalysis import measures, plots
        >>> axes = {"delta_myo": [0.3, 0.5], "delta_e": [0, 0.1]}
        >>> ds = cilsweep.sweep(axes, replicates=4, duration=20, store="a.zarr")
        >>> plots.heat_map(ds, measures.drift, x="delta_e").get_ylabel()
        'delta_myo'
    """
    result = _result("heat_map", data, measure, options)
    free = [str(dim) for dim in result.dims if dim != "statistic" and result.sizes[dim] > 1]
    scattered = free == ["case"] and len(formatting.keys_along(result, "case")) > 1
    if not scattered and len(free) != 2:
        raise DataError(
            f"a heat map needs two dimensions, and this has {', '.join(free) or 'none'}; "
            + ("choose one value of the others with .sel" if len(free) > 2 else "use plots.curve")
        )
    keys = formatting.keys_along(result, "case") if scattered else free
    x = x or next(key for key in keys if key != y)
    y = y or next(key for key in keys if key != x)
    (across, *_), (up, *_) = _placed(result, x), _placed(result, y)
    result = result.squeeze([dim for dim in result.dims if result.sizes[dim] == 1])
    ax = axes(ax)
    drawn: Any
    if scattered:
        drawn = ax.scatter(result[x], result[y], c=result.sel(statistic="estimate"), s=18)
        for key, side in ((x, "x"), (y, "y")):
            scale = "log" if result[key].attrs.get("scale") == "log" else "linear"
            name = plain(formatting.with_units(key, result[key]))
            ax.set(**{f"{side}label": name, f"{side}scale": scale})
    else:
        values = result.transpose("statistic", up, across).values
        middle = values[0]
        drawn = ax.imshow(middle, origin="lower", aspect="auto", interpolation="nearest")
        for dim, each in ((across, ax.xaxis), (up, ax.yaxis)):
            _tick(each, formatting.tick_labels(result, dim))
            each.set_label_text(plain(formatting.axis_title(result, dim)))
        if max(middle.shape) <= 6:
            for row, column in zip(*np.nonzero(np.isfinite(middle)), strict=True):
                words = "\n".join(formatting.format_interval(*values[:, row, column]))
                shade = "black" if drawn.norm(middle[row, column]) > 0.55 else "white"
                ax.text(column, row, words, ha="center", va="center", color=shade, size="x-small")
    ax.figure.colorbar(drawn, ax=ax, label=plain(formatting.title(result)))
    return ax


def _result(plot: str, data: Any, measure: Measure | None, options: dict[str, Any]) -> xr.DataArray:
    example = f"plots.{plot}(ds, measures.speed)"
    if callable(data) or not (measure is None or callable(measure)):
        raise DataError(f"give the data and then the measure itself: {example}")
    result = data if measure is None else interval(measure, data, **options)
    if not isinstance(result, xr.DataArray):
        if measure is None and not (isinstance(result, xr.Dataset) and "statistic" in result.dims):
            raise DataError(f"say what to draw, as in {example}")
        raise DataError(
            f"this measure has several parts ({', '.join(result)}); draw one, as in "
            f'plots.{plot}(interval(measure, ds)["{next(iter(result))}"])'
        )
    if "statistic" not in result.dims:
        result = result.astype(float).expand_dims(statistic=["estimate"])
    return result.reindex(statistic=["estimate", "low", "high"])


def _placed(result: xr.DataArray, key: str) -> tuple[str, np.ndarray, list[str] | None, str]:
    """A key's dimension, its places along an axis, their labels if not numbers, and its title."""
    if key not in (*result.dims, *result.coords) or result[key].ndim != 1:
        known = [
            k for d in result.dims if d != "statistic" for k in formatting.keys_along(result, d)
        ]
        raise DataError(f"{key} is not an axis of this result; choose from {', '.join(known)}")
    dim = str(result[key].dims[0])
    name = formatting.title(result[key]) if key in OWN_AXES + KINDS else None
    if result[key].dtype.kind in "fiu" and key != "case":
        return dim, result[key].values, None, name or formatting.with_units(key, result[key])
    ticks = formatting.tick_labels(result, dim)
    return dim, np.arange(len(ticks)), ticks, name or formatting.axis_title(result, dim)


def _names(result: xr.DataArray, dims: list[str]) -> list[str]:
    names = [""]
    for dim in dims:
        form = {"side": "{} cell", "cell": "cell {}"}.get(dim, "{}")
        ticks = [form.format(tick) for tick in formatting.tick_labels(result, dim)]
        names = [f"{a}, {b}" if a else b for a in names for b in ticks]
    return names


def _tick(axis: Any, ticks: list[str]) -> None:
    across, longest = axis.axis_name == "x", max(map(len, ticks))
    shown = range(0, len(ticks), math.ceil(len(ticks) / 11))
    slant = {"rotation": 35, "ha": "right"} if across and longest * len(shown) > 50 else {}
    axis.set_ticks(list(shown), [plain(ticks[i]) for i in shown], **slant)
