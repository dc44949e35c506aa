"""Pairs of columns whose headings differ only in x and y, as those of cells side by side."""

import re

from cilanalysis.io.tables import Header, heading_name
from cilanalysis.io.tracks.names import is_measurement, words

# These indicate a measurement of another pair if that pair is there, and may name a cell otherwise.
_DERIVED = re.compile("[dv]|first|last|raw|smooth.*|filt.*|corr.*|norm.*|rel|relative|fit(ted)?")


def axis_pairs(header: Header) -> dict[int, int]:
    """For each column of x, the nearest one whose heading has a y in that place."""
    free: dict[str, list[int]] = {}
    for column, heading in enumerate(header.headings):
        free.setdefault(heading.lower(), []).append(column)
    pairs: dict[int, int] = {}
    for column, heading in enumerate(map(str.lower, header.headings)):
        partners = [
            (abs(other - column), other)
            for x in re.finditer("x", heading[:200])
            for other in free.get(f"{heading[: x.start()]}y{heading[x.end() :]}", [])[:1]
        ]
        if partners and column in free[heading]:
            pairs[column] = min(partners)[1]
            for taken in (column, pairs[column]):
                free[header.headings[taken].lower()].remove(taken)
    return pairs


def tag(heading: str) -> tuple[str, ...]:
    """What a position's heading says besides its axis: ("Cell", "2") for "Cell 2 X"."""
    return tuple(word for word in words(heading) if word.lower() not in ("x", "y"))


def cells_among(header: Header, columns: list[int]) -> list[int]:
    """Those columns of x that are no measurement, and no other one's values in another unit."""
    tags = {c: tuple(map(str.lower, tag(header.headings[c]))) for c in columns}
    known = {*tags.values()}
    units: dict[str, str] = {}
    cells = []
    for column in columns:
        heading, unit = header.headings[column], header.units[column]
        rest = tuple(word for word in tags[column] if not _DERIVED.fullmatch(word))
        is_derived = (rest != tags[column] and rest in known) or is_measurement(" ".join(rest))
        is_repeat = units.setdefault(heading_name(heading), unit) != unit
        if not is_derived and "/" not in unit and (not is_repeat or ends_in_letter(heading)):
            cells.append(column)
    return cells


def ends_in_letter(heading: str) -> bool:
    """Whether a heading ends as "x_D" does, which may name a cell or a unit."""
    return bool(re.search(r"[\W_][A-Za-z]$", heading))


def group_of(heading: str) -> str:
    """A cell's name without its number or letter: "WT" for "WT2_x" and "x_WT_b"."""
    parts = tag(heading)
    kept = [w for at, w in enumerate(parts) if not w.isdecimal() and (len(w) > 1 or not at)]
    return " ".join(kept) if len(kept) < len(parts) else ""
