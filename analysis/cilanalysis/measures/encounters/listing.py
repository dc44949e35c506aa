"""Every encounter of a Dataset, one to a row."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from cilanalysis.data.computing import here
from cilanalysis.data.ensemble import Array, Box, Ensemble, as_ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.measures.encounters.description import (
    APPROACHES,
    ENDINGS,
    PATIENCE,
    WINDOW,
    Encounters,
    Rules,
)
from cilanalysis.measures.encounters.sampling import collided_pairs, on_missed, record_of
from cilanalysis.reduce.results import announced
from cilanalysis.reduce.runs import batches, boxes
from cilanalysis.reduce.workers import mapped

# The long name and units of each variable. One that is over the two cells becomes _a and _b.
LABELS = {
    "start": ("start", "min"),
    "end": ("end", "min"),
    "duration": ("time within the distance", "min"),
    "approach": ("approach", ""),
    "outcome": ("outcome", ""),
    "third_cell": ("a third cell took part", ""),
    "start_seen": ("the cells were seen to meet", ""),
    "parted": ("the cells were seen to part", ""),
    "bearing": ("angle from the heading to the other cell", "°"),
    "speed_before": ("speed before", "µm/min"),
    "speed_after": ("speed after", "µm/min"),
    "turn": ("angle of turning", "°"),
}


def encounters(
    ds: xr.Dataset,
    distance: float | None = None,
    patience: float = PATIENCE,
    *,
    window: float = WINDOW,
) -> xr.Dataset:
    """Every encounter of two cells, among any number.

    An encounter starts when two centres come within `distance`, and is over when they are 1.5
    times that apart. Cells move in straight lines between samples.

    The same two cells start no other encounter until they have parted. Simulated cells stop at
    exactly 2R, so distances within 1 part in 100,000 of `distance` count as within it. A gap's
    length is one sample interval for each missing sample.

    The window before ends at the last sample at or before the start. The window after begins at the
    first sample at or after the parting, or after `patience` if that comes first. A track's end
    shortens a window. Speeds are along the path in these windows. `turn` is the angle between the
    headings before and after, from 0° to 180°. `bearing` is the angle between the heading before
    and the direction to the other cell, so a follower has the smaller one.

    `end` is when the cells parted, or were last both seen. `duration` runs on beyond `patience`,
    and is a lower bound unless `start_seen` and `parted` are both true. `third_cell` says whether
    either came within `distance` of another cell between the start and the end. The rows are as
    observed, with no weights for censoring. A swept key `duration` is named `run_duration` here.

    Args:
        ds: A store, a selection of one, a single run or real tracks, in µm and min.
        distance: The greatest distance between the centres of two cells in contact, in µm. By
            default it is that given to `measures.with_contacts`, or else each run's 2R.
        patience: The minutes after which cells that have not parted count as `together`. It is
            also the longest gap in a track that is bridged.
        window: The minutes before and after over which speeds and headings are taken. It is
            rounded to whole samples, and at least one.

    Returns:
        A Dataset over `encounter`, in order of run and start, with coordinates that name the run.
        It has `cell_a` and `cell_b`; `start`, `end` and `duration` (the time within `distance`) in
        min; `approach` (head to head, head to tail, side or unknown); `outcome` (reversed, passed,
        together or unknown); and the flags `third_cell`, `start_seen` and `parted`. With the
        endings `_a` and `_b` it has `speed_before` and `speed_after` in µm/min, `turn` and
        `bearing` in degrees, and `cell_type` and `track` where `ds` has them. If a store's
        samples miss many of its collisions, the attribute `notes` and a warning say so.

    Raises:
        DataError: If real tracks come without a distance, or no run is done.

    Examples:
        >>> import xarray as xr
        >>> import cilanalysis
        >>> x = [[0, 60], [10, 50], [25, 35], [10, 50], [0, 60]]
        >>> x = xr.DataArray(x, {"time": [0, 10, 20, 30, 40], "cell": [0, 1]})
        >>> found = cilanalysis.encounters(xr.Dataset({"x": x, "y": 0 * x}), distance=25)
        >>> [found[name].item() for name in ("start", "duration", "approach", "outcome")]
        [15.0, 10.0, 'head to head', 'reversed']
    """
    ensemble = as_ensemble(ds)
    rules = Rules.checked(ensemble, distance, patience, window)
    numbers = np.arange(ensemble.done.size).reshape(ensemble.done.shape)
    record = record_of(ensemble)

    def make(box: Box) -> Callable[[], list[dict[str, Array]]]:
        return partial(
            _listed, ensemble.part(box, rules.needs + record), rules, record, numbers[box]
        )

    found = mapped(ensemble, boxes(ensemble, ensemble.done.size), make)
    parts = [part for own in found for part in own]
    if not parts:
        raise DataError("no run is done yet, so there are no encounters; let the sweep go on")
    runs, *counts = np.concatenate([part.pop("pairs") for part in parts], 1)
    points = runs.astype(int) // ensemble.done.shape[-1]
    notes = on_missed(*(np.bincount(points, it, math.prod(ensemble.shape)) for it in counts))
    order = np.argsort(np.concatenate([part["run"] for part in parts]), kind="stable")
    columns = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
    attrs: dict[str, object] = {"patience": patience, "window": rules.window * rules.step}
    attrs |= {"notes": notes[0]} if notes else {}
    return announced(_labelled(ensemble, columns).assign_attrs(attrs))


def _listed(
    ensemble: Ensemble, rules: Rules, record: tuple[str, ...], numbers: Array
) -> list[dict[str, Array]]:
    """The encounters of each batch of a part, whose runs have these numbers."""
    parts, numbers = [], numbers.reshape(-1, numbers.shape[-1])
    for point, replicate, runs in batches(ensemble, rules.needs + record, ensemble.done):
        met, own = rules.apply(runs), numbers[point, replicate]
        pairs = np.stack([own, *(it.sum(1) for it in collided_pairs(runs, met, record))])
        parts.append({"run": own[met.found.run], "pairs": pairs, **_columns(met, runs.time)})
    return parts


def _columns(met: Encounters, time: Array) -> dict[str, Array]:
    found = met.found
    return {
        "cells": found.cells,
        "start": np.interp(found.start, np.arange(time.size), time),
        "end": np.interp(found.end, np.arange(time.size), time),
        "duration": found.within * met.rules.step,
        "approach": np.array(APPROACHES, object)[met.approach],
        "outcome": np.array(ENDINGS, object)[met.outcome],
        "third_cell": met.third_cell,
        "start_seen": found.start_seen,
        "parted": found.parted,
        "bearing": met.bearing,
        "speed_before": met.speeds[0],
        "speed_after": met.speeds[1],
        "turn": met.turn,
    }


def _labelled(ensemble: Ensemble, columns: dict[str, Array]) -> xr.Dataset:
    ds, dims = ensemble.ds, (*ensemble.dims, "replicate")
    places = np.unravel_index(columns["run"], ensemble.done.shape)
    run = {dim: xr.Variable("encounter", at) for dim, at in zip(dims, places, strict=True)}
    variables = {}
    for name in ("cell", "track", "cell_type"):
        if name in ds.dims or name in ds.variables:
            labels = ds[name].variable.to_base_variable().compute(scheduler=here)
            for ending, cell in zip("ab", columns["cells"].T, strict=True):
                at = run | {"cell": xr.Variable("encounter", cell)}
                variables[f"{name}_{ending}"] = labels.isel(at, missing_dims="ignore")
    for name, (long_name, units) in LABELS.items():
        values, attrs = (
            columns[name],
            {"long_name": long_name} | ({"units": units} if units else {}),
        )
        each = (
            {name: values}
            if values.ndim == 1
            else {f"{name}_{'ab'[i]}": values[:, i] for i in (0, 1)}
        )
        variables |= {key: xr.Variable("encounter", v, attrs) for key, v in each.items()}
    names = [*dims, *(name for name, each in ds.coords.items() if set(each.dims) <= set(dims))]
    coords = {
        name: ds[name].variable.to_base_variable().isel(run, missing_dims="ignore")
        for name in names
    }
    # A swept key may be named as a variable here is, as `duration` is.
    coords = {f"run_{name}" if name in variables else name: each for name, each in coords.items()}
    return xr.Dataset(variables, coords)
