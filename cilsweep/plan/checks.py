"""The checks that need more than one key: limits, and every point's layout and parameters."""

import math
from collections.abc import Collection, Mapping
from decimal import Decimal

from cilsweep.model.errors import InputError
from cilsweep.model.layouts import LAYOUTS
from cilsweep.model.parameters import PARAMETERS, check_fibre
from cilsweep.plan import keys
from cilsweep.plan.points import Plan, parameters_of

LENGTHS = ("ramp_length", "critical_length", "rest_length")
CONTACT = ("delta_myo", "delta_plus", "delta_minus", "collides", "recollides")


def check_size(sizes: Mapping[str, int], replicates: int) -> None:
    """Refuse a sweep past the limits, going by its axes' lengths alone."""
    for key, size in sizes.items():
        if size == 0:
            raise InputError(f"{key} has no values; give at least one")
        _within(size, keys.MAX_AXIS, f"{key} has", "values", "take a larger step or fewer values")
    _within(len(sizes), keys.MAX_DIMENSIONS, "the sweep has", "axes", "use samples or zip")
    points = math.prod(sizes.values())
    _within(points, keys.MAX_POINTS, "the sweep has", "points", "take fewer values, or use samples")
    runs = points * replicates
    _within(runs, keys.MAX_RUNS, "the sweep has", "runs", "lower replicates or the points")


def _within(count: int, limit: int, subject: str, things: str, remedy: str) -> None:
    if count > limit:
        number = f"{count:,}" if count < 10**15 else f"{Decimal(count):.2e}"
        raise InputError(f"{subject} {number} {things} and the limit is {limit:,}; {remedy}")


def most_cells(plan: Plan) -> int:
    return max(plan.layout(point).count for point in plan.along(plan.dims_of(keys.changes_cells)))


def check_points(plan: Plan, given: Collection[str] = ()) -> None:
    """Check every point. Each check walks only the dimensions that it depends on."""
    for name, own in plan.layouts.items():
        has = LAYOUTS[str(own["layout.kind"])].declared().keys()
        for key in (plan.swept.keys() & keys.LAYOUT.keys()) - has:
            raise InputError(
                f"{key} is swept, but layout={name} has no such key; sweep that layout separately"
            )
    placing = plan.dims_of(lambda key: key in ("layout", "radius", *keys.LAYOUT))
    # The largest values first: past a limit they fail at once, whatever the number of points.
    plan.layout(plan.point([size - 1 for size in plan.shape])).check()
    for point in plan.along(placing):
        plan.layout(point).check()
    _within(
        most_cells(plan) * plan.times,
        keys.MAX_TRACK,
        "a run has",
        "positions (cells times samples)",
        "raise sample_interval, or lower duration or the number of cells",
    )
    _check_types(plan, given)
    naming = ("layout", "layout.path")
    for point in plan.along(plan.dims_of(lambda key: key in naming or key.endswith(LENGTHS))):
        for name in plan.layout(point).type_names():
            check_fibre(parameters_of(point, name))


def _check_types(plan: Plan, given: Collection[str]) -> None:
    """Refuse an override that reaches no cell, and a parameter that every cell overrides."""
    unmatched: dict[str, set[str]] = {}  # for each override, the types that it was tried on
    matched: set[str] = set()
    hidden = {key for key in PARAMETERS if key in given or key in plan.swept}
    for point in plan.along(plan.dims_of(lambda key: key in ("layout", "layout.path"))):
        names = plan.layout(point).type_names()
        for key in [key for key in point if key.startswith(keys.TYPES)]:
            parameter = keys.split_type_key(key)[1]
            reached = [name for name in names if keys.type_key(name, parameter) == key]
            if len(reached) > 1:
                raise InputError(f"{key} fits the types {' and '.join(reached)}; rename one")
            if reached:
                matched.add(key)
                continue
            if key in plan.swept:
                raise _no_such_type(
                    key, f"layout={point.get('layout.path', point['layout'])}", names
                )
            unmatched.setdefault(key, set()).update(names)
        hidden = {key for key in hidden if all(keys.type_key(n, key) in point for n in names)}
    for key in sorted(unmatched.keys() - matched):
        raise _no_such_type(key, "the layout", sorted(unmatched[key]))
    for key in sorted(hidden):
        raise InputError(
            f"{key} would have no effect, since every cell type overrides it; "
            f"drop it, or one of the {keys.TYPES}<name>.{key}"
        )


def _no_such_type(key: str, layout: str, names: list[str]) -> InputError:
    return InputError(
        f"{key} names the type {keys.split_type_key(key)[0]}, which {layout} does not have; "
        f"its types are: {', '.join(names[:20])}"
    )


def unscaled_lengths(plan: Plan, given: Collection[str], radius: float) -> list[str]:
    """A note if cells of another size than the default `radius` keep a default fibre length."""
    radii = plan.swept.get("radius") or [plan.constants["radius"]]
    if set(radii) == {radius} or any(key.endswith("rest_length") for key in given):
        return []
    return [
        f"rest_length, critical_length and ramp_length do not follow radius, and their defaults "
        f"were calibrated for radius={radius:g}; for the same proportions, scale them with it"
    ]


def idle_axes(plan: Plan) -> list[str]:
    """Swept keys that cannot matter in these layouts. They are legal, as a control."""
    layouts = [plan.layout(point) for point in plan.along(plan.dims_of(keys.changes_cells))]
    idle = {}
    if all(len(layout.type_names()) == 1 for layout in layouts):
        idle["heterotypic"] = "all cells are of one type"
    if all(layout.count == 1 for layout in layouts):
        idle |= dict.fromkeys(CONTACT, "a single cell has no contacts")
    elif plan.constants.get("collides") is False and not any(
        key.endswith(".collides") for key in plan.point([0] * len(plan.shape))
    ):
        idle |= dict.fromkeys((*CONTACT, "heterotypic"), "collides is false")
    return [f"{key} has no effect here: {idle[key]}" for key in plan.swept if key in idle]
