"""Draws the diagram of the model: python docs/images/model.py"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Wedge

BLUE, RED, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#777777"
SITES = np.exp(2j * np.pi * (np.arange(8) + 0.5) / 8)


def xy(z: complex) -> tuple[float, float]:
    return z.real, z.imag


def cell(ax: Axes, centre: complex, node: complex, bound: list[int], contact: int = 0) -> None:
    """A cell of radius 1. It has a contact to its right (1) or to its left (−1), or none."""
    ax.add_patch(Circle(xy(centre), 1, facecolor="#eaf2f8", edgecolor=GREY))
    if contact:
        for start, colour in ((-90 * contact, RED), (90 * contact, GREEN)):
            ax.add_patch(Wedge(xy(centre), 1, start, start + 180, color=colour, alpha=0.16, lw=0))
    for number, site in enumerate(SITES):
        is_near = site.real * contact > 0
        colour = BLUE if not contact else RED if is_near else GREEN
        if number in bound:
            fibre = centre + np.array([node, site])
            ax.plot(fibre.real, fibre.imag, color=colour, lw=3.4 if is_near else 1.5)
        fill = colour if number in bound else "white"
        ax.plot(*xy(centre + site), "o", mfc=fill, mec=colour, ms=8, mew=1.5)
    ax.plot(*xy(centre + node), "o", color="black", ms=6)
    ax.plot(*xy(centre), "+", color=GREY)


def label(ax: Axes, words: str, at: complex, to: complex, colour: str = "black") -> None:
    line: Any = {"arrowstyle": "-", "color": GREY, "lw": 0.8, "shrinkB": 5}
    ax.annotate(words, xy(to), xy(at), ha="center", va="center", color=colour, arrowprops=line)


def arrow(ax: Axes, start: complex, end: complex) -> None:
    ax.annotate("", xy(end), xy(start), arrowprops={"arrowstyle": "-|>", "lw": 2, "color": "black"})


def one_cell(ax: Axes) -> None:
    ax.set_title("A cell")
    cell(ax, 0, node := 0.35 + 0.1j, [0, 1, 7, 4])
    label(ax, "bound site", 1.1 + 1.4j, SITES[1])
    label(ax, "unbound site", -1 + 1.4j, SITES[2])
    label(ax, "stress fibre", -1.35 - 1.05j, (node + SITES[4]) / 2)
    label(ax, "node", 1.15 - 1.05j, node)
    arrow(ax, 1.1 + 0j, 1.7 + 0j)
    ax.text(0, -1.45, "The fibres pull the node.\nAfter an unbinding, the body follows.", **CAPTION)


def collision(ax: Axes) -> None:
    ax.set_title("A collision")
    cell(ax, -1, 0.1j, [0, 2, 3, 4, 5], 1)
    cell(ax, 1, -0.1j, [0, 1, 4, 6, 7], -1)
    label(
        ax,
        "near sites\n$\\delta_{myo}$: their fibres pull harder,\nand tear off sooner",
        1.75j,
        SITES[0] - 1,
        RED,
    )
    words = "away sites\n$\\delta_+$: they bind more often\n$\\delta_-$: they unbind less often"
    label(ax, words, 2.75 + 1.75j, SITES[1] + 1, GREEN)
    for side in (-1, 1):
        arrow(ax, 2.15 * side + 0j, 2.8 * side + 0j)
    ax.text(
        0,
        -1.45,
        "Both cells stop when they touch.\nWhile in contact, each is biased away from the other.",
        **CAPTION,
    )


def gradient(ax: Axes) -> None:
    ax.set_title("A gradient")
    ax.imshow([np.linspace(0, 1)], "Greys", vmax=3.5, extent=(-1.8, 1.8, -1.2, 1.2))
    cell(ax, 0, 0.3 + 0j, [0, 1, 6, 7])
    ax.text(
        0,
        1.75,
        "$\\delta_E$: sites bind more often\nthe farther right they lie",
        ha="center",
        va="center",
    )
    arrow(ax, 1.1 + 0j, 1.7 + 0j)
    ax.text(0, -1.45, "The cell drifts up the gradient.", **CAPTION)


CAPTION: Any = {"ha": "center", "va": "top", "color": "#444444"}

if __name__ == "__main__":
    figure, spans = Figure((11, 3.6), layout="constrained"), [(-2, 2), (-3, 4.1), (-1.9, 1.9)]
    axes = figure.subplots(1, 3, width_ratios=np.ptp(spans, axis=1))
    for ax, draw, span in zip(axes, (one_cell, collision, gradient), spans, strict=True):
        draw(ax)
        ax.set(xlim=span, ylim=(-2, 2.25), aspect="equal")
        ax.axis("off")
    figure.savefig(Path(__file__).with_name("model.png"), dpi=110)
