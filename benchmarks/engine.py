"""Adhesion events per second on one core, as a share of the yardstick timed in the same run.

    python -m benchmarks.engine

It takes the wall time of `cilsweep.sweep` held to one core, with Dask, compression and writing.
"""

import argparse
import os
import re
import tempfile
import time
from collections import Counter


def vector_instructions() -> str:
    """What the compiled kernel's packed arithmetic looks like. A cached one cannot be read."""
    import numba

    from cilsweep.engine import kernel
    from cilsweep.engine.batch import prepare
    from cilsweep.engine.parts import OPTIONS

    (signature,) = prepare().signatures
    assembly = numba.njit(signature, **OPTIONS)(kernel.work).inspect_asm(signature)
    packed = re.findall(r"\bv(?:fn?m\w+|mul|add|sub|div|sqrt)ps\b.*%([xyz]mm)", assembly)
    return ", ".join(f"{count} on {register}" for register, count in Counter(packed).most_common())


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

    import cilsweep
    from benchmarks import yardstick
    from benchmarks.release import SWEEPS
    from cilsweep.runner.provenance import cpu_name

    print(cpu_name())
    print(f"Packed single-precision arithmetic: {vector_instructions()}")
    limit = yardstick.events_per_second()
    print(f"Yardstick: {limit / 1e6:.1f} M events/s")
    with tempfile.TemporaryDirectory() as folder:
        cilsweep.sweep(store=f"{folder}/imports.zarr", replicates=1)
        for number, (name, settings) in enumerate(SWEEPS.items()):
            start, store = time.perf_counter(), f"{folder}/{number}.zarr"
            ds = cilsweep.sweep(store=store, **settings, **{"cluster.workers": 1})
            rate = 1 / (time.perf_counter() - start) * float(ds.events.sum())
            print(f"{name:12} {rate / 1e6:5.1f} M/s = {rate / limit:4.0%}")


if __name__ == "__main__":
    main()
