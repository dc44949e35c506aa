"""Times that are written as a clock shows them, with or without a date."""

import re
from contextlib import suppress
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cilanalysis.data.errors import DataError
from cilanalysis.io.tables import TextColumns
from cilanalysis.io.tables.header import is_number
from cilanalysis.io.tables.numbers import is_missing

CLOCK = "h:m:s"  # the unit of times that were read from a clock, and are held in hours
_EITHER = "h:m or m:s"
OF_DAY = (CLOCK, _EITHER, "h")  # the units that a time of day may have

_STAMP = re.compile(
    r"(?i)(?:(?P<date>\d{1,4}[-/.]\d\d?[-/.]\d{1,4}),?[ T_]+|(?P<days>\d+)(?: ?days?,? |d |\.))?"
    r"(?P<first>\d+):(?P<second>[0-5]?\d(?:[.,]\d+)?)(?::(?P<third>[0-5]?\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?"
)


def is_written_out(text: pa.ChunkedArray) -> bool:
    """Whether a column of times starts with a clock time or a date, and not with a number."""
    first = pc.index(is_missing(text[:1000]), False).as_py()
    cell = text[first].as_py()
    return first >= 0 and (not is_number(cell) or bool(re.fullmatch(r"\d\d?\.\d\d?\.\d+", cell)))


def clock_times(table: TextColumns, stated: str) -> tuple[NDArray[np.float64], str]:
    """The time column as numbers, and their unit. `stated` is the unit in its heading."""
    text = table.text["time"]
    encoded = pc.if_else(is_missing(text), None, text).combine_chunks().dictionary_encode()
    stamps = []
    for cell in encoded.dictionary.to_pylist():
        found = _STAMP.fullmatch(cell)
        if not found or (found["third"] and re.match("(?i)m+(in)?:", stated)):
            raise _unreadable(table, cell, "is neither a number nor a time such as 1:05:00")
        stamps.append(found)
    hours = np.array([_hours(stamp) for stamp in stamps])
    hours += 24 * _days(table, stamps)
    if any(stamp[part] for stamp in stamps for part in ("third", "date", "half")):
        unit = CLOCK
        if len({bool(stamp["third"]) for stamp in stamps}) > 1 and not stamps[0]["date"]:
            short = next(stamp[0] for stamp in stamps if not stamp["third"])
            raise _unreadable(table, short, f"could be {_EITHER}, and other times are {CLOCK}")
    else:
        unit = (
            {"h": "h", "m": "min"}.get(stated[:1].lower(), _EITHER) if stated != "ms" else _EITHER
        )
    return pa.array(hours).take(encoded.indices).to_numpy(zero_copy_only=False), unit


def _unreadable(table: TextColumns, cell: str, problem: str) -> DataError:
    where = table.cell("time", pc.index(table.text["time"], cell).as_py())
    return DataError(f"{where} {problem}; correct it, or give the times as numbers")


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


def _days(table: TextColumns, stamps: list[re.Match[str]]) -> NDArray[np.int64]:
    """Days since the first date, in that order of day and month which keeps the dates closest."""
    texts = list({stamp["date"] for stamp in stamps})
    # A spreadsheet writes the times of its first day without a date, and goes on from 1900-01-01.
    if None in texts and not all(text is None or text.startswith("1900") for text in texts):
        undated = next(stamp[0] for stamp in stamps if not stamp["date"])
        raise _unreadable(table, undated, "has no date, but other times have one")
    parts = [[int(part) for part in re.split("[-/.]", text or "1899-12-31")] for text in texts]
    readings = []
    for order in ((0, 1, 2),) if parts[0][0] > 31 else ((2, 1, 0), (2, 0, 1), (0, 1, 2)):
        with suppress(ValueError):
            readings.append(
                np.array([date(*(each[i] for i in order)).toordinal() for each in parts])
            )
    if not readings:
        raise _unreadable(table, stamps[0][0], "starts a column of dates that are not all valid")
    best = min(readings, key=np.ptp)
    days = dict(zip(texts, best - best.min(), strict=True))
    return np.array([days[stamp["date"]] for stamp in stamps])


def days_of(table: TextColumns, values: pd.Categorical) -> NDArray[np.int64] | None:
    """Days since the first of these dates; None unless all are dates."""
    found = [
        _STAMP.fullmatch(text) or _STAMP.fullmatch(f"{text} 0:00") for text in values.categories
    ]
    stamps = [stamp for stamp in found if stamp and stamp["date"] and not _hours(stamp)]
    with suppress(DataError):
        return _days(table, stamps)[values.codes] if len(stamps) == len(found) > 1 else None
    return None


def past_midnight(rows: pd.DataFrame) -> NDArray[np.float64] | None:
    """Clock times that count on where the clock starts again; None if their days are unclear."""
    times = rows["time"].to_numpy().copy()
    period = 24 if np.nanmax(times) < 24 else 60  # minutes and seconds start again every hour
    if np.nanmax(times) >= period:
        return times
    steps = rows.groupby(["movie", "track"], observed=True)["time"].diff()
    if (steps < 0).sum() > (steps > 0).sum():  # the rows run backwards
        steps = -steps
    restarting = rows["movie"].isin(rows["movie"][steps < -period / 2])
    for _, movie in rows[restarting].groupby("movie", observed=True):
        stamps = np.unique(movie["time"].dropna())
        gaps = np.diff(stamps, prepend=stamps[-1] - period)
        if gaps.max() < 1.5 * np.median(gaps):
            return None
        times[rows.index.get_indexer(movie.index[movie["time"] < stamps[gaps.argmax()]])] += period
    return times
