"""How the cost of finding encounters grows with the number of cells, at one density.

python -m benchmarks.encounters [--cells 10000]

The cells are random walkers that cover a third of the area, with one position in twenty missing.
The exit status is 1 if ten times the cells take over 15 times as long.
"""

import argparse
import math
import sys
import time
from collections.abc import Callable

import numpy as np
import xarray as xr

import cilanalysis
from cilanalysis import measures

SAMPLES, RADIUS, MOST_RATIO = 241, 10.0, 15


def crowd(cells: int, periodic: bool) -> xr.Dataset:
    rng = np.random.default_rng(0)
    side = math.sqrt(3 * cells * math.pi) * RADIUS
    xy = rng.uniform(0, side, (2, 1, cells)) + rng.normal(0, 2, (2, SAMPLES, cells)).cumsum(1)
    xy[:, rng.random((SAMPLES, cells)) < 0.05] = np.nan
    return xr.Dataset(
        {name: (("time", "cell"), values) for name, values in zip("xy", xy, strict=True)},
        {"time": 5.0 * np.arange(SAMPLES), "radius": RADIUS},
    ).assign_coords(periodic=periodic, extent_x=side, extent_y=side)


def seconds(work: Callable[[xr.Dataset], object], ds: xr.Dataset) -> float:
    """The least processor time of two tries."""
    tries = []
    for _ in range(2):
        start = time.process_time()
        work(ds)
        tries.append(time.process_time() - start)
    return min(tries)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=10_000)
    cells = parser.parse_args().cells
    ratios = []
    for periodic in (False, True):
        small, large = crowd(cells // 10, periodic), crowd(cells, periodic)
        for work in (cilanalysis.encounters, measures.encounter_turning):
            few, many = seconds(work, small), seconds(work, large)
            ratios.append(many / few)
            print(
                f"{work.__name__}, {'periodic' if periodic else 'open'}: {cells // 10:,} cells "
                f"{few:.2f} s, {cells:,} cells {many:.2f} s, ratio {ratios[-1]:.1f}"
            )
    return int(max(ratios) > MOST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
