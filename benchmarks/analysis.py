"""What measuring costs on 10,000 and 100,000 pair runs: alone, and with one or two Dask workers.

python -m benchmarks.analysis [--runs 100000] [--turns 3]

The stores repeat 2,500 simulated runs, shifted, and take about 1 GB in a temporary folder. Each row
is from a process of its own, which with a client also holds the scheduler. One worker and two take
turns, and the turn with the median ratio is shown. The exit status is 1 if a target is missed.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

AXES = {"delta_myo": [0.3, 0.5], "delta_e": [0.0, 0.05]}
POINTS, CHUNK = 4, 625
MOST_SHARE, MOST_GROWTH, LEAST_GAIN = 0.3, 1.1, 1.7


class Cost(NamedTuple):
    seconds: float
    own: float  # the caller's CPU seconds
    workers: float
    megabytes: float  # the caller's, at the peak


def build(store: Path, runs: int) -> None:
    import xarray as xr

    import cilsweep

    real = cilsweep.sweep(AXES, replicates=CHUNK, store=store.with_name("real.zarr"))
    block = real.compute().drop_encoding().chunk(dict.fromkeys(AXES, 1))
    copies = [block] * max(1, runs // (POINTS * CHUNK))
    ds = xr.concat(copies, "replicate", data_vars="minimal", coords="minimal", compat="override")
    ds = ds.assign_coords(replicate=range(ds.sizes["replicate"]))
    shift = (ds["replicate"] // CHUNK).astype("float32")  # or the repeats would be refused
    for name in ("x", "first_contact_x"):
        ds[name] = (ds[name] + shift).assign_attrs(ds[name].attrs)
    ds.to_zarr(store, zarr_format=2)


def intervals(store: Path) -> None:
    import cilanalysis
    from cilanalysis import measures

    ds = cilanalysis.open(store)
    cilanalysis.interval(measures.moved_apart, ds)
    cilanalysis.interval(measures.time_averaged_msd, ds)


def report(store: Path) -> None:
    import cilanalysis

    cilanalysis.report(cilanalysis.open(store), store.with_suffix(".html"))


def load() -> None:
    """Import what the analysis needs, which is not timed."""
    for name in ("cilanalysis.reporting.page", "dask.array", "zarr"):
        import_module(name)


def timed(work: Callable[[Path], None], store: Path, workers: int) -> Cost:
    with ExitStack() as stack:
        load()
        if workers:
            from distributed import Client

            loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            client = Client(n_workers=workers, threads_per_worker=1, **loopback)
            stack.enter_context(client).run(load)

        def clocks() -> tuple[float, float, float]:
            theirs = sum(client.run(time.process_time).values()) if workers else 0
            return time.perf_counter(), time.process_time(), theirs

        start = clocks()
        work(store)
        seconds, own, theirs = (now - then for now, then in zip(clocks(), start, strict=True))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Cost(seconds, own, theirs, peak * (1 if sys.platform == "darwin" else 1024) / 1e6)


def alone(work: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=100_000, help="in the larger store")
    parser.add_argument("--turns", type=int, default=3)
    options, met = parser.parse_args(), True
    runs = options.runs
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from cilsweep.runner.provenance import cpu_name

    with tempfile.TemporaryDirectory() as folder:
        for size in (runs // 10, runs):
            alone(build, Path(folder, f"{size}.zarr"), size)
        print(f"{cpu_name()}\n| | runs | workers | time | CPU | the caller's share | its memory |")
        for work in (intervals, report):
            few, many = (Path(folder, f"{size}.zarr") for size in (runs // 10, runs))
            turns = [[alone(timed, work, many, n) for n in (2, 1)] for _ in range(options.turns)]
            two, one = sorted(turns, key=lambda it: it[1].seconds / it[0].seconds)[len(turns) // 2]
            small, here = alone(timed, work, few, 2), alone(timed, work, many, 0)
            rows = (runs // 10, 2, small), (runs, 2, two), (runs, 1, one), (runs, 0, here)
            for size, workers, it in rows:
                share = it.own / (it.own + it.workers)
                met &= share < MOST_SHARE or not workers
                print(
                    f"| {work.__name__} | {size:,} | {workers or 'no client'} | {it.seconds:.1f} s "
                    f"| {it.own + it.workers:.1f} s | {share:.0%} | {it.megabytes:.0f} MB |",
                    flush=True,
                )
            gain, growth = one.seconds / two.seconds, two.megabytes / small.megabytes
            print(f"Two workers are {gain:.2f} times as fast; the memory grows {growth:.2f} times.")
            met &= gain >= LEAST_GAIN and growth <= MOST_GROWTH
    print(
        f"A share under {MOST_SHARE:.0%}, at least {LEAST_GAIN} times as fast, and at most "
        f"{MOST_GROWTH} times the memory: {'yes' if met else 'NO'}"
    )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
