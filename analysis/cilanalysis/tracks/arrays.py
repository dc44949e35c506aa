"""Calibrated spots as dense arrays over replicate, time and cell."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from cilanalysis.errors import DataError
from cilanalysis.space import SCALARS
from cilanalysis.tracks.spots import Spots, count

MAX_SLOTS = 64_000_000  # replicates × times × cells
MAX_TIMES = 1_000_000
_DOUBLE_SLOTS = 16_000_000  # above this, positions are float32, as in a store


def as_dataset(
    files: tuple[Spots, ...], interval: float, lane: bool, is_single: bool
) -> xr.Dataset:
    """The files as replicates; a single one has no such dimension, and its movies are pooled."""
    cells = [_cells(spots, is_single) for spots in files]
    replicates = [int(each["replicate"].max()) + 1 for each in cells]
    times = int(max(spots.rows["frame"].max() for spots in files)) + 1
    shape = (sum(replicates), times, max(int(each["place"].max()) + 1 for each in cells))
    if math.prod(shape) > MAX_SLOTS or times > MAX_TIMES:
        raise DataError(
            f"{', '.join(str(spots.path) for spots in files)}: {count(shape[0], 'movie')} × "
            f"{times:,} times × {count(shape[2], 'track')} is past the limit of {MAX_SLOTS:,} "
            f"places and {MAX_TIMES:,} times. Check for a stray time, drop the short tracks, "
            f"or split the file by time"
        )
    dtype = np.float64 if math.prod(shape) <= _DOUBLE_SLOTS else np.float32
    positions = {axis: np.full(shape, np.nan, dtype) for axis in "xy"}
    labels = {key: np.full(shape[::2], "", object) for key in ("name", "movie")}
    for spots, each, first in zip(files, cells, np.cumsum([0, *replicates]), strict=False):
        where = each.loc[spots.rows["cell"], ["replicate", "place"]].to_numpy()
        frames = spots.rows["frame"].to_numpy(np.int64)
        for axis, values in positions.items():
            values[first + where[:, 0], frames, where[:, 1]] = spots.rows[axis].to_numpy()
        for key, values in labels.items():
            values[first + each["replicate"], each["place"]] = each[key].to_numpy(object)
    space = _space(files, cells)
    notes = [f"{spots.path.name}: {note}" for spots in files for note in dict.fromkeys(spots.notes)]
    tracks = xr.Dataset(
        {
            axis: (("replicate", "time", "cell"), values, {"units": "µm", "long_name": axis})
            for axis, values in positions.items()
        },
        {
            "replicate": np.arange(shape[0]),
            "time": ("time", np.arange(times) * interval, {"units": "min", "long_name": "time"}),
            "cell": np.arange(shape[2]),
            "layout.lane": lane,
            "track": (("replicate", "cell"), labels["name"]),
            "file": ("replicate", np.repeat([str(spots.path) for spots in files], replicates)),
            **space,
        },
        {
            "source": ", ".join(spots.path.name for spots in files),
            "sample_interval": interval,
            "duration": (times - 1) * interval,
            "notes": "\n".join(notes),
        },
    )
    if all(spots.is_simulated for spots in files):
        tracks.attrs["simulated"] = 1
    if labels["movie"].any():
        tracks.coords["movie"] = (("replicate", "cell"), labels["movie"])
    return tracks.isel(replicate=0).drop_vars(["replicate", "file"]) if is_single else tracks


def _space(files: tuple[Spots, ...], cells: list[pd.DataFrame]) -> dict[str, xr.Variable]:
    """The coordinates of the space, where an export gives them: scalars, or along `replicate`."""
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
    table = pd.DataFrame(found)
    return {
        name: xr.Variable(
            "replicate", np.array(table[name].tolist()), {"units": "µm"} if "extent" in name else {}
        )[slice(None) if table[name].nunique(dropna=False) > 1 else 0]
        for name in SCALARS
    }


def _cells(spots: Spots, is_single: bool) -> pd.DataFrame:
    """For each cell, in the order of the tracks: its name, movie, replicate and place there."""
    cells = spots.rows.drop_duplicates("cell").sort_values(["track", "frame"], kind="stable")
    cells = cells.set_index("cell")[["track", "name", "movie"]].astype({"name": str, "movie": str})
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
        spots.note(f"holds {number + 1:,} movies, going by {spots.headings['movie']}; {fate}")
    cells["replicate"] = 0 if is_single else movies
    cells["place"] = cells.groupby("replicate").cumcount()
    return cells
