"""A file's spots before calibration, and how to get them from a table."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cilanalysis.errors import DataError
from cilanalysis.tables.columns import Table, read_columns, refuse_totals
from cilanalysis.tables.header import find_header
from cilanalysis.tables.numbers import is_missing, numbers
from cilanalysis.tables.units import FRAME, split_heading, unit_named
from cilanalysis.tracks.names import Columns, choose_columns, how_to_name, role_of

_NUMERIC = ("x", "y", "z", "time", "frame", "parent", "parent_frame")


@dataclass(frozen=True)
class Spots:
    """One row for each spot, in the file's own units.

    `rows` has `track` (categorical; missing for an untracked spot), `x`, `y`, and `time` or `frame`
    or both. It may have `z`, `movie` (categorical), `spot` (a number that tells spots apart) and
    `row` (for messages). `links` joins labels of its index, each spot to its successors.
    """

    path: Path
    rows: pd.DataFrame
    units: dict[str, str]  # of x, y and time; "" where the file gives none
    headings: dict[str, str] = field(default_factory=dict)
    links: NDArray[np.int64] | None = None
    notes: list[str] = field(default_factory=list)


def count(number: int, noun: str) -> str:
    """Such as "1 spot" or "1,200 spots"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def table_spots(path: Path, columns: Columns) -> Spots:
    """The spots in a delimited text file, a workbook or Parquet."""
    named = {split_heading(name)[0]: r for r, name in columns.items() if isinstance(name, str)}
    named = {name: role for name, role in named.items() if name and not name.isdecimal()}

    def role_or_named(heading: str) -> str | None:
        return (named.get(split_heading(heading)[0]) if named else None) or role_of(heading)

    with find_header(path, role_or_named) as header:
        table = read_columns(header, choose_columns(header, columns))
    rows = pd.DataFrame(numbers(table, [r for r in _NUMERIC if r in table.text]), copy=False)
    rows["row"] = table.rows
    refuse_totals(table, "track" if "track" in table.text else "spot")
    notes = []
    if movies := [role for role in table.text if role.startswith("movie")]:
        rows["movie"] = _categories(_joined(table, movies))
        sizes = {table.heading(role): len(table.text[role].unique()) for role in movies}
        if sizes.get("run", 0) > sizes.get("replicate", np.inf):  # as `cilsweep export` has them
            notes.append("pools several points of a sweep; export one point to keep them apart")
    if "track" in table.text:
        untracked = pc.or_(is_missing(table.text["track"]), _is_minus_one(table.text["track"]))
        parts = [role for role in ("cluster", "track") if role in table.text]
        rows["track"] = _categories(pc.if_else(untracked, None, _joined(table, parts)))
        if "track" not in columns and table.heading("track").lower().startswith("cell"):
            _check_is_track(table, rows, "track")
        if "spot" in table.text:
            rows["spot"] = pc.rank(table.text["spot"], tiebreaker="min").to_numpy()
    else:
        ids = table.text["spot"]
        rows["track"] = _categories(pc.if_else(is_missing(ids), None, ids))
        _check_is_track(table, rows, "spot")
        notes.append(f"took column {table.heading('spot')!r} for the track")
    units = {role: _unit(table, role) for role in ("x", "y", "time") if role in table.text}
    headings = {role: table.heading(role) for role in table.text}
    return Spots(path, rows, units, headings, _parent_links(table, rows), notes)


def _is_minus_one(text: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.is_in(text, pa.array(["-1", "-1.0"]))


def _joined(table: Table, roles: list[str]) -> pa.ChunkedArray:
    return pc.binary_join_element_wise(*(table.text[role] for role in roles), "/")


def _categories(text: pa.ChunkedArray) -> pd.Categorical:
    """Labels in their natural order, in which 2 comes before 10 and 2.0 is 2."""
    encoded = text.combine_chunks().dictionary_encode()
    labels = pc.replace_substring_regex(encoded.dictionary, r"^(\d+)[.,]0+$", r"\1")
    distinct = labels.unique()
    keys = pa.table({"length": pc.utf8_length(distinct), "text": distinct})
    distinct = distinct.take(
        pc.sort_indices(keys, [(key, "ascending") for key in keys.column_names])
    )
    codes = pc.index_in(labels, distinct).take(encoded.indices).fill_null(-1)
    return pd.Categorical.from_codes(codes.to_numpy(), distinct.to_pylist())


def _check_is_track(table: Table, rows: pd.DataFrame, role: str) -> None:
    """A track's ID comes back in later frames. A spot's never does, or restarts in every frame."""
    clock = "frame" if "frame" in rows else "time"
    frames = rows.groupby([key for key in ("movie", clock) if key in rows], observed=True)
    sizes = frames["track"].size()
    highest = rows["track"].cat.codes.groupby(frames.ngroup()).max().loc[0:].to_numpy()
    restarts = (highest == sizes.to_numpy() - 1).all() and {-1, 1} <= {*np.sign(np.diff(sizes))}
    if restarts or not rows.duplicated([key for key in ("movie", "track") if key in rows]).any():
        heading = table.heading(role)
        raise DataError(
            f"{table.header.path} has no track column: {heading!r} numbers the spots"
            f"{' of each frame' if restarts else ''}, and {table.header.listing()}. Track the "
            f"cells and export them again, or give the column with {how_to_name({'track': 'NAME'})}"
        )


def _unit(table: Table, role: str) -> str:
    """A column's unit, from its heading or from a column of units."""
    stated = [table.header.units[table.places[role]]]
    if (column := "time_unit" if role == "time" else "length_unit") in table.text:
        stated += table.text[column].unique().to_pylist()
    if role == "time" and role_of(table.heading(role)) == "frame" and not any(stated):
        return FRAME
    units = sorted({unit_named(unit) or unit for unit in stated if unit.strip("-")})
    if len(units) > 1:
        raise DataError(
            f"{table.header.path} gives {table.heading(role)!r} in both {units[0]!r} and "
            f"{units[1]!r}; export the positions alone, in one unit"
        )
    return units[0] if units else ""


def _parent_links(table: Table, rows: pd.DataFrame) -> NDArray[np.int64] | None:
    """The links of a table in which each spot names its predecessor by frame and number."""
    if not {"frame", "spot", "parent", "parent_frame"} <= table.text.keys():
        return None
    spots = pd.MultiIndex.from_arrays([rows["frame"], numbers(table, ["spot"])["spot"]])
    if not spots.is_unique:
        return None
    parents = spots.get_indexer(pd.MultiIndex.from_frame(rows[["parent_frame", "parent"]]))
    if (parents < 0).all():
        return None
    return np.column_stack([parents, np.arange(len(rows))])[parents >= 0]
