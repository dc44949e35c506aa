"""The time of a fit of 200 tracks over 24 h, against that of `experiment=fit_motility`.

    python -m benchmarks.fit

Both are whole commands, with the engine compiled beforehand. The exit status is 1 if the fit takes
over three times as long.
"""

import os
import subprocess
import sys
import tempfile
import time

from cilsweep.runner.provenance import cpu_name

MOST_RATIO = 3
CELLS = ["layout=single", "drag_ecm=0.5", "rest_length=24", "spread.drag_ecm=0.5", "seed=7"]


def seconds(folder: str, *words: str) -> tuple[float, float]:
    """On the clock, and of the processor."""
    start, before = time.perf_counter(), os.times()
    command = [sys.executable, "-m", "cilsweep", *words]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        movie = ["replicates=200", "duration=1440", "sample_interval=5", "store=cells.zarr"]
        seconds(folder, *CELLS, *movie)
        seconds(folder, "export", "cells.zarr", "cells.csv")
        table = seconds(folder, "experiment=fit_motility")
        fit = seconds(folder, "fit", "cells.csv")
    print(f"{cpu_name()}, {os.cpu_count()} cores")
    for name, before, now in zip(("clock", "processor"), table, fit, strict=True):
        print(f"{name}: fit_motility {before:.0f} s, fit {now:.0f} s, ratio {now / before:.2f}")
    return int(fit[0] > MOST_RATIO * table[0])


if __name__ == "__main__":
    sys.exit(main())
