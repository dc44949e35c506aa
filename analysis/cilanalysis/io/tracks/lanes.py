"""Whether cells move on lanes, going by all files together, and laying the lanes along x."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cilanalysis.data.errors import DataError
from cilanalysis.io.tracks.apply.spots import Spots

_SURE_MOVES = 10  # along one axis only, after which it is no coincidence
_NARROW = 0.1  # the most variance across a lane, as a share of all
_ALIGNED = np.radians(5)  # lanes this close to an axis are taken to lie along it


def settle_lanes(files: Sequence[Spots], lane: bool | None) -> bool:
    """Whether the cells are on lanes. If so, their rows are changed so that only x varies."""
    if lane is None:
        movies = [_evidence(spots.rows) for spots in files]
        on_lanes = [spots for spots, each in zip(files, movies, strict=True) if each["sure"].any()]
        in_plane = [spots for spots, each in zip(files, movies, strict=True) if each["plane"].any()]
        if on_lanes and in_plane:
            paths = " and ".join(
                dict.fromkeys(str(spots[0].path) for spots in (on_lanes, in_plane))
            )
            raise DataError(
                f"{paths}: some movies are on lanes and others in the plane, which no measure can "
                f"pool. Read them separately (export a sweep with layout.lane=true or false), or "
                f"give lane=False (--no-lane) to take them all as in the plane"
            )
        lane = not in_plane and any(each["lane"].any() for each in movies)
        for spots in files:
            if lane and "lane" not in spots.rows:
                spots.note(
                    "no track moves along both x and y, so the cells were taken to be on lanes; "
                    "if they are not, give lane=False (--no-lane)"
                )
            elif not lane and not spots.is_simulated and _is_nearly_on_lanes(spots.rows):
                spots.note(
                    "the tracks all run along one direction; "
                    "if they are on lanes, give lane=True (--lane)"
                )
    for spots in files if lane else ():
        _lay_along_x(spots)
    return lane


def _evidence(rows: pd.DataFrame) -> pd.DataFrame:
    """For each movie, whether it is in the `plane`, or on a `lane`, and if that is `sure`."""
    same = np.diff(rows["cell"], prepend=-1) == 0
    moves = pd.DataFrame({axis: same & (np.diff(rows[axis], prepend=0) != 0) for axis in "xy"})
    if "lane" in rows:
        stated = rows["lane"].groupby(rows["movie"].to_numpy())
        return pd.DataFrame({"lane": stated.any(), "sure": stated.any(), "plane": ~stated.all()})
    counts = moves.groupby(rows["movie"].cat.codes.to_numpy()).sum()
    plane, most = counts.min(axis=1) > 0, counts.max(axis=1)
    return pd.DataFrame(
        {"lane": ~plane & (most > 0), "sure": ~plane & (most >= _SURE_MOVES), "plane": plane}
    )


def _is_nearly_on_lanes(rows: pd.DataFrame) -> bool:
    return len(rows) >= 100 and _direction(_offsets(rows))[1] < _NARROW / 10


def _offsets(rows: pd.DataFrame) -> pd.DataFrame:
    """Each spot's position from the mean of its track."""
    positions = rows[["x", "y"]]
    return positions - positions.groupby(rows["cell"]).transform("mean")


def _direction(offsets: pd.DataFrame) -> tuple[float, float]:
    """The angle of the line along which the tracks spread most, and the share across it."""
    x, y = offsets["x"].to_numpy(), offsets["y"].to_numpy()
    moment, total = complex(x @ x - y @ y, 2 * x @ y), x @ x + y @ y
    return float(np.angle(moment)) / 2, (1 - abs(moment) / total) / 2 if total else 0.5


def _lay_along_x(spots: Spots) -> None:
    """Turn each movie so that its lanes lie along x, and hold each track at its mean y."""
    rows = spots.rows
    if not (np.diff(rows["y"])[np.diff(rows["cell"]) == 0]).any():
        return
    offsets = _offsets(rows)
    x, y = rows["x"].to_numpy().copy(), rows["y"].to_numpy().copy()
    for at in rows.groupby("movie", observed=True).indices.values():
        angle, across = _direction(offsets.iloc[at])
        if across <= _NARROW and abs(angle) > np.pi / 2 - _ALIGNED:
            x[at], y[at] = y[at], x[at]
            spots.note("the lanes run along y, so x and y were swapped")
        elif across <= _NARROW and abs(angle) > _ALIGNED:
            turned = (x[at] + 1j * y[at]) * np.exp(-1j * angle)
            x[at], y[at] = turned.real, turned.imag
            spots.note(f"the lanes run at {np.degrees(angle):.0f}° to x, and were turned onto it")
    rows["x"], rows["y"] = x, y
    if np.diff(y)[np.diff(rows["cell"]) == 0].any():
        offsets = _offsets(rows)
        rows["y"] = rows.groupby("cell")["y"].transform("mean")
        share = (offsets["y"] ** 2).sum() / max((offsets**2).sum().sum(), 1e-300)
        doubt = ", which is a lot for cells on lanes" if share > _NARROW else ""
        spots.note(f"left out the movement across the lanes, {share:.1%} of the variance{doubt}")
