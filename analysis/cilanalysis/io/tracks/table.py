"""The spots of a table: delimited text, a workbook or Parquet."""

import re
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cilanalysis.data.errors import DataError
from cilanalysis.io.tables import TextColumns, heading_name
from cilanalysis.io.tables.columns import TOTALS, read_columns
from cilanalysis.io.tables.header import RoleOf, find_header
from cilanalysis.io.tables.numbers import first_match
from cilanalysis.io.tables.rows import row_readers
from cilanalysis.io.tables.units import FRAME, MINUTES, unit_named
from cilanalysis.io.tracks import clocks, parent_links
from cilanalysis.io.tracks.blocks import Blocks, block_numbers, latest
from cilanalysis.io.tracks.choice import (
    CLOCKS,
    LANE,
    SIMULATED,
    Choice,
    ColumnChoice,
    check_columns,
    choose_columns,
    how_to_name,
    not_recognised,
)
from cilanalysis.io.tracks.conditions import first_spellings, rows_of_conditions
from cilanalysis.io.tracks.movies import Label, Movies, first_days, numbered
from cilanalysis.io.tracks.names import label_kind, role_of
from cilanalysis.io.tracks.pairs import group_of
from cilanalysis.io.tracks.placeholders import crowded_placeholders, is_untracked, without_padding
from cilanalysis.io.tracks.spots import Spots, categories
from cilanalysis.io.tracks.steps import Indices, clock_of, track_numbers

_NUMERIC = ("x", "y", "z", "time", "frame")
_UNIT_COLUMNS = {"x": "length_unit", "y": "length_unit", "time": "time_unit"}
_TRUE = r"(?i)^(1([.,]0*)?|true|yes|wahr|vrai|vero|verdadero|waar)$"  # as spreadsheets save it


def table_spots(
    path: Path, frame: pd.DataFrame | None, columns: ColumnChoice, lane: bool | None
) -> list[Spots]:
    """The spots in a table, each with its track and its movie, for each of its conditions."""
    with row_readers(path, frame) as readers:
        header = find_header(path, readers, _roles(columns))
        choice = choose_columns(header, columns, lane)
        blocks = Blocks(header, choice.sides[0])
        places = {str(column): column for column in choice.columns()}
        table = read_columns(header, places, blocks.data_rows())
    _replace_constant_clocks(table, choice)
    parts = block_numbers(table.rows)
    if "condition" not in choice.sides[0]:
        return [_spots(_Reading(table, choice, blocks, parts), columns)]
    found = []
    for name, rows in rows_of_conditions(table.under(choice.sides[0]), choice.notes).items():
        part = np.unique(parts[rows], return_inverse=True)[1]
        reading = _Reading(table.where(rows), deepcopy(choice), blocks, part)
        found.append(replace(_spots(reading, columns), condition=name))
    return found


def has_positions(path: Path, columns: ColumnChoice | None) -> bool:
    """Whether a file is there and has the columns of a table of tracks, whatever its rows hold."""
    columns = check_columns(columns)
    try:
        with row_readers(path) as readers:
            header = find_header(path, readers, _roles(columns))
            return "x" in header.roles or bool(choose_columns(header, columns, None))
    except DataError:
        return False


def _roles(columns: ColumnChoice) -> RoleOf:
    """The role of a heading: the one that the user gave it, or else the one that it suggests."""
    names = {heading_name(name): role for role, name in columns.items() if isinstance(name, str)}
    named = {name: role for name, role in names.items() if name and not name.isdecimal()}
    return lambda heading: (named.get(heading_name(heading)) if named else None) or role_of(heading)


def _spots(reading: "_Reading", columns: ColumnChoice) -> Spots:
    reading.find_movies_by_name(is_named="movie" in columns)
    reading.find_tracks(is_named="track" in columns)
    if "movie" not in columns and not reading.choice.is_export:
        reading.movies.join_where_tracks_run_on()
    reading.add_dates()
    reading.find_other_movies(may_divide=columns.get("movie", "") is not None)
    return reading.spots()


class _Reading:
    """A table's text on its way to spots. Cells that stand side by side are stacked."""

    def __init__(self, table: TextColumns, choice: Choice, blocks: Blocks, block: Indices) -> None:
        self.table, self.choice, self.blocks, self.notes = table, choice, blocks, choice.notes
        self.sides = [table.under(side) for side in choice.sides]
        self.first = self.sides[0]
        for side in self.sides:
            side.refuse_totals("track")
        parts, units = zip(*(_numbers(side, self.notes) for side in self.sides), strict=True)
        if any(each != units[0] for each in units):
            raise DataError(
                f"{table.header.path} has cells side by side in different units; use one"
            )
        self.units = units[0]
        self.rows = pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0]
        self.movies = Movies(self.rows, self.notes)
        self.side = np.arange(len(parts)).repeat(len(table.rows))
        self.block = np.tile(block, len(parts))
        self.tracks_are_blocks = False
        self.dates: dict[int, Label] = {}
        self.links = parent_links.read_links(self.first) if len(parts) == 1 else None
        self.is_simulated = choice.is_export or bool(self._flags(SIMULATED).all())

    def _text(self, role: str) -> pa.ChunkedArray:
        return pa.chunked_array([chunk for side in self.sides for chunk in side.text[role].chunks])

    def _column(self, column: int) -> pa.ChunkedArray:
        columns = self.choice.per_side.get(column, [column] * len(self.sides))
        return pa.chunked_array(
            [chunk for c in columns for chunk in self.table.text[str(c)].chunks]
        )

    def _flags(self, role: str) -> NDArray[np.bool_]:
        if role not in self.first.text:
            return np.zeros(1, bool)
        return np.asarray(pc.match_substring_regex(self._column(self.first.places[role]), _TRUE))

    def _label(self, column: int) -> Label:
        heading, text = self.table.heading(str(column)), self._column(column)
        kind = label_kind(heading)
        if kind and text[0].as_py() and np.mean(blank := pc.equal(text, "")) >= 0.5:
            text = pc.fill_null_forward(pc.if_else(blank, None, text))  # as under a merged cell
        is_lane = kind == "group" and re.match("lane|channel", heading_name(heading))
        if is_lane and "y" not in self.first.text:
            kind = "place"  # without y, nothing else keeps the cells of two lanes apart
        values = categories(text)
        if values.isin(values.categories[values.categories.str.match(TOTALS)]).sum() == 1:
            self.table.refuse_totals(str(column))
        if kind != "movie":
            values = categories(first_spellings(values.categories, notes=[])).take(values.codes)
        return Label(repr(heading), values, kind)

    def find_movies_by_name(self, is_named: bool) -> None:
        """Divide by the columns that are known to name movies."""
        labels = [self._label(column) for column in self.choice.movies]
        for label in labels:
            (self.movies.divide if is_named else self.movies.divide_unless_per_frame)(label)
        sizes = {label.name: len(label.values.categories) for label in labels}
        # The two columns are named as `cilsweep export` has them.
        if sizes.get("'run'", 0) > sizes.get("'replicate'", np.inf):
            self.notes.append(
                "pools several points of a sweep; export one point to keep them apart"
            )

    def find_tracks(self, is_named: bool) -> None:
        """Set `track` from a column, or else from the table's blocks or sides."""
        if len(self.sides) > 1:
            first, last = (side.heading("x") for side in (self.first, self.sides[-1]))
            self.notes.append(f"read {len(self.sides)} cells side by side, {first!r} to {last!r}")
        if "track" in self.first.text and first_match(self._text("track"), ".") >= 0:
            self._take_tracks(self._text("track"), heading := self.first.heading("track"))
            may_be_spots = not is_named and heading[:4].lower() == "cell"
            if may_be_spots and (error := self._numbers_spots(heading)):
                raise error
            return
        errors = []
        for column in self.choice.ids:
            self.table.refuse_totals(str(column))
            self._take_tracks(self._column(column), heading := self.table.heading(str(column)))
            errors.append(self._numbers_spots(heading))
            if errors[-1] is None and not self._names_other_spots(column):
                self.notes.append(f"took column {heading!r} for the track")
                if self.first.places.get("spot") == column:
                    del self.choice.sides[0]["spot"]
                return
        if len(self.sides) > 1:
            self.rows["track"] = numbered("", self.side).values
        elif not self._take_blocks():
            lacking = not_recognised(self.table.header, {"track column": ["track"]})
            if "track" in self.first.text:
                lacking = DataError(
                    f"{self.table.header.path}: no spot has a track; track the cells first"
                )
            raise next(filter(None, errors), lacking)

    def _take_tracks(self, ids: pa.ChunkedArray, heading: str) -> None:
        ids = self._filled_down(ids)
        names = ids.unique()
        untracked = names.filter(is_untracked(names)).to_pylist()
        untracked += ["0", "0.0"] if "trackobjects" in heading_name(heading) else []
        untracked += crowded_placeholders(ids, clock_of(self.rows), self.rows["movie"])
        is_lacking = pc.is_in(ids, pa.array(untracked, pa.string()))
        if "cluster" in self.first.text:
            ids = pc.binary_join_element_wise(self._text("cluster"), ids, "/")
        self.rows["track"] = categories(pc.if_else(is_lacking, None, ids))

    def _filled_down(self, ids: pa.ChunkedArray) -> pa.ChunkedArray:
        """Names on every row, if they are only on the first row of each track."""
        blank = np.asarray(pc.equal(ids, ""))
        if blank[0] or not blank[1:2].all() or blank.mean() < 0.5:
            return ids
        goes_back = (np.diff(clock_of(self.rows))[blank[1:]] <= 0).any()
        if goes_back or (~blank[1:] & ~blank[:-1]).mean() > 0.1:
            return ids
        self.notes.append("took the rows without a track to belong to the track named above them")
        return pc.fill_null_forward(pc.if_else(blank, None, ids))

    def _numbers_spots(self, heading: str) -> DataError | None:
        """A track's ID comes back in later frames. A spot's never does, or restarts in each."""
        frames = self.rows.groupby(["movie", clock_of(self.rows)], observed=True)
        sizes = frames["track"].size()
        highest = self.rows["track"].cat.codes.groupby(frames.ngroup()).max().loc[0:].to_numpy()
        restarts = (highest == sizes.to_numpy() - 1).all() and {-1, 1} <= {*np.sign(np.diff(sizes))}
        tracks = track_numbers(self.rows)
        if not restarts and pd.Series(tracks[tracks >= 0]).duplicated().any():
            return None
        header = self.table.header
        return DataError(
            f"{header.path} has no track column: {heading!r} numbers the spots"
            f"{' of each frame' if restarts else ''}, and {header.listing()}. Track the "
            f"cells and export them again, or give the column with {how_to_name({'track': 'NAME'})}"
        )

    def _names_other_spots(self, column: int) -> bool:
        """Whether a column is no track, as it holds each spot's predecessor or a name for many."""
        name = heading_name(self.table.heading(str(column)))
        if name.startswith("parent") and "spot" in self.first.text:
            names_a_spot = pc.is_in(self._column(column), self._text("spot").unique())
            return pc.mean(names_a_spot).as_py() > 0.5
        spots = pd.DataFrame({"track": track_numbers(self.rows), "at": clock_of(self.rows)})
        return name != "id" and bool(spots.duplicated().mean() > 0.25)

    def _take_blocks(self) -> bool:
        """Make each block a track, if there are blocks and none has two spots at one time."""
        rows = self.table.rows
        tracks = latest(self.blocks.tracks, rows)
        is_titled = all(tracks)
        parts = np.searchsorted(list(self.blocks.tracks), rows) if is_titled else self.block
        spots = pd.DataFrame({"part": parts, "at": clock_of(self.rows)})
        if not is_titled and (not parts.any() or spots.dropna().duplicated().any()):
            return False
        if is_titled:
            self.rows["track"], self.block = categories(tracks), parts
        else:
            self.rows["track"] = numbered("", parts).values
            self.notes.append(
                f"has no track column, so each of its {parts[-1] + 1:,} blocks of rows is a track"
            )
        self.tracks_are_blocks = True
        return True

    def add_dates(self) -> None:
        """Count clock times on over the midnights that tracks cross, if a column has the dates."""
        if self.units.get("time") not in clocks.OF_DAY or self.rows["time"].max() >= 24:
            return
        for column in self.choice.labels:
            label = self._label(column)
            days = clocks.days_of(self.first, label.values)
            if days is None or not clocks.is_written_out(self.first.text["time"]):
                continue
            dated = self.rows.assign(time=self.rows["time"] + 24 * days)
            starts = first_days(dated, days)
            self.rows["time"] += 24 * (days - starts)
            if (days > starts).any():
                self.units["time"] = clocks.CLOCK
            # What is left of the dates may still tell experiments apart.
            names = pd.Series(label.values).groupby(days).first()
            self.dates[column] = Label(label.name, categories(list(names[starts])))
            return

    def find_other_movies(self, may_divide: bool) -> None:
        """Divide by whatever else tells movies apart, and note the conditions that are pooled."""
        varied = [c for c in self.choice.labels if len(self._column(c).unique()) > 1]
        labels = [self.dates.get(column) or self._label(column) for column in varied]
        labels.sort(key=lambda label: label.kind not in ("condition", "place"))
        if len((titles := self._titles()).categories) > 1:
            labels.append(Label("the titles", titles, "group"))
        if may_divide:
            for label in labels:
                self.movies.consider(label)
            self._divide_by_layout()
        for label in labels + [each for each in self.movies.labels if each not in labels]:
            self.movies.note_what_is_pooled(label)

    def _titles(self) -> pd.Categorical:
        """The titles over the sides, or else over the blocks."""
        if len(self.sides) > 1:
            lasts = [max(side[axis] for axis in "xy" if axis in side) for side in self.choice.sides]
            texts = [self.blocks.title_above(column) for column in lasts]
            if len({*texts}) == 1:
                texts = [group_of(side.heading("x")) for side in self.sides]
            return categories(texts).take(self.side)
        rows = self.table.rows if max(self.blocks.titles, default=0) > self.table.rows[0] else [0]
        return categories(latest(self.blocks.titles, np.asarray(rows)))

    def _divide_by_layout(self) -> None:
        """Find the movies that no column names, from the table's parts or CellProfiler's links."""
        if len(self.sides) > 1 and self.movies.breaks_tracks(self.side):
            self.movies.divide_where_tracks_recur("its sets of columns", self.side)
        if self.block.any():
            if self.tracks_are_blocks or self.movies.breaks_tracks(self.block):
                self.movies.divide_where_tracks_recur("its blocks of rows", self.block)
            elif self.blocks.has_repeated_headings and self._may_hide_movies():
                self.notes.append(
                    "has repeated headings, and the parts between them were read as one movie; "
                    "if they are different movies or conditions, save each as a file of its own"
                )
        if self.links is not None:
            stretches = parent_links.linked_stretches(self.links)
            self.movies.divide_where_tracks_recur("where the parent links start again", stretches)

    def _may_hide_movies(self) -> bool:
        """Whether a movie has several blocks, which are not simply one for each track."""
        pairs = pd.DataFrame(
            {"track": track_numbers(self.rows), "block": self.block}
        ).drop_duplicates()
        movies = self.rows["movie"].cat.codes.groupby(self.block).first()
        return bool(movies.duplicated().any() and not pairs.nunique().eq(len(pairs)).all())

    def spots(self) -> Spots:
        """The finished spots."""
        rows, has_y = self.rows, "y" in self.first.text
        if "spot" in self.choice.sides[0]:
            rows["spot"] = pc.rank(self._text("spot"), tiebreaker="min").to_numpy()
        if LANE in self.first.text or not has_y:
            rows["lane"] = self._flags(LANE) if has_y else True
        if "periodic" in self.first.text and len(self.sides) == 1:
            for name, values in self.first.numbers(["extent_x", "extent_y"]).items():
                rows[name] = values
            rows["periodic"] = self._flags("periodic")
            rows["pattern"] = categories(self._text("pattern"))
        if "time" in rows and clocks.is_written_out(self.first.text["time"]):
            self._count_past_midnight()
        links = None if self.links is None else parent_links.linked_rows(self.links, rows["movie"])
        essential = [role for role in ("track", "x", *CLOCKS) if role in rows]
        is_empty = rows[essential].isna().all(axis=1)
        rows = rows[~is_empty] if is_empty.any() and not is_empty.all() else rows
        if not self.is_simulated:
            rows = without_padding(rows, has_y, self.notes)
        if not has_y:
            self.notes.append("has one coordinate only, so the cells are on a lane, at y = 0")
        headings = {role: self.first.heading(role) for role in self.first.text}
        headings["movie"] = " and ".join(label.name for label in self.movies.labels)
        path = self.table.header.path
        return Spots(path, rows, self.units, headings, links, self.notes, self.is_simulated)

    def _count_past_midnight(self) -> None:
        if (times := clocks.past_midnight(self.rows)) is not None:
            self.rows["time"] = times
        elif "frame" in self.rows:
            del self.rows["time"]
        else:
            raise DataError(
                f"{self.table.header.path}: the clock in column {self.first.heading('time')!r} "
                f"goes round more than once; add the dates, or give the time since the start"
            )


def _replace_constant_clocks(table: TextColumns, choice: Choice) -> None:
    """Of several columns for the time or the frame, take the first that changes along a track."""
    places = choice.sides[0]

    def changes(column: int) -> bool:
        keys = {"track": table.text[str(places["track"])]} if "track" in places else {}
        spots = pa.table({**keys, "at": table.text[str(column)]})
        pairs = spots.group_by(spots.column_names).aggregate([])
        return bool(len(pairs) > (len(pairs["track"].unique()) if keys else 1))

    for role, spares in choice.spares.items():
        if spares:
            places[role] = next(filter(changes, [places[role], *spares]), places[role])


def _numbers(side: TextColumns, notes: list[str]) -> tuple[pd.DataFrame, dict[str, str]]:
    """One cell's columns of numbers, and their units."""
    units = {
        role: side.unit(role, _UNIT_COLUMNS[role]) for role in _UNIT_COLUMNS if role in side.text
    }
    has_clock = "time" in units and clocks.is_written_out(side.text["time"])
    roles = [role for role in _NUMERIC if role in side.text and (role != "time" or not has_clock)]
    rows = pd.DataFrame(side.numbers(roles), copy=False)
    if has_clock:
        try:
            rows["time"], units["time"] = clocks.clock_times(side, units["time"])
        except DataError:
            if "frame" not in rows:
                raise
            notes.append(
                f"went by the frames, as column {side.heading('time')!r} holds no clock times"
            )
    elif units.get("time") == "":
        heading = side.heading("time")
        named = unit_named(heading) if unit_named(heading) in MINUTES else ""
        units["time"] = FRAME if role_of(heading) == "frame" else named or ""
    if "y" not in rows:
        rows["y"], units["y"] = 0.0, units["x"]
    rows["row"] = side.rows
    return rows, units
