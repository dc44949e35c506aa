"""What a column's heading says that it holds, going by its words."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

from cilanalysis.io.tables.units import MICROMETRES, MINUTES, PIXEL, split_heading, unit_named

LabelKind = Literal["movie", "place", "condition", "group", "pattern"]

CLOCKS = ("time", "frame")
_LONGEST = 200  # characters of a heading
_NUMBER = "(id|idx|index|i|nr|no|number|num|n|name)"
_PLACE = "(position|pos|coord(inate)?s?|cent(roid|er|re)|ofmass|location|loc|spot|referenceframe)"


def _axis(letter: str, index: int) -> str:
    return (
        f"position{letter} {_PLACE}*{letter}{_PLACE}* {letter}[mc]|c{letter} "
        f".*locationcenter{letter} .*areashapecenter{letter} "
        f"(centeroftheobject|objectcenter){index}"
    )


# Patterns for a heading's words, run together and without its unit. An earlier one is preferred.
_ROLES = {
    "track": (
        f"(spot|n)?track{_NUMBER}* idoftrack tid particle{_NUMBER}* traj(ectory)?{_NUMBER}* "
        f".*trackobjectslabel[0-9]* cell{_NUMBER}*"
    ),
    "x": _axis("x", 0) + " cellcol",
    "y": _axis("y", 1) + " cellrow",
    "z": _axis("z", 2),
    "time": (
        "positiont time t timestamp (elapsed|rel|relative|abs|absolute)time timeelapsed elapsed "
        "timesincestart"
    ),
    "frame": (
        f"(spot)?frames?{_NUMBER}* time(index|point|step|frame|sample){_NUMBER}* slice{_NUMBER}* "
        f"metadata(t|frame|timepoint) imagenumber (time|t){_NUMBER}+|ndt "
        "groupindex|imageplane"
    ),
    "cluster": "cid",  # MTrackJ numbers the tracks of each cluster from 1
    "spot": f"spotid id objectnumber (obj|object|roi|nucleus){_NUMBER}* label(id)? name",
    "parent": ".*trackobjectsparentobjectnumber[0-9]*",
    "parent_image": ".*trackobjectsparentimagenumber[0-9]*",
    "length_unit": "(length|space|spatial|position)units? units?",
    "time_unit": "timeunits?",
}
_PATTERNS = [(role, re.compile(name)) for role, names in _ROLES.items() for name in names.split()]

# A heading with one of these words holds a measurement, whatever its other words: "Velocity X".
_MEASUREMENTS = re.compile(
    "d|v|[δ∆].*|delta|diff.*|disp.*|dist.*|vel.*|speed|acc(el.*)?|steps?|shift|offset|drift|dir|"
    "direction|force|min|max|mean|avg|average|median|sum|total|std|sd|sigma|var|err.*|start|first|"
    "stop|end|last|prev.*|next|origin|len|length|width|height|size|scale|res|resolution|area|"
    "volume|radius|diameter|axis|box|bbox|bounding|angle|duration|interval|rate|lag|exposure|age|"
    "lifetime|count|intensity|value|quality|colou?r|visibility|virtual|dummy|flag|edge|parent|"
    "root|lineage|tree|generation|state|stage"
)
_LABELS: dict[LabelKind, str] = {
    "movie": "run|replicate|movie(id)?|video(id)?|(metadata)?(well(id|name)?|site)|field|fov|"
    "file(name)?|experiment",
    "condition": "cond|conditions?|treat|treatments?|treated|drug|compound|inhibitor|dose|conc|"
    "concentration|stimulus|substrate|coating|stiffness|medium|sirna|shrna|rnai",
    "place": "run|rep|repeat|repetition|replicate|movie|video|film|well|site|field|fov|file|"
    "filename|exp|expt|experiment|series|scene|dish|plate|slide|coverslip|chamber|sample|dataset|"
    "batch|trial|animal|mouse|embryo|donor",
    "group": "group|genotype|phenotype|strain|celltype|cellline|type|class|population|lane|channel",
    "pattern": "pair|doublet|(micro)?pattern|island|dumbbell",
}
_COLOUR = re.compile(
    r"(?i)[bcgry]fp|cherry|tomato|scarlet|venus|dsred|cfse|cmfda|cmtpx|fitc|tritc|dapi|hoechst|"
    r"cy[357]|\b(red|green|blue|yellow|orange|cyan|magenta)\b"
)
_WHOLE_PLACES = f"(metadata|stage|xy)?(position|pos){_NUMBER}?|ndm|groupnumber|.*image(name|id)"


class Match(NamedTuple):
    """A heading's role, and how well it fits: of two matches for one role, the lesser is better."""

    extra_words: int  # that had to be left out
    rank: int
    role: str


def words(heading: str) -> list[str]:
    """The words of a heading outside brackets, parted by signs, capitals and digits."""
    text = re.sub(r"[(\[{].*?[)\]}]", " ", heading)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", text)
    return re.findall(r"\d+|[^\W\d_]+|∆", text)


def is_measurement(heading: str) -> bool:
    """Whether a heading names a quantity that is measured on a cell, such as "Track length"."""
    # A capital D or V may name a cell, as in "D_x".
    return any(_MEASUREMENTS.fullmatch(w.lower()) for w in _named(heading) if w not in ("D", "V"))


def _named(heading: str) -> list[str]:
    """The words of a heading without its unit."""
    name, found = split_heading(heading)[0], words(heading)
    return [word for word in found if not unit_named(word) or word.lower() in name]


@lru_cache(maxsize=4096)
def _match_whole(heading: str) -> Match | None:
    if len(heading) >= _LONGEST or not any(map(str.isalpha, heading)):
        return None
    name, unit = split_heading(heading)
    # A sign outside ASCII changes the meaning of one letter ("Δx"), but not of "Track n°".
    is_plain = len(name) > 1 or heading.lstrip("#% \"'")[0].isascii()
    return _match_name(name, unit) if is_plain else None


@lru_cache(maxsize=4096)
def match(heading: str) -> Match | None:
    """The role that a heading names, if need be without up to three words at its ends."""
    if (whole := _match_whole(heading)) or len(heading) >= _LONGEST:
        return whole
    name, unit = split_heading(heading)
    parts = [word.lower() for word in _named(heading)]
    if name in ("datetime", "clock") or (len(name) > 1 and unit_named(name) in MINUTES):
        return Match(1, 0, "time")
    if is_measurement(heading):
        return None
    inner = [
        found._replace(extra_words=extra)
        for extra in range(1, min(len(parts), 4))
        for start in range(extra + 1)
        if (found := _match_name("".join(parts[start : start + len(parts) - extra]), unit))
    ]
    # "Cell X" is a position and "Track time" a time: the track comes last.
    order = ("x", "y", "z", "frame", "time", "track", "spot")
    inner = [found for found in inner if found.role in order]
    return min(inner, key=lambda found: (order.index(found.role), found), default=None)


def _match_name(name: str, unit: str) -> Match | None:
    """The unit overrules the name: "Timepoint (h)" is a time, and "x_min" is no position."""
    for rank, (role, pattern) in enumerate(_PATTERNS):
        if pattern.fullmatch(name):
            if unit in MINUTES:
                return Match(0, rank, "time") if role in ("time", "frame") else None
            is_length = unit in MICROMETRES or unit == PIXEL
            return None if is_length and role not in ("x", "y", "z") else Match(0, rank, role)
    return None


def role_of(heading: str) -> str | None:
    """The role that the whole of a heading names."""
    found = _match_whole(heading)
    return found.role if found else None


def label_kind(heading: str) -> LabelKind | None:
    """How a column sorts cells.

    A "movie" always tells movies apart. A "place" or a "condition" does unless the tracks run on
    from one of its values to the next, a "pattern" does if its values all lie in one place, and a
    "group" may well be cells of one movie.
    """
    name, unit = split_heading(heading)
    if re.fullmatch(_LABELS["movie"], name) and not unit_named(unit):
        return "movie"
    if re.fullmatch(_WHOLE_PLACES, name) and not unit:
        return "place"
    parts = [] if is_measurement(heading) else [name, *map(str.lower, words(heading))]
    for kind in ("condition", "place", "group", "pattern"):
        if any(re.fullmatch(f"({_LABELS[kind]}){_NUMBER}?", part) for part in parts):
            return kind
    return None


def is_colour(heading: str, values: Iterable[str]) -> bool:
    """Whether a column names the dyes or colours of cells."""
    return heading.lower() in ("colour", "color") or all(map(_COLOUR.search, values))


def tag(heading: str) -> tuple[str, ...]:
    """What a position's heading says besides its axis: ("Cell", "2") for "Cell 2 X"."""
    return tuple(word for word in words(heading) if word.lower() not in ("x", "y"))


def group_of(heading: str) -> str:
    """A cell's name without its number or letter: "WT" for "WT2_x" and "x_WT_b"."""
    parts = tag(heading)
    kept = [w for at, w in enumerate(parts) if not w.isdecimal() and (len(w) > 1 or not at)]
    return " ".join(kept) if len(kept) < len(parts) else ""
