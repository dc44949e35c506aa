"""The description of a track file: all that is needed to read it without a guess."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from cilanalysis.data.errors import DataError
from cilanalysis.io.atomic import draft_of
from cilanalysis.io.paths import user_path
from cilanalysis.io.tables.files import encoding_of
from cilanalysis.io.tables.units import FRAME, INCH, MICROMETRES, MINUTES, PIXEL, unit_named
from cilanalysis.io.tracks.names import label_kind, role_of

Entries = dict[str, Any]  # a description, with the roles of `columns` among its keys

ROLES = {
    "track": "names each cell's track",
    "x": "a list, or a pattern such as 'X*', for cells side by side",
    "y": "null on a lane",
    "z": "",
    "time": "",
    "frame": "",
    "movie": "what tells movies apart; cells of different movies never meet",
    "condition": "",
    "cell_type": "kinds of cell within one movie",
    "cluster": "within which the tracks are numbered",
    "date": "the day of a clock time",
    "spot": "names each spot",
    "parent": "the spot before it",
    "image": "within which the spots are numbered",
    "parent_image": "",
}
_ON_ONE_LINE: dict[str, Any] = {
    "default_flow_style": True,
    "allow_unicode": True,
    "width": math.inf,
}
_SIGNS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " ", "point": "."}


def _several(one: Callable[[Any], Any]) -> Callable[[Any], list[Any]]:
    return lambda it: [*map(one, it if isinstance(it, list | tuple) else [it] * (it is not None))]


def _among(*words: str, spelling: Callable[[str], Any] = str.lower) -> Callable[[Any], Any]:
    return lambda it: words[words.index(spelling(str(it)))]


def _only(value: Any, is_right: bool) -> Any:
    if not is_right:
        raise ValueError
    return value


def _text(value: Any) -> str:
    return str(_only(value, isinstance(value, str | int | float | np.number)))


def _flag(value: Any) -> bool:
    return {"true": True, "yes": True, "false": False, "no": False}[str(value).lower()]


def _sign(value: Any) -> str:
    sign = _SIGNS.get(value.lower(), value.replace("\\t", "\t"))
    return str(_only(sign, len(sign) == 1 and sign.isascii() and sign not in '"\r\n'))


def _row(least: int) -> Callable[[Any], int]:
    return lambda it: _only(row := int(str(it)), least <= row <= 10_000)


def _size(value: Any) -> float:
    return float(_only(value, 0 < float(value) < math.inf and not isinstance(value, bool)))


def _columns(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [*map(_columns, value)]
    return int(text) if re.fullmatch("[1-9][0-9]{0,8}", text := _text(value)) else text


def _lengths(value: Any) -> Any:
    units = _several(_among(*MICROMETRES, PIXEL, INCH, spelling=unit_named))(value)
    return _only(units if units[1:] else units[0], len(units) <= 3)


# Each key's check, which raises if a value is wrong; what it must be; and what it means.
_WHOLE, _FLAG = "a row's number, up to 10,000", "true or false"
KEYS: dict[str, tuple[Callable[[Any], Any], str, str]] = {
    "member": (_text, "a name or a pattern", "the files in an archive"),
    "sheet": (_several(_text), "names", "of a workbook, or the variables of a .mat file"),
    "axes": (
        _several(_among("time", "cell", "coordinate", "row", "column")),
        "time, cell and coordinate, or row and column, in any order",
        "of an array",
    ),
    "encoding": (lambda it: b" ".decode(it, "replace") and it, "such as utf-8 or cp1252", ""),
    "separator": (_sign, "comma, semicolon, tab, bar, space or one sign", ""),
    "decimal": (_among(".", ",", spelling=_sign), "point or comma", ""),
    "header_row": (_row(0), _WHOLE, "which holds the headings; 0 if none does"),
    "first_row": (_row(1), _WHOLE, "of the data"),
    "row_names": (_flag, _FLAG, "whether the first column lacks a heading, as from R"),
    "ends_at": (_text, "text", "the first cell of the first row below the data"),
    "fill_down": (_several(_columns), "columns", "where an empty cell repeats the one above"),
    "missing": (_several(_text), "a list", "words for no value, besides NA, NaN and the like"),
    "no_track": (_several(_text), "a list", "names that mark an untracked spot"),
    "no_position": (_several(float), "numbers", "x and y of a lost cell"),
    "frame_digits": (
        lambda it: {_columns(key): _several(_row(1))(places) for key, places in (it or {}).items()},
        "such as {file: [1]}",
        "which numbers in a movie's name count frames, from its end",
    ),
    "date_order": (_among("ymd", "dmy", "mdy"), "ymd, dmy or mdy", ""),
    "length_unit": (_lengths, "one of nm, µm, mm, cm, m, pixel", ""),
    "pixel_size": (_size, "a number above 0, in µm", "µm"),
    "time_unit": (
        _among(*MINUTES, FRAME, spelling=unit_named),
        f"one of {', '.join(MINUTES)}, {FRAME}",
        "'frame' goes by the frame numbers",
    ),
    "frame_interval": (_size, "a number above 0, in min", "min"),
    "time_per_track": (_flag, _FLAG, "whether the time starts again in each track"),
    "centred": (_flag, _FLAG, "whether the tracks were moved to one origin"),
    "lane": (_flag, "True, False or None", "whether the cells move along lanes"),
}
_MAY_BE_NULL = {"ends_at", "length_unit", "pixel_size", "time_unit", "frame_interval", "lane"}
LISTS = ("movie", "fill_down", "missing", "no_track", "no_position")


class Description(dict[str, Any]):
    """How a track file is read. It prints as YAML, with the first rows as they were understood."""

    remarks: Iterable[str] = ()
    problem = ""  # why the file is refused under it

    @classmethod
    def of(cls, entries: Entries) -> "Description":
        """With the keys in their order, and the roles under `columns`."""
        keys, columns = [*KEYS], {role: entries[role] for role in ROLES if role in entries}
        keys.insert(keys.index("fill_down"), "columns")
        whole = {**entries, "columns": columns}
        return cls({key: whole[key] for key in keys if key in whole})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to a file, to be corrected in an editor or given as `description`."""
        with draft_of(user_path(path)) as draft:
            draft.write_text(f"{self}\n", encoding="utf-8")

    def __repr__(self) -> str:
        return self.text()

    def text(self, is_brief: bool = False) -> str:
        """As YAML. A brief one has no explanations, and no key that says nothing."""
        lines = []
        for key, value in self.items():
            lines += ["columns:"] * (key == "columns")
            for name, it in value.items() if key == "columns" else [(key, value)]:
                if name in ("separator", "decimal"):
                    it = {sign: word for word, sign in _SIGNS.items()}.get(it, it)
                shown = yaml.safe_dump([it], **_ON_ONE_LINE)[1:-2]
                line = f"{'  ' * (key == 'columns')}{name}: {shown}"
                if not is_brief:
                    meaning = KEYS[name][2] if name in KEYS else ROLES.get(name)
                    lines.append(f"{line:<28}  # {meaning}" if meaning else line)
                elif it or name == "header_row":
                    lines.append(line)
        remarks = ("".join(c if c.isprintable() else " " for c in it) for it in self.remarks)
        return "\n".join([*lines, *(f"# {remark}".rstrip() for remark in remarks)])


def entries_in(description: Any) -> Entries:
    """The checked entries of a description, given as a mapping or as the path of a file."""
    origin = "the description"
    if isinstance(description, str | os.PathLike):
        origin, description = str(description), _load(user_path(description))
    if not isinstance(description, Mapping):
        raise DataError(f"{origin} must hold keys and values, as `describe_tracks` gives them")
    keys = {str(key).lower().replace("-", "_"): value for key, value in description.items()}
    columns = keys.pop("columns", None)
    if unknown := [key for key in keys if key not in KEYS]:
        known = "belongs under" if unknown[0] in ROLES else f"takes {', '.join(KEYS)} and"
        raise DataError(f"{origin} has the unknown key {unknown[0]!r}; it {known} columns")
    return checked(keys, columns)


def checked(keys: Mapping[str, Any], columns: Any) -> Entries:
    """Keys and columns as entries, under our names for the roles."""
    entries = {}
    if not isinstance(columns or {}, Mapping):
        raise DataError(f"columns must map roles to columns, as {{'x': 'PosX'}}; got {columns!r}")
    for key, value in (*keys.items(), *((_role(key), it) for key, it in (columns or {}).items())):
        check, must_be, _ = KEYS.get(key, (_columns, "a column's heading or number", ""))
        try:
            if value is not None or key in (*LISTS, "frame_digits"):
                entries[key] = _several(check)(value) if key == "movie" else check(value)
            elif key in ROLES or key in _MAY_BE_NULL:
                entries[key] = None
        except (ValueError, TypeError, LookupError, AttributeError):
            raise DataError(f"{key} must be {must_be}; got {value!r}") from None
    return entries


def _role(key: object) -> str:
    name = str(key).lower().replace(" ", "_").replace("-", "_")
    role = "movie" if label_kind(str(key)) == "movie" else role_of(str(key))
    role = name if name in ROLES else {"id": "track", "type": "cell_type"}.get(name, role)
    if role is None or role not in ROLES:
        raise DataError(f"columns has no role {key!r}; the roles are {', '.join(ROLES)}")
    return role


def _load(path: Path) -> Any:
    """YAML, in which all but null is text, so that a heading such as `No` or `010` stays itself."""

    def value_of(node: yaml.Node | None) -> Any:
        if isinstance(node, yaml.MappingNode):
            keys = [str(key.value) for key, _ in node.value]
            if twice := [key for key in keys if keys.count(key) > 1]:
                raise DataError(f"{path} gives {twice[0]} twice; delete one")
            return {key: value_of(value) for key, (_, value) in zip(keys, node.value, strict=True)}
        if isinstance(node, yaml.SequenceNode):
            return [*map(value_of, node.value)]
        return None if node is None or node.tag.endswith(":null") else node.value

    encoding = encoding_of(path)
    if path.stat().st_size > 10**5:
        raise DataError(f"{path} is over 100 kB, and so no description of a track file")
    text = path.read_text(encoding, "replace").replace("\u00a0", " ")
    try:
        if any(isinstance(token, yaml.AliasToken) for token in yaml.scan(text)):
            raise yaml.YAMLError("a value starts with *")
        return value_of(yaml.compose(text, yaml.SafeLoader))
    except (yaml.YAMLError, RecursionError) as error:
        line = f", line {mark.line + 1}" if (mark := getattr(error, "problem_mark", None)) else ""
        raise DataError(
            f"{path}{line} is not valid YAML ({getattr(error, 'problem', error)}); indent with "
            f"spaces, and put a heading that has signs in quotes"
        ) from None


def how_to_name(**columns: str) -> str:
    """The `columns` option as Python and as the command take it."""
    flag = ",".join(f"{role}={name}" for role, name in columns.items())
    return f"columns={columns} (--columns {repr(flag) if {*flag} & {*' <>'} else flag})"
