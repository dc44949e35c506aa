"""Divisions: a track ends at one, and each daughter starts a new track."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cilanalysis.data.errors import DataError
from cilanalysis.io.tracks.apply.continuity import note_jumps
from cilanalysis.io.tracks.apply.spots import Spots
from cilanalysis.io.tracks.labels import count
from cilanalysis.io.tracks.links import components
from cilanalysis.io.tracks.reading import Reading

_MAX_CELLS = 2000  # of one lineage at one time, for links that are inferred


def split_lineages(spots: Spots, r: Reading) -> Spots:
    """Add `cell`, which numbers the unbranched pieces of the tracks, and sort by it and by time."""
    rows, notes = spots.rows, spots.notes
    if _repeats_time(rows, "track").any():
        kept = rows.drop_duplicates([c for c in ("track", "frame", "x", "y", "z") if c in rows])
        if r.links is None and len(kept) < len(rows):
            notes.append(f"dropped {count(len(rows) - len(kept), 'repeated row')}")
            rows = kept
    rows["cell"] = rows["track"]
    branched = rows[rows["track"].isin(rows["track"][_repeats_time(rows, "track")])]
    guessed = np.empty((0, 2), np.int64)
    if len(branched):
        if r.links is None:
            ids = r.label(r["spot"]).codes[branched.index] if r["spot"] else np.zeros(len(branched))
            links = _inferred_links(spots, branched, ids)
            guessed = branched.index.to_numpy()[links]
            notes.append("the file has no links, so daughters were followed by nearest position")
        else:
            links = branched.index.get_indexer(r.links.ravel()).reshape(-1, 2)
            links = links[(links >= 0).all(axis=1)]
        pieces = _unbranched_pieces(branched["frame"].to_numpy(), links, notes)
        rows.loc[branched.index, "cell"] = rows["track"].max() + 1 + pieces
        rows = rows.sort_values(["cell", "frame"], kind="stable")
        if (doubled := _repeats_time(rows, "cell")).any():
            raise _two_positions(spots, rows.iloc[doubled.argmax() - 1 :][:2])
    spots = replace(spots, rows=rows)
    note_jumps(
        spots, rows.index.get_indexer(guessed.ravel()).reshape(-1, 2) if len(guessed) else guessed
    )
    return spots


def _repeats_time(rows: pd.DataFrame, key: str) -> NDArray[np.bool_]:
    """In sorted rows, those at the same time as the one before."""
    return (np.diff(rows[key], prepend=-1) == 0) & (np.diff(rows["frame"], prepend=-1) == 0)


def _unbranched_pieces(frames: NDArray, links: NDArray, notes: list[str]) -> NDArray[np.int64]:
    backwards = frames[links[:, 0]] > frames[links[:, 1]]  # as links drawn by hand may be
    source, target = np.where(backwards[:, None], links[:, ::-1], links).T
    leaving, arriving = (np.bincount(end, minlength=len(frames)) for end in (source, target))
    for branches, event in ((leaving, "division"), (arriving, "merger")):
        if number := int((branches > 1).sum()):
            notes.append(f"cut the tracks at {count(number, event)}; each branch is a track")
    plain = (leaving[source] == 1) & (arriving[target] == 1)
    return components(links[plain], len(frames))


def _inferred_links(spots: Spots, rows: pd.DataFrame, ids: NDArray) -> NDArray[np.int64]:
    """Links for a table that, like TrackMate's and Imaris's, gives a lineage one track number.

    Two spots count as daughters only if the file numbers them apart, the lineage began as one
    cell, and both are seen again unless the movie ends. Anything else is more likely a mistake.
    """
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    positions = rows[["x", "y"]].to_numpy()
    starts = np.flatnonzero(~_repeats_time(rows, "track"))
    moments = np.split(np.arange(len(rows)), starts[1:])
    tracks = [*rows["track"].to_numpy()[starts], -1]
    ends = spots.rows.groupby("movie", observed=True)["frame"].transform("max")
    is_final = (rows["frame"] == ends.loc[rows.index]).to_numpy()
    links = []
    for index, (before, now) in enumerate(pairwise([moments[0][:0], *moments])):
        is_first = index == 0 or tracks[index - 1] != tracks[index]
        if len(now) > (1 if is_first else len(before)):
            later = moments[index + 1] if tracks[index + 1] == tracks[index] else ()
            could_be = not is_first and len(now) <= min(2 * len(before), _MAX_CELLS)
            lasts = len(later) > 1 or is_final[now[0]]
            if not (could_be and lasts and len({*ids[now]}) == len(now)):
                raise _two_positions(spots, rows.iloc[now[:2]])
        if not is_first:
            distance = cdist(positions[before], positions[now], "sqeuclidean")
            mothers = distance.argmin(axis=0)
            matched, successors = linear_sum_assignment(distance)
            mothers[successors] = matched
            links.append(np.column_stack([before[mothers], now]))
    return np.concatenate(links)


def _two_positions(spots: Spots, pair: pd.DataFrame) -> DataError:
    first = pair.iloc[0]
    where = f", rows {first['row']} and {pair['row'].iloc[1]}" if "row" in pair else ""
    return DataError(
        f"{spots.path}{where}: track {first['name']} has two positions at one time "
        f"({first['frame'] * spots.interval:g} min from the start). Give each cell a track of its "
        f"own. If cells divide or merge, read TrackMate's XML, which has the links; if the file "
        f"holds several movies or colours, name the columns that tell them apart as 'movie' or "
        f"'cell_type' in columns (--columns movie=A+B)"
    )
