"""Time and memory of reading a large track file, beside pandas.read_csv on the same file.

python -m benchmarks.tracks [--rows 1000000] [--turns 5]
"""

import argparse
import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

FRAMES, LENGTH = 500, 100  # of the movie, and of each track in it
NAMES = ["ID", "TRACK_ID", "POSITION_X", "POSITION_Y", "POSITION_Z", "POSITION_T", "FRAME"]
UNITS = ["", "", "(micron)", "(micron)", "(micron)", "(sec)", ""]
FEATURES = 13  # which make it as wide as TrackMate's table
FORMS = {  # the separator, the decimal mark, the encoding and the number of wells
    "commas": (",", ".", "utf-8", 1),
    "UTF-16, decimal commas": (";", ",", "utf-16", 1),
    "four wells in two conditions": (",", ".", "utf-8", 4),
}


def write(path: Path, rows: int, form: str) -> None:
    """A table like TrackMate's, of short tracks in a long movie, with its rows shuffled."""
    import numpy as np

    separator, mark, encoding, wells = FORMS[form]
    rng = np.random.default_rng(0)
    shape = (rows // LENGTH, LENGTH)
    track, age = np.indices(shape)
    frame = age + rng.integers(FRAMES - LENGTH + 1, size=(shape[0], 1))
    x, y = 1000 * rng.random((2, shape[0], 1)) + rng.normal(size=(2, *shape)).cumsum(axis=-1)
    spots = np.column_stack([column.ravel() for column in (track, x, y, frame)])
    labels = [[f",A{well}", f",drug {well // 2}"] * (wells > 1) for well in range(wells)]
    features = ["".join((each + [",123.45678"] * FEATURES)[:FEATURES]) for each in labels]
    spelling = str.maketrans({",": separator, ".": mark})
    with path.open("w", encoding=encoding) as file:
        others = ["Well", "Treatment"] * (wells > 1) + [f"FEATURE_{n}" for n in range(FEATURES)]
        file.write(separator.join(NAMES + others[:FEATURES]) + "\n")
        file.write(separator.join(UNITS + [""] * FEATURES) + "\n")
        for n, (track, x, y, frame) in enumerate(rng.permutation(spots).tolist()):
            track, well = divmod(int(track), wells)
            line = f"{n},{track},{x},{y},0.0,{60 * frame},{frame:.0f}{features[well]}\n"
            file.write(line.translate(spelling))


def measure(path: Path, form: str, is_ours: bool) -> tuple[int, float, float, float]:
    """The spots read, the seconds with and without imports, and the peak memory in MB."""
    warnings.simplefilter("ignore")
    start = time.perf_counter()
    if is_ours:
        import dask.array  # noqa: F401 (which xarray imports when it makes its first array)

        from cilanalysis import read_tracks

        imported = time.perf_counter()
        x = read_tracks([path])["x"].values
        spots = int((x == x).sum())
    else:
        from pandas import read_csv

        imported, (separator, mark, encoding, _) = time.perf_counter(), FORMS[form]
        spots = len(read_csv(path, sep=separator, decimal=mark, encoding=encoding, skiprows=[1]))
    end, peak = time.perf_counter(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return spots, end - start, end - imported, peak / (1e6 if sys.platform == "darwin" else 1e3)


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call it in a new process, so that its memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--turns", type=int, default=5)
    options = parser.parse_args()
    rows = max(1, options.rows // LENGTH) * LENGTH
    print("| file | MB | read_tracks, s | peak MB | read_csv, s | ratio | ratio with imports |")
    print("| --- " * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "spots.csv"
        for form in FORMS:
            apart(write, path, rows, form)
            turns = [apart(measure, path, form, it) for it in (True, False) * options.turns]
            ours, plain = (
                [*map(statistics.median, zip(*turns[first::2], strict=True))] for first in (0, 1)
            )
            if ours[0] != rows:
                sys.exit(f"read {ours[0]:,} of {rows:,} spots")
            print(
                f"| {form} | {path.stat().st_size / 1e6:.0f} | {ours[2]:.1f} | {ours[3]:.0f} | "
                f"{plain[2]:.1f} | {ours[2] / plain[2]:.1f} | {ours[1] / plain[1]:.1f} |"
            )
    return 0


if __name__ == "__main__":
    sys.exit(main())
