"""Where a population lies, and how it spreads into free space."""

from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data import space
from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.measures import frames as look
from cilanalysis.measures import windows
from cilanalysis.measures.declaration import measure
from cilanalysis.measures.frames import FRAMES, MISSING, MOST_BINS, if_crowd
from cilanalysis.measures.windows import Window
from cilanalysis.reduce.recipe import POSITIVE, Quantity, Recipe, Sums, axis, tally
from cilanalysis.reduce.runs import Runs, at, loaded

BINS = 20  # of a profile
CLEAR = 5  # a wound is over so many times as wide as any other band without cells
LOPSIDED = 4  # and neither flank starts with more than so many times the other's cells


def _if_bounded(ensemble: Ensemble) -> dict[str, Any] | None:
    """Along x a pattern has ends, and a recording edges."""
    patterned = "extent_x" in ensemble.ds.variables and not ensemble.periods.all()
    return if_crowd()(ensemble) if patterned or not ensemble.design.simulated else None


def _if_it_can_spread(ensemble: Ensemble) -> dict[str, Any] | None:
    return None if ensemble.periods.all() else if_crowd()(ensemble)


def _if_wounded(ensemble: Ensemble) -> dict[str, Any] | None:
    """A recording without a wound gives no values, and so no panel."""
    recorded = not ensemble.design.simulated and not ensemble.lanes.any()
    return if_crowd()(ensemble) if recorded or "layout.gap" in ensemble.ds.variables else None


@measure("report", order=67, in_report=_if_bounded)
def density_profile(
    ensemble: Ensemble,
    *,
    along: str = "x",
    edges: Any = None,
    centre: tuple[float, float] | None = None,
    frames: int = FRAMES,
    over_time: bool = False,
) -> Recipe:
    """The number of cells for each unit of area, or of length on a lane, against position.

    The area is that of the declared space or pattern. Without one, a strip reaches across the
    positions of the whole run, and a ring is whole.

    Args:
        along: "x", "y", or "radius" for the distance from a centre.
        edges: The edges of the bins in µm. By default 20 bins span the space, or else all tracks.
        centre: For "radius", its x and y in µm. By default it is the middle of a pattern, and
            otherwise the cells' mean position in each frame.
        over_time: Whether to give a profile for each of those times instead of their mean.

    Returns:
        A DataArray in cells/mm², or cells/mm on a lane, over `position`, the bins' centres in µm.
        It is NaN for a bin that lies off the space.

    Raises:
        DataError: If lanes are mixed with planes, or most positions lie outside the declared space.

    Examples:
        >>> ds = cilsweep.simulate(layout="random", space="periodic", duration=10)
        >>> density = measures.density_profile(ds, edges=[0, 500]).item()
        >>> round(density * 0.25) == ds.sizes["cell"]
        True
    """
    lane = _check_axis(ensemble, along, ("x", "y", "radius"))
    if lane and not ensemble.lanes[ensemble.done].all():
        raise DataError("densities on lanes and in the plane differ in units; select one of them")
    if centre is not None and along != "radius":
        raise DataError('centre is for along="radius"; add that, or leave centre out')
    given = None if centre is None else complex(*look.two_numbers("centre", centre))
    edges = _default_edges(ensemble, along, given) if edges is None else _checked(edges)
    middles, unit = (edges[:-1] + edges[1:]) / 2, 1e3 if lane else 1e6
    needs, windows_of = windows.declared(ensemble)
    rings: dict[tuple[Window, complex], Array] = {}

    def radial(z: Array, window: Window | None, period: complex) -> tuple[Array, Array]:
        fixed = window.extent / 2 if given is None and window and not period else given
        pivot = look.centroid(z[None], np.array([period]))[0] if fixed is None else fixed
        distances = np.abs(space.nearest_image(z - pivot, period))
        if not window:
            return distances, np.pi * np.diff(edges**2)
        if (key := (window, fixed or 0j)) not in rings:
            rings[key] = window.rings(edges, key[1])
        return distances, rings[key]

    def sums(runs: Runs, index: Array) -> Sums:
        everyone = look.present(runs, index)
        counts, areas = np.zeros((2, len(everyone), 1, index.size, middles.size))
        for run, (z, window) in enumerate(zip(everyone, windows_of(runs), strict=True)):
            shown = np.isfinite(z).any(0)
            z = np.where(windows.within(window, z), z, MISSING) if window else z
            if along == "radius":
                places, area = radial(z, window, runs.period[run])
            else:
                places = _along(space.wrapped(z, runs.period[run]), along).real
                area = _strips(runs.z[run], window, along, lane, edges)
            frame = np.broadcast_to(np.arange(index.size), z.shape)
            known = np.isfinite(places)
            found = np.histogram2d(frame[known], places[known], [np.arange(index.size + 1), edges])
            areas[run, 0] = shown[:, None] * area / unit
            counts[run, 0] = found[0] * (area > 0)
        return counts, areas, areas * middles

    def finish(counts: Array, areas: Array, moments: Array) -> Sums:
        # A difference finishes the sums of one point with the recipe of the other.
        if (np.abs(moments / areas - middles) > 1e-6 * np.ptp(edges)).any():
            raise DataError("these points span different ranges; give both the same edges=")
        return (counts / areas,)

    quantity = Quantity("density_profile", "density", "cells/mm" if lane else "cells/mm²", POSITIVE)
    axes = axis("position", middles, {"radius": "distance from the centre"}.get(along, along), "µm")
    fields: dict[str, Any] = {"finish": finish, "axes": axes, "scope": "run", "needs": needs}
    return look.over_frames(ensemble, quantity, sums, frames, over_time, **fields)


@measure("report", order=68, in_report=_if_it_can_spread)
def spreading(ensemble: Ensemble, *, frames: int = FRAMES) -> Recipe:
    """The root mean square distance of the cells from their mean position, over time.

    This is the radius of gyration. In a periodic space the cells are followed across the edges, so
    it is not bounded by the size of the space.

    Returns:
        A DataArray in µm over `time`, in min.

    Examples:
        >>> x = xr.DataArray([[-10.0, 10], [-20, 40]], {"time": [0, 5], "cell": [0, 1]})
        >>> measures.spreading(xr.Dataset({"x": x, "y": 0 * x})).values.tolist()
        [10.0, 30.0]
    """

    def sums(runs: Runs, index: Array) -> Sums:
        z = look.present(runs, index)
        if runs.period.any():
            starts = at(runs.z, runs.span[0])[..., None]
            arms = starts - look.centroid(starts, runs.period)
            z = z - space.whole_periods(arms, runs.period[:, None, None])
        squares = look.mean_of_cells(np.abs(z - look.mean_of_cells(z)) ** 2)
        return tally(np.where(np.isfinite(z).sum(1, keepdims=True) > 1, np.sqrt(squares), np.nan))

    quantity = Quantity("spreading", "radius of gyration", "µm", POSITIVE)
    return look.over_frames(ensemble, quantity, sums, frames, True, scope="run")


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
    _check_axis(ensemble, along, ("x", "y"))
    given = None if wound is None else _two_ends(wound)
    needs, windows_of = windows.declared(ensemble)

    def sums(runs: Runs, index: Array) -> Sums:
        everyone = look.present(runs, index)
        found = np.zeros((3, len(everyone), 1, index.size))
        for run, (z, window) in enumerate(zip(everyone, windows_of(runs), strict=True)):
            period = _along(runs.period[run], along)
            start = runs.z[run, :, runs.seen[run].any(0).argmax()]
            edges = _wound_and_flanks(_along(start[np.isfinite(start)], along), period, given)
            if edges is None:
                continue
            areas = np.diff(edges)
            if window:
                z = np.where(windows.within(window, z), z, MISSING)
                areas = _strips(runs.z[run], window, along, runs.lane[run], edges)
            x = space.wrapped(_along(z, along) - edges[0], period).real + edges[0]
            inside = ((edges[1] < x) & (x < edges[2])).sum(0)
            beside = ((edges[0] <= x) & (x < edges[3])).sum(0) - inside
            if areas[1] > 0 and areas[0] + areas[2] > 0:
                shown = np.isfinite(z).any(0)
                found[:, run, 0] = inside, shown, beside * areas[1] / (areas[0] + areas[2])
        return tuple(found)

    def finish(inside: Array, n: Array, if_filled: Array) -> Sums:
        return (np.where(if_filled > 0, inside / if_filled, np.nan),)

    def explain(closure: xr.Dataset, data: Ensemble) -> list[str]:
        runs, measured = int(data.done.sum()), int(closure["wounds"].max("time").sum())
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


def _check_axis(ensemble: Ensemble, along: str, choices: tuple[str, ...]) -> bool:
    """Whether any run is on a lane."""
    if along not in choices:
        raise DataError(f"along must be one of {', '.join(choices)}, got {along!r}")
    lane = bool(ensemble.lanes[ensemble.done].any())
    if lane and along != "x":
        raise DataError('lanes lie along x; leave out along=, or give along="x"')
    return lane


def _along(z: Any, along: str) -> Any:
    """Points with the chosen axis as their x."""
    return windows.swapped(z) if along == "y" else z


def _strips(z: Array, window: Window | None, along: str, lane: bool, edges: Array) -> Array:
    """The area between neighbouring edges, or the length of lane, for a run's positions."""
    if lane:
        each = [
            window.lane(y).strips(edges) if window else np.diff(edges) for y in windows.lanes(z)[1]
        ]
        return np.sum([np.zeros(edges.size - 1), *each], 0)
    if window:
        return (window.transposed() if along == "y" else window).strips(edges)
    across = _along(z, along).imag
    return np.diff(edges) * np.nan_to_num(
        np.fmax.reduce(across, None) - np.fmin.reduce(across, None)
    )


def _checked(edges: Any) -> Array:
    values = np.asarray(edges)
    if values.ndim == 1 and 2 <= values.size <= MOST_BINS + 1 and values.dtype.kind in "fiu":
        values = values.astype(float)
        if np.isfinite(values).all() and (np.diff(values) > 0).all():
            return values
    raise DataError(f"edges must be from 2 to {MOST_BINS + 1} rising numbers of µm")


def _default_edges(ensemble: Ensemble, along: str, centre: complex | None) -> Array:
    ds = ensemble.ds
    if all(name in ds.variables and (ds[name] > 0).all() for name in ("extent_x", "extent_y")):
        low, high = 0j, complex(ds["extent_x"].max(), ds["extent_y"].max())
    else:
        done = xr.Variable((*ensemble.dims, "replicate"), ensemble.done)
        x, y = (ds.variables[name].where(done) for name in "xy")
        limits = {"left": x.min(), "bottom": y.min(), "right": x.max(), "top": y.max()}
        left, bottom, right, top = map(float, loaded(xr.Dataset(limits)).values())
        low, high = complex(left, bottom), complex(right, top)
    if along == "radius":
        middle = (low + high) / 2
        first, last = 0.0, abs(high - middle) + (0 if centre is None else abs(centre - middle))
    else:
        first, last = _along(low, along).real, _along(high, along).real
    if not first < last:
        raise DataError(f"the cells span no range of {along}; give the bins as edges=")
    return np.linspace(first, last, BINS + 1)
