"""What the report says in words and tables."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis import labels
from cilanalysis.pooling.source import RUN_DIMS, Source
from cilanalysis.store_format import FAILED
from cilanalysis.stores import unfinished

MOST_ROWS = 200
MOST_COLUMNS = 8
PROVENANCE = ("seed", "cilsweep_version", "engine_version", "git_commit", "cpu", "source")


def about(source: Source) -> dict[str, Any]:
    ds = source.ds
    parameters = [
        (labels.text(name, 100), _values(array), array.attrs.get("units", "1"), array.attrs)
        for name, array in sorted(ds.coords.items(), key=lambda item: -item[1].ndim)
        if set(array.dims) <= set(source.dims) and name not in ("case", "case_seed", *RUN_DIMS)
    ]
    return {
        "size": _size(source),
        "unfinished": unfinished(ds),
        "failures": _failures(ds),
        "notes": [labels.text(n, 500) for n in str(ds.attrs.get("notes", "")).splitlines()[:50]],
        "command": labels.text(ds.attrs.get("history") or ds.attrs.get("command", ""), 20_000),
        "parameters": [
            (name, values, "" if units == "1" else units, attrs.get("long_name", ""))
            for name, values, units, attrs in parameters[:MOST_ROWS]
        ],
        "more_parameters": max(0, len(parameters) - MOST_ROWS),
        "provenance": {k: labels.text(ds.attrs[k], 500) for k in PROVENANCE if k in ds.attrs},
    }


def table(source: Source, results: Sequence[xr.DataArray]) -> dict[str, Any] | None:
    """Every measure at every point, if there are few enough points to read."""
    if math.prod(source.shape) > MOST_COLUMNS:
        return None
    points = [dict(zip(source.dims, index, strict=True)) for index in np.ndindex(source.shape)]
    return {
        "columns": [labels.point_name(source.ds, point) for point in points],
        "rows": [
            (labels.title(result), [labels.with_interval(*result.isel(p).values) for p in points])
            for result in results
        ],
    }


def _size(source: Source) -> str:
    def count(n: int, noun: str) -> str:
        return f"{n:,} {noun}{'s' * (n != 1)}"

    span = f"{np.ptp(source.time):,g} min"
    span += f", sampled every {source.step:.4g} min" if source.time.size > 1 else ""
    replicates = source.done.shape[-1]
    if not source.simulated:
        tracks = int(source.ds["x"].notnull().any("time").sum())
        return f"{count(tracks, 'track')} in {count(replicates, 'recording')}, over {span}."
    fewest, most = int(source.cells.min()), int(source.cells.max())
    cells = count(most, "cell") if fewest == most else f"{fewest:,} to {most:,} cells"
    places = [
        w for w, lane in (("on a lane", True), ("in the plane", False)) if lane in source.lane
    ]
    return (
        f"{count(math.prod(source.shape), 'point')} × {count(replicates, 'replicate')} of {cells} "
        f"{' or '.join(places)}, for {span}."
    )


def _values(array: xr.DataArray) -> str:
    if "low" in array.attrs:
        scale = " on a log scale" * (array.attrs.get("scale") == "log")
        ends = (labels.text(array.attrs[end]) for end in ("low", "high"))
        return f"{array.size:,} samples from {' to '.join(ends)}{scale}"
    values = array.values.ravel()
    if values.size <= 12:
        return ", ".join(map(labels.text, values))
    first, second, last = map(labels.text, values[[0, 1, -1]])
    return f"{first}, {second}, … {last} ({values.size:,} values)"


def _failures(ds: xr.Dataset) -> list[str]:
    if not {"status", "failure"} <= set(ds.variables):
        return []
    failed = ds["status"].values == FAILED
    codes = ds["failure"].values[failed] if failed.any() else []
    return [
        f"{n:,} failed: {ds['failure'].attrs.get(f'reason_{int(code)}', f'code {code}')}"
        for code, n in zip(*np.unique(codes, return_counts=True), strict=True)
    ]
