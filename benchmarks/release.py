"""How many times as fast this checkout is as an earlier commit, on one core.

    python -m benchmarks.release [--commit 78a4288] [--only compile sweeps reports]

The commit is unpacked from git and runs on the same libraries. The two take turns. The times shown
are the best, and the ratio is the median over the turns. A sweep is the CPU time of
`cilsweep.sweep`, with Dask, compression and writing; a report is the whole command, on the commit's
store.
"""

import argparse
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cilsweep.runner.provenance import cpu_name

ROOT = Path(__file__).parents[1]
PARTS = ("compile", "sweeps", "reports")
SHEET = {"layout": "grid", "layout.rows": 10, "layout.columns": 10, "layout.spacing": 1.8}
SHEET |= {"space": "periodic", "space.width": 450, "space.height": 450}
GRID = {"layout": "grid", "delta_minus": 1}
SWEEPS: dict[str, dict[str, Any]] = {
    "single": {"layout": "single", "replicates": 4096},
    "pair": {"layout": "pair", "replicates": 2048},
    "6 × 6 grid": GRID | {"replicates": 64},
    "400 cells": GRID | {"layout.rows": 20, "layout.columns": 20, "replicates": 8, "duration": 300},
    "10,000 cells": GRID
    | {"layout.rows": 100, "layout.columns": 100, "replicates": 1, "duration": 120},
    "packed sheet": SHEET | {"cohesion": 2, "repulsion": 0.4, "replicates": 8, "duration": 600},
}
REPORTS = {
    "the README's sweep": "-m delta_myo=0.3,0.4,0.5",
    "10,000 runs": "-m delta_myo=0.3,0.5 delta_e=0,0.05 replicates=2500",
}
COMPILE = """
import time
from cilsweep.engine.batch import prepare
start = time.perf_counter()
prepare()
print(time.perf_counter() - start)
"""
SWEEP = """
import tempfile, time, cilsweep
with tempfile.TemporaryDirectory() as folder:
    cilsweep.sweep(store=folder + "/imports.zarr", replicates=1, duration=1)
    start = time.process_time()
    cilsweep.sweep(store=folder + "/a.zarr", **{settings!r})
    print(time.process_time() - start)
"""


@dataclass(frozen=True)
class Side:
    source: Path
    folder: Path  # in which it runs
    cache: Path

    def run(self, *arguments: str) -> str:
        paths = os.pathsep.join(map(str, (self.source, self.source / "analysis")))
        environment = os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(self.cache)}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        command = [sys.executable, *arguments]
        done = subprocess.run(command, cwd=self.folder, env=environment, capture_output=True)
        if done.returncode:
            sys.exit(done.stderr.decode())
        return done.stdout.decode()

    def compile(self) -> float:
        shutil.rmtree(self.cache, ignore_errors=True)
        return float(self.run("-c", COMPILE))

    def sweep(self, settings: object) -> float:
        return float(self.run("-c", SWEEP.format(settings=settings)))

    def report(self, store: str) -> float:
        start = time.perf_counter()
        self.run("-m", "cilsweep", "report", store)
        return time.perf_counter() - start


def _compare(name: str, work: Callable[[Side], float], sides: list[Side], turns: int) -> None:
    seconds = np.array([[work(side) for side in sides] for _ in range(turns)])
    (before, after), ratio = seconds.min(axis=0), np.median(seconds[:, 0] / seconds[:, 1])
    print(f"| {name} | {before:.2f} s | {after:.2f} s | {ratio:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--commit", default="78a4288")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.check_output(["git", "archive", options.commit], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder / "source", filter="data")
        sides = [
            Side(folder / "source", folder, folder / "old"),
            Side(ROOT, folder, folder / "new"),
        ]
        print(f"{cpu_name()}\n| | {options.commit} | here | times as fast |\n" + "| --- " * 4 + "|")
        compare = partial(_compare, sides=sides, turns=options.turns)
        if "compile" in options.only:
            compare("cold compile", Side.compile)
        for title, settings in SWEEPS.items() if "sweeps" in options.only else ():
            compare(title, partial(Side.sweep, settings=settings))
        for number, (title, words) in enumerate(
            REPORTS.items() if "reports" in options.only else ()
        ):
            store = f"{number}.zarr"
            sides[0].run("-m", "cilsweep", *words.split(), f"store={store}")
            for side in sides if not number else ():
                side.report(store)  # so that Python has compiled the modules
            compare(f"report of {title}", partial(Side.report, store=store))


if __name__ == "__main__":
    main()
