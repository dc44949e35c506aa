"""Tracks in arrays of numbers: a table, or positions over time, cell and coordinate.

A matrix with fewer rows than columns, and at most 8, is taken to be transposed.

In three dimensions, the coordinates are on the axis with 2 or 3 values that are missing together.
If both fit, it is the one with 2, unless one of the 3 is the same for both cells. They are x, y and
z in that order, apart from one that rises alike for all cells, which is the time. Of the other two
axes, time is the one along which positions change at most half as much.
"""

import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cilanalysis.data.errors import DataError, FormError
from cilanalysis.io.tables.files import check_unpacked, refusing_damage
from cilanalysis.io.tables.rows import RowReader, chosen_names
from cilanalysis.io.tracks.description import Entries
from cilanalysis.io.tracks.formats.native import check_spots, native
from cilanalysis.io.tracks.names import CLOCKS, role_of

Array = NDArray[Any]
_CUBE = ["time", "cell", "coordinate"]
_SMOOTHER = 2  # how much less positions must change along an axis for it to be the time


def numpy_variables(path: Path) -> dict[str, Any]:
    """The array of an .npy file, under "", or those of an .npz file. Nothing is unpickled."""
    with refusing_damage(path, "a NumPy array of numbers"):
        if not isinstance(found := np.load(path, mmap_mode="r"), np.lib.npyio.NpzFile):
            return {"": np.array(found)}
        with found, zipfile.ZipFile(path) as archive:
            check_unpacked(path, sum(part.file_size for part in archive.infolist()))
            return dict(found)


def read(path: Path, variables: dict[str, Any], given: Entries) -> RowReader:
    """From arrays by name, or lists with an array for each track."""
    variables = {name: it for name, it in variables.items() if getattr(it, "size", 2) > 1}
    names = _chosen(path, variables, None if "" in variables else given.get("sheet"))
    arrays = {name.rpartition(".")[2]: variables[name] for name in names}
    form: Entries = {} if names == [""] else {"sheet": names[0] if len(names) == 1 else names}
    others = {name: it for name, it in variables.items() if name not in names}
    tracks, (first, *_) = [], arrays.values()
    with refusing_damage(path, "arrays of tracks"):
        if isinstance(first, list):
            lists = {name: _with_rows(parts) for name, parts in arrays.items()}
            sizes = [len(part) for part in next(iter(lists.values()))]
            tracks = [("track", np.arange(1, len(first) + 1).repeat(sizes))]
            arrays = {n: np.concatenate([*filter(np.size, parts)]) for n, parts in lists.items()}
        arrays = {name: it.astype(it.dtype.newbyteorder("=")) for name, it in arrays.items()}
        array, *_ = arrays.values()
        if array.dtype.names:
            arrays = {name: array[name].ravel() for name in array.dtype.names}
        if len(arrays) > 1 and (tracks or min(it.ndim for it in arrays.values()) == 1):
            named = [pair for name, it in arrays.items() for pair in _columns(name, it)]
            return native(named + tracks, form=form, notes=_unread(others))
        array = np.stack([*arrays.values()], -1) if len(arrays) > 1 else array
    axes, notes = given.get("axes"), []
    if array.ndim not in (2, 3) or array.dtype.kind not in "biuf" or not array.size:
        raise DataError(
            f"{path} holds {array.dtype} in the shape {array.shape}; save numbers as a table with "
            f"a row for each spot, or over time, cell and coordinate"
        )
    if not axes:
        axes = _cube_axes(path, array, len(names) > 1) if array.ndim == 3 else ["row", "column"]
        axes = axes[::-1] if array.ndim == 2 and len(array) < min(array.shape[1], 9) else axes
        if axes[0] != "row":
            order = ", ".join(axes)
            notes.append(f"took its shape {array.shape} for {order}; if not, describe its axes")
    if len(axes) != array.ndim or {*axes} not in ({*_CUBE[: array.ndim]}, {"row", "column"}):
        raise FormError(f"{path} has the shape {array.shape}, which is not {axes}", "axes")
    if "row" in axes:
        columns = _columns("no.", array if axes[0] == "row" else array.T) + tracks
    else:
        cube = np.atleast_3d(array.transpose([axes.index(axis) for axis in _CUBE[: array.ndim]]))
        check_spots(path, cube.shape[0] * cube.shape[1] / 10)
        columns = _spots(cube, [*arrays] if len(names) > 1 else [], notes)
        for name in [*others]:  # a vector of the times
            heading = name.rpartition(".")[2]
            if role_of(heading) in CLOCKS and getattr(others[name], "shape", ()) == cube.shape[:1]:
                times = others.pop(name).astype(float)[columns[-1][1]]
                columns = [(heading, times), *columns[:-1], ("place", columns[-1][1])]
    return native(columns, form=form | {"axes": axes}, notes=notes + _unread(others))


def _unread(others: dict[str, Any]) -> list[str]:
    return [f"did not read {', '.join(map(repr, [*others][:10]))}"] if others else []


def _with_rows(parts: list[Array]) -> list[Array]:
    """MATLAB's matrix for a track of one spot comes as a vector."""
    is_matrix = any(part.ndim == 2 for part in parts)
    return [np.atleast_2d(part) if is_matrix and part.size else part for part in parts]


def _columns(name: str, array: Array) -> list[tuple[str, Array]]:
    if array.ndim == 1:
        return [(name, array)]
    return [(f"{name} {n}", it) for n, it in enumerate(array.T[:1000], 1)]


def _chosen(path: Path, variables: dict[str, Any], wanted: list[str] | None) -> list[str]:
    """One that is called x with all of its shape, those asked for, or the only matrix."""

    def shape(name: str) -> Any:
        value = variables[name]
        return [it.shape for it in value] if isinstance(value, list) else value.shape

    structs = [name.rpartition(".")[0] for name in variables]
    asked = chosen_names(
        path, "variable", [*dict.fromkeys([*variables, *filter(None, structs)])], wanted
    )
    names = [n for it in asked for n in variables if it in (n, n.rpartition(".")[0])]
    names = [*dict.fromkeys(names)] if "" not in variables else [""]
    xs = [name for name in names if role_of(name.rpartition(".")[2]) == "x"]
    if len(xs) == 1 and len(alike := [name for name in names if shape(name) == shape(xs[0])]) > 1:
        return alike
    if (wanted or len(names) == 1) and len({len(variables[name]) for name in names}) == 1:
        return names
    if len(tables := [name for name in names if len(shape(name)) > 1]) == 1:
        return tables
    if tables:
        listing = ", ".join(map(repr, tables[:20]))
        raise FormError(f"{path} has several arrays ({listing}); choose with sheet (--sheet)")
    raise DataError(
        f"{path} has no array of tracks; if they are in a MATLAB table T, save "
        f"table2struct(T, 'ToScalar', true), or use writetable"
    )


def _cube_axes(path: Path, array: Array, is_stacked: bool) -> list[str]:
    """Coordinates are two or three and lost together, and positions change least over time."""
    lost = np.isnan(array)
    short = [a for a in range(3) if array.shape[a] in (2, 3) and (lost.any(a) == lost.all(a)).all()]
    short = [2] if is_stacked else short
    # Of an axis of 2 and one of 3, the longer has the coordinates if one of them is the same for
    # both cells, as a time or a z of 0 is.
    if sorted(array.shape[a] for a in short) == [2, 3]:
        two, three = sorted(short, key=array.shape.__getitem__)
        is_shared = (np.moveaxis(np.diff(array, axis=two), three, 0) == 0).all((1, 2)).any()
        short = [three if is_shared else two]
    others = [axis for axis in range(3) if axis not in short[:1]]
    with warnings.catch_warnings(action="ignore"):  # of an axis with one value
        steps = (np.abs(np.diff(array.astype(float), axis=axis)) for axis in others)
        changes = np.nan_to_num([np.nanmedian(it[it > 0]) for it in steps], nan=np.inf)
    if len(short) != 1 or not changes.min() * _SMOOTHER <= changes.max():
        raise FormError(
            f"{path} has the shape {array.shape}, and its numbers do not show which axis is "
            f"which; give them in their order, such as description={{'axes': {_CUBE}}}",
            "axes",
        )
    found = {short[0]: "coordinate", others[changes.argmin()]: "time"}
    return [found.get(axis, "cell") for axis in range(3)]


def _spots(cube: Array, names: list[str], notes: list[str]) -> list[tuple[str, Any]]:
    """From (time, cell, coordinate): a row for each time at which a cell is seen."""
    frame, cell = np.nonzero(~np.isnan(cube).all(-1))
    if not names:
        # A coordinate that rises, and is the same for all cells, is their time.
        lows, highs = np.fmin.reduce(cube, 1), np.fmax.reduce(cube, 1)
        is_time = ((lows == highs) & (np.diff(lows, axis=0, prepend=-np.inf) > 0)).all(0)
        if cube.shape[1] == 1:  # with one cell, only even steps show it
            is_time &= np.isclose(np.diff(lows, 2, axis=0), 0).all(0)
        is_time &= cube.shape[2] > 2 and is_time.sum() == 1
        axes = iter("xyz")
        names = ["time" if it else next(axes, "") for it in is_time]
        notes += [f"took its coordinates for {', '.join(filter(None, names))}"] * (len(names) > 2)
    return [*zip(names, cube[frame, cell].T, strict=True), ("track", cell), ("frame", frame)]
