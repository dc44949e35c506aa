"""How the time of each measure of crowds grows with the number of cells, at one density.

python -m benchmarks.crowds [--cells 5000] [--frames 11]

The cells walk at random, 40 µm apart on average, and one sample in twenty is missing. Each figure
is the least processor time of three. The exit status is 1 if a ratio is above the target.
"""

import argparse
import sys
import time
import timeit
import warnings
from functools import partial

import numpy as np
import xarray as xr

from cilanalysis import measures

SPACING, MOST_RATIO = 40.0, 15
SPACES = ("recording", "periodic", "disc", "lane")
MEASURES = {
    "alignment": {},
    "nearest_neighbour_distance": {},
    "mixing_index": {},
    "centre_of_mass": {},
    "with_contacts": {"distance": 30},
    "polar_order": {},
    "rotational_order": {},
    "velocity_correlation": {},
    "correlation_length": {},
    "pair_correlation": {},
    "largest_cluster": {"distance": 30},
    "cluster_sizes": {"distance": 30},
    "density_profile": {},
    "spreading": {},
    "wound_closure": {"wound": (200, 400)},
}


def crowd(space: str, cells: int, frames: int) -> xr.Dataset:
    rng, side = np.random.default_rng(0), SPACING * np.sqrt(cells)
    u, v = rng.random((2, cells))
    steps = rng.normal(size=(frames, cells)) + 1j * rng.normal(size=(frames, cells))
    start, coords = side * (u + 1j * v), {}
    if space == "periodic":
        coords = {"extent_x": side, "extent_y": side, "periodic": True}
    elif space == "disc":
        r = side / np.sqrt(np.pi)
        start = r * (1 + 1j + np.sqrt(u) * np.exp(2j * np.pi * v))
        coords = {"extent_x": 2 * r, "extent_y": 2 * r, "pattern": f"annulus {r} {r} 0 {r}"}
    elif space == "lane":
        start, steps, coords = SPACING * cells * u + 0j, steps.real, {"layout.lane": True}
    z = np.where(rng.random(steps.shape) < 0.05, complex(np.nan, np.nan), start + steps.cumsum(0))
    coords |= {"time": np.arange(frames), "cell": np.arange(cells)}
    ds = xr.Dataset({"x": (("time", "cell"), z.real), "y": (("time", "cell"), z.imag)}, coords)
    return ds.assign(cell_type=("cell", np.resize(["a", "b"], cells)))


def seconds(name: str, ds: xr.Dataset) -> float:
    work = partial(getattr(measures, name), ds, **MEASURES[name])
    return min(timeit.repeat(work, timer=time.process_time, repeat=3, number=1))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=5000, help="in the larger crowd")
    parser.add_argument("--frames", type=int, default=11)
    options = parser.parse_args()
    sizes = options.cells // 10, options.cells
    crowds = [[crowd(space, cells, options.frames) for cells in sizes] for space in SPACES]
    warnings.filterwarnings("ignore", ".* correlation lengths are missing")
    print(f"Seconds for {sizes[1]:,} cells, and their ratio to those for {sizes[0]:,}:\n")
    print(f"| | {' | '.join(SPACES)} |\n" + "| --- " * (len(SPACES) + 1) + "|")
    worst = 0.0
    for name in MEASURES:
        times = [[seconds(name, ds) for ds in pair] for pair in crowds]
        worst = max(worst, *(large / small for small, large in times))
        row = " | ".join(f"{large:.3f} ({large / small:.1f})" for small, large in times)
        print(f"| `{name}` | {row} |", flush=True)
    print(f"\nThe greatest ratio is {worst:.1f}; the target is at most {MOST_RATIO}.")
    return 0 if worst <= MOST_RATIO else 1


if __name__ == "__main__":
    sys.exit(main())
