"""Which column of a table plays which role, going by a table of names."""

import re
from collections.abc import Mapping
from functools import lru_cache

from cilanalysis.errors import DataError
from cilanalysis.tables import Header, heading_name
from cilanalysis.tables.units import MICROMETRES, MINUTES, PIXEL, split_heading

ColumnChoice = Mapping[str, str | int | None]

_AXIS = (
    "position{0} {0} {0}position pos{0} {0}pos spotposition{0} position{0}referenceframe "
    "{0}coord(inate)? coord(inate)?{0} cent(roid|er|re){0} {0}cent(roid|er|re) {0}location "
    "location{0} cent(er|re)ofmass{0} {0}m .*locationcenter{0} .*areashapecenter{0} "
    "centeroftheobject{1} objectcenter{1}"
)
# Patterns for a heading's letters and digits, without its unit. An earlier one is preferred.
_NAMES = {
    "track": (
        "(spot)?track(id|n|nr|no|num|number|index|name)? idoftrack tid particle(id)? "
        "traj(ectory)?(id|n|nr|no|number)? .*trackobjectslabel[0-9]* cell(id|n|nr|no|number|name)?"
    ),
    "x": _AXIS.format("x", 0) + " cellcol",
    "y": _AXIS.format("y", 1) + " cellrow",
    "z": _AXIS.format("z", 2),
    "time": (
        "positiont time t timestamp (elapsed|rel|relative|abs|absolute)time timeelapsed elapsed "
        "timesincestart"
    ),
    "frame": (
        "(spot)?frames?(id|n|nr|no|num|number|index)? time(index|point|step|frame) "
        "slice(n|nr|no|number)? metadata(t|frame|timepoint) imagenumber"
    ),
    "movie": (
        "run replicate movie(id)? video(id)? (metadata)?well(id|name)? field fov (metadata)?site "
        "file(name)? experiment"
    ),
    "cluster": "cid",  # MTrackJ numbers the tracks of each cluster from 1
    "spot": "spotid id objectnumber objectid",
    "parent": ".*trackobjectsparentobjectnumber[0-9]*",
    "parent_frame": ".*trackobjectsparentimagenumber[0-9]*",
    "length_unit": "(length|space|spatial|position)units? units?",
    "time_unit": "timeunits?",
}
_PATTERNS = [(role, re.compile(name)) for role, names in _NAMES.items() for name in names.split()]
NAMEABLE = ("track", "x", "y", "time", "frame", "movie")


@lru_cache(maxsize=4096)
def _match(heading: str) -> tuple[str | None, int]:
    if len(heading) < 200 and any(map(str.isalpha, heading)):
        name, unit = split_heading(heading)
        # A sign outside ASCII changes the meaning of one letter ("Δx"), but not of "Track n°".
        if len(name) > 1 or heading.lstrip("#% \"'")[0].isascii():
            for rank, (role, pattern) in enumerate(_PATTERNS):
                if pattern.fullmatch(name):
                    return _under_unit(role, unit), rank
    return None, 0


def _under_unit(role: str, unit: str) -> str | None:
    """The unit overrules the name: "Timepoint (h)" is a time, and "x_min" is no position."""
    if unit in MINUTES:
        return "time" if role in ("time", "frame") else None
    if unit in MICROMETRES or unit == PIXEL:
        return role if role in ("x", "y", "z") else None
    return role


def role_of(heading: str) -> str | None:
    """The role that a heading suggests."""
    return _match(heading)[0]


def check_columns(columns: ColumnChoice | None) -> ColumnChoice:
    """The user's choice of columns, under our names for the roles."""
    if not isinstance(columns or {}, Mapping):
        raise DataError(f"columns must map roles to columns, as {{'x': 'PosX'}}; got {columns!r}")
    named = {}
    for key, column in (columns or {}).items():
        role = "track" if key == "id" else role_of(str(key))
        if role is None or role not in (*NAMEABLE, "z"):
            raise DataError(f"columns has no role {key!r}; the roles are {', '.join(NAMEABLE)}")
        named[role] = column
    return named


def choose_columns(header: Header, named: ColumnChoice) -> dict[str, int]:
    """Each role's column. Where several columns tell movies apart, they are "movie", "movie1", …"""
    places = {role: _find(header, name) for role, name in named.items() if name is not None}
    if len({*places.values()}) < len(places):
        raise DataError(f"columns gives one column two roles: {dict(named)}")
    settled = {*named, *(("time", "frame") if places.keys() & {"time", "frame"} else ())}
    candidates: dict[str, list[int]] = {}
    for column, role in enumerate(map(role_of, header.headings)):
        if role and role not in settled and column not in places.values():
            candidates.setdefault(role, []).append(column)
    for count, column in enumerate(candidates.pop("movie", [])):
        places[f"movie{count or ''}"] = column
    places |= {role: _best(header, role, columns) for role, columns in candidates.items()}
    _require(header, places)
    return places


def _find(header: Header, name: str | int) -> int:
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


def _best(header: Header, role: str, columns: list[int]) -> int:
    def rank(column: int) -> tuple[bool, bool, int]:
        unit = header.units[column]
        is_physical, is_plain = unit in MICROMETRES | MINUTES, unit in ("", PIXEL)
        return not is_physical, not is_plain, _match(header.headings[column])[1]

    best, *others = sorted(columns, key=rank)
    for other in others:
        # pandas writes trackpy's frames twice, as the index and as a column.
        differ = any(row[best : best + 1] != row[other : other + 1] for row in header.sample)
        is_equal = rank(other) == rank(best) and header.units[other] == header.units[best]
        if role in NAMEABLE and differ and is_equal:
            raise DataError(
                f"{header.path}: {role} could be column {best + 1} ({header.headings[best]!r}) or "
                f"{other + 1} ({header.headings[other]!r}); "
                f"choose with {how_to_name({role: str(best + 1)})}"
            )
    return best


def _require(header: Header, places: Mapping[str, int]) -> None:
    # A column called just ID may number either tracks or spots, which only its values can tell.
    has_id = "spot" in places and heading_name(header.headings[places["spot"]]) == "id"
    needs = (
        ("positions", "x y", {"x", "y"} <= places.keys()),
        ("track column", "track", "track" in places or has_id),
        ("time or frame column", "time", "time" in places or "frame" in places),
    )
    if missing := {what: roles for what, roles, is_there in needs if not is_there}:
        example = dict.fromkeys(" ".join(missing.values()).split(), "NAME")
        steps = any("trajectoryx" in heading_name(heading) for heading in header.headings)
        hint = " TrajectoryX and TrajectoryY are steps: export Location_Center_X and _Y too."
        raise DataError(
            f"{header.path} has no {' and no '.join(missing)} that we recognise: "
            f"{header.listing()}.{hint if steps and 'positions' in missing else ''} If they are "
            f"there, give each by name or number with {how_to_name(example)}"
        )


def how_to_name(columns: Mapping[str, str]) -> str:
    """The `columns` option as Python and as the command take it."""
    flag = ",".join(f"{role}={name}" for role, name in columns.items())
    return f"columns={dict(columns)} (--columns {repr(flag) if ' ' in flag else flag})"
