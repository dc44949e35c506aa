"""Finding replicates that are not independent, as when a sweep is joined with itself."""

import warnings
from functools import partial

import numpy as np

from cilanalysis.errors import DataError
from cilanalysis.pooling.ensemble import Array, Ensemble
from cilanalysis.pooling.runs import along, batches
from cilanalysis.pooling.workers import mapped
from cilanalysis.space import DERIVED
from cilanalysis.thinning import evenly

POINTS = 8  # how many are searched: those with the most finished runs
SAMPLES = 13  # runs are compared at this many early times, and as many that are evenly spread


def check_independent(ensemble: Ensemble) -> None:
    """Refuse simulated replicates that share their random numbers, and warn of repeated real ones.

    It goes by the tracks, since a joined Dataset keeps one seed and may have been renumbered.
    """
    ds = ensemble.ds
    if ensemble.done.shape[-1] < 2 or "resample" in ds.attrs:
        return
    points = np.argsort(-ensemble.done.sum(-1), axis=None, kind="stable")[:POINTS]
    indices = (np.unravel_index(point, ensemble.shape) for point in points)
    parts = [along(ensemble, tuple(slice(i, i + 1) for i in index)) for index in indices]
    marks = mapped(
        ensemble,
        [box for own in parts for box in own],
        lambda box: partial(_marks, ensemble.part(box, ())),
        "checking",
    )
    for own in parts:
        if _has_repeats(np.concatenate([next(marks) for _ in own])):
            problem = "some replicates are the same run twice, which overstates the precision"
            if ensemble.from_model:
                raise DataError(f"{problem}; drop the repeats, or join sweeps with different seeds")
            warnings.warn(f"{problem}; drop the repeats", stacklevel=2)
            return
    if "status" in ds.variables and np.unique(ds["replicate"]).size < ds.sizes["replicate"]:
        for key, values in ds.drop_vars(DERIVED, errors="ignore").coords.items():
            is_setting = "long_name" in values.attrs and key not in ("replicate", "cell_type")
            if is_setting and "replicate" in values.dims and values.to_series().nunique() > 1:
                raise DataError(
                    f"replicates with the same number differ in {key}, and with one seed they "
                    f"share their random numbers; join them along {key}, or renumber them if their "
                    f"seeds differ"
                )


def _marks(ensemble: Ensemble) -> Array:
    """For each run of one point, a few numbers that tell it from any other."""
    times = np.union1d(np.arange(ensemble.time.size)[:SAMPLES], evenly(ensemble.time.size, SAMPLES))
    rows = [np.empty((0, times.size))]
    for _, _, runs in batches(ensemble, ["x"], ensemble.done):
        x = runs.stored["x"][..., times]
        unseen = np.asarray(np.isnan(x).all(1))
        rows.append(np.where(unseen, np.nan, np.nansum(x, 1, float))[~unseen.all(1)])
    return np.concatenate(rows, dtype=np.float32)


def _has_repeats(marks: Array) -> bool:
    """Whether two runs move alike at the times at which all were seen."""
    columns = [column for column in marks.T if not np.isnan(column).any()]
    digests, moves = np.zeros(len(marks), np.uint64), np.zeros(len(marks), int)
    for before, column in zip(columns[:1] + columns, columns, strict=False):
        digests = (digests ^ column.view(np.uint32)) * np.uint64(0x9E3779B97F4A7C15)
        digests ^= digests >> np.uint64(29)
        moves += column != before
    digests = digests[moves >= 3]  # runs that hardly move can agree by chance
    return np.unique(digests).size < digests.size
