"""The options of `read_tracks` as flags, for the verbs that read track files."""

import argparse
import math
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cilanalysis.io import PRIVATE, ReadOnlyPath, is_there, is_url, store_path, user_path
from cilsweep.model.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_TRACK_OPTIONS: tuple[str, ...] = ("pixel_size", "frame_interval", "length_unit", "time_unit")
_TRACK_OPTIONS += ("lane", "sheet", "description")


def add_track_options(parser: argparse.ArgumentParser) -> None:
    """The options of `read_tracks`, as flags."""
    group = parser.add_argument_group("reading tracks")
    for name, kind, metavar, text in (
        ("pixel_size", float, "UM", "µm per pixel, for positions in pixels or without a unit"),
        ("frame_interval", float, "MIN", "minutes between frames, for a file that counts frames"),
        ("length_unit", str, "UNIT", "nm, um, mm, cm, m or pixel, in place of the file's"),
        ("time_unit", str, "UNIT", "ms, s, min, h, d or frame, in place of the file's"),
    ):
        group.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=metavar, help=text)
        group.add_argument(f"--{name}", type=kind, help=argparse.SUPPRESS)
    group.add_argument(
        "--columns",
        action="append",
        metavar="ROLE=NAME,...",
        help="the columns for track, x, y, time or frame, movie, condition and cell_type, by name "
        "or number; movie=A+B names a movie by two columns",
    )
    group.add_argument(
        "--lane",
        action=argparse.BooleanOptionalAction,
        help="whether the cells move along lanes (default: if y is absent or constant)",
    )
    group.add_argument(
        "--sheet",
        action="append",
        metavar="NAME",
        help="the sheet of a workbook, or the variable of a .mat file; several are conditions",
    )
    group.add_argument(
        "--description",
        type=user_path,
        metavar="FILE",
        help="how to read the files, as `cilsweep describe` writes it; it overrides guesses",
    )


def is_store(path: Path) -> bool:
    """Whether it is a URL, a zip of a store, or a folder that is not one of tracks."""
    if isinstance(path, ReadOnlyPath):
        return is_url(path) or any((path / it).exists() for it in (PRIVATE, "x/.zarray", "x"))
    if not path.is_dir() or (path / PRIVATE).exists():
        return path.is_dir()
    from cilanalysis.io.tracks import is_track_folder

    return not is_track_folder(path)


def add_contact_distance(parser: argparse.ArgumentParser) -> None:
    text = "for tracks: the µm between the centres of two cells that touch; adds encounters"
    parser.add_argument("--contact-distance", type=float, metavar="UM", help=text)
    parser.add_argument("--contact_distance", type=float, help=argparse.SUPPRESS)


def contact_distance(options: argparse.Namespace) -> float | None:
    distance: float | None = options.contact_distance
    if distance is not None and not 0 < distance < math.inf:
        raise InputError(f"--contact-distance must be a number of µm above 0, got {distance:g}")
    return distance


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


def track_paths(words: Sequence[str | Path]) -> list[Path]:
    """The paths in words such as `a.csv` or `control=a.csv`."""
    return [_named_path(word)[1] for word in words]


def split_settings(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """The words that name files, such as `drug=a.csv`, and those such as `cluster=slurm`."""
    from cilsweep.plan import keys

    def is_file(word: str) -> bool:
        name, equals, value = word.partition("=")
        if not equals or is_url(word) or os.path.lexists(user_path(word)):
            return True
        if name in ("store", *keys.FILES) or name.startswith("cluster."):
            return False
        has_ending = bool(re.search(r"\.[A-Za-z]+$", value))
        exists = bool(value) and os.path.lexists(user_path(value))
        return has_ending and exists if name in keys.KNOWN else has_ending or exists

    return [it for it in words if is_file(it)], [it for it in words if not is_file(it)]


def _named_path(word: str | Path) -> tuple[str | None, Path]:
    """A word's condition, if it has one, and its path. What exists is a path, even with a `=`."""
    whole = store_path(str(word))
    name, equals, path = str(word).partition("=")
    if not equals or is_there(whole):
        return None, whole
    if not name.strip() or not path:
        raise InputError(f"expected a file, or CONDITION=FILE such as drug=a.csv; got {word}")
    if os.sep in name and not os.path.lexists(user_path(path)):
        return None, whole  # a missing file in some folder, to be reported by its whole name
    return name.strip(), user_path(path)


def load_tracks(words: Sequence[str | Path], options: argparse.Namespace) -> "xr.Dataset":
    """Read files as replicates, or `control=a.csv` as conditions, and print what was dropped."""
    from cilanalysis.io.tracks import TrackNote, read_tracks

    files: dict[str | None, list[Path]] = {}
    for name, path in map(_named_path, words):
        files.setdefault(name, []).append(Path(str(path)))
    if None in files and len(files) > 1:
        example = f"{next(name for name in files if name)}={files[None][0]}"
        raise InputError(
            f"{files[None][0]} has no condition, and other files have one; "
            f"give each file its own, such as {example}"
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TrackNote)
        tracks = read_tracks(files.get(None, files), **track_options(options))
    if tracks.attrs["notes"]:
        print(tracks.attrs["notes"], file=sys.stderr)
    return tracks
