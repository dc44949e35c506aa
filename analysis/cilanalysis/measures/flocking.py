"""Whether cells move together: in one direction, in a circle, or in streams."""

import functools
import math
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data import space
from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.measures import frames as look
from cilanalysis.measures.declaration import measure, recipe_of
from cilanalysis.measures.frames import FRAMES, if_crowd
from cilanalysis.measures.neighbours import close_pairs, scenes
from cilanalysis.measures.windows import of_runs
from cilanalysis.reduce.recipe import COSINE, POSITIVE, SHARE, Quantity, Recipe, Sums, axis, tally
from cilanalysis.reduce.runs import Runs, at

FEWEST_PAIRS = 10  # in a bin, for it to bear on the correlation length
ROUNDING = 1e-6  # of a stored position, as a share of its size


def _if_it_can_rotate(ensemble: Ensemble) -> dict[str, Any] | None:
    """On a periodic lane it repeats the polar order, and a periodic sheet has no centre."""
    suits = (ensemble.periods == 0) & ~ensemble.lanes
    return if_crowd(above_chance=True)(ensemble) if suits.any() else None


@measure("export", "report", order=60, in_report=if_crowd(above_chance=True))
def polar_order(
    ensemble: Ensemble,
    *,
    lag: float | None = None,
    above_chance: bool = False,
    frames: int = FRAMES,
    over_time: bool = False,
) -> Recipe:
    """The length of the mean direction of the moving cells: 1 if all go the same way.

    N unrelated cells give about 0.89/√N in the plane, and 0.80/√N on a lane.

    Args:
        above_chance: Whether to rescale each frame's value so that unrelated cells give 0 and
            parallel ones 1. Use this to compare crowds of different sizes.

    Returns:
        A DataArray from 0 to 1, or up to 1 if it is above chance.

    Examples:
        >>> ds = cilsweep.simulate(layout="grid", duration=10)
        >>> measures.polar_order(ds, lag=5).attrs["long_name"]
        'polar order over 5 min'
    """
    span = look.samples_in(lag, ensemble)

    def sums(runs: Runs, index: Array) -> Sums:
        steps = look.steps(runs, index, span)
        return _order(steps / np.abs(steps), runs.lane, 1, above_chance)

    quantity = _order_quantity("polar", above_chance, span, ensemble)
    return look.over_frames(ensemble, quantity, sums, frames, over_time, span, scope="run")


@measure("export", "report", order=61, in_report=_if_it_can_rotate)
def rotational_order(
    ensemble: Ensemble,
    *,
    lag: float | None = None,
    centre: tuple[float, float] | None = None,
    signed: bool = False,
    above_chance: bool = False,
    frames: int = FRAMES,
    over_time: bool = False,
) -> Recipe:
    """How much of the cells' direction goes round a centre in one sense: 1 if all circle it.

    N unrelated cells give about 0.56/√N. A periodic lane is a ring, which cells circle by moving
    along x. Any other lane gives NaN.

    Args:
        centre: Its x and y in µm. By default it is the middle of a pattern, and otherwise the
            cells' mean position in each frame.
        signed: Whether to keep each frame's sign, which is positive from x toward y.
        above_chance: Whether to rescale each frame's value so that unrelated cells give 0 and
            circling ones 1. Use this to compare crowds of different sizes.

    Returns:
        A DataArray from 0 to 1, from −1 if it is signed, or up to 1 if it is above chance.

    Examples:
        >>> angle = xr.DataArray([[0, 2, 4], [-1, 1, 3]], {"time": [0, 5], "cell": [0, 1, 2]})
        >>> ds = xr.Dataset({"x": 50 * np.cos(angle), "y": 50 * np.sin(angle)})
        >>> round(measures.rotational_order(ds, centre=(0, 0), signed=True).item(), 6)
        -1.0
    """
    span = look.samples_in(lag, ensemble)
    given = None if centre is None else complex(*look.two_numbers("centre", centre))
    if signed and above_chance:
        raise DataError("the signed order is 0 by chance already; leave out above_chance")
    sides = [name for name in ("extent_x", "extent_y") if name in ensemble.ds.variables]

    def sums(runs: Runs, index: Array) -> Sums:
        steps = look.steps(runs, index, span)
        # A chord is square to the radius through its middle, so any lag gives 1 on a circle.
        middles = (look.present(runs, index) + look.present(runs, index + span)) / 2
        pivot = look.centroid(middles, runs.period) if given is None else given
        if given is None and len(sides) == 2:
            middle = (of_runs(runs, "extent_x") + 1j * of_runs(runs, "extent_y")) / 2
            fixed = np.isfinite(middle) & (runs.period == 0)
            pivot = np.where(fixed[:, None, None], middle[:, None, None], pivot)
        arms = space.nearest_image(middles - pivot, runs.period[:, None, None])
        arms[np.abs(arms) <= ROUNDING * np.abs(middles)] = np.nan
        arms[runs.lane] = np.where(runs.period[runs.lane] == 0, np.nan, -1j)[:, None, None]
        turns = steps * arms.conj()
        sines = turns.imag / np.abs(turns)
        if signed:
            return _if_several(look.mean_of_cells(sines), sines)
        return _order(sines, runs.lane, 2 / np.pi, above_chance)

    quantity = _order_quantity("rotational", above_chance, span, ensemble)
    if signed:
        quantity = replace(quantity, long_name=f"signed {quantity.long_name}", bounds=COSINE)
    fields: dict[str, Any] = {"scope": "run", "needs": ("x", "y", *sides)}
    return look.over_frames(ensemble, quantity, sums, frames, over_time, span, **fields)


@measure("report", order=62, in_report=if_crowd(frames=11))
def velocity_correlation(
    ensemble: Ensemble,
    *,
    lag: float | None = None,
    subtract_mean: bool = True,
    max_distance: float = 300,
    bins: int = 15,
    frames: int = FRAMES,
) -> Recipe:
    """How alike two cells' velocities are, against their distance: 0 if unrelated, 1 if equal.

    It is the mean dot product of the two velocities, over the mean of their squares.

    Args:
        subtract_mean: Whether to take each frame's mean velocity off first, so that drift does not
            count. N unrelated cells then give −1/(N − 1).

    Returns:
        A DataArray from −1 to 1 over `distance`, the bins' centres in µm. The coordinate `pairs`
        counts the pairs in each bin, over all frames.

    Examples:
        >>> ds = cilsweep.simulate(layout="grid", duration=10)
        >>> measures.velocity_correlation(ds, lag=5, bins=3)["distance"].values.tolist()
        [50.0, 150.0, 250.0]
    """
    span = look.samples_in(lag, ensemble)
    reach, bins = look.positive("max_distance", max_distance), look.bin_count("bins", bins)

    def sums(runs: Runs, index: Array) -> Sums:
        z, steps = look.positions(runs, index), look.steps(runs, index, span)
        if subtract_mean:
            steps = steps - look.mean_of_cells(steps)
            # Cells that move as one leave only rounding, which is no velocity.
            noise = ROUNDING * np.fmax.reduce(np.abs(z), 1, keepdims=True)
            steps = steps * (look.mean_of_cells(np.abs(steps)) > noise)
        v = scenes(steps).ravel()
        squares, totals = np.abs(v) ** 2, np.zeros((4, len(z) * bins))
        for a, b, distance in close_pairs(z + 0 * steps, runs.period, reach):
            slot = a // z[0].size * bins + np.minimum(distance / reach * bins, bins - 1).astype(int)
            parts = (v[a] * v[b].conj()).real, None, (squares[a] + squares[b]) / 2, distance
            totals += [np.bincount(slot, part, totals.shape[1]) for part in parts]
        return tuple(totals.reshape(4, len(z), 1, 1, bins))

    title = look.over_lag("velocity correlation", span, ensemble)
    fields: dict[str, Any] = {
        "finish": lambda products, n, squares, distances: (products / squares,),
        "axes": axis("distance", (np.arange(bins) + 0.5) * reach / bins, "distance", "µm"),
        "scope": "run",
        "counted": "pairs",
    }
    quantity = Quantity("velocity_correlation", title, bounds=COSINE)
    return look.over_frames(ensemble, quantity, sums, frames, False, span, **fields)


@measure("report", order=63, in_report=if_crowd(frames=11))
def correlation_length(
    ensemble: Ensemble,
    *,
    lag: float | None = None,
    threshold: float | None = None,
    subtract_mean: bool = True,
    max_distance: float = 300,
    bins: int = 15,
    frames: int = FRAMES,
) -> Recipe:
    """The distance at which the correlation of two cells' velocities first falls to 1/e.

    It is NaN, with a warning, unless `velocity_correlation` starts above that and falls to it.

    Args:
        threshold: The correlation to take in place of 1/e, from 0 to below 1.
        subtract_mean: Whether to take each frame's mean velocity off first.

    Returns:
        A DataArray in µm. An interval may end at 0 or at infinity.

    Examples:
        >>> x = xr.DataArray(np.arange(0, 2000, 10.0), dims="cell")
        >>> time = xr.DataArray([0, 1], {"time": [0, 1]})
        >>> ds = xr.Dataset({"x": x + time * np.sin(x / 80), "y": 0 * x * time})
        >>> round(measures.correlation_length(ds, threshold=0).item(), -1)
        130.0
    """
    level = 1 / math.e if threshold is None else threshold
    if not isinstance(level, Real) or not 0 <= level < 1:
        raise DataError(f"threshold must be at least 0 and below 1, got {threshold!r}")
    options: dict[str, Any] = {
        "subtract_mean": subtract_mean,
        "max_distance": max_distance,
        "bins": bins,
    }
    curve = recipe_of(velocity_correlation, ensemble, lag=lag, frames=frames, **options)

    def sums(runs: Runs) -> Sums:
        products, n, squares, distances = curve.sums(runs)
        return products, n.sum(-1), squares, distances, n

    def limits(products: Array, _: Array, squares: Array, distances: Array, n: Array) -> Array:
        """The length, with 0 or infinity where it lies beyond what the bins can show."""
        excess = np.where(n >= FEWEST_PAIRS, products / squares - level, np.nan)
        fallen, place = excess <= 0, distances / n
        after = np.where(fallen.any(-1), fallen.argmax(-1), bins)
        above = (excess > 0) & (np.arange(bins) < after[..., None])
        i, j = bins - 1 - above[..., ::-1].argmax(-1), np.minimum(after, bins - 1)
        share = at(excess, i) / (at(excess, i) - at(excess, j))
        length = at(place, i) + share * (at(place, j) - at(place, i))
        cases = [above.any(-1) & fallen.any(-1), above.any(-1), fallen.any(-1)]
        return np.select(cases, [length, np.inf, 0], np.nan)

    def finish(*sums: Array) -> Sums:
        length = limits(*sums)
        return (np.where((length > 0) & (length < np.inf), length, np.nan),)

    def redraw(*sums: Array) -> Sums:
        draws = limits(*sums)
        draws[0] = finish(*(part[0] for part in sums))[0]
        return (draws,)

    def explain(length: xr.Dataset, data: Ensemble) -> list[str]:
        missing = length.isnull() & (length["pairs"] > 0)
        note = (
            f"{int(missing.sum()):,} of {missing.size:,} correlation lengths are missing, since "
            f"the correlation is below {level:.2g} already for the nearest cells, or does not fall "
            f"to that within {max_distance:g} µm. velocity_correlation shows which."
        )
        return [note] if missing.any() else []

    title = look.over_lag("correlation length", look.samples_in(lag, ensemble), ensemble)
    quantities = (Quantity("correlation_length", title, "µm", POSITIVE),)
    parts: dict[str, Any] = {"sums": sums, "finish": finish, "redraw": redraw, "explain": explain}
    return replace(curve, quantities=quantities, axes={}, **parts)


def _order_quantity(kind: str, above_chance: bool, span: int, ensemble: Ensemble) -> Quantity:
    title = look.over_lag(f"{kind} order", span, ensemble) + " above chance" * bool(above_chance)
    return Quantity(f"{kind}_order", title, bounds=(-math.inf, 1) if above_chance else SHARE)


def _order(values: Array, lane: Array, in_plane: float, above_chance: bool) -> Sums:
    """The size of the cells' mean value, which by chance is `in_plane` times a polar order's."""
    order = np.minimum(np.abs(look.mean_of_cells(values)), 1)
    if above_chance:
        counts, which = np.unique(np.isfinite(values).sum(1, keepdims=True), return_inverse=True)
        plane, line = np.array([_by_chance(max(n, 1)) for n in counts.tolist()]).T[:, which]
        chance = np.where(lane[:, None, None], line, in_plane * plane)
        order = (order - chance) / (1 - chance)
    return _if_several(order, values)


def _if_several(order: Array, values: Array) -> Sums:
    return tally(np.where(np.isfinite(values).sum(1, keepdims=True) > 1, order, np.nan))


@functools.cache
def _by_chance(n: int) -> tuple[float, float]:
    """The mean polar order of n random directions, in the plane and on a line.

    A walk of n unit steps ends on average ∫ (1 − J₀(t)ⁿ) / t² dt from its start in the plane.
    """
    from scipy.special import beta, j0

    width, end = 0.1 / math.sqrt(n), 400 / math.sqrt(n)
    t = np.arange(width / 2, end, width)
    plane = (((1 - j0(t) ** n) / t**2).sum() * width + 1 / end) / n
    return float(plane), float(beta(n // 2 + 0.5, 0.5) / np.pi)
