"""A measure's result as plots take it: with its interval, and with its keys placed along axes."""

import math
from itertools import takewhile
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data import formatting
from cilanalysis.data.errors import DataError
from cilanalysis.measures.declaration import Measure
from cilanalysis.plots.canvas import plain
from cilanalysis.statistics.intervals import interval

# The dimensions that measures add: what a curve runs along, and what it has a line for each of.
OWN_AXES = ("distance", "position", "cluster_size", "time", "lag", "angle", "sector", "outcome")
KINDS = ("part", "side", "approach", "cell_type", "cell")
MOST_TICKS = 11


def checked(plot: str, data: Any, measure: Measure | None) -> None:
    if callable(data) or not (measure is None or callable(measure)):
        raise DataError(
            f"give the data and then the measure itself: plots.{plot}(ds, measures.speed)"
        )


def result_of(
    plot: str, data: Any, measure: Measure | None, options: dict[str, Any], *, parts: bool = False
) -> xr.DataArray:
    """The measure of the data, or the data themselves, over estimate, low and high.

    With `parts`, a result of several parts in one unit is taken too, over a dimension `part`.
    """
    result = data if measure is None else interval(measure, data, **options)
    if not isinstance(result, xr.DataArray):
        if measure is None and not (isinstance(result, xr.Dataset) and "statistic" in result.dims):
            raise DataError(f"say what to draw, as in plots.{plot}(ds, measures.speed)")
        if not parts or len({(each.attrs.get("units"), each.dims) for each in result.values()}) > 1:
            raise DataError(
                f"this measure has several parts ({', '.join(result)}); draw one, as in "
                f'plots.{plot}(interval(measure, ds)["{next(iter(result))}"])'
            )
        result = _stacked(result)
    if "statistic" not in result.dims:
        result = result.astype(float).expand_dims(statistic=["estimate"])
    return formatting.in_degrees(result).reindex(statistic=["estimate", "low", "high"])


def _stacked(result: xr.Dataset) -> xr.DataArray:
    """The parts as one array, named by the words with which all their names begin."""
    names = [each.attrs.get("long_name", "").split() for each in result.values()]
    common = takewhile(lambda words: len(set(words)) == 1, zip(*names, strict=False))
    attrs = next(iter(result.values())).attrs
    name = " ".join(words[0] for words in common).removesuffix(" that").rstrip(":") or "value"
    labels = [str(part).replace("_", " ") for part in result]
    stacked = result.to_dataarray("part").assign_attrs(attrs | {"long_name": name})
    return stacked.assign_coords(part=("part", labels, {"long_name": ""}))


def placed(result: xr.DataArray, key: str) -> tuple[str, np.ndarray, list[str] | None, str]:
    """A key's dimension, its places along an axis, their labels if not numbers, and its title."""
    if key not in (*result.dims, *result.coords) or result[key].ndim != 1:
        known = [
            k for d in result.dims if d != "statistic" for k in formatting.keys_along(result, d)
        ]
        raise DataError(f"{key} is not an axis of this result; choose from {', '.join(known)}")
    dim = str(result[key].dims[0])
    own, name = key in OWN_AXES + KINDS, formatting.title(result[key])
    if result[key].dtype.kind in "fiu" and key != "case":
        return (
            dim,
            result[key].values,
            None,
            name if own else formatting.key_title(result, key),
        )
    ticks = formatting.tick_labels(result, dim)
    return dim, np.arange(len(ticks)), ticks, name if own else formatting.axis_title(result, dim)


def set_scale(axis: Any, key: xr.DataArray) -> None:
    """Make the axis of a key logarithmic if its values span decades, with a place for a 0."""
    if key.name in OWN_AXES or axis.get_scale() != "linear" or (key < 0).any():
        return
    positive, scale = key[key.values > 0], getattr(axis.axes, f"set_{axis.axis_name}scale")
    if not formatting.is_logarithmic(positive):
        return
    if positive.size == key.size:
        scale("log")
    else:
        scale("symlog", linthresh=float(positive.min()), linscale=0.9)


def tick(axis: Any, ticks: list[str]) -> None:
    """Label the places 0, 1, 2 and so on."""
    across, longest = axis.axis_name == "x", max(map(len, ticks))
    shown = range(0, len(ticks), math.ceil(len(ticks) / MOST_TICKS))
    slant = {"rotation": 35, "ha": "right"} if across and longest * len(shown) > 50 else {}
    axis.set_ticks(list(shown), [plain(ticks[i]) for i in shown], **slant)
