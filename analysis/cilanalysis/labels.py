"""How figures and pages present axes, points and values."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

# Okabe and Ito's colours, which stay distinct to colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")


def text(value: object, longest: int = 60) -> str:
    """A value as the command line would spell it, cut to `longest` characters."""
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, bool):
        return str(value).lower()
    words = f"{value:.6g}" if isinstance(value, float) else str(value)
    return words if len(words) <= longest else words[: longest - 1] + "…"


def with_units(name: object, array: xr.DataArray) -> str:
    units = array.attrs.get("units", "")
    return str(name) if units in ("", "1") else f"{name} ({units})"


def title(array: xr.DataArray) -> str:
    """What a result or one of its own axes shows, with its units."""
    return with_units(array.attrs.get("long_name", array.name or "measure"), array)


def keys_along(data: xr.Dataset | xr.DataArray, dim: Hashable) -> list[str]:
    """The keys that vary along a dimension: itself, or those zipped or sampled along `case`."""
    if dim != "case":
        return [str(dim)]
    along = [str(name) for name, c in data.coords.items() if c.dims == ("case",)]
    keys = [name for name in along if name not in ("case", "case_seed")]
    # With zipped layouts, whether they are lanes follows from their names.
    return [name for name in keys if name != "layout.lane" or "layout" not in keys] or ["case"]


def is_sampled(data: xr.Dataset | xr.DataArray, dim: Hashable) -> bool:
    return dim == "case" and any("low" in data[key].attrs for key in keys_along(data, dim))


def axis_title(data: xr.Dataset | xr.DataArray, dim: Hashable) -> str:
    return ", ".join(with_units(key, data[key]) for key in keys_along(data, dim))


def tick_labels(data: xr.Dataset | xr.DataArray, dim: Hashable) -> list[str]:
    columns = [data[key].values for key in keys_along(data, dim)]
    return [", ".join(map(text, row)) for row in zip(*columns, strict=True)]


def point_name(data: xr.Dataset | xr.DataArray, index: dict[str, int]) -> str:
    """Such as "delta_myo=0.3, heterotypic=true", from an index along each of some dimensions."""
    return ", ".join(
        f"{key}={text(data[key].values[position])}"
        for dim, position in index.items()
        for key in keys_along(data, dim)
    )


def is_logarithmic(key: xr.DataArray) -> bool:
    """Whether a swept key's values are best seen on a logarithmic axis."""
    if "scale" in key.attrs:
        return key.attrs["scale"] == "log"
    values = key.values
    wide = values.size > 2 and 0 < 100 * values.min() <= values.max()
    return bool(wide and np.median(values) < values.max() / 4)


def with_interval(estimate: float, low: float, high: float) -> tuple[str, str]:
    """A value and its interval as text, to the digits that the interval's width warrants."""
    if np.isnan(estimate):
        return "–", ""
    if not 1e-9 * abs(estimate) < high - low < np.inf:
        return f"{estimate:.4g}", ""
    digits = int(np.clip(-np.floor(np.log10((high - low) / 6)), 0, 9))
    numbers = [f"{value:z,.{digits}f}".replace("-", "−") for value in (estimate, low, high)]
    return numbers[0], f"{numbers[1]} to {numbers[2]}"


def while_many(result: xr.DataArray) -> xr.DataArray:
    """A curve over pairs, ended where under a third of them are left: its tail is mostly noise."""
    if "pairs" not in result.coords or "time" not in result["pairs"].dims:
        return result
    pairs = result["pairs"]
    return result.where(pairs >= pairs.max("time") / 3)
