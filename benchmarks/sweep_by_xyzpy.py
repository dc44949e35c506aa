"""A sweep by xyzpy, for `sweep_peers`: a task for each point, and one plain NetCDF file.

python -m benchmarks.sweep_by_xyzpy threads|processes WORKERS REPLICATES VALUE,VALUE,...
"""

import sys
from concurrent.futures import ThreadPoolExecutor

import xyzpy

from benchmarks.sweep_point import NAMES, simulate_point
from cilsweep.store.schema import VARIABLES


def point(delta_myo: float, replicates: int) -> tuple[object, ...]:
    """Bare arrays, which xyzpy joins faster than Datasets."""
    return tuple(simulate_point(delta_myo, replicates).values())


def main(pool: str, workers: str, replicates: str, values: str) -> None:
    options = {"parallel": True, "num_workers": int(workers)}
    if pool == "threads":
        options = {"executor": ThreadPoolExecutor(int(workers))}
    ds = xyzpy.combo_runner_to_ds(
        point,
        {"delta_myo": [float(value) for value in values.split(",")]},
        var_names=list(NAMES),
        var_dims={name: ("replicate", *VARIABLES[name].dims) for name in NAMES},
        resources={"replicates": int(replicates)},
        verbosity=0,
        **options,
    )
    xyzpy.save_ds(ds, "results.h5")


if __name__ == "__main__":
    main(*sys.argv[1:])
