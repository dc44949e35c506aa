"""The table at the end of a sweep: a row for each point, or for an even selection of them."""

import gc
import json
import os
import shutil
import subprocess
import sys
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cilanalysis import DataError
from cilanalysis.io import NOT_WANTED

if TYPE_CHECKING:
    import xarray as xr

    from cilanalysis.sweeps import Entry

MOST_ROWS = 30
MOST_POSITIONS = 25_000_000  # read for the table, so that it takes a few seconds at most
GAP = 2  # between columns
PROSE = 80  # the most columns of the text under the table

Column = tuple[str, ...]  # a heading and its cells


class Tabulator:
    """Computes the table in a process of its own, which imports xarray while the sweep starts.

    Those imports take as long as the rest of a small sweep, and a thread would not overlap them.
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

    def show(self, store: Path, named: Sequence["Entry"] = ()) -> None:
        table = None
        if self.process is not None and not named:
            output, _ = self.process.communicate(os.fsencode(store))
            table = json.loads(output) if self.process.returncode == 0 else None
            self.process = None
        try:
            with warnings.catch_warnings(action="ignore"):
                _print(table or tabulate(store, named))
        except DataError as error:  # the sweep itself has succeeded
            print(f"No table: {error}")


def tabulate(store: Path, named: Sequence["Entry"] = ()) -> dict[str, Any]:
    """The table's headings and rows, what its measures mean, and its caption, as text."""
    import numpy as np

    from cilanalysis.sweeps import as_ensemble, closing_table, evenly, smaller_grid, stores

    whole = stores.read(store)
    ensemble = as_ensemble(whole)
    is_wanted, replicates = ensemble.wanted.any(-1), whole.sizes["replicate"]
    points, picks = int(is_wanted.sum()), {}
    if is_wanted.all():
        sizes = zip(
            ensemble.dims, ensemble.shape, smaller_grid(ensemble.shape, MOST_ROWS), strict=True
        )
        picks = {dim: evenly(size, n) for dim, size, n in sizes if n < size}
        shown = np.ones(whole["status"].isel(picks).shape[:-1], bool)
    else:  # the smallest grid that holds a few of the points that have runs
        places = np.argwhere(is_wanted)[evenly(points, MOST_ROWS)]
        along = [np.unique(column, return_inverse=True) for column in places.T]
        picks = {dim: it[0] for dim, it in zip(ensemble.dims, along, strict=True)}
        shown = np.zeros([len(it) for it in picks.values()], bool)
        shown[tuple(it[1] for it in along)] = True
    rows = int(shown.sum())
    most = replicates if ensemble.kept else max(2, MOST_POSITIONS // (rows * ensemble.run_size))
    part = whole.isel(picks).isel(replicate=slice(most))
    part["status"] = part["status"].where(shown[..., None], NOT_WANTED)
    results, meanings = closing_table(part, named)
    table = _as_text(results.transpose(*ensemble.dims, "statistic"), np.argwhere(shown).tolist())
    captions = [table["caption"]]
    if rows < points:
        captions.append(f"Shown are {rows} of {points:,} points; the report has the others.")
    if most < replicates:
        captions.append(f"From the first {most:,} of {replicates:,} replicates.")
    return table | {"meanings": meanings, "caption": " ".join(filter(None, captions))}


def show_boundary(found: "xr.DataArray") -> None:
    import numpy as np

    from cilanalysis.sweeps import evenly

    places = np.argwhere(np.ones(found.shape[:-1]))
    name, shown = found.attrs["along"], places[evenly(len(places), MOST_ROWS)]
    table = _as_text(found.to_dataset(name=name).assign_attrs(found.attrs), shown.tolist())
    if len(shown) < len(places):
        table["caption"] += f" Shown are {len(shown)} of {len(places):,}; see cilanalysis.boundary."
    _print(table | {"meanings": {name: f"The boundary: {found.attrs['long_name']}."}})


def _as_text(results: "xr.Dataset", places: list[list[int]]) -> dict[str, Any]:
    """A row for each of some points, led by its keys."""
    from cilanalysis.sweeps import formatting
    from cilsweep.plan.keys import show

    dims, coords = next(iter(results.values())).dims[:-1], results.coords
    along_case = [key for key, values in coords.items() if values.dims == ("case",)]
    derived = [key for key, it in coords.items() if "formula" in it.attrs and it.dims]
    no_keys = ("case", "case_seed", *formatting.DERIVED, *derived)
    case_keys = ["case", *(key for key in along_case if key not in no_keys)]
    keys = [*(key for dim in dims for key in (case_keys if dim == "case" else [dim])), *derived]
    lines = []
    for index in places:
        point = results.isel(dict(zip(dims, index, strict=True)))
        is_long = {
            key: {"scale", "formula"} & {*point[key].attrs} and point[key].dtype.kind == "f"
            for key in keys
        }
        line = [
            f"{point[key].item():.4g}" if is_long[key] else show(point[key].item()) for key in keys
        ]
        for column in point.data_vars.values():
            value, bounds = formatting.format_interval(*column.values, plain=True)
            line.append(f"{value} [{bounds.replace(' to', ',')}]" if bounds else value)
        lines.append(line)
    has_intervals = bool(results.isel(statistic=1).count().to_array().any())
    return {
        "headings": [*keys, *(formatting.with_units(*it) for it in results.data_vars.items())],
        "keys": len(keys),
        "rows": lines,
        "caption": "In brackets: 95% intervals." * has_intervals,
        "notes": results.attrs.get("notes", "").splitlines(),
    }


def _print(table: dict[str, Any]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    width = shutil.get_terminal_size().columns  # 80 in a pipe
    columns = list(zip(table["headings"], *table["rows"], strict=True))
    for number, part in enumerate(_parts(columns, table["keys"], width)):
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for column in part:
            grid.add_column(Text(column[0]), justify="right")
        for row in zip(*(column[1:] for column in part), strict=True):
            grid.add_row(*map(Text, row))
        if number:
            print()
        # Where even one column is too wide, the terminal wraps it, and so nothing is cut short.
        Console(width=10_000).print(grid)
    width, indent = min(width, PROSE), max(map(len, table["meanings"]), default=0) + GAP
    print()
    for name, meaning in table["meanings"].items():
        print(textwrap.fill(f"{name:<{indent}}{meaning}", width, subsequent_indent=" " * indent))
    for line in filter(None, [table["caption"], *(f"Note: {it}" for it in table["notes"])]):
        print(textwrap.fill(line, width))


def _parts(columns: list[Column], keys: int, width: int) -> list[list[Column]]:
    """The columns as one or more tables that fit, each led by the columns that name a row."""
    from rich.cells import cell_len

    def fits(part: list[Column]) -> bool:
        return sum(max(map(cell_len, column)) + GAP for column in part) - GAP <= width

    lead, rest = columns[:keys], columns[keys:]
    if lead and not all(fits([*lead, column]) for column in rest):
        # The keys leave no room, so they are shown once, and one short column names the rows.
        if len(set(lead[0])) == len(lead[0]) and all(fits([lead[0], it]) for it in columns[1:]):
            lead, rest = columns[:1], columns[1:]
        else:
            lead, rest = [("row", *map(str, range(1, len(lead[0]))))], columns
    parts = [[*lead, *rest[:1]]]
    for column in rest[1:]:
        if fits([*parts[-1], column]):
            parts[-1].append(column)
        else:
            parts.append([*lead, column])
    return parts


def _serve() -> None:
    """Import what the table needs, wait for a store's path, and answer with its table."""
    gc.disable()
    import dask.array  # noqa: F401
    import zarr  # noqa: F401

    import cilanalysis.sweeps  # noqa: F401

    gc.freeze()
    gc.enable()
    if path := sys.stdin.buffer.read():
        print(json.dumps(tabulate(Path(os.fsdecode(path)))), flush=True)
    os._exit(0)


if __name__ == "__main__":
    _serve()
