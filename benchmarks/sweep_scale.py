"""The measured cost of a task, and from it an estimate for a sweep of 10⁸ pair runs.

python -m benchmarks.sweep_scale [--tasks 1000]

The driver's cost is its CPU time, scheduler included, for each further task of a sweep whose
workers are other processes. The store's is the time to compress, write and sync the chunks of one
task of the large sweep. The estimate knows nothing of a network, TLS or a shared file system.
"""

import argparse
import math
import statistics
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.sweep_overhead import VALUES, pair_runs, pair_sweep
from cilanalysis.data.status import DONE
from cilsweep.engine.batch import prepare, simulate_runs
from cilsweep.runner import sizing
from cilsweep.runner.assessment import assess
from cilsweep.runner.driver import run_sweep
from cilsweep.runner.progress import Observer
from cilsweep.runner.sweep import Sweep
from cilsweep.store.chunks import Writer
from cilsweep.store.schema import VARIABLES, Geometry

RUNS = 10**8
CORES = (100, 1000)


def driver_seconds(tasks: int) -> float:
    """The driver's CPU time for a sweep of about this many tasks, each of one short run."""
    with tempfile.TemporaryDirectory() as folder, patch.object(sizing, "LONGEST_TASK", 0):
        settings = {"store": f"{folder}/a.zarr", "cluster.processes": True}
        sweep = pair_sweep(replicates=tasks // len(VALUES), duration=1, **settings)
        assert math.prod(assess(sweep).geometry.chunk) == 1
        start = time.process_time()
        found = run_sweep(sweep, Observer())
        assert found.done == found.total
        return time.process_time() - start


def task_costs(sweep: Sweep, runs: int) -> tuple[float, float, int]:
    """For a task of this many runs: seconds in the engine, seconds to write, and bytes."""
    batch = pair_runs(sweep, math.ceil(runs / len(VALUES)))[:runs]
    start = time.perf_counter()
    results = simulate_runs(batch, sweep.plan.duration, sweep.plan.sample_interval)
    engine = time.perf_counter() - start
    results["status"] = np.full(runs, DONE)
    geometry, writes = Geometry((5 * runs,), (runs,), sweep.plan.times, 2, (*VARIABLES,)), []
    with tempfile.TemporaryDirectory() as folder:
        writer = Writer.open(Path(folder))
        for name in VARIABLES:
            Path(folder, name).mkdir()
        for block in geometry.blocks():
            start = time.perf_counter()
            writer.write_block(geometry, block, results)
            writes.append(time.perf_counter() - start)
        size = sum(file.stat().st_size for file in Path(folder).glob("*/[0-9]*"))
    return engine, statistics.median(writes), size // len(writes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tasks", type=int, default=1000, help="in the smaller of two sweeps")
    few = max(parser.parse_args().tasks // len(VALUES), 1) * len(VALUES)
    prepare()
    driver_seconds(len(VALUES))  # imports
    driver = (driver_seconds(3 * few) - driver_seconds(few)) / (2 * few)

    sweep = pair_sweep(replicates=RUNS // len(VALUES))
    geometry = sizing.divide(sweep.plan, sizing.run_cost(sweep.plan), max(CORES))
    runs, tasks = math.prod(geometry.chunk), math.prod(geometry.counts)
    engine, write, size = task_costs(sweep, runs)
    task, fed = engine + write, (engine + write) / driver
    print("Measured, for each task")
    print(f"  driver and scheduler   {driver * 1000:.1f} ms of CPU")
    print(f"  engine                 {engine:.2f} s for {runs:,} pair runs")
    print(f"  store                  {write * 1000:.0f} ms for {sizing.in_bytes(size)}")
    print(f"Estimate, for {RUNS:,} pair runs")
    print(f"  one driver is fully busy at {fed:,.0f} cores")
    print(f"  {tasks:,} tasks, {sizing.files(geometry):,} files, {sizing.in_bytes(tasks * size)}")
    print(f"  {tasks * task / 3600:,.0f} core-hours")
    for cores in CORES:
        seconds = tasks * task / min(cores, fed)
        print(
            f"  on {cores:,} cores: {seconds / 60:,.0f} min, if the file system takes "
            f"{tasks * size / seconds / 1e6:,.0f} MB and {tasks * len(VARIABLES) / seconds:,.0f} "
            "files a second"
        )


if __name__ == "__main__":
    main()
