"""A decorated copy of `speed` against the built-in one, with their intervals, on a store.

python -m benchmarks.own_measure [--runs 10000]
"""

import argparse
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
import xarray as xr

import cilanalysis
import cilsweep
from cilsweep.runner.provenance import cpu_name

TURNS = 7


@cilanalysis.measure(units="µm/min")
def own_speed(ds: xr.Dataset) -> xr.DataArray:
    steps = np.hypot(ds.x.diff("time"), ds.y.diff("time"))
    return steps.mean("time") / float(ds.time[1] - ds.time[0])


MEASURES = cilanalysis.measures.speed, own_speed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=10_000)
    replicates = parser.parse_args().runs // 4
    print(cpu_name())
    for lane in (True, False):
        with tempfile.TemporaryDirectory() as folder:
            settings = {"store": Path(folder, "a.zarr"), "layout.lane": lane}
            ds = cilsweep.sweep(
                {"delta_myo": [0.2, 0.3, 0.4, 0.5]}, replicates=replicates, **settings
            )
            times, found = np.zeros((TURNS, 2)), []
            for turn, number in np.ndindex(times.shape):
                start = time.perf_counter()
                found.append(cilanalysis.interval(MEASURES[number], ds))
                times[turn, number] = time.perf_counter() - start
        ours, own = np.median(times, 0)
        print(
            f"pairs {'on a lane' if lane else 'in the plane'}: {own:.2f} s against {ours:.2f} s, "
            f"{median(times[:, 1] / times[:, 0]):.1f} times; they differ by at most "
            f"{float(abs(found[1] / found[0] - 1).max()):.0e}"
        )


if __name__ == "__main__":
    main()
