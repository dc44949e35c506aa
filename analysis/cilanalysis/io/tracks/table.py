"""A table of spots: the columns that a description names, and the parts that its rows come in."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from cilanalysis.data.errors import FormError
from cilanalysis.data.space import SCALARS
from cilanalysis.io.tables import Columns, Header, heading_name
from cilanalysis.io.tables.columns import MAX_ROWS, Key, read_columns
from cilanalysis.io.tables.header import is_number
from cilanalysis.io.tables.numbers import MISSING
from cilanalysis.io.tables.units import unit_named
from cilanalysis.io.tracks.description import ROLES, Entries
from cilanalysis.io.tracks.names import role_of

# What can stand for a column, and what a message calls it.
PARTS = {
    "<sheet>": "its sheets",
    "<title>": "the titles",
    "<track title>": "the titles of tracks",
    "<block>": "its blocks of rows",
    "<side>": "its sets of columns",
    "<restart>": "where the time starts again",
    "<links>": "its links",
    "<dates>": "the dates",
    "<recurring block>": "its blocks of rows",
    "<recurring side>": "its sets of columns",
    "<recurring links>": "where the parent links start again",
}
KEYS_OF_FORM = ("columns", "header_row", "separator", "encoding")
_NO_PARTS = ("x", "y", "z", "time", "frame", "date", "spot", "parent", "image", "parent_image")
_EXPORTED = {"particle", "run", "replicate", "cell", "frame", "length_unit", "time_unit"}
_TRACK_TITLE = re.compile(
    r"(?i)[#%\s]*(?:track|cell|particle|trajectory|object|spot)[\W_]*"
    r"(?:(?:id|number|n[or°]?)\b\W*)?(\d+|\b[a-z]\b)(?:[.,]0+)?:?"
)


def located(header: Header, entries: Entries) -> Entries:
    """The entries with a tuple of indices for each role: one index, or one for each side."""
    found = dict(entries)
    for key in entries.keys() & {*ROLES, "fill_down"} - {"movie"}:
        found[key] = _find(header, entries[key])
        if key in _NO_PARTS and any(column in PARTS for column in found[key]):
            raise FormError(f"{header.path}: {key} must be a column, and not {entries[key]}")
    if "movie" in entries:
        names = (part for name in entries["movie"] for part in _parts_of(header, name))
        found["movie"] = tuple(_find(header, name) for name in names)
    if digits := entries.get("frame_digits"):
        found["frame_digits"] = {_find(header, name)[0]: it for name, it in digits.items()}
    return found


def named(header: Header, entries: Entries) -> Entries:
    """The reverse of `located`: by heading, or by number if that does not tell a column apart."""

    def name(key: Any) -> Any:
        if isinstance(key, tuple):
            return name(key[0]) if len(key) == 1 else [*map(name, key)] or None
        if key in PARTS:
            return key
        heading = header.headings[key]
        return heading if heading and header.headings.count(heading) == 1 else key + 1

    lists = {key: [*map(name, entries[key])] for key in entries.keys() & {"movie", "fill_down"}}
    digits = {name(key): it for key, it in entries.get("frame_digits", {}).items()}
    roles = {role: name(entries[role]) for role in ROLES if role in entries}
    return entries | roles | lists | ({"frame_digits": digits} if digits else {})


def _parts_of(header: Header, name: Any) -> list[Any]:
    """The names in a text such as "Condition+Repeat"."""
    if not isinstance(name, str) or name in header.headings:
        return [name]
    is_one = heading_name(name) in map(heading_name, header.headings) and not is_number(name)
    return [name] if is_one else re.split("[+,]", name)


def _find(header: Header, name: Any) -> tuple[Key, ...]:
    if name is None or isinstance(name, list):
        return tuple(key for each in name or () for key in _find(header, each))
    text, headings = str(name).strip(), [*enumerate(header.headings)]
    if text.lower() in PARTS:
        return (text.lower(),)
    if "*" in text and text not in header.headings:
        # In the order of what the star stands for, which pairs each x with its y.
        pattern = re.compile("(.*)".join(map(re.escape, text.split("*", 2))), re.IGNORECASE)
        stars = {i: "".join(it.groups()) for i, h in headings if (it := pattern.fullmatch(h[:200]))}
        if stars:
            return tuple(sorted(stars, key=lambda i: (len(stars[i]), stars[i])))
    for spelling in (str, str.casefold, lambda heading: heading_name(heading) or heading):
        if len(found := [i for i, h in headings if h and spelling(h) == spelling(text)]) > 1:
            raise FormError(
                f"{header.path} has {len(found)} columns called {text!r}; "
                f"give the number of the one you mean, counting from 1"
            )
        if found:
            return (found[0],)
    if text.isdecimal() and 1 <= int(text) <= len(headings):
        return (int(text) - 1,)
    raise FormError(f"{header.path} has no column {text!r}: {header.listing()}", *KEYS_OF_FORM)


def columns_in(entries: Entries) -> set[Key]:
    """Every column that has a role."""
    movies = [key for keys in entries.get("movie", ()) for key in keys]
    return {*movies, *(key for role in ROLES.keys() - {"movie"} for key in entries.get(role, ()))}


def own_columns(header: Header) -> dict[str, int]:
    """The columns in which `cilsweep export` describes the lanes and the space."""
    names = {heading_name(heading): c for c, heading in enumerate(header.headings)}
    wanted = ("layout.lane", "simulated", *(SCALARS if {*header.headings} >= {*SCALARS} else ()))
    return {name: names[heading_name(name)] for name in wanted if heading_name(name) in names}


def is_export(header: Header) -> bool:
    return {*header.headings} >= _EXPORTED


def read_table(header: Header, entries: Entries, others: Iterable[int]) -> Columns:
    """The columns that have a role and some `others`, and the parts, of one sheet after another."""
    needed = {key for key in columns_in(entries) if isinstance(key, int)}
    wanted = sorted(needed.union(others, own_columns(header).values()))
    numeric = [entries[role][0] for role in ("x", "y", "frame", "time") if entries.get(role)]
    sheets = []
    for sheet in (header, *header.alike):
        own = _same_columns(header, sheet)
        if lacking := sorted(needed - own.keys()):
            raise FormError(
                f"{header.path} has the column {header.headings[lacking[0]]!r} on sheet "
                f"{header.form['sheet']!r} but not on {sheet.form['sheet']!r}; give the sheets the "
                f"same headings, or choose one with sheet (--sheet)"
            )
        places: dict[Key, int] = {column: own[column] for column in wanted if column in own}
        sheets.append(_read_sheet(sheet, places, [own[c] for c in numeric], entries.get("ends_at")))
    if len(sheets) == 1:
        return sheets[0]
    offsets = np.cumsum([0, *(sheet.cells["<block>"][-1].as_py() + 1 for sheet in sheets)])
    tables = [pa.table({str(key): it for key, it in sheet.cells.items()}) for sheet in sheets]
    whole = pa.concat_tables(tables, promote_options="default")
    cells = {key: whole[str(key)] for key in sheets[0].cells}
    blocks = np.asarray(cells["<block>"]) + offsets[:-1].repeat([*map(len, tables)])
    cells["<block>"] = pa.chunked_array([blocks])
    return replace(sheets[0], cells=cells, rows=np.concatenate([sheet.rows for sheet in sheets]))


def _same_columns(first: Header, other: Header) -> dict[int, int]:
    """For each column of the first sheet, the one of another with the same heading and unit."""
    ours, theirs = (
        [(heading_name(h) or h, unit) for h, unit in zip(it.headings, it.units, strict=True)]
        for it in (first, other)
    )
    same = {c: c for c, (a, b) in enumerate(zip(ours, theirs, strict=False)) if a == b}
    return {c: theirs.index(it) for c, it in enumerate(ours) if theirs.count(it) == 1} | same


def _read_sheet(
    header: Header, places: Mapping[Key, int], numeric: list[int], ends_at: str | None
) -> Columns:
    """Empty rows, titles and repeated headings are set aside, and part the rows into blocks."""
    tracks: dict[int, str] = {}  # by row, the track that a title such as "Track 3" names
    titles: dict[int, str] = {}  # by row, any other title
    repeats: dict[int, str] = {}

    def key_of(row: list[str]) -> tuple[str, ...]:
        return tuple("".join(row[column : column + 1]).casefold() for column in numeric)

    def is_title(number: int, row: list[str]) -> bool:
        cells = [cell for cell in row if cell]
        if not cells or (len(cells) > 3 and header.reader.separator != " "):
            return False
        if found := _TRACK_TITLE.fullmatch(text := " ".join(cells)):
            tracks[number] = found[1]
        elif any(
            is_number(it) or it in MISSING[1:] or re.search(r"\d:\d\d$", it) for it in key_of(row)
        ):
            return False
        elif re.search(r"[^\W\d]", text):
            titles[number] = text.lstrip("# ")
        return True

    def set_aside(number: int, row: list[str]) -> bool:
        key = key_of(row)
        if key in headings or key_of([""] * header.form["row_names"] + row) in headings:
            repeats[number] = "yes"
            return True
        if not is_number(key[0]) and sum(bool(role_of(c) or unit_named(c)) for c in key[:2]) > 1:
            raise FormError(
                f"{header.path}, row {number} has other headings or units than the top of the "
                f"table; give every part the same columns, or save each as a file of its own",
                "first_row",
                "ends_at",
            )
        return is_title(number, row)

    headings = {key for row in header.above if sum(map(bool, key := key_of(row))) > 1}
    for number, row in enumerate(header.above, 1):
        if key_of(row) not in headings:
            is_title(number, row)
    table = read_columns(header, places, MAX_ROWS, numeric, set_aside, ends_at)
    for number in sorted(titles):  # a title may run over several rows
        titles[number] = f"{titles.pop(number - 1, '')} {titles[number]}".strip()
    gaps = np.diff(rows := table.rows)
    blocks = np.append(0, np.cumsum(gaps > min(gaps.min(initial=2), 2)))  # not by double spacing
    if min(tracks, default=np.inf) < rows[0]:
        blocks = np.searchsorted(sorted(tracks), rows) - 1
    parts = {"<title>": titles, "<track title>": tracks, "<repeated headings>": repeats}
    parts["<sheet>"] = {0: str(header.form.get("sheet", ""))}
    cells = {**table.cells, "<block>": pa.chunked_array([blocks])}
    for name, texts in parts.items():  # for each row, the last one above it
        words = pa.array(["", *(texts[number] for number in sorted(texts))])
        cells[name] = pa.chunked_array([words.take(np.searchsorted(sorted(texts), rows))])
    return replace(table, cells=cells)


def title_above(header: Header, column: int) -> str:
    """The last text over the headings up to this column, as "Control" over x and y."""
    rows = [
        row[: column + 1]
        for row in header.above
        if sum(map(bool, map(role_of, row))) < 2
        and row[column : column + 1] != [header.headings[column] or None]
    ]
    text = next((cell for row in rows[-1:] for cell in reversed(row) if cell), "")
    return "" if _TRACK_TITLE.fullmatch(text) else text
