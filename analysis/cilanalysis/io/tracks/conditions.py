"""Sorting a table's rows, and then all files, into conditions."""

import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cilanalysis.data.errors import DataError
from cilanalysis.io.tables import TextColumns
from cilanalysis.io.tracks.spots import Spots, categories

MAX_CONDITIONS = 400  # a plate of 384 wells fits


def _plain_spelling(name: str) -> str:
    """What is left of a name without its case, its blanks and a final full stop."""
    return unicodedata.normalize("NFKC", name).casefold().replace(" ", "").rstrip(".")


def rows_of_conditions(table: TextColumns, notes: list[str]) -> dict[str, NDArray[np.bool_]]:
    """Which rows each condition has, in the order in which the table first names them."""
    table.refuse_totals("condition")
    names = pd.Series(categories(table.text["condition"]))
    is_named = (names != "").to_numpy()
    is_spot = np.asarray(table.text["x"]) != ""
    if (lacking := is_spot & ~is_named).any():
        # Names that stand alone head the rows below, as in merged cells. Others leave a gap.
        if not is_named[: is_spot.argmax() + 1].any() or (is_named[1:] & is_named[:-1]).any():
            raise DataError(
                f"{table.cell('condition', int(lacking.argmax()))} names no condition; "
                f"give every row its condition"
            )
        notes.append("took the rows without a condition to belong to the one named above them")
    names = names.where(is_named).ffill()
    codes, found = pd.factorize(names)
    if len(found) > MAX_CONDITIONS:
        raise DataError(
            f"{table.header.path}: column {table.heading('condition')!r} has {len(found):,} "
            f"values, and the limit is {MAX_CONDITIONS} conditions; give the column that names them"
        )
    if found.empty:
        raise DataError(f"{table.cell('condition', 0)} names no condition; fill that column in")
    commonest = names.value_counts(sort=False).sort_values(ascending=False, kind="stable").index
    usual = dict(zip(commonest, first_spellings(commonest, notes), strict=True))
    spelled = [usual[name] for name in found]
    rows = {name: np.isin(codes, np.flatnonzero(np.equal(spelled, name))) for name in spelled}
    for own in rows.values():
        if len(rows) > 1 and own.sum() == 1:
            raise DataError(
                f"{table.cell('condition', int(own.argmax()))} is a condition that no other row "
                f"has; correct its spelling, or delete the row"
            )
    return rows


def by_condition(files: Sequence[Spots], are_typed: bool) -> list[list[Spots]]:
    """The files of each condition. Names that `are_typed` into a column may vary in spelling."""
    if are_typed and files[0].condition is not None:
        names = first_spellings([str(spots.condition) for spots in files], files[0].notes)
        files = [replace(spots, condition=name) for spots, name in zip(files, names, strict=True)]
    groups: dict[object, list[Spots]] = {}
    for spots in files:
        groups.setdefault(spots.condition, []).append(spots)
    first: dict[str, object] = {}
    for name, group in groups.items():
        if (other := first.setdefault(_plain_spelling(str(name)), name)) != name:
            group[0].note(f"kept {name!r} apart from {other!r}; if they are one, spell them alike")
    return list(groups.values())


def note_unlike(groups: Sequence[Sequence[Spots]]) -> None:
    """Note where conditions were filmed differently, which a comparison takes for an effect."""
    paces = [float(np.median([spots.interval for spots in group])) for group in groups]
    spans = [
        pace * np.mean([span for spots in group for span in _frames_of_movies(spots)])
        for group, pace in zip(groups, paces, strict=True)
    ]
    for values, tolerance, what, consequence in (
        (spans, 0.1, "movies last", "displacement, straightness and fits depend on that, so "
         "select the times that all share"),
        (paces, 0.002, "frames are apart by", "all were put at one interval, so speeds differ by "
         "as much for that reason alone"),
    ):  # fmt: skip
        least, most = (groups[values.index(end(values))][0] for end in (min, max))
        if min(values) < (1 - tolerance) * max(values):
            least.note(
                f"{what} {min(values):.4g} min in {least.condition} and {max(values):.4g} min in "
                f"{most.condition}; {consequence}"
            )


def _frames_of_movies(spots: Spots) -> pd.Series:
    return spots.rows.groupby("movie", observed=True)["frame"].max()


def first_spellings(names: Sequence[str], notes: list[str]) -> list[str]:
    """Each name in its first spelling, whatever its case, its blanks and a final full stop."""
    first: dict[str, str] = {}
    spelled = [first.setdefault(_plain_spelling(name), name) for name in names]
    notes.extend(
        f"took the condition {name!r} for {usual!r}; if they differ, rename one"
        for name, usual in zip(names, spelled, strict=True)
        if name != usual
    )
    return spelled
