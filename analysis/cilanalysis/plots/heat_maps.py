"""Any measure over two keys, as a heat map with a contour."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.contour import ContourSet
from matplotlib.image import AxesImage
from matplotlib.patheffects import withStroke
from matplotlib.text import Text

from cilanalysis.data import formatting
from cilanalysis.data.ensemble import Array
from cilanalysis.data.errors import DataError
from cilanalysis.measures.declaration import Measure
from cilanalysis.measures.entries import Entry
from cilanalysis.measures.kept import kept_name
from cilanalysis.plots.canvas import axes, is_narrow, plain
from cilanalysis.plots.options import Options, sort_options
from cilanalysis.plots.results import MOST_TICKS, checked, placed, result_of, set_scale, tick
from cilanalysis.statistics import boundaries
from cilanalysis.statistics.boundaries import sought_in

LIMITS = ("vmin", "vmax")
BOUNDARY = "#e8384f"  # a red that viridis does not hold
SMALL = 6  # tiles along a side, up to which a map has its values in writing


def heat_map(
    data: xr.Dataset | xr.DataArray,
    measure: Measure | None = None,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    contour: float | Sequence[float] | bool = False,
    boundary: float | xr.DataArray | bool | None = None,
    **options: Any,
) -> Axes:
    """Draw a measure over two swept keys, as a phase diagram.

    Each tile lies at its values, and reaches halfway to the next, but not below 0. Values that span
    decades get a logarithmic axis. A small map shows each value and interval. Sampled keys give
    coloured dots.

    Args:
        data: A Dataset of tracks; or, without `measure`, a result to draw.
        measure: One of `cilanalysis.measures`, or a function of your own.
        x: The key along the x axis; by default the first that is not `y`.
        y: The key along the y axis; by default the other one.
        contour: A value of the measure, or several, at which to draw a line in place of the
            numbers; or True for a few round values. It follows the estimates, interpolated.
        boundary: A value of the measure, whose crossing along x is drawn in red with its
            interval, and marked on the colour bar; or a result of `cilanalysis.boundary`. By
            default it is the one that `refine` sought, if that was of this measure. False draws
            none.
        **options: Those of `cilanalysis.interval` and of the measure, and matplotlib's for
            `pcolormesh` or, for dots, `scatter`: `vmin`, `vmax`, `cmap`, `norm` and so on.

    Raises:
        DataError: If the result does not vary over exactly two dimensions, or over sampled keys.

    Examples:
        >>> axes = {"delta_myo": [0.3, 0.5], "delta_e": [0, 0.1]}
        >>> ds = cilsweep.sweep(axes, replicates=4, duration=20, store="a.zarr")
        >>> plots.heat_map(ds, measures.drift, x="delta_e", cmap="RdBu", contour=0).get_ylabel()
        'delta_myo'
    """
    checked("heat_map", data, measure)
    dots = "case" in getattr(data, "dims", ())
    kind = (PathCollection, (*LIMITS, "s", "marker")) if dots else (QuadMesh, LIMITS)
    measured, style = sort_options(heat_map, options, measure, *kind)
    result = result_of("heat_map", data, measure, measured)
    free = [str(dim) for dim in result.dims if dim != "statistic" and result.sizes[dim] > 1]
    scattered = free == ["case"] and len(formatting.keys_along(result, "case")) > 1
    if not scattered and len(free) != 2:
        raise DataError(
            f"a heat map needs two dimensions, and this has {', '.join(free) or 'none'}; "
            + ("choose one value of the others with .sel" if len(free) > 2 else "use plots.curve")
        )
    keys = formatting.keys_along(result, "case") if scattered else free
    given = [placed(result, key)[0] if not scattered else key for key in filter(None, (x, y))]
    others = (key for key in keys if key not in given)
    x, y = x or next(others), y or next(others)
    (across, *_), (up, *_) = placed(result, x), placed(result, y)
    if not scattered and {across, up} != set(free):
        raise DataError(f"x and y must lie along {' and '.join(free)}, got {x} and {y}")
    result = result.squeeze([dim for dim in result.dims if result.sizes[dim] == 1])
    levels = _levels(contour)
    if levels is not None and (scattered or not all(_is_scale(result, key) for key in (x, y))):
        raise DataError(
            f"a contour needs a grid of numbers, which {x} and {y} are not; leave it out"
        )
    if scattered and boundary is not None and boundary is not False:
        raise DataError(
            "a boundary needs a grid, and these keys are zipped or sampled; leave it out"
        )
    ax, lines, crossing = axes(ax), None, None
    drawn: Any
    if scattered:
        estimates = result.sel(statistic="estimate")
        drawn = ax.scatter(result[x], result[y], style.pop("s", 18), estimates, **style)
        for key, side in ((x, "x"), (y, "y")):
            scale = "log" if result[key].attrs.get("scale") == "log" else "linear"
            name = plain(formatting.key_title(result, key))
            ax.set(**{f"{side}label": name, f"{side}scale": scale})
    else:
        result = result.sortby([key for key in (x, y) if _is_scale(result, key)])
        values = result.transpose("statistic", up, across).values
        places, edges = zip(_side(ax.xaxis, result, x), _side(ax.yaxis, result, y), strict=True)
        drawn = _tiles(ax, edges, values[0], style)
        # Values of 0 or more may well be all that a key can have.
        seen = tuple(
            it.clip(0) if _is_scale(result, key) and at.min() >= 0 else it
            for it, at, key in zip(edges, places, (x, y), strict=True)
        )
        if levels is None:
            _numbers(ax, seen, values, drawn)
        else:
            lines = _contour(ax, places, values[0], levels)
        crossing = _crossing(data, measure, measured, boundary, (x, y))
        if crossing is not None:
            _band(ax, crossing, result, (x, y), places)
        ax.set(xlim=seen[0][[0, -1]], ylim=seen[1][[0, -1]])
    bar = ax.figure.colorbar(drawn, ax=ax, label=plain(formatting.title(result)))
    bar.ax.yaxis.label.set_wrap(True)
    if lines is not None:
        bar.add_lines(lines)
    level = np.nan if crossing is None else crossing.attrs.get("crossed", np.nan)
    if min(ends := bar.ax.get_ylim()) <= level <= max(ends):
        bar.ax.axhline(level, color=BOUNDARY, linewidth=2.5)
    if is_narrow(ax):
        ax.figure.figure.draw_without_rendering()  # wrapped labels take two passes to settle
    return ax


def _crossing(
    data: Any, measure: Measure | None, options: Options, asked: Any, keys: tuple[str, str]
) -> xr.DataArray | None:
    if asked is False or isinstance(asked, xr.DataArray):
        return None if asked is False else asked
    sought = sought_in(data) if measure is not None else None
    # The key that was refined, or one that follows it without a turn.
    along = [it for it in keys if sought and it in data.coords and data[it].dims == (sought[2],)]
    along = [it for it in along if _is_scale(data, it)]
    if asked is None or asked is True:
        is_same = sought and measure and _is_same(sought[0], measure, options)
        if asked and not is_same:
            raise DataError("the store was not refined for this measure; give boundary= its level")
        if not (sought and is_same):
            return None
        asked = sought[1]
        if not along:
            return None
    if measure is None:
        raise DataError("a level needs the runs; give boundary=cilanalysis.boundary(…) instead")
    own = {"confidence" if name == "level" else name: it for name, it in options.items()}
    with warnings.catch_warnings(action="ignore"):  # a gap in the line shows where there is none
        return boundaries.boundary(measure, data, asked, [*along, *keys][0], **own)


def _is_same(entry: Entry, measure: Measure, options: Options) -> bool:
    own = {k: it for k, it in options.items() if k not in ("level", "resamples", "seed")}
    is_named = hasattr(measure, "__name__")
    return is_named and kept_name(entry.measure, entry.options) == kept_name(measure, own)


def _band(
    ax: Axes, crossing: xr.DataArray, result: xr.DataArray, keys: tuple[str, str], places: Any
) -> None:
    """A boundary along one of the two keys, at each value of the other."""
    along = crossing.attrs.get("along")
    crossing = crossing.squeeze([dim for dim, size in crossing.sizes.items() if size == 1])
    side = int(along == keys[0])  # that of the other key
    (dim,) = result[keys[side]].dims
    if along not in keys or {*crossing.dims} != {dim, "statistic"}:
        raise DataError(
            f"the boundary must be along {keys[0]} or {keys[1]}, and over the other alone"
        )
    middle, low, high = crossing.reindex({dim: result[dim]}).transpose("statistic", dim).values
    at, line = places[side], dict[str, Any](color=BOUNDARY, marker="o", markersize=3.5)
    is_joined = _is_scale(result, keys[side])
    if is_joined:
        fill = ax.fill_betweenx if side else ax.fill_between
        fill(at, low, high, facecolor="none", edgecolor=BOUNDARY, linewidth=0.8, linestyle=":")
    bars: Options = {"xerr" if side else "yerr": [middle - low, high - middle]}
    x, y = (middle, at) if side else (at, middle)
    ax.errorbar(x, y, ls="-" * is_joined, **(bars | line))


def _levels(contour: Any) -> Array | int | None:
    """The values at which to draw lines, or about how many round ones."""
    if contour is None or isinstance(contour, bool):
        return 4 if contour else None
    levels = np.unique(contour)
    if levels.dtype.kind not in "fiu" or not levels.size or not np.isfinite(levels).all():
        raise DataError(f"contour must be True, a number or a list of numbers, got {contour!r}")
    return levels


def _is_scale(result: xr.DataArray, key: str) -> bool:
    """Whether a key's values are numbers, each with a place of its own."""
    _, places, ticks, _ = placed(result, key)
    return ticks is None and np.unique(places[np.isfinite(places)]).size == places.size


def _side(axis: Any, result: xr.DataArray, key: str) -> tuple[Array, Array]:
    """Scale and label an axis. Returns the places of its values, and the edges between them."""
    dim, places, _, name = placed(result, key)
    if is_scale := _is_scale(result, key):
        set_scale(axis, result[key])
    else:
        places = np.arange(places.size)
        name = name if key == dim else formatting.axis_title(result, dim)
        tick(axis, formatting.tick_labels(result, dim))
    axis.set_label_text(plain(name))
    scaled = axis.get_transform().transform(places.astype(float))
    beyond = np.pad(scaled, 1, "reflect", reflect_type="odd")
    if is_scale and places.size <= MOST_TICKS:
        kept, most = [0], MOST_TICKS
        if axis.axis_name == "x":  # the map takes about two thirds of the axes' inches
            inches = axis.axes.bbox.width / axis.axes.figure.dpi
            most = int(np.clip(8 * inches / (max(len(f"{it:.4g}") for it in places) + 2), 2, most))
        for index, at in enumerate(scaled):  # labels that would collide are left out
            kept += [index] * bool(at - scaled[kept[-1]] >= np.ptp(scaled) / most)
        axis.set_ticks(places[kept], [f"{each:.4g}" for each in places[kept]])
        axis.set_ticks([], minor=True)
    return places, axis.get_transform().inverted().transform((beyond[:-1] + beyond[1:]) / 2)


def _tiles(ax: Axes, edges: Sequence[Array], values: Array, style: Options) -> Any:
    """An even grid is one image, which has no seams in a PDF, and which is in `ax.images`."""
    even = all(np.allclose(np.diff(each), each[1] - each[0], 1e-6, 0) for each in edges)
    if even and all(name in LIMITS or hasattr(AxesImage, f"set_{name}") for name in style):
        box = edges[0][0], edges[0][-1], edges[1][0], edges[1][-1]
        how: Options = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
        return ax.imshow(values, extent=box, **(how | style))
    return ax.pcolormesh(*edges, values, **style)


class _TileText(Text):
    """It is drawn with those of its lines that fit its tile, at the figure's size then."""

    corners: Array

    def draw(self, renderer: Any) -> None:
        whole, room = self.get_text(), np.ptp(self.get_transform().transform(self.corners), axis=0)
        for words in (whole, whole.partition("\n")[0]):
            self.set_text(words)
            if (self.get_window_extent(renderer).size <= room).all():
                super().draw(renderer)
                break
        self.set_text(whole)


def _numbers(ax: Axes, edges: Sequence[Array], values: Array, tiles: Any) -> None:
    """Write each value of a small map, with its interval."""
    if max(values.shape[1:]) > SMALL:
        return
    for row, column in zip(*np.nonzero(np.isfinite(values[0])), strict=True):
        words = "\n".join(formatting.format_interval(*values[:, row, column]))
        light = np.dot(tiles.to_rgba(values[0, row, column])[:3], (0.299, 0.587, 0.114)) > 0.5
        corners = np.column_stack([edges[0][column : column + 2], edges[1][row : row + 2]])
        x, y = ax.transScale.inverted().transform(ax.transScale.transform(corners).mean(0))
        look: Options = {"ha": "center", "va": "center", "size": "x-small", "in_layout": False}
        text = _TileText(x, y, words, color="black" if light else "white", **look)
        text.corners = corners
        ax.add_artist(text)


def _contour(ax: Axes, places: Sequence[Array], values: Array, levels: Any) -> ContourSet:
    """Lines that are interpolated as the axes are scaled, so evenly in a logarithm."""
    scaled = (
        axis.get_transform().transform(each.astype(float))
        for axis, each in zip((ax.xaxis, ax.yaxis), places, strict=True)
    )
    unscale = ax.transScale.inverted()
    how: Options = {"colors": "black", "linewidths": 1.2, "linestyles": "solid"}
    lines = ax.contour(*scaled, values, levels=levels, transform=unscale + ax.transData, **how)
    halo: list[Any] = [withStroke(linewidth=2.6, foreground="white")]
    lines.set_path_effects(halo)
    for label in ax.clabel(lines, fmt="%g", fontsize="small"):
        label.set_path_effects(halo)
    return lines
