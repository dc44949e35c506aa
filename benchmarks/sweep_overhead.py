"""What a sweep adds to the bare engine, and how long the command takes to answer.

python -m benchmarks.sweep_overhead [--seconds 120]

The sweep is the real command, timed from its start to its exit, so the figure includes imports,
Dask, compression, writing and the final table. The bare engine makes runs of the same points
before and after it. The temporary store needs about 5 MB for each second of a core.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil

from cilsweep.config.overrides import from_python
from cilsweep.engine.batch import prepare, simulate_runs
from cilsweep.model.run import Run
from cilsweep.runner.sweep import Sweep, make_sweep

ROOT = Path(__file__).parents[1]
VALUES = (0.3, 0.4, 0.5)
AXIS = "delta_myo=" + ",".join(map(str, VALUES))
# The command as it is, and without the process that imports what its closing table needs.
PROGRAMS = (
    ("-m", "cilsweep"),
    (
        "-c",
        "from cilsweep.cli import main, table\n"
        "table.Tabulator.__enter__ = lambda self: setattr(self, 'process', None) or self\n"
        "raise SystemExit(main())",
    ),
)


def timed(*arguments: str, folder: str | Path | None = None, **environment: str) -> float:
    """The wall time of Python with these arguments, in `folder` or else in an empty one."""
    with tempfile.TemporaryDirectory() as empty:
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=folder or empty,
            env={**os.environ, "PYTHONPATH": str(ROOT), **environment},
            capture_output=True,
            text=True,
        )
        seconds = time.perf_counter() - start
    if done.returncode:
        sys.exit(f"{' '.join(arguments)[:200]} failed:\n{done.stderr}")
    return seconds


def pair_sweep(**settings: object) -> Sweep:
    """The README's sweep, with other settings."""
    return make_sweep(from_python({"delta_myo": list(VALUES)}, settings, None))


def pair_runs(sweep: Sweep, replicates: int) -> list[Run]:
    points = (sweep.plan.point((index,)) for index in range(len(VALUES)))
    return [run for point in points for run in sweep.plan.runs(point, range(replicates))]


def bare_rate(sweep: Sweep, threads: int, seconds: float) -> float:
    """Runs per second of the engine alone, in full batches."""
    runs = pair_runs(sweep, 128)

    def rate(_: int) -> float:
        start, made = time.perf_counter(), 0
        while time.perf_counter() < start + seconds:
            simulate_runs(runs, sweep.plan.duration, sweep.plan.sample_interval)
            made += len(runs)
        return made / (time.perf_counter() - start)

    with ThreadPoolExecutor(threads) as pool:
        return sum(pool.map(rate, range(threads)))


def stolen() -> float:
    """Seconds for each core that a virtual machine's host has so far given to others."""
    return getattr(psutil.cpu_times(), "steal", 0.0) / (psutil.cpu_count() or 1)


def cold_compile() -> float:
    with tempfile.TemporaryDirectory() as cache:
        code = "from cilsweep.engine.batch import prepare; prepare()"
        return timed("-c", code, NUMBA_CACHE_DIR=cache)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=120, help="the sweep's length, roughly")
    seconds = parser.parse_args().seconds
    prepare()
    sweep, probe = pair_sweep(), seconds / 24

    before = bare_rate(sweep, 1, probe), bare_rate(sweep, sweep.workers, probe)
    replicates = max(1, round(before[1] * seconds / len(VALUES)))
    lost = stolen()
    took = timed("-m", "cilsweep", "-m", AXIS, f"replicates={replicates}")
    lost = stolen() - lost
    after = bare_rate(sweep, 1, probe), bare_rate(sweep, sweep.workers, probe)
    one, together = map(statistics.mean, zip(before, after, strict=True))
    rate = len(VALUES) * replicates / took
    share = rate / (one * sweep.workers)
    print(f"bare engine, one thread: {before[0]:,.0f} pair runs/s before, {after[0]:,.0f} after")
    print(f"bare engine, {sweep.workers} threads at once: {together:,.0f} runs/s")
    print(f"sweep of {len(VALUES) * replicates:,} runs: {took:.1f} s, {rate:,.0f} runs/s")
    print(f"taken by this machine's host during the sweep: {lost / took:.1%} of the time")
    print(f"sweep / ({sweep.workers} threads at once): {rate / together:.1%}\n")
    mark = "" if share >= 0.9 else "  MISSED"
    print(
        f"{f'sweep / (one thread × {sweep.workers} workers)':<44}{share:>8.1%}  at least 90%{mark}"
    )

    def median(*arguments: str) -> float:
        return statistics.median(timed("-m", "cilsweep", *arguments) for _ in range(5))

    usual, serial = (
        statistics.median(column)
        for column in zip(
            *([timed(*program, "-m", AXIS) for program in PROGRAMS] for _ in range(5)), strict=True
        )
    )
    print(f"{'the table in its own process / in the same':<44}{usual / serial:>8.2f}")
    figures = [
        ("the README's command, median of 5", usual, 5),
        ("--help, median of 5", median("--help"), 1),
        ("a cold compile, with its imports", cold_compile(), 20),
    ]
    for name, value, most in figures:
        print(f"{name:<44}{value:>6.2f} s  at most {most} s{'' if value <= most else '  MISSED'}")
    return int(share < 0.9 or any(value > most for _, value, most in figures))


if __name__ == "__main__":
    sys.exit(main())
