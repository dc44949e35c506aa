"""The names of units of length and time, and how a column's heading carries one."""

import re
import unicodedata

PIXEL, FRAME, INCH = "pixel", "frame", "inch"
MICROMETRES = {"nm": 1e-3, "µm": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}
MINUTES = {"ms": 1 / 60_000, "s": 1 / 60, "min": 1.0, "h": 60.0, "d": 1440.0}

_SPELLINGS = {
    "nm": "nanometer nanometre",
    # The last four are a micro sign that passed through the wrong code page or an escape.
    "µm": "μm um micron micrometer micrometre mikrometer âμm î1⁄4m æm \\u00b5m",
    "mm": "millimeter millimetre",
    "cm": "centimeter centimetre",
    "m": "meter metre",
    "ms": "msec millisecond",
    "s": "sec second",
    "min": "minute",
    "h": "hr hour",
    "d": "day",
    PIXEL: "px pix voxel",
    FRAME: "slice timepoint",
    INCH: "in inches",
}
_UNITS = {name: unit for unit, names in _SPELLINGS.items() for name in (unit, *names.split())}
_BRACKETED = re.compile(r"(.*?)\s*[(\[{]([^()\[\]{}]*)[)\]}]")
_SUFFIXED = re.compile(r"(.+?)(?:[\s_,.]+in)?(?:[\s_/,.-]+|(?<=[a-z])(?=[A-Z]))([^\s_/,.-]+)\.?")
_CLOCK_FORMAT = re.compile(r"(?i)(.+?)[\s_]+([hm]+:[hms:.]+)")
_NUMBERED = re.compile(r"(.*?)([\s_.]+\d+)?", re.DOTALL)  # pandas calls a second "x" "x.1"


def unit_named(text: str) -> str | None:
    """The unit that `text` spells, such as "µm" for "(microns)"."""
    name = unicodedata.normalize("NFKC", text).lower().strip("()[]{}. \t")
    return _UNITS.get(name) or (_UNITS.get(name.removesuffix("s")) if len(name) > 2 else None)


def split_heading(heading: str) -> tuple[str, str]:
    """A heading's name, as lower-case letters and digits, and its unit ("" if it has none).

    A unit in brackets is returned even if it is unknown, so that it is never taken for no unit.
    """
    name, number = _NUMBERED.fullmatch(heading.strip()[:1000]).groups("")  # type: ignore[union-attr]
    unit = ""
    if found := _BRACKETED.fullmatch(name) or _CLOCK_FORMAT.fullmatch(name):
        name, unit = found[1], unit_named(found[2]) or found[2].strip()
    elif (found := _SUFFIXED.fullmatch(name)) and unit_named(found[2]) not in (None, FRAME):
        name, unit = found[1], unit_named(found[2]) or ""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKC", name + number).lower()), unit


def heading_name(heading: str) -> str:
    """A heading without its unit, as lower-case letters and digits: "posx" for "Pos. X (µm)"."""
    return split_heading(heading)[0]
