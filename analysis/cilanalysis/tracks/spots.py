"""A file's spots before calibration, and how to get them from a table."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cilanalysis.errors import DataError
from cilanalysis.tables import TextColumns, heading_name, read_table
from cilanalysis.tables.numbers import is_missing
from cilanalysis.tables.units import FRAME
from cilanalysis.tracks.names import ColumnChoice, choose_columns, how_to_name, role_of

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

    def note(self, text: str) -> None:
        """Tell the user what was dropped or assumed."""
        self.notes.append(text)


def count(number: int, noun: str) -> str:
    """Such as "1 spot" or "1,200 spots"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def table_spots(path: Path, columns: ColumnChoice) -> Spots:
    """The spots in a delimited text file, a workbook or Parquet."""
    names = {heading_name(name): role for role, name in columns.items() if isinstance(name, str)}
    named = {name: role for name, role in names.items() if name and not name.isdecimal()}
    table = read_table(
        path,
        lambda heading: (named and named.get(heading_name(heading))) or role_of(heading),
        lambda header: choose_columns(header, columns),
    )
    rows = pd.DataFrame(table.numbers(role for role in _NUMERIC if role in table.text), copy=False)
    rows["row"] = table.rows
    table.refuse_totals(track := "track" if "track" in table.text else "spot")
    notes = []
    if movies := [role for role in table.text if role.startswith("movie")]:
        rows["movie"] = _categories(_joined(table, movies))
        sizes = {table.heading(role): len(table.text[role].unique()) for role in movies}
        if sizes.get("run", 0) > sizes.get("replicate", np.inf):  # as `cilsweep export` has them
            notes.append("pools several points of a sweep; export one point to keep them apart")
    untracked = is_missing(ids := table.text[track])
    if track == "track":
        untracked = pc.or_(untracked, pc.is_in(ids, pa.array(["-1", "-1.0"])))
        ids = _joined(table, [role for role in ("cluster", "track") if role in table.text])
        if "spot" in table.text:
            rows["spot"] = pc.rank(table.text["spot"], tiebreaker="min").to_numpy()
    else:
        notes.append(f"took column {table.heading(track)!r} for the track")
    rows["track"] = _categories(pc.if_else(untracked, None, ids))
    if track == "spot" or ("track" not in columns and table.heading(track)[:4].lower() == "cell"):
        _check_is_track(table, rows, track)
    unit_roles = {"x": "length_unit", "y": "length_unit", "time": "time_unit"}
    units = {role: table.unit(role, unit_roles[role]) for role in unit_roles if role in table.text}
    if units.get("time") == "" and role_of(table.heading("time")) == "frame":
        units["time"] = FRAME
    headings = {role: table.heading(role) for role in table.text}
    return Spots(path, rows, units, headings, _parent_links(table, rows), notes)


def _joined(table: TextColumns, roles: list[str]) -> pa.ChunkedArray:
    return pc.binary_join_element_wise(*(table.text[role] for role in roles), "/")


def _categories(text: pa.ChunkedArray) -> pd.Categorical:
    """Labels in their natural order, in which 2 comes before 10 and 2.0 is 2."""
    encoded = text.combine_chunks().dictionary_encode()
    labels = pc.replace_substring_regex(encoded.dictionary, r"^(\d+)[.,]0+$", r"\1")
    distinct = labels.unique()
    distinct = distinct.take(np.lexsort((pc.rank(distinct), pc.utf8_length(distinct))))
    codes = pc.index_in(labels, distinct).take(encoded.indices).fill_null(-1)
    return pd.Categorical.from_codes(codes.to_numpy(), distinct.to_pylist())


def _check_is_track(table: TextColumns, rows: pd.DataFrame, role: str) -> None:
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


def _parent_links(table: TextColumns, rows: pd.DataFrame) -> NDArray[np.int64] | None:
    """The links of a table in which each spot names its predecessor by frame and number."""
    if not {"frame", "spot", "parent", "parent_frame"} <= table.text.keys():
        return None
    spots = pd.MultiIndex.from_arrays([rows["frame"], table.numbers(["spot"])["spot"]])
    if not spots.is_unique:
        return None
    parents = spots.get_indexer(pd.MultiIndex.from_frame(rows[["parent_frame", "parent"]]))
    links = np.column_stack([parents, np.arange(len(rows))])[parents >= 0]
    return links if len(links) else None
