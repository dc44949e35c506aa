"""How figures, pages and tables present axes, points and values."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from cilanalysis.data.declared import is_our_meaning
from cilanalysis.data.space import DERIVED

# Okabe and Ito's colours, which stay distinct to colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")


def text(value: object, longest: int = 60) -> str:
    """A value as the command line would spell it, cut to `longest` characters."""
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, bool):
        return str(value).lower()
    words = f"{value:.6g}" if isinstance(value, float) else str(value)
    return words if len(words) <= longest else words[: longest - 1] + "…"


def listed(items: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def with_units(name: object, array: xr.DataArray) -> str:
    units = array.attrs.get("units", "")
    return str(name) if units in ("", "1") else f"{name} ({units})"


def title(array: xr.DataArray) -> str:
    """What a result or one of its own axes shows, with its units."""
    return with_units(array.attrs.get("long_name", array.name or "measure"), array)


def key_title(data: xr.Dataset | xr.DataArray, key: str) -> str:
    """A swept key with its units. A `long_name` that the user gave it takes its place."""
    name = str(data[key].attrs.get("long_name", ""))
    is_given = name and key != "case" and not is_our_meaning(name)
    return with_units(name if is_given else key, data[key])


def keys_along(data: xr.Dataset | xr.DataArray, dim: Hashable) -> list[str]:
    """The keys that vary along a dimension: itself, or those zipped or sampled along `case`."""
    if dim != "case":
        return [str(dim)]
    along = [str(name) for name, c in data.coords.items() if c.dims == ("case",)]
    counts = [name for name in along if data[name].attrs.get("long_name") == f"{name} pooled"]
    keys = [name for name in along if name not in ("case", "case_seed", *DERIVED, *counts)]
    keys = [name for name in keys if "formula" not in data[name].attrs]
    # With zipped layouts, whether they are lanes follows from their names.
    return [name for name in keys if name != "layout.lane" or "layout" not in keys] or ["case"]


def is_sampled(data: xr.Dataset | xr.DataArray, dim: Hashable) -> bool:
    return dim == "case" and any("low" in data[key].attrs for key in keys_along(data, dim))


def axis_title(data: xr.Dataset | xr.DataArray, dim: Hashable) -> str:
    return ", ".join(key_title(data, key) for key in keys_along(data, dim))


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


def format_interval(
    estimate: float, low: float, high: float, *, plain: bool = False, figures: int | None = None
) -> tuple[str, str]:
    """A value and its interval as text, such as ("0.89", "0.79 to 0.95").

    The interval's width decides the number of decimals, unless a number of significant `figures`
    is given, as suits a logarithmic scale. An interval that is unknown or has no width is "".
    `plain` text is for a terminal: it is ASCII, and has no commas between thousands.
    """
    if np.isnan(estimate):
        return "-" if plain else "–", ""
    if np.isfinite(estimate) and np.isinf([low, high]).any():
        ends = f"{low:.3g} to {high:.3g}"
        return f"{estimate:.3g}", ends if plain else ends.replace("inf", "∞").replace("-∞", "−∞")
    if not 1e-9 * abs(estimate) < high - low < np.inf:
        return f"{estimate:.{figures or 4}g}", ""
    step = (high - low) / 6
    step = np.clip(abs(estimate) / 10 or step, step / 2, step)  # so 0.96 does not become 1.0
    decimals = int(np.clip(-np.floor(np.log10(step)), 0, 9))
    form = ("z" if plain else "z,") + (f".{figures}g" if figures else f".{decimals}f")
    numbers = [f"{n:{form}}".replace("-", "-" if plain else "−") for n in (estimate, low, high)]
    return numbers[0], f"{numbers[1]} to {numbers[2]}"


def without_sparse_tail(result: xr.DataArray) -> xr.DataArray:
    """A curve over pairs, ended where under a third of them are left: its tail is mostly noise."""
    if "pairs" not in result.coords or "time" not in result["pairs"].dims:
        return result
    pairs = result["pairs"]
    return result.where(pairs >= pairs.max("time") / 3)


def in_degrees(result: xr.DataArray) -> xr.DataArray:
    """A result over the eight numbered sectors, labelled by the angles of their middles."""
    if "sector" not in result.indexes or result["sector"].dtype.kind not in "iu":
        return result
    attrs = {"long_name": "angle from the contact", "units": "°"}
    return result.assign_coords(sector=("sector", 45 * (result["sector"].values + 0.5), attrs))
