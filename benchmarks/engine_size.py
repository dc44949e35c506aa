"""The cost per event, and the memory, as a crowd grows at one density.

    python -m benchmarks.engine_size

Each is a square grid with delta_minus=1, run for an hour: over longer, a small one spreads out and
its density falls. Each size makes 10,000 cells in all. They take turns, and the best time counts.
"""

import math
import time
import tracemalloc

from cilsweep.engine.batch import prepare
from verification.cases import grid

DURATION, TRIES = 60, 5
SIDES = (6, 20, 100)


def main() -> None:
    prepare()
    cost, collisions = dict.fromkeys(SIDES, math.inf), {}
    for side in SIDES * TRIES:
        start = time.process_time()
        results = grid(side).simulate(max(1, 10_000 // side**2), DURATION)
        cost[side] = min(cost[side], (time.process_time() - start) / results["events"].sum())
        collisions[side] = results["collisions"].mean()
    print(" cells  ns/event  against 36  collisions/cell  kB/cell")
    for side in SIDES:
        tracemalloc.start()
        grid(side).simulate(1, DURATION)
        memory = tracemalloc.get_traced_memory()[1] / side**2 / 1000
        tracemalloc.stop()
        ratio, hits = cost[side] / cost[SIDES[0]], collisions[side]
        print(f"{side**2:6} {cost[side] * 1e9:9.0f} {ratio:11.2f} {hits:16.1f} {memory:8.1f}")


if __name__ == "__main__":
    main()
