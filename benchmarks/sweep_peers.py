"""A sweep of pairs by cilsweep, by Hydra's joblib launcher and by xyzpy.

python -m benchmarks.sweep_peers [--scale 0.1]

Each is a command of its own on all cores, timed from its start until its results are saved. These
are then checked to be equal. The peers call `cilsweep.simulate`, one task for each point, with
their logs off and no compression; xyzpy gets the faster of threads and processes. They make one
run at a time, while a sweep fills the engine's vector lanes with many: that is part of the gap.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from rich.console import Console
from rich.table import Table

from benchmarks.sweep_overhead import pair_sweep, timed
from benchmarks.sweep_point import NAMES

Row = tuple[str, str, str, str, str]

SIZES = ((10, 64), (1000, 2))  # points, and replicates of each
QUIET_HYDRA = (
    "hydra.output_subdir=null",
    "hydra.sweep.subdir=.",
    "hydra/job_logging=disabled",
    "hydra/hydra_logging=disabled",
)


def rows(scale: float = 1.0) -> list[Row]:
    """(peer, work, their time, our time, how many times faster we are) for each size."""
    workers, pools = pair_sweep().workers, ["threads", "processes"]
    timed("-m", "cilsweep", "duration=1", "replicates=1")  # compiles the engine, if need be
    found = []
    for points, replicates in SIZES:
        points = max(2, round(points * scale))
        values = ",".join(f"{index / points:.6f}" for index in range(points))
        sweep = ("-m", f"delta_myo={values}", f"replicates={replicates}")
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            ours = timed("-m", "cilsweep", *sweep, "store=ours.zarr", folder=folder)
            launcher = ("hydra/launcher=joblib", f"hydra.launcher.n_jobs={workers}", *QUIET_HYDRA)
            hydra = timed("-m", "benchmarks.sweep_by_hydra", *sweep, *launcher, folder=folder)
            size = (str(workers), str(replicates), values)
            xyzpy, pool = min(
                (timed("-m", "benchmarks.sweep_by_xyzpy", pool, *size, folder=folder), pool)
                for pool in pools
            )
            pools = [pool]
            _check_equal(folder)
        work = f"{points:,} points × {replicates} pair runs"
        for peer, theirs in (("Hydra, joblib launcher", hydra), (f"xyzpy, {pool}", xyzpy)):
            found.append((peer, work, f"{theirs:.1f} s", f"{ours:.1f} s", f"{theirs / ours:.1f}×"))
    return found


def _check_equal(folder: Path) -> None:
    ours = xr.open_zarr(folder / "ours.zarr").load()
    with xr.open_dataset(folder / "results.h5", engine="h5netcdf") as theirs:
        for name in NAMES:
            np.testing.assert_array_equal(theirs[name].values, ours[name].values)
    for index, value in enumerate(ours["delta_myo"].values):
        with np.load(folder / f"{value:.6f}.npz") as theirs:
            for name in NAMES:
                np.testing.assert_array_equal(theirs[name], ours[name].values[index])


def show(found: list[Row]) -> None:
    table = Table("peer", "work", "theirs", "ours", "our lead", box=None)
    for row in found:
        table.add_row(*row)
    Console(markup=False, width=140).print(table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=float, default=1.0, help="of the points, for a quick try")
    show(rows(parser.parse_args().scale))
