"""The spots of one condition of one file."""

import math
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

Condition = str | float


@dataclass(frozen=True)
class Spots:
    """One row for each spot, in the order of track and time.

    `rows` has `track` (a number), `name`, `movie`, `x`, `y`, and `time` or `frame` or both. It may
    have `z`, `height` (z in µm), `cell_type`, `centred`, `lane` (where the file says whether a cell
    is on one), the columns in which an export describes its space, and `row` (for messages).
    """

    path: Path
    rows: pd.DataFrame
    notes: list[str]
    condition: Condition | None
    is_simulated: bool
    movies: str = ""  # what tells them apart, for a message
    interval: float = math.nan  # minutes between frames, once calibrated

    @property
    def origin(self) -> str:
        """The file and any condition, for a message."""
        return f"{self.path}" if self.condition is None else f"{self.path} ({self.condition})"

    def note(self, text: str) -> None:
        """Tell the user what was dropped or assumed."""
        self.notes.append(text)
