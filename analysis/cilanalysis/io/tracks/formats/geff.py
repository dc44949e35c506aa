"""GEFF, the Graph Exchange File Format: nodes and edges in a zarr group.

An axis's `scale` is used if it has a `scaled_unit`, and its `offset` is added.
"""

import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from cilanalysis.data.errors import DataError, FormError
from cilanalysis.io.tables.files import check_unpacked, refusing_damage
from cilanalysis.io.tables.rows import RowReader, chosen_names
from cilanalysis.io.tables.units import FRAME, PIXEL, unit_named
from cilanalysis.io.tracks.description import Entries
from cilanalysis.io.tracks.formats.native import check_spots, native, with_unit
from cilanalysis.io.tracks.names import role_of

_CHOSEN = ("solution", "selected")  # what a solver calls the part of its candidates that it took


def groups_in(path: Path) -> dict[str, Any]:
    """The metadata of the graph in a folder, under ".", or else of those in its subfolders."""
    if (own := _metadata(path)) is not None:
        return {".": own}
    is_zarr = path.suffix == ".zarr" or any((path / it).exists() for it in (".zgroup", "zarr.json"))
    found = {it.name: _metadata(it) for it in sorted(path.iterdir())} if is_zarr else {}
    return {name: metadata for name, metadata in found.items() if metadata is not None}


def _metadata(folder: Path) -> Any:
    for name in (".zattrs", "zarr.json"):
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            attributes = json.loads((folder / name).read_bytes())
            return attributes.get("attributes", attributes)["geff"]
    return None


def read(path: Path, groups: dict[str, Any], given: Entries) -> RowReader:
    """A row for each node. Its tracks follow the edges, and are cut where those branch."""
    import zarr

    name, *others = chosen_names(path, "graph", [*groups], "." not in groups and given.get("sheet"))
    if others:
        raise FormError(f"{path} holds the graphs {', '.join(groups)}; choose one", "sheet")
    with refusing_damage(path, "GEFF"):
        graph: Any = zarr.open_group(path / name, mode="r")
        check_spots(path, max(graph["nodes/ids"].shape[0], graph["edges/ids"].shape[0] / 4))
        ids, ends = pd.Index(_values(path, graph["nodes/ids"])), _values(path, graph["edges/ids"])
        if not ids.is_unique or ((links := ids.get_indexer(pd.Index(ends.ravel()))) < 0).any():
            raise DataError(f"{path} has edges that do not match its nodes; save it again")
        is_taken, notes = np.ones(len(ends), bool), []
        for key, values in _properties(path, graph["edges"], _CHOSEN).items():
            is_taken &= np.asarray(values.cast(pa.bool_()).fill_null(False), bool)
            notes.append(f"followed only the edges whose {key!r} is true")
        columns = _properties(path, graph["nodes"], None)
        roles, headings = _axes(groups[name], columns, notes)
        tracklets = (groups[name].get("track_node_props") or {}).get("tracklet")
        roles["track"] = tracklets if tracklets in columns else "<links>"
        table = [(headings.get(key, key), values) for key, values in columns.items()]
        entries = {"no_position": [], "spot": None, "parent": None, **roles}
        form = {} if name == "." else {"sheet": name}
        return native(
            table, form=form, entries=entries, links=links.reshape(-1, 2)[is_taken], notes=notes
        )


def _values(path: Path, array: Any) -> NDArray[Any]:
    if "pickle" in str(array.metadata.to_dict()):
        raise DataError(f"{path} holds pickled objects, which could run code; save it without them")
    check_unpacked(path, max(map(math.prod, (array.shape, array.chunks))) * array.dtype.itemsize)
    # Zarr leaves out a chunk that holds only the fill value, and reads a lost one as that too.
    if array.size > array.nchunks and array.basename == "ids" and not array.nchunks_initialized:
        raise DataError(f"{path} lacks the data of {array.path}; copy it again")
    return np.asarray(array[...])


def _properties(path: Path, group: Any, wanted: tuple[str, ...] | None) -> dict[str, Any]:
    """Those with one value, or up to four, for each node or edge. Missing values are None."""
    found, size = {}, 0
    for name, stored in sorted(group["props"].groups()) if "props" in group else ():
        shape = stored["values"].shape
        if (wanted and name not in wanted) or "data" in stored or shape[1:] > (4,) or shape[2:]:
            continue
        values = _values(path, stored["values"])
        check_unpacked(path, size := size + values.nbytes)
        missing = _values(path, stored["missing"]) if "missing" in stored else None
        parts = (
            {f"{name}_{n}": it for n, it in enumerate(values.T)} if shape[1:] else {name: values}
        )
        for key, part in parts.items():
            part = np.ascontiguousarray(part, None if part.dtype.kind in "biuf" else object)
            found[key] = pa.array(part, mask=missing)
    return found


def _axes(
    metadata: Any, columns: dict[str, Any], notes: list[str]
) -> tuple[Entries, dict[str, str]]:
    """The roles of the axes, and their headings. Their columns are scaled as the file says."""
    axes, hints = metadata.get("axes") or [], metadata.get("display_hints") or {}
    kinds = {axis["name"]: axis.get("type") or role_of(axis["name"]) for axis in axes}
    space = [name for name, kind in kinds.items() if kind in ("space", "x", "y", "z")]
    names = {role_of(name): name for name in space}
    if not (len(names) == len(space) and names.keys() <= {*"xyz"}):
        hinted = [hints.get(f"display_{it}") for it in ("horizontal", "vertical", "depth")]
        ordered = hinted if hinted[0] else space[::-1]  # as images have them: z, y, x
        names = {role: name for role, name in zip("xyz", ordered, strict=False) if name}
    names |= zip(["time"], (n for n, it in kinds.items() if it in ("time", "frame")), strict=False)
    headings = {}
    for axis in axes:
        name, unit, scale = axis["name"], axis.get("unit"), axis.get("scale") or 1
        if axis.get("scaled_unit") or (axis.get("offset") and float(scale) == 1):
            scaled = np.asarray(columns[name], float) * float(scale) + float(
                axis.get("offset") or 0
            )
            columns[name], unit = scaled, axis.get("scaled_unit") or unit
        elif float(scale) != 1:
            unit = unit if unit_named(unit or "") in (PIXEL, FRAME) else None
            notes.append(f"did not use the scale of {name}, {scale}, as the file gives it no unit")
        headings[name] = with_unit(name, unit)
    return {str(role): headings[name] for role, name in names.items()}, headings
