"""Choosing the columns of a table of tracks, from its headings and first rows.

Two columns that are equally likely for one role, and that differ, are refused. A column of mostly
different decimals is a measurement. Of the other columns with unknown headings, `_MAX_TEXTS` of
text and the `_MAX_NUMBERS` of numbers nearest the table's edges are tried as labels of movies.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cilanalysis.data.errors import DataError, FormError
from cilanalysis.io.tables import Header, heading_name
from cilanalysis.io.tables.header import is_number
from cilanalysis.io.tables.units import MICROMETRES, MINUTES, PIXEL, unit_named
from cilanalysis.io.tracks.description import ROLES, Entries, how_to_name
from cilanalysis.io.tracks.guess.sides import Found, axis_pairs, side_by_side, twins
from cilanalysis.io.tracks.labels import count
from cilanalysis.io.tracks.names import (
    CLOCKS,
    is_colour,
    is_measurement,
    label_kind,
    match,
    role_of,
)
from cilanalysis.io.tracks.reading import Keys
from cilanalysis.io.tracks.table import KEYS_OF_FORM, columns_in, is_export, own_columns

_MAX_TEXTS, _MAX_NUMBERS = 20, 6  # unknown columns that are read in case they tell movies apart
_CLOCK = re.compile(r"(?i)time|frame|slice|^t\b|image.?n")


@dataclass(frozen=True)
class Candidates:
    """The columns whose part only their values can tell."""

    spares: Found  # further columns of times and frames, and those of units
    ids: list[int]  # what may name tracks, if no heading says so
    labels: list[Keys]  # what may tell movies, conditions or cell types apart
    guessed: Sequence[Keys] = ()  # the columns that have a role by their heading alone
    may_divide: bool = True  # whether the user has left room for further movies

    def columns(self) -> set[Any]:
        """All of them."""
        return {*self.ids}.union(*self.spares.values(), *self.labels)


def choose_columns(header: Header, given: Entries) -> tuple[Entries, Candidates, list[str]]:
    """The roles that headings give besides those that are `given`, the candidates, and notes."""
    taken = {key for key in columns_in(given) if isinstance(key, int)}
    settled = {*given, *(CLOCKS if any(map(given.get, CLOCKS)) else ())} & {*ROLES}
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for column in sorted({*range(len(header.headings))} - taken, key=lambda c: _rank(header, c)):
        if (found := match(header.headings[column])) and found.role not in settled:
            (loose if found.extra_words else exact).setdefault(found.role, []).append(column)
    spares = {role: exact.pop(role)[:1] for role in [*exact] if role.endswith("_unit")}
    may_be_sides = "x" not in given and not given.get("track")
    roles, notes = side_by_side(header, exact, loose, taken) if may_be_sides else {}, list[str]()
    if not roles:
        spares |= {role: exact[role][1:] for role in CLOCKS if role in exact}
        roles = {role: (_best(header, role, columns),) for role, columns in exact.items()}
        roles, notes = _with_loose_matches(header, roles | given, loose)
    entries = _programs(header, roles | given) | roles | given
    if entries.get("y") and not entries.get("x"):
        entries |= {"x": entries["y"], "y": ()}
        notes.append("has y but no x, so y is given as x")
    is_long = len(entries.get("x", ())) < 2
    ids = _ids(header, entries, exact, loose) if is_long and not entries.get("track") else []
    may_lose_cells = not is_long or not (entries.get("track") or ids or "x" in given)
    unread = [repr(header.headings[c]) for c in axis_pairs(header) if c not in entries.get("x", ())]
    if may_lose_cells and unread and entries.get("x"):
        notes.append(
            f"did not read {', '.join(unread)} and the y of each; "
            f"if those are cells, add them to x and y in a description"
        )
    if entries.get("parent") and "parent" in given and "track" not in entries:
        entries["track"] = ("<links>",)
    clocks = [c for c, it in enumerate(header.headings) if _CLOCK.search(it)][:_MAX_NUMBERS]
    labels, notes = _labels(header, entries, spares), notes + _passed_over(header, entries)
    return entries, Candidates(spares | {"clocks": clocks}, ids, labels), notes


def _passed_over(header: Header, entries: Entries) -> list[str]:
    """Notes on what a description that was made for another file would lose."""
    notes, numeric = [], [key for role in ("x", "y", *CLOCKS) for key in entries.get(role, ())]
    rows = [row for row in header.above if all(is_number("".join(row[c:][:1])) for c in numeric)]
    if rows and len(numeric) > 1:
        notes.append(f"left out {count(len(rows), 'row')} of numbers above first_row")
    for column in () if entries.get("z", True) else range(len(header.roles)):
        if header.roles[column] == "z" and len({*sample(header, column)}) > 1:
            notes.append(f"did not read {header.headings[column]!r}, as the column z is null")
    return notes


def _rank(header: Header, column: int) -> tuple[Any, ...]:
    """Orders one role's columns: those with a physical unit first, and then the plainest name."""
    unit, heading = header.units[column], header.headings[column]
    is_physical, is_plain = unit in MICROMETRES | MINUTES, unit in ("", PIXEL)
    return not is_physical, not is_plain, match(heading) or (), len(heading_name(heading)), column


def sample(header: Header, column: int) -> list[str]:
    """A column's first cells."""
    return ["".join(row[column : column + 1]) for row in header.sample]


def _best(header: Header, role: str, columns: list[int]) -> int:
    """The first of the ranked columns, unless another is as likely and has other values."""
    best, *others = columns
    is_axis = role in ("x", "y")
    depth = 4 if is_axis and role_of(header.headings[best]) else 3  # "X" is plainer than "X pos"
    for other in others if role in ("track", "x", "y", *CLOCKS) else ():
        is_tie = _rank(header, other)[:depth] == _rank(header, best)[:depth]
        pairs = {*zip(sample(header, best), sample(header, other), strict=True)}
        # Two numberings of the same tracks are as good as each other, such as an ID and a name.
        is_one_to_one = len(pairs) == len(dict(pairs)) == len({b for _, b in pairs})
        differ = any(a != b for a, b in pairs) and not (role == "track" and is_one_to_one)
        units = {unit_named(header.headings[column]) for column in (best, other)}
        if is_tie and differ and len(units & {*MINUTES}) == 2:
            raise DataError(
                f"{header.path} has times in both {header.headings[best]!r} and "
                f"{header.headings[other]!r}; if they are parts of one time, add them up in a "
                f"column 'time (min)', or else choose with {how_to_name(**{role: str(best + 1)})}"
            )
        if is_tie and differ and header.units[other] == header.units[best]:
            raise DataError(
                f"{header.path}: {role} could be column {best + 1} ({header.headings[best]!r}) or "
                f"{other + 1} ({header.headings[other]!r}); "
                f"choose with {how_to_name(**{role: str(best + 1)})}"
            )
    return best


def _with_loose_matches(header: Header, found: Entries, loose: Found) -> tuple[Entries, list[str]]:
    """Fill the roles that are still open from headings that have a word too many."""
    roles, notes, names = dict(found), [], [*map(heading_name, header.headings)]
    for role in ("x", "y", "frame", "time"):
        if role in loose and not any(map(roles.get, CLOCKS if role in CLOCKS else role)):
            roles[role] = (_best(header, role, loose[role]),)
            notes.append(f"took column {header.headings[roles[role][0]]!r} for {role}")
    if not roles.keys() & {"x", "y"}:
        # scikit-image counts the axes of an image from 0, with x last; MATLAB counts from 1.
        axes = [names.index(name) for n in "0123" if (name := f"centroid{n}") in names]
        lone = [c for c, unit in enumerate(header.units) if unit in (*MICROMETRES, PIXEL)]
        axes = axes[::-1] if "centroid0" in names else axes
        axes = axes or [c for c in lone if names[c] in ("position", "pos")][:1]
        roles |= {axis: (column,) for axis, column in zip("xyz", axes, strict=False)}
        notes += [f"took column {header.headings[c]!r} for x" for c in axes[:1] if axes[1:]]
    if roles.get("x") and (others := twins(header, roles["x"][0], loose.get("x", []))[1:]):
        notes.append(
            f"read column {header.headings[roles['x'][0]]!r} and not "
            f"{header.headings[others[0]]!r}; if that is another cell, give it a track column"
        )
    return roles, notes


def _programs(header: Header, roles: Entries) -> Entries:
    """What CellProfiler and MTrack2 leave unsaid."""
    names = [*map(heading_name, header.headings)]
    if roles.get("parent_image"):
        is_there = "imagenumber" in names
        return {"image": (names.index("imagenumber"),) if is_there else roles.get("frame", ())}
    if "flag1" in names and re.match(r"Tracks \d+ to \d", "".join(sample(header, 0)[:1])):
        return {"track": ("<side>",), "cluster": ("<block>",), "ends_at": "Track"}
    return {}


def _ids(header: Header, roles: Entries, exact: Found, loose: Found) -> list[int]:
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
    axes = roles.get("x", ()) + roles.get("y", ())
    return [c for c in ordered if not label_kind(header.headings[c]) and c not in axes]


def require(header: Header, entries: Entries, given: Entries, candidates: Candidates) -> None:
    """Refuse a table without positions or times, or whose roles do not go together."""
    cells, lacking = len(entries.get("x", ())), {}
    if not cells:
        lacking["positions"] = ["x", "y"]
    if not any(map(entries.get, CLOCKS)):
        lacking["time or frame column"] = ["time"]
    if lacking and cells < 2 and not (entries.get("track") or candidates.ids):
        lacking["track column"] = ["track"]
    if lacking:
        raise not_recognised(header, lacking)
    roles = [(role, entries.get(role, ())) for role in ROLES if role != "movie"]
    for role, keys in roles + [("movie", keys) for keys in entries.get("movie", ())]:
        if len(keys) not in (0, cells, 1 if role != "y" else 0):
            raise FormError(
                f"{header.path} has {cells} cells side by side, but {len(keys)} columns for "
                f"{role}; give every cell the same columns, or put the cells below one another"
            )
    numeric = [key for role in ("track", "x", "y", "z", *CLOCKS) for key in entries.get(role, ())]
    if len({*numeric}) < len(numeric):
        raise FormError(f"{header.path}: columns gives one column two roles", *KEYS_OF_FORM)
    lane = given.get("lane")
    if not entries.get("y") and not (lane or (lane is None and () in map(given.get, "xy"))):
        known = columns_in(entries).union(candidates.ids, *candidates.spares.values())
        x = entries["x"][0]
        beside = [c for c in (x - 1, x + 1) if 0 <= c < len(header.headings) and c not in known]
        if lane is False or any(_may_be_axis(header, column) for column in beside):
            raise FormError(
                f"{header.path} has x but no y that we recognise: {header.listing()}. Give it "
                f"with {how_to_name(y='NAME')}, or lane=True (--lane) if the cells move on one line"
            )


def _may_be_axis(header: Header, column: int) -> bool:
    heading = header.headings[column]
    has_numbers = any(map(is_number, sample(header, column)))
    return has_numbers and not is_measurement(heading) and not label_kind(heading)


def not_recognised(header: Header, lacking: Mapping[str, list[str]], hint: str = "") -> DataError:
    """The error for a table that lacks something, given with the roles that would supply it."""
    example = {role: "NAME" for roles in lacking.values() for role in roles}
    names = " ".join(map(heading_name, header.headings)) if "x" in example else ""
    if "trajectoryx" in names:
        hint = " TrajectoryX and TrajectoryY are steps: export Location_Center_X and _Y too."
    if "spotsourceid" in names or "numberspots" in names:
        hint = " These are TrackMate's edges or tracks: export its table of spots."
    return FormError(
        f"{header.path} has no {' and no '.join(lacking)} that we recognise: "
        f"{header.listing()}.{hint} If they are there, give each by name or "
        f"number with {how_to_name(**example)}",
        *(KEYS_OF_FORM if len(lacking) > 1 else ()),
    )


def _labels(header: Header, entries: Entries, spares: Found) -> list[Keys]:
    """The columns that sort cells, by their heading or by having few values."""
    used = columns_in(entries | {"spot": ()}) | {*own_columns(header).values()}
    used = used.union(*spares.values(), *axis_pairs(header).items())
    known: list[int] = []
    texts: list[int] = []
    numbers: list[int] = []
    for column, heading in enumerate(header.headings):
        if column in used or role_of(heading) not in (None, "spot"):
            continue
        kind, values = label_kind(heading), sample(header, column)
        decimals = {v for v in values if re.fullmatch(r"[-+−]?\d*[.,]\d*[1-9]\d*", v)}
        if kind != "movie" and len(decimals) > max(2, len(values) / 2):
            continue  # a measurement, such as "drug1_signal"
        if is_export(header):  # whose `run` says all
            known += [column] * (kind == "movie" or heading == "cell_type")
        elif kind or "date" in heading_name(heading) or is_colour(heading, values):
            known.append(column)
        elif not is_measurement(heading) and len({*values}) <= min(20, len(values) / 2 + 1):
            (numbers if any(map(is_number, values)) else texts).append(column)
    numbers.sort(key=lambda c: min(c, len(header.headings) - 1 - c))  # people add at the ends
    labels, found = known + texts[:_MAX_TEXTS] + sorted(numbers[:_MAX_NUMBERS]), list[Keys]()
    for column in labels:
        if not any(column in keys for keys in found):
            alike = twins(header, column, labels)
            found.append(tuple(alike) if len(alike) == len(entries.get("x", ())) else (column,))
    return found
