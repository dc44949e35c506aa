"""What growing a sweep by 1% costs, as a share of the sweep itself.

python -m benchmarks.growth [--runs 100000] [--duration 1200] [--workers 1]

Each is the whole command, from its start to its exit, for pairs at ten points. The last line is
the same command once more, with nothing to do: imports, checking the store, and the closing table.
"""

import argparse
import os
import tempfile
from pathlib import Path

from benchmarks.sweep_overhead import timed
from cilsweep.engine.batch import prepare
from cilsweep.runner.provenance import cpu_name
from cilsweep.store.metadata import read_description
from cilsweep.store.survey import survey

POINTS = 10
AXIS = "delta_myo=" + ",".join(str(step / POINTS) for step in range(POINTS))


def seconds(words: list[str], folder: str) -> tuple[float, float]:
    """The command's time by the clock, and that of the processors, its children included."""
    before = os.times()
    clock = timed("-m", "cilsweep", "-m", AXIS, *words, "store=a.zarr", folder=folder)
    return clock, sum(os.times()[2:4]) - sum(before[2:4])


def chunks(store: Path) -> set[tuple[Path, int, int]]:
    return {(it, it.stat().st_ino, it.stat().st_ctime_ns) for it in store.glob("x/[0-9]*")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=100_000)
    parser.add_argument("--duration", type=float, default=1200, help="of a run, in minutes")
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    first = max(options.runs // POINTS, 1)
    grown = first + max(first // 100, 1)
    words = [f"duration={options.duration}", f"cluster.workers={options.workers}"]
    prepare()  # or the first sweep would pay for compiling
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "a.zarr")
        times = {f"{POINTS * first:,} runs": seconds([*words, f"replicates={first}"], folder)}
        before = chunks(store)
        for name in (f"{POINTS * (grown - first):,} more", "nothing to do"):
            times[name] = seconds([*words, f"replicates={grown}"], folder)
        assert survey(store, read_description(store).geometry).done == POINTS * grown
        kept = len(before & chunks(store))
    print(f"{cpu_name()}; {', '.join(words)}; {kept:,} of {len(before):,} chunks were not touched")
    whole = next(iter(times.values()))
    for name, (clock, processor) in times.items():
        print(
            f"{name:>15}  clock {clock:6.1f} s {clock / whole[0]:6.1%}"
            f"   processor {processor:6.1f} s {processor / whole[1]:6.1%}"
        )


if __name__ == "__main__":
    main()
