"""The decimal mark, and the unit of the positions.

Positions without a unit that equal another pair of columns times `pixel_size` are in µm already.
If that pair is called pixels and the factor is a different one, the pixels are read instead.
"""

import re

import numpy as np
import pandas as pd

from cilanalysis.data.errors import DataError
from cilanalysis.io.tables import Header
from cilanalysis.io.tables.units import INCH, MICROMETRES, PIXEL
from cilanalysis.io.tracks.description import Entries
from cilanalysis.io.tracks.guess.columns import Candidates, sample
from cilanalysis.io.tracks.guess.sides import axis_pairs, ends_in_letter
from cilanalysis.io.tracks.reading import Reading


def decimal_mark(r: Reading, candidates: Candidates) -> Reading:
    """The mark that the numbers show. If they show none, it is left for the next file to."""
    roles = ("x", "y", "z", "frame", *(() if r.is_written_out else ("time",)))
    mark = "decimal" not in r.entries and r.table.mark(key for role in roles for key in r[role])
    is_shown = mark == "," or (mark and not r.table.header.reader.typed)
    return r.but(decimal=mark) if is_shown else r


def beside_pixels(header: Header, entries: Entries, given: Entries) -> tuple[Entries, list[str]]:
    """Keep `pixel_size` from positions that the file has scaled, as its pixels beside them show."""
    size, position = entries.get("pixel_size"), (*entries["x"], *entries.get("y", ()))
    if not size or len(position) != 2 or header.units[position[0]] or "length_unit" in given:
        return entries, []

    def offsets(columns: tuple[int, ...]) -> pd.Series:
        text = (pd.Series(sample(header, column)).str.replace(",", ".") for column in columns)
        return pd.concat(it - it.mean() for it in (pd.to_numeric(t, errors="coerce") for t in text))

    for pair in axis_pairs(header).items():
        ours, theirs, heading = offsets(position), offsets(pair), header.headings[pair[0]]
        with np.errstate(all="ignore"):
            ratio = np.sqrt(np.float64((ours**2).sum()) / (theirs**2).sum())
            misfit = np.nansum((ours.to_numpy() - ratio * theirs.to_numpy()) ** 2) / (ours**2).sum()
        if not misfit < 0.01 or abs(ratio - 1) < 0.01:
            continue
        found = f"column {header.headings[position[0]]!r} is {heading!r} times {ratio:.4g}"
        if abs(ratio / size - 1) < 0.01:
            return entries | {"length_unit": "µm"}, [f"{found}, and so is in µm already"]
        if size != 1 and "x" not in given and re.search("(?i)pix|px", heading):
            note = f"{found}, which is not pixel_size, so {heading!r} was read and scaled"
            return entries | {"x": pair[:1], "y": pair[1:], "z": ()}, [note]
    return entries, []


def length_unit(r: Reading, candidates: Candidates) -> Reading:
    """The unit that the file gives, or pixels if it gives none and `pixel_size` is known."""
    column, stated = next(iter(candidates.spares.get("length_unit", ())), None), []
    for keys in filter(None, (r["x"], r["y"])):
        units = {key: r.table.unit(key, column) for key in keys}
        if len({*units.values()}) > 1:  # "x_D" beside "x_C" is not in days
            units = {k: it * (not ends_in_letter(r.table.heading(k))) for k, it in units.items()}
        if len({*units.values()}) > 1:
            path = r.table.header.path
            raise DataError(f"{path} has cells side by side in different units; use one")
        stated.append(units[keys[0]])
    says = " and ".join(dict.fromkeys(filter(None, stated)))
    if "length_unit" in r.entries:
        asked = " and ".join(dict.fromkeys(np.atleast_1d(r["length_unit"] or PIXEL)[:2]))
        note = f"read the positions in {asked} as asked, though the file says {says}"
        return r.but(note) if says not in ("", asked) else r
    if r["pixel_size"]:
        stated = [unit if unit in (*MICROMETRES, INCH) else PIXEL for unit in stated]
    return r.but(length_unit=stated if len({*stated}) > 1 else stated[0] or None)
