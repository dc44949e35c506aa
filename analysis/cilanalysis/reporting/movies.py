"""A few runs in full, packed for the page's movie and sample trajectories."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from PIL import Image

from cilanalysis.data import formatting, protocol, space
from cilanalysis.data.computing import here
from cilanalysis.data.ensemble import Array, Ensemble, as_ensemble
from cilanalysis.data.subsets import evenly
from cilanalysis.io.stores import kept_tracks
from cilanalysis.reduce.runs import loaded
from cilanalysis.reporting.charts import encoded
from cilanalysis.reporting.templates import embedded

POSITIONS = 360_000  # in all movies together
MOST_CELLS = 4000
FRAMES = (601, 1201)  # fewer runs are shown to keep the first number; the second is the limit
MOST_RUNS = 8
TRACKS, TRACK_SAMPLES = 36, 241
UNSEEN = 65535


def sample_runs(ensemble: Ensemble, room: float, left_out: list[str]) -> list[dict[str, Any]]:
    """A run at each of a few points, if possible one with a collision; or a few recordings."""
    if ensemble.kept:
        tracks = kept_tracks(ensemble.ds)[0]
        left_out.append(
            "The store keeps the tracks of only a few runs, and the movies are of those."
        )
        if tracks is None or not (ensemble := as_ensemble(tracks)).done.any():
            return []
    budget = int(POSITIONS * room)
    cells = min(int(ensemble.cells.max()), MOST_CELLS, budget // 20)
    done = ensemble.done.reshape(-1, ensemble.done.shape[-1])
    if ensemble.design.simulated:
        choices = [(point, np.flatnonzero(done[point])) for point in np.flatnonzero(done.any(1))]
    else:
        choices = [(point, np.array([replicate])) for point, replicate in np.argwhere(done)]
    affordable = budget // (cells * min(FRAMES[0], ensemble.time.size))
    picked = evenly(len(choices), min(MOST_RUNS, affordable))
    frames = evenly(ensemble.time.size, min(FRAMES[1], budget // (cells * picked.size)))
    if picked.size < len(choices):
        kind = "finished points" if ensemble.design.simulated else "recordings"
        left_out.append(f"The movies show {picked.size} of the {len(choices):,} {kind}.")
    if frames.size < ensemble.time.size:
        left_out.append(f"A movie has {frames.size} of the {ensemble.time.size:,} samples.")
    if cells < ensemble.cells.max():
        which = "nearest the centre" if ensemble.design.simulated else "seen most often"
        left_out.append(f"A movie has the {cells:,} {which} of {ensemble.cells.max():,} cells.")
    pixels = max(16, int(space.PIXELS * room**0.5))
    return [_run(ensemble, choices[i][0], choices[i][1], cells, frames, pixels) for i in picked]


def _run(
    ensemble: Ensemble, point: np.intp, replicates: Array, most: int, frames: Array, pixels: int
) -> dict:
    where = tuple(map(int, np.unravel_index(point, ensemble.shape)))
    index = dict(zip(ensemble.dims, where, strict=True))
    ds = ensemble.ds.isel(index)
    first = int(replicates[0])
    if "collisions" in ds.variables:
        counts = ds.variables["collisions"].isel(replicate=replicates[:8], missing_dims="ignore")
        collided = (counts > 0).any([dim for dim in counts.dims if dim != "replicate"])
        first = int(replicates[np.argmax(collided.compute(scheduler=here).values)])

    runs = replicates[: max(1, TRACKS // 2 // max(1, int(ensemble.cells[where])))]
    runs = np.array([first]) if runs.size == 1 or space.differs_by_replicate(ds) else runs
    times = evenly(ensemble.time.size, TRACK_SAMPLES)
    rows, columns = np.union1d(runs, first), np.union1d(frames, times)
    names = {"x", "y", "contacts", "heading"} & ds.variables.keys()
    part = xr.Dataset({name: ds.variables[name] for name in names})
    part = loaded(part.isel(replicate=rows, time=columns))

    def read(name: str, replicate: Any, samples: Array) -> Array:
        values = part.variables[name].transpose("replicate", "cell", "time").values
        return values[np.searchsorted(rows, replicate)][..., np.searchsorted(columns, samples)]

    x, y = (read(name, first, frames) for name in "xy")
    seen = np.isfinite(x + y).sum(1)
    kept = np.flatnonzero(seen)
    if kept.size > most:
        start = x[kept, 0] + 1j * y[kept, 0]
        rank = np.abs(start - start.mean()) if ensemble.design.simulated else -seen[kept]
        kept = np.sort(kept[np.argsort(rank, kind="stable")[:most]])
    contacts = read("contacts", first, frames)[kept] > 0 if "contacts" in ds.variables else None

    paths = np.stack([read(name, runs, times) for name in "xy"]).reshape(2, -1, times.size)
    drawn = np.flatnonzero(np.isfinite(paths.sum(0)).sum(1) > 1)
    drawn = drawn[evenly(drawn.size, TRACKS)] if drawn.size else drawn

    types = ensemble.types[where]
    name = f"replicate {formatting.text(ds['replicate'].values[first])}"
    if "file" in ds.variables:
        name = Path(np.broadcast_to(ds["file"].values, len(types))[first]).name
    if "movie" in ds.variables:
        name += ": " + formatting.text(
            ds["movie"].isel(replicate=first, missing_dims="ignore").values.flat[0]
        )
    of_paths = f"{runs.size} replicates" if runs.size > 1 else name
    where_words = formatting.point_name(ensemble.ds, index)
    name, of_paths = (", ".join(filter(None, (where_words, it))) for it in (name, of_paths))
    lane = bool(ensemble.lanes[where][first])
    run = ds.isel(replicate=first)
    backdrop = space.backdrop(run, pixels)
    source = space.wrapped(protocol.source(run, ensemble.time[frames]), backdrop.period)
    more: dict[str, Any] = {}
    if np.isfinite(source).any():
        more["source"] = [encoded(source.real), encoded(source.imag)]
    if (
        "heading" in names
        and np.isfinite(turns := read("heading", first, frames)[kept] / 360).any()
    ):
        more["headings"] = encoded(np.nan_to_num(np.rint(turns * 255) % 255, nan=255), "u1")
    return more | {
        "name": formatting.text(name, 200),
        "pathsName": formatting.text(of_paths, 200),
        "hasContact": contacts is not None and bool(contacts.any()),
        "cells": int(kept.size),
        "lane": lane,
        "space": _backdrop(backdrop),
        "spaceOverTime": _backdrop(backdrop.over_time(paths[1], ensemble.time)) if lane else None,
        "radius": float(run["radius"]) if "radius" in ds.variables else None,
        "typeNames": [
            formatting.text(each) for each in ensemble.type_names[: len(formatting.COLOURS)]
        ],
        "movie": _tracks(x[kept], y[kept], ensemble.time[frames], types[first, kept]),
        "contacts": None if contacts is None else encoded(np.packbits(contacts), "u1"),
        "paths": _tracks(
            paths[0, drawn], paths[1, drawn], ensemble.time[times], types[runs].ravel()[drawn]
        ),
    }


def _backdrop(backdrop: space.Backdrop) -> dict[str, Any]:
    """The period and the pattern's corners as [x, y], and the pattern as a PNG."""
    pattern = None
    if backdrop.greys is not None:
        file = io.BytesIO()
        Image.fromarray(np.rint(255 * backdrop.greys[::-1]).astype("u1")).save(file, "PNG")
        pattern = embedded(file.getvalue())
    period, *corners = ([z.real, z.imag] for z in (backdrop.period, *backdrop.corners))
    return {"period": period, "corners": corners, "pattern": pattern}


def _tracks(x: Array, y: Array, time: Array, types: Array) -> dict[str, Any]:
    """Positions over (cell, time), in 16 bits across the box that holds them."""
    packed: dict[str, Any] = {"time": encoded(time), "types": encoded(types, "<u2")}
    for name, values in {"x": x.astype(float), "y": y.astype(float)}.items():
        seen = np.isfinite(x + y)
        low, high = (values[seen].min(), values[seen].max()) if seen.any() else (0.0, 0.0)
        steps = np.rint((values - low) / ((high - low) or 1) * (UNSEEN - 1))
        data = encoded(np.where(seen, steps, UNSEEN), "<u2")
        packed[name] = {"low": float(low), "high": float(high), "data": data}
    return packed
