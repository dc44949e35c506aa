"""A replayed run as a GIF, with each cell's adhesions, fibres and node."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from PIL import Image

from cilanalysis import formatting, space
from cilanalysis.export.files import draft_of
from cilanalysis.plots.canvas import draw_backdrop
from cilanalysis.pooling.ensemble import Array

FRAME_MILLISECONDS = 80
WIDTH, DPI = 8.0, 100  # inches, and dots in each
BODIES = ("#BBDDF5", "#F7E3A1", "#B5E3D3", "#E8C7DA", "#D9D9D9", "#CFC7F0")  # by cell type
OPACITY = 0.75  # of a body, since cells may overlap
INK, AWAY, NEAR = "#222222", "#005A8F", "#D55E00"


def write_gif(path: Path, run: xr.Dataset, times: Array, title: str = "") -> None:
    """Draw a run that has its history, with a frame at each of these times in minutes."""
    frames = _frames(run, times, title)
    # One palette for all frames: they do not flicker, and only their changes are stored.
    palette = _palette()
    rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    with draft_of(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # a name in another script
        next(rest).save(
            draft, "GIF", save_all=True, append_images=rest, duration=FRAME_MILLISECONDS, loop=0
        )


def states(run: xr.Dataset, times: Array) -> dict[str, Array]:
    """Each cell's state, over (time, cell) and then site. Points are complex numbers, x + iy.

    Flags are those of the cell's last event. Positions go in a straight line between its events.
    """
    events = {
        str(name).removeprefix("event_"): each.values
        for name, each in run.items()
        if "event" in each.dims
    }
    order = np.argsort(events["cell"], kind="stable")
    cells = []
    for rows in np.split(order, np.cumsum(np.bincount(events["cell"]))[:-1]):
        when = events["time"][rows]
        last = rows[np.searchsorted(when, times, "right") - 1]
        cell = {name: events[name][last] for name in ("bound", "near", "contacts")}
        for name, x, y in (("centre", "x", "y"), ("node", "node_x", "node_y")):
            cell[name] = np.interp(times, when, events[x][rows] + 1j * events[y][rows])
        cell["angle"] = np.interp(times, when, np.unwrap(events["angle"][rows]))
        cells.append(cell)
    found = {name: np.stack([cell[name] for cell in cells], 1) for name in cells[0]}
    count = found["bound"].shape[-1]
    angles = found.pop("angle")[..., None] + 2 * np.pi * np.arange(count) / count
    found["sites"] = found["centre"][..., None] + float(run["radius"]) * np.exp(1j * angles)
    found["node"] = found["node"] + found["centre"]
    return found


def _frames(run: xr.Dataset, times: Array, title: str) -> Iterator[Image.Image]:
    state = states(run, times)
    radius, cells = float(run["radius"]), state["centre"].shape[1]
    names, types = np.unique(run["cell_type"].values[:cells].astype(str), return_inverse=True)
    backdrop = space.backdrop(run)
    inside = space.wrapped(state["centre"].ravel(), backdrop.period)
    canvas, ax = _empty_scene(
        np.append(inside, _corners(backdrop, inside[0])), radius, names, title
    )
    fills = to_rgba_array([BODIES[kind % len(BODIES)] for kind in types], OPACITY)
    # In points: marks shrink with the cells, so that a crowd stays readable.
    size = min(radius * np.ptp(ax.transData.transform([(0, 0), (1, 0)])[:, 0]) * 72 / DPI, 40)
    bodies = EllipseCollection(
        2 * radius,
        2 * radius,
        0,
        units="xy",
        offsets=np.zeros((cells, 2)),
        offset_transform=ax.transData,
    )
    fibres = LineCollection([], linewidths=max(size / 22, 0.6))
    ax.add_collection(bodies, autolim=False)
    ax.add_collection(fibres, autolim=False)
    sites = ax.scatter([], [], s=(size / 5) ** 2, linewidths=size / 40, zorder=3)
    nodes = ax.scatter([], [], s=(size / 6) ** 2, color=INK, marker="s", linewidths=0, zorder=4)
    draw_backdrop(ax, backdrop, bodies, fibres, sites, nodes)
    clock = ax.set_title("", loc="right", fontsize=10)
    moving = (bodies, fibres, sites, nodes, clock)
    for artist in moving:
        artist.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(canvas.figure.bbox)
    decimals = int(np.clip(np.ceil(-np.log10(np.diff(times).min(initial=1))), 0, 9))
    for frame, time in enumerate(times):
        shown, shifts = space.images(state["centre"][frame], 1.1 * radius, backdrop.period)
        now = {name: values[frame, shown] for name, values in state.items()}
        for name in ("centre", "node", "sites"):
            now[name] = (now[name].T + shifts).T
        bound, touching = now["bound"].ravel(), now["contacts"] > 0
        colours = to_rgba_array([AWAY, NEAR])[now["near"].ravel().astype(int)]
        ends = np.stack(np.broadcast_arrays(now["node"][:, None], now["sites"]), -1)
        bodies.set_offsets(_xy(now["centre"]))
        bodies.set_facecolor(fills[shown].tolist())
        bodies.set_edgecolor(to_rgba_array(["#999999", INK])[touching.astype(int)].tolist())
        bodies.set_linewidth(np.where(touching, max(size / 25, 1), 0.5).tolist())
        fibres.set_segments(list(_xy(ends.reshape(-1, 2)[bound])))
        fibres.set_color(colours[bound].tolist())
        sites.set_offsets(_xy(now["sites"].ravel()))
        sites.set_edgecolor(colours.tolist())
        sites.set_facecolor(np.where(bound[:, None], colours, 1.0).tolist())
        nodes.set_offsets(_xy(now["node"]))
        clock.set_text(f"{time:.{decimals}f} min")
        canvas.restore_region(background)
        for artist in moving:
            ax.draw_artist(artist)
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _corners(backdrop: space.Backdrop, cell: complex) -> list[complex]:
    """Points that the picture must hold to show the whole space, or on a lane its length."""
    period = backdrop.period
    level = 0 if period.imag else 1j * cell.imag
    return [*backdrop.corners, *([level, level + period] if period else [])]


def _empty_scene(
    centres: Array, radius: float, names: Array, title: str
) -> tuple[FigureCanvasAgg, Axes]:
    """Axes that hold every cell at all times, to scale, with the legend."""
    points = _xy(centres.ravel())
    low, high = points.min(0) - 1.3 * radius, points.max(0) + 1.3 * radius
    shape = float(np.clip((high[1] - low[1]) / (high[0] - low[0]), 0.2, 0.9))
    span = max(high[0] - low[0], (high[1] - low[1]) / shape) * np.array([1, shape])
    low, high = (low + high - span) / 2, (low + high + span) / 2
    inner = WIDTH - 1.2
    height = inner * shape + 1.7
    canvas = FigureCanvasAgg(Figure((WIDTH, height), DPI))
    ax = canvas.figure.add_axes((0.9 / WIDTH, 1.3 / height, inner / WIDTH, inner * shape / height))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x (µm)", ylabel="y (µm)")
    ax.set_title(formatting.text(title, 80), loc="left", fontsize=9, parse_math=False)
    key = {
        "bound, with its fibre": Line2D([], [], color=AWAY, marker="o"),
        "unbound": Line2D([], [], color=AWAY, marker="o", markerfacecolor="white", linestyle=""),
        "near a contact": Line2D([], [], color=NEAR, marker="o"),
        "node": Line2D([], [], color=INK, marker="s", linestyle=""),
        "cell in contact": Patch(facecolor="white", edgecolor=INK, linewidth=1.5),
    }
    shown = names[: len(BODIES)]
    handles = [*key.values(), *(Patch(color=c, alpha=OPACITY) for c in BODIES[: len(shown)])]
    labels = [*key, *(f"type {formatting.text(name, 14)}" for name in shown)]
    legend = canvas.figure.legend(
        handles, labels, loc="lower center", ncols=4, frameon=False, fontsize=9
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return canvas, ax


def _palette() -> Image.Image:
    """Each ink in a few strengths, on white and on each body, and the greys of a pattern."""
    bodies = 1 - OPACITY * (1 - to_rgba_array(BODIES)[:, :3])
    grounds = np.vstack([np.ones(3), bodies])[:, None, None]
    inks = to_rgba_array([INK, AWAY, NEAR])[:, None, :3]
    colours = grounds + (inks - grounds) * np.linspace(0, 1, 6)[:, None]
    # Pillow tells colours apart only to four levels in 256, so a lighter grey would replace white.
    greys = np.linspace(space.ADHESIVE, 244 / 255, 7)[:, None] * np.ones(3)
    on_pattern = bodies - (1 - OPACITY) * (1 - space.ADHESIVE)
    colours = np.vstack([colours.reshape(-1, 3), greys, on_pattern])
    image = Image.new("P", (1, 1))
    image.putpalette(np.unique(np.rint(255 * colours), axis=0).astype("u1").tobytes())
    return image


def _xy(points: Array) -> Array:
    return np.stack([points.real, points.imag], -1)
