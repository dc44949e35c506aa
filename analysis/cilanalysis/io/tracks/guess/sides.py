"""Finding the columns of cells that stand side by side, as in `t, x1, y1, x2, y2`.

Each pair of headings that differ only in x and y is a cell: `WT1_x`, `x_A`, `leader_x`. Notes name
the pairs left out as measurements (`vx1`, `x1_smoothed`), and groups such as `WT` and `KO`. A
single time column serves all cells.
"""

import re
from collections.abc import Mapping

from cilanalysis.io.tables import Header, heading_name
from cilanalysis.io.tracks.names import CLOCKS, is_measurement, tag, words
from cilanalysis.io.tracks.reading import Keys

Found = Mapping[str, list[int]]  # the columns whose headings suggest each role, likeliest first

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


def _cells_among(header: Header, columns: list[int]) -> list[int]:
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


def twins(header: Header, first: int, columns: list[int]) -> list[int]:
    """`first`, and the columns whose headings differ from its own by a number at most."""

    def stem(column: int) -> tuple[str, str]:
        return re.sub(r"\d", "", heading_name(header.headings[column])), header.units[column]

    return [first, *sorted(c for c in columns if c != first and stem(c) == stem(first))]


def side_by_side(header: Header, exact: Found, loose: Found, taken: set[int]) -> dict[str, Keys]:
    """Each role's column for every cell, or one for all; nothing if the cells are not so."""
    found = _positions(header, exact, loose, taken)
    cells = len(found.get("x", ()))
    for role in ("z", "track", "spot", *CLOCKS):
        if columns := exact.get(role, []) + loose.get(role, []):
            alike = sorted(twins(header, columns[0], columns))
            if role not in exact and len(columns) == cells:
                found[role] = sorted(columns)  # such as "Leader time" and "Follower time"
            elif role in exact or len(alike) > 1:
                found[role] = alike
            elif role in CLOCKS and not exact.keys() & {*CLOCKS}:
                found[role] = sorted(columns)
    if "spot" in found:
        found.setdefault("track", found.pop("spot"))
    if cells < 2 or len(found.get("track", ())) == 1:
        return {}
    tags = {axis: [tag(header.headings[c]) for c in found.get(axis, ())] for axis in "xy"}
    if len({*tags["x"]}) == cells == len(tags["y"]) and {*tags["x"]} == {*tags["y"]}:
        found["y"] = [found["y"][tags["y"].index(each)] for each in tags["x"]]
    return {role: tuple(columns) for role, columns in found.items()}


def _positions(header: Header, exact: Found, loose: Found, taken: set[int]) -> dict[str, list[int]]:
    """The columns of x and of y, if each x that is no measurement belongs to a cell of its own."""
    xs, ys = (exact.get(axis, []) + loose.get(axis, []) for axis in "xy")
    pairs = {x: y for x, y in axis_pairs(header).items() if not {x, y} & taken}
    same = {"x": xs and twins(header, xs[0], xs), "y": ys and twins(header, ys[0], ys)}
    # Beside a lone "x" or "Centroid X", "Nucleus X" is the same cell's. "C_x" may be cell C's.
    plain = [c for c in exact.get("x", []) if tag(header.headings[c]) not in (("C",), ("c",))]
    if plain and len(same["x"]) == 1:
        return {}
    paired = [c for c in pairs if "x" in map(str.lower, words(header.headings[c]))]
    others = [c for c in dict.fromkeys(xs + paired) if c not in plain and (c in pairs or not ys)]
    cells = sorted(_cells_among(header, list(dict.fromkeys(same["x"] + others))))
    partners = [pairs[column] for column in cells if column in pairs]
    if len(partners) == len(cells) and {*same["y"]} <= {*pairs.values()}:
        return {"x": cells, "y": partners}
    if not ys:
        return {"x": cells}
    if len(same["x"]) == 1 or (len(xs) == len(ys) > len(cells) and not plain):
        return {"x": sorted(xs), "y": sorted(ys)}
    return {"x": cells, "y": sorted({*same["y"], *partners})}
