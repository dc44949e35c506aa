"""The summaries that real and simulated tracks are compared by.

None of them depends on the origin, the direction of the axes, or the order of a pair's cells.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from cilanalysis import measures
from cilanalysis.inference.observation import Observation
from cilanalysis.pooling.ensemble import Array

MOST_LAGS = 7
_FLOOR = 1e-9  # under a logarithm, for cells that never move


@dataclass(frozen=True)
class Summary:
    """One summary of each of several data sets."""

    name: str
    units: str
    values: Array
    is_log: bool = False  # compared as its logarithm
    is_fitted: bool = True  # or only checked after the fit
    lag: float = np.nan  # of a mean squared displacement

    def scaled(self) -> Array:
        """The values on the scale on which they are compared."""
        return np.log(np.maximum(self.values, _FLOOR)) if self.is_log else self.values


def summarise(positions: Array, observation: Observation, contact: float) -> list[Summary]:
    """The summaries of data sets of x + iy over (case, unit, time, cell)."""
    lags = _lags(observation)
    with np.errstate(invalid="ignore", divide="ignore"):
        summaries = [*_motion(positions, observation.interval, lags)]
        if observation.is_pairs:
            summaries += _contact(positions, observation.interval, lags, contact)
    return summaries


def _lags(observation: Observation) -> Array:
    """From one frame to half of a typical track, about doubling."""
    seen = np.isfinite(observation.positions[..., 0])
    lengths = seen.shape[1] - seen[:, ::-1].argmax(axis=1)
    longest = max(2, int(np.quantile(lengths, 0.75)) // 2)
    number = min(MOST_LAGS, int(np.log2(longest)) + 1)
    return np.unique(np.rint(np.geomspace(1, longest, number)).astype(int))


def _mean(values: Array, where: Array | bool = True, axis: int | None = None) -> Array:
    """Over the values that are known, along `axis` or else over each whole data set."""
    known = np.isfinite(values) & where
    axes = tuple(range(1, values.ndim)) if axis is None else axis
    return np.where(known, values, 0).sum(axes) / known.sum(axes)


def _motion(positions: Array, interval: float, lags: Array) -> Iterator[Summary]:
    dims = ("case", "replicate", "time", "cell")
    x, y = positions.real, np.where(np.isnan(positions), np.nan, positions.imag)
    ds = xr.Dataset({"x": (dims, x), "y": (dims, y)}, {"time": interval * np.arange(x.shape[2])})
    speeds = measures.speed(ds, by=["replicate", "cell"]).transpose("case", ...).values
    yield Summary("speed", "µm/min", _mean(speeds), is_log=True)
    curve = measures.time_averaged_msd(ds, max_lag=lags[-1] * interval).values  # (case, lag)
    for lag in lags:
        time = lag * interval
        yield Summary(f"MSD at {time:.4g} min", "µm²", curve[:, lag], is_log=True, lag=time)
    yield Summary("straightness", "1", measures.straightness(ds).values, is_log=True)
    if positions.shape[1] > 1:
        along = (measures.forward_migration_index(ds, direction=d).values for d in (0, 90))
        yield Summary("forward migration index", "1", np.hypot(*along))
        resultant = measures.rayleigh_test(ds, sample="cell")["resultant"]
        yield Summary("common direction", "1", resultant.values)
        # The model's cells are all alike, so no parameter could match this; it is only checked.
        spread = np.sqrt(_mean((speeds / _mean(speeds)[:, None, None] - 1) ** 2))
        yield Summary("spread of speed between cells", "1", spread, is_log=True, is_fitted=False)


def _contact(positions: Array, interval: float, lags: Array, contact: float) -> Iterator[Summary]:
    """Summaries of pairs while they are close, which depend little on how the pairs were found."""
    apart = positions[..., 1] - positions[..., 0]
    distance = np.abs(apart)
    touching = distance <= contact
    yield Summary(
        "time in contact, when near", "1", _mean(touching * 1.0, distance <= 1.5 * contact)
    )
    yield Summary("depth of contact", "µm", _mean(contact - distance, touching), is_log=True)
    ranked = np.sort(np.where(touching, distance, np.inf).reshape(len(distance), -1), axis=1)
    for share in (0.02, 0.1):
        ranks = (share * touching.sum(axis=(1, 2))).astype(int)
        closest = np.where(ranked[:, 0] < np.inf, ranked[np.arange(len(ranked)), ranks], np.nan)
        yield Summary(f"depth of the closest {share:.0%}", "µm", contact - closest, is_log=True)
    deep = touching & (distance <= closest[:, None, None])
    least = np.where(touching, distance, np.inf).min(axis=2)
    yield Summary("deepest contact of a pair", "µm", _mean(contact - least), is_log=True)
    turned = (apart * apart[:, :, :1].conj()).real < 0
    yield Summary(
        "pairs that pass each other", "1", _mean(turned.any(axis=2) * 1.0, least < np.inf)
    )
    rise = np.diff(distance) / interval
    yield Summary("separation from the closest 10%", "µm/min", _mean(rise, deep[:, :, :-1]))
    for lag in lags[:2]:
        rise = (distance[:, :, lag:] - distance[:, :, :-lag]) / (lag * interval)
        name = f"separation in {lag * interval:.4g} min from contact"
        yield Summary(name, "µm/min", _mean(rise, touching[:, :, :-lag]))
    steps = np.abs(np.diff(positions, axis=2)).mean(axis=3) / interval
    held = touching[:, :, 1:] & touching[:, :, :-1]
    yield Summary("speed in contact", "µm/min", _mean(steps, held), is_log=True)
