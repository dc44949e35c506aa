"""The look that all plots share."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from cilanalysis.formatting import COLOURS
from cilanalysis.thinning import evenly

DASHES: tuple[Any, ...] = ("-", "--", ":", "-.")
GUIDE: dict[str, Any] = {"color": "0.7", "linewidth": 0.8, "zorder": 0}  # a line for reference


def axes(ax: Axes | None, **how: Any) -> Axes:
    """`ax`, or else the axes of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=(5.2, 3.8), layout="constrained").add_subplot(**how)
    if "top" in ax.spines:
        ax.spines[["top", "right"]].set_visible(False)
    return ax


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
