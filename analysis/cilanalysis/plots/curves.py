"""Any measure as curves with intervals."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from cilanalysis.data import formatting, protocol
from cilanalysis.data.ensemble import Array
from cilanalysis.data.errors import DataError
from cilanalysis.measures.declaration import Measure
from cilanalysis.plots.canvas import DASHES, axes, is_narrow, legend, mark_changes, plain
from cilanalysis.plots.options import OF_BARS, Options, sort_options, take_colours
from cilanalysis.plots.results import KINDS, OWN_AXES, checked, placed, result_of, set_scale, tick

MOST_LINES = 64
FEW = 20  # points, up to which each has a marker and a bar
MARKERS = "os^D"


def curve(
    data: xr.Dataset | xr.DataArray,
    measure: Measure | None = None,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    **options: Any,
) -> Axes:
    """Draw a measure with its 95% interval against `x`, with a line for each value of the rest.

    Parts that have the same units get a line each. A curve over pairs ends where fewer than a
    third of them are left.

    Args:
        data: A Dataset of tracks; or, without `measure`, a result to draw.
        measure: One of `cilanalysis.measures`, or a function of your own.
        x: The key along the x axis; by default the measure's own axis, such as time, or else the
            sweep's longest.
        **options: Those of `cilanalysis.interval` and of the measure, and matplotlib's for a line
            with error bars: `color` (one, or a list), `cmap`, `lw`, `label`, `capsize` and so on.

    Raises:
        DataError: If the measure's parts differ in units, or there would be more than 64 lines.

    Examples:
        >>> ds = cilsweep.sweep({"k_off": [1, 2]}, replicates=8, duration=60, store="a.zarr")
        >>> plots.curve(ds, measures.speed, color="black").get_ylabel()
        'speed (µm/min)'
    """
    checked("curve", data, measure)
    measured, style = sort_options(curve, options, measure)
    result = formatting.without_sparse_tail(result_of("curve", data, measure, measured, parts=True))
    free = [str(dim) for dim in result.dims if dim != "statistic"]
    if not free:
        result, free = result.expand_dims({" ": [""]}), [" "]
    added = [dim for dim in free if measure is not None and dim not in (*data.dims, *KINDS)]
    own = [dim for dim in (*OWN_AXES, *added[::-1]) if dim in free]
    swept = [dim for dim in free if dim not in KINDS] or free[-1:]
    x = x or (own[0] if own else max(swept, key=lambda dim: result.sizes[dim]))
    if x == "case" and formatting.is_sampled(result, x):
        x = formatting.keys_along(result, x)[0]
    dim, places, ticks, name = placed(result, x)
    scattered = formatting.is_sampled(result, dim)
    if ticks is None and not scattered:
        result, places = result.sortby(x), np.sort(places)
        scattered = dim == "case" and not _is_a_series(result, x)
    inner = [each for each in free if each in KINDS and each != dim]
    outer = [each for each in free if each not in (*inner, dim)]
    hues, dashes = (outer, inner) if outer else (inner[:1], inner[1:])
    if (count := int(np.prod([result.sizes[each] for each in hues + dashes]))) > MOST_LINES:
        raise DataError(
            f"that would be {count:,} lines; "
            f"choose some values of {' and '.join(hues + dashes)} with .sel"
        )
    heading = ", ".join(formatting.axis_title(result, each) for each in outer)
    colours = take_colours(style, len(_names(result, hues)))
    if len(colours) > 1 and len({*map(to_hex, colours)}) == 1:
        hues, dashes, colours = [], hues + dashes, colours[:1]  # dashes must tell them apart
    hue_names, dash_names = _names(result, hues), _names(result, dashes)
    values = result.transpose(*hues, *dashes, "statistic", dim).values
    values = values.reshape(len(hue_names), len(dash_names), 3, -1)
    ax, label = axes(ax), style.pop("label", None)
    if np.isinf(values).any() and (finite := values[np.isfinite(values)]).size:
        # A bar without an end leaves the axes.
        margin = (np.ptp(finite) or 1) / 10
        ax.set_ylim(finite.min() - margin, finite.max() + margin)
        values = values.clip(finite.min() - 2 * margin, finite.max() + 2 * margin)
    joined, few = ticks is None and not scattered, places.size <= FEW
    looks = [
        {
            "linestyle": DASHES[j % len(DASHES)] if joined else "",
            "marker": MARKERS[j % len(MARKERS)] if few or not joined else "",
            "markersize": 4.5 if few else 2.5,
            "linewidth": 1.3,
        }
        | style
        for j in range(len(dash_names))
    ]
    for number, (i, j) in enumerate(np.ndindex(len(hue_names), len(dash_names))):
        look = looks[j] | {"color": colours[i]}
        if label is not None:
            names = (plain(each) for each in (hue_names[i], dash_names[j]) if each and count > 1)
            look["label"] = ", ".join([str(label), *names])
        dodge = (number - (count - 1) / 2) * min(0.12, 0.6 / count) * (ticks is not None)
        at, own_values = places + dodge, values[i, j]
        if dim not in (*OWN_AXES, *added) and not (is_known := ~np.isnan(own_values[0])).all():
            at, own_values = at[is_known], own_values[:, is_known]  # so the line spans holes
            look = {"marker": MARKERS[j % len(MARKERS)]} | {
                k: it for k, it in look.items() if k != "marker" or it
            }
        _line(ax, at, own_values, look, as_band=joined and not few)
    both = len(hue_names) > 1 and len(dash_names) > 1
    entries = {}
    if len(hue_names) > 1:
        for each, colour, drawn in zip(hue_names, colours, values, strict=True):
            if not np.isnan(drawn[:, 0]).all():
                entries[f"{heading} = {each}" if both and heading else each] = _handle(
                    looks[0], colour
                )
    if len(dash_names) > 1:
        for each, look in zip(dash_names, looks, strict=True):
            entries[each] = _handle(look, "0.3" if both else colours[0])
    if entries:
        # Matplotlib's search for a free corner does not see error bars.
        where: Options = {}
        if few and ax.figure.figure.get_layout_engine() is not None:
            where = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
            if is_narrow(ax):
                columns = int(np.clip(36 // (max(map(len, entries)) + 6), 1, len(entries)))
                where = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": columns}
                where |= {"columnspacing": 1, "handletextpad": 0.4, "borderaxespad": 0}
        legend(ax, entries, "" if both else heading, **where)
    if ticks is not None:
        tick(ax.xaxis, ticks)
        ax.set_xlim(-0.5, places.size - 0.5)
    elif result[x].attrs.get("units") == "°" and x in OWN_AXES:
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1.5, 3, 4.5, 9]))
    else:
        set_scale(ax.xaxis, result[x])
    mark_changes(ax, protocol.marks_along(result[x], data), places)
    ax.set(xlabel=plain(name), ylabel=plain(formatting.title(result)))
    if result.attrs.get("method", "").startswith("no interval"):
        ax.set_title("one replicate: no interval", loc="right", fontsize="x-small", color="0.4")
    return ax


def _is_a_series(result: xr.DataArray, x: str) -> bool:
    """Whether the zipped cases, in the order of `x`, lie along one path that a line can show."""
    steps = [
        np.sign(np.diff(it)) if it.dtype.kind in "fiu" else np.where(it[1:] == it[:-1], 0, np.nan)
        for it in (result[key].values for key in formatting.keys_along(result, "case"))
    ]
    return bool(
        np.diff(result[x]).all() and all((it >= 0).all() or (it <= 0).all() for it in steps)
    )


def _line(ax: Axes, places: Array, values: Array, look: Options, *, as_band: bool) -> None:
    """Estimates with their intervals, as a band or as bars."""
    middle, low, high = values
    if as_band:
        ax.fill_between(places, low, high, color=look["color"], alpha=0.2, linewidth=0)
        ax.plot(places, middle, **{name: look[name] for name in look if name not in OF_BARS})
    else:
        bars: Options = {"elinewidth": 1 if places.size <= FEW else 0.4}
        ax.errorbar(places, middle, np.abs([middle - low, high - middle]), **(bars | look))


def _handle(look: Options, colour: Any) -> Line2D:
    return Line2D(
        [], [], color=colour, **{name: look[name] for name in look if name not in OF_BARS}
    )


def _names(result: xr.DataArray, dims: list[str]) -> list[str]:
    names = [""]
    for dim in dims:
        form = {"side": "{} cell", "cell": "cell {}"}.get(dim, "{}")
        ticks = [form.format(tick) for tick in formatting.tick_labels(result, dim)]
        names = [f"{a}, {b}" if a else b for a in names for b in ticks]
    return names
