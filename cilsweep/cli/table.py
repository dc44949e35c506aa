"""The table at the end of a sweep: a row for each point, or for an even selection of them."""

import gc
import json
import math
import os
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

from cilanalysis.errors import DataError

MOST_ROWS = 30
MOST_POSITIONS = 25_000_000  # that the table reads, so that it takes a few seconds at most


class Tabulator:
    """Computes the table in a process of its own, which imports xarray while the sweep starts.

    Those imports take as long as the rest of a small sweep, and threads cannot share them out.
    """

    def __enter__(self) -> "Tabulator":
        self.process = None
        if "xarray" not in sys.modules:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            )
        return self

    def __exit__(self, *_: object) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.communicate()

    def show(self, store: Path) -> None:
        table = None
        if self.process is not None:
            output, _ = self.process.communicate(os.fsencode(store))
            table = json.loads(output) if self.process.returncode == 0 else None
            self.process = None
        try:
            with warnings.catch_warnings(action="ignore"):
                _print(table or tabulate(store))
        except DataError as error:  # the sweep itself has succeeded
            print(f"No table: {error}")


def tabulate(store: Path) -> dict[str, Any]:
    """The table's headings, rows and captions, as text."""
    import numpy as np

    from cilanalysis import stores, summary
    from cilsweep.plan.keys import show

    whole = stores.read(store)
    sizes = {dim: whole.sizes[dim] for dim in whole["status"].dims[:-1]}
    counts = dict(zip(sizes, _thinned(list(sizes.values())), strict=True))
    rows = math.prod(counts.values())
    most = max(2, MOST_POSITIONS // (rows * whole.sizes["time"] * whole.sizes["cell"]))
    picks: dict[Any, Any] = {
        dim: np.linspace(0, sizes[dim] - 1, count).round().astype(int)
        for dim, count in counts.items()
        if count < sizes[dim]
    }
    shown = whole.isel(picks | {"replicate": slice(most)})
    results = summary(shown).transpose(*sizes, "statistic")
    labels = {}
    for dim in sizes:
        along = [
            key for key, it in shown.coords.items() if it.dims == (dim,) and key != "case_seed"
        ]
        for key in along if dim == "case" else [dim]:
            labels[str(key)] = (
                list(sizes).index(dim),
                shown[key].values.tolist(),
                shown[key].attrs,
            )
    labels = dict(sorted(labels.items(), key=lambda item: (item[1][0], item[0] != "case")))
    lines = []
    for index in np.ndindex(*counts.values()):
        line = [
            f"{values[index[axis]]:.4g}" if "scale" in attrs else show(values[index[axis]])
            for axis, values, attrs in labels.values()
        ]
        lines.append(line + [_cell(*results[name].values[index]) for name in results.data_vars])
    headings = list(labels)
    for name, column in results.data_vars.items():
        units = column.attrs.get("units", "1")
        headings.append(str(name) if units == "1" else f"{name} ({units})")
    captions = ["In brackets: 95% intervals."] * bool(
        results.isel(statistic=1).count().to_array().any()
    )
    if picks:
        captions.append(f"Shown are {rows} of {math.prod(sizes.values()):,} points.")
    if most < whole.sizes["replicate"]:
        captions.append(f"From the first {most:,} of {whole.sizes['replicate']:,} replicates.")
    return {"headings": headings, "rows": lines, "caption": " ".join(captions)}


def _thinned(sizes: list[int]) -> list[int]:
    """How many values to show of each dimension."""
    counts = [1] * len(sizes)
    while True:
        rows = math.prod(counts)
        open_to = [
            dim
            for dim, count in enumerate(counts)
            if count < sizes[dim] and rows // count * (count + 1) <= MOST_ROWS
        ]
        if not open_to:
            return counts
        counts[min(open_to, key=counts.__getitem__)] += 1


def _cell(estimate: float, low: float, high: float) -> str:
    if not math.isfinite(estimate):
        return "-"
    if not math.isfinite(low + high):
        return f"{estimate:.3g}"
    width = high - low
    digits = min(6, max(0, 1 - math.floor(math.log10(width)))) if width > 0 else 2
    return f"{estimate:z.{digits}f} [{low:z.{digits}f}, {high:z.{digits}f}]"


def _print(table: dict[str, Any]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in table["headings"]:
        grid.add_column(Text(heading), justify="right")
    for row in table["rows"]:
        grid.add_row(*map(Text, row))
    # Wide enough never to cut a number short; a narrow terminal wraps the lines itself.
    Console(width=10_000).print(grid)
    if table["caption"]:
        print(table["caption"])


def _serve() -> None:
    """Import what the table needs, wait for a store's path, and answer with its table."""
    gc.disable()
    import dask.array  # noqa: F401
    import zarr  # noqa: F401

    import cilanalysis.overview  # noqa: F401

    gc.freeze()
    gc.enable()
    if path := sys.stdin.buffer.read():
        print(json.dumps(tabulate(Path(os.fsdecode(path)))), flush=True)
    os._exit(0)


if __name__ == "__main__":
    _serve()
