"""How the real tracks were observed, and observing simulated ones in the same way."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from cilanalysis.errors import DataError
from cilanalysis.inference.encounters import encounters
from cilanalysis.pooling.ensemble import Array, Ensemble, as_ensemble

LEAST_POSITIONS = 3  # of a track or pair that is used
LANE_WIDTH = 0.1  # the most variance across a lane, as a share of that along it
_FINE = 10  # a store this much finer than the data serves any interval, by its nearest samples
_BLOCK = 2_000_000  # positions observed at once


@dataclass(frozen=True)
class Observation:
    """Real tracks as independent units, single cells or pairs, each moved to start at time 0."""

    positions: Array  # x + iy over (unit, time, cell); NaN where not seen
    interval: float
    samples: Array  # for each time, the index of the store's sample
    lane: bool
    noise: float
    notes: list[str]

    @property
    def is_pairs(self) -> bool:
        return self.positions.shape[2] == 2

    def runs_needed(self, cells: int) -> int:
        """How many runs of so many cells hold as many units."""
        return math.ceil(self.positions.shape[0] * self.positions.shape[2] / cells)


def observe_real(tracks: xr.Dataset, store: Ensemble, noise: float) -> Observation:
    """Cut `tracks` into the units that `store` simulates, or say what store could mimic them."""
    ensemble = as_ensemble(tracks)
    if ensemble.dims:
        raise DataError(
            f"the tracks vary over {', '.join(ensemble.dims)}; choose one value with .sel"
        )
    movies = _positions(ensemble.ds)[ensemble.done]
    notes: list[str] = []
    if store.cells.max() == 2:
        if store.periods.any() or ensemble.periods.any():
            raise DataError(
                f"the {'store is' if store.periods.any() else 'tracks are'} in a periodic space, "
                f"and a fit of pairs knows no joined edges; sweep the pairs with space=open"
            )
        pieces = _pairs(movies, store, noise, notes)
    else:
        pieces = [track[:, None] for movie in movies for track in movie.T]
        if store.cells.max() > 1:
            notes.append("The store's cells are compared one by one; their density is not matched.")
    positions = _aligned(pieces, notes)
    lane = bool(store.lane.all())
    width = _width(positions, noise)
    if not lane and width < LANE_WIDTH / 20:
        notes.append("The tracks run along lines; if they are on lanes, sweep layout.lane=true.")
    ratio = ensemble.step / store.step
    is_multiple = math.isclose(ratio, round(ratio), rel_tol=0.01)
    samples = np.rint(np.arange(positions.shape[1]) * (round(ratio) if is_multiple else ratio))
    positions = onto_lanes(positions) if lane else positions
    observation = Observation(positions, ensemble.step, samples.astype(int), lane, noise, notes)
    _check_comparable(
        observation, store, is_multiple or ratio >= _FINE, lane and width > LANE_WIDTH
    )
    return observation


def observe_simulated(
    observation: Observation, store: Ensemble, cases: Array, rng: np.random.Generator
) -> Iterator[Array]:
    """The cases in blocks over (case, unit, time, cell), with the real gaps, ends and noise."""
    units, times, cells = observation.positions.shape
    runs = observation.runs_needed(int(store.cells.max()))
    needed = store.ds[["x", "y"]].isel(
        replicate=slice(runs), time=slice(observation.samples[-1] + 1)
    )
    size = max(1, _BLOCK // (runs * needed.sizes["time"] * needed.sizes["cell"]))
    for start in range(0, len(cases), size):
        block = _positions(needed.isel(case=cases[start : start + size]))[:, :, observation.samples]
        if cells == 1:
            block = block.swapaxes(2, 3).reshape(len(block), -1, times, 1)[:, :units]
        if observation.noise:
            errors = rng.normal(size=(*block.shape, 2)).view(complex)[..., 0]
            block = block + observation.noise * errors
        block = np.where(np.isnan(observation.positions), np.nan, block)
        yield onto_lanes(block) if observation.lane else block


def onto_lanes(positions: Array) -> Array:
    """Each unit projected onto its own long axis, which keeps its direction in the image."""
    offsets = _offsets(positions)
    axis = np.exp(0.5j * np.angle(np.nansum(offsets**2, axis=(-2, -1), keepdims=True)))
    return axis * (offsets * axis.conj()).real


def _offsets(positions: Array) -> Array:
    seen = np.isfinite(positions).sum(axis=(-2, -1), keepdims=True)
    return positions - np.nansum(positions, axis=(-2, -1), keepdims=True) / np.maximum(seen, 1)


def _width(positions: Array, noise: float) -> float:
    """The variance across the units' long axes, less the noise, over that along them."""
    along = onto_lanes(positions)
    across = np.nanmean(np.abs(_offsets(positions) - along) ** 2) - 2 * noise**2
    return float(across / max(np.nanmean(np.abs(along) ** 2), 1e-12))


def _positions(ds: xr.Dataset) -> Array:
    both = ds[["x", "y"]].transpose(..., "replicate", "time", "cell").compute()
    return both["x"].values + 1j * both["y"].values.astype(float)


def _pairs(movies: Array, store: Ensemble, noise: float, notes: list[str]) -> list[Array]:
    """Real pairs, each from the time at which it is as close as a simulated one starts."""
    start = _positions(store.ds.isel(time=[0], replicate=[0], case=slice(256)))[:, 0, 0]
    reach = 1.02 * float(np.nanmedian(np.abs(start[:, 0] - start[:, 1]))) + 4 * noise
    pairs = []
    for movie in movies:
        for pair in encounters(movie[:, np.isfinite(movie).any(axis=0)], reach):
            pairs.append(np.where(np.isfinite(pair).all(axis=1, keepdims=True), pair, np.nan))
    if not pairs:
        raise DataError(
            f"the store simulates pairs, but no two tracks of one movie come within {reach:.3g} µm "
            f"with no third one near; for cells on their own, sweep experiment=fit_motility"
        )
    if len(pairs) < len(movies) or (np.isfinite(movies).any(axis=1).sum(axis=1) != 2).any():
        notes.append(
            f"Found {len(pairs):,} encounters of two cells within {reach:.3g} µm; "
            f"the rest of the tracks is not used."
        )
    return pairs


def _aligned(pieces: list[Array], notes: list[str]) -> Array:
    seen = [np.flatnonzero(np.isfinite(piece[:, 0])) for piece in pieces]
    kept = [
        p[at[0] : at[-1] + 1]
        for p, at in zip(pieces, seen, strict=True)
        if len(at) >= LEAST_POSITIONS
    ]
    if not kept:
        raise DataError(f"no track has {LEAST_POSITIONS} positions; a fit needs longer tracks")
    if short := sum(map(bool, map(len, seen))) - len(kept):
        notes.append(f"Left out {short:,} with fewer than {LEAST_POSITIONS} positions.")
    positions = np.full((len(kept), max(map(len, kept)), kept[0].shape[1]), np.nan, complex)
    for unit, piece in zip(positions, kept, strict=True):
        unit[: len(piece)] = piece
    return positions


def _check_comparable(seen: Observation, store: Ensemble, is_fine: bool, is_wide: bool) -> None:
    units, times, _ = seen.positions.shape
    runs, replicates = seen.runs_needed(int(store.cells.max())), store.done.shape[-1]
    interval = float(f"{seen.interval:.6g}")
    span, duration = (times - 1) * interval, store.time[-1] - store.time[0]
    faults = []
    if not is_fine:
        faults.append(f"it is sampled every {store.step:g} min and the tracks every {interval:g}")
    if seen.samples[-1] >= len(store.time) if is_fine else span > duration:
        faults.append(f"its runs last {duration:g} min and the longest track {span:g}")
    if runs > replicates:
        noun = "pairs" if seen.is_pairs else "tracks"
        faults.append(f"it has {replicates:,} replicates and there are {units:,} {noun}")
    if is_wide:
        faults.append("its cells are on a lane and the tracks are not")
    if faults:
        raise DataError(
            f"the store cannot mimic these tracks: {'; '.join(faults)}. "
            f"Sweep again, into a new store, with "
            f"sample_interval={interval:g} duration={span:.12g} replicates={max(runs, 2)}"
            f"{' layout.lane=false' if is_wide else ''}"
        )
