"""Telling a table's movies apart, so that tracks which share a name are never joined.

The columns that the user gives as `movie`, and `run` in our export, always separate movies. Others
do so according to `names.label_kind`:

- A "movie" (`well`, `fov`, `file`) does, unless the tracks go on to the next frame in ordinary
  steps wherever it changes, which is noted.
- A "place" or "condition" (`Repeat`, `Position`, `Series`, `Treatment`) does, unless the tracks
  run on from one value to the next in ordinary steps, as when a drug is added.
- Any other column with few values, blocks of rows, their titles and sets of columns do if tracks go
  back in time, or jump by over `_JUMP` usual steps, nearly wherever they change.
- A "pattern", or any column that makes three or more pairs of tracks, does if its groups overlap.
- CellProfiler's links do where none reaches across an image, and the labels start again.

The usual step is the median distance that a moving cell covers in a frame.
"""

import re
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cilanalysis.io.tables import heading_name
from cilanalysis.io.tables.header import is_number
from cilanalysis.io.tracks import labels
from cilanalysis.io.tracks.guess.columns import Candidates
from cilanalysis.io.tracks.labels import Indices
from cilanalysis.io.tracks.names import LabelKind, is_colour, label_kind
from cilanalysis.io.tracks.reading import Keys, Reading
from cilanalysis.io.tracks.steps import clock_of, steps_along
from cilanalysis.io.tracks.table import PARTS, columns_in, is_export

_JUMP = 6  # usual steps
_FEW = 20  # values of a column that sorts cells into groups
_IN_COLUMNS = "in columns (--columns)"

Codes = NDArray[np.integer]


def _kind(r: Reading, keys: Keys) -> LabelKind | None:
    if keys[0] in PARTS:
        return "group" if keys == ("<title>",) else "place" if keys == ("<sheet>",) else None
    heading = r.table.heading(keys[0])
    is_lane = re.match("lane|channel", heading_name(heading)) and not r["y"]
    # Without y, nothing else keeps the cells of two lanes apart.
    return "place" if is_lane and label_kind(heading) == "group" else label_kind(heading)


def merged_cells(r: Reading, candidates: Candidates) -> Reading:
    """The columns in which a name stands once, at the top of its rows."""
    filled, notes = r["fill_down"], []
    for keys in (*r["movie"], *candidates.labels, *filter(None, [r["cell_type"], r["condition"]])):
        if keys[0] in PARTS or keys[0] in filled or "fill_down" in r.fixed:
            continue
        is_named = np.asarray(r.label(keys) != "")
        if keys == r["condition"]:  # names that do not stand alone leave a gap, which is refused
            if not is_named.all() and not (is_named[1:] & is_named[:-1]).any():
                filled += keys
                notes.append("took the rows without a condition to belong to the one named above")
        elif (_kind(r, keys) or keys == r["cell_type"]) and is_named[0] and is_named.mean() <= 0.5:
            filled += keys
    return r.but(*notes, fill_down=filled)


def named_movies(r: Reading, candidates: Candidates) -> Reading:
    """The columns whose headings say that they name movies, unless the user has named some."""
    for keys in candidates.labels if "movie" not in r.entries else ():
        r = _divided(r, keys) if _kind(r, keys) == "movie" else r
    # The two columns are named as `cilsweep export` has them.
    sizes = {
        r.name(keys): len(r.group(keys).categories) for keys in r["movie"] if keys[0] not in PARTS
    }
    if sizes.get("'run'", 0) > sizes.get("'replicate'", np.inf):
        return r.but("pools several points of a sweep; export one point to keep them apart")
    return r


def without_false_movies(r: Reading, candidates: Candidates) -> Reading:
    """Undo each division that was made before the tracks were known, if they run across it."""
    for keys in () if is_export(r.table.header) else r["movie"]:
        if keys not in candidates.labels or len(r.group(keys).categories) == 1:
            continue
        digits = {key: it for key, it in dict(r["frame_digits"]).items() if key != keys[0]}
        others = r.but(movie=tuple(it for it in r["movie"] if it != keys), frame_digits=digits)
        divided = _divided(others, keys)
        codes = divided.group(keys).codes
        # Movies that are filmed in turn alternate at every step, however near their cells are.
        crossing = others.in_time.crossing(codes)
        if keys not in divided["movie"]:
            r = others
        elif 0 < crossing.sum() < 2 / 3 * len(crossing) and _is_one_movie(
            others, others.tracks, codes
        ):
            r = others.but(_run_on_note(divided, keys))
        else:
            r = divided.but(movie=r["movie"])
    return r


def other_movies(r: Reading, candidates: Candidates) -> Reading:
    """Divide by whatever else tells movies or cell types apart, and note what is pooled."""
    found = [("<dates>",) if keys == r["date"] else keys for keys in candidates.labels]
    found.sort(key=lambda keys: _kind(r, keys) not in ("condition", "place"))
    found += [("<sheet>",)] + [("<title>",)] * (r["cluster"] != ("<block>",))
    found = [keys for keys in found if len(r.label(keys).categories) > 1]
    for keys in found:
        is_taken = keys[0] in columns_in(r.entries | {"spot": ()})
        if is_taken or _is_constant_within(r.scenes, r.group(keys).codes):
            continue
        if "cell_type" not in r.entries and _is_cell_type(r, keys):
            r = r.but(cell_type=keys)
        elif candidates.may_divide and not is_export(r.table.header):
            r = _considered(r, keys)
    if candidates.may_divide:
        r = _divided_by_layout(r)
    found += [keys for keys in r["movie"] if keys not in found and _kind(r, keys) == "condition"]
    return r.but(*filter(None, (_what_is_pooled(r, keys) for keys in found)))


def _is_cell_type(r: Reading, keys: Keys) -> bool:
    """Colours whose tracks are numbered apart, or a column of that name which tracks keep."""
    values = r.group(keys)
    if heading_name(r.name(keys)) == "celltype" and not r.in_rows.crossing(values.codes).any():
        return len(values.categories) <= _FEW and "" not in values.categories
    return is_colour(r.name(keys).strip("'"), values.categories) and _breaks_tracks(r, values.codes)


def _considered(r: Reading, keys: Keys) -> Reading:
    """Divided by a label, if its name or the tracks show that it tells movies apart."""
    kind, codes = _kind(r, keys), r.group(keys).codes
    if kind in ("place", "condition"):
        return _divided(r, keys) if not _runs_on(r, codes) or _is_per_frame(r, codes) else r
    if _breaks_tracks(r, codes) or _are_overlaid(r, codes, kind):
        return r.but(movie=(*r["movie"], keys))
    return r


def _divided(r: Reading, keys: Keys) -> Reading:
    """Divided by a movie's name. If each frame has its own, as its file, by what they share."""
    if keys[0] not in PARTS and _is_per_frame(r, r.group(keys).codes):
        if not (places := _frame_digits(r, r.group(keys))):
            return r
        r = r.but(frame_digits={**dict(r["frame_digits"]), keys[0]: places})
    return r.but(movie=(*r["movie"], keys))


def _frame_digits(r: Reading, names: pd.Categorical) -> list[int]:
    """The numbers in names that count frames, or their hours and minutes; none if all do."""
    numbers = [re.findall(r"\d+", name)[::-1] for name in names.categories]
    varied = [at + 1 for at, each in enumerate(zip(*numbers, strict=False)) if len({*each}) > 1][:8]
    best, hidden = 0 * names.codes, list[int]()
    for first, last in sorted(combinations_with_replacement(varied, 2), key=lambda s: s[1] - s[0]):
        hide = [at for at in varied if first <= at <= last]
        if not {*hide} > {*hidden} or (hidden and not r["track"]):
            continue
        shared = labels.categories(labels.without_digits(names.categories, hide)).codes[names.codes]
        if (
            _is_one_movie(r, _within(r.tracks, shared), best)
            if hidden
            else not _is_per_frame(r, shared)
        ):
            best, hidden = shared, hide
    return hidden if best.any() else []


def _divided_by_layout(r: Reading) -> Reading:
    """The movies that no column names, from the table's parts or CellProfiler's links."""
    blocks, parts = r.label(("<block>",)).codes, []
    if len(r["x"]) > 1 and _breaks_tracks(r, r.label(("<side>",)).codes):
        r = r.but(movie=(*r["movie"], ("<recurring side>",)))
    if blocks.any() and (r["track"] == ("<track title>",) or _breaks_tracks(r, blocks)):
        parts.append(("<recurring block>",))
    elif blocks.any() and "yes" in r.label(("<repeated headings>",)).categories:
        pairs = pd.DataFrame({"track": r.tracks, "block": blocks}).drop_duplicates()
        has_several = pd.Series(r.scenes).groupby(blocks).first().duplicated().any()
        if has_several and not pairs.nunique().eq(len(pairs)).all():
            r = r.but(
                "has repeated headings, and the parts between them were read as one movie; "
                f"if they are different movies, name <block> as 'movie' {_IN_COLUMNS}"
            )
    if r["image"] and r["parent_image"] and (r.numbers(r["parent_image"]) > 0).any():
        parts.append(("<recurring links>",))
    for keys in parts:
        divided = r.but(movie=(*r["movie"], keys))
        r = divided if len(np.unique(divided.scenes)) > len(np.unique(r.scenes)) else r
    return r


def _what_is_pooled(r: Reading, keys: Keys) -> str | None:
    """A note, if the cells of several conditions, groups or movies are in the result together."""
    values, kind, is_used = r.group(keys), _kind(r, keys), keys in r["movie"]
    names = values.categories[np.flatnonzero(np.bincount(values.codes[r.tracks >= 0]))]
    is_text = not all(is_number(name) for name in names if name)
    is_many = kind != "condition" and len(names) > _FEW
    if len(names) < 2 or is_many or keys in (r["condition"], r["track"], r["cluster"]):
        return None
    if r["condition"] and _is_constant_within(r.group(r["condition"]).codes, values.codes):
        return None
    if keys == r["cell_type"]:
        return f"took {_listing(r, keys)} for cell types in one movie" * (keys[0] not in PARTS)
    if is_used and kind != "condition":
        is_doubtful = (kind == "group" or (not kind and is_text)) and keys[0] not in PARTS
        doubt = f"if they are kinds of cell in one movie, name it as 'cell_type' {_IN_COLUMNS}"
        return f"took {_listing(r, keys)} for different movies; {doubt}" * is_doubtful
    if (crossing := r.in_rows.crossing(values.codes)).any():  # a track has several values
        is_in_blocks = np.count_nonzero(np.diff(values.codes)) < len(names)
        is_telling = kind or (is_text and is_in_blocks and "" not in names)
        return _run_on_note(r, keys) if crossing.mean() < 0.5 and is_telling else None
    # A column with a value for each track is its name, or a measurement of it.
    per_value = len(pd.unique(r.tracks[r.tracks >= 0])) / len(names)
    is_missed = "movie" in r.fixed and not _is_constant_within(r.scenes, values.codes)
    if kind in ("condition", "group") or (
        is_missed if kind in ("movie", "place") else per_value > 1 if is_text else per_value >= 2
    ):
        return (
            f"pools cells that differ in {_listing(r, keys)}; to measure them apart, name "
            f"{keys[0] if keys[0] in PARTS else 'it'} {_IN_COLUMNS} as 'condition'"
            + ", 'cell_type' or, if they never meet, 'movie'"
            * (not is_used)
        )
    return None


def _listing(r: Reading, keys: Keys) -> str:
    values = [repr(value[:40]) for value in r.group(keys).categories]
    return f"{r.name(keys)} ({', '.join(values[:4])}{', …' if len(values) > 4 else ''})"


def _run_on_note(r: Reading, keys: Keys) -> str:
    return (
        f"tracks run on from one value of {_listing(r, keys)} to another; if those are "
        f"different cells, name it as 'movie' {_IN_COLUMNS}"
    )


def _breaks_tracks(r: Reading, codes: Codes) -> bool:
    """Whether a track goes back in time or jumps nearly wherever these codes change in it."""
    shares, usual = [], r.in_rows.usual_reach()
    for steps in (r.in_rows, r.in_time):
        is_break = (steps.frames <= 0) | (steps.reach > _JUMP * usual)
        crossing = steps.crossing(codes)
        shares.append(is_break[crossing].sum() / max(crossing.sum(), 1))
    # Two movies of one place interleave in time, so that only every other step is a break.
    return bool(shares[0] >= 0.75 and shares[1] >= 0.4)


def _are_overlaid(r: Reading, codes: Codes, kind: LabelKind | None) -> bool:
    """Whether these are patterns, or three or more pairs, each measured from its own middle."""
    if kind not in ("pattern", None) or r.in_rows.crossing(codes).any():
        return False
    spots = r.rows[["x", "y"]].assign(track=r.tracks)[r.tracks >= 0]
    groups = spots.groupby(_within(r.scenes, codes)[r.tracks >= 0])
    are_pairs = groups.ngroups >= 3 and groups["track"].nunique().eq(2).all()
    middles, spread = groups[["x", "y"]].mean(), groups[["x", "y"]].var().sum(axis=1).mean()
    return bool((kind or are_pairs) and middles.var().sum() < spread / (1 if kind else 4))


def _runs_on(r: Reading, codes: Codes) -> bool:
    """Whether tracks pass from value to value in ordinary steps, as when a drug is added."""
    steps, usual = r.in_time, r.in_rows.usual_reach()
    is_ordinary = (abs(steps.frames - 1) < 0.5) & ~(steps.reach > _JUMP / 2 * usual)
    crossing = steps.crossing(codes)
    # A movie is left for good, unless the tracks of two are seen at the same times.
    left = _within(r.tracks, codes)[steps.before[crossing]]
    returns = len(np.unique(left)) < len(left) and (steps.frames[crossing] > 0).all()
    return bool(returns or (crossing.any() and is_ordinary[crossing].mean() > 0.5))


def _is_one_movie(r: Reading, tracks: Indices, codes: Codes) -> bool:
    """Whether tracks go on to the next frame in ordinary steps wherever these codes change."""
    for by_time in (False, True):
        own = (r.in_time if by_time else r.in_rows) if tracks is r.tracks else None
        steps = own or steps_along(r.rows, tracks, by_time=by_time)
        at = steps.crossing(codes)
        if not (is_next := abs(steps.frames[at] - 1) < 0.5).sum() > 0.7 * at.sum():
            continue
        usual = steps_along(r.rows, _within(tracks, codes), by_time=True).usual_reach()
        reach = pd.Series(np.where(is_next, steps.reach[at] / usual, np.inf))
        by_change = (reach <= _JUMP).groupby([codes[steps.before[at]], codes[steps.after[at]]])
        if (reach <= _JUMP / 2).mean() > 0.7 and by_change.mean().min() >= 0.5:
            return True
    return False


def _within(tracks: Indices, codes: Codes) -> Indices:
    """The tracks' numbers, with each track cut into one for each code."""
    return np.where(tracks < 0, -1, tracks * (int(codes.max()) + 1) + codes)


def _is_per_frame(r: Reading, codes: Codes) -> bool:
    return bool(codes.any()) and _is_constant_within(codes, clock_of(r.rows))


def _is_constant_within(groups: Codes, values: NDArray[np.number]) -> bool:
    is_known = values == values
    groups, values = pd.factorize(groups[is_known])[0], values[is_known]
    one = np.empty(groups.max(initial=0) + 1, values.dtype)
    one[groups] = values
    return bool((one[groups] == values).all())
