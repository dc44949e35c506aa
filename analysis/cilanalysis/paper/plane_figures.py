"""The figures on 36 cells in the plane. Each function's docstring is its caption."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cilanalysis import measures, plots
from cilanalysis.data import formatting
from cilanalysis.paper.experiments import Experiments
from cilanalysis.paper.panels import BLACK, BLUE, RED, band, key, panels, same_limits, titled
from cilanalysis.plots.canvas import GUIDE
from cilanalysis.plots.named import FIT, power_law
from cilanalysis.statistics.intervals import interval

TYPES = {"chemotaxing": BLUE, "other": RED}
CONTACT = {True: "heterotypic on", False: "heterotypic off"}


def initial_positions(data: Experiments) -> Figure:
    """Where the cells start. (a) One type. (b, c) Chemotaxing and other cells, mixed and separated.
    These arrangements are our reading of the paper's text."""
    made = panels(3)
    types = [data.heterogeneous.sel(layout=each) for each in ("mixed", "separated")]
    for ax, ds in zip(made, [data.homogeneous, *types], strict=True):
        plots.snapshot(ds, ax, time=0)
    _one_frame(made)
    _type_key(made[1])
    return titled(made, "one type", "mixed", "separated")


def homogeneous(data: Experiments) -> Figure:
    """Colliding cells of one type, without a gradient (top row) and in one (middle row). (a, d)
    Trajectories of one run, from a common origin. (b, c, e, f) That run halfway and at the end; a
    dark rim marks a cell in contact. (g) The centre of mass from its start, in that run (thin) and
    in the mean of all runs (bold). (h) The MSD, with the fitted power law dashed."""
    made = panels(3, 3, 2)
    ds = data.homogeneous.sel(collides=True)
    hues = {"no gradient": RED, "gradient": BLUE}
    points = {"no gradient": ds.isel(delta_e=0), "gradient": ds.isel(delta_e=-1)}
    titles = _scenes(made[:6], {text: (points[text], [hue]) for text, hue in hues.items()}, 36)
    for point, colour in zip(points.values(), hues.values(), strict=True):
        for runs, width in ((point.isel(replicate=0), 0.6), (point, 2.2)):
            centre = measures.centre_of_mass(runs)
            made[6].plot(*(centre[k] - centre[k][0] for k in "xy"), color=colour, linewidth=width)
    made[6].set(xlabel="x from the start (µm)", ylabel="y from the start (µm)")
    made[6].set_aspect("equal", adjustable="datalim")
    key(made[6], hues, hues.values(), loc="upper right")
    squares, exponents = (interval(each, ds) for each in (measures.msd, measures.msd_exponent))
    _msd(made[7], squares, exponents, hues)
    return titled(made, *titles, "centre of mass", "mean squared displacement")


def mixed(data: Experiments) -> Figure:
    """The mixed population with heterotypic contact (top row) and without (middle row). (a, d)
    Trajectories of nine cells of each type, from a common origin. (b, c, e, f) The same run halfway
    and at the end. (g, h) Each type's MSD, with the fitted power law dashed."""
    made = panels(3, 3, 2)
    titles = _two_types(made[:6], made[6:], data.heterogeneous.sel(layout="mixed"))
    return titled(made, *titles)


def separated(data: Experiments) -> Figure:
    """The separated population with heterotypic contact (top row) and without (second row). (a, d)
    Trajectories of nine cells of each type, from a common origin. (b, c, e, f) The same run halfway
    and at the end. (g, h) x of each type's centre of mass. (i, j) Each type's MSD, with the fitted
    power law dashed."""
    made = panels(3, 3, 2, 2)
    ds = data.heterogeneous.sel(layout="separated")
    titles = _two_types(made[:6], made[8:], ds)
    centres = interval(measures.centre_of_mass, ds, by="cell_type")["x"]
    for ax, kind in zip(made[6:8], ("other", "chemotaxing"), strict=True):
        hues = {True: TYPES[kind], False: BLACK}
        for on, colour in hues.items():
            band(ax, centres.sel(heterotypic=on, cell_type=kind), colour)
        key(ax, CONTACT.values(), hues.values(), loc="upper left")
    return titled(made, *titles[:6], "other cells", "chemotaxing cells", *titles[6:])


def _two_types(scenes: Sequence[Axes], curves: Sequence[Axes], ds: xr.Dataset) -> list[str]:
    rows = {text: (ds.sel(heterotypic=on), [BLUE, RED]) for on, text in CONTACT.items()}
    titles = _scenes(scenes, rows, 18)
    _type_key(scenes[1])
    squares, exponents = (
        interval(each, ds, by="cell_type").sel(cell_type=list(TYPES))
        for each in (measures.msd, measures.msd_exponent)
    )
    for ax, on in zip(curves, CONTACT, strict=True):
        _msd(ax, squares.sel(heterotypic=on), exponents.sel(heterotypic=on), TYPES)
    same_limits(curves, "y")
    return [*titles, *(f"MSD, {text}" for text in CONTACT.values())]


def _scenes(
    made: Sequence[Axes], rows: dict[str, tuple[xr.Dataset, list[str]]], tracks: int
) -> list[str]:
    """For each of two points a row of trajectories and two snapshots; returns their titles."""
    titles = []
    for row, (text, (ds, palette)) in zip((made[:3], made[3:]), rows.items(), strict=True):
        plots.trajectories(ds, row[0], tracks=tracks, palette=palette)
        row[0].axvline(0, **GUIDE)
        times = ds["time"].values[[ds.sizes["time"] // 2, -1]]
        for ax, time in zip(row[1:], times, strict=True):
            plots.snapshot(ds, ax, time=time, palette=palette)
        titles += [text, *(f"{text}, {time:,g} min" for time in times)]
    _one_frame([made[0], made[3]])
    _one_frame([made[1], made[2], made[4], made[5]])
    return titles


def _one_frame(made: Sequence[Axes]) -> None:
    """Show the same square of the plane in each panel, without legends."""
    corners = np.array([ax.dataLim.get_points() for ax in made]).reshape(-1, 2)
    centre, half = (corners.min(0) + corners.max(0)) / 2, 0.6 * np.ptp(corners, axis=0).max()
    for ax in made:
        ax.set_aspect("equal", adjustable="box")
        ax.set(xlim=centre[0] + [-half, half], ylim=centre[1] + [-half, half])
        if legend := ax.get_legend():
            legend.remove()


def _type_key(ax: Axes) -> None:
    key(ax, TYPES, TYPES.values(), loc="upper center", ncols=2, borderaxespad=0)


def _msd(ax: Axes, squares: xr.DataArray, exponents: xr.DataArray, hues: dict[str, str]) -> None:
    names = []
    for curve, exponent, (text, colour) in zip(squares, exponents, hues.items(), strict=True):
        band(ax, curve, colour, width=2)
        fit = power_law(curve.sel(statistic="estimate"), exponent.sel(statistic="estimate"))
        ax.plot(fit["time"], fit, **FIT)
        value, bounds = formatting.format_interval(*exponent.values)
        names.append(f"{text}: exponent {value} ({bounds or 'no interval'})")
    ax.set_ylabel("MSD (µm²)")
    key(ax, names, hues.values(), loc="upper left")
