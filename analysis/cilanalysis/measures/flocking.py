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
from cilanalysis.measures import localisation, windows
from cilanalysis.measures.declaration import measure, recipe_of
from cilanalysis.measures.frames import FRAMES, if_crowd
from cilanalysis.measures.neighbours import close_pairs, scenes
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

    On a periodic lane this is the polar order, with +x positive. On a pattern or a declared
    rectangle, the default centre is the centre of area, or the rectangle's middle if the pattern is
    centred in it; a note asks for `centre` if the pattern is lopsided or in pieces. Otherwise it is
    the mean of the midpoints of the cells' steps. A periodic plane uses the images nearest to their
    circular mean, which suits a cluster.

    Args:
        centre: Its x and y in µm. By default it is the centre of a pattern, and otherwise the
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
    # Drawing a pattern takes long, and a sweep may have a new one at every point.
    needs, windows_of = windows.declared(
        ensemble, given is None and windows.may_lie_aside(ensemble)
    )

    def sums(runs: Runs, index: Array) -> Sums:
        steps = look.steps(runs, index, span)
        # A chord is square to the radius through its middle, so any lag gives 1 on a circle.
        middles = (look.present(runs, index) + look.present(runs, index + span)) / 2
        pivot = look.centroid(middles, runs.period) if given is None else given
        if given is None:
            middle = np.array([it.centre[0] if it else np.nan for it in windows_of(runs)])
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
    fields: dict[str, Any] = {"scope": "run", "needs": needs}
    if given is None:
        fields["explain"] = windows.doubtful_centres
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
    localisation_error: float | None = None,
) -> Recipe:
    """How alike two cells' velocities are, against their distance: 0 if unrelated, 1 if equal.

    It is the mean dot product of the two velocities, over the mean of their squares. On lanes,
    only the cells of one lane are paired.

    The localisation error is estimated from steps relative to the nearest cell's, which removes
    most of a common flow. The estimate is used where it exceeds two standard errors, and intervals
    include its uncertainty. `localisation_error=0` turns the correction off.

    Args:
        subtract_mean: Whether to take each frame's mean velocity off first, so that drift does not
            count. N unrelated cells then give −1/(N − 1), and frames of only two are left out.
        localisation_error: The error σ of each coordinate in µm, whose part in the squares is taken
            off. By default it is estimated from recorded tracks, and 0 for simulated ones.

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
    error_sums = localisation.sums_for(ensemble, localisation_error)

    def sums(runs: Runs, index: Array) -> Sums:
        z, steps = look.positions(runs, index), look.steps(runs, index, span)
        # The part of each step's error that the mean takes from it, and gives to all the others.
        shared = subtract_mean / np.isfinite(steps).sum(1).ravel()
        if subtract_mean:
            steps = steps - look.mean_of_cells(steps)
            # What is left of two cells' velocities is opposite, whatever they do.
            steps = np.where(np.isfinite(steps).sum(1, keepdims=True) > 2, steps, np.nan)
            # Cells that move as one leave only rounding, which is no velocity.
            noise = ROUNDING * np.fmax.reduce(np.abs(z), 1, keepdims=True)
            steps = steps * (look.mean_of_cells(np.abs(steps)) > noise)
        v, lanes = scenes(steps).ravel(), np.zeros(z.shape[:2], int)
        for run in np.flatnonzero(runs.lane):
            lanes[run] = windows.lanes(runs.z[run])[0]
        squares, totals = np.abs(v) ** 2, np.zeros((5, len(z) * bins))
        for a, b, distance in close_pairs(z + 0 * steps, runs.period, reach, lanes):
            slot = a // z[0].size * bins + np.minimum(distance / reach * bins, bins - 1).astype(int)
            parts = (v[a] * v[b].conj()).real, None, (squares[a] + squares[b]) / 2, distance
            totals += [
                np.bincount(slot, part, totals.shape[1])
                for part in (*parts, shared[a // z.shape[1]])
            ]
        by_run = totals.reshape(5, len(z), -1)
        errors = error_sums(runs, index, by_run[1].sum(-1))[..., None]
        return tuple(part[:, None, None] for part in (*by_run, *errors))

    def finish(
        products: Array, n: Array, squares: Array, _: Array, shared: Array, *errors: Array
    ) -> Sums:
        error, *checks = localisation.estimate(
            squares.sum(-1, keepdims=True) / n.sum(-1, keepdims=True), *errors
        )
        left = squares - error * (n - shared)
        only_two = shared > 0.499 * n  # an older store's kept sums hold such frames
        curve = np.where((left > 0) & ~only_two, (products + error * shared) / left, np.nan)
        return tuple(np.broadcast_arrays(np.clip(curve, -1, 1), *checks))

    title = look.over_lag("velocity correlation", span, ensemble)
    fields: dict[str, Any] = {
        "finish": finish,
        "explain": localisation.explain,
        "axes": axis("distance", (np.arange(bins) + 0.5) * reach / bins, "distance", "µm"),
        "scope": "run",
        "counted": "pairs",
    }
    quantity = Quantity("velocity_correlation", title, bounds=COSINE, depends_on=("noise",))
    recipe = look.over_frames(ensemble, quantity, sums, frames, False, span, **fields)
    return replace(recipe, quantities=(quantity, *localisation.CHECKS))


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
    localisation_error: float | None = None,
) -> Recipe:
    """The distance at which the correlation of two cells' velocities first falls to 1/e.

    It is NaN, with a warning, unless `velocity_correlation` starts above that and falls to it.

    It interpolates linearly between two bins, each placed at the mean distance of its pairs. Bins
    of fewer than 10 pairs are skipped.

    Args:
        threshold: The correlation to take in place of 1/e, from 0 to below 1.
        subtract_mean: Whether to take each frame's mean velocity off first.
        localisation_error: As for `velocity_correlation`, in µm.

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
        "localisation_error": localisation_error,
    }
    curve = recipe_of(velocity_correlation, ensemble, lag=lag, frames=frames, **options)

    def sums(runs: Runs) -> Sums:
        products, n, *others = curve.sums(runs)
        return products, n.sum(-1), n, *others

    def limits(
        products: Array, _: Array, n: Array, squares: Array, distances: Array, *more: Array
    ) -> Sums:
        """The length, with 0 or infinity where it lies beyond what the bins can show."""
        correlation, *checks = curve.finish(products, n, squares, distances, *more)
        excess = np.where(n >= FEWEST_PAIRS, correlation - level, np.nan)
        fallen, place = excess <= 0, distances / n
        after = np.where(fallen.any(-1), fallen.argmax(-1), bins)
        above = (excess > 0) & (np.arange(bins) < after[..., None])
        i, j = bins - 1 - above[..., ::-1].argmax(-1), np.minimum(after, bins - 1)
        share = at(excess, i) / (at(excess, i) - at(excess, j))
        length = at(place, i) + share * (at(place, j) - at(place, i))
        cases = [above.any(-1) & fallen.any(-1), above.any(-1), fallen.any(-1)]
        return np.select(cases, [length, np.inf, 0], np.nan), *(it[..., 0] for it in checks)

    def finish(*sums: Array) -> Sums:
        length, *checks = limits(*sums)
        return np.where((length > 0) & (length < np.inf), length, np.nan), *checks

    def redraw(*sums: Array) -> Sums:
        draws, *checks = limits(*sums)
        draws[0] = finish(*(part[0] for part in sums))[0]
        return draws, *checks

    def explain(length: xr.Dataset, data: Ensemble) -> list[str]:
        missing = length.isnull() & (length["pairs"] > 0) & ~localisation.is_drowned(length)
        note = (
            f"{int(missing.sum()):,} of {missing.size:,} correlation lengths are missing, since "
            f"the correlation is below {level:.2g} already for the nearest cells, or does not fall "
            f"to that within {max_distance:g} µm. velocity_correlation shows which."
        )
        return [note] * bool(missing.any()) + localisation.explain(length, data)

    title = look.over_lag("correlation length", look.samples_in(lag, ensemble), ensemble)
    quantity = Quantity("correlation_length", title, "µm", POSITIVE, depends_on=("noise",))
    parts: dict[str, Any] = {"sums": sums, "finish": finish, "redraw": redraw, "explain": explain}
    return replace(curve, quantities=(quantity, *localisation.CHECKS), axes={}, **parts)


def _order_quantity(kind: str, above_chance: bool, span: int, ensemble: Ensemble) -> Quantity:
    title = look.over_lag(f"{kind} order", span, ensemble) + " above chance" * bool(above_chance)
    bounds = (-math.inf, 1) if above_chance else SHARE
    return Quantity(f"{kind}_order", title, bounds=bounds, depends_on=("noise",))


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
