"""Times that are written as a clock shows them, with or without a date."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cilanalysis.data.errors import DataError, FormError
from cilanalysis.io.tables import Columns
from cilanalysis.io.tables.columns import Key
from cilanalysis.io.tables.header import is_number
from cilanalysis.io.tables.numbers import is_missing
from cilanalysis.io.tracks.labels import Indices

ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}  # where year, month and day are
DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
_STAMP = re.compile(
    rf"(?i)(?:(?P<date>{DATE}),?[ T_]+|(?P<days>\d+)(?: ?days?,? |d |\.))?"
    r"(?P<first>\d+):(?P<second>[0-5]?\d(?:[.,]\d+)?)(?::(?P<third>[0-5]?\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?"
)
_PER_HOUR = {"s": 3600, "ms": 3.6e6, "us": 3.6e9, "ns": 3.6e12}


def is_written_out(cells: pa.ChunkedArray) -> bool:
    """Whether a column of times starts with a clock time or a date, and not with a number."""
    if cells.type != pa.string():
        return bool(pa.types.is_temporal(cells.type))
    first = pc.index(is_missing(cells[:1000]), False).as_py()
    cell = cells[first].as_py()
    return first >= 0 and (not is_number(cell) or bool(re.fullmatch(r"\d\d?\.\d\d?\.\d+", cell)))


def clock_times(
    table: Columns, key: Key, order: str | None, missing: Sequence[str]
) -> tuple[NDArray[np.float64], bool]:
    """A column as numbers, and whether they are hours, or else in the unit of 5 in 5:00."""
    if hasattr((cells := table.cells[key]).type, "unit"):
        ticks = cells.cast(pa.int64() if cells.type.bit_width == 64 else pa.int32())
        ticks = pc.subtract(ticks, pc.min(ticks)) if pa.types.is_timestamp(cells.type) else ticks
        return ticks.to_numpy() / _PER_HOUR[cells.type.unit], True

    def unreadable(cell: str, problem: str) -> DataError:
        where = table.cell(key, pc.index(text, cell).as_py())
        return FormError(f"{where} {problem}; correct it, or give the times as numbers")

    text, stated = table.text(key), table.header.units[table.places[key]]
    encoded = pc.if_else(is_missing(text, missing), None, text).combine_chunks().dictionary_encode()
    stamps = []
    for cell in encoded.dictionary.to_pylist():
        found = _STAMP.fullmatch(cell)
        if not found or (found["third"] and re.match("(?i)m+(in)?:", stated)):
            raise unreadable(cell, "is neither a number nor a time such as 1:05:00")
        stamps.append(found)
    # A spreadsheet writes the times of its first day without a date, and goes on from 1900-01-01.
    dates = [stamp["date"] or "1899-12-31" for stamp in stamps]
    if "1899-12-31" in dates and not all(each.startswith(("1899", "1900")) for each in dates):
        raise unreadable(stamps[dates.index("1899-12-31")][0], "has no date, but others have one")
    if (days := day_numbers(dates, order)) is None:
        raise unreadable(stamps[0][0], f"starts dates that are not all valid as {order or 'any'}")
    if len({bool(stamp["third"]) for stamp in stamps}) > 1 and not stamps[0]["date"]:
        short = next(stamp[0] for stamp in stamps if not stamp["third"])
        raise unreadable(short, "could be h:m or m:s, and other times are h:m:s")
    hours = pa.array(np.array([*map(_hours, stamps)]) + 24 * days).take(encoded.indices)
    are_hours = any(stamp[part] for stamp in stamps for part in ("third", "date", "half"))
    return hours.to_numpy(zero_copy_only=False), are_hours


def _hours(stamp: re.Match[str]) -> float:
    first, second, third, days = (
        float((stamp[part] or "0").replace(",", "."))
        for part in ("first", "second", "third", "days")
    )
    if stamp["half"]:
        first = first % 12 + 12 * (stamp["half"].lower() == "pm")
    if zone := stamp["zone"]:
        first -= float(zone) + float(zone[0] + (stamp["zone_minutes"] or "0")) / 60
    return 24 * days + first + second / 60 + third / 3600


def day_numbers(dates: Sequence[str], order: str | None) -> Indices | None:
    """Days since the first of these dates; None unless all are dates in this order of parts."""
    days = dict.fromkeys(dates, 0)
    for text in days if len(days) > 1 else ():
        try:
            parts = [*map(int, re.split("[-/.]", re.sub(r"[ T]0?0:00(:00[.0]*)?$", "", text)))]
            places = ORDERS["ymd" if parts[0] > 31 else order or ""]
            days[text] = date(*(parts[place] for place in places)).toordinal()
        except (ValueError, LookupError, OverflowError):
            return None
    return np.array([days[text] for text in dates], np.int64) - min(days.values(), default=0)


def first_days(days: Indices, hours: NDArray[np.float64]) -> Indices:
    """For each spot's day, the first of the days that were filmed with no break at midnight."""
    stamps = np.unique((24 * days + hours)[np.isfinite(hours)])
    on, gaps = (stamps // 24).astype(np.int64), np.diff(stamps)
    goes_on = (np.diff(on) == 1) & (gaps < 3.5 * pd.Series(gaps).median())
    is_first = ~np.isin(np.arange(days.max() + 1), on[1:][goes_on])
    return np.maximum.accumulate(np.arange(len(is_first)) * is_first)[days]


def past_midnight(hours: NDArray[np.float64], movies: Indices, tracks: Indices) -> NDArray | None:
    """Clock times that count on where the clock starts again; None if their days are unclear."""
    period = 24 if np.nanmax(hours) < 24 else 60  # minutes and seconds start again every hour
    if np.nanmax(hours) >= period:
        return hours
    hours, steps = hours.copy(), pd.Series(hours).groupby(tracks).diff().where(tracks >= 0)
    if (steps < 0).sum() > (steps > 0).sum():  # the rows run backwards
        steps = -steps
    for movie in np.unique(movies[steps < -period / 2]):
        stamps = np.unique(hours[(movies == movie) & np.isfinite(hours)])
        gaps = np.diff(stamps, prepend=stamps[-1] - period)
        if gaps.max() < 1.5 * np.median(gaps):
            return None
        hours[(movies == movie) & (hours < stamps[gaps.argmax()])] += period
    return hours
