"""The engine against the paper's Algorithm 1, in numba and on SciPy, per adhesion event.

    python -m benchmarks.engine_peers

Ours runs the batches that a sweep would give it. The events per cell and minute are printed beside
each time, to show that both sides simulate the same process.
"""

import time
from collections.abc import Callable

from benchmarks import algorithm1
from cilsweep.engine import reference
from cilsweep.model.run import Run
from verification.cases import PAIR, Case, grid

Peer = Callable[[Run, float], float]


def _numba(run: Run, duration: float) -> float:
    return algorithm1.simulate(run, duration)[0]


def _scipy(run: Run, duration: float) -> float:
    return reference.simulate(run, duration, 1)["events"].sum()


# peer, case, minutes, their runs, our runs
WORK: list[tuple[str, Peer, Case, float, int, int]] = [
    ("Algorithm 1, numba", _numba, PAIR, 1200, 64, 256),
    ("Algorithm 1, numba", _numba, grid(6), 1200, 1, 8),
    ("Algorithm 1, numba", _numba, grid(20), 10, 1, 32),
    ("Algorithm 1, SciPy", _scipy, PAIR, 60, 1, 4096),
    ("Algorithm 1, SciPy", _scipy, grid(6), 3, 1, 1024),
]


def rows() -> list[tuple[str, str, str, str, str]]:
    """Peer, work, theirs, ours, and how many times faster ours is."""
    PAIR.simulate(1, 1)
    _numba(PAIR.runs(1)[0], 1)
    table = []
    for name, peer, case, duration, their_runs, our_runs in WORK:
        cells, start = len(case.positions), time.process_time()
        their_events = sum(peer(run, duration) for run in case.runs(their_runs))
        theirs, start = (time.process_time() - start) / their_events, time.process_time()
        our_events = case.simulate(our_runs, duration)["events"].sum()
        ours = (time.process_time() - start) / our_events
        shown = [
            f"{seconds * 1e9:,.0f} ns/event ({events / runs / cells / duration:.1f} a minute)"
            for seconds, events, runs in (
                (theirs, their_events, their_runs),
                (ours, our_events, our_runs),
            )
        ]
        work = f"{cells} cells, {duration:,g} min"
        table.append((name, work, shown[0], shown[1], f"{theirs / ours:,.0f}×"))
    return table


if __name__ == "__main__":
    for row in rows():
        print(" | ".join(row))
