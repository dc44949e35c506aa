"""Reading the table of `layout=file`."""

import re
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from cilanalysis.errors import DataError
from cilanalysis.tables.header import Header, find_header
from cilanalysis.tables.sources import WESTERN
from cilanalysis.tables.units import MICROMETRES, split_heading, unit_named
from cilsweep.model.errors import InputError

if TYPE_CHECKING:
    from cilanalysis.tables.columns import Table

MAX_ROWS = 1_000_000
DEFAULT_TYPE = "cell"

_ROLES = {
    **dict.fromkeys(("x", "positionx", "xposition", "posx", "centroidx"), "x"),
    **dict.fromkeys(("y", "positiony", "yposition", "posy", "centroidy"), "y"),
    **dict.fromkeys(("type", "types", "celltype"), "type"),
    **dict.fromkeys(("unit", "units"), "unit"),
}


def read_layout(path: str | Path) -> tuple[NDArray[np.float64], list[str]]:
    """Each cell's position in µm, as (cell, 2), and the name of its type."""
    # pyarrow is slow to import, and most sweeps read no file.
    from cilanalysis.tables.columns import read_columns, refuse_totals
    from cilanalysis.tables.numbers import numbers

    try:
        with find_header(Path(path).expanduser(), _role_of) as header:
            table = read_columns(header, _places(header), MAX_ROWS)
        values = numbers(table, "xy")
        if "type" in table.text:
            refuse_totals(table, "type")
    except DataError as error:
        raise InputError(str(error)) from None
    for axis, column in values.items():
        if np.isnan(column).any():
            where = table.cell(axis, int(np.isnan(column).argmax()))
            raise InputError(f"{where} is no position; fill it in or delete the row")
    positions = np.column_stack([values[axis] * _scale(table, axis) for axis in "xy"]) + 0.0
    _refuse_shared_spots(table, positions)
    return positions, _types(table)


def _role_of(heading: str) -> str | None:
    return _ROLES.get(split_heading(heading)[0])


def _places(header: Header) -> dict[str, int]:
    places: dict[str, int] = {}
    for column, heading in enumerate(header.headings):
        if (role := _role_of(heading)) and places.setdefault(role, column) != column:
            raise InputError(
                f"{header.path} has two columns for {role} ({places[role] + 1} and {column + 1}); "
                f"delete or rename one"
            )
    if missing := [axis for axis in "xy" if axis not in places]:
        raise InputError(
            f"{header.path} has no column {' or '.join(missing)}: {header.listing()}. "
            f"A layout needs columns named x and y, in µm, and may have one named type"
        )
    return places


def _scale(table: "Table", axis: str) -> float:
    """Micrometres per unit of a column, which is in µm unless the file says otherwise."""
    stated = table.text["unit"].unique().to_pylist() if "unit" in table.text else []
    stated.append(table.header.units[table.places[axis]])
    units = {unit_named(unit) or unit for unit in stated if unit} or {"µm"}
    if len(units) > 1 or not units <= MICROMETRES.keys():
        raise InputError(
            f"{table.header.path} gives {axis} in {' and '.join(map(repr, sorted(units)))}; "
            f"convert the positions to µm"
        )
    return MICROMETRES[units.pop()]


def _refuse_shared_spots(table: "Table", positions: NDArray[np.float64]) -> None:
    _, first, spot = np.unique(positions, axis=0, return_index=True, return_inverse=True)
    earlier = first[spot.ravel()]
    if len(first) < len(positions):
        cell = int((earlier != np.arange(len(positions))).argmax())
        x, y = positions[cell]
        raise InputError(
            f"{table.header.path}: rows {table.rows[earlier[cell]]} and {table.rows[cell]} put two "
            f"cells on one spot, ({x:g}, {y:g}); move or delete one"
        )


def _types(table: "Table") -> list[str]:
    names = table.text["type"].to_pylist() if "type" in table.text else []
    if not any(names):
        return [DEFAULT_TYPE] * len(table.rows)
    if not all(names):
        where = table.cell("type", names.index(""))
        raise InputError(f"{where}, but other cells have a type; give every cell one")
    # Another script, read in the Western code page, comes out as a run of accents and signs.
    garbled = "|[^ -~]{3}" if table.header.source.encoding == WESTERN else ""
    for name in dict.fromkeys(names):
        if re.search(f"[\x00-\x1f\ufffd]{garbled}", name):
            where = table.cell("type", names.index(name))
            raise InputError(f"{where} is not readable text; retype it, and save as CSV UTF-8")
    return [unicodedata.normalize("NFC", name) for name in names]  # as a keyboard types them
