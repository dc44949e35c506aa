"""What the report says in words and tables."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data import formatting
from cilanalysis.data.ensemble import RUN_DIMS, Ensemble
from cilanalysis.data.space import DERIVED
from cilanalysis.data.status import FAILED
from cilanalysis.io.stores import unfinished
from cilanalysis.reporting.measuring import Panel
from cilanalysis.statistics.findings import entangled

MOST_ROWS = 200
MOST_COLUMNS = 8
MOST_KEYS = 6  # that are explained under the heading
FEW_MOVIES = 3
PROVENANCE = ("seed", "cilsweep_version", "engine_version", "git_commit", "cpu", "source")


def keys_of(ensemble: Ensemble) -> dict[str, xr.DataArray]:
    """The settings of the runs, with the swept ones first."""
    no_keys = ("case", "case_seed", *RUN_DIMS, *DERIVED)
    return {
        str(name): array
        for name, array in sorted(ensemble.ds.coords.items(), key=lambda item: -item[1].ndim)
        if set(array.dims) <= set(ensemble.dims) and name not in no_keys
    }


def heading(ensemble: Ensemble, name: str) -> str:
    """`name`, unless that is the one which a sweep gives its store, and which ends in a hash."""
    if not (ensemble.design.simulated and re.search(r"-[0-9a-f]{10}(\.zarr)?(\.zip)?$", name)):
        return name
    ds = ensemble.ds
    swept = ", ".join(key for dim in ensemble.dims for key in formatting.keys_along(ds, dim))
    cells = {1: "Single cells", 2: "Pairs of cells"}.get(
        int(ensemble.cells.max()), "Groups of cells"
    )
    return cells + f": a sweep of {swept}" * bool(swept)


def about(ensemble: Ensemble) -> dict[str, Any]:
    ds = ensemble.ds
    parameters = [_parameter(name, array) for name, array in keys_of(ensemble).items()]
    swept = {key for dim in ensemble.dims for key in formatting.keys_along(ds, dim)} - {"condition"}
    return {
        "size": size(ensemble),
        "swept": [it for it in parameters if it[0] in swept][:MOST_KEYS],
        "unfinished": unfinished(ds),
        "failures": _failures(ds),
        "notes": [
            formatting.text(n, 500) for n in str(ds.attrs.get("notes", "")).splitlines()[:50]
        ],
        "command": formatting.text(ds.attrs.get("history") or ds.attrs.get("command", ""), 20_000),
        "parameters": parameters[:MOST_ROWS],
        "more_parameters": max(0, len(parameters) - MOST_ROWS),
        "provenance": {k: formatting.text(ds.attrs[k], 500) for k in PROVENANCE if k in ds.attrs},
    }


def measures_by_point(ensemble: Ensemble, panels: Sequence[Panel]) -> dict[str, Any] | None:
    """Every measure at every point, if there are few enough points to read."""
    if math.prod(ensemble.shape) > MOST_COLUMNS:
        return None
    points = [dict(zip(ensemble.dims, index, strict=True)) for index in np.ndindex(ensemble.shape)]
    return {
        "columns": [formatting.point_name(ensemble.ds, point) for point in points],
        "rows": [(panel, [panel.cell(point) for point in points]) for panel in panels],
        "notes": list(dict.fromkeys(note for panel in panels for note in panel.notes)),
    }


def boundary(found: xr.DataArray) -> dict[str, Any]:
    """A boundary as a table."""
    dims = [str(dim) for dim in found.dims[:-1]]
    places = itertools.islice(np.ndindex(found.shape[:-1]), MOST_ROWS)
    rows = [
        (
            formatting.point_name(found, dict(zip(dims, it, strict=True))),
            *formatting.format_interval(*found.values[it]),
        )
        for it in places
    ]
    more = math.prod(found.shape[:-1]) - len(rows)
    notes = [*found.attrs.get("notes", "").splitlines(), *[f"And {more:,} more."] * bool(more)]
    return {"title": formatting.title(found), "rows": rows, "notes": notes}


def caveat(ensemble: Ensemble) -> str:
    """What limits the comparisons: cases that were left out, or conditions with few movies."""
    if dims := entangled(ensemble):
        names = (key for dim in dims for key in formatting.keys_along(ensemble.ds, dim))
        return (
            f"Some sampled cases were left out, which can tie one key to another. A trend along "
            f"one may then be another's effect, so nothing is tested along {', '.join(names)}."
        )
    movies = ensemble.done.sum(-1)
    if ensemble.design.simulated or movies.min() > FEW_MOVIES:
        return ""
    if movies.max() == 1:
        return (
            "Each condition has one movie, so its tracks are taken as independent. A change then "
            "shows that the movies differ, which they often do under one and the same condition."
        )
    return (
        f"Movies are the unit of these tests, and a condition has only {movies.min()}. "
        f"With so few, even a large change can stay undecided, so go by the estimates."
    )


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


def tracks_in_movies(ensemble: Ensemble) -> str:
    tracks = int(ensemble.ds["x"].notnull().any("time").sum())
    return f"{count(tracks, 'track')} in {count(int(ensemble.done.sum()), 'movie')}"


def size(ensemble: Ensemble) -> str:
    span = f"{np.ptp(ensemble.time):,g} min"
    span += f", sampled every {ensemble.step:.4g} min" if ensemble.time.size > 1 else ""
    replicates = ensemble.done.shape[-1]
    if not ensemble.design.simulated:
        movies = tracks_in_movies(ensemble)
        if ensemble.dims:
            movies += f" of {count(math.prod(ensemble.shape), 'condition')}"
        reach = ensemble.ds.attrs.get("contact_distance")
        contact = (
            f" Cells are in contact when their centres are within {reach:g} µm." if reach else ""
        )
        return f"{movies}, over {span}.{contact}"
    fewest, most = int(ensemble.cells.min()), int(ensemble.cells.max())
    cells = count(most, "cell") if fewest == most else f"{fewest:,} to {most:,} cells"
    lanes = {True: "on a lane", False: "in the plane"}
    places = " or ".join(words for lane, words in lanes.items() if lane in ensemble.lanes)
    points = count(math.prod(ensemble.shape), "point")
    runs, wanted = f"{points} × {count(replicates, 'replicate')}", ensemble.wanted
    if not wanted.all():
        runs = f"{count(int(wanted.sum()), 'run')} at {wanted.any(-1).sum():,} of {points}, each"
    return f"{runs} of {cells} {places}, for {span}."


def _parameter(name: object, array: xr.DataArray) -> tuple[str, ...]:
    units, meaning = array.attrs.get("units", "1"), array.attrs.get("long_name", "")
    return formatting.text(name, 100), values_of(array), "" if units == "1" else units, meaning


def values_of(array: xr.DataArray) -> str:
    if "low" in array.attrs:
        scale = " on a log scale" * (array.attrs.get("scale") == "log")
        ends = (formatting.text(array.attrs[end]) for end in ("low", "high"))
        return f"{array.size:,} samples from {' to '.join(ends)}{scale}"
    if "formula" in array.attrs:
        return formatting.text(array.attrs["formula"], 200)
    values = array.values.ravel()
    if values.size <= 12:
        return ", ".join(map(formatting.text, values))
    first, second, last = map(formatting.text, values[[0, 1, -1]])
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
