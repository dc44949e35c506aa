"""Two cells that stay joined: how far apart they are, how they circle, and where they go.

A pair counts while it is joined, which is within 1.5 times the distance of contact. Tracks that do
not say what that distance is count all the time.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data import space
from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.data.subsets import evenly
from cilanalysis.measures.declaration import measure
from cilanalysis.measures.encounters.detection import PARTED
from cilanalysis.measures.frames import positive, samples_in
from cilanalysis.reduce.recipe import POSITIVE, SHARE, Needs, Quantity, Recipe, Sums, axis, means
from cilanalysis.reduce.runs import Runs, batches

LAG = 60  # min
TURNED_BACK = 90  # degrees
LONGEST_GAP = 3  # frames, across which the line between two cells is taken to turn the shortest way
ALIASED = 0.01  # the share of steps that may turn by over a right angle, without a note
MOSTLY = 0.75
_LOOKED_AT = 32  # runs, to tell whether pairs are joined


@dataclass(frozen=True)
class Doublets:
    """Arrays over (run, time), which are NaN where the pair is not seen, or not joined."""

    separation: Array
    centre: Array
    angle: Array  # in radians, with its whole turns; NaN on a lane
    spell: Array  # the same number while the pair is followed without a break
    seen: Array  # whether both cells are, joined or not

    @classmethod
    def of(
        cls, pairs: Array, period: Array, lane: Array, reach: Array, is_new: Any = False
    ) -> "Doublets":
        """From x + iy over (run, 2, time), and where tracks begin. The rest are over (run,)."""
        line = space.nearest_image(pairs[:, 1] - pairs[:, 0], period[:, None])
        seen, index = np.isfinite(line), np.arange(line.shape[1])
        joined = np.abs(line) <= PARTED * reach[:, None]
        line = np.where(joined, line, np.nan)
        latest = np.maximum.accumulate(joined * index, -1)
        held = np.take_along_axis(line, latest, -1)
        turns = np.nan_to_num(np.angle(held[:, 1:] * held[:, :-1].conj()))
        angle = np.pad(turns.cumsum(-1), ((0, 0), (1, 0)))
        breaks = (seen & ~joined) | (index - latest > LONGEST_GAP) | is_new
        angle = np.where(joined & ~lane[:, None], angle, np.nan)
        return cls(np.abs(line), pairs[:, 0] + line / 2, angle, breaks.cumsum(-1), seen)

    def change(self, values: Array, lag: int) -> Array:
        """The size of each change over so many samples, within one spell."""
        is_whole = self.spell[:, lag:] == self.spell[:, :-lag]
        return np.where(is_whole, np.abs(values[:, lag:] - values[:, :-lag]), np.nan)

    def senses(self, back: float) -> Sums:
        """Over (run,): the steps for which the sense of rotation is known, and its reversals.

        It is known once the line has turned by `back`, and reverses when it has turned back as far.
        """
        steps, reversals, sense = np.zeros((3, len(self.angle)))
        low, high = np.full((2, len(self.angle)), np.nan)
        for angle, breaks in zip(self.angle.T, np.diff(self.spell, prepend=0).T > 0, strict=True):
            sense[breaks], low[breaks], high[breaks] = 0, np.nan, np.nan
            steps += sense != 0
            low, high = np.fmin(low, angle), np.fmax(high, angle)
            up, down = (sense <= 0) & (angle - low >= back), (sense >= 0) & (high - angle >= back)
            reversals += (up | down) & (sense != 0)
            sense[up], sense[down], high[up], low[down] = 1, -1, angle[up], angle[down]
        return steps, reversals


def _if_joined(ensemble: Ensemble) -> dict[str, Any] | None:
    return {} if are_joined(ensemble) else None


@measure("report", order=14, in_report=_if_joined)
def doublets(
    ensemble: Ensemble,
    *,
    distance: float | None = None,
    lag: float | None = None,
    turned_back: float = TURNED_BACK,
) -> Recipe:
    """The separation of two joined cells, their rotation, and the speed of their centre.

    The rotation rate is the mean absolute angle by which the line between the centres turns in
    `lag`, and the centre's speed is the midpoint's mean step in `lag`, each divided by that time.
    The angle is followed across gaps of up to three frames, and starts afresh where a track breaks.

    The sense of rotation is known once the line has turned by `turned_back`, and reverses when it
    has turned back as far, so jitter makes no reversal. `sense_time` is the time for which the
    sense is known, divided by the number of reversals.

    Args:
        distance: The distance between the centres of two cells in contact, in µm. By default it is
            that given to `measures.with_contacts`, or each run's 2R. With neither, pairs count as
            joined all the time.
        lag: The time over which the rates are taken, in min; by default the nearest to an hour.
        turned_back: The angle in degrees by which a pair must turn back, for its sense of rotation
            to have reversed.

    Returns:
        A Dataset of the mean `separation` in µm, the `rotation_rate` to either side in rad/h, the
        mean `sense_time` between reversals in min, the `centre_speed` in µm/min, and the share of
        the time for which pairs are `joined`. On a lane nothing rotates, and those two are NaN.

    Examples:
        >>> ds = cilsweep.simulate(**{"layout.lane": False, "layout.spacing": 2}, duration=60)
        >>> measures.doublets(ds)["rotation_rate"].attrs["long_name"]
        'rate of rotation over 60 min'
    """
    step, back = ensemble.step, np.radians(positive("turned_back", turned_back, "degrees"))
    usual = int(np.clip(round(LAG / step), 1, ensemble.time.size - 1))
    span = usual if lag is None else samples_in(lag, ensemble)
    minutes = span * step

    def sums(pairs: Doublets) -> Sums:
        turns = pairs.change(pairs.angle, 1)
        return (
            *_total(pairs.separation),
            *_total(pairs.change(pairs.angle, span) * 60 / minutes),
            *(part * it for part, it in zip(pairs.senses(back), (step, 1), strict=True)),
            *_total(pairs.change(pairs.centre, span) / minutes),
            np.isfinite(pairs.separation).sum(-1),
            pairs.seen.sum(-1),
            (turns > np.pi / 2).sum(-1),
            np.isfinite(turns).sum(-1),
        )

    def finish(*sums: Array) -> Sums:
        return *(np.where(np.isinf(it), np.nan, it) for it in means(*sums)), sums[5]

    def redraw(*sums: Array) -> Sums:
        # A resample without a reversal still counts, as infinite.
        return *(np.where(np.isinf(it[0]), np.nan, it) for it in means(*sums)), sums[5]

    def explain(result: xr.Dataset, _: Ensemble) -> list[str]:
        notes = {
            "The time for which a sense of rotation lasts is missing where no pair is seen to "
            "reverse it.": (result["reversals"] == 0) & result["rotation_rate"].notnull(),
            "Some pairs turn by more than a right angle between two frames, so their rotation may "
            "be too low. Use a shorter interval.": result["aliased"] > ALIASED,
        }
        return [note for note, holds in notes.items() if holds.any()]

    over = f"over {minutes:.4g} min"
    about = {
        "separation": ("separation of a doublet", "µm", "The mean distance between the centres."),
        "rotation_rate": (
            f"rate of rotation {over}",
            "rad/h",
            f"The angle by which the line between the cells turns {over}, to either side.",
        ),
        "sense_time": (
            "time for which a sense of rotation lasts",
            "min",
            f"The mean time between reversals, in each of which a pair turns back by "
            f"{turned_back:g}°.",
        ),
        "centre_speed": (
            f"speed of the doublet's centre {over}",
            "µm/min",
            f"The mean step of the point midway between the cells {over}, divided by that time.",
        ),
    }
    quantities = (
        *(
            Quantity(name, title, units, POSITIVE, meaning, role="main", depends_on=("noise",))
            for name, (title, units, meaning) in about.items()
        ),
        Quantity(
            "joined",
            "share of the time joined",
            bounds=SHARE,
            meaning="The share of frames with the cells within 1.5 times the distance of contact.",
            role="main" if _reach(ensemble, distance) != np.inf else "detail",
            depends_on=("duration",),
        ),
        Quantity("aliased", "share of steps that turn by over a right angle", role="check"),
        Quantity("reversals", "reversals of the sense", role="check"),
    )
    recipe = _recipe(ensemble, distance, quantities, sums)
    return replace(recipe, finish=finish, redraw=redraw, explain=explain)


@measure("report", order=14.1, in_report=_if_joined)
def doublet_msd(ensemble: Ensemble, *, distance: float | None = None) -> Recipe:
    """The time-averaged MSD of a doublet's angle, and of its centre.

    The lags are every sample interval up to eight, and then four to each doubling, as far as half
    of the duration.

    Args:
        distance: As for `doublets`, in µm.

    Returns:
        A Dataset of `angle_msd` in rad² and `centre_msd` in µm², over `lag`, in min.

    Examples:
        >>> ds = cilsweep.simulate(**{"layout.lane": False, "layout.spacing": 2}, duration=6)
        >>> measures.doublet_msd(ds)["lag"].values.tolist()
        [1.0, 2.0, 3.0]
    """
    lags = np.unique(np.rint(2 ** np.arange(0, 40, 0.25)).astype(int))
    lags = lags[lags <= max(1, (ensemble.time.size - 1) // 2)]
    axes = axis("lag", lags * ensemble.step, "lag", "min")
    axes["lag"].encoding["scale"] = "log"

    def sums(pairs: Doublets) -> Sums:
        each = [
            [
                part
                for it in (pairs.angle, pairs.centre)
                for part in _total(pairs.change(it, k) ** 2)
            ]
            for k in lags
        ]
        return tuple(np.moveaxis(np.array(each), 0, -1))

    quantities = tuple(
        Quantity(
            f"{name}_msd",
            f"MSD of the doublet's {name}",
            units,
            POSITIVE,
            f"The mean squared change of {what}, over all windows in which the cells are joined.",
            depends_on=("noise",),
        )
        for name, units, what in (
            ("angle", "rad²", "the direction of the line between them"),
            ("centre", "µm²", "the point midway between them"),
        )
    )
    return replace(_recipe(ensemble, distance, quantities, sums), finish=means, axes=axes)


def are_joined(ensemble: Ensemble) -> bool:
    """Whether most of the runs are pairs that start joined, and mostly stay so."""
    if (
        ensemble.kept
        or ensemble.time.size < 2
        or not ((ensemble.cells == 2).all() or _are_broken(ensemble))
    ):
        return False
    done, known = np.argwhere(ensemble.done), _reach(ensemble, None)
    names, verdicts = ("x", "y", *["radius"] * (known is None)), list[bool]()
    # A few neighbouring runs at a few places, since a store is read by the chunk.
    for place in done[evenly(len(done), 4)]:
        box = (*(slice(i, i + 1) for i in place[:-1]), slice(place[-1], place[-1] + _LOOKED_AT))
        part = ensemble.part(box, names)
        for *_, runs in batches(part, names, part.done):
            apart = _doublets(runs, np.inf).separation
            verdicts += map(stays_joined, apart, _each(runs, known))
    return sum(verdicts) > len(verdicts) / 2


def stays_joined(apart: Array, reach: float) -> bool:
    """Without a distance of contact, a joined pair is one whose separation is steady."""
    if not (apart := apart[np.isfinite(apart)]).size:
        return False
    if reach < np.inf:
        return bool(apart[0] <= 1.1 * reach and (apart <= PARTED * reach).mean() >= MOSTLY)
    usual = np.median(apart)
    is_near = (usual / PARTED <= apart) & (apart <= usual * PARTED)
    return bool(is_near[0] and is_near.mean() >= MOSTLY)


def _are_broken(ensemble: Ensemble) -> bool:
    """Whether these are movies of pairs, some of which have further tracks of the same cells."""
    if ensemble.design.simulated or ensemble.kept or ensemble.cells.max() <= 2:
        return False
    counts = ensemble.ds.variables["x"].notnull().sum("cell").values
    return bool((counts > 2).sum() < 0.1 * (counts == 2).sum())


def _reach(ensemble: Ensemble, distance: float | None) -> float | None:
    """The distance of contact: None for each run's 2R, and infinite if it is not known."""
    distance = ensemble.ds.attrs.get("contact_distance") if distance is None else distance
    if distance is not None:
        return positive("distance", distance)
    return None if "radius" in ensemble.ds.variables else np.inf


def _recipe(
    ensemble: Ensemble,
    distance: float | None,
    quantities: tuple[Quantity, ...],
    sums: Callable[[Doublets], Sums],
) -> Recipe:
    is_broken = _are_broken(ensemble)
    if not is_broken and not (ensemble.cells == 2).any():
        raise DataError(
            "doublets are pairs of cells, each in a movie or run of its own; sweep layout=pair, or "
            'name the column that tells the pairs apart, as columns={"movie": ...}'
        )
    ensemble.check_places()
    ensemble.check_movies_apart()
    reach = _reach(ensemble, distance)
    needs = Needs(
        ("x", "y", *["radius"] * (reach is None)),
        cells=None if is_broken else 2,
        steps=True,
        lane=True,
    )

    def of_runs(runs: Runs) -> Sums:
        pairs = runs.once((Doublets, reach), lambda: _doublets(runs, reach))
        return tuple(part[:, None] for part in sums(pairs))

    return Recipe(quantities, of_runs, needs=needs, scope="run")


def _doublets(runs: Runs, reach: float | None) -> Doublets:
    """Of the frames that have just two cells."""
    is_two = runs.seen.sum(1) == 2
    cells = np.argsort(~runs.seen, 1, kind="stable")[:, :2]
    pairs = np.where(is_two[:, None], np.take_along_axis(runs.z, cells, 1), np.nan)
    names = cells[:, 0] * runs.seen.shape[1] + cells[:, 1]
    latest = np.maximum.accumulate(is_two * np.arange(is_two.shape[1]), 1)
    names = np.take_along_axis(names, latest, 1)
    is_new = np.diff(names, prepend=names[:, :1]) != 0
    return Doublets.of(pairs, runs.period, runs.lane, _each(runs, reach), is_new)


def _each(runs: Runs, reach: float | None) -> Array:
    if reach is None:
        return np.asarray(2 * np.fmax.reduce(runs["radius"].reshape(len(runs.types), -1), 1))
    return np.full(len(runs.types), reach)


def _total(values: Array) -> Sums:
    return np.nansum(values, -1), np.isfinite(values).sum(-1)
