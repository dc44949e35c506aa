"""Choosing the columns of a table of tracks, from its headings and the user's `columns`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from cilanalysis.data.errors import DataError
from cilanalysis.data.space import SCALARS
from cilanalysis.io.tables import Header, heading_name
from cilanalysis.io.tables.header import is_number
from cilanalysis.io.tables.units import MICROMETRES, MINUTES, PIXEL, unit_named
from cilanalysis.io.tracks.names import is_measurement, label_kind, match, role_of, words
from cilanalysis.io.tracks.pairs import axis_pairs, cells_among, ends_in_letter, tag

Column = str | int  # a heading, or a number counted from 1
ColumnChoice = Mapping[str, Column | Sequence[Column] | None]

NAMEABLE = ("track", "x", "y", "time", "frame", "movie", "condition")
CLOCKS = ("time", "frame")
LANE, SIMULATED = "layout.lane", "simulated"  # the columns in which `cilsweep export` says so
_EXPORTED = {"particle", "run", "replicate", "cell", "frame", "length_unit", "time_unit"}
_MAX_TEXTS, _MAX_NUMBERS = 20, 6  # unknown columns that are read in case they tell movies apart


@dataclass
class Choice:
    """The columns to read, by their index."""

    sides: list[dict[str, int]]  # each role's column; several if cells stand side by side
    spares: dict[str, list[int]]  # for time and frame, in case the first choice is constant
    ids: list[int] = field(default_factory=list)  # what may name tracks, if no heading says so
    movies: list[int] = field(default_factory=list)  # what does tell movies apart
    labels: list[int] = field(default_factory=list)  # what may tell movies or conditions apart
    per_side: dict[int, list[int]] = field(default_factory=dict)  # labels that each side repeats
    is_export: bool = False
    notes: list[str] = field(default_factory=list)

    def columns(self) -> set[int]:
        """All of them."""
        sides = (side.values() for side in self.sides)
        others = self.ids, self.movies, self.labels, *self.spares.values(), *self.per_side.values()
        return set[int]().union(*sides, *others)


def check_columns(columns: ColumnChoice | None) -> ColumnChoice:
    """The user's choice of columns, under our names for the roles."""
    if not isinstance(columns or {}, Mapping):
        raise DataError(f"columns must map roles to columns, as {{'x': 'PosX'}}; got {columns!r}")
    named = {}
    for key, column in (columns or {}).items():
        role = "movie" if label_kind(str(key)) == "movie" else role_of(str(key))
        role = {"id": "track", "condition": "condition"}.get(str(key).lower(), role)
        if role is None or role not in (*NAMEABLE, "z"):
            raise DataError(f"columns has no role {key!r}; the roles are {', '.join(NAMEABLE)}")
        if role != "movie" and isinstance(column, list | tuple):
            raise DataError(f"columns gives {role} several columns, which only movie can have")
        named[role] = column
    return named


def how_to_name(columns: Mapping[str, str]) -> str:
    """The `columns` option as Python and as the command take it."""
    flag = ",".join(f"{role}={name}" for role, name in columns.items())
    return f"columns={dict(columns)} (--columns {repr(flag) if ' ' in flag else flag})"


def choose_columns(header: Header, named: ColumnChoice, lane: bool | None) -> Choice:
    """Each role's column, and the columns whose part only their values can tell."""
    places = {
        role: _find(header, name)
        for role, name in named.items()
        if name is not None and role != "movie"
    }
    movies = _find_several(header, named.get("movie"))
    if len(taken := {*places.values(), *movies}) < len(places) + len(movies):
        raise DataError(f"columns gives one column two roles: {dict(named)}")
    settled = {*named, *(CLOCKS if places.keys() & {*CLOCKS} else ())}
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for column in sorted({*range(len(header.headings))} - taken, key=lambda c: _rank(header, c)):
        if (found := match(header.headings[column])) and found.role not in settled:
            (loose if found.extra_words else exact).setdefault(found.role, []).append(column)
    choice = Choice([places], {role: exact[role][1:] for role in CLOCKS if role in exact})
    if "x" not in named and (sides := _side_by_side(header, exact, loose, places)):
        choice.sides, choice.spares = sides, {}
    else:
        places |= {role: _best(header, role, columns) for role, columns in exact.items()}
        _add_loose_matches(header, choice, loose)
        choice.ids = _ids(header, places, exact, loose) if "track" not in places else []
    is_axis_ignored = any(named.get(axis, "") is None for axis in "xy")
    _require(header, choice, True if lane is None and is_axis_ignored else lane)
    _add_labels(header, choice, movies, "movie" in named)
    if "x" not in named and (len(choice.sides) > 1 or not ("track" in places or choice.ids)):
        read = {side["x"] for side in choice.sides}
        if unread := [repr(header.headings[c]) for c in axis_pairs(header) if c not in read]:
            choice.notes.append(
                f"did not read {', '.join(unread)} and the y of each; "
                f"if those are cells, give them headings like the other cells'"
            )
    return choice


def _find(header: Header, name: object) -> int:
    text = str(name).strip()
    for spelling in (str, str.casefold, lambda heading: heading_name(heading) or heading):
        found = [i for i, h in enumerate(header.headings) if h and spelling(h) == spelling(text)]
        if len(found) > 1:
            raise DataError(
                f"{header.path} has {len(found)} columns called {text!r}; "
                f"give the number of the one you mean, counting from 1"
            )
        if found:
            return found[0]
    if text.isdecimal() and 1 <= int(text) <= len(header.headings):
        return int(text) - 1
    raise DataError(f"{header.path} has no column {text!r}: {header.listing()}")


def _find_several(header: Header, names: Column | Sequence[Column] | None) -> list[int]:
    """The columns of a list of names, or of a text such as "Condition+Repeat"."""
    if isinstance(names, list | tuple):
        return [column for name in names for column in _find_several(header, name)]
    if names is None:
        return []
    text = str(names)
    is_one = heading_name(text) in map(heading_name, header.headings) and not is_number(text)
    return [_find(header, name) for name in ([text] if is_one else re.split("[+,]", text))]


def _rank(header: Header, column: int) -> tuple[Any, ...]:
    """Orders one role's columns: those with a physical unit first, and then the plainest name."""
    unit, heading = header.units[column], header.headings[column]
    is_physical, is_plain = unit in MICROMETRES | MINUTES, unit in ("", PIXEL)
    return not is_physical, not is_plain, match(heading) or (), len(heading_name(heading)), column


def _sample(header: Header, column: int) -> list[str]:
    return ["".join(row[column : column + 1]) for row in header.sample]


def _best(header: Header, role: str, columns: list[int]) -> int:
    """The first of the ranked columns, unless another is as likely and has other values."""
    best, *others = columns
    is_axis = role in ("x", "y")
    depth = 4 if is_axis and role_of(header.headings[best]) else 3  # "X" is plainer than "X pos"
    for other in others if role in NAMEABLE else ():
        is_tie = _rank(header, other)[:depth] == _rank(header, best)[:depth]
        pairs = {*zip(_sample(header, best), _sample(header, other), strict=True)}
        # Two numberings of the same tracks are as good as each other, such as an ID and a name.
        is_one_to_one = len(pairs) == len(dict(pairs)) == len({b for _, b in pairs})
        differ = any(a != b for a, b in pairs) and not (role == "track" and is_one_to_one)
        units = {unit_named(header.headings[column]) for column in (best, other)}
        if is_tie and differ and len(units & {*MINUTES}) == 2:
            raise DataError(
                f"{header.path} has times in both {header.headings[best]!r} and "
                f"{header.headings[other]!r}; if they are parts of one time, add them up in a "
                f"column 'time (min)', or else choose with {how_to_name({role: str(best + 1)})}"
            )
        if is_tie and differ and header.units[other] == header.units[best]:
            raise DataError(
                f"{header.path}: {role} could be column {best + 1} ({header.headings[best]!r}) or "
                f"{other + 1} ({header.headings[other]!r}); "
                f"choose with {how_to_name({role: str(best + 1)})}"
            )
    return best


def _add_loose_matches(header: Header, choice: Choice, loose: Mapping[str, list[int]]) -> None:
    """Fill the roles that are still open from headings that have a word too many."""
    (places,) = choice.sides
    for role in ("x", "y", "frame", "time"):
        if role in loose and not places.keys() & ({*CLOCKS} if role in CLOCKS else {role}):
            places[role] = _best(header, role, loose[role])
            choice.notes.append(f"took column {header.headings[places[role]]!r} for {role}")
    for column, heading in enumerate(header.headings):
        is_length = header.units[column] in (*MICROMETRES, PIXEL)
        is_position = is_length and heading_name(heading) in ("position", "pos")
        if is_position and not places.keys() & {"x", "y"}:
            places["x"] = column
    if "x" in places and (twins := _twins(header, places["x"], loose.get("x", []))[1:]):
        choice.notes.append(
            f"read column {header.headings[places['x']]!r} and not {header.headings[twins[0]]!r}; "
            f"if that is another cell, give it a track column of its own"
        )


def _twins(header: Header, first: int, columns: list[int]) -> list[int]:
    """`first`, and the columns whose headings differ from its own by a number at most."""

    def stem(column: int) -> tuple[str, str]:
        return re.sub(r"\d", "", heading_name(header.headings[column])), header.units[column]

    return [first, *sorted(c for c in columns if c != first and stem(c) == stem(first))]


def _side_by_side(
    header: Header,
    exact: Mapping[str, list[int]],
    loose: Mapping[str, list[int]],
    named: Mapping[str, int],
) -> list[dict[str, int]]:
    """Each cell's columns in a table such as `t, x1, y1, x2, y2`; nothing for any other table."""
    found = _positions(header, exact, loose, named)
    cells = len(found.get("x", ()))
    for role in ("z", "track", "spot", *CLOCKS, "length_unit", "time_unit"):
        if columns := exact.get(role, []) + loose.get(role, []):
            twins = sorted(_twins(header, columns[0], columns))
            if role not in exact and len(columns) == cells:
                found[role] = sorted(columns)  # such as "Leader time" and "Follower time"
            elif role in exact or len(twins) > 1:
                found[role] = twins
            elif role in CLOCKS and not exact.keys() & {*CLOCKS}:
                found[role] = sorted(columns)
    if "spot" in found:
        found.setdefault("track", found.pop("spot"))
    if cells < 2 or "track" in named or len(found.get("track", ())) == 1:
        return []
    for role, columns in found.items():
        if len(columns) != cells and (len(columns) > 1 or role == "y"):
            raise DataError(
                f"{header.path} has {cells} cells side by side, but {len(columns)} columns for "
                f"{role}; give every cell the same columns, or put the cells below one another"
            )
    tags = {axis: [tag(header.headings[c]) for c in found.get(axis, ())] for axis in "xy"}
    if len({*tags["x"]}) == cells and {*tags["x"]} == {*tags["y"]}:
        found["y"] = [found["y"][tags["y"].index(each)] for each in tags["x"]]
    if len({header.units[column] for column in found["x"]}) > 1:
        for column in found["x"] + found.get("y", []):
            if ends_in_letter(header.headings[column]):  # "x_D" beside "x_C" is not in days
                header.units[column] = ""
    return [
        {**named, **{role: columns[cell % len(columns)] for role, columns in found.items()}}
        for cell in range(cells)
    ]


def _positions(
    header: Header,
    exact: Mapping[str, list[int]],
    loose: Mapping[str, list[int]],
    named: Mapping[str, int],
) -> dict[str, list[int]]:
    """The columns of x and of y, if each x that is no measurement belongs to a cell of its own."""
    xs, ys = (exact.get(axis, []) + loose.get(axis, []) for axis in "xy")
    pairs = {x: y for x, y in axis_pairs(header).items() if not {x, y} & {*named.values()}}
    twins = {"x": _twins(header, xs[0], xs) if xs else [], "y": ys and _twins(header, ys[0], ys)}
    # Beside a lone "x" or "Centroid X", "Nucleus X" is the same cell's. "C_x" may be cell C's.
    plain = [c for c in exact.get("x", []) if tag(header.headings[c]) not in (("C",), ("c",))]
    if plain and len(twins["x"]) == 1:
        return {}
    paired = [c for c in pairs if "x" in map(str.lower, words(header.headings[c]))]
    others = [c for c in dict.fromkeys(xs + paired) if c not in plain and (c in pairs or not ys)]
    cells = sorted(cells_among(header, list(dict.fromkeys(twins["x"] + others))))
    partners = [pairs[column] for column in cells if column in pairs]
    if len(partners) == len(cells) and {*twins["y"]} <= {*pairs.values()}:
        return {"x": cells, "y": partners}
    if not ys:
        return {"x": cells}
    if len(twins["x"]) == 1 or (len(xs) == len(ys) > len(cells) and not plain):
        return {"x": sorted(xs), "y": sorted(ys)}
    return {"x": cells, "y": sorted({*twins["y"], *partners})}


def _ids(
    header: Header,
    places: Mapping[str, int],
    exact: Mapping[str, list[int]],
    loose: Mapping[str, list[int]],
) -> list[int]:
    """The columns that may name the tracks of a table without a track column, likeliest first."""
    names = [heading_name(heading) for heading in header.headings]
    numbered = [
        c for c in loose.get("track", []) if re.search(r"(id|label|n[or]|number)\d*$", names[c])
    ]
    sure = [column for column in numbered if "track" in names[column]]
    # CellProfiler numbers its objects afresh in every image. Imaris calls the track Parent.
    spots = [
        c for c in exact.get("spot", []) if names[c] != "objectnumber" or "imagenumber" not in names
    ]
    parents = [column for column, name in enumerate(names) if name in ("parent", "parentid")]
    others = [
        c
        for c in loose.get("track", []) + loose.get("spot", [])
        if c in numbered or re.search("track|traj|id$", names[c])
    ]
    ordered = dict.fromkeys([*sure, *spots, *parents, *others])
    axes = places.get("x"), places.get("y")
    return [c for c in ordered if not label_kind(header.headings[c]) and c not in axes]


def _require(header: Header, choice: Choice, lane: bool | None) -> None:
    """Refuse a table without positions or times. Its tracks may yet turn out to be blocks."""
    places = choice.sides[0]
    axes = [axis for axis in "xy" if axis in places]
    lacking = {"positions": ["x", "y"]} if not axes else {}
    if not places.keys() & {*CLOCKS}:
        lacking["time or frame column"] = ["time"]
    if lacking:
        if "track" not in places and not choice.ids and len(choice.sides) == 1:
            lacking["track column"] = ["track"]
        raise not_recognised(header, lacking)
    if len(axes) == 1 and not lane:
        unknown = {*range(len(header.headings))} - choice.columns()
        beside = [c for c in unknown if abs(c - places[axes[0]]) == 1 and _may_be_axis(header, c)]
        if beside or lane is False:
            other = "y" if axes == ["x"] else "x"
            raise DataError(
                f"{header.path} has {axes[0]} but no {other} that we recognise: "
                f"{header.listing()}. Give it with {how_to_name({other: 'NAME'})}, or lane=True "
                f"(--lane) if the cells move along one line"
            )
    if axes == ["y"]:
        choice.notes.append("has y but no x, so y is given as x")
        for side in choice.sides:
            side["x"] = side.pop("y")


def _may_be_axis(header: Header, column: int) -> bool:
    heading = header.headings[column]
    has_numbers = any(map(is_number, _sample(header, column)))
    return has_numbers and not is_measurement(heading) and not label_kind(heading)


def not_recognised(header: Header, lacking: Mapping[str, list[str]]) -> DataError:
    """The error for a table that lacks something, given with the roles that would supply it."""
    example = {role: "NAME" for roles in lacking.values() for role in roles}
    steps = "x" in example and any("trajectoryx" in heading_name(h) for h in header.headings)
    hint = " TrajectoryX and TrajectoryY are steps: export Location_Center_X and _Y too."
    return DataError(
        f"{header.path} has no {' and no '.join(lacking)} that we recognise: "
        f"{header.listing()}.{hint if steps else ''} If they are there, give each by name or "
        f"number with {how_to_name(example)}"
    )


def _add_labels(header: Header, choice: Choice, movies: list[int], is_named: bool) -> None:
    """Add the columns that sort cells, by their heading or by having few values."""
    names = [heading_name(heading) for heading in header.headings]
    for role, name in ((LANE, "layoutlane"), (SIMULATED, SIMULATED), ("image", "imagenumber")):
        if name in names:
            choice.sides[0][role] = names.index(name)
    if {*header.headings} >= {*SCALARS}:
        choice.sides[0] |= {name: header.headings.index(name) for name in SCALARS}
    choice.is_export = {*header.headings} >= _EXPORTED
    roles = [column for side in choice.sides for role, column in side.items() if role != "spot"]
    used = {*roles, *movies}.union(*choice.spares.values(), *axis_pairs(header).items())
    known: list[int] = []
    texts: list[int] = []
    numbers: list[int] = []
    for column, heading in enumerate(header.headings):
        if column in used or role_of(heading) not in (None, "spot"):
            continue
        kind, values = label_kind(heading), _sample(header, column)
        decimals = {v for v in values if re.fullmatch(r"[-+−]?\d*[.,]\d*[1-9]\d*", v)}
        if kind != "movie" and len(decimals) > max(2, len(values) / 2):
            continue  # a measurement, such as "drug1_signal"
        if kind or "date" in names[column]:
            (movies if kind == "movie" and not is_named else known).append(column)
        elif not is_measurement(heading) and len({*values}) <= min(20, len(values) / 2 + 1):
            (numbers if any(map(is_number, values)) else texts).append(column)
    numbers.sort(key=lambda column: min(column, len(names) - 1 - column))  # people add at the ends
    labels = known + texts[:_MAX_TEXTS] + sorted(numbers[:_MAX_NUMBERS])
    for columns in (movies, labels) if len(choice.sides) > 1 else ():
        for column in columns:
            if len(twins := _twins(header, column, columns)) == len(choice.sides):
                choice.per_side[column] = twins
                columns[:] = [other for other in columns if other not in twins[1:]]
    choice.movies, choice.labels = movies, [] if choice.is_export else labels  # `run` says all
