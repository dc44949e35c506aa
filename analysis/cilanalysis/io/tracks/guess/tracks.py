"""What names the tracks, and the numbers that stand for an untracked spot or a lost cell.

A name such as -2, 65535 or 4294967295 marks untracked spots only if it alone has several spots in
a frame.
"""

import numpy as np
import pandas as pd

from cilanalysis.data.errors import DataError, FormError
from cilanalysis.io.tables import heading_name
from cilanalysis.io.tracks.description import how_to_name
from cilanalysis.io.tracks.guess.columns import Candidates, not_recognised
from cilanalysis.io.tracks.reading import Keys, Reading
from cilanalysis.io.tracks.steps import clock_of
from cilanalysis.io.tracks.table import PARTS

_NO_TRACK = r"(?i)[-−](1|99+)([.,]0*)?(e[-+]?0+)?|un(tracked|assigned|linked)|no.?track|#.*[!?]"
_MAYBE_NO_TRACK = r"([-−]\d+|65535|2147483647|4294967295)([.,]0*)?"
_NO_POSITION = (0, -1, -99, -999, -9999, 9999, 99999)
_JUMP = 4  # usual steps


def tracks(r: Reading, candidates: Candidates) -> Reading:
    """A column for the track, or else the table's links, sides or blocks."""
    path, headings = r.table.header.path, r.table.header.headings
    if (sides := len(r["x"])) > 1:
        r = r.but(f"read {sides} cells side by side, {r.name(r['x'])} to {r.name(r['x'][-1:])}")
    if r["track"] and (r.label(r["track"]) != "").any():
        found = _by(r, r["track"])
        is_doubtful = r.name(r["track"])[1:5].lower() == "cell" and r["track"] in candidates.guessed
        if is_doubtful and (error := _numbers_spots(found)):
            raise error
        return found
    if "track" in r.fixed:
        raise FormError(f"{path}: no spot has a track; give the track's column")
    errors = []
    for column in candidates.ids:
        found = _by(r, (column,))
        if heading_name(headings[column]).startswith("parent") and r["spot"]:
            linked = r.but(track=("<links>",), parent=(column,))
            # A track's number may be a spot's too, but then many spots have that one parent.
            parents = () if linked.links is None else linked.links[:, 0]
            if 2 * len(np.unique(parents)) > len(parents) > len(r.rows) / 4:
                return linked.but(f"followed the links in column {r.name((column,))}")
        errors.append(_numbers_spots(found))
        if errors[-1] is None and not _names_many(found, candidates.labels):
            spot = () if r["spot"] == (column,) else r["spot"]
            return found.but(f"took column {r.name((column,))} for the track", spot=spot)
    if sides > 1 or r.label(("<track title>",))[0]:
        return r.but(track=("<side>" if sides > 1 else "<track title>",))
    found = r.but(track=("<block>",))
    if (blocks := len(found.names.categories)) > 1 and not _doubled(found).any():
        return found.but(
            f"has no track column, so each of its {blocks:,} blocks of rows is a track"
        )
    if r["track"]:
        raise next(filter(None, errors), DataError(f"{path}: no spot has a track; track the cells"))
    raise next(
        filter(None, errors), not_recognised(r.table.header, {"track column": ["track"]}, _hint(r))
    )


def _hint(r: Reading) -> str:
    steps = np.diff(clock_of(r.rows))
    if not (steps.all() and 0 < np.sum(steps < 0) < 0.4 * len(steps)):
        return ""
    remedy = how_to_name(track="<restart>")
    return f" If a track begins wherever the frames start again, give {remedy}."


def _by(r: Reading, track: Keys) -> Reading:
    """With this column as the track, filled down if need be, and with its names for no track."""
    r = r.but(track=track)
    if track[0] in PARTS:
        return r
    blank = np.asarray(r.label(track) == "")
    if not blank[0] and blank[1:2].all() and blank.mean() >= 0.5 and "fill_down" not in r.fixed:
        goes_back = (np.diff(clock_of(r.rows))[blank[1:]] <= 0).any()
        if not goes_back and (~blank[1:] & ~blank[:-1]).mean() <= 0.1:
            note = "took the rows without a track to belong to the track named above them"
            r = r.but(note, fill_down=r["fill_down"] + track)
    names = r.label(track).categories
    none = [*names[names.str.fullmatch(_NO_TRACK)]]
    none += ["0"] * ("trackobjects" in heading_name(r.table.heading(track[0])))
    if suspects := {*names[names.str.fullmatch(_MAYBE_NO_TRACK)]} - {*none}:
        # Such a name is no track if it has several spots in a frame, while no other name has.
        rest = r.but(no_track=none)
        crowded = {*r.label(track)[_doubled(rest)]}
        none += crowded if len(crowded) == 1 < len(names) and crowded <= suspects else []
    if "no_track" in r.fixed and (kept := {*none} & {*names} - {*r["no_track"]}):
        return r.but(f"read track {min(kept)} as a cell, as described; it may mark untracked spots")
    return r.but(no_track=[*dict.fromkeys(["-1", *none])])


def _doubled(r: Reading, *others: pd.Categorical) -> np.ndarray:
    """The spots whose track has an earlier one at the same time, and with the same `others`."""
    spots = pd.DataFrame(dict(enumerate([r.tracks, clock_of(r.rows), *others])))
    return np.asarray(spots.duplicated() & (spots[0] >= 0) & spots[1].notna())


def _numbers_spots(r: Reading) -> DataError | None:
    """A track's ID comes back in later frames. A spot's never does, or restarts in each."""
    frames = pd.Series(r.names.codes).groupby([r.scenes, clock_of(r.rows)])
    sizes = frames.size().to_numpy()
    restarts = (frames.max() == sizes - 1).all() and {-1, 1} <= {*np.sign(np.diff(sizes))}
    if not restarts and pd.Series(r.tracks[r.tracks >= 0]).duplicated().any():
        return None
    return FormError(
        f"{r.table.header.path} has no track column: {r.name(r['track'])} numbers the spots"
        f"{' of each frame' if restarts else ''}, and {r.table.header.listing()}.{_hint(r)} Track "
        f"the cells and export them again, or give the column with {how_to_name(track='NAME')}"
    )


def _names_many(r: Reading, labels: list[Keys]) -> bool:
    """Whether a name has several spots at a time, which no other column tells apart."""
    others = [r.label(keys) for keys in (*labels, ("<block>",)) if keys != r["track"]]
    others = [each for each in others if len(each.categories) < len(each) / 2]
    return heading_name(r.name(r["track"])) != "id" and _doubled(r, *others).mean() > 0.25


def lost_cells(r: Reading, candidates: Candidates) -> Reading:
    """The positions such as 0, 0 that cells only jump to and from."""
    values, notes = [], []
    for value in () if r.is_simulated else _NO_POSITION:
        if not (padded := r.at_placeholder(value)).any() or padded.all():
            continue
        steps = r.in_time
        is_clear = ~padded[steps.before] & ~padded[steps.after]
        distances = np.hypot(r.rows["x"] - value, (r.rows["y"] - value) * bool(r["y"])).to_numpy()
        ends = np.where(padded[steps.before], steps.after, steps.before)[steps.crossing(padded)]
        nearest = (
            np.fmin.reduce(distances[~padded]) if not len(ends) else np.median(distances[ends])
        )
        where = f"{value}, {value}" if r["y"] else f"x = {value}"
        if is_lost := nearest > _JUMP * steps.usual_reach(is_clear):
            values.append(value)
        is_kept = value not in (r["no_position"] if "no_position" in r.fixed else values)
        if is_kept and (is_lost or (padded[steps.before] & padded[steps.after]).any()):
            notes.append(f"kept cells at exactly {where}; if they are lost, set no_position")
    return r.but(*notes, no_position=values)


def common_origin(r: Reading, candidates: Candidates) -> Reading:
    """Whether the tracks were moved to start at one place, as for a plot of their directions."""
    by_track = r.rows.groupby(r.tracks)
    clock = pd.Series(clock_of(r.rows)).where(r.rows["x"].notna()).fillna(np.inf)
    starts = r.rows.assign(scene=r.scenes).take(clock.groupby(r.tracks).idxmin().loc[0:])
    sizes = starts.groupby("scene")["x"].transform("size")
    sharing = starts.groupby(["scene", "x", "y"])["x"].transform("size") / sizes
    places = (starts, by_track[["x", "y"]].mean().loc[0:], r.rows[:: 1 + len(r.rows) // 10_000])
    first, middle, whole = (it[["x", "y"]].clip(-1e18, 1e18).pow(2).mean().sum() for it in places)
    is_centred = (sharing[sizes > 1] >= 0.8).mean() >= 0.8 or middle < 1e-4 * whole
    is_centred = is_centred and sizes.max() > 1 and not r.is_simulated
    if not (is_centred or r.is_simulated) and sizes.max() > 2 and first < 0.1 * whole:
        r = r.but(
            "the tracks all start near 0, 0; if they were moved there, describe them as centred"
        )
    if is_centred and "centred" in r.fixed and not r["centred"]:
        return r.but("the tracks start at the same position, but are not described as centred")
    return r.but(centred=bool(is_centred))
