"""How far two sheets have closed the wound between them."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data import space
from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.measures import frames as look
from cilanalysis.measures import windows
from cilanalysis.measures.declaration import measure, recipe_of
from cilanalysis.measures.frames import FRAMES, MISSING, if_crowd
from cilanalysis.reduce.recipe import POSITIVE, Quantity, Recipe, Sums
from cilanalysis.reduce.runs import Runs, at

CLEAR = 5  # a wound is over so many times as wide as any other band without cells
LOPSIDED = 4  # and neither flank starts with more than so many times the other's cells


def _if_wounded(ensemble: Ensemble) -> dict[str, Any] | None:
    """A recording without a wound gives no values, and so no panel."""
    recorded = not ensemble.design.simulated and not ensemble.lanes.any()
    return if_crowd()(ensemble) if recorded or "layout.gap" in ensemble.ds.variables else None


@measure("report", order=69, in_report=_if_wounded)
def wound_closure(
    ensemble: Ensemble,
    *,
    along: str = "x",
    wound: tuple[float, float] | None = None,
    frames: int = FRAMES,
) -> Recipe:
    """The density of cells in a wound over that beside it: 0 if it is open, 1 once it is filled.

    The two flanks are each half as wide as the wound. Tracks that are lost alike in the wound and
    its flanks leave the ratio as it is.

    Args:
        along: The direction in which the wound closes, "x" or "y".
        wound: Where it starts and ends in that direction, in µm. By default it is the widest band
            without cells in each run's first frame.

    Returns:
        A DataArray over `time`, in min. The coordinate `wounds` counts the runs that are pooled.
        A run that shows no clear wound is left out, with a warning.

    Examples:
        >>> ds = cilsweep.simulate(layout="wound", duration=10)
        >>> measures.wound_closure(ds).sel(time=0).item()
        0.0
    """
    windows.check_axis(ensemble, along, ("x", "y"))
    given = None if wound is None else _two_ends(wound)
    needs, windows_of = windows.declared(ensemble)

    def sums(runs: Runs, index: Array) -> Sums:
        everyone = look.present(runs, index)
        found = np.zeros((3, len(everyone), 1, index.size))
        for run, (z, window) in enumerate(zip(everyone, windows_of(runs), strict=True)):
            period = windows.with_x_along(runs.period[run], along)
            start = runs.z[run, :, runs.seen[run].any(0).argmax()]
            edges = _wound_and_flanks(
                windows.with_x_along(start[np.isfinite(start)], along), period, given
            )
            if edges is None:
                continue
            areas = np.diff(edges)
            if window:
                z = np.where(windows.within(window, z), z, MISSING)
                areas = windows.strips(runs.z[run], window, along, runs.lane[run], edges)
            x = space.wrapped(windows.with_x_along(z, along) - edges[0], period).real + edges[0]
            inside = ((edges[1] < x) & (x < edges[2])).sum(0)
            beside = ((edges[0] <= x) & (x < edges[3])).sum(0) - inside
            if areas[1] > 0 and areas[0] + areas[2] > 0:
                shown = np.isfinite(z).any(0)
                found[:, run, 0] = inside, shown, beside * areas[1] / (areas[0] + areas[2])
        return tuple(found)

    def finish(inside: Array, n: Array, if_filled: Array) -> Sums:
        return (np.where(if_filled > 0, inside / if_filled, np.nan),)

    def explain(closure: xr.Dataset, data: Ensemble) -> list[str]:
        counts = closure["wounds"]
        runs, measured = int(data.done.sum()), int(counts.max({"time"} & {*counts.dims}).sum())
        note = (
            f"{runs - measured:,} of {runs:,} runs are left out of the wound closure, since their "
            f"first frame shows no clear band between two sheets. Give its place as "
            f"wound=(start, end), or its direction as along=."
        )
        return [note] if measured < runs else []

    quantity = Quantity("wound_closure", "wound closure", bounds=POSITIVE)
    fields: dict[str, Any] = {
        "finish": finish,
        "explain": explain,
        "counted": "wounds",
        "needs": needs,
    }
    return look.over_frames(ensemble, quantity, sums, frames, True, scope="run", **fields)


@measure("report", order=70, in_report=_if_wounded)
def wound_filled(
    ensemble: Ensemble,
    *,
    time: float | None = None,
    along: str = "x",
    wound: tuple[float, float] | None = None,
) -> Recipe:
    """The closure of a wound at the last frame: 0 if it is still open, 1 if it is filled.

    This is one value of `wound_closure`.

    Args:
        time: The time of a sample, in min, to take in place of each run's last.
        along: The axis nearest to the direction in which the wound closes, "x" or "y".
        wound: As for `wound_closure`, in µm.

    Returns:
        A DataArray. The coordinate `wounds` counts the runs that are pooled.

    Examples:
        >>> ds = cilsweep.simulate(layout="wound", duration=10)
        >>> measures.wound_filled(ds, time=0).item()
        0.0
    """
    curve = recipe_of(wound_closure, ensemble, along=along, wound=wound, frames=ensemble.time.size)
    chosen = None if time is None else _sample_at(time, ensemble)

    def sums(runs: Runs) -> Sums:
        last = runs.time.size - 1 - runs.seen.any(1)[:, ::-1].argmax(-1)
        index = last if chosen is None else np.full_like(last, chosen)
        return tuple(at(part, index[:, None]) for part in curve.sums(runs))

    when = "the last frame" if time is None else f"{time:g} min"
    quantity = Quantity("wound_filled", f"wound closure at {when}", bounds=POSITIVE)
    return replace(curve, quantities=(quantity,), sums=sums, axes={})


def _sample_at(time: Any, ensemble: Ensemble) -> int:
    if not isinstance(time, Real) or not np.isfinite(float(time)):
        raise DataError(f"time must be a number of minutes, got {time!r}")
    nearest = int(np.abs(ensemble.time - float(time)).argmin())
    # A microscope's frame interval is seldom a round number.
    if abs(ensemble.time[nearest] - time) > abs(float(time)) / 100:
        raise DataError(f"no sample is at {time:g} min; try time={ensemble.time[nearest]:g}")
    return nearest


def _two_ends(wound: Any) -> tuple[float, float]:
    start, end = look.two_numbers("wound", wound)
    if start >= end:
        raise DataError(f"wound must give its start and then a greater end, got {wound!r}")
    return start, end


def _wound_and_flanks(z: Array, period: complex, given: tuple[float, float] | None) -> Array | None:
    """The four values of x that bound a wound and its flanks, from the first frame's cells."""
    from scipy.spatial import KDTree

    if z.size < 2:
        return None
    z = space.wrapped(z, period)
    points = np.column_stack([z.real, z.imag])
    # A sheet ends half a spacing beyond its last centres.
    margin = np.median(KDTree(points).query(points, 2)[0][:, 1]) / 2
    x = np.sort(z.real)
    if given is None:
        free = np.diff(x, append=x[0] + period.real if period.real else x[-1]) - 2 * margin
        next_widest, widest = np.argsort(free)[-2:]
        # A stray cell in the wound would pass for one of its edges.
        if free[widest] <= max(CLEAR * free[next_widest], margin):
            return None
        start, end = x[widest] + margin, x[widest] + margin + free[widest]
    else:
        start, end = given
    depths = start - x[0] + margin, x[-1] + margin - end
    if period.real:
        depths = ((period.real - end + start) / 2,) * 2
    left, right = np.clip(depths, 0, (end - start) / 2)
    edges = np.array([start - left, start, end, end + right])
    first, _, second = np.histogram(space.wrapped(z - edges[0], period).real + edges[0], edges)[0]
    # A few cells that lie far from a colony are no second sheet.
    if given is None and not max(first, second) <= LOPSIDED * min(first, second) > 0:
        return None
    return edges
