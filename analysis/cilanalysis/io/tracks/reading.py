"""A table under a description: the position, time, track and movie that it gives each spot."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from cilanalysis.data.errors import FormError
from cilanalysis.io.tables import Columns
from cilanalysis.io.tables.columns import TOTALS, Key
from cilanalysis.io.tables.numbers import first_match, is_missing
from cilanalysis.io.tables.units import FRAME
from cilanalysis.io.tracks import clocks, labels, links
from cilanalysis.io.tracks.description import Entries
from cilanalysis.io.tracks.labels import Indices, categories, numbered
from cilanalysis.io.tracks.names import group_of, label_kind
from cilanalysis.io.tracks.steps import Steps, clock_of, steps_along
from cilanalysis.io.tracks.table import PARTS, is_export, own_columns, title_above

Keys = tuple[Key, ...]  # a column, or one for each of the cells that stand side by side
_TRUE = r"(?i)1|true|yes|wahr|vrai|vero|verdadero|waar"  # as spreadsheets save it


@dataclass(frozen=True, eq=False)
class Reading:
    """It never changes, and it guesses nothing. Cells that stand side by side are stacked."""

    table: Columns
    entries: Entries  # as `located` gives them
    fixed: Collection[str] = ()  # the keys that the user's description has
    notes: tuple[str, ...] = ()
    parsed: dict[Any, Any] = field(default_factory=dict)  # single columns, for all readings

    def __getitem__(self, key: str) -> Any:
        return self.entries.get(key) or ()

    def but(self, *notes: str, **changes: Any) -> "Reading":
        """With further notes, and other values for those keys that are not fixed."""
        entries = self.entries | {key: it for key, it in changes.items() if key not in self.fixed}
        if entries == self.entries and not notes:
            return self
        return replace(self, entries=entries, notes=(*self.notes, *notes))

    def name(self, keys: Keys) -> str:
        """What a message calls a column."""
        return PARTS.get(str(keys[0])) or repr(self.table.heading(keys[0]))

    def _once(self, make: Callable[..., Any], *arguments: Any) -> Any:
        if (make.__name__, arguments) not in self.parsed:
            self.parsed[make.__name__, arguments] = make(*arguments)
        return self.parsed[make.__name__, arguments]

    def _each(self, keys: Keys) -> Keys:
        return keys * (len(self["x"]) // len(keys))

    def numbers(self, keys: Keys) -> NDArray[np.float64]:
        """A column as numbers."""
        how = self.entries.get("decimal"), tuple(self["missing"])
        parts = [self._once(self.table.numbers, key, *how) for key in self._each(keys)]
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    @cached_property
    def clock(self) -> tuple[NDArray[np.float64], bool]:
        """The time column, and whether its form shows it to be in hours."""
        if not self.is_written_out:
            return self.numbers(self["time"]), False
        how = self.entries.get("date_order"), tuple(self["missing"])
        read = [self._once(clocks.clock_times, self.table, k, *how) for k in self["time"]]
        return np.concatenate([it[0] for it in read] * (len(self["x"]) // len(read))), read[0][1]

    @property
    def clock_role(self) -> str:
        """Which of "time" and "frame" keeps the time."""
        by_frames = self["frame"] and (self["time_unit"] == FRAME or not self["time"])
        return "frame" if by_frames else "time"

    @property
    def is_written_out(self) -> bool:
        return bool(self["time"]) and clocks.is_written_out(self.table.cells[self["time"][0]])

    @cached_property
    def days(self) -> tuple[Indices, Indices]:
        """Each spot's day, and the first day of its stretch of dates."""
        dates = self.label(self["date"]) if self["date"] and self["time"] else None
        days = dates is not None and clocks.day_numbers([*dates.categories], self["date_order"])
        if dates is None or not isinstance(days, np.ndarray):
            path = self.table.header.path
            raise FormError(f"{path} has no column of dates beside a time", "date", "date_order")
        return days[dates.codes], clocks.first_days(days[dates.codes], self.clock[0])

    @cached_property
    def rows(self) -> pd.DataFrame:
        """`x`, `y`, and those of `z`, `frame` and `time` that there are, in the file's units."""
        found = {role: self.numbers(self[role]) for role in ("x", "y", "z", "frame") if self[role]}
        if self["time"]:
            found["time"] = self.clock[0] + (24 * np.subtract(*self.days) if self["date"] else 0)
        return pd.DataFrame({"y": np.zeros(len(found["x"])), **found}, copy=False)

    @cached_property
    def times(self) -> NDArray[np.float64]:
        """The times, counted on where a clock starts again."""
        times = self.rows["time"].to_numpy()
        found = (
            clocks.past_midnight(times, self.scenes, self.tracks) if self.is_written_out else times
        )
        if found is None:
            raise FormError(
                f"{self.table.header.path}: the clock in column {self.name(self['time'])} goes "
                f"round more than once; add the dates, or give the time since the start"
            )
        return found

    def label(self, keys: Keys) -> pd.Categorical:
        """A column's text, or the names of parts of the table."""
        if keys[0] in PARTS and (part := self._part(str(keys[0]))) is not None:
            return part
        parts = [self._once(self._column, k, k in self["fill_down"]) for k in self._each(keys)]
        return labels.stacked(parts) if len(parts) > 1 else parts[0]

    def _column(self, key: Key, is_filled: bool) -> pd.Categorical:
        values = categories(self.table.cells[key])
        if is_filled:
            values = values.take(np.maximum.accumulate(np.arange(len(values)) * (values != "")))
        return values.remove_unused_categories() if is_filled else values

    def _part(self, name: str) -> pd.Categorical | None:
        side = np.arange(len(self["x"])).repeat(len(self.table.rows))
        if name.endswith(("side>", "block>")):
            blocks = np.tile(self.table.cells["<block>"].to_numpy(), len(self["x"]))
            return numbered(side if name.endswith("side>") else blocks)
        if name == "<restart>":
            goes_back = pd.Series(clock_of(self.rows)).ffill().diff().to_numpy() < 0
            return numbered(np.cumsum(goes_back | (np.diff(side, prepend=0) > 0)))
        if name == "<dates>":
            days, first_days = self.days
            dates = pd.Series(self.label(self["date"])).groupby(days).first()
            return categories(dates.tolist()).take(dates.index.get_indexer(first_days))
        if name.endswith("links>"):
            return self._linked(is_by_image=name != "<links>")
        if name == "<title>" and len(self["x"]) > 1:
            lasts = map(max, self["x"], self["y"] or self["x"])
            if len({*(texts := [title_above(self.table.header, last) for last in lasts])}) == 1:
                texts = [group_of(self.table.heading(column)) for column in self["x"]]
            return categories(texts).take(side)
        return None

    def _linked(self, is_by_image: bool) -> pd.Categorical:
        if is_by_image and self["image"] and self["parent_image"]:
            images = (self.numbers(self[role]) for role in ("image", "parent_image"))
            return numbered(links.linked_stretches(*images))
        if is_by_image or self.links is None:
            raise FormError(
                f"{self.table.header.path} has no links between spots", "spot", "parent"
            )
        lineages = links.components(self.links, len(self.rows))
        is_linked = np.bincount(lineages) > 1
        return numbered(np.where(is_linked, np.cumsum(is_linked) - 1, -1)[lineages])

    @cached_property
    def links(self) -> Indices | None:
        """Each spot's place among the rows and its successor's, if the file says."""
        if (stated := self.table.header.reader.links) is not None:
            places = pd.Index(self.table.rows - 2).get_indexer(stated.ravel()).reshape(-1, 2)
            return places[(places >= 0).all(1)]
        if not (self["spot"] and self["parent"]) or len(self["x"]) > 1:
            return None
        # Movies that rest on the links, or on the tracks that they give, cannot also part them.
        later = ("<links>", "<recurring") if self["track"] == ("<links>",) else "<links>"
        movie = tuple(keys for keys in self["movie"] if not str(keys[0]).startswith(later))
        scenes = replace(self, entries=self.entries | {"movie": movie}).scenes
        ids = labels.stacked([self.label(self["spot"]), self.label(self["parent"])]).codes
        spots, parents = ([scenes, half] for half in np.split(ids, 2))
        if self["image"] and self["parent_image"]:
            spots.append(self.numbers(self["image"]))
            parents.append(self.numbers(self["parent_image"]))
        return links.parent_links(spots, parents)

    def group(self, keys: Keys) -> pd.Categorical:
        """As `label`, for a column that sorts cells: with one spelling, and no frame numbers."""
        values = self.label(keys)
        if keys[0] in PARTS:
            return values
        if values.isin(values.categories[values.categories.str.match(TOTALS)]).sum() == 1:
            self.table.refuse_totals(keys[0])
        if places := dict(self["frame_digits"]).get(keys[0]):
            values = labels.renamed(values, partial(labels.without_digits, places=places))
        is_exact = label_kind(self.table.heading(keys[0])) == "movie"
        return values if is_exact else labels.renamed(values, labels.first_spellings)

    @cached_property
    def names(self) -> pd.Categorical:
        """Each spot's track as the file calls it; missing for an untracked spot."""
        values = self.label(self["track"])
        text = pa.array(values.categories, pa.string())
        for key in self["track"] if first_match(text, TOTALS) >= 0 else ():
            self.table.refuse_totals(key)
        is_none = np.asarray(is_missing(text, [*self["missing"], *self["no_track"]]))
        values = values.remove_categories(values.categories[is_none]) if is_none.any() else values
        return labels.joined(self.label(self["cluster"]), values) if self["cluster"] else values

    @cached_property
    def movies(self) -> pd.Categorical:
        """Each spot's movie, by the names of all that tell movies apart; "" if nothing does."""
        found = []
        for at, keys in enumerate(self["movie"]):
            found.append(self.group(keys))
            if str(keys[0]).startswith("<recurring"):
                before = replace(self, entries=self.entries | {"movie": self["movie"][:at]})
                found[-1] = _where_tracks_recur(before.tracks, found[-1].codes)
        none = pd.Categorical.from_codes(np.zeros(len(self.rows), np.int8), [""])
        return reduce(labels.joined, found) if found else none

    def _within(self, role: str, codes: NDArray[np.integer]) -> Indices:
        outer = self.group(self[role]).codes.astype(np.int64) if self[role] else np.int64(0)
        return np.asarray(outer * (int(codes.max()) + 1) + codes)

    @cached_property
    def scenes(self) -> Indices:
        """A number for each movie of each condition."""
        return self._within("condition", self.movies.codes)

    @cached_property
    def tracks(self) -> Indices:
        """A number for each track of each movie, and −1 for a spot without a track."""
        codes = self.names.codes
        within = self._within("cell_type", self.scenes) * len(self.names.categories)
        return np.where(codes < 0, -1, within + codes)

    @cached_property
    def in_rows(self) -> Steps:
        """The steps of the tracks, in the order of the rows."""
        return steps_along(self.rows, self.tracks, by_time=False)

    @cached_property
    def in_time(self) -> Steps:
        """The steps of the tracks, in the order of time."""
        return steps_along(self.rows, self.tracks, by_time=True)

    def flags(self, name: str) -> NDArray[np.bool_] | None:
        """A column of truth values that `cilsweep export` writes, if it is there."""
        if (column := own_columns(self.table.header).get(name)) is None:
            return None
        values = self.label((column,))
        return np.asarray(values.categories.str.fullmatch(_TRUE), bool)[values.codes]

    @property
    def is_simulated(self) -> bool:
        """Whether the table is from `cilsweep export`."""
        return is_export(self.table.header) or bool(np.all(self.flags("simulated")))

    def at_placeholder(self, value: float) -> NDArray[np.bool_]:
        """The spots with this x and y, but for the start of tracks that were all moved there."""
        rows = self.rows
        found = np.array((rows["x"] == value) & ((rows["y"] == value) | (not self["y"])))
        if (
            found.any()
            and found[starts := np.setdiff1d(self.in_time.before, self.in_time.after)].all()
        ):
            after = self.in_time.after
            has_left = pd.Series(~found[after]).groupby(self.tracks[after]).cummax().to_numpy()
            found[starts] = found[after[~has_left]] = False
        return found


def _where_tracks_recur(tracks: Indices, parts: NDArray[np.integer]) -> pd.Categorical:
    """Go through numbered parts of the table, and start a movie where a track's name recurs."""
    movies, movie = np.zeros(int(parts.max()) + 1, np.int64), 0
    seen: set[int] = set()
    for part, found in pd.Series(tracks).groupby(parts).unique().items():
        if not seen.isdisjoint(own := {*found} - {-1}):
            seen, movie = set(), movie + 1
        seen |= own
        movies[part] = movie
    return numbered(movies[parts])
