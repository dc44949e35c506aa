"""Time and memory of reading a large track file, beside pandas.read_csv on the same file.

python -m benchmarks.tracks [--rows 1000000]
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
from typing import Any

FRAMES, LENGTH = 500, 100  # of the movie, and of each track in it
NAMES = ["ID", "TRACK_ID", "POSITION_X", "POSITION_Y", "POSITION_Z", "POSITION_T", "FRAME"]
UNITS = ["", "", "(micron)", "(micron)", "(micron)", "(sec)", ""]
FEATURES = 13  # which make it as wide as TrackMate's table
FORMS = {"commas": (",", ".", "utf-8"), "UTF-16, decimal commas": (";", ",", "utf-16")}


def write(path: Path, rows: int, form: str) -> None:
    """A table like TrackMate's, of short tracks in a long movie, with its rows shuffled."""
    import numpy as np

    separator, mark, encoding = FORMS[form]
    rng = np.random.default_rng(0)
    shape = (rows // LENGTH, LENGTH)
    track, age = np.indices(shape)
    frame = age + rng.integers(FRAMES - LENGTH + 1, size=(shape[0], 1))
    x, y = 1000 * rng.random((2, shape[0], 1)) + rng.normal(size=(2, *shape)).cumsum(axis=-1)
    spots = np.column_stack([column.ravel() for column in (track, x, y, frame)])
    features = ",123.45678" * FEATURES
    spelling = str.maketrans({",": separator, ".": mark})
    with path.open("w", encoding=encoding) as file:
        file.write(separator.join(NAMES + [f"FEATURE_{n}" for n in range(FEATURES)]) + "\n")
        file.write(separator.join(UNITS + [""] * FEATURES) + "\n")
        for n, (track, x, y, frame) in enumerate(rng.permutation(spots).tolist()):
            line = f"{n},{track:.0f},{x},{y},0.0,{60 * frame},{frame:.0f}{features}\n"
            file.write(line.translate(spelling))


def ours(path: Path, form: str) -> int:
    from cilanalysis import read_tracks

    return int(read_tracks(path)["x"].count())


def plain(path: Path, form: str) -> int:
    import pandas as pd

    separator, mark, encoding = FORMS[form]
    return len(pd.read_csv(path, sep=separator, decimal=mark, encoding=encoding, skiprows=[1]))


def measure(reader: Callable[[Path, str], int], path: Path, form: str) -> tuple[int, float, float]:
    """The spots read, the seconds with imports, and the process's peak memory in MB."""
    start = time.perf_counter()
    spots = reader(path, form)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return spots, time.perf_counter() - start, peak / (1e6 if sys.platform == "darwin" else 1e3)


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call it in a new process, so that its memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = max(1, parser.parse_args().rows // LENGTH) * LENGTH
    print(
        "| file | rows | MB | read_tracks, s | peak MB | read_csv, s | ratio |\n"
        + "| --- " * 7
        + "|"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "spots.csv"
        for form in FORMS:
            apart(write, path, rows, form)
            spots, seconds, peak = apart(measure, ours, path, form)
            _, yardstick, _ = apart(measure, plain, path, form)
            if spots != rows:
                sys.exit(f"read {spots:,} of {rows:,} spots")
            print(
                f"| {form} | {rows:,} | {path.stat().st_size / 1e6:.0f} | {seconds:.1f} | "
                f"{peak:.0f} | {yardstick:.1f} | {seconds / yardstick:.1f} |"
            )
    return 0


if __name__ == "__main__":
    sys.exit(main())
