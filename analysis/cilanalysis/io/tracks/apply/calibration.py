"""From a file's own units to µm, and to frames at an even interval in minutes."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cilanalysis.data.errors import DataError
from cilanalysis.io.tables.units import FRAME, INCH, MICROMETRES, MINUTES, PIXEL
from cilanalysis.io.tracks.apply.continuity import different_intervals
from cilanalysis.io.tracks.apply.spots import Spots
from cilanalysis.io.tracks.description import how_to_name
from cilanalysis.io.tracks.reading import Reading

UNEVENNESS = 0.3  # how far a step may be from a whole number of intervals, in intervals
SAME_INTERVAL = 0.02  # relative
_SAME_PHASE = 0.05  # likewise, between the phases of one movie

Floats = NDArray[np.float64]
_PIXEL_SIZE = "pixel_size (--pixel-size)"
_FRAME_INTERVAL = "frame_interval (--frame-interval), the minutes between frames"


def calibrate(spots: Spots, r: Reading) -> Spots:
    """The spots with lengths in µm and `frame` counted from 0, and with their `interval`."""
    problems, units = [], np.atleast_1d(r["length_unit"] or "").tolist()
    try:
        scales = [_length_scale(spots, unit, r["pixel_size"]) for unit in units]
        lengths = [name for name in ("x", "y", "extent_x", "extent_y") if name in spots.rows]
        positions = {it: spots.rows[it] * scales[it.endswith("y") % len(scales)] for it in lengths}
    except DataError as error:
        problems.append(str(error))
    try:
        frames, interval = _frames(spots, r)
    except DataError as error:
        problems.append(str(error))
    if problems:  # both at once, so that one more attempt is enough
        raise DataError(f"{spots.path}: {'. Also, '.join(problems)}")
    if "z" in spots.rows and spots.rows["z"].min() < spots.rows["z"].max():
        of_x, of_z = (r.table.header.units[r[axis][0]] for axis in "xz")
        use = "cells above one another seem in contact, unless length_unit lists z's unit third"
        if (
            scale := scales[2]
            if scales[2:]
            else scales[0]
            if of_z == of_x
            else MICROMETRES.get(of_z)
        ):
            positions["height"] = spots.rows["z"] * scale
            use = "contacts and distances between cells are taken there, and only encounters heed z"
        spots.note(f"projected the tracks onto the x-y plane; {use}")
    return replace(spots, rows=spots.rows.assign(**positions, frame=frames), interval=interval)


def _length_scale(spots: Spots, unit: str, pixel_size: float) -> float:
    if unit in MICROMETRES:
        if pixel_size:
            spots.note(
                f"did not use pixel_size, as the positions are in {unit} "
                f"(if they are really pixels, give length_unit='pixel')"
            )
        return MICROMETRES[unit]
    per_inch = "µm per such inch (µm per pixel times the image's dots per inch)"
    if pixel_size:
        if unit == INCH:
            spots.note(f"the positions are in inches, so pixel_size was taken as {per_inch}")
        return pixel_size
    if unit == INCH:
        raise DataError(
            f"the positions are in inches, so the image had no calibration; calibrate it and "
            f"export again, or give {_PIXEL_SIZE} in {per_inch}"
        )
    if unit == PIXEL:
        raise DataError(f"the positions are in pixels; give {_PIXEL_SIZE} in µm")
    raise DataError(
        f"the positions have {f'the unknown unit {unit!r}' if unit else 'no unit'}; "
        f"give {_PIXEL_SIZE} in µm, which is 1 if they are in µm already"
    )


def _frames(spots: Spots, r: Reading) -> tuple[Floats, float]:
    rows, unit, role = spots.rows, r["time_unit"] or "", r.clock_role
    name, values = r.name(r[role]), rows[role]
    if values.min() == values.max():
        raise DataError(
            f"every time is {values.min():g}, so the movie had no time calibration or has one "
            f"frame; export it again, or give a column of frame numbers with "
            f"{how_to_name(frame='NAME')} and {_FRAME_INTERVAL}"
            if role == "time"
            else f"column {name} is {values.min():g} in every row; "
            f"give the frames' column with {how_to_name(frame='NAME')}"
        )
    if role == "time" and r["time_per_track"] and r["frame"]:
        spans = rows.groupby("track")[["time", "frame"]].agg(["min", "max"]).diff(axis=1).sum()
        values = rows["frame"] * spans["time", "max"] / spans["frame", "max"]
    elapsed = (values - values.groupby(rows["movie"].cat.codes).transform("min")).to_numpy()
    steps = _steps(rows, elapsed)
    if role == "time" and unit != FRAME:
        if not (minutes := MINUTES.get("h" if r.clock[1] else unit)):
            raise DataError(
                f"column {name} goes up by {steps.median():g} and has no unit that we know; give "
                f"time_unit (--time-unit) as one of {', '.join(MINUTES)}, or as {FRAME} with "
                f"{_FRAME_INTERVAL}"
            )
        return _stamped_frames(spots, elapsed * minutes, steps * minutes, r)
    if not r["frame_interval"]:
        raise DataError(f"time is counted in frames; give {_FRAME_INTERVAL}")
    if (elapsed != elapsed.round()).any() or elapsed.max() > 2**53:
        raise DataError(
            f"column {name} does not hold whole frame numbers; if they are times, give "
            f"{how_to_name(time='NAME')} and time_unit (--time-unit)"
        )
    stride = int(np.gcd.reduce(elapsed.astype(np.int64)))
    interval = stride * r["frame_interval"]
    if stride > 1:
        spots.note(f"frame numbers go up by {stride}, so positions are {interval:g} min apart")
    return elapsed / stride, interval


def _steps(rows: pd.DataFrame, times: Floats) -> pd.Series:
    """The time from each spot to the next one of its track, indexed by the movie's number."""
    steps = np.diff(times)
    if not (is_step := (np.diff(rows["track"]) == 0) & (steps > 0)).any():
        raise DataError(
            f"no track has positions at two times; give every row its track, and check the "
            f"columns, which {how_to_name(track='NAME', time='NAME')} can set"
        )
    return pd.Series(steps[is_step], rows["movie"].cat.codes.to_numpy()[1:][is_step])


def _refuse_different_intervals(names: pd.Index, steps: pd.Series) -> None:
    """Refuse movies whose short steps differ by more than their unevenness explains."""
    steps = steps[steps.groupby(level=0).transform("size") > 1]
    short = steps[steps < 1.7 * steps.groupby(level=0).transform("quantile", 0.1)].groupby(level=0)
    means, margins = short.mean(), 3 * short.std().fillna(0).max() / np.sqrt(short.size())
    if (means - margins).max() > (means + margins).min() * (1 + SAME_INTERVAL):
        raise DataError(different_intervals(names, means))


def _stamped_frames(
    spots: Spots, times: Floats, by_movie: pd.Series, r: Reading
) -> tuple[Floats, float]:
    if len(names := spots.rows["movie"].cat.categories) > 1:
        _refuse_different_intervals(names, by_movie)
    steps = by_movie.to_numpy()
    short, shortest = np.quantile(steps, [0.1, 0])
    grid = _even_grid(times, steps, short) or _even_grid(times, steps, shortest)
    frame_column = how_to_name(frame=r.table.heading(r["frame"][0]) if r["frame"] else "NAME")
    remedy = f"to go by frame numbers instead, give {frame_column} and {_FRAME_INTERVAL}"
    if grid is None:
        raise DataError(
            f"the times are not evenly spaced: steps run from {steps.min():.4g} to "
            f"{steps.max():.4g} min and are not whole numbers of one interval; {remedy}"
        )
    frames, interval, error = grid
    if error > 1e-3 * interval:
        _refuse_changing_interval(spots.rows["movie"], times, frames)
        spots.note(
            f"the time stamps are uneven, by up to {error:.2g} min a step, "
            f"and were put at one interval of {interval:.6g} min"
        )
    if (asked := r["frame_interval"]) and not math.isclose(asked, interval, rel_tol=SAME_INTERVAL):
        raise DataError(
            f"the file's times are {interval:.6g} min apart, but frame_interval is {asked:g}; "
            f"leave it out, or {remedy}"
        )
    return frames, interval


def _refuse_changing_interval(movies: pd.Series, times: Floats, frames: Floats) -> None:
    """Refuse a phase of a movie whose interval differs by more than its unevenness explains."""
    stamps = pd.Series(times).groupby([movies.cat.codes.to_numpy(), frames]).mean()
    for _, movie in stamps.groupby(level=0):
        paces = np.diff(movie) / np.diff(movie.index.get_level_values(1))
        if len(paces) < 6:
            continue
        # A phase starts and ends where the stamps are furthest ahead of an even grid and behind it.
        lead = np.append(0, np.cumsum(paces - paces.mean()))
        start, end = sorted((lead.argmin(), lead.argmax()))
        phase, rest = paces[start:end], np.append(paces[:start], paces[end:])
        if min(len(phase), len(rest)) < max(3, len(paces) / 20):
            continue
        error = np.sqrt(phase.var() / len(rest) + rest.var() / len(phase))  # pooled, of the change
        if abs(phase.mean() - rest.mean()) > max(8 * error, _SAME_PHASE * paces.mean()):
            raise DataError(
                f"the frames are not evenly spaced. The interval is {phase.mean():.4g} min from "
                f"{movie.iloc[start]:g} to {movie.iloc[end]:g} min, but {rest.mean():.4g} min "
                f"otherwise; save each phase as a file of its own"
            )


def _even_grid(times: Floats, steps: Floats, short: float) -> tuple[Floats, float, float] | None:
    """Frames, their interval and a step's largest error, if a `short` step is one interval."""
    interval = steps[steps < 1.7 * short].mean()
    stamp, stamps = pd.factorize(times, sort=True)
    # Spots of one frame may have stamps of their own, so neighbouring stamps are grouped.
    starts = np.flatnonzero(np.diff(stamps, prepend=-np.inf) > 0.4 * interval)
    sizes = np.diff(starts, append=len(stamps))
    centres = np.add.reduceat(stamps, starts) / sizes
    gaps = np.diff(centres)
    strides = np.maximum(np.round(gaps / interval), 1)
    if not len(gaps) or (stamps[starts + sizes - 1] - stamps[starts]).max() > 0.6 * interval:
        return None
    frames = np.concatenate([[0], np.cumsum(strides)])
    interval = gaps.sum() / frames[-1]
    errors = gaps - strides * interval, steps - np.round(steps / interval) * interval
    error = np.abs(np.concatenate(errors)).max()
    if error > UNEVENNESS * interval:
        return None
    return np.repeat(frames, sizes)[stamp], _shortest_decimal(interval, error / frames[-1]), error


def _shortest_decimal(interval: float, uncertainty: float) -> float:
    """The interval with the fewest digits, in seconds, that the stamps allow."""
    for digits in range(12):
        rounded = float(f"{interval * 60:.{digits}e}") / 60
        if abs(rounded - interval) <= min(2 * uncertainty, 0.01 * interval) + 1e-9 * interval:
            return rounded
    return float(interval)
