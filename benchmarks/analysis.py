"""The time and memory of the measures and the report, on 10,000 and on 100,000 pair runs.

python -m benchmarks.analysis [--runs 100000]

The stores repeat 500 simulated runs over and over, and take about 1 GB in a temporary folder. Each
figure is of a process of its own. The exit status is 1 if a target is missed.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

AXES = {"delta_myo": [0.3, 0.5], "delta_e": [0.0, 0.05]}
POINTS, CHUNK = 4, 125
MOST_MEGABYTES, MOST_RATIO = 1000, 12


def build(store: Path, runs: int) -> None:
    import xarray as xr

    import cilsweep

    real = cilsweep.sweep(AXES, replicates=CHUNK, store=store.with_name("real.zarr"))
    block = real.compute().drop_encoding().chunk(dict.fromkeys(AXES, 1))
    copies = [block] * max(1, runs // (POINTS * CHUNK))
    ds = xr.concat(copies, "replicate", data_vars="minimal", coords="minimal", compat="override")
    ds.assign_coords(replicate=range(ds.sizes["replicate"])).to_zarr(store, zarr_format=2)


def measures(store: Path) -> None:
    import cilanalysis
    from cilanalysis import measures

    ds = cilanalysis.open(store)
    measures.per_run(ds)
    cilanalysis.interval(measures.distance_after_collision, ds)
    cilanalysis.interval(measures.time_averaged_msd, ds)


def report(store: Path) -> None:
    import cilanalysis

    cilanalysis.report(cilanalysis.open(store), store.with_suffix(".html"))


def timed(work: Callable[..., None], *arguments: object) -> tuple[float, float]:
    start = time.perf_counter()
    work(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.perf_counter() - start, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def alone(work: Callable[..., None], *arguments: object) -> tuple[float, float]:
    """Seconds, and megabytes at the peak."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(timed, work, *arguments).result()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=100_000, help="in the larger store")
    runs = parser.parse_args().runs
    met = True
    with tempfile.TemporaryDirectory() as folder:
        stores = {size: Path(folder, f"{size}.zarr") for size in (runs // 10, runs)}
        for size, store in stores.items():
            alone(build, store, size)
        print(f"| | {runs // 10:,} runs | {runs:,} runs | ratio of times |\n" + "| --- " * 4 + "|")
        for work in (measures, report):
            small, large = (alone(work, store) for store in stores.values())
            cells = " | ".join(
                f"{seconds:.1f} s, {peak:.0f} MB" for seconds, peak in (small, large)
            )
            print(f"| {work.__name__} | {cells} | {large[0] / small[0]:.1f} |", flush=True)
            met &= large[1] < MOST_MEGABYTES and large[0] <= MOST_RATIO * small[0]
        print(
            f"The larger report is {stores[runs].with_suffix('.html').stat().st_size / 1e6:.2f} MB."
        )
    print(
        f"Under {MOST_MEGABYTES} MB, and a ratio of at most {MOST_RATIO}: {'yes' if met else 'NO'}"
    )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
