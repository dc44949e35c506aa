"""The summaries that real and simulated tracks are compared by.

None of them depends on the origin, the direction of the axes, or the order of a pair's cells.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from cilanalysis.data.ensemble import Array, Box, Ensemble
from cilanalysis.fitting.observation import MAGNIFICATION, Observation, observe_simulated
from cilanalysis.reduce.workers import mapped

CLOSE = 0.25  # a fitted model should be within this share of the speed, its spread and the MSD
SPREAD = "spread of speed between cells"
_FLOOR = 1e-9  # under a logarithm, for cells that never move
_PART = 2_000_000  # simulated positions that a worker takes at a time


@dataclass(frozen=True)
class Summary:
    """One summary of each of several data sets."""

    name: str
    units: str
    values: Array
    is_log: bool = False  # compared as its logarithm
    is_main: bool = False  # one that a fitted model is held to
    lag: float = np.nan  # of a mean squared displacement
    leeway: float = 0  # the least difference that matters, if it is not the usual one

    def scaled(self) -> Array:
        """The values on the scale on which they are compared."""
        return np.log(np.maximum(self.values, _FLOOR)) if self.is_log else self.values


# From x + iy over (set, unit, time, cell), the interval, the lags and the distance of contact.
Summariser = Callable[[Array, float, Array, float], Iterable[Summary]]


def as_matrix(summaries: list[Summary]) -> Array:
    """Over (data set, summary), on the scales on which they are compared."""
    return np.column_stack([summary.scaled() for summary in summaries])


def tolerances(observed: list[Summary]) -> Array:
    """For each summary, the least difference that matters, on its scale."""
    speed = max(next((s.values[0] for s in observed if s.name == "speed"), 0), _FLOOR)
    plain = {"1": 0.15, "µm/min": CLOSE * speed}
    return np.array([np.log1p(CLOSE) if s.is_log else s.leeway or plain[s.units] for s in observed])


def summarise(
    blocks: Iterable[Array], observation: Observation, contact: float, how: Summariser | None = None
) -> list[Summary]:
    """The summaries of data sets, which come in blocks of x + iy over (set, unit, time, cell)."""
    seen = observation.interval, observation.lags, contact
    with np.errstate(invalid="ignore", divide="ignore"):
        return joined([[*(how or _of_a_table)(block, *seen)] for block in blocks])


def _of_a_table(
    positions: Array, interval: float, lags: Array, contact: float
) -> Iterator[Summary]:
    yield from motion(positions, interval, lags)
    if positions.shape[-1] == 2:
        yield from _contact(positions, interval, lags, contact)


def summarise_simulated(
    observation: Observation,
    store: Ensemble,
    cases: Array,
    noise: Array | float,
    rng: np.random.Generator,
    contact: float,
    sets: int = 1,
    how: Summariser | None = None,
) -> list[Summary]:
    """The summaries of what `observe_simulated` gives for cases in rising order."""
    runs = sets * observation.runs_needed(int(store.cells.max()))
    # Not along the store's chunks, which differ between clusters: each part has its own noise.
    step = max(1, _PART // (runs * store.time.size * store.ds.sizes["cell"]))
    firsts, noises = cases[::step], np.broadcast_to(noise, len(cases))
    parts = [
        (slice(first, stop), slice(0, runs))
        for first, stop in pairwise([*firsts.tolist(), int(cases[-1]) + 1])
    ]
    streams = dict(zip(firsts.tolist(), rng.spawn(len(parts)), strict=True))

    def make(box: Box) -> Callable[[], list[Summary]]:
        start, part = box[0].start, store.part(box, ("y", MAGNIFICATION))
        own = slice(*np.searchsorted(cases, [start, box[0].stop]))
        arguments = part, cases[own] - start, noises[own], streams[start], sets
        return partial(_of_part, observation, contact, how, arguments)

    return joined(mapped(store, parts, make))


def _of_part(
    observation: Observation, contact: float, how: Summariser | None, arguments: tuple[Any, ...]
) -> list[Summary]:
    return summarise(observe_simulated(observation, *arguments), observation, contact, how)


def joined(parts: Iterable[list[Summary]]) -> list[Summary]:
    return [
        replace(same[0], values=np.concatenate([part.values for part in same]))
        for same in zip(*parts, strict=True)
    ]


def mean_of(values: Array, where: Array | bool = True, axis: int | None = None) -> Array:
    """Over the values that are known, along `axis` or else over each whole data set."""
    known = np.isfinite(values) & where
    axes = tuple(range(1, values.ndim)) if axis is None else axis
    return np.where(known, values, 0).sum(axes) / known.sum(axes)


def motion(
    positions: Array, interval: float, lags: Array, has_direction: bool = True
) -> Iterator[Summary]:
    """They equal the measures of these names, which take every lag and so cost more."""
    z = positions.swapaxes(2, 3).reshape(len(positions), -1, positions.shape[2])
    speeds = mean_of(np.abs(np.diff(z)), axis=2) / interval
    yield Summary("speed", "µm/min", mean_of(speeds), is_log=True, is_main=True)
    seen = np.isfinite(z)
    z = np.where(seen, z, 0)
    for lag in lags:
        both, time = seen[..., lag:] & seen[..., :-lag], lag * interval
        moves = np.multiply(z[..., lag:] - z[..., :-lag], both, order="C", dtype=complex)
        steps = moves.reshape(len(z), -1).view(float)
        msd = np.einsum("ij,ij->i", steps, steps) / np.count_nonzero(both, axis=(1, 2))
        yield Summary(f"MSD at {time:.4g} min", "µm²", msd, is_log=True, is_main=True, lag=time)
    latest = np.maximum.accumulate(seen * np.arange(z.shape[2]), axis=2)
    held = np.take_along_axis(z, latest, axis=2)  # so a path crosses a gap in one step
    net = held[..., -1] - held[..., 0]
    progress = net / np.abs(np.diff(held)).sum(axis=2)
    yield Summary("straightness", "1", mean_of(np.abs(progress)), is_log=True)
    if positions.shape[1] > 1 and has_direction:
        yield Summary("forward migration index", "1", np.abs(mean_of(progress)))
        yield Summary("common direction", "1", np.abs(mean_of(net / np.abs(net))))
    if positions.shape[1] > 1:
        spread = np.sqrt(mean_of((speeds / mean_of(speeds)[:, None] - 1) ** 2))
        yield Summary(SPREAD, "1", spread, is_log=True, is_main=True)


def _contact(positions: Array, interval: float, lags: Array, contact: float) -> Iterator[Summary]:
    """Summaries of pairs while they are close, which depend little on how the pairs were found.

    They say how often and how deeply pairs touch, whether they pass, and how fast they move and
    part in contact.
    """
    apart = positions[..., 1] - positions[..., 0]
    distance = np.abs(apart)
    touching = distance <= contact
    yield Summary(
        "time in contact, when near", "1", mean_of(touching * 1.0, distance <= 1.5 * contact)
    )
    yield Summary("depth of contact", "µm", mean_of(contact - distance, touching), is_log=True)
    ranked = np.sort(np.where(touching, distance, np.inf).reshape(len(distance), -1), axis=1)
    for share in (0.02, 0.1):
        ranks = (share * touching.sum(axis=(1, 2))).astype(int)
        closest = np.where(ranked[:, 0] < np.inf, ranked[np.arange(len(ranked)), ranks], np.nan)
        yield Summary(f"depth of the closest {share:.0%}", "µm", contact - closest, is_log=True)
    deep = touching & (distance <= closest[:, None, None])
    least = np.where(touching, distance, np.inf).min(axis=2)
    yield Summary("deepest contact of a pair", "µm", mean_of(contact - least), is_log=True)
    turned = (apart * apart[:, :, :1].conj()).real < 0
    yield Summary(
        "pairs that pass each other", "1", mean_of(turned.any(axis=2) * 1.0, least < np.inf)
    )
    rise = np.diff(distance) / interval
    yield Summary("separation from the closest 10%", "µm/min", mean_of(rise, deep[:, :, :-1]))
    for lag in lags[:2]:
        rise = (distance[:, :, lag:] - distance[:, :, :-lag]) / (lag * interval)
        name = f"separation in {lag * interval:.4g} min from contact"
        yield Summary(name, "µm/min", mean_of(rise, touching[:, :, :-lag]))
    steps = np.abs(np.diff(positions, axis=2)).mean(axis=3) / interval
    held = touching[:, :, 1:] & touching[:, :, :-1]
    yield Summary("speed in contact", "µm/min", mean_of(steps, held), is_log=True)
