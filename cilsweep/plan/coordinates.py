"""A plan's labels: the coordinates of its store, or of a single run."""

import math
from typing import Any

import numpy as np

from cilsweep.model.results import SECTORS
from cilsweep.plan import keys
from cilsweep.plan.points import CASE, Plan
from cilsweep.store.schema import Coordinate


def coordinates(plan: Plan, cells: int) -> dict[str, Coordinate]:
    found = {key: _of_key(key, (), value) for key, value in plan.constants.items()}
    for key, values in plan.swept.items():
        sampled = vars(plan.intervals[key]) if key in plan.intervals else {}
        found[key] = _of_key(key, (plan.dim(key),), values, **sampled)
    found |= _layout_keys(plan)
    if plan.cases:
        found[CASE] = _index(CASE, plan.sizes[CASE], "zipped or sampled case")
    if plan.case_seeds:
        seeds = np.array(plan.case_seeds, dtype=np.int64)
        found["case_seed"] = Coordinate((CASE,), seeds, _attrs("1", "seed of the case"))
    # Rounded, so that time=0.3 can be selected when sample_interval is 0.1.
    digits = 13 - math.ceil(math.log10(plan.duration))
    time = np.round(np.arange(plan.times) * plan.sample_interval, min(digits, 300))
    time[-1] = plan.duration
    return found | {
        "replicate": _index("replicate", plan.replicates, "replicate"),
        "time": Coordinate(("time",), time, _attrs("min", "time")),
        # The attribute `duration` would not survive joining two sweeps.
        "run_duration": Coordinate((), np.array(plan.duration), _attrs("min", "length of a run")),
        "cell": _index("cell", cells, "cell"),
        "sector": _index("sector", SECTORS, "45° sector, anticlockwise from the contact direction"),
        "cell_type": _cell_types(plan, cells),
    }


def _attrs(units: str, long_name: str) -> dict[str, Any]:
    return {"units": units, "long_name": long_name}


def _index(name: str, size: int, long_name: str) -> Coordinate:
    return Coordinate((name,), np.arange(size, dtype=np.int64), _attrs("1", long_name))


def _of_key(key: str, dims: tuple[str, ...], values: Any, **extra: Any) -> Coordinate:
    parameter = keys.declaration(key)
    meaning = parameter.meaning
    if key.startswith(keys.TYPES):
        meaning += f", for type {keys.split_type_key(key)[0]}"
    return Coordinate(dims, np.array(values), _attrs(parameter.units, meaning) | extra)


def _layout_keys(plan: Plan) -> dict[str, Coordinate]:
    """Scalars where the layouts agree, else along `layout`, missing where one lacks the key."""
    names = plan.swept.get("layout") or [plan.constants["layout"]]
    found = {}
    for key in dict.fromkeys(key for own in plan.layouts.values() for key in own):
        if key == "layout.kind":
            continue
        missing = "" if key == "layout.path" else math.nan
        values = [plan.layouts[str(name)].get(key, missing) for name in names]
        if len(set(values)) == 1:
            found[key] = _of_key(key, (), values[0])
        else:
            found[key] = _of_key(key, (plan.dim("layout"),), values)
    return found


def _cell_types(plan: Plan, cells: int) -> Coordinate:
    dims = plan.dims_of(keys.changes_cells)
    rows = [plan.layout(point).cell_types() for point in plan.along(dims)]
    padded = np.array([row + [""] * (cells - len(row)) for row in rows])
    shape = (*(plan.sizes[dim] for dim in dims), cells)
    return Coordinate((*dims, "cell"), padded.reshape(shape), _attrs("1", "cell type"))
