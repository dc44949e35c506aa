"""What the paper's figures have in common."""

from collections.abc import Iterable, Sequence
from itertools import cycle
from string import ascii_lowercase
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cilanalysis.data import formatting
from cilanalysis.plots.canvas import axes

BLUE, RED, BLACK = formatting.COLOURS[0], formatting.COLOURS[1], "black"


def panels(*rows: int) -> list[Axes]:
    """The panels of a new figure, with so many in each row."""
    figure = Figure((3.5 * max(rows), 3.1 * len(rows)), layout="constrained")
    made = []
    for strip, count in zip(figure.subfigures(len(rows), squeeze=False)[:, 0], rows, strict=True):
        made += [axes(ax) for ax in strip.subplots(1, count, squeeze=False)[0]]
    return made


def titled(made: Sequence[Axes], *titles: str) -> Figure:
    """The panels' figure, once each has its letter and its title."""
    for letter, ax, title in zip(ascii_lowercase, made, titles, strict=False):
        ax.set_title("")
        ax.set_title(rf"$\bf{{{letter}}}$   {title}", loc="left", fontsize="medium")
    return made[0].figure.figure


def band(ax: Axes, result: xr.DataArray, colour: str, dash: str = "-", width: float = 1.2) -> None:
    """A result over time, with its interval."""
    middle, low, high = formatting.without_sparse_tail(result).transpose("statistic", "time").values
    ax.fill_between(result["time"], low, high, color=colour, alpha=0.12, linewidth=0)
    ax.plot(result["time"], middle, color=colour, linestyle=dash, linewidth=width)
    ax.set(xlabel=formatting.title(result["time"]), ylabel=formatting.title(result))


def key(
    ax: Axes, names: Iterable[str], hues: Iterable[str], dashes: Iterable[Any] = ("-",), **how: Any
) -> None:
    """A legend with a line for each name. A single hue or dash serves them all."""
    looks = zip(names, cycle(hues), cycle(dashes))
    lines = [Line2D([], [], color=hue, linestyle=dash, label=name) for name, hue, dash in looks]
    ax.legend(handles=lines, frameon=False, fontsize="small", **how)


def same_limits(made: Sequence[Axes], which: str = "xy") -> None:
    for side in which:
        ends = [getattr(ax, f"get_{side}lim")() for ax in made]
        for ax in made:
            ax.set(**{f"{side}lim": (min(low for low, _ in ends), max(high for _, high in ends))})
