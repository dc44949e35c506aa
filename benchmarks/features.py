"""What patterns, periodic space, spread, forces and signals cost, per adhesion event.

    python -m benchmarks.features [COMMIT]

Each feature is timed against the same cells without it, and crowds of 4,000 against 400. With a
commit, the defaults are also compared with that commit's, in time and bit for bit, and both engines
are compiled afresh. All times are CPU times. The two sides take turns. The times shown are
the best, and the ratio is the median over the turns, which other load disturbs least.
"""

import argparse
import io
import math
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from cilsweep.engine.batch import prepare, simulate_runs
from cilsweep.model.spaces import WHITE, Box, Disc, Dumbbell, Image, Mask, Periodic
from cilsweep.runner.provenance import cpu_name
from verification.cases import RADIUS, SINGLE, Array, Case, grid

ROOT = Path(__file__).parents[1]
TRIES = 5
CELL_MINUTES = 60_000  # in each try; about 2 million events

FORCES = {"cohesion": 2.0, "repulsion": 0.2}
SIGNAL = {"secretion": 1.0, "attraction": 1.0}
SPREAD = {"rest_length": 0.1, "drag_ecm": 0.4}

# Runs in the folder of either commit, so it uses only what both have.
WORKER = """
import hashlib, os, sys, time
from cilsweep.engine import batch
from verification.cases import PAIR, SINGLE, grid

assert os.path.samefile(batch.__file__, "cilsweep/engine/batch.py")
start = time.process_time()
batch.prepare()
print(time.process_time() - start, flush=True)
cases = {"single": SINGLE.runs(64), "pair": PAIR.runs(32), "grid": grid(6).runs(1)}
for name in sys.stdin:
    start = time.process_time()
    results = batch.simulate_runs(cases[name.strip()], 1200, 1)
    cost = (time.process_time() - start) / results["events"].sum()
    digest = hashlib.sha256(b"".join(results[key].tobytes() for key in sorted(results)))
    print(cost, digest.hexdigest(), flush=True)
"""


def island(diameter: float) -> Image:
    """A disc as a mask of 1,000 × 1,000 pixels."""
    x, y = np.meshgrid(*[np.linspace(-1, 1, 1000)] * 2)
    return Image("island", diameter / 1000, Mask.of(WHITE * (x * x + y * y <= 1)))


def sheet(side: int) -> Case:
    """A grid that fills a periodic space, so that its density stays as it is."""
    return grid(side).placed(Periodic(*[2.4 * RADIUS * side] * 2))


def show(name: str, cost: Array, limit: float, remark: str) -> None:
    """`cost` is the seconds per event, (turn, side)."""
    (before, after), ratio = 1e9 * cost.min(axis=0), np.median(cost[:, 1] / cost[:, 0])
    verdict = "  OVER THE LIMIT" if ratio > limit else ""
    print(f"{name:34} {before:5.0f} {after:5.0f} {ratio:6.2f} {limit:6.2f}  {remark}{verdict}")


def compare(name: str, limit: float, duration: float, *cases: Case) -> None:
    """Print the cost of the second case against the first, and how much each collides."""
    batches = [
        case.runs(max(round(CELL_MINUTES / duration / len(case.positions)), 1)) for case in cases
    ]
    cost, hits = np.zeros((TRIES, 2)), [0.0] * 2
    for turn, side in np.ndindex(cost.shape):
        start = time.process_time()
        results = simulate_runs(batches[side], duration, 1)
        seconds, events = time.process_time() - start, results["events"].sum()
        assert not results["failure"].any()
        cost[turn, side] = seconds / events
        hits[side] = 1000 * results["collisions"].sum() / events
    show(name, cost, limit, f"{hits[0]:5.1f} {hits[1]:5.1f}")


def features() -> None:
    crowd = grid(6)
    print(f"{'':34} {'ns/event':>11} {'ratio':>6} {'limit':>6}  collisions/1,000 events")
    for name, plain, case in (
        ("1 cell, disc", SINGLE, SINGLE.placed(Disc(300))),
        ("1 cell, dumbbell", SINGLE, SINGLE.placed(Dumbbell(80, 40, 45))),
        ("1 cell, mask", SINGLE, SINGLE.placed(island(300))),
        ("1 cell, spread", SINGLE, replace(SINGLE, spread=SPREAD)),
        ("36 cells, box", crowd, crowd.placed(Box(500, 500))),
        ("36 cells, mask", crowd, crowd.placed(island(550))),
        ("36 cells, periodic", crowd, crowd.placed(Periodic(420, 420))),
        ("36 cells, spread", crowd, replace(crowd, spread=SPREAD)),
    ):
        compare(name, 1.3, 240, plain, case)
    for name, values in (
        ("repulsion", {"repulsion": 0.2}),
        ("cohesion", FORCES),
        ("weak signal", SIGNAL | {"attraction": 0.05}),
    ):
        compare(f"36 cells, {name}", 2, 240, crowd, crowd.but(**values))
    # In open space a strong signal gathers a flock, which collides far more than the plain cells.
    compare("36 cells, signal, periodic", 2, 240, sheet(6), sheet(6).but(**SIGNAL))
    compare("36 cells, signal, flock", math.inf, 240, crowd, crowd.but(**SIGNAL))
    for name, values in (("forces", FORCES), ("signal", SIGNAL)):
        small, large = (sheet(side).but(**values) for side in (20, 63))
        compare(f"400 to 3,969 cells, {name}", 2, 15, small, large)


def against(commit: str) -> None:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        workers = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", WORKER],
                    cwd=root,
                    env=os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "compiled"))},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for root in (folder, ROOT)
        ]
        before, after = (float(worker.stdout.readline()) for worker in workers)
        print(f"Compiling takes {before:.1f} s at {commit}, and {after:.1f} s here")
        for name in ("single", "pair", "grid"):
            cost, digests = np.zeros((4 * TRIES, 2)), set()
            for turn, side in np.ndindex(cost.shape):
                print(name, file=workers[side].stdin, flush=True)
                seconds, digest = workers[side].stdout.readline().split()
                cost[turn, side] = float(seconds)
                digests.add(digest)
            bits = "the same bits" if len(digests) == 1 else "DIFFERENT BITS"
            show(f"{name}, against {commit}", cost, 1.05, bits)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", help="an earlier commit to compare the defaults with")
    commit = parser.parse_args().commit
    print(cpu_name())
    prepare()
    features()
    if commit:
        against(commit)


if __name__ == "__main__":
    main()
