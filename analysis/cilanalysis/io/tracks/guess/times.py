"""Which column keeps the time, in what unit, and the order of the parts of its dates.

Frames exactly 1 s apart are ImageJ's default. Without `frame_interval` they are accepted with a
note, or refused if the positions have no calibration either. A column of dates is combined with the
clock times over each midnight that tracks run across. Other changes of date may separate movies.
"""

import math
import re
from contextlib import suppress

import numpy as np
import pandas as pd

from cilanalysis.data.errors import DataError
from cilanalysis.io.tables.units import FRAME, MICROMETRES, MINUTES, unit_named
from cilanalysis.io.tracks import clocks
from cilanalysis.io.tracks.apply.calibration import SAME_INTERVAL, UNEVENNESS
from cilanalysis.io.tracks.guess.columns import Candidates
from cilanalysis.io.tracks.names import CLOCKS, role_of
from cilanalysis.io.tracks.reading import Keys, Reading
from cilanalysis.io.tracks.table import columns_in


def changing_clocks(r: Reading, candidates: Candidates) -> Reading:
    """Of several columns for the time or the frame, the first that changes along a track."""

    def changes(keys: Keys) -> bool:
        tracks = r.label(r["track"] or ("<sheet>",)).codes
        return bool(pd.Series(r.label(keys).codes).groupby(tracks).nunique().max() > 1)

    for role in CLOCKS:
        if spares := [(column,) for column in candidates.spares.get(role, ())]:
            r = r.but(**{role: next(filter(changes, [r[role], *spares]), r[role])})
    return r


def readable_clock(r: Reading, candidates: Candidates) -> Reading:
    """The order of dates in the time column. If it holds no clock times, the frames are used."""
    if r.is_written_out:
        starts = (re.match(f"({clocks.DATE}),?[ T_]", it) for it in r.label(r["time"]).categories)
        r = _with_date_order(r, [start[1] for start in starts if start])
        try:
            _ = r.clock
        except DataError:
            if not r["frame"] or "time" in r.fixed:
                raise
            note = f"went by the frames, as column {r.name(r['time'])} holds no clock times"
            return r.but(note, time=())
    return r


def _with_date_order(r: Reading, dates: list[str]) -> Reading:
    """The order of day and month that keeps the dates closest."""
    days = {order: clocks.day_numbers(dates, order) for order in clocks.ORDERS}
    spans = {order: it.max() for order, it in days.items() if it is not None and it.any()}
    orders = (
        ["ymd"] if re.match(r"\d{4}", "".join(dates[:1])) else sorted(spans, key=spans.__getitem__)
    )
    return r.but(date_order=orders[0]) if spans else r


def dates(r: Reading, candidates: Candidates) -> Reading:
    """A column of dates beside the times of day, if the filming runs over a midnight."""
    if "date" in r.entries or not r.is_written_out or np.nanmax(r.clock[0]) >= 24:
        return _with_date_order(r, [*r.label(r["date"]).categories]) if r["date"] else r
    if not r.clock[1] and _stated_unit(r, candidates) in ("min", "s"):
        return r
    for keys in candidates.labels:
        dated = _with_date_order(r, names := [*r.label(keys).categories]).but(date=keys)
        is_dated = len(names) > 1 and clocks.day_numbers(names, dated["date_order"]) is not None
        if is_dated and keys[0] not in columns_in(r.entries) and np.subtract(*dated.days).any():
            return dated.but(time_unit="h")
    return r


def _stated_unit(r: Reading, candidates: Candidates) -> str:
    heading = r.table.heading(r["time"][0])
    unit = r.table.unit(r["time"][0], next(iter(candidates.spares.get("time_unit", ())), None))
    if r.is_written_out:  # the unit of 5 in 5:00
        first = "h" if r.clock[1] else unit[:1].lower() * (unit != "ms")
        return {"h": "h", "m": "min"}.get(first, "")
    named = unit_named(heading) if unit_named(heading) in MINUTES else ""
    return unit or (FRAME if role_of(heading) == "frame" else named or "")


def time_unit(r: Reading, candidates: Candidates) -> Reading:
    """The unit of the times, which is "frame" if the frames keep the time better."""
    spots = r.rows.assign(track=r.tracks, movie=r.scenes)[r.tracks >= 0]
    sizes = {role: spots[role].nunique() if role in spots else 0 for role in CLOCKS}
    if sizes["frame"] < 2 <= sizes["time"]:
        r = r.but(frame=())
    if not r["time"] or (r["frame"] and not sizes["time"]):
        return r.but(time=(), time_unit=FRAME)
    stated, name = _stated_unit(r, candidates), r.name(r["time"])
    unit = "h" if r.clock[1] else r.entries.get("time_unit", stated)
    if stated and unit != stated:
        r = r.but(f"read the times in {unit} as asked, though the file says {stated}")
    if "time_unit" in r.fixed and "time" in r.fixed:
        return _restarting(r, spots)
    frames = {"time": (), "time_unit": FRAME} if r["frame"] else {"time_unit": FRAME}
    if r["frame"] and (why := _why_frames(r, spots.dropna(subset=[*CLOCKS]), unit)) is not None:
        return r.but(*filter(None, [why]), **frames)
    stamps = np.sort(spots["time"].dropna().unique())
    may_be_default = unit == "s" and "time_unit" not in r.entries and not (stamps % 1).any()
    if may_be_default and 1 in np.diff(stamps) and _steps(spots).min() == 1:
        default = "frames are exactly 1 s apart, as ImageJ has it without a calibration"
        if r["frame_interval"] or r["length_unit"] not in [*MICROMETRES]:
            used = "frame_interval was used" if r["frame_interval"] else "give frame_interval"
            return r.but(f"{default}, so {used}", **frames)
        r = r.but(f"{default}; if that is wrong, give frame_interval")
    if unit not in (*MINUTES, FRAME) and len(steps := _steps(spots)):
        if not unit and not r.is_written_out and steps.min() == 1:
            return r.but(**frames)
        for implied, minutes in MINUTES.items():
            if math.isclose(
                steps.median() * minutes, r["frame_interval"] or 0, rel_tol=SAME_INTERVAL
            ):
                note = f"read column {name} in {implied}, which agrees with frame_interval"
                return r.but(note, time_unit=implied)
    return _restarting(r.but(time_unit=unit if unit in (*MINUTES, FRAME) else None), spots)


def _steps(spots: pd.DataFrame) -> pd.Series:
    """The time from each spot to the next one of its track."""
    steps = spots.sort_values("time").groupby("track")["time"].diff()
    return steps[steps > 0]


def _why_frames(r: Reading, spots: pd.DataFrame, unit: str) -> str | None:
    """A note, or "" if none is due, where the frames keep the time better than the times do."""
    name, times = r.name(r["time"]), spots["time"].nunique()
    if times == 1:
        return f"every time is {spots['time'].iloc[0]:g} in column {name}, so the frames were used"
    is_coarse = times < spots["frame"].nunique()
    if is_coarse and spots.drop_duplicates(["track", "frame"]).duplicated(["track", "time"]).any():
        return f"column {name} has one time for several frames, so the frames were used"
    if (
        r.is_written_out
        and clocks.past_midnight(r.rows["time"].to_numpy(), r.scenes, r.tracks) is None
    ):
        return ""
    if unit in MINUTES:
        return None
    stamps = spots.groupby(["movie", "frame"])["time"].min().reset_index()
    steps = stamps.groupby("movie")[["frame", "time"]].diff().dropna()
    pace = steps["time"] / steps["frame"]
    if not _restarts(spots) and (abs(pace - pace.median()) > UNEVENNESS * abs(pace.median())).any():
        return (
            f"column {name} goes up by {pace.min():g} to {pace.max():g} a frame, but all frames "
            f"were put one interval apart; to go by that column, give time_unit (--time-unit)"
        )
    return ""


def _restarting(r: Reading, spots: pd.DataFrame) -> Reading:
    if r["time_unit"] not in [*MINUTES] or not r["frame"] or not _restarts(spots):
        return r
    done = "was" if "time_per_track" not in r.fixed or r["time_per_track"] else "was not"
    note = f"column {r.name(r['time'])} starts again in each track, and {done} set by the frames"
    return r.but(note, time_per_track=True)


def _restarts(spots: pd.DataFrame) -> bool:
    """Whether a movie's tracks all start at one time, though in different frames."""
    starts = spots.groupby("track")[["movie", *CLOCKS]].min().groupby("movie").nunique()
    return bool((starts["time"] <= 1).all() and (starts["frame"] > 1).any())


def other_clocks(r: Reading, candidates: Candidates) -> Reading:
    """A note if the tracks all start together, but not by another column that rises along them."""
    role = r.clock_role
    tracks = pd.DataFrame({"movie": r.scenes, "own": r.rows[role]}).groupby(r.tracks)
    starts = tracks.min().loc[0:]
    if (r["time_per_track"] and r["frame"]) or (starts.groupby("movie")["own"].nunique() > 1).any():
        return r
    for keys in ((column,) for column in candidates.spares["clocks"] if column not in r[role]):
        with suppress(DataError):
            other, steps = pd.Series(r.numbers(keys)), r.in_time
            rises = other.to_numpy()[steps.after] - other.to_numpy()[steps.before]
            firsts = other.groupby(r.tracks).min().loc[0:].groupby(starts["movie"])
            if (
                len(rises)
                and (rises > 0).all()
                and (firsts.max() - firsts.min()).max() >= rises.min()
            ):
                return r.but(
                    f"the tracks all start together by column {r.name(r[role])}, but not by "
                    f"{r.name(keys)}; if that is the movie's clock, name it as 'time' or 'frame' "
                    f"in columns (--columns), or cells will meet that never did"
                )
    return r
