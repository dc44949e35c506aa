"""Real cell tracks, from the files that tracking programs write."""

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data.errors import DataError
from cilanalysis.io.tracks.arrays import as_dataset
from cilanalysis.io.tracks.calibration import SAME_INTERVAL, Calibration, calibrate
from cilanalysis.io.tracks.choice import ColumnChoice, check_columns
from cilanalysis.io.tracks.conditions import by_condition, note_unlike
from cilanalysis.io.tracks.continuity import check_sampling
from cilanalysis.io.tracks.lanes import settle_lanes
from cilanalysis.io.tracks.lineages import split_lineages
from cilanalysis.io.tracks.native_files import native_spots
from cilanalysis.io.tracks.sources import Source, Table, is_one_table, sources_in
from cilanalysis.io.tracks.spots import Spots, count
from cilanalysis.io.tracks.table import has_positions as has_positions
from cilanalysis.io.tracks.table import table_spots

__all__ = ["TrackNote", "read_tracks"]


class TrackNote(UserWarning):
    """Says what was dropped from a track file, or how it was understood."""


def read_tracks(
    path: Table | Iterable[Table] | Mapping[Any, Table | Iterable[Table]],
    pixel_size: float | None = None,
    frame_interval: float | None = None,
    columns: ColumnChoice | None = None,
    *,
    length_unit: str | None = None,
    time_unit: str | None = None,
    lane: bool | None = None,
) -> xr.Dataset:
    """Read the tracks of real cells from a tracking program's file, or from any table of spots.

    Args:
        path: A file or a DataFrame, a list of them, or a dict with either for each condition's
            name. A list makes each movie a replicate.
        pixel_size: µm per pixel, for positions in pixels or without a unit.
        frame_interval: Minutes from one frame number to the next, for a file that counts frames.
        columns: The column for any of "track", "x", "y", "time", "frame", "movie" and
            "condition", by its heading or by its number, counted from 1. None ignores a column
            that would be used. "movie" also takes a list of columns, which name a movie together.
        length_unit: "nm", "um", "mm", "cm", "m" or "pixel", if the file's is missing or wrong.
        time_unit: "ms", "s", "min", "h", "d" or "frame", if the file's is missing or wrong.
        lane: Whether the cells move along lanes, and so in one dimension. True lays the lanes
            along x and leaves out the movement across them. None takes a file for lanes if it
            says so, has x only, or has no track that moves along both x and y.

    Returns:
        `x` and `y` in µm over `time` (min) and `cell`, with NaN where a cell was not seen, and
        over `replicate` too for a list of files. Conditions add `condition` and `replicate`, with
        NaN and an empty `file` where one has fewer movies. The coordinate `track` has the file's
        name for each cell, and `layout.lane` says whether they are on lanes. What was dropped or
        assumed is in the attribute `notes`, and in a `TrackNote` warning. The attribute `simulated`
        is 1 if the files are from `cilsweep export`, whose space is restored too, but for a mask.

    Raises:
        DataError: If a file is damaged or ambiguous, or lacks a calibration.

    Examples:
        >>> from pathlib import Path
        >>> import cilanalysis
        >>> rows = ["track,frame,x,y", "a,0,10,20", "a,1,14,20", "b,0,50,8", "b,1,50,2"]
        >>> _ = Path("spots.csv").write_text("\\n".join(rows))
        >>> tracks = cilanalysis.read_tracks("spots.csv", pixel_size=0.5, frame_interval=15)
        >>> tracks["time"].values.tolist(), tracks["track"].values.tolist()
        ([0.0, 15.0], ['a', 'b'])
        >>> tracks["x"].values.tolist()
        [[5.0, 25.0], [7.0, 25.0]]
        >>> import pandas as pd
        >>> drug = pd.DataFrame({"track": 1, "frame": [0, 1], "x": [3, 4], "y": [5, 7]})
        >>> both = cilanalysis.read_tracks({"control": ["spots.csv"], "drug": [drug]}, 0.5, 15)
        >>> both["x"].dims
        ('condition', 'replicate', 'time', 'cell')
    """
    if lane is not None and not isinstance(lane, bool | np.bool_):
        raise DataError(f"lane must be True, False or None; got {lane!r}")
    lane = None if lane is None else bool(lane)
    sources = sources_in(path)
    given = Calibration(pixel_size, frame_interval, length_unit, time_unit)
    named = check_columns(columns)
    if isinstance(path, Mapping) and named.get("condition") is not None:
        raise DataError("conditions are given both by name and as a column; give only one of them")
    files = [_calibrated(spots, given) for each in sources for spots in _read(each, named, lane)]
    intervals = [spots.interval for spots in files]
    for spots, interval in zip(files, intervals, strict=True):
        if not math.isclose(interval, intervals[0], rel_tol=SAME_INTERVAL):
            raise DataError(
                f"frames are {intervals[0]:g} min apart in {files[0].origin} and {interval:g} min "
                f"apart in {spots.origin}; "
                + (
                    "replicates need one interval, so read them separately"
                    if spots.condition is None
                    else "speeds and angles depend on the interval, so conditions need the same "
                    "one: keep only the frames at an interval that all share"
                )
            )
    groups = by_condition(files, are_typed=not isinstance(path, Mapping))
    note_unlike(groups)
    lanes = [settle_lanes(group, lane) for group in groups]
    is_single = is_one_table(path) and files[0].condition is None
    tracks = as_dataset(groups, float(np.median(intervals)), lanes, is_single)
    if tracks.attrs["notes"]:
        warnings.warn(tracks.attrs["notes"], TrackNote, stacklevel=2)
    return tracks


def _read(source: Source, columns: ColumnChoice, lane: bool | None) -> list[Spots]:
    native = native_spots(source.path) if source.frame is None else None
    if native and columns.get("condition") is not None:
        raise DataError(f"{source.path} has no columns; give each condition's files by its name")
    found = [native] if native else table_spots(source.path, source.frame, columns, lane)
    if source.condition is None:
        return found
    return [replace(spots, condition=source.condition) for spots in found]


def _calibrated(spots: Spots, given: Calibration) -> Spots:
    try:
        spots = split_lineages(calibrate(_tracked(spots), given))
        check_sampling(spots)
    except DataError as error:  # which may hold for only one of a file's conditions
        raise DataError(str(error).replace(str(spots.path), spots.origin, 1)) from None
    if "z" in spots.rows and spots.rows["z"].nunique() > 1:
        spots.note("projected the tracks onto the x-y plane; z is not used")
    return spots


def _tracked(spots: Spots) -> Spots:
    """Only the spots that have a track, a position and a time, with tracks numbered over movies."""
    rows = spots.rows
    clocks = [clock for clock in ("time", "frame") if clock in rows and rows[clock].notna().any()]
    rows = rows.drop(columns=[clock for clock in {"time", "frame"} - {*clocks} if clock in rows])
    for what, keys in (("track", ["track"]), ("position", ["x", "y"]), ("time", clocks)):
        lacking = rows[keys].isna().any(axis=1).to_numpy() | (not keys)
        if lacking.all():
            raise DataError(f"{spots.path}: no spot has a {what}; track the cells and export again")
        if lacking.any():
            spots.note(f"dropped {count(int(lacking.sum()), 'spot')} with no {what}")
            rows = rows[~lacking]
    if np.abs(rows[["x", "y", *clocks]].to_numpy()).max() > 1e18:
        raise DataError(f"{spots.path} has a position or time that is not finite; correct it")
    rows = rows.assign(name=rows["track"], movie=rows.get("movie", ""))
    rows["movie"] = rows["movie"].astype("category")
    rows["track"] = rows.groupby(["movie", "name"], observed=True).ngroup()
    return replace(spots, rows=rows)
