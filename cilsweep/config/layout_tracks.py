"""Reading the first frames of `layout=tracks`."""

import warnings
from pathlib import Path

import numpy as np

from cilanalysis import DataError
from cilanalysis.io import user_path
from cilsweep.config.layout_file import DEFAULT_TYPE
from cilsweep.model.errors import InputError
from cilsweep.model.layouts import GUESSED, CellList


def read_first_frames(path: Path, description: str) -> tuple[CellList, bool, list[str]]:
    """The cells of every movie, whether they are on lanes, and notes for the user."""
    from cilanalysis.io.tracks import TrackNote, read_tracks
    from cilanalysis.sweeps import as_ensemble, movies_in

    form = None if description == GUESSED else user_path(description)
    try:
        with warnings.catch_warnings(action="ignore", category=TrackNote):
            tracks = read_tracks([path], description=form)
        ensemble = as_ensemble(tracks)
        ensemble.check_places()
    except DataError as error:
        remedy = (
            f"\nlayout=tracks takes no flags for reading. If the file needs any, save them with "
            f"`cilsweep describe {path.name} … -o lab.yaml`, and give layout.description=lab.yaml"
        )
        raise InputError(f"{error}{remedy * (form is None)}") from None
    cells: dict[tuple[str, complex], tuple[object, ...]] = {}
    found = soon = 0
    for movie in movies_in(ensemble):
        first = int(np.isfinite(movie.z).any(0).argmax())
        there = np.flatnonzero(np.isfinite(movie.z[:, first]))
        found, soon = found + there.size, soon + int(movie.seen[:, first : first + 4].sum(0).max())
        for cell, heading in zip(there, movie.headings(first)[there].tolist(), strict=True):
            z, kind = complex(movie.z[cell, first]), movie.types[cell] or DEFAULT_TYPE
            row = z.real, z.imag, kind, None if np.isnan(heading) else heading, movie.name
            cells.setdefault((movie.name, z), row)
    notes = [it.rstrip(".") for it in tracks.attrs["notes"].splitlines()]
    if found < 0.95 * soon:
        notes.append(
            f"the first frames of {path} have {found:,} cells, and one of the next three has "
            f"{soon:,}; only the first are simulated, so drop a frame that is incomplete"
        )
    if shared := found - len(cells):
        notes.append(f"{shared:,} tracks of {path} start on the spot of another, and are left out")
    return tuple(cells.values()), bool(ensemble.lane.all()), notes
