"""Telling a table's movies apart, so that tracks which share a name are never joined."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cilanalysis.io.tables.header import is_number
from cilanalysis.io.tracks.names import LabelKind
from cilanalysis.io.tracks.spots import categories
from cilanalysis.io.tracks.steps import Indices, Steps, clock_of, steps_along, track_numbers

_JUMP = 6  # usual steps
_FEW = 20  # values of a column that sorts cells into groups


@dataclass(frozen=True, eq=False)
class Label:
    """A column that may sort the spots into movies or conditions."""

    name: str  # for messages
    values: pd.Categorical
    kind: LabelKind | None = None

    @property
    def codes(self) -> Indices:
        """A number for each spot's value."""
        return self.values.codes.astype(np.int64)

    def listing(self) -> str:
        """The name and the first values, for a message."""
        values = [repr(value[:40]) for value in self.values.categories]
        return f"{self.name} ({', '.join(values[:4])}{', …' if len(values) > 4 else ''})"


class Movies:
    """Sets the column `movie` of the rows, and divides it further by one label after another."""

    def __init__(self, rows: pd.DataFrame, notes: list[str]) -> None:
        self.rows, self.notes = rows, notes
        self._sources: dict[str, Label] = {}  # by name, the labels with a value for each frame
        self._start_with([])

    def _start_with(self, labels: list[Label]) -> None:
        self.labels: list[Label] = []
        self.rows["movie"] = pd.Categorical.from_codes(np.zeros(len(self.rows), np.int8), [""])
        self.__dict__.pop("_steps", None)
        for label in labels:
            self.divide(label)

    def divide(self, label: Label) -> None:
        """Make each value of the label a movie, or a part of one."""
        old, size = self.rows["movie"].cat, len(label.values.categories)
        codes, pairs = pd.factorize(old.codes.to_numpy(np.int64) * size + label.codes)
        names = label.values.categories[pairs % size]
        if self.labels:
            names = old.categories[pairs // size] + "/" + names
        self.rows["movie"] = categories(list(names)).take(codes)
        self.labels.append(label)
        self.__dict__.pop("_steps", None)

    def divide_unless_per_frame(self, label: Label) -> None:
        """Divide by a movie's name. If each frame has its own, as its file, by what they share."""
        if self._is_per_frame(label.codes):
            self._sources[label.name] = label
            label = self._without_frame_numbers(label)
            if len(label.values.categories) == 1:
                return
        self.divide(label)

    def join_where_tracks_run_on(self) -> None:
        """Undo each division that was made before the tracks were known, if they run across it."""
        labels = {label: label for label in self.labels}
        for label in [each for each in labels if len(each.values.categories) > 1]:
            self._start_with([kept for each, kept in labels.items() if each is not label])
            if label.name in self._sources:
                labels[label] = self._without_frame_numbers(self._sources[label.name])
            codes = labels[label].codes
            # Movies that are filmed in turn alternate at every step, however near their cells are.
            crossing = self._steps[1].crossing(codes)
            is_lasting = 0 < crossing.sum() < 2 / 3 * len(crossing)
            if is_lasting and _is_one_movie(self.rows, track_numbers(self.rows), codes):
                self.notes.append(_run_on_note(labels.pop(label)))
            elif len(labels[label].values.categories) == 1:
                del labels[label]
            self._start_with(list(labels.values()))

    def _without_frame_numbers(self, label: Label) -> Label:
        """A label with "*" for the numbers that count frames, or the hours and minutes of them."""
        parts = [re.split(r"(\d+)", name) for name in label.values.categories]
        places = range(-2, -min(map(len, parts)), -2)
        varied = [at for at in places if len({each[at] for each in parts}) > 1][:8]
        spans = sorted(combinations_with_replacement(varied, 2), key=lambda s: s[0] - s[1])
        best, hidden = Label(label.name, categories([""]).take(0 * label.codes)), set[int]()
        for last, first in spans:
            hide = {at for at in varied if first <= at <= last}
            if not hide > hidden or (hidden and "track" not in self.rows):
                continue
            names = [
                "".join("*" if at in hide else part for at, part in enumerate(each, -len(each)))
                for each in parts
            ]
            shared = Label(label.name, categories(names).take(label.codes), label.kind)
            if hidden:
                tracks = _within(track_numbers(self.rows), shared.codes)
                is_better = _is_one_movie(self.rows, tracks, best.codes)
            else:
                is_better = not self._is_per_frame(shared.codes)
            if is_better:
                best, hidden = shared, hide
        return best

    def consider(self, label: Label) -> None:
        """Divide by a label if its name or the tracks show that it tells movies apart."""
        if _is_constant_within(self.rows["movie"].cat.codes.to_numpy(), label.codes):
            return
        if label.kind in ("place", "condition"):
            if not self._runs_on(label) or self._is_per_frame(label.codes):
                self.divide_unless_per_frame(label)
        elif self.breaks_tracks(label.codes):
            self.divide(label)

    def divide_where_tracks_recur(self, name: str, parts: Indices) -> None:
        """Go through numbered parts of the table, and start a movie where a track's name recurs."""
        movies, movie = np.zeros(parts.max() + 1, np.int64), 0
        seen: set[int] = set()
        for part, tracks in pd.Series(track_numbers(self.rows)).groupby(parts).unique().items():
            if not seen.isdisjoint(own := {*tracks} - {-1}):
                seen, movie = set(), movie + 1
            seen |= own
            movies[part] = movie
        if movie:
            self.divide(numbered(name, movies[parts]))

    def breaks_tracks(self, codes: Indices) -> bool:
        """Whether a track goes back in time or jumps nearly wherever these codes change in it."""
        in_rows, in_time, usual = self._steps
        shares = []
        for steps in (in_rows, in_time):
            is_break = (steps.frames <= 0) | (steps.reach > _JUMP * usual)
            crossing = steps.crossing(codes)
            shares.append(is_break[crossing].sum() / max(crossing.sum(), 1))
        # Two movies of one place interleave in time, so that only every other step is a break.
        return bool(shares[0] >= 0.75 and shares[1] >= 0.4)

    def note_what_is_pooled(self, label: Label) -> None:
        """Say so if the cells of several conditions or groups are in the result together."""
        tracks, is_used = track_numbers(self.rows), label in self.labels
        values = label.values[tracks >= 0].unique()
        is_text = not all(is_number(value) for value in values if value)
        if len(values) < 2 or (label.kind != "condition" and (is_used or len(values) > _FEW)):
            return
        if (crossing := self._steps[0].crossing(label.codes)).any():  # a track has several values
            is_in_blocks = np.count_nonzero(np.diff(label.codes)) < len(values)
            is_steady = crossing.mean() < 0.5
            if is_steady and (label.kind or (is_text and is_in_blocks and "" not in values)):
                self.notes.append(_run_on_note(label))
            return
        # A column with a value for each track is its name, or a measurement of it.
        per_value = len(np.unique(tracks[tracks >= 0])) / len(values)
        is_grouping = per_value > 1 if is_text else per_value >= 2
        if label.kind in ("condition", "group") or (label.kind is None and is_grouping):
            is_column = label.name.endswith(("'", '"'))  # whose name is its heading in quotes
            self.notes.append(
                f"pools cells that differ in {label.listing()}; to measure them apart, "
                + "name it as 'condition' in columns (--columns), or " * is_column
                + "save each as a file of its own"
            )

    @cached_property
    def _steps(self) -> tuple[Steps, Steps, float]:
        """The steps in the order of the rows and in that of time, and their usual reach."""
        tracks = track_numbers(self.rows)
        in_rows = steps_along(self.rows, tracks, by_time=False)
        return in_rows, steps_along(self.rows, tracks, by_time=True), in_rows.usual_reach()

    def _runs_on(self, label: Label) -> bool:
        """Whether tracks pass from value to value in ordinary steps, as when a drug is added."""
        _, steps, usual = self._steps
        is_ordinary = (abs(steps.frames - 1) < 0.5) & ~(steps.reach > _JUMP / 2 * usual)
        crossing = steps.crossing(label.codes)
        # A movie is left for good, unless the tracks of two are seen at the same times.
        left = np.column_stack([track_numbers(self.rows), label.codes])[steps.before[crossing]]
        returns = len(np.unique(left, axis=0)) < len(left) and (steps.frames[crossing] > 0).all()
        return bool(returns or (crossing.any() and is_ordinary[crossing].mean() > 0.5))

    def _is_per_frame(self, codes: NDArray[np.integer]) -> bool:
        return bool(codes.any()) and _is_constant_within(codes, clock_of(self.rows))


def _run_on_note(label: Label) -> str:
    return (
        f"tracks run on from one value of {label.listing()} to another; if those are "
        f"different cells, name it as 'movie' in columns (--columns)"
    )


def _within(tracks: Indices, codes: Indices) -> Indices:
    """The tracks' numbers, with each track cut into one for each code."""
    return np.where(tracks < 0, -1, tracks * (codes.max() + 1) + codes)


def _crossings(rows: pd.DataFrame, tracks: Indices, codes: Indices) -> Iterator[pd.DataFrame]:
    """The steps from one code to another, in the order of the rows and then in that of time."""
    usual = steps_along(rows, _within(tracks, codes), by_time=True).usual_reach()
    for by_time in (False, True):
        steps = steps_along(rows, tracks, by_time=by_time)
        is_next = abs(steps.frames - 1) < 0.5
        yield pd.DataFrame(
            {
                "before": codes[steps.before],
                "after": codes[steps.after],
                "reach": np.where(is_next, steps.reach / usual, np.inf),  # in usual steps
            }
        )[steps.crossing(codes)]


def _is_one_movie(rows: pd.DataFrame, tracks: Indices, codes: Indices) -> bool:
    """Whether tracks go on to the next frame in ordinary steps wherever these codes change."""
    return any(
        (steps["reach"] <= _JUMP / 2).mean() > 0.7
        and (steps["reach"] <= _JUMP).groupby([steps["before"], steps["after"]]).mean().min() >= 0.5
        for steps in _crossings(rows, tracks, codes)
    )


def first_days(rows: pd.DataFrame, days: Indices) -> Indices:
    """For each spot's day, the first of the days through which tracks run on to it."""
    is_first = np.ones(days.max() + 1, bool)
    for steps in _crossings(rows, track_numbers(rows), days):
        overnight = steps[steps["after"] == steps["before"] + 1]
        shares = (overnight["reach"] <= _JUMP).groupby(overnight["after"]).mean()
        is_first[shares.index[shares >= 0.5]] = False
    return np.maximum.accumulate(np.arange(len(is_first)) * is_first)[days]


def numbered(name: str, numbers: Indices) -> Label:
    """A label whose values count from 1."""
    return Label(
        name, pd.Categorical.from_codes(numbers, [str(n + 1) for n in range(numbers.max() + 1)])
    )


def _is_constant_within(groups: NDArray[np.integer], values: NDArray[np.number]) -> bool:
    ranges = pd.Series(values).groupby(groups).agg(["min", "max"])
    return not (ranges["min"] < ranges["max"]).any()
