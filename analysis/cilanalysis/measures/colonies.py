"""Where a population lies, and how it spreads into free space."""

from dataclasses import replace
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


def _if_bounded(ensemble: Ensemble) -> dict[str, Any] | None:
    """Along x a pattern has ends, and a recording edges."""
    patterned = "extent_x" in ensemble.ds.variables and not ensemble.periods.all()
    return if_crowd()(ensemble) if patterned or not ensemble.design.simulated else None


def _if_it_can_spread(ensemble: Ensemble) -> dict[str, Any] | None:
    return None if ensemble.periods.all() else if_crowd()(ensemble)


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

    A pattern's area follows the exact outline of its shapes, or the pixels of its mask. Without a
    declared space, a ring counts in full even beyond the field of view.

    Args:
        along: "x", "y", or "radius" for the distance from a centre.
        edges: The edges of the bins in µm. By default 20 bins span the space, or else all tracks.
        centre: For "radius", its x and y in µm. By default it is the centre of a pattern, and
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
    lane = windows.check_axis(ensemble, along, ("x", "y", "radius"))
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
        fixed = window.centre[0] if given is None and window and not period else given
        pivot = look.centroid(z[None], np.array([period]))[0] if fixed is None else fixed
        distances = np.abs(space.nearest_image(z - pivot, period))
        if not window:
            return distances, np.pi * np.diff(edges**2)
        if fixed is None and window.adhesive.size > 1:  # the rings move over the pattern
            return distances, np.array(
                [window.rings(edges, it) for it in np.nan_to_num(np.ravel(pivot))]
            )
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
                places = windows.with_x_along(space.wrapped(z, runs.period[run]), along).real
                area = windows.strips(runs.z[run], window, along, lane, edges)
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
    quantity = replace(quantity, depends_on=() if along == "radius" else ("direction",))
    axes = axis("position", middles, {"radius": "distance from the centre"}.get(along, along), "µm")
    fields: dict[str, Any] = {"finish": finish, "axes": axes, "scope": "run", "needs": needs}
    if along == "radius" and given is None:
        fields["explain"] = windows.doubtful_centres
    return look.over_frames(ensemble, quantity, sums, frames, over_time, **fields)


@measure("report", order=68, in_report=_if_it_can_spread)
def spreading(ensemble: Ensemble, *, frames: int = FRAMES) -> Recipe:
    """The root mean square distance of the cells from their mean position, over time.

    This is the radius of gyration. In a periodic space the cells are followed across the edges, so
    it is not bounded by the size of the space. Each track starts at its image nearest to the group.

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
        first, last = windows.with_x_along(low, along).real, windows.with_x_along(high, along).real
    if not first < last:
        raise DataError(f"the cells span no range of {along}; give the bins as edges=")
    return np.linspace(first, last, BINS + 1)
