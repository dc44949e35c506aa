"""Rebuilding a run from its store alone."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from cilsweep.model.errors import InputError
from cilsweep.model.run import Run
from cilsweep.plan import keys
from cilsweep.plan.points import CASE, Plan
from cilsweep.store.metadata import read_description


def stored_plan(path: Path | str) -> Plan:
    return Plan.from_json(read_description(Path(path)).definition)


def stored_point(path: Path | str, selection: Mapping[str, object]) -> Plan:
    """The plan of one point, with every key a constant. For `case`, `selection` has its index."""
    plan = stored_plan(path)
    for key in selection.keys() - plan.sizes.keys():
        dims = ", ".join(plan.sizes) or "none"
        raise InputError(f"{key} is not a dimension of {path}; its dimensions are: {dims}")
    point = plan.point([_position(plan, dim, selection) for dim in plan.sizes])
    return replace(
        plan,
        constants={key: point[key] for key in (*keys.MODEL, "layout")},
        layouts={point["layout"]: {k: v for k, v in point.items() if k.startswith("layout.")}},
        axes={},
        cases={},
        intervals={},
        case_seeds=[],
        seed=point["seed"],
    )


def stored_run(path: Path | str, selection: Mapping[str, object], replicate: int) -> Run:
    plan = stored_point(path, selection)
    if not 0 <= replicate < plan.replicates:
        raise InputError(f"replicate must be from 0 to {plan.replicates - 1}, got {replicate}")
    return plan.runs(plan.point(()), [int(replicate)])[0]


def _position(plan: Plan, dim: str, selection: Mapping[str, object]) -> int:
    values = range(plan.sizes[CASE]) if dim == CASE else plan.axes[dim]
    shown = ", ".join(map(keys.show, values[:12])) + (", …" if len(values) > 12 else "")
    if dim not in selection:
        raise InputError(f"{dim} is swept, so give one of its values: {shown}")
    value = selection[dim]
    value = value.item() if hasattr(value, "item") else value
    if value in values:
        return values.index(value)  # type: ignore[arg-type]
    if isinstance(value, float):
        for position, other in enumerate(values):
            if isinstance(other, float) and math.isclose(value, other, rel_tol=1e-12):
                return position
    raise InputError(f"the store has no {dim}={keys.show(value)}; its values are: {shown}")
