"""What the checksums cost a sweep, as a share of the time that its tasks take.

python -m benchmarks.checksums

Their time is that of working them out and of writing and flushing their file. One worker, which is
a thread of this process, makes the runs. Starting up is left out, since it would lower the share.
"""

import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import cilsweep
from cilanalysis.io.chunk_format import CHECKSUMS, Checksums
from cilsweep.engine import batch
from cilsweep.runner.provenance import cpu_name
from cilsweep.store.chunks import Writer

TURNS = 3
SWEEPS: dict[str, dict[str, Any]] = {
    "the default pair": {"replicates": 2048},
    "pairs for 10 min": {"replicates": 100_000, "duration": 10},
    "36 cells": {"replicates": 64, "layout": "grid"},
    "pairs, sampled every 0.1 min": {"replicates": 512, "sample_interval": 0.1},
}


def seconds(settings: dict[str, Any]) -> Counter[str]:
    spent: Counter[Any] = Counter()

    def timed(owner: object, name: str, account: Callable[..., str]) -> Any:
        real = getattr(owner, name)

        def function(*arguments: Any, **options: Any) -> Any:
            start = time.perf_counter()
            result = real(*arguments, **options)
            spent[account(*arguments)] += time.perf_counter() - start
            return result

        return patch.object(owner, name, function)

    with (
        tempfile.TemporaryDirectory(dir=".") as folder,
        timed(batch, "simulate_runs", lambda *_: "task"),
        timed(Writer, "write_block", lambda *_: "task"),
        timed(Checksums, "enter", lambda *_: "checksums"),
        timed(Checksums, "encode", lambda *_: "checksums"),
        timed(Writer, "write", lambda _, name, __: "checksums" if CHECKSUMS in name else "other"),
    ):
        store = Path(folder, "a.zarr")
        cilsweep.sweep({"delta_myo": [0.3, 0.5]}, store=store, **settings, **{"cluster.workers": 1})
    return spent


def main() -> None:
    batch.prepare()
    print(cpu_name())
    for name, settings in SWEEPS.items():
        turns = [seconds(settings) for _ in range(TURNS)]
        shares = sorted(it["checksums"] / (it["task"] - it["checksums"]) for it in turns)
        print(f"{name:>30}  +{shares[TURNS // 2]:.1%} ({shares[0]:.1%} to {shares[-1]:.1%})")


if __name__ == "__main__":
    main()
