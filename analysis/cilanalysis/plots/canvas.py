"""The look that all plots share."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle
from matplotlib.transforms import blended_transform_factory

from cilanalysis.data.formatting import COLOURS
from cilanalysis.data.space import Backdrop
from cilanalysis.data.subsets import evenly

NARROW = 4.5  # inches
DASHES: tuple[Any, ...] = ("-", "--", ":", "-.")
GUIDE: dict[str, Any] = {"color": "0.7", "linewidth": 0.8, "zorder": 0}  # a line for reference
ARROW = np.array([0, 0.85, 0.55 + 0.2j, 0.85, 0.55 - 0.2j])  # in radii, along x
SOURCE: dict[str, Any] = {"marker": "*", "markersize": 13, "linestyle": "", "zorder": 4}
SOURCE |= {"color": "#D55E00", "markeredgecolor": "white", "markeredgewidth": 0.6}


def axes(ax: Axes | None, **how: Any) -> Axes:
    """`ax`, or else the axes of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=(5.2, 3.8), layout="constrained").add_subplot(**how)
    figure = ax.figure.figure
    if is_narrow(ax) and len(figure.axes) == 1 and figure.get_layout_engine() is None:
        figure.set_layout_engine("tight")  # the usual margins have no room for labels
    for label in (ax.title, ax.xaxis.label, ax.yaxis.label):
        label.set_wrap(True)
    if "top" in ax.spines:
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def is_narrow(ax: Axes) -> bool:
    """Whether the figure is about as wide as a journal's column."""
    return ax.figure.figure.get_figwidth() < NARROW


def draw_backdrop(ax: Axes, backdrop: Backdrop, *clipped: Artist) -> None:
    """Draw the pattern, and dashes along the edges that are joined, at which `clipped` end."""
    if backdrop.greys is not None:
        low, high = backdrop.corners
        box = (low.real, high.real, low.imag, high.imag)
        # Where nothing adheres, what lies behind shows.
        greys = np.ma.masked_greater_equal(backdrop.greys, 1)
        image = AxesImage(ax, cmap="gray", origin="lower", extent=box, zorder=0, data=greys)
        image.set(clim=(0, 1), clip_path=ax.patch)
        ax.add_image(image)
        ax.update_datalim([(low.real, low.imag), (high.real, high.imag)])
    if backdrop.period:
        width, height = backdrop.period.real, backdrop.period.imag
        spans = (ax.transData if side else ax.transAxes for side in (width, height))
        edges = Rectangle((0, 0), width or 1, height or 1, fill=False, linestyle="--", **GUIDE)
        edges.set_transform(blended_transform_factory(*spans))
        for artist in clipped:
            artist.set_clip_path(edges)
        if width and height:
            ax.add_artist(edges)
        else:
            for place in (0, width or height):
                (ax.axvline if width else ax.axhline)(place, linestyle="--", **GUIDE)
        ax.update_datalim([(0, 0), (width, height)], bool(width), bool(height))


def mark_changes(ax: Axes, marks: list[tuple[float, str]], times: Any) -> None:
    """A named line at each change among these times, unless the axes have it already."""
    drawn = {it.get_text() for it in ax.texts}
    for time, name in marks:
        if np.min(times) <= time <= np.max(times) and plain(name) not in drawn:
            ax.axvline(time, linestyle=":", color="0.4", linewidth=0.8)
            place: Any = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
            look: Any = {"rotation": 90, "va": "top", "fontsize": "small", "color": "0.3"}
            ax.annotate(plain(name), (time, 1), (3, -2), **place | look)


def pointers(centres: Any, headings: Any, radius: float) -> list[Any]:
    """An arrow for each heading in degrees that is known, as lines for a LineCollection."""
    lines = centres[:, None] + radius * np.exp(1j * np.radians(headings))[:, None] * ARROW
    return list(np.stack([lines.real, lines.imag], -1)[np.isfinite(lines).all(1)])


def colours(n: int) -> list[Any]:
    """Distinct colours for a few things, and an ordered scale for many."""
    return list(COLOURS[:n] if n <= 7 else colormaps["viridis"](np.linspace(0, 0.9, n)))


def plain(words: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(words).replace("$", r"\$")


def legend(ax: Axes, entries: dict[str, Any], title: str = "", **how: Any) -> None:
    """A legend of at most ten evenly picked entries."""
    labels = [list(entries)[i] for i in evenly(len(entries), 10)]
    small: dict[str, Any] = {"frameon": False, "fontsize": "small", "title_fontsize": "small"}
    ax.legend(
        [entries[label] for label in labels],
        # A leading space keeps matplotlib from hiding a name that starts with an underscore.
        [" " * label.startswith("_") + plain(label) for label in labels],
        title=plain(title) or None,
        **(small | how),
    )
