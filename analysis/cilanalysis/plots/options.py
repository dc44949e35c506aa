"""Sorting a plot's further keywords into those of its measure and those of matplotlib."""

import inspect
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import is_color_like
from matplotlib.lines import Line2D

from cilanalysis.data.errors import DataError
from cilanalysis.measures.declaration import Measure
from cilanalysis.plots.canvas import colours
from cilanalysis.statistics.intervals import interval

Options = dict[str, Any]

HUES = ("color", "colors", "c", "cmap")  # these choose the colours that `take_colours` gives
OF_BARS = ("capsize", "capthick", "ecolor", "elinewidth", "errorevery")


def sort_options(
    plot: Callable[..., Any],
    options: Mapping[str, Any],
    measure: Measure | None = None,
    artist: type[Artist] = Line2D,
    more: Collection[str] = (*HUES, *OF_BARS),
) -> tuple[Options, Options]:
    """The keywords for `interval` and the measure, and those for `artist` under their full names.

    `more` are matplotlib's keywords that are no property of the artist. A name that both sides
    know is the measure's, and so is every name if the measure takes `**options`.
    """
    measuring = [] if measure is None else [*_keywords(interval)[1:], *_keywords(measure)]
    if any(each.kind == each.VAR_KEYWORD for each in _parameters(measure)):
        return dict(options), {}
    drawing = [*more, *(name[4:] for name in dir(artist) if name.startswith("set_"))]
    for name in options:
        if name not in (*measuring, *drawing):
            own = list(dict.fromkeys([*_keywords(plot, only=True), *measuring]))
            nearest = get_close_matches(name, [*own, *drawing], n=1, cutoff=0.7)
            listed = f"{', '.join(own)} and " if own else ""
            raise DataError(
                f"plots.{plot.__name__} has no option {name}; "
                + (f"did you mean {nearest[0]}? Here it" if nearest else "here it")
                + f" takes {listed}matplotlib's options for its {artist.__name__}"
            )
    style = {name: value for name, value in options.items() if name not in measuring}
    measured = {name: value for name, value in options.items() if name in measuring}
    return measured, normalize_kwargs(style, artist)


def take_colours(style: Options, n: int) -> list[Any]:
    """Colours for `n` things: one or a list from `color`, or from `cmap`, which leave `style`."""
    *named, cmap = (style.pop(name, None) for name in HUES)
    given = next((each for each in named if each is not None), None)
    if given is None:
        return colours(n) if cmap is None else list(_steps(colormaps.get_cmap(cmap), n))
    listed = [given] if is_color_like(given) or not np.iterable(given) else list(given)
    if not listed or not all(map(is_color_like, listed)):
        raise DataError(
            f"color must be one of matplotlib's colours or a list of them, got {given!r}"
        )
    return [listed[i % len(listed)] for i in range(n)]


def _steps(cmap: Any, n: int) -> Any:
    """A short list of colours in its order, and a scale without its ends, which may be white."""
    return cmap(np.arange(n) % cmap.N if cmap.N <= 20 else np.linspace(0.15, 0.85, n))


def _parameters(function: Any) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # no function, or one that does not tell
        return []


def _keywords(function: Any, *, only: bool = False) -> list[str]:
    """The names of its arguments after the first, or `only` of those that must be keywords."""
    return [
        each.name
        for each in _parameters(function)[1:]
        if each.kind == each.KEYWORD_ONLY or (not only and each.kind == each.POSITIONAL_OR_KEYWORD)
    ]
