"""Calibrated spots as dense arrays over condition, replicate, time and cell."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from cilanalysis.data.errors import DataError
from cilanalysis.data.space import SCALARS
from cilanalysis.io.tracks.apply.spots import Spots
from cilanalysis.io.tracks.labels import count

MAX_SLOTS = 64_000_000  # conditions × replicates × times × cells; checked before allocating
MAX_TIMES = 1_000_000
_DOUBLE_SLOTS = 16_000_000  # above this, positions are float32, as in a store
_LABELS = ("name", "movie", "cell_type")
_MOVIES = ("condition", "replicate")


def as_dataset(
    groups: Sequence[Sequence[Spots]], interval: float, lanes: Sequence[bool], is_single: bool
) -> xr.Dataset:
    """Each group of files as a condition, and its movies as replicates.

    Files without a condition lack that dimension. A single one also lacks `replicate`, and its
    movies are pooled.
    """
    files = [spots for group in groups for spots in group]
    origins = list(dict.fromkeys(spots.path for spots in files))
    cells = [_cells(spots, is_single) for spots in files]
    condition = np.arange(len(groups)).repeat([len(group) for group in groups])
    movies = pd.Series([int(each["replicate"].max()) + 1 for each in cells])
    ends = movies.groupby(condition).cumsum()
    times = int(max(spots.rows["frame"].max() for spots in files)) + 1
    places = max(int(each["place"].max()) + 1 for each in cells)
    shape = (len(groups), int(ends.max()), times, places)
    if math.prod(shape) > MAX_SLOTS or times > MAX_TIMES:
        raise DataError(
            f"{', '.join(map(str, origins))}: "
            + (f"{shape[0]:,} conditions × " if shape[0] > 1 else "")
            + f"{count(shape[1], 'movie')} × {times:,} times × {count(places, 'track')} is past "
            f"the limit of {MAX_SLOTS:,} places and {MAX_TIMES:,} times. Check for a stray time, "
            f"drop the short tracks, or split the file by time"
        )
    dtype = np.float64 if math.prod(shape) <= _DOUBLE_SLOTS else np.float32
    axes = "xyz" if any("height" in spots.rows for spots in files) else "xy"
    positions = {axis: np.full(shape, np.nan, dtype) for axis in axes}
    labels = {key: np.full((*shape[:2], places), "", object) for key in _LABELS}
    paths = np.full(shape[:2], "", object)
    for spots, each, group, first in zip(files, cells, condition, ends - movies, strict=True):
        where = each[["replicate", "place"]].to_numpy()[each.index.get_indexer(spots.rows["cell"])]
        frames = spots.rows["frame"].to_numpy(np.int64)
        for axis, values in positions.items():
            own = spots.rows.get("height" if axis == "z" else axis, np.nan)
            values[group, first + where[:, 0], frames, where[:, 1]] = own
        for key, names in labels.items():
            names[group, first + each["replicate"], each["place"]] = each[key].to_numpy(object)
        paths[group, first + each["replicate"]] = str(spots.path)
    space = _space(files, cells, paths != "")
    tracks = xr.Dataset(
        {
            axis: ((*_MOVIES, "time", "cell"), values, {"units": "µm", "long_name": axis})
            for axis, values in positions.items()
        },
        {
            "replicate": np.arange(shape[1]),
            "time": ("time", np.arange(times) * interval, {"units": "min", "long_name": "time"}),
            "cell": np.arange(places),
            "layout.lane": np.array(lanes[0]) if len({*lanes}) == 1 else ("condition", list(lanes)),
            "track": ((*_MOVIES, "cell"), labels["name"]),
            "file": (_MOVIES, paths.astype(str)),
            **space,
        },
        {
            "source": ", ".join(path.name for path in origins),
            "sample_interval": interval,
            "duration": (times - 1) * interval,
            "notes": "\n".join(_notes(files, origins)),
        },
    )
    if all(spots.is_simulated for spots in files):
        tracks.attrs["simulated"] = 1
    if any("centred" in spots.rows for spots in files):
        tracks.coords["centred"] = True
    if labels["cell_type"].any():  # a file without types has one, as a simulation does
        labels["cell_type"][(labels["cell_type"] == "") & (labels["name"] != "")] = "cell"
    for key in _LABELS[1:]:
        if labels[key].any():
            tracks.coords[key] = ((*_MOVIES, "cell"), labels[key])
    if files[0].condition is not None:
        given = [group[0].condition for group in groups]
        return tracks.assign_coords(condition=("condition", given, {"long_name": "condition"}))
    tracks = tracks.isel(condition=0)
    return tracks.isel(replicate=0).drop_vars(["replicate", "file"]) if is_single else tracks


def _notes(files: Sequence[Spots], origins: list[Path]) -> list[str]:
    """Each file's notes. One that holds for only some of a file's conditions names them."""
    lines = []
    for path in origins:
        parts = [spots for spots in files if spots.path == path]
        for note in dict.fromkeys(note for spots in parts for note in spots.notes):
            names = [str(spots.condition) for spots in parts if note in spots.notes]
            which = "" if len(parts) == 1 else f" ({'; '.join(names)})"
            is_general = len(names) == len(parts) and not re.search(r"\b\d", note)
            lines.append(f"{path.name}{'' if is_general else which}: {note}")
    return lines


def _space(
    files: Sequence[Spots], cells: list[pd.DataFrame], is_movie: NDArray[np.bool_]
) -> dict[str, xr.Variable]:
    """The coordinates of the space, where an export gives them, along whatever they vary with."""
    if not any("periodic" in spots.rows for spots in files):
        return {}
    open_space = {"extent_x": np.nan, "extent_y": np.nan, "periodic": False, "pattern": ""}
    found = []
    for spots, each in zip(files, cells, strict=True):
        rows = spots.rows.drop_duplicates("cell").set_index("cell")
        rows = rows if "periodic" in rows else rows.assign(**open_space)
        for _, spaces in rows[[*SCALARS]].groupby(each["replicate"]):
            is_one = len(spaces.drop_duplicates()) == 1
            found.append(spaces.iloc[0].to_dict() if is_one else open_space)
            if not is_one:
                spots.note("pools cells of different spaces, and so has none")
    table = pd.DataFrame(found).iloc[np.cumsum(is_movie) - 1]  # padding repeats the last movie
    coords = {}
    for name in SCALARS:
        values = np.array(table[name].tolist()).reshape(is_movie.shape)
        whole = xr.Variable(_MOVIES, values, {"units": "µm"} if "extent" in name else {})
        fewer = (whole[0, 0], whole[:, 0], whole)
        coords[name] = next(each for each in fewer if each.broadcast_equals(whole))
    return coords


def _cells(spots: Spots, is_single: bool) -> pd.DataFrame:
    """For each cell, in the order of the tracks: its name, movie, replicate and place there."""
    cells = spots.rows.drop_duplicates("cell").sort_values(["track", "frame"], kind="stable")
    cells = cells.set_index("cell").assign(cell_type=lambda it: it.get("cell_type", ""))
    cells = cells[["track", *_LABELS]].astype(dict.fromkeys(_LABELS, str))
    branch = (cells.groupby("track").cumcount() + 1).astype(str)
    is_branch = cells["track"].duplicated(keep=False)
    cells["name"] = cells["name"].mask(is_branch, cells["name"] + "." + branch)
    movies = cells["movie"].factorize()[0]
    if number := int(movies.max()):
        pooled = (
            "their cells are pooled, so for distances between cells give the path in a list, "
            "which makes each movie a replicate"
        )
        fate = pooled if is_single else "each is a replicate"
        spots.note(f"holds {number + 1:,} movies, going by {spots.movies}; {fate}")
    cells["replicate"] = 0 if is_single else movies
    cells["place"] = cells.groupby("replicate").cumcount()
    return cells
