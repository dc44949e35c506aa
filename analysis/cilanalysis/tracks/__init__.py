"""Real cell tracks, from the files that tracking programs write."""

import math
import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from cilanalysis.errors import DataError
from cilanalysis.tracks.arrays import as_dataset
from cilanalysis.tracks.calibration import SAME_INTERVAL, Calibration, calibrate
from cilanalysis.tracks.documents import document_spots
from cilanalysis.tracks.lineages import split_lineages
from cilanalysis.tracks.names import Columns, check_columns
from cilanalysis.tracks.spots import Spots, count, table_spots

__all__ = ["TrackNote", "read_tracks"]


class TrackNote(UserWarning):
    """Says what was dropped from a track file, or how it was understood."""


def read_tracks(
    path: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    pixel_size: float | None = None,
    frame_interval: float | None = None,
    columns: Columns | None = None,
    *,
    length_unit: str | None = None,
    time_unit: str | None = None,
) -> xr.Dataset:
    """Read tracks as `x` and `y` over `time` and `cell`, in µm and min, NaN where not seen.

    A list of files gives a `replicate` dimension too, with a replicate for each movie.
    `pixel_size` (µm) and `frame_interval` (min) calibrate a file that has pixels or frames only.
    `columns` maps any of track, x, y, time, frame and movie to a column's name or its number,
    counted from 1. `length_unit` and `time_unit` give the units where the file's are missing or
    wrong. What was dropped or projected is in the attribute `notes`, and in a TrackNote warning.
    """
    is_single = isinstance(path, str | os.PathLike)
    paths = [Path(each).expanduser() for each in ([path] if is_single else path)]  # type: ignore
    if not paths:
        raise DataError("the list of track files is empty; give at least one")
    if len({each.resolve() for each in paths}) < len(paths):
        raise DataError("a track file is given twice, which would count its cells twice")
    given = Calibration(pixel_size, frame_interval, length_unit, time_unit)
    named = check_columns(columns)
    files, intervals = zip(*(_read(each, given, named) for each in paths), strict=True)
    for spots, interval in zip(files, intervals, strict=True):
        if not math.isclose(interval, intervals[0], rel_tol=SAME_INTERVAL):
            raise DataError(
                f"frames are {intervals[0]:g} min apart in {paths[0]} and {interval:g} min apart "
                f"in {spots.path}; replicates need one interval, so read them separately"
            )
    tracks = as_dataset(files, float(np.median(intervals)), is_single)
    if tracks.attrs["notes"]:
        warnings.warn(tracks.attrs["notes"], TrackNote, stacklevel=2)
    return tracks


def _read(path: Path, given: Calibration, columns: Columns) -> tuple[Spots, float]:
    spots = document_spots(path) or table_spots(path, columns)
    notes = spots.notes
    spots = _tracked(spots)
    rows, interval = calibrate(spots, given, notes)
    spots = split_lineages(replace(spots, rows=rows), interval, notes)
    if "z" in rows and rows["z"].nunique() > 1:
        notes.append("projected the tracks onto the x-y plane; z is not used")
    return spots, interval


def _tracked(spots: Spots) -> Spots:
    """Only the spots that have a track, a position and a time, with tracks numbered over movies."""
    rows = spots.rows
    clocks = [clock for clock in ("time", "frame") if clock in rows and rows[clock].notna().any()]
    rows = rows.drop(columns=[c for c in ("time", "frame") if clocks and c in {*rows} - {*clocks}])
    for what, keys in (("track", ["track"]), ("position", ["x", "y"]), ("time", clocks or None)):
        lacking = rows[keys].isna().any(axis=1).to_numpy() if keys else np.ones(len(rows), bool)
        if lacking.all():
            raise DataError(f"{spots.path}: no spot has a {what}; track the cells and export again")
        if lacking.any():
            spots.notes.append(f"dropped {count(int(lacking.sum()), 'spot')} with no {what}")
            rows = rows[~lacking]
    if np.abs(rows[["x", "y", *clocks]].to_numpy()).max() > 1e18:
        raise DataError(f"{spots.path} has a position or time that is not finite; correct it")
    rows = rows.assign(name=rows["track"], movie=rows.get("movie", ""))
    rows["track"] = rows.groupby(["movie", "name"], observed=True).ngroup()
    return replace(spots, rows=rows)
