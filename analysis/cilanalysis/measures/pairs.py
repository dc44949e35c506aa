"""What two cells do around their first collision.

The left cell is the one that starts at the smaller x. On a lane, movement counts along x. In the
plane it counts along the line from the left cell to the right one, as they lie when they collide.
In a periodic space the sides are those at the collision, by the nearest image.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data import space
from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import DataError, UnsuitableError
from cilanalysis.measures.declaration import measure
from cilanalysis.reduce.recipe import (
    COSINE,
    POSITIVE,
    SHARE,
    Needs,
    Quantity,
    Recipe,
    Sums,
    axis,
    tally,
)
from cilanalysis.reduce.runs import Runs, at, average

OUTCOMES = ("apart", "both right", "both left", "crossed", "stalled")
SIDE = axis("side", ["left", "right"], "cell")
NEEDS = ("x", "y", *(f"first_contact_{name}" for name in ("time", "x", "y", "partner")))
PAIRS = Needs(NEEDS, cells=2, lane=True)
# The mean step between samples, over the distance at contact, above which a note says that it is
# too long: for what turns on the closest sample, and for what turns on a mean over the samples.
FOR_CLOSEST, FOR_MEAN = 0.1, 1 / 3


@dataclass(frozen=True)
class Pairs:
    """A batch of runs with the left cell first. All is NaN for a run that is not a pair."""

    z: Array  # (run, side, time): see `Runs.points`
    time: Array
    exists: Array  # (run,)
    when: Array  # (run,): the first collision; NaN if there is none
    where: Array  # (run, side)
    lane: Array  # (run,)
    period: Array  # (run,)

    def gaps(self, z: Array) -> Array:
        """The distances over (run, time) between positions over (run, side, time)."""
        return np.abs(space.nearest_image(z[:, 1] - z[:, 0], self.period[:, None]))

    def along(self, vectors: Array, ends: Array) -> Array:
        """The part of `vectors` along the lane, or else along the line through `ends`."""
        if self.lane.all():
            return vectors.real
        line = ends[:, 1] - ends[:, 0]
        return (vectors * np.where(self.lane, 1, line.conj() / np.abs(line))[:, None, None]).real

    @cached_property
    def distances(self) -> Array:
        """Over (run, time), for the pairs that collide."""
        return self.gaps(self.z) + 0 * self.when[:, None]

    @cached_property
    def mean_step(self) -> Array:
        """Over (run,): the mean distance that a cell moves between samples."""
        return average(np.abs(np.diff(self.z)).reshape(len(self.z), -1))

    def after(self, samples: Array) -> Array:
        """Positions so many samples on from the first one at or after the collision."""
        step, size = np.ptp(self.time) / (self.time.size - 1), self.time.size
        start = np.searchsorted(self.time, self.when) + 0 * self.when
        start = np.where(start > 0, start, np.ceil((self.when - self.time[0]) / step))
        index = np.nan_to_num(start, nan=-2 * size).astype(int)[:, None, None] + samples
        tracks = np.arange(0, self.z.size, size).reshape(-1, 2, 1)
        z = self.z.take(tracks + index, mode="clip")
        z += np.where((index >= 0) & (index < size), 0, np.nan)
        return z

    def aligned(self, steps: Array) -> Array:
        """Positions so many steps after the collision, between the samples on either side."""
        step = np.ptp(self.time) / (self.time.size - 1)
        start = np.searchsorted(self.time, self.when).clip(max=self.time.size - 1)
        early = (self.time[start] - self.when) / step % 1
        z, back = self.after(steps), self.after(steps - 1)
        back -= z
        back.view(float)[...] *= early[:, None, None]
        back[~(early > 0)] = 0  # on a sample, and the one before may be missing
        z += back
        z[..., steps == 0] = self.where[..., None]
        return z

    @cached_property
    def outcomes(self) -> Array:
        """Over (run, outcome): 1 for what happened and 0 for the rest."""
        moved = self.along(self.z - self.where[..., None], self.where)
        counted = (self.time >= self.when[:, None, None]) & ~np.isnan(moved)
        left, right = np.where(counted.any(-1), np.sign(moved.sum(-1, where=counted)), np.nan).T
        kinds = [right - left == 2, left + right == 2, left + right == -2, left - right == 2]
        return np.stack([*kinds, left * right == 0], -1) + 0 * (left + right)[:, None]


@measure("summary", "table", "export", "report", order=15)
def collided(ensemble: Ensemble) -> Recipe:
    """The share of pairs that collide.

    Returns:
        A DataArray from 0 to 1.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.collided(ds).item() in (0, 1)
        True
    """
    quantity = Quantity(
        "collided",
        "share that collided",
        bounds=SHARE,
        interval="binomial",
        depends_on=("duration",),
    )
    longest = FOR_CLOSEST if "contact_distance" in ensemble.ds.attrs else None
    return _sampled(ensemble, quantity, lambda p: (~np.isnan(p.when), p.exists), longest)


@measure("report", order=21)
def outcomes(ensemble: Ensemble) -> Recipe:
    """The share of collided pairs with each outcome.

    It goes by the signs of each cell's mean displacement from the first collision to the end:
    apart, both right, both left or crossed, and stalled if one of the two has not moved.

    Returns:
        A DataArray of shares over `outcome`. The coordinate `pairs` counts the collided pairs.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.outcomes(ds)["outcome"].values.tolist()
        ['apart', 'both right', 'both left', 'crossed', 'stalled']
    """
    quantity = Quantity(
        "outcomes",
        "share of collided pairs",
        bounds=SHARE,
        interval="binomial",
        depends_on=("duration",),
    )
    kinds = axis("outcome", OUTCOMES, "outcome")
    return _sampled(
        ensemble, quantity, lambda p: tally(p.outcomes), FOR_MEAN, axes=kinds, counted="pairs"
    )


@measure("summary", "table", "export", "report", "sensitivity", order=16)
def moved_apart(ensemble: Ensemble) -> Recipe:
    """The share of collided pairs in which each cell goes back to its own side.

    It goes by each cell's mean displacement after the first collision, as `outcomes` does. Pairs
    that pass through each other do not count as apart.

    Returns:
        A DataArray named `apart`, from 0 to 1; NaN if no pair collided.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.moved_apart(ds).name
        'apart'
    """
    quantity = Quantity(
        "apart",
        "share that moved apart",
        bounds=SHARE,
        interval="binomial",
        depends_on=("duration",),
    )
    return _sampled(ensemble, quantity, lambda p: tally(p.outcomes[:, 0]), FOR_MEAN)


@measure("report", order=22)
def distance_after_collision(ensemble: Ensemble) -> Recipe:
    """The distance between the centres, against the time since the first collision.

    The time counts from the exact collision, and positions are interpolated between samples.

    Returns:
        A DataArray in µm over `time`, in min. The coordinate `pairs` counts those that are left.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.distance_after_collision(ds).dims
        ('time',)
    """
    quantity = Quantity("distance", "distance", "µm", POSITIVE, depends_on=("gaps",))

    def sums(pairs: Pairs, steps: Array) -> Sums:
        return tally(pairs.gaps(pairs.aligned(steps)))

    return _curve(ensemble, quantity, sums, _since(ensemble))


@measure("report", order=23)
def displacement_after_collision(ensemble: Ensemble) -> Recipe:
    """Each cell's displacement from where it first collided, against the time since.

    The time counts from the exact collision, and positions are interpolated between samples.

    Returns:
        A DataArray in µm over `side` (left and right) and `time`, in min. The coordinate `pairs`
        counts those that are left.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.displacement_after_collision(ds).dims
        ('side', 'time')
    """
    quantity = Quantity("displacement", "displacement", "µm")

    def sums(pairs: Pairs, steps: Array) -> Sums:
        return tally(pairs.along(pairs.aligned(steps) - pairs.where[..., None], pairs.where))

    return _curve(ensemble, quantity, sums, SIDE | _since(ensemble))


@measure()
def velocity_before_collision(ensemble: Ensemble, *, window: float | None = None) -> Recipe:
    """Each cell's normalised velocity from the start, while its pair has not yet collided.

    The normalised velocity is the unit vector of a step, or on a lane its sign. The step that holds
    the collision is left out. In the plane it counts along the line between the cells at the start.

    A step that ends exactly on the collision counts as before it. That is always so after
    `with_contacts`, which puts a collision on the first sample that shows it.

    Args:
        window: The time over which steps are pooled, in min: a multiple of the sample interval, and
            by default one step. A window is named by its start.

    Returns:
        A DataArray from −1 to 1 over `side` (left and right) and `time`, in min. The coordinate
        `pairs` counts those that are left.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.velocity_before_collision(ds, window=20)["time"].values.tolist()
        [0.0, 20.0, 40.0]
    """

    def steps(pairs: Pairs, count: int) -> Array:
        ends = at(pairs.z, (~np.isnan(pairs.z)).argmax(-1))
        velocity = _headings(pairs, pairs.z[..., : count + 1], ends)
        return np.where(pairs.time[1 : count + 1] > pairs.when[:, None, None], np.nan, velocity)

    return _velocity(ensemble, steps, axis("time", ensemble.time, "time", "min")["time"], window)


def _coarse_window(ensemble: Ensemble) -> dict[str, float]:
    return {"window": ensemble.step * min(10, ensemble.time.size // 6 + 1)}


@measure("report", order=24, in_report=_coarse_window, drawn=lambda n: np.arange(n)[:33])
def velocity_after_collision(ensemble: Ensemble, *, window: float | None = None) -> Recipe:
    """Each cell's normalised velocity, from the first sample after the first collision.

    The normalised velocity is the unit vector of a step, or on a lane its sign. The step that holds
    the collision is left out.

    Args:
        window: The time over which steps are pooled, in min: a multiple of the sample interval, and
            by default one step. A window is named by its start.

    Returns:
        A DataArray from −1 to 1 over `side` (left and right) and `time`, in min. The coordinate
        `pairs` counts those that are left.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.velocity_after_collision(ds, window=20).shape
        (2, 3)
    """

    def steps(pairs: Pairs, count: int) -> Array:
        return _headings(pairs, pairs.after(np.arange(count + 1)), pairs.where)

    return _velocity(ensemble, steps, _since(ensemble)["time"], window)


@measure("table", "export", "report", order=17)
def least_distance(ensemble: Ensemble) -> Recipe:
    """The mean over collided pairs of each one's least distance at any sample.

    Returns:
        A DataArray in µm; NaN if no pair collided.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.least_distance(ds).attrs["units"]
        'µm'
    """
    quantity = Quantity(
        "least_distance", "least distance", "µm", POSITIVE, depends_on=("duration",)
    )
    return _sampled(
        ensemble, quantity, lambda p: tally(np.fmin.reduce(p.distances, -1)), FOR_CLOSEST
    )


@measure("export", "report", "sensitivity", order=18)
def final_distance(ensemble: Ensemble) -> Recipe:
    """The mean distance of collided pairs at the last sample that has both cells.

    Returns:
        A DataArray in µm; NaN if no pair collided.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.final_distance(ds).attrs["units"]
        'µm'
    """
    quantity = Quantity(
        "final_distance", "final distance", "µm", POSITIVE, depends_on=("duration",)
    )
    return _recipe(ensemble, quantity, lambda p: tally(_final_distance(p)))


@measure()
def final_distance_spread(ensemble: Ensemble) -> Recipe:
    """The standard deviation of the final distance over the collided pairs.

    Returns:
        A DataArray in µm; NaN unless two pairs or more collided.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.final_distance_spread(ds).attrs["units"]
        'µm'
    """
    quantity = Quantity(
        "final_distance_spread",
        "spread of the final distance",
        "µm",
        POSITIVE,
        depends_on=("duration",),
    )

    def sums(pairs: Pairs) -> Sums:
        distance, known = tally(_final_distance(pairs))
        return distance, known, distance**2, distance**3, distance**4

    def finish(total: Array, n: Array, squares: Array, *_: Array) -> Sums:
        return (np.sqrt(np.maximum(squares - total**2 / n, 0) / np.where(n > 1, n - 1, np.nan)),)

    def redraw(total: Array, n: Array, *powers: Array) -> Sums:
        # A sample that lacks the rare distant pairs has both a small spread and resamples that vary
        # little. The studentised bootstrap of the variance's logarithm allows for that, and the
        # sample's tails are taken to be no lighter than normal ones.
        (spread,) = finish(total, n, *powers)
        mean, (second, third, fourth) = total / n, (each / n for each in powers)
        central = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
        error = np.sqrt((central / (second - mean**2) ** 2 - (n - 3) / (n - 1)) / n)
        draws = spread[0] * (spread[0] / spread) ** (
            np.fmax(error, np.sqrt(2 / (n - 1)))[0] / error
        )
        # A resample of one pair over and over, as of three pairs, bounds neither end.
        ends = np.resize([0, np.inf], (len(draws), 1))
        draws = np.where(spread < 1e-6 * mean, ends, draws)
        return (np.vstack([spread[:1], draws[1:]]),)

    return _recipe(ensemble, quantity, sums, finish=finish, redraw=redraw)


def _recipe(
    ensemble: Ensemble, quantity: Quantity, sums: Callable[[Pairs], Sums], **rest: Any
) -> Recipe:
    if not (ensemble.cells == 2).any():
        sizes = " or ".join(f"{n:,}" for n in np.unique(ensemble.cells)[:4])
        raise DataError(
            f"the {quantity.long_name} is a measure of pairs of cells, and here a run has {sizes}; "
            f"sweep layout=pair, or use a measure for groups such as time_in_contact"
        )
    ensemble.check_places()
    of_runs = partial(_of_pairs, sums)
    return Recipe((quantity,), of_runs, needs=PAIRS, scope="run", **rest)


def _sampled(
    ensemble: Ensemble,
    quantity: Quantity,
    sums: Callable[[Pairs], Sums],
    longest: float | None,
    **rest: Any,
) -> Recipe:
    """A mean, with a note if the steps exceed the `longest` share of the distance at contact."""
    if longest is None:
        return _recipe(ensemble, quantity, sums, **rest)
    inferred = ensemble.ds.attrs.get("contact_distance")

    def with_steps(pairs: Pairs) -> Sums:
        contact = inferred or pairs.gaps(pairs.where[..., None])[:, 0]
        return *sums(pairs), *tally(np.where(contact > 0, pairs.mean_step / contact, np.nan))

    def finish(total: Array, n: Array, steps: Array, pairs: Array) -> Sums:
        return total / n, np.broadcast_to((steps / pairs).T, total.T.shape).T

    def explain(result: xr.Dataset, data: Ensemble) -> list[str]:
        step = result["relative_step"].fillna(0).max().item()
        if step <= longest:
            return []
        return [
            f"In the {data.step:g} min between samples a cell moves by up to {step:.0%} of the "
            f"distance at contact, so the {quantity.long_name} depends on the sample interval. "
            f"Take samples often enough for steps under {longest:.0%} of it."
        ]

    check = Quantity("relative_step", "mean step over the distance at contact", role="check")
    recipe = _recipe(ensemble, quantity, with_steps, finish=finish, explain=explain, **rest)
    return replace(recipe, quantities=(quantity, check))


def _curve(
    ensemble: Ensemble,
    quantity: Quantity,
    sums: Callable[[Pairs, Array], Sums],
    axes: dict[str, xr.Variable],
) -> Recipe:
    """From sums at any places along the time."""
    every = np.arange(axes["time"].size)
    recipe = _recipe(ensemble, quantity, lambda pairs: sums(pairs, every), axes=axes)
    return replace(
        recipe, sums_at=partial(_of_pairs, sums), counted="pairs", needs=replace(PAIRS, steps=True)
    )


def _of_pairs(sums: Callable[..., Sums], runs: Runs, *more: Array) -> Sums:
    return tuple(part[:, None] for part in sums(runs.once(Pairs, partial(_pairs, runs)), *more))


def _pairs(runs: Runs) -> Pairs:
    real = runs.types >= 0
    cells = np.argsort(~real, 1, kind="stable")[:, :2]
    row = np.arange(len(cells))[:, None]
    two = runs
    if real.shape[1] > 2:
        stored = {name: runs.stored[name][row, cells] for name in NEEDS}
        two = replace(runs, stored=stored, types=runs.types[row, cells], labels=runs.labels[:2])
    exists = (real.sum(1) == 2) & two.seen.any(-1).all(-1)
    partner = two.count("first_contact_partner")
    if (exists[:, None] & (partner >= 0) & (partner != runs.labels[cells[:, ::-1]])).any():
        raise UnsuitableError(
            "these two cells collide with others, so they are no pair; use layout=pair"
        )
    first, last = (runs.time[end] for end in two.span)
    when = two["first_contact_time"][:, 0]
    when[~exists | (when > last.max(1))] = np.nan
    # If the selected times begin after the collision, the cells may have crossed since.
    late = (when < first.min(1))[:, None]
    start = np.where(late, two["first_contact_x"], at(two.points, two.span[0]).real)
    # Rounded as the samples are, so that a cell that never moves again has moved by exactly 0.
    x, y = (two[f"first_contact_{name}"].astype(two.stored[name].dtype) for name in "xy")
    z = two.points if runs.lane.all() else two.z
    where = x + (1j if np.iscomplexobj(z) else 0) * y.astype(float)
    if runs.period.any():
        # The second cell gives way to its image that meets the first, or else that starts nearest.
        ends = np.where(np.isnan(when)[:, None], at(z, two.span[0]), where)
        shift = space.whole_periods(ends - ends[:, :1], runs.period[:, None])
        shift[runs.period == 0] = 0
        start = np.where(runs.period[:, None] != 0, (ends - shift).real, start)
        where, z = where - shift, z - shift[..., None]
    sides = np.argsort(start, 1, kind="stable")
    where, z = where[row, sides] + 0 * when[:, None], z[row, sides]
    z[~exists] *= np.nan
    return Pairs(z, runs.time, exists, when, where, runs.lane, runs.period)


def _velocity(
    ensemble: Ensemble,
    steps: Callable[[Pairs, int], Array],
    time: xr.Variable,
    window: float | None,
) -> Recipe:
    """From the normalised velocities of so many first steps."""
    size = (ensemble.step if window is None else window) / ensemble.step
    if not (0.5 < size < np.inf and abs(size - round(size)) < 0.01):
        raise DataError(f"window must be a multiple of {ensemble.step:g} min, got {window}")
    width, most = round(size), time.size - 1
    starts = np.arange(0, most, width)

    def sums(pairs: Pairs, windows: Array) -> Sums:
        parts = tally(steps(pairs, min(starts[windows[-1]] + width, most)))
        # A pair counts for the part of the window that it is there for.
        pooled = (np.add.reduceat(it, starts[: windows[-1] + 1], -1, float) for it in parts)
        return tuple(it.take(windows, -1) / width for it in pooled)

    quantity = Quantity("velocity", "normalised velocity", bounds=COSINE, depends_on=("noise",))
    return _curve(ensemble, quantity, sums, SIDE | {"time": time[starts]})


def _since(ensemble: Ensemble) -> dict[str, xr.Variable]:
    time = ensemble.step * np.arange(ensemble.time.size)
    return axis("time", time, "time since the first collision", "min")


def _headings(pairs: Pairs, z: Array, ends: Array) -> Array:
    """The part of each step's unit vector that lies along the lane, or the line through `ends`."""
    steps = np.diff(z)
    return pairs.along(steps, ends) / np.maximum(np.abs(steps), np.finfo(float).tiny)


def _final_distance(pairs: Pairs) -> Array:
    backwards = pairs.distances[:, ::-1]
    return at(backwards, (~np.isnan(backwards)).argmax(-1))
