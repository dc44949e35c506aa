"""From a table and its description to calibrated tracks. Nothing here guesses."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cilanalysis.data.errors import DataError
from cilanalysis.io.tracks.apply.calibration import calibrate
from cilanalysis.io.tracks.apply.conditions import rows_of_conditions
from cilanalysis.io.tracks.apply.continuity import check_sampling
from cilanalysis.io.tracks.apply.lineages import split_lineages
from cilanalysis.io.tracks.apply.spots import Spots
from cilanalysis.io.tracks.labels import count
from cilanalysis.io.tracks.names import CLOCKS
from cilanalysis.io.tracks.reading import Reading
from cilanalysis.io.tracks.steps import in_order
from cilanalysis.io.tracks.table import own_columns


def apply(r: Reading) -> list[Spots]:
    """The spots of each of a table's conditions."""
    notes, rows, found = list(r.notes), _rows(r), []
    if r["centred"]:
        notes.append("the tracks share one origin, so measures between cells will be refused")
    lost = {value: r.at_placeholder(value) for value in r["no_position"]}
    for condition, chosen in rows_of_conditions(r, notes).items():
        spots = Spots(r.table.header.path, rows[chosen], list(notes), condition, r.is_simulated)
        try:
            spots = split_lineages(calibrate(_tracked(spots, r, lost), r), r)
            check_sampling(spots)
        except DataError as error:  # which may hold for only one of a file's conditions
            error.args = (str(error).replace(str(spots.path), spots.origin, 1),)
            raise
        found.append(replace(spots, movies=" and ".join(map(r.name, r["movie"]))))
    return found


def _rows(r: Reading) -> pd.DataFrame:
    rows = r.rows.assign(track=r.tracks, name=r.names, movie=r.movies)
    if "time" in rows:
        rows["time"] = r.times
    if "z" in rows and not rows["z"].min() < rows["z"].max():
        del rows["z"]
    if r.table.header.reader.entries is None:
        rows["row"] = np.tile(r.table.rows, len(r["x"]))
    if r["cell_type"]:
        rows["cell_type"] = r.group(r["cell_type"])
    if (lanes := r.flags("layout.lane") if r["y"] else True) is not None:
        rows["lane"] = lanes
    if r["centred"]:
        rows["centred"] = True
    if "periodic" in (own := own_columns(r.table.header)) and len(r["x"]) == 1:
        rows = rows.assign(**{name: r.numbers((own[name],)) for name in ("extent_x", "extent_y")})
        rows = rows.assign(periodic=r.flags("periodic"), pattern=r.label((own["pattern"],)))
    return rows


def _tracked(spots: Spots, r: Reading, lost: Mapping[float, NDArray[np.bool_]]) -> Spots:
    """Only the spots that have a track, a position and a time."""
    rows, clocks = spots.rows, [clock for clock in CLOCKS if clock in spots.rows]
    lacking = {"track": ["name"], "position": ["x", "y"], "time": clocks}
    kept = np.any([rows[key].notna() for key in ("name", "x", *clocks)], axis=0)
    for value, is_lost in lost.items():
        where = f"{value:g}, {value:g}" if r["y"] else f"x = {value:g}"
        if (padded := is_lost[rows.index]).any():
            spots.note(f"dropped {count(padded.sum(), 'spot')} at {where}, taken for a lost cell")
            kept &= ~padded
    if not r["y"]:
        spots.note("has one coordinate only, so the cells are on a lane, at y = 0")
    for what, keys in lacking.items():
        dropped = np.any([rows[key].isna() for key in keys], axis=0) & kept
        if not (kept := kept & ~dropped).any():
            raise DataError(f"{spots.path}: no spot has a {what}; track the cells and export again")
        if dropped.any():
            spots.note(f"dropped {count(dropped.sum(), 'spot')} with no {what}")
    order = in_order(rows["track"].to_numpy(), rows[r.clock_role].to_numpy())
    rows = rows.take(order[kept[order]])
    if max(rows[key].abs().max() for key in ("x", "y", *clocks)) > 1e18:
        raise DataError(f"{spots.path} has a position or time that is not finite; correct it")
    return replace(spots, rows=rows)
