"""Reading one file in three steps: work out its description, show it, and apply it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from cilanalysis.data.errors import DataError
from cilanalysis.io.tables import Header
from cilanalysis.io.tables.header import find_header
from cilanalysis.io.tables.rows import frame_reader
from cilanalysis.io.tracks import guess
from cilanalysis.io.tracks.apply import apply
from cilanalysis.io.tracks.apply.spots import Spots
from cilanalysis.io.tracks.description import KEYS, ROLES, Description, Entries, checked, entries_in
from cilanalysis.io.tracks.formats import readers_of
from cilanalysis.io.tracks.formats.archives import unpacked
from cilanalysis.io.tracks.guess.columns import choose_columns
from cilanalysis.io.tracks.names import CLOCKS, role_of
from cilanalysis.io.tracks.reading import Reading
from cilanalysis.io.tracks.sources import Source
from cilanalysis.io.tracks.table import located

_SHOWN = 5  # rows
_SO_FAR = (
    "\nThe file was understood as follows. `cilsweep describe` and describe_tracks show more, to "
    "correct and pass back as description:"
)


@dataclass(frozen=True)
class Request:
    """What the user says of the files."""

    given: Entries
    fixed: frozenset[str] = frozenset()  # a description's keys, which no guess changes or adds to

    @classmethod
    def of(cls, description: Any, columns: Any, options: Mapping[str, Any]) -> "Request":
        """The options replace what the description says."""
        if unknown := options.keys() - KEYS.keys():
            raise TypeError(f"there is no option {min(unknown)!r}")
        if isinstance(lane := options.get("lane"), str | int) and not isinstance(lane, bool):
            raise DataError(f"lane must be True, False or None; got {lane!r}")
        asked = checked({key: it for key, it in options.items() if it is not None}, columns)
        described = {} if description is None else entries_in(description)
        # Naming one clock leaves out the other, and another column may have another unit.
        void = {*CLOCKS, "time_unit"} if any(map(asked.get, CLOCKS)) else set()
        void |= {"length_unit"} if asked.get("x") else set()
        described = {key: it for key, it in described.items() if key not in void}
        return cls(described | asked, frozenset(described))


@dataclass
class Attempt:
    """How far the reading of a file has got."""

    path: Path
    entries: Entries
    header: Header | None = None
    notes: list[str] = field(default_factory=list)
    spots: list[Spots] = field(default_factory=list)
    problem: str = ""

    def result(self) -> list[Spots]:
        """The spots of each condition, or the refusal with the description as far as it got."""
        if not self.problem:
            return self.spots
        shown = Description.of(self.entries)
        shown.remarks = self.notes
        lines = "".join(f"\n  {line}" for line in shown.text(is_brief=True).splitlines())
        raise DataError(self.problem + (_SO_FAR + lines if self.header else ""))

    def description(self) -> Description:
        """With the refusal or the notes, and the first rows."""
        shown, notes = Description.of(self.entries), [n for it in self.spots for n in it.notes]
        remarks = [f"Note: {note}" for note in dict.fromkeys(notes or self.notes)]
        remarks += [f"Refused: {self.problem}"] * bool(self.problem)
        if self.header:
            headings = [f"{n} {it[:30]}".strip() for n, it in enumerate(self.header.headings, 1)]
            remarks += ["", f"The columns of {self.path.name}: {', '.join(headings[:200])}"]
            cells = [
                {n: it[:20] for n, it in enumerate(row[:12])} for row in self.header.sample[:_SHOWN]
            ]
            first = pd.DataFrame(cells).fillna("").rename(columns=dict(enumerate(headings)))
            if self.spots:
                first = pd.concat(_first_rows(spots) for spots in self.spots[:_SHOWN])
                tracks = sum(spots.rows["cell"].nunique() for spots in self.spots)
                size = sum(len(spots.rows) for spots in self.spots)
                remarks.append(f"It has {size:,} spots in {tracks:,} tracks, which start as:")
            remarks += first.to_string(index=False).splitlines() if len(first) else []
        shown.remarks, shown.problem = [""] * bool(remarks[0]) + remarks, self.problem
        return shown


def _first_rows(spots: Spots) -> pd.DataFrame:
    rows = spots.rows.loc[spots.rows.index.sort_values()[:_SHOWN]]
    rows = rows.assign(condition=spots.condition, frame=rows["frame"] * spots.interval)
    names = {"name": "track", "frame": "time (min)", "x": "x (µm)", "y": "y (µm)"}
    groups = [key for key in ("row", "condition", "movie", "cell_type") if any(rows.get(key, ()))]
    return rows[[*groups, *names]].rename(columns=names)


def attempts(source: Source, request: Request) -> list[Attempt]:
    """One, or one for each file of tracks in an archive."""
    if source.condition is not None and request.given.get("condition") is not None:
        raise DataError("conditions are given both by name and as a column; give only one of them")
    if source.frame is not None:
        return [_attempt(source, source.path, request)]
    with unpacked(source.path, request.given.get("member")) as names:
        tries = (request.given, {}) if len(names) > 1 else ()
        paths = [it for it in names if any(_has_positions(it, given) for given in tries)]
        found = [_attempt(replace(source, path=names[it]), it, request) for it in paths or names]
    if paths and (left := [names[it].relative_to(source.path) for it in names if it not in paths]):
        listing = ", ".join(map(str, left[:10])) + ", …" * (len(left) > 10)
        for spots in found[0].spots:
            spots.note(f"found no table of positions in {listing}, beside it in {source.path.name}")
    return found


def _attempt(source: Source, path: Path, request: Request) -> Attempt:
    """`path` is where the file is, and `source.path` what messages call it."""
    attempt = Attempt(source.path, dict(request.given))
    try:
        with _opened(path, source.frame, request) as (header, request):
            attempt.header, has_condition = header, source.condition is not None
            drafts = guess.descriptions(header, request.given, request.fixed, has_condition)
            for attempt.entries, reading in drafts:
                attempt.notes = list(reading.notes) if reading else []
        assert reading is not None
        # From here on only the description counts, in the form in which the user sees it.
        entries = located(header, attempt.entries)
        for spots in apply(Reading(reading.table, entries, (), reading.notes, reading.parsed)):
            condition = spots.condition if source.condition is None else source.condition
            attempt.spots.append(replace(spots, path=source.path, condition=condition))
    except DataError as error:
        attempt.problem = str(error).replace(str(path), str(source.path))
        if source.condition is not None:
            named = f"{source.path} ({source.condition})"
            attempt.problem = attempt.problem.replace(f"{source.path}:", f"{named}:", 1)
        if keys := getattr(error, "keys", ()):
            attempt.problem += f". In a description, set {' or '.join(keys)}"
    return attempt


@contextmanager
def _opened(
    path: Path, frame: pd.DataFrame | None, request: Request
) -> Iterator[tuple[Header, Request]]:
    """The header, and what the user and the format say."""
    opened = (
        readers_of(path, request.given) if frame is None else nullcontext([frame_reader(frame)])
    )
    with opened as readers:
        if readers[0].entries is None:
            yield guess.header_of(path, readers, request.given), request
            return
        stated, given = {**readers[0].entries}, request.given
        if not stated.pop("has_columns", True):  # so the option `columns` is for other files
            if given.get("condition"):
                raise DataError(f"{path} has no columns; give each condition's files by its name")
            given = {
                key: it for key, it in given.items() if key not in ROLES.keys() - request.fixed
            }
        place = {"header_row": 1, "first_row": 2, "row_names": False}
        yield (
            find_header(path, readers, role_of, place),
            Request(stated | given, request.fixed | {*stated}),
        )


def _has_positions(path: Path, given: Entries) -> bool:
    with suppress(DataError), _opened(path, None, Request(given)) as (header, _):
        if "x" in header.roles or header.reader.entries is not None:
            return True
        return bool(choose_columns(header, located(header, given))[0].get("x"))
    return False


def has_positions(path: Path, columns: Any, description: Any = None) -> bool:
    """Whether a file is there and has the columns of a table of tracks, whatever its rows hold."""
    return _has_positions(path, Request.of(description, columns, {}).given)
