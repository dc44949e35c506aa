"""Checks on calibrated tracks for what would bias a speed: slower sampling, and jumps."""

import numpy as np
import pandas as pd

from cilanalysis.data.errors import DataError
from cilanalysis.io.tracks.apply.spots import Spots
from cilanalysis.io.tracks.labels import Indices, count
from cilanalysis.io.tracks.steps import Steps

_JUMP = 10  # usual steps
_APART = 4  # how much longer a jump is than the longest step that is none


def different_intervals(names: pd.Index, intervals: pd.Series) -> str:
    """The message for movies whose intervals, in minutes by the movie's number, differ."""
    fast, slow = intervals.idxmin(), intervals.idxmax()
    return (
        f"the interval is {intervals[fast]:.4g} min in movie {names[fast]!r} and "
        f"{intervals[slow]:.4g} min in movie {names[slow]!r}, and measures need one interval; "
        f"save such movies as files of their own, and read them separately"
    )


def check_sampling(spots: Spots) -> None:
    """Refuse or note steps of several frames that are another interval, and not lost frames."""
    rows, interval = spots.rows, spots.interval
    before = np.flatnonzero(np.diff(rows["cell"]) == 0)
    frames, movies = rows["frame"].to_numpy(), rows["movie"].cat.codes.to_numpy()
    strides = pd.Series(frames[before + 1] - frames[before])
    if not (strides > 1).any():
        return
    shortest = strides.groupby(movies[before]).agg(["min", "size"])
    shortest = shortest["min"][(shortest["size"] > 1) | (shortest["min"] == 1)]
    if shortest.nunique() > 1:
        names = rows["movie"].cat.categories
        raise DataError(f"{spots.path}: {different_intervals(names, shortest * interval)}")
    tracks = strides.groupby(rows["cell"].to_numpy()[before]).agg(["min", "size"])
    is_slow = (tracks["min"] > 1) & (tracks["size"] > 1)
    has_slow_phase = False
    for seen in rows["frame"].groupby(movies).unique():
        gaps = np.diff(seen := np.sort(seen))
        repeats = (gaps[1:] > 1) & (gaps[1:] == gaps[:-1])
        has_slow_phase |= repeats.any()
        slow = repeats[1:] & repeats[:-1]
        if (
            slow.any()
            and "time" in rows
            and gaps[gaps == gaps[slow.argmax()]].sum() > gaps.sum() / 4
        ):
            first = slow.argmax()
            if is_slow.any():
                name = rows["name"][rows["cell"] == is_slow.idxmax()].iloc[0]
                raise DataError(
                    f"{spots.path}: the tracks differ in their interval, which is "
                    f"{tracks['min'][is_slow.idxmax()] * interval:g} min in track {name} and "
                    f"{interval:g} min in others; save a file for each interval"
                )
            raise DataError(
                f"{spots.path}: the frames are not evenly spaced. The interval is {interval:g} "
                f"min, but {gaps[first] * interval:g} min from {seen[first] * interval:g} min on; "
                f"save each phase as a file of its own, or keep only frames at the longer interval"
            )
    share = strides[strides > 1].sum() / strides.sum()
    has_slow_track = is_slow.mean() > 0.1
    if has_slow_phase or has_slow_track or (share > 0.25 and (strides > 1).sum() > 2):
        spots.note(
            f"{share:.0%} of the tracked time is in steps longer than the interval of "
            f"{interval:g} min; they count as gaps, so speeds come from the other steps alone"
        )


def note_jumps(spots: Spots, links: Indices) -> None:
    """Note the steps, and the `links` across divisions, that stand far apart from all others."""
    rows = spots.rows
    before = np.flatnonzero(np.diff(rows["cell"]) == 0)
    steps = Steps(np.append(before, links[:, 0]), np.append(before + 1, links[:, 1]), rows)
    is_long = steps.reach > _JUMP * steps.usual_reach()
    if spots.is_simulated or not is_long.any():
        return
    longest = np.append(steps.reach[~is_long].max(), np.sort(steps.reach[is_long]))
    if (is_apart := longest[1:] > _APART * longest[:-1]).any():
        worst = steps.reach.argmax()
        ends = rows.iloc[[steps.before[worst], steps.after[worst]]]
        length = np.hypot(*np.diff(ends[["x", "y"]], axis=0)[0])
        where = " (rows {} and {})".format(*ends["row"]) if "row" in ends else ""
        spots.note(
            f"has {count(len(is_apart) - int(is_apart.argmax()), 'jump')} far beyond any other "
            f"step, such as {length:.4g} µm in track {ends['name'].iloc[0]}{where}; "
            f"check that one name is not given to different cells, as of different movies"
        )
