"""Real tracks in memory, one movie at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cilanalysis.data.computing import here
from cilanalysis.data.ensemble import Array, Ensemble

FIRST_STEPS = 3, 10  # a heading is taken over so many steps or minutes, whichever is longer


@dataclass(frozen=True)
class Movie:
    name: str
    z: Array  # x + iy over (track, time); NaN where not seen. Every track has a position.
    types: list[str]
    step: float  # min
    lane: bool
    period: complex

    @property
    def seen(self) -> Array:
        return np.isfinite(self.z)

    @property
    def corners(self) -> tuple[complex, complex]:
        """Of the least box that holds every position, or of a periodic space."""
        z = self.z[self.seen]
        x, y = (
            (0, side) if side else (part.min(), part.max())
            for part, side in ((z.real, self.period.real), (z.imag, self.period.imag))
        )
        return complex(x[0], y[0]), complex(x[1], y[1])

    def headings(self, frame: int) -> Array:
        """Each track's direction in its first steps from a frame, in degrees; NaN if it stays."""
        steps = max(FIRST_STEPS[0], round(FIRST_STEPS[1] / self.step))
        part = self.z[:, frame : frame + steps + 1]
        last = part.shape[1] - 1 - np.isfinite(part)[:, ::-1].argmax(1)
        moves = part[np.arange(len(part)), last] - part[:, 0]
        return np.where(moves == 0, np.nan, np.angle(moves, deg=True))


def movies_in(ensemble: Ensemble) -> Iterator[Movie]:
    """Each finished run. Where there are conditions, a movie's name begins with its own."""
    ds, dims = ensemble.ds, (*ensemble.dims, "replicate")
    x, y = (
        ds.variables[it].compute(scheduler=here).transpose(*dims, "cell", "time").values
        for it in "xy"
    )
    taken: set[str] = set()
    for place in map(tuple, np.argwhere(ensemble.done)):
        where = dict(zip(dims, place, strict=True))
        labels = [
            ds.variables[it].isel(where, missing_dims="ignore").values.flat[0]
            for it in ("condition", "movie")
            if it in ds.variables
        ]
        labels += [place[-1] + 1] * ("movie" not in ds.variables)
        name = "/".join(str(it) if it != "" else str(place[-1] + 1) for it in labels)
        while name in taken:
            name += "+"
        taken.add(name)
        z = x[place] + 1j * y[place].astype(float)
        z[~np.isfinite(z)] = complex(np.nan, np.nan)
        if (tracks := np.flatnonzero(np.isfinite(z).any(1))).size:
            types = [(*ensemble.type_names, "")[it] for it in ensemble.types[place][tracks]]
            lane, period = bool(ensemble.lanes[place]), complex(ensemble.periods[place])
            yield Movie(name, z[tracks], types, ensemble.step, lane, period)


def by_name_or_number(names: Sequence[str]) -> dict[str, str]:
    """What `layout.movie` can call each movie. Numbers count only where no name is one."""
    numbered = {} if any(map(str.isdecimal, names)) else dict(enumerate(names, 1))
    return {str(number): it for number, it in numbered.items()} | {it: it for it in names}
