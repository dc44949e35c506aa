"""Numbers that stand for no value: the track of an untracked spot, the position of a lost cell."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from cilanalysis.io.tables.numbers import is_missing
from cilanalysis.io.tracks.spots import count
from cilanalysis.io.tracks.steps import steps_along, track_numbers

_NO_TRACK = r"(?i)^([-−](1|99+)([.,]0*)?(e[-+]?0+)?|un(tracked|assigned|linked)|no.?track|#.*[!?])$"
_MAYBE_NO_TRACK = r"^([-−]\d+|65535|2147483647|4294967295)([.,]0*)?$"
_NO_POSITION = (0, -1, -99, -999, -9999, 9999, 99999)
_JUMP = 4  # usual steps


def is_untracked(ids: pa.Array) -> pa.Array:
    """Which of these names of tracks say that a spot has none."""
    return pc.or_(is_missing(ids), pc.match_substring_regex(ids, _NO_TRACK))


def crowded_placeholders(ids: pa.ChunkedArray, clock: ArrayLike, movies: pd.Series) -> list[str]:
    """Names such as -2 and 65535 that have several spots in a frame, while no other track has."""
    names = ids.unique()
    suspects = names.filter(pc.match_substring_regex(names, _MAYBE_NO_TRACK)).to_pylist()
    if not suspects:
        return []
    spots = pd.DataFrame({"id": ids.to_pandas(), "at": clock, "movie": movies})
    crowded = {*spots["id"][spots.duplicated() & ~np.asarray(is_untracked(ids))]}
    return list(crowded) if len(crowded) == 1 < len(names) and crowded <= {*suspects} else []


def without_padding(rows: pd.DataFrame, has_y: bool, notes: list[str]) -> pd.DataFrame:
    """The rows without positions such as 0, 0 that cells only jump to and from."""
    for value in _NO_POSITION:
        x, y = rows["x"].to_numpy(), rows["y"].to_numpy()
        padded = (x == value) & ((y == value) | (not has_y))
        if not padded.any() or padded.all():
            continue
        tracks = track_numbers(rows)
        steps = steps_along(rows, tracks, by_time=True)
        usual = steps.usual_reach(~padded[steps.before] & ~padded[steps.after])
        # Tracks that were moved to a common origin start there, and some rest there for a while.
        away = pd.Series(~padded[steps.after]).groupby(tracks[steps.after]).cummax().to_numpy()
        if padded[starts := np.setdiff1d(steps.before, steps.after)].all():
            padded[starts] = padded[steps.after[~away]] = False
        edges = steps.crossing(padded)
        distances = np.hypot(x - value, (y - value) * has_y)
        ends = np.where(padded[steps.before], steps.after, steps.before)[edges]
        nearest = (
            np.median(distances[ends])
            if len(ends)
            else np.nanmin(distances[~padded], initial=np.inf)
        )
        where = f"{value}, {value}" if has_y else f"x = {value}"
        if padded.any() and nearest > _JUMP * usual:
            notes.append(
                f"dropped {count(int(padded.sum()), 'spot')} at {where}, taken for a lost cell"
            )
            rows = rows[~padded]
        elif (padded[steps.before] & padded[steps.after] & away).any():
            notes.append(
                f"kept cells that rest at exactly {where}; delete those rows if they are lost"
            )
    return rows
