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
from cilanalysis.measures.bands import Band, Scene
from cilanalysis.measures.declaration import measure
from cilanalysis.measures.frames import FRAMES, MISSING, if_crowd
from cilanalysis.reduce.recipe import POSITIVE, Quantity, Recipe, Sums
from cilanalysis.reduce.runs import Runs

SLICES = 16  # of a wound whose length in view varies across it
# What is counted of each run besides the closure, and the note on such runs.
NOTES = {
    "unclear": (
        "are left out of the wound closure, since their first frame shows no clear band between "
        "two sheets. Give its place as wound=(start, end)."
    ),
    "across": (
        "are left out of the wound closure, since their wound closes along {other}. Give "
        'along="{other}".'
    ),
    "ragged": (
        "have ragged edges, or stray cells near them. The wound is only the band that is free of "
        "cells, so it seems to start closing late. Give its mean edges as wound=(start, end)."
    ),
    "ended": "{ended}",
}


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

    A wound is clear if its band is over five times as wide as any other, neither flank has over
    four times the other's cells, and random cells would leave such a band less than about once in
    100,000. `layout=wound` is spared the last test. A note names a wound that closes along the
    other axis. Lanes and periodic spaces have no slant.

    A sheet ends beyond its last centres by half their usual gap in the direction of closing: half a
    column in a grid, and almost nothing in a monolayer. For `layout=wound` with cells that touch,
    the wound is thus `layout.gap` wide.

    The area in view is the declared space or, if tracks enter a recording after its first frame,
    the convex hull of all positions. So the wound may run through the field's corners.

    Args:
        along: The axis nearest to the direction in which the wound closes, "x" or "y".
        wound: Where it starts and ends along that axis, in µm. By default it is the widest band
            without cells in each run's first frame, at whatever slant.

    Returns:
        A DataArray over `time`, in min. The coordinate `wounds` counts the runs that are pooled.
        A run that shows no clear wound is left out, with a warning.

    Examples:
        >>> ds = cilsweep.simulate(layout="wound", duration=10)
        >>> measures.wound_closure(ds).sel(time=0).item()
        0.0
    """
    quantity = Quantity("wound_closure", "wound closure", bounds=POSITIVE)
    return _closure(ensemble, quantity, along, wound, frames)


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
    due = -1 if time is None else _sample_at(time, ensemble)
    when = "the last frame" if time is None else f"{time:g} min"
    quantity = Quantity("wound_filled", f"wound closure at {when}", bounds=POSITIVE)
    ended = f"show no cell at {when}, and are left out of the wound closure."
    quantity = replace(
        quantity, meaning=f"The closure of a wound at {when}: 0 if it is open, 1 if filled."
    )
    if time is None:
        quantity = replace(quantity, depends_on=("duration",))
        ended = (
            f"end before {ensemble.time[-1]:g} min, so their wounds had less time to close. "
            f"Give a time= that all reach."
        )
    return _closure(ensemble, quantity, along, wound, 1, due, ended)


def _closure(
    ensemble: Ensemble,
    quantity: Quantity,
    along: str,
    wound: Any,
    frames: int,
    due: int | None = None,
    ended: str = "",
) -> Recipe:
    """The closure over time, or at the sample `due`, where −1 is each run's own last."""
    windows.check_axis(ensemble, along, ("x", "y"))
    given = None if wound is None else _two_ends(wound)
    needs, windows_of = windows.declared(ensemble)
    drawn = [name for name in ["layout.gap"] if name in ensemble.ds.variables]
    recorded, other = not ensemble.design.exact, "y" if along == "x" else "x"

    def sums(runs: Runs, index: Array) -> Sums:
        times = np.tile(index if due is None else [due], (len(runs.lane), 1))
        if due == -1:
            times = runs.time.size - 1 - runs.seen[..., ::-1].any(1).argmax(-1, keepdims=True)
        gaps = windows.of_runs(runs, *drawn).astype(float) if drawn else np.full(len(times), np.nan)
        found = np.zeros((3 + len(NOTES), len(times), 1, times.shape[1]))
        for run, window in enumerate(windows_of(runs)):
            seen, z = runs.seen[run], runs.bridged[run]
            if window:
                z = np.where(windows.within(window, z), z, MISSING)
            first, shown = seen.any(0).argmax(), seen[:, times[run]].any(0)
            # Tracks that start later have come into a field of view.
            is_cut = recorded and bool((seen.any(1) & ~seen[:, first]).any())
            scene = Scene(z, first, window, runs.period[run], runs.lane[run], is_cut)
            own = scene.along(along)
            band = own.find(gaps[run]) if given is None else own.around(*given)
            counts = band and _counts(own, band, times[run], given is None)
            if not (band and counts):
                is_across = not (given or scene.lane) and scene.along(other).find(gaps[run])
                found[4 if is_across else 3, run] = 1
                continue
            inside, if_filled = counts
            found[:3, run, 0] = inside * shown, shown, if_filled * shown
            found[5, run] = band.is_ragged
            found[6, run] = due is not None and not seen[:, due].any()
        return tuple(found)

    def finish(inside: Array, n: Array, if_filled: Array, *counts: Array) -> Sums:
        return np.where(if_filled > 0, inside / if_filled, np.nan), *counts

    def explain(closure: xr.Dataset, data: Ensemble) -> list[str]:
        counts = {
            name: int(closure[name].isel(time=0, missing_dims="ignore").sum()) for name in NOTES
        }
        runs, words = int(data.done.sum()), {"other": other, "ended": ended}
        return [
            f"{n:,} of {runs:,} runs {NOTES[it].format(**words)}" for it, n in counts.items() if n
        ]

    fields: dict[str, Any] = {"finish": finish, "explain": explain, "counted": "wounds"}
    fields |= {"scope": "run", "needs": (*needs, *drawn)}
    recipe = look.over_frames(ensemble, quantity, sums, frames, due is None, **fields)
    checks = (Quantity(name, f"runs that are {name}", role="check") for name in NOTES)
    return replace(recipe, quantities=(quantity, *checks))


def _counts(scene: Scene, band: Band, times: Array, is_found: bool) -> Sums:
    """The cells in a wound at some samples, and as many as it would hold if it were full."""
    (low, start, end, high), turn = band.edges, band.turn
    # Where a wound runs out of view at a corner, its edges must still count as much as its middle.
    slices = SLICES if is_found and (turn != 1 or not scene.window) else 1
    edges = np.array([low, *np.linspace(start, end, slices + 1), high])
    areas = scene.areas_in_view(band, edges)
    x = space.wrapped(scene.z[:, times] * turn - low, scene.period).real + low
    place = np.searchsorted(edges, x, "right") - (x == start)
    counts = (place == np.arange(1, edges.size)[:, None, None]).sum(1)
    inner, flanks = areas[1:-1], areas[[0, -1]].sum()
    if not (inner.sum() > 0 and flanks > 0):
        return ()
    density = (counts[1:-1][inner > 0] / inner[inner > 0, None]).mean(0)
    return density * inner.sum(), counts[[0, -1]].sum(0) * inner.sum() / flanks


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
