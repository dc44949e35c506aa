"""The figures on pairs. Each function's docstring is its caption."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cilanalysis import measures
from cilanalysis.data import formatting
from cilanalysis.data.status import DONE
from cilanalysis.measures.declaration import Measure
from cilanalysis.paper.experiments import S2, Experiments
from cilanalysis.paper.panels import BLACK, BLUE, RED, band, key, panels, same_limits, titled
from cilanalysis.plots.canvas import GUIDE
from cilanalysis.statistics.intervals import interval

SCENARIOS = ("S1", "S2", "S3")
HUES, DASHES = (BLUE, RED, BLACK), (":", "--", "-")
SIDES = {"left": RED, "right": BLUE}
CELLS = ("left cell", "right cell")
SIDE_DASHES, NO_GRADIENT = {"left": "--", "right": "-"}, formatting.COLOURS[2]
RANGED = 64  # a range widens with the sample, so it is taken over as many pairs as in the paper
SHOWN = 300  # minutes of normalised velocity


def lane_distances(data: Experiments) -> Figure:
    """Distance after the first collision; the grey line is where cells touch. (a) 14 pairs in
    scenario S2. (b) Means; the bars span the first 64 pairs, from the least to the greatest.
    (c) Bindings in contact by angle from the contact, with the right cell mirrored. The shaded
    half faces away from the contact."""
    a, b, c = made = panels(3)
    s2 = data.lane.isel(case=S2, replicate=slice(RANGED))
    sample = _first(_having(s2, measures.outcomes(s2, by="replicate"), None), 14)
    each = measures.distance_after_collision(sample, by="replicate")
    a.plot(each["time"], each.values.T, linewidth=0.6)
    a.set(xlabel=formatting.title(each["time"]), ylabel=formatting.title(each), ylim=(0, None))
    a.axhline(2 * float(data.lane["radius"]), **GUIDE)
    _distances(b, data.lane, "case", SCENARIOS)
    left, right = (data.lane["bind_sectors"].isel(cell=[cell]) for cell in (0, 1))
    mirrored = right.copy(data=right.isel(sector=slice(None, None, -1)).data)
    both = data.lane.assign(bind_sectors=xr.concat([left, mirrored], "cell"))
    _sectors(c, interval(measures.binding_sectors, both).transpose("case", ...), SCENARIOS)
    return titled(made, "single pairs, S2", "mean and range", "bindings in contact")


def lane_displacements(data: Experiments) -> Figure:
    """Each cell's displacement since the first collision. (a–c) Single pairs in scenario S2, with
    the mean of all such pairs in bold: 14 of any outcome, 8 that both move right, and 6 that both
    move left. (d–f) The means of the same three groups in each scenario. A mean ends where
    fewer than a third of its pairs are left."""
    made = panels(3, 3)
    groups = {
        "all pairs": (None, 14),
        "both right": ("both right", 8),
        "both left": ("both left", 6),
    }
    outcomes = measures.outcomes(data.lane, by="replicate")
    for top, bottom, (outcome, count) in zip(made[:3], made[3:], groups.values(), strict=True):
        chosen = _having(data.lane, outcomes, outcome)
        means = interval(measures.displacement_after_collision, chosen)
        sample = _first(chosen.isel(case=S2), count)
        each = measures.displacement_after_collision(sample, by="replicate")
        for side, colour in SIDES.items():
            tracks = each.sel(side=side).values.T
            top.plot(each["time"], tracks, color=colour, linewidth=0.4, alpha=0.5)
            band(top, means.isel(case=S2).sel(side=side), colour, width=2.2)
        top.axhline(0, **GUIDE)
        top.margins(y=0.12)
        _by_side(bottom, means.transpose("case", ...))
    key(made[0], CELLS, SIDES.values(), loc="upper left")
    key(made[3], SCENARIOS, ["0.3"], DASHES, loc="upper left")
    return titled(
        made, *(f"{group}, S2" for group in groups), *(f"{group}, means" for group in groups)
    )


def lane_velocities(data: Experiments) -> Figure:
    """Mean normalised velocity. (a) Before the first collision, with the pairs
    that never collide; the scenarios coincide, as they differ only in contact. (b) After it.
    (c) Our control, which the paper does not have: scenario S2
    with no collision after the first."""
    a, b, c = made = panels(3)
    _by_side(a, _binned(measures.velocity_before_collision, data.lane))
    _by_side(b, _binned(measures.velocity_after_collision, data.lane))
    _by_side(c, [_binned(measures.velocity_after_collision, data.lane_control)], ("--",))
    same_limits(made, "y")
    key(b, SCENARIOS, ["0.3"], DASHES, loc="upper right")
    key(c, CELLS, SIDES.values(), loc="upper right")
    return titled(made, "before the collision", "after the collision", "after a sole collision")


def gradient(data: Experiments) -> Figure:
    """Scenario S2 in three gradients, each with one colour throughout. (a) Mean distance after the
    first collision; the bars span the first 64 pairs, least to greatest. (b) Each cell's mean
    displacement since then; the left cell is dashed. (c, d) Mean normalised velocity before and
    after. (e, f) Each cell's bindings in contact by angle from the contact; the green line has no
    gradient."""
    ds = data.lane_gradient
    names = [rf"$\delta_E$ = {value:g}" for value in ds["delta_e"].values]
    a, b, c, d, e, f = made = panels(3, 3)
    _distances(a, ds, "delta_e", names)
    _by_gradient(b, interval(measures.displacement_after_collision, ds))
    _by_gradient(c, _binned(measures.velocity_before_collision, ds))
    _by_gradient(d, _binned(measures.velocity_after_collision, ds))
    same_limits([c, d], "y")
    for ax, corner in ((b, "upper left"), (d, "upper right")):
        key(ax, CELLS, ["0.6"], SIDE_DASHES.values(), loc=corner)
    shares = interval(measures.binding_sectors, ds, by="cell")
    flat = formatting.in_degrees(measures.binding_sectors(data.lane.isel(case=S2), by="cell"))
    for cell, ax in enumerate((e, f)):
        _sectors(ax, shares.isel(cell=cell), names if cell == 0 else ())
        ax.plot(flat["sector"], flat.isel(cell=cell), color=NO_GRADIENT, linewidth=1)
    key(f, ["no gradient"], [NO_GRADIENT], loc="lower center")
    same_limits([e, f], "y")
    titles = ("distance", "displacement", "before the collision", "after the collision")
    return titled(made, *titles, "bindings, left cell", "bindings, right cell")


def _having(ds: xr.Dataset, outcomes: xr.DataArray, outcome: str | None) -> xr.Dataset:
    """`ds` with only the collided pairs, or those of one outcome, marked as done."""
    kept = outcomes.sum("outcome") if outcome is None else outcomes.sel(outcome=outcome)
    return ds.assign(status=(kept.variable == 1) * DONE)


def _first(ds: xr.Dataset, count: int) -> xr.Dataset:
    """The first few runs that are marked as done."""
    return ds.isel(replicate=np.argsort(ds["status"].values != DONE, kind="stable")[:count])


def _distances(ax: Axes, ds: xr.Dataset, dim: str, names: Sequence[str]) -> None:
    means = interval(measures.distance_after_collision, ds)
    each = measures.distance_after_collision(ds.isel(replicate=slice(RANGED)), by="replicate")
    stride = max(1, each.sizes["time"] // 6)
    for number, colour in enumerate(HUES):
        band(ax, means.isel({dim: number}), colour)
        spanned = each[number, :, (3 + number) * stride // 8 :: stride]
        least, most = (extreme.reduce(spanned.values) for extreme in (np.fmin, np.fmax))
        ax.vlines(spanned["time"], least, most, color=colour, linewidth=0.7)
        ax.plot(np.tile(spanned["time"], 2), [*least, *most], "_", color=colour, markersize=4)
    ax.axhline(2 * float(ds["radius"]), **GUIDE)
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
    key(ax, names, HUES, loc="upper left")


def _sectors(ax: Axes, shares: xr.DataArray, names: Sequence[str]) -> None:
    angles = formatting.in_degrees(shares)["sector"].values
    for share, colour in zip(shares, HUES, strict=True):
        middle, low, high = share.transpose("statistic", ...).values
        ax.errorbar(angles, middle, [middle - low, high - middle], fmt="o-", c=colour, ms=3, lw=1)
    ax.axvspan(90, 270, color="0.94", zorder=0)
    ax.set(xlabel="angle from the contact (°)", ylabel="share of bindings", xlim=(0, 360))
    ax.set_xticks(range(0, 361, 90))
    ax.margins(y=0.15)
    if names:
        key(ax, names, HUES, loc="lower center")


def _by_side(ax: Axes, results: Any, dashes: Sequence[str] = DASHES) -> None:
    for result, dash in zip(results, dashes, strict=True):
        for side, colour in SIDES.items():
            band(ax, result.sel(side=side), colour, dash)
    ax.axhline(0, **GUIDE)


def _by_gradient(ax: Axes, results: xr.DataArray) -> None:
    for result, colour in zip(results, HUES, strict=True):
        for side, dash in SIDE_DASHES.items():
            band(ax, result.sel(side=side), colour, dash)
    ax.axhline(0, **GUIDE)


def _binned(measure: Measure, ds: xr.Dataset) -> xr.DataArray:
    window = 10 if ds.sizes["replicate"] >= 1000 else 50
    shown = interval(measure, ds, window=window).sel(time=slice(SHOWN - window)).drop_vars("pairs")
    shown.attrs["long_name"] += f", {window}-min means"
    return shown.assign_coords(time=shown["time"].copy(data=shown["time"] + window / 2))
