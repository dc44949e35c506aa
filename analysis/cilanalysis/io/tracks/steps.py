"""The steps from spot to spot along tracks, by which a jump is told from ordinary movement."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cilanalysis.io.tracks.labels import Indices


@dataclass(frozen=True)
class Steps:
    """Pairs of spots, given by their places among the rows."""

    before: Indices
    after: Indices
    rows: pd.DataFrame

    @cached_property
    def frames(self) -> NDArray[np.float64]:
        """The time between them, in units of the usual time."""
        clock = clock_of(self.rows)
        with np.errstate(all="ignore"):  # absurd values are refused later, by name
            elapsed = clock[self.after] - clock[self.before]
            return elapsed / (np.quantile(elapsed[elapsed > 0], 0.25) if (elapsed > 0).any() else 1)

    @cached_property
    def reach(self) -> NDArray[np.float64]:
        """Their distance, scaled to one frame as for a random walk."""
        with np.errstate(all="ignore"):
            dx, dy = (it[self.after] - it[self.before] for it in self.rows[["x", "y"]].to_numpy().T)
            return np.sqrt((dx**2 + dy**2) / np.maximum(np.abs(self.frames), 1))

    def crossing(self, values: NDArray[np.generic]) -> NDArray[np.bool_]:
        """Which steps go from one value to another."""
        return np.asarray(values[self.before] != values[self.after])

    def usual_reach(self, among: NDArray[np.bool_] | bool = True) -> float:
        """The median of the steps that go forward in time and move; NaN if there are none."""
        moves = self.reach[(self.frames > 0) & (self.reach > 0) & among]
        return float(np.median(moves)) if len(moves) else np.nan


def clock_of(rows: pd.DataFrame) -> NDArray[np.float64]:
    """The frames or, failing those, the times."""
    has_frames = "frame" in rows and (
        "time" not in rows or rows["frame"].min() < rows["frame"].max()
    )
    return np.asarray(rows["frame" if has_frames else "time"], float)


def in_order(*keys: NDArray[np.number]) -> Indices:
    """The order by these keys. Their ranks are small numbers, which NumPy sorts much faster."""
    ranks = (pd.factorize(key, sort=True)[0] + 1 for key in reversed(keys))
    return np.lexsort([rank.astype(np.min_scalar_type(rank.max())) for rank in ranks])


def steps_along(rows: pd.DataFrame, tracks: Indices, *, by_time: bool) -> Steps:
    """The steps of each track, in the order of time or of the rows. Track -1 has none."""
    clock = clock_of(rows)
    order = in_order(tracks, clock) if by_time else in_order(tracks)
    is_whole = (tracks >= 0) & np.isfinite(clock) & rows["x"].notna() & rows["y"].notna()
    order = order[np.asarray(is_whole)[order]]
    same = np.diff(tracks[order]) == 0
    return Steps(order[:-1][same], order[1:][same], rows)
