"""A crowd as an assay: a periodic patch of the model, at the density of the movies."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis import measures
from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.data.microscope import filmed
from cilanalysis.data.movies import Movie
from cilanalysis.data.subsets import evenly
from cilanalysis.fitting.assays import CHECKED_CELLS, Assay, keys_of
from cilanalysis.fitting.model import Model, Scene, Values
from cilanalysis.fitting.observation import observe_units
from cilanalysis.fitting.posterior import JACKKNIFE
from cilanalysis.fitting.reference import NOISE
from cilanalysis.fitting.summaries import Summary, joined, motion, summarise
from cilanalysis.fitting.units import units_of
from cilanalysis.reduce.runs import loaded

CELLS = 64, 256  # in a round's patch, and at most in that of the fitted model
FEWEST = 10
SETTLING, SPAN = 120, 360  # min: before a patch is looked at, and the most for which it is
FLOW_LAG = 30  # min, of the velocities that are correlated
UNLIKE = 1.25  # the ratio of two movies' densities above which a note says so


@dataclass(frozen=True)
class Crowd(Assay):
    """Its units are the stretches of tracks in each `SPAN` of a movie."""

    tracks: xr.Dataset | None = None
    cells: int = 0  # in a frame
    density: float = 0  # per µm²
    reach: float = 0  # of the correlations, in µm

    @property
    def share(self) -> float:
        frames = np.isfinite(self.observation.positions).sum()
        return min(1, self.size * self.observation.positions.shape[1] / frames)

    @cached_property
    def observed(self) -> list[Summary]:
        return super().observed + [it for it in self._real if np.isfinite(it.values[0])]

    @cached_property
    def _real(self) -> list[Summary]:
        return self._together(self.tracks, ())

    def target(self, seed: int, units: Array | None = None) -> Array:
        found = self._real
        if units is not None and self.tracks is not None:
            movies = np.unique(self.observation.movies[units])
            found = self._together(self.tracks.isel(replicate=movies), ())
        names, own = [it.name for it in self.observed], {it.name: it.values[0] for it in found}
        moving = super().target(seed, units)
        return np.array(
            [np.nan_to_num(own.get(it, b), nan=b) for it, b in zip(names, moving, strict=True)]
        )

    def tried(self, cases: list[Values], rng: np.random.Generator) -> list[Summary]:
        runs = self._model(self.size).try_out([*map(keys_of, cases)], 1)
        parts = [slice(start, start + 64) for start in range(0, len(cases), 64)]
        return joined(self._of_runs(runs.isel(case=it), cases[it], rng) for it in parts)

    def checked(
        self, cases: list[Values], effort: float, rng: np.random.Generator, is_trial: bool
    ) -> list[Summary]:
        cells = int(np.clip(self.cells, self.size, CELLS[1]))
        count = max(1, int(effort * CHECKED_CELLS // cells)) if is_trial else 20
        return self._of_runs(self._model(cells).try_out([*map(keys_of, cases)], count), cases, rng)

    def work(self) -> tuple[Model, int, int]:
        return self._model(self.size), 1, 20 * min(self.cells, CELLS[1]) // self.size + 1

    def compared(self) -> str:
        return (
            f"a crowd of about {self.cells:,} cells at {1e6 * self.density:,.0f} to the mm², in "
            f"stretches of up to {self.observation.span:g} min, {self._seen()}"
        )

    def _model(self, units: int) -> Model:
        return self.model.within(self.scene(units))

    def scene(self, cells: int) -> Scene:
        interval, side = self.observation.interval, float(f"{(cells / self.density) ** 0.5:.5g}")
        duration = self.observation.span + np.ceil(SETTLING / interval) * interval
        return Scene({"kind": "random", "cells": cells, "overlap": True}, duration, interval, side)

    def _of_runs(
        self, runs: xr.Dataset, cases: list[Values], rng: np.random.Generator
    ) -> list[Summary]:
        times, cells = self.observation.positions.shape[1], runs.sizes["cell"]
        ds = loaded(runs[["x", "y"]].isel(time=slice(-times, None)))
        ds = ds.transpose("case", "replicate", "cell", "time")
        noise = np.array([it.get(NOISE, self.noise) for it in cases])[:, None, None, None]
        z = filmed(ds["x"].values + 1j * ds["y"].values, True, noise, rng)
        ds = ds.copy(data={"x": z.real, "y": z.imag})
        seen = self.observation.of(np.resize(self.observation.typical_units(cells), cells))
        block = filmed(z.reshape(-1, cells, times, 1), np.isfinite(seen.positions), 0, rng)
        found = summarise([block], seen, self.contact, self.how) + self._together(ds, "replicate")
        by_name = {it.name: it for it in found}
        return [by_name[it.name] for it in self.observed]

    def _together(self, ds: Any, by: Any) -> list[Summary]:
        """g(r) in eight bins and the velocity correlation in three, with the noise left in."""
        step, times = float(np.diff(ds["time"])[0]), self.observation.positions.shape[1]
        lag = step * np.clip(round(FLOW_LAG / step), 1, times - 1)
        shared = {"by": by, "max_distance": self.reach, "frames": 13}
        flow = {"lag": lag, "subtract_mean": False, "localisation_error": 0, "bins": 3}
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            curves = {
                "g(r)": (measures.pair_correlation(ds, bins=8, **shared), 0.25),
                "velocity correlation": (measures.velocity_correlation(ds, **flow, **shared), 0.1),
            }
        return [
            Summary(f"{name} at {r:.3g} µm", "1", it.sel(distance=r).values.ravel(), leeway=leeway)
            for name, (it, leeway) in curves.items()
            for r in it["distance"].values
        ]


def crowd_assay(
    real: Ensemble, movies: Sequence[Movie], model: Model, noise: float | None, closest: float
) -> tuple[Crowd, list[str]]:
    if real.lanes.any():
        raise DataError("a crowd is fitted in the plane, and these tracks are on lanes")
    counts, areas = np.array([*map(_extent, movies)]).T
    frames = max(2, round(SPAN / real.step))
    pieces = [
        (number, track[start : start + frames + 1, None])
        for number, movie in enumerate(movies)
        for track in movie.z
        for start in range(0, len(track) - 1, frames)
    ]
    units = units_of(pieces, real.step)
    density, densities = counts.sum() / areas.sum(), counts / areas
    notes = [it for it in units.notes if not it.startswith("Left out")]
    if densities.max() > UNLIKE * densities.min():
        notes.append(
            f"The crowds have from {1e6 * densities.min():,.0f} to {1e6 * densities.max():,.0f} "
            f"cells to the mm², and are simulated at their mean; fit them as conditions instead."
        )
    crowd = Crowd(
        "crowd",
        model,
        observe_units(units, lane=False),
        CELLS[0],
        noise,
        closest,
        _summaries,
        "speed, spread of speed and MSD",
        real.ds.isel(replicate=np.flatnonzero(real.done)[: 50 * JACKKNIFE]),
        round(counts.mean()),
        density,
        float(f"{min(max(3 * closest, 2 * density**-0.5), 3.5 * density**-0.5):.2g}"),
    )
    return crowd, notes


def _extent(movie: Movie) -> tuple[float, float]:
    """The cells in a frame, and the area that they fill."""
    from scipy.spatial import ConvexHull, QhullError

    filled = np.flatnonzero(movie.seen.sum(0) >= FEWEST)
    if not filled.size:
        raise DataError(
            f"movie {movie.name} never has {FEWEST} cells in a frame, so it is no crowd; give it "
            f"as cells alone, or with --pairs"
        )
    counts, areas = [], []
    tracked = (
        np.logical_or.accumulate(movie.seen, 1)
        & np.logical_or.accumulate(movie.seen[:, ::-1], 1)[:, ::-1]
    )
    for frame in filled[evenly(filled.size, 25)]:
        z = movie.z[movie.seen[:, frame], frame]
        try:
            hull = ConvexHull(np.column_stack([z.real, z.imag]))
        except QhullError:
            raise DataError(f"the cells of movie {movie.name} lie on a line") from None
        # The hull is drawn through its outermost cells, so it lacks their share of the area.
        inside = 1 - len(hull.vertices) / (z.size + 1)
        areas.append(movie.period.real * movie.period.imag or hull.volume / inside)
        counts.append(tracked[:, frame].sum())
    return float(np.mean(counts)), float(np.mean(areas))


def _summaries(positions: Array, interval: float, lags: Array, _: float) -> Iterator[Summary]:
    return motion(positions, interval, lags, has_direction=False)
