"""The options of `read_tracks` as flags, for the verbs that read track files."""

import argparse
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cilsweep.model.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_TRACK_OPTIONS = ("pixel_size", "frame_interval", "length_unit", "time_unit", "lane")


def add_track_options(parser: argparse.ArgumentParser) -> None:
    """The options of `read_tracks`, as flags."""
    group = parser.add_argument_group("reading tracks")
    for name, kind, metavar, text in (
        ("pixel_size", float, "UM", "µm per pixel, for positions in pixels or without a unit"),
        ("frame_interval", float, "MIN", "minutes between frames, for a file that counts frames"),
        ("length_unit", str, "UNIT", "nm, um, mm or pixel, if the file's is missing or wrong"),
        ("time_unit", str, "UNIT", "ms, s, min, h or frame, if the file's is missing or wrong"),
    ):
        group.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=metavar, help=text)
        group.add_argument(f"--{name}", type=kind, help=argparse.SUPPRESS)
    group.add_argument(
        "--columns",
        action="append",
        metavar="ROLE=NAME,...",
        help="the columns for track, x, y, time or frame, and movie, by name or number; "
        "movie=A+B names a movie by two columns",
    )
    group.add_argument(
        "--lane",
        action=argparse.BooleanOptionalAction,
        help="whether the cells move along lanes (default: if y is absent or constant)",
    )


def track_options(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `read_tracks` that the flags of `add_track_options` stand for."""
    columns: dict[str, Any] = {}
    for flag in options.columns or ():
        for word in re.split(r",(?=\s*\w+\s*=)", flag):
            role, equals, name = word.partition("=")
            if not equals:
                raise InputError(f"--columns takes ROLE=NAME, such as track=Cell,x=3; got {word!r}")
            role, name = role.strip(), name.strip()
            is_further = role == "movie" and name and columns.get(role)
            columns[role] = f"{columns[role]}+{name}" if is_further else name or None
    return {name: getattr(options, name) for name in _TRACK_OPTIONS} | {"columns": columns or None}


def load_tracks(paths: Sequence[str | Path], options: argparse.Namespace) -> "xr.Dataset":
    """Read files as replicates, and print what was dropped."""
    from cilanalysis.tracks import TrackNote, read_tracks

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TrackNote)
        tracks = read_tracks(list(paths), **track_options(options))
    if tracks.attrs["notes"]:
        print(tracks.attrs["notes"], file=sys.stderr)
    return tracks
