"""Working out a description of a table of tracks.

A guess is a function from one `Reading` to the next. It adds entries to the description, never
changes one that the user has fixed, and notes what a user might not expect.

The guesses therefore also check a file against a given description. They note other units in its
headings, a track or position that may be a placeholder, a clock that restarts, rows of numbers
above `first_row`, a z, further sheets or cells side by side, and a column that may separate movies
or conditions.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

from cilanalysis.io.tables import Header, heading_name
from cilanalysis.io.tables.header import find_header
from cilanalysis.io.tables.rows import RowReader
from cilanalysis.io.tracks.description import LISTS, ROLES, Entries
from cilanalysis.io.tracks.guess import columns, lengths, movies, times, tracks
from cilanalysis.io.tracks.names import role_of
from cilanalysis.io.tracks.reading import Reading
from cilanalysis.io.tracks.table import columns_in, located, named, read_table

# Each may rely on what those before it have settled.
_GUESSES = (
    times.changing_clocks,
    lengths.decimal_mark,
    lengths.length_unit,
    times.readable_clock,
    movies.merged_cells,
    movies.named_movies,
    tracks.tracks,
    movies.without_false_movies,
    times.dates,
    movies.other_movies,
    tracks.lost_cells,
    tracks.common_origin,
    times.time_unit,
    times.other_clocks,
)
_OTHERWISE = dict.fromkeys([*ROLES, "pixel_size", "frame_interval", "time_unit", "ends_at"])
_OTHERWISE |= {"time_per_track": False, "centred": False}
_SHEETS = "each sheet is a condition; if they are movies, give columns={'movie': '<sheet>'}"


def header_of(path: Path, readers: list[RowReader], given: Entries) -> Header:
    """The row of headings, in which those that the user gave a role count as known."""
    names = {heading_name(it): role for role in ROLES if isinstance(it := given.get(role), str)}
    roles = {name: role for name, role in names.items() if name and not name.isdecimal()}

    def role(heading: str) -> str | None:
        return (roles.get(heading_name(heading)) if roles else None) or role_of(heading)

    return find_header(path, readers, role, given)


def descriptions(
    header: Header, given: Entries, fixed: Collection[str], has_condition: bool
) -> Iterator[tuple[Entries, Reading | None]]:
    """Ever fuller descriptions up to a whole one, each with its reading once there is one."""
    sheets = (header, *header.alike)
    form = {key: it for key, it in header.form.items() if all(s.form[key] == it for s in sheets)}
    if header.reader.entries is not None:
        form = {**header.reader.form}
    elif "sheet" in header.form:
        form["sheet"] = [sheet.form["sheet"] for sheet in sheets] if header.alike else form["sheet"]
    yield form | given, None
    start = located(header, given)

    def shown(entries: Entries) -> Entries:
        kept = {key: it for key, it in given.items() if entries.get(key) == start[key]}
        return named(header, entries) | kept | {k: it for k, it in form.items() if k not in given}

    entries, candidates, notes = columns.choose_columns(header, start)
    if header.alike and "<sheet>" not in columns_in(entries):
        if not entries.get("track") and not candidates.ids and len(entries.get("x", ())) == 1:
            entries, notes = entries | {"track": ("<sheet>",)}, [*notes, "each sheet is a track"]
        elif not has_condition and "condition" not in entries:
            entries, notes = entries | {"condition": ("<sheet>",)}, [*notes, _SHEETS]
    for name in header.unread if "sheet" in fixed or "sheet" not in given else ():
        notes.append(f"did not read sheet {name!r}, which has positions too; see sheet (--sheet)")
    yield shown(entries), None
    columns.require(header, entries, start, candidates)
    entries, more = lengths.beside_pixels(header, entries, start)
    candidates = replace(
        candidates,
        guessed=[keys for role, keys in entries.items() if role not in given],
        may_divide="movie" not in fixed and given.get("movie") != [],
    )
    table = read_table(header, entries, candidates.columns())
    reading = Reading(table, entries, fixed, (*header.reader.notes, *notes, *more))
    for guess in _GUESSES:
        yield shown(reading.entries), reading
        reading = guess(reading, candidates)
    used = columns_in(reading.entries)
    reading = reading.but(fill_down=tuple(key for key in reading["fill_down"] if key in used))
    empty: Entries = {key: [] for key in LISTS}
    yield _OTHERWISE | empty | {"frame_digits": {}} | shown(reading.entries), reading
