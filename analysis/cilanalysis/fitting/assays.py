"""An assay: real tracks, the summaries that they are compared by, and the same of simulations."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import xarray as xr

from cilanalysis.data.ensemble import Array, as_ensemble
from cilanalysis.fitting.model import Model, Values
from cilanalysis.fitting.observation import Observation
from cilanalysis.fitting.posterior import in_groups, movie_parts
from cilanalysis.fitting.reference import NOISE, shared_with
from cilanalysis.fitting.summaries import (
    Summariser,
    Summary,
    mean_of,
    summarise,
    summarise_simulated,
)

# For tracks of 24 h; shorter ones get up to three times as many.
CHECKED_CELLS = 4096  # that the fitted model is simulated for, in 20 to 200 data sets


@dataclass(frozen=True)
class Assay:
    """Independent units, each of which is simulated with its own length and gaps."""

    name: str
    model: Model
    observation: Observation
    size: int  # the units in each of a round's data sets; the data may have more
    noise: float | None  # None: it is fitted
    contact: float
    how: Summariser | None = None  # by default, that of a reference table
    aim: str = "speed, spread of speed and MSD"

    @property
    def share(self) -> float:
        """Of the data, that a round's data set holds."""
        return min(1, self.size / len(self.observation.positions))

    @cached_property
    def observed(self) -> list[Summary]:
        whole, group = (
            summarise([it.positions[None]], it, self.contact, self.how)
            for it in (self.observation, self.observation.typical(self.size))
        )
        return [*compress(whole, shared_with(whole, group))]

    def target(self, seed: int, units: Array | None = None) -> Array:
        """The summaries' means over groups of a round's size, since some depend on the size."""
        seen = self.observation if units is None else self.observation.of(units)
        groups = in_groups(seen, self.size, self.observed, self.contact, seed, self.how)
        return np.asarray(groups.mean(axis=(0, 1)))

    def without_movies(self, seed: int) -> list[Array]:
        """The target without each of its movies in turn. A pair's movie is a unit already."""
        parts = [] if self.how and self.observation.is_pairs else movie_parts(self.observation)
        return [self.target(seed, it) for it in parts]

    def tried(self, cases: list[Values], rng: np.random.Generator) -> list[Summary]:
        """One data set of a round's size for each case."""
        seen, model = self.observation.typical(self.size), self._model(self.size)
        runs = model.try_out([*map(keys_of, cases)], seen.runs_needed(model.cells), evenly=False)
        return self._summaries(runs, seen, cases, 1, rng)

    def checked(
        self, cases: list[Values], effort: float, rng: np.random.Generator, is_trial: bool
    ) -> list[Summary]:
        """Data sets like the real one, for each case in turn. Only trials have several cases."""
        effort *= CHECKED_CELLS * np.clip(1440 / self.observation.span, 1, 3)
        seen, cells = self.observation, self.observation.positions.shape[2]
        units = len(seen.positions)
        if is_trial:
            seen = seen.typical(units := min(units, max(self.size, int(effort) // cells)))
            seen = seen if self.how else seen.of(seen.by_length())
        sets = int(np.clip(effort // (units * cells), 1 if is_trial else 20, 200))
        model, own = self._model(units), [*map(keys_of, cases)]
        count = sets * seen.runs_needed(model.cells)
        runs = model.try_out(own, count) if is_trial else model.simulate(own[0], count)
        return self._summaries(runs, seen, cases, sets, rng)

    def work(self) -> tuple[Model, int, int]:
        """Its model, and about how many runs a case takes, and the check of the fitted one."""
        units, cells = self.observation.positions[:, 0].shape
        size = min(self.size, units)
        return self._model(size), size, min(max(CHECKED_CELLS // cells, 20 * units), 200 * units)

    def compared(self) -> str:
        seen = self.observation
        units = len(seen.positions)
        noun = ("pair" if seen.is_pairs else "track") + ("s" if units > 1 else "")
        return (
            f"{units:,} {noun} of up to {round(seen.span, 1):g} min, {self._seen()}"
            + ", in the plane" * bool(self.how and not seen.lane)
            + f", in contact within {self.contact:.3g} µm" * seen.is_pairs
        )

    def _seen(self) -> str:
        noise = "fitted noise" if self.noise is None else f"{self.noise:g} µm of noise"
        return f"seen every {self.observation.interval:.4g} min with {noise}"

    def _model(self, units: int) -> Model:
        """That of so many typical units."""
        return self.model

    def _summaries(
        self,
        runs: xr.Dataset,
        seen: Observation,
        cases: list[Values],
        sets: int,
        rng: np.random.Generator,
    ) -> list[Summary]:
        noise, every = np.array([it.get(NOISE, self.noise) for it in cases]), np.arange(len(cases))
        store = as_ensemble(runs)
        found = summarise_simulated(seen, store, every, noise, rng, self.contact, sets, self.how)
        names = {it.name for it in self.observed}
        return [it for it in found if it.name in names]


def keys_of(values: Values) -> Values:
    """Without the noise, which is the microscope's."""
    return {key: it for key, it in values.items() if key != NOISE}


def means(summaries: list[Summary], cases: int) -> list[Summary]:
    """Of each case, over its data sets that have the summary."""
    with np.errstate(invalid="ignore"):
        return [replace(it, values=mean_of(it.values.reshape(cases, -1))) for it in summaries]
