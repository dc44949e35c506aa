"""The report's measures over the sweep's points, packed for the page's charts."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data import formatting, protocol
from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import where_suited
from cilanalysis.data.subsets import evenly
from cilanalysis.measures.encounters.responses import RESPONSE_WINDOW
from cilanalysis.measures.encounters.vectors import changes
from cilanalysis.reporting.measuring import KINDS, Panel

MOST_PLOTS, MOST_ARROWS = 6, 80


def packed(ensemble: Ensemble, panels: Sequence[Panel], is_tabled: bool = False) -> dict[str, Any]:
    """Results as arrays over (*axes, kind, own axis, statistic), with their labels.

    If the main measures' differences are in a table, their captions give no second interval.
    """
    # The page opens where there are most cells, and most measures have a value.
    known = np.zeros(ensemble.shape)
    for panel in panels:
        has_value = panel.result.isel(statistic=0).notnull().transpose(*ensemble.dims, ...).values
        known += has_value.reshape(*ensemble.shape, -1).any(-1)
    merit = (known > 0) * ensemble.cells * (len(panels) + 1) + known
    chosen = np.unravel_index(merit.argmax(), ensemble.shape)
    return {
        "axes": [
            _axis(ensemble.ds, dim) | {"chosen": int(at)}
            for dim, at in zip(ensemble.dims, chosen, strict=True)
        ],
        "measures": [_measure(it, ensemble, is_tabled and it.is_main) for it in panels],
    }


def boundary(ensemble: Ensemble, crossing: tuple[str, xr.DataArray]) -> dict[str, Any]:
    """The crossing over (*axes but its own, statistic), and the panel on which it is drawn."""
    title, found = crossing
    own = {"along": found.attrs["along"], "level": found.attrs["crossed"], "title": title}
    others = [dim for dim in ensemble.dims if dim in found.dims]
    return own | {"data": encoded(found.transpose(*others, ...).values, "<f8")}


def responses(ensemble: Ensemble) -> list[dict[str, Any]]:
    """The vectors of the response to a contact, at a few points."""
    found, places = [], np.argwhere(ensemble.done.any(-1))
    for place in places[evenly(len(places), MOST_PLOTS)].tolist():
        index = dict(zip(ensemble.dims, place, strict=True))
        with where_suited():
            vectors, means = changes(ensemble.at(index), None, RESPONSE_WINDOW, MOST_ARROWS)
            if not vectors.size:
                continue
            both = np.column_stack([vectors, means]).astype(complex)
            name = formatting.point_name(ensemble.ds, index)
            found.append({"name": name, "data": encoded(np.stack([both.real, both.imag], -1))})
    return found


def encoded(values: Array, dtype: str = "<f4") -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def _axis(ds: xr.Dataset, dim: str) -> dict[str, Any]:
    keys: list[dict[str, Any]] = []
    for key in formatting.keys_along(ds, dim):
        array = ds[key]
        entry: dict[str, Any] = {
            "name": key,
            "title": formatting.text(formatting.key_title(ds, key), 80),
        }
        if array.dtype.kind in "fiu":
            scale = "log" if formatting.is_logarithmic(array) else "linear"
            keys.append(entry | {"values": encoded(array.values, "<f8"), "scale": scale})
        else:
            keys.append(entry | {"labels": [formatting.text(value) for value in array.values]})
    return {
        "name": dim,
        "size": ds.sizes[dim],
        "sampled": formatting.is_sampled(ds, dim),
        "keys": keys,
    }


def _measure(panel: Panel, ensemble: Ensemble, is_brief: bool) -> dict[str, Any]:
    result, dims = panel.result, ensemble.dims
    inner = [dim for dim in result.dims if dim not in (*dims, "statistic")]
    kinds = [dim for dim in inner if dim in KINDS]
    values = result.variable.transpose(*dims, *kinds, ..., "statistic").values.copy()
    values[~np.isfinite(values).all(-1), 1:] = np.nan  # a bar without an end is not drawn
    entry: dict[str, Any] = {
        "title": panel.title,
        "meaning": panel.meaning,
        "notes": panel.notes,
        "floor": panel.floor,
        "group": panel.group,
        "findings": [
            {"clear": it.clear, "key": it.key, "text": it.brief if is_brief else it.text}
            for it in panel.findings
        ],
        "hasInterval": panel.has_interval,
        "kinds": formatting.tick_labels(result, kinds[0]) if kinds else [""],
        "log": any(result[dim].encoding.get("scale") == "log" for dim in inner),
        "data": encoded(values),
    }
    for dim in set(inner) - set(kinds):
        kind = "values" if result[dim].dtype.kind in "fiu" else "labels"
        entry["own"] = {"title": formatting.title(result[dim]), kind: result[dim].values.tolist()}
        if marks := protocol.marks_along(result[dim], ensemble.ds):
            entry["own"]["changes"] = marks
    return entry
