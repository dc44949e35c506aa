"""From a file's own units to µm, and to frames at an even interval in minutes."""

import math
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cilanalysis.data.errors import DataError
from cilanalysis.io.tables.units import FRAME, INCH, MICROMETRES, MINUTES, PIXEL, unit_named
from cilanalysis.io.tracks.choice import how_to_name
from cilanalysis.io.tracks.clocks import CLOCK
from cilanalysis.io.tracks.continuity import different_intervals
from cilanalysis.io.tracks.spots import Spots

UNEVENNESS = 0.3  # how far a step may be from a whole number of intervals, in intervals
SAME_INTERVAL = 0.02  # relative
_SAME_PHASE = 0.05  # likewise, between the phases of one movie

Floats = NDArray[np.float64]
_UNIT_OPTIONS = {"length_unit": [*MICROMETRES, PIXEL], "time_unit": [*MINUTES, FRAME]}
_PIXEL_SIZE = "pixel_size (--pixel-size)"
_FRAME_INTERVAL = "frame_interval (--frame-interval), the minutes between frames"


@dataclass(frozen=True)
class Calibration:
    """What the user says of the units."""

    pixel_size: float | None
    frame_interval: float | None
    length_unit: str | None
    time_unit: str | None

    def __post_init__(self) -> None:
        for name, unit in (("pixel_size", "µm"), ("frame_interval", "min")):
            value = getattr(self, name)
            is_number = isinstance(value, Real) and not isinstance(value, bool)
            if value is not None and not (is_number and 0 < value < math.inf):
                raise DataError(f"{name} must be a number above 0, in {unit}; got {value!r}")
        for name, units in _UNIT_OPTIONS.items():
            if (value := getattr(self, name)) is not None and unit_named(str(value)) not in units:
                raise DataError(f"{name} must be one of {', '.join(units)}; got {value!r}")


def calibrate(spots: Spots, given: Calibration) -> Spots:
    """The spots with `x` and `y` in µm and `frame` counted from 0, and with their `interval`."""
    problems = []
    try:
        lengths = [name for name in ("x", "y", "extent_x", "extent_y") if name in spots.rows]
        positions = {k: spots.rows[k] * _length_scale(spots, k[-1], given) for k in lengths}
    except DataError as error:
        problems.append(str(error))
    try:
        frames, interval = _frames(spots, given)
    except DataError as error:
        problems.append(str(error))
    if problems:  # both at once, so that one more attempt is enough
        raise DataError(f"{spots.path}: {'. Also, '.join(problems)}")
    return replace(spots, rows=spots.rows.assign(**positions, frame=frames), interval=interval)


def _unit(spots: Spots, role: str, given: str | None) -> str:
    stated, what = spots.units[role], "times" if role == "time" else "positions"
    if stated == CLOCK:
        return "h"
    unit = (given and unit_named(given)) or stated
    if stated and unit != stated:
        spots.note(f"read the {what} in {unit} as asked, though the file says {stated}")
    return unit


def _length_scale(spots: Spots, axis: str, given: Calibration) -> float:
    unit = _unit(spots, axis, given.length_unit)
    if unit in MICROMETRES:
        if given.pixel_size is not None:
            spots.note(
                f"did not use pixel_size, as the positions are in {unit} "
                f"(if they are really pixels, give length_unit='pixel')"
            )
        return MICROMETRES[unit]
    per_inch = "µm per such inch (µm per pixel times the image's dots per inch)"
    if given.pixel_size is not None:
        if unit == INCH:
            spots.note(f"the positions are in inches, so pixel_size was taken as {per_inch}")
        return float(given.pixel_size)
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


def _frames(spots: Spots, given: Calibration) -> tuple[Floats, float]:
    rows = spots.rows
    why = "time is counted in frames"
    if "frame" in rows and rows["frame"].nunique() == 1:
        if "time" not in rows or rows["time"].nunique() == 1:
            raise DataError(
                f"column {spots.headings.get('frame', 'frame')!r} is {rows['frame'].iloc[0]:g} in "
                f"every row; give the frames' column with {how_to_name({'frame': 'NAME'})}"
            )
        del rows["frame"]
    if "time" in rows:
        unit = _unit(spots, "time", given.time_unit)
        if rows["time"].nunique() == 1:
            why = f"every time is {rows['time'].iloc[0]:g}, so the movie had no time calibration"
            if "frame" not in rows:
                raise DataError(
                    f"{why} or has one frame; export it again, or give a column of frame numbers "
                    f"with {how_to_name({'frame': 'NAME'})} and {_FRAME_INTERVAL}"
                )
        elif "frame" in rows and _is_coarser_than_frames(rows):
            why = f"column {spots.headings.get('time', 'time')!r} has one time for several frames"
            spots.note(f"{why}, so the frames were used")
        elif unit in MINUTES:
            return _stamped_frames(spots, unit, given)
        elif "frame" in rows:
            why = why if unit == FRAME else "the times have no unit that we know"
            _note_changing_pace(spots)
        elif unit != FRAME and (unit or _steps(rows, _elapsed(rows, "time")).min() != 1):
            return _stamped_frames(spots, _implied_unit(spots, given), given)
    if given.frame_interval is None:
        raise DataError(f"{why}; give {_FRAME_INTERVAL}")
    role = "frame" if "frame" in rows else "time"
    frames = _elapsed(rows, role)
    if (frames != frames.round()).any() or frames.max() > 2**53:
        raise DataError(
            f"column {spots.headings.get(role, role)!r} does not hold whole frame numbers; if they "
            f"are times, give {how_to_name({'time': 'NAME'})} and time_unit (--time-unit)"
        )
    _steps(rows, frames)
    stride = int(np.gcd.reduce(frames.astype(np.int64)))
    interval = float(stride * given.frame_interval)
    if stride > 1:
        spots.note(f"frame numbers go up by {stride}, so positions are {interval:g} min apart")
    return frames / stride, interval


def _is_coarser_than_frames(rows: pd.DataFrame) -> bool:
    """Whether a track has one time in two frames, as with dates or with rounded times."""
    if rows["time"].nunique() >= rows["frame"].nunique():
        return False
    return bool(rows.drop_duplicates(["track", "frame"]).duplicated(["track", "time"]).any())


def _note_changing_pace(spots: Spots) -> None:
    """Note it if times without a unit show that the frames are not all one interval apart."""
    stamps = spots.rows.groupby(["movie", "frame"], observed=True)["time"].min().reset_index()
    steps = stamps.groupby("movie", observed=True)[["frame", "time"]].diff().dropna()
    pace = steps["time"] / steps["frame"]
    if (abs(pace - pace.median()) > UNEVENNESS * abs(pace.median())).any():
        spots.note(
            f"column {spots.headings.get('time', 'time')!r} goes up by {pace.min():g} to "
            f"{pace.max():g} a frame, but all frames were put one interval apart; "
            f"to go by that column, give time_unit (--time-unit)"
        )


def _elapsed(rows: pd.DataFrame, role: str) -> Floats:
    """The times or frames since the start of each spot's movie."""
    return (rows[role] - rows.groupby("movie", observed=True)[role].transform("min")).to_numpy()


def _steps(rows: pd.DataFrame, times: Floats) -> pd.Series:
    """The time from each spot to the next one of its track, indexed by the movie's number."""
    tracks = rows["track"].to_numpy()
    order = np.lexsort((times, tracks))
    steps = np.diff(times[order])
    is_step = (np.diff(tracks[order]) == 0) & (steps > 0)
    if not is_step.any():
        raise DataError(
            f"no track has positions at two times; give every row its track, and check the "
            f"columns, which {how_to_name({'track': 'NAME', 'time': 'NAME'})} can set"
        )
    return pd.Series(steps[is_step], rows["movie"].cat.codes.to_numpy()[order[1:][is_step]])


def _refuse_different_intervals(names: pd.Index, steps: pd.Series) -> None:
    """Refuse movies whose short steps differ by more than their unevenness explains."""
    steps = steps[steps.groupby(level=0).transform("size") > 1]
    short = steps[steps < 1.7 * steps.groupby(level=0).transform("quantile", 0.1)].groupby(level=0)
    means, margins = short.mean(), 3 * short.std().fillna(0).max() / np.sqrt(short.size())
    if (means - margins).max() > (means + margins).min() * (1 + SAME_INTERVAL):
        raise DataError(different_intervals(names, means))


def _implied_unit(spots: Spots, given: Calibration) -> str:
    """The unit of unlabelled times, if one makes their step the frame_interval that was given."""
    step = float(np.median(_steps(spots.rows, _elapsed(spots.rows, "time"))))
    heading = spots.headings.get("time", "time")
    for unit, minutes in MINUTES.items():
        if math.isclose(step * minutes, given.frame_interval or 0, rel_tol=SAME_INTERVAL):
            spots.note(f"read column {heading!r} in {unit}, which agrees with frame_interval")
            return unit
    raise DataError(
        f"column {heading!r} goes up by {step:g} and has no unit that we know; give time_unit "
        f"(--time-unit) as one of {', '.join(MINUTES)}, or as {FRAME} with {_FRAME_INTERVAL}"
    )


def _stamped_frames(spots: Spots, unit: str, given: Calibration) -> tuple[Floats, float]:
    times = _elapsed(spots.rows, "time") * MINUTES[unit]
    by_movie = _steps(spots.rows, times)
    if len(names := spots.rows["movie"].cat.categories) > 1:
        _refuse_different_intervals(names, by_movie)
    steps = by_movie.to_numpy()
    short, shortest = np.quantile(steps, [0.1, 0])
    grid = _even_grid(times, steps, short) or _even_grid(times, steps, shortest)
    frame_column = how_to_name({"frame": spots.headings.get("frame", "NAME")})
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
    asked = given.frame_interval
    if unit == "s" and math.isclose(interval, MINUTES["s"]) and given.time_unit is None:
        default = "frames are exactly 1 s apart, as ImageJ has it for a movie with no calibration"
        if asked is not None:
            spots.note(f"{default}, so frame_interval was used")
            return frames, float(asked)
        if spots.units["x"] not in MICROMETRES:
            raise DataError(f"{default}; give {_FRAME_INTERVAL}")
        spots.note(f"{default}; if that is wrong, give frame_interval")
    if asked is not None and not math.isclose(asked, interval, rel_tol=SAME_INTERVAL):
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
    stamps, stamp = np.unique(times, return_inverse=True)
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
