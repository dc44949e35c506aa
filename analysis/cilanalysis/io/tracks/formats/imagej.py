"""The files of ImageJ's trackers that are no tables: TrackMate's XML, and MTrackJ's .mdf.

XML entities are refused, and never expanded.
"""

import math
from array import array
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, ParseError

from cilanalysis.data.errors import DataError
from cilanalysis.io.tables.files import encoding_of
from cilanalysis.io.tables.rows import RowReader
from cilanalysis.io.tracks.formats.native import check_spots, native, with_unit

_SPOT = ("POSITION_X", "POSITION_Y", "POSITION_Z", "POSITION_T", "FRAME", "ID")
_COLUMNS = ("x", "y", "z", "time", "frame", "spot")
_KNOWN: dict[str, Any] = {"no_position": [], "no_track": [], "has_columns": False}


class _XmlCollector:
    """Takes what we need from each element as the parser meets it, so that no tree is built."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.values = array("d")  # _COLUMNS for each spot
        self.edges = array("d")  # source, target and track for each link
        self.tracks = array("q")  # for each detection
        self.names: list[str] = []
        self.shown: set[str] | None = None  # the tracks that pass TrackMate's filters
        self.length_unit = self.time_unit = ""
        self.interval = math.nan

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        try:
            self._take(tag, attributes)
        except (KeyError, ValueError) as error:
            raise DataError(
                f"{self.path} has a <{tag}> with a missing or unreadable value ({error}); "
                f"export it again"
            ) from None
        check_spots(self.path, len(self.values) / len(_COLUMNS))

    def _take(self, tag: str, given: Mapping[str, str]) -> None:
        if tag == "Spot":
            spot = {"POSITION_Z": "0", "POSITION_T": "nan", **given}
            self.values.extend([float(spot[key]) for key in _SPOT])
        elif tag == "Edge":
            ends = float(given["SPOT_SOURCE_ID"]), float(given["SPOT_TARGET_ID"])
            self.edges.extend((*ends, len(self.names) - 1))
        elif tag == "detection":
            frame = float(given["t"])
            position = float(given["x"]), float(given["y"]), float(given.get("z", 0))
            self.values.extend((*position, frame * self.interval, frame, 0))
            self.tracks.append(len(self.names) - 1)
        elif tag in ("Track", "particle", "track"):
            self.names.append(given.get("TRACK_ID", str(len(self.names))))
        elif tag == "FilteredTracks":
            self.shown = set()
        elif tag == "TrackID" and self.shown is not None:
            self.shown.add(given["TRACK_ID"])
        elif tag in ("Model", "Tracks"):
            self.length_unit = given.get("spatialunits", given.get("spaceUnits", ""))
            self.time_unit = given.get("timeunits", given.get("timeUnits", ""))
            self.interval = float(given.get("frameInterval", "nan"))


def _parse(path: Path) -> _XmlCollector:
    found = _XmlCollector(path)
    parser = DefusedXMLParser(target=found)
    try:
        with path.open(encoding=encoding_of(path), errors="replace") as file:
            parser.feed(file.read(1 << 20).lstrip())
            while block := file.read(1 << 20):
                parser.feed(block)
        parser.close()
    except DefusedXmlException:
        raise DataError(
            f"{path} declares XML entities, which are never expanded and which no tracking "
            f"program writes; export it again"
        ) from None
    except ParseError as error:
        raise DataError(f"{path} is not well-formed XML ({error}); export it again") from None
    if not found.values or len({*found.names}) < len(found.names):
        raise DataError(
            f"{path} is XML, but holds no TrackMate tracks; track the cells and save it again, "
            f"or export a table of the spots"
        )
    return found


def read_xml(path: Path) -> RowReader:
    """The full file, which has the links, or that of the tracks alone."""
    found = _parse(path)
    rows = pd.DataFrame(np.array(found.values).reshape(-1, len(_COLUMNS)), columns=_COLUMNS)
    links = None
    if len(found.tracks) == len(rows):
        tracks = np.array(found.tracks)
    else:
        edges = np.array(found.edges).reshape(-1, 3)
        ids = pd.Index(rows["spot"])
        if not ids.is_unique or ((ends := ids.get_indexer(edges[:, :2].ravel())) < 0).any():
            raise DataError(f"{path} has links that do not match its spots; save it again")
        links = ends.reshape(-1, 2)
        tracks = np.full(len(rows), -1)
        tracks[links] = edges[:, 2:]
    rows["track"] = pd.Categorical.from_codes(tracks, found.names)
    notes = []
    if hidden := [n for n in found.names if found.shown is not None and n not in found.shown]:
        notes.append(f"dropped {len(hidden):,} of the tracks, which TrackMate's filters hide")
        is_shown = ~rows["track"].isin(hidden).to_numpy()
        rows, places = rows[is_shown], np.cumsum(is_shown) - 1
        links = None if links is None else places[links[is_shown[links].all(1)]]
    units = dict.fromkeys("xyz", found.length_unit) | {"time": found.time_unit}
    columns = [
        (with_unit(name, units.get(name)), it) for name, it in rows.items() if name != "spot"
    ]
    return native(columns, entries=_KNOWN, links=links, notes=notes)


def read_mdf(path: Path) -> RowReader:
    """Lines of `Cluster id`, `Track id` and `Point id x y z frame channel`, in pixels."""
    current = {"Cluster": "1", "Track": "1"}
    points = []
    with path.open(encoding=encoding_of(path), errors="replace") as file:
        for number, (kind, *values) in enumerate((line.split() or [""] for line in file), 1):
            try:
                if kind in current:
                    current[kind] = values[0]
                elif kind == "Point":
                    x, y, z, frame = map(float, values[1:5])
                    points.append(("/".join(current.values()), x, y, z, frame))
            except (ValueError, IndexError):
                raise DataError(f"{path}, row {number} is damaged; save the file again") from None
            check_spots(path, len(points))
    rows = pd.DataFrame(points, columns=["track", "x (pixel)", "y (pixel)", "z", "frame"])
    return native([*rows.items()], entries=_KNOWN)
