"""Real cell tracks, from the files that tracking programs write."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data.errors import DataError
from cilanalysis.io.tracks.apply.calibration import SAME_INTERVAL
from cilanalysis.io.tracks.apply.conditions import by_condition, note_unlike
from cilanalysis.io.tracks.apply.dataset import as_dataset
from cilanalysis.io.tracks.attempts import Request, attempts
from cilanalysis.io.tracks.attempts import has_positions as has_positions
from cilanalysis.io.tracks.description import Description
from cilanalysis.io.tracks.formats import is_track_folder as is_track_folder
from cilanalysis.io.tracks.lanes import settle_lanes
from cilanalysis.io.tracks.sources import Table, is_one_table, sources_in

__all__ = ["TrackNote", "describe_tracks", "read_tracks"]


class TrackNote(UserWarning):
    """Says what was dropped from a track file, or how it was understood."""


def read_tracks(
    path: Table | Iterable[Table] | Mapping[Any, Table | Iterable[Table]],
    pixel_size: float | None = None,
    frame_interval: float | None = None,
    columns: Mapping[str, Any] | None = None,
    *,
    length_unit: str | None = None,
    time_unit: str | None = None,
    lane: bool | None = None,
    sheet: str | list[str] | None = None,
    description: Mapping[str, Any] | str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Read the tracks of real cells from a tracking program's file, or from any table of spots.

    Args:
        path: A file, a folder of tracks or a DataFrame, a list of them, or a dict with either for
            each condition's name. A list makes each movie a replicate. Messages name a DataFrame
            by its place, as "DataFrame 2", and number its first row of data 2, as in a saved file.
        pixel_size: µm per pixel, for positions in pixels or without a unit.
        frame_interval: Minutes from one frame number to the next, for a file that counts frames.
        columns: The column for any of "track", "x", "y", "time", "frame", "movie", "condition",
            "cell_type" and a description's other roles, by its heading or by its number, counted
            from 1. None ignores a column that would be used. "movie" also takes a list of columns,
            which name a movie together.
        length_unit: "nm", "um", "mm", "cm", "m" or "pixel", if the file's is missing or wrong. A
            list gives the units of x, y and z.
        time_unit: "ms", "s", "min", "h", "d" or "frame", if the file's is missing or wrong.
        lane: Whether the cells move along lanes, and so in one dimension. True lays the lanes
            along x and leaves out the movement across them. None takes a file for lanes if it
            says so, has x only, or has no track that moves along both x and y.
        sheet: The sheet of a workbook, the variable of a .mat or .npz file, or the graph in a zarr
            folder. A list names several sheets or variables. Several sheets are conditions, and by
            default all that hold the same kind of table are read.
        description: How to read the files, from `describe_tracks` or in a YAML file. Only what it
            leaves out is worked out, and the other options replace what it says.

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
    sources = sources_in(path)
    units = {"length_unit": length_unit, "time_unit": time_unit}
    sizes = {"pixel_size": pixel_size, "frame_interval": frame_interval}
    request = Request.of(description, columns, {**units, **sizes, "lane": lane, "sheet": sheet})
    files = [spots for each in sources for it in attempts(each, request) for spots in it.result()]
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
    lanes = [settle_lanes(group, request.given.get("lane")) for group in groups]
    is_single = is_one_table(path) and len(files) == 1 and files[0].condition is None
    tracks = as_dataset(groups, float(np.median(intervals)), lanes, is_single)
    if tracks.attrs["notes"]:
        warnings.warn(tracks.attrs["notes"], TrackNote, stacklevel=2)
    return tracks


def describe_tracks(path: Table, **options: Any) -> Description:
    """How `read_tracks` understands a file: to be looked at, corrected, saved and passed back.

    Args:
        path: One file, folder of tracks or DataFrame.
        options: Those of `read_tracks`.

    Returns:
        A dict with every key that the file settles, and the method `save(path)`. It lacks `decimal`
        and `date_order` if the file shows neither. It prints as YAML, followed by the notes, the
        file's numbered columns, and the first rows as they were understood, in µm and min. For a
        file that is refused it goes as far as the reader got, and prints the refusal and the first
        rows as they stand. Its attribute `problem` then holds the refusal.

    Examples:
        >>> import pandas as pd
        >>> import cilanalysis
        >>> spots = pd.DataFrame({"Zelle": 1, "frame": [0, 1], "x": [3, 4], "y": [5, 7]})
        >>> form = cilanalysis.describe_tracks(spots, pixel_size=0.5, frame_interval=15)
        >>> form["columns"]
        {'x': 'x', 'y': 'y', 'frame': 'frame'}
        >>> form["columns"]["track"] = "Zelle"
        >>> cilanalysis.read_tracks(spots, description=form)["x"].values.tolist()
        [[1.5], [2.0]]
    """
    if not is_one_table(path):
        raise DataError("describe_tracks takes one file or DataFrame; give one of yours")
    columns, description = (options.pop(key, None) for key in ("columns", "description"))
    first, *_ = attempts(sources_in(path)[0], Request.of(description, columns, options))
    if first.spots and "lane" not in first.entries:
        with suppress(DataError):  # which `read_tracks` raises, if some movies are on lanes
            lanes = {settle_lanes([spots], None) for spots in first.spots}
            first.entries["lane"] = lanes.pop() if len(lanes) == 1 else None
    return first.description()
