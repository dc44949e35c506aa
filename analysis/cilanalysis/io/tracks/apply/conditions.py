"""Sorting a table's rows, and then all files, into conditions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cilanalysis.data.errors import DataError, FormError
from cilanalysis.io.tracks.apply.spots import Spots
from cilanalysis.io.tracks.labels import first_spellings, plain_spelling
from cilanalysis.io.tracks.reading import Reading
from cilanalysis.io.tracks.table import PARTS

MAX_CONDITIONS = 400  # a plate of 384 wells fits


def rows_of_conditions(r: Reading, notes: list[str]) -> dict[str | None, NDArray[np.bool_] | slice]:
    """Which rows each condition has, in the order in which the table first names them."""
    if not (keys := r["condition"]):
        return {None: slice(None)}

    def cell(index: int) -> str:
        side, row = divmod(index, len(r.table.rows))
        if keys[0] in PARTS:
            return f"{r.table.header.path}, row {r.table.rows[row]}: {keys[0]}"
        return r.table.cell(keys[side % len(keys)], row)

    r.table.refuse_totals(keys[0])
    names = pd.Series(r.label(keys))
    if (lacking := (names == "") & r.rows["x"].notna()).any() or (names == "").all():
        problem = f"{cell(lacking.argmax())} names no condition; give every row its condition"
        raise FormError(problem, "fill_down")
    codes, found = pd.factorize(names := names.where(names != ""))
    if len(found) > MAX_CONDITIONS:
        raise DataError(
            f"{r.table.header.path}: column {r.name(keys)} has {len(found):,} values, and the "
            f"limit is {MAX_CONDITIONS} conditions; give the column that names them"
        )
    commonest = [*names.value_counts(sort=False).sort_values(ascending=False, kind="stable").index]
    usual = dict(zip(commonest, _spelled_alike(commonest, notes), strict=True))
    spelled = [usual[name] for name in found]
    rows = {name: np.isin(codes, np.flatnonzero(np.equal(spelled, name))) for name in spelled}
    for own in rows.values():
        if len(rows) > 1 and own.sum() == 1:
            raise DataError(
                f"{cell(int(own.argmax()))} is a condition that no other row has; "
                f"correct its spelling, or delete the row"
            )
    return {**rows}  # type: ignore[dict-item]


def by_condition(files: Sequence[Spots], are_typed: bool) -> list[list[Spots]]:
    """The files of each condition. Names that `are_typed` into a column may vary in spelling."""
    if are_typed and files[0].condition is not None:
        names = _spelled_alike([str(spots.condition) for spots in files], files[0].notes)
        files = [replace(spots, condition=name) for spots, name in zip(files, names, strict=True)]
    groups: dict[object, list[Spots]] = {}
    for spots in files:
        groups.setdefault(spots.condition, []).append(spots)
    first: dict[str, object] = {}
    for name, group in groups.items():
        if (other := first.setdefault(plain_spelling(str(name)), name)) != name:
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


def _spelled_alike(names: Sequence[str], notes: list[str]) -> list[str]:
    spelled = first_spellings(names)
    notes.extend(
        f"took the condition {name!r} for {usual!r}; if they differ, rename one"
        for name, usual in zip(names, spelled, strict=True)
        if name != usual
    )
    return spelled
