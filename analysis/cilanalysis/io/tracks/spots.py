"""A file's spots as they were read, before calibration."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Condition = str | float


@dataclass(frozen=True)
class Spots:
    """One row for each spot of one condition, in the file's own units.

    `rows` has `track` (categorical; missing for an untracked spot), `x`, `y`, and `time` or `frame`
    or both. It may have `z`, `movie` (categorical), `spot` (a number that tells spots apart),
    `lane` (where the file says whether a cell is on one), the columns in which an export describes
    its space, and `row` (for messages). `links` joins labels of its index, each spot to its
    successors.
    """

    path: Path
    rows: pd.DataFrame
    units: dict[str, str]  # of x, y and time; "" where the file gives none
    headings: dict[str, str] = field(default_factory=dict)
    links: NDArray[np.int64] | None = None
    notes: list[str] = field(default_factory=list)
    is_simulated: bool = False
    condition: Condition | None = None
    interval: float = math.nan  # minutes between frames, once calibrated

    @property
    def origin(self) -> str:
        """The file and any condition, for a message."""
        return f"{self.path}" if self.condition is None else f"{self.path} ({self.condition})"

    def note(self, text: str) -> None:
        """Tell the user what was dropped or assumed."""
        self.notes.append(text)


def count(number: int, noun: str) -> str:
    """Such as "1 spot" or "1,200 spots"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def categories(text: pa.ChunkedArray | Sequence[str] | NDArray[np.object_]) -> pd.Categorical:
    """Labels in their natural order, in which 2 comes before 10 and 2.0 is 2."""
    whole = (
        text.combine_chunks() if isinstance(text, pa.ChunkedArray) else pa.array(text, pa.string())
    )
    encoded = whole.dictionary_encode()
    labels = encoded.dictionary
    has_wide_digits = pc.match_substring_regex(labels, "[０-９]")  # from an East Asian keyboard
    labels = pc.if_else(has_wide_digits, pc.utf8_normalize(labels, "NFKC"), labels)
    labels = pc.replace_substring_regex(labels, r"^(\d+)[.,]0+$", r"\1")
    distinct = labels.unique()
    distinct = distinct.take(np.lexsort((pc.rank(distinct), pc.utf8_length(distinct))))
    codes = pc.index_in(labels, distinct).take(encoded.indices).fill_null(-1)
    return pd.Categorical.from_codes(codes.to_numpy(), distinct.to_pylist())
