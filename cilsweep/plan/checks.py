"""The checks that need more than one key: limits, and every point's layout and parameters."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from decimal import Decimal

from cilsweep.model.couplings import Setting, check_couplings
from cilsweep.model.errors import InputError
from cilsweep.model.parameters import PARAMETERS, check_fibre
from cilsweep.model.run import COUPLINGS, CellTypes
from cilsweep.plan import keys
from cilsweep.plan.points import Plan, Point, cell_types

LOOKED_AT = 20_000  # points, at most, that a remedy is made to hold for
LENGTHS = ("ramp_length", "critical_length", "rest_length")
COUPLED = (
    *COUPLINGS,
    *("radius", "drag_ecm", "coupling_interval", "signal_range", "collides", "heterotypic"),
)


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
    for key in plan.swept.keys() & keys.OPTION_KEYS.keys():
        group = keys.group_of(key)
        for name, own in plan.options[group].items():
            if key not in keys.KINDS[group][own[f"{group}.kind"]].declared():
                raise InputError(
                    f"{key} is swept, but {group}={name} has no such key; sweep that {group} "
                    f"separately"
                )
    # The largest values first: past a limit they fail at once, whatever the number of points.
    largest = plan.point([size - 1 for size in plan.shape])
    for point in itertools.chain([largest], plan.along(plan.dims_of(keys.moves_cells))):
        layout = plan.layout(point)
        layout.space.check(layout.radius, layout.lane)
        layout.check()
        if layout.space.extent:
            layout.check_start()
    _within(
        most_cells(plan) * plan.times,
        keys.MAX_TRACK,
        "a run has",
        "positions (cells times samples)",
        "raise sample_interval, or lower duration or the number of cells",
    )
    _check_types(plan, given)
    for _, types in _cell_types(plan, LENGTHS):
        for values in types:
            check_fibre(values)
    if any(any(plan.values(name)) for name in COUPLINGS):
        for point, types in _cell_types(plan, COUPLED):
            check_couplings(types, _spread(plan, point), _extremes(plan, point))
    if any(keys.KINDS["space"][own["space.kind"]].wraps for own in plan.options["space"].values()):
        for point, types in _cell_types(plan, ("space", "delta_e")):
            if plan.space(point).wraps and any(own["delta_e"] for own in types):
                raise InputError(
                    f"delta_e must be 0 in space={point['space']}, since its cue rises along x and "
                    f"cannot wrap around; for a drift that is the same everywhere, use bias"
                )


def _cell_types(plan: Plan, names: tuple[str, ...]) -> Iterator[tuple[Point, CellTypes]]:
    """The types' parameters, at every combination of the keys that end in one of `names`."""
    for point in plan.along(
        plan.dims_of(lambda key: key.endswith((*names, "layout", "layout.path")))
    ):
        yield point, cell_types(point, plan.layout(point))


def _spread(plan: Plan, point: Point) -> dict[str, float]:
    return {name: point[f"spread.{name}"] for name in plan.spread}


def _extremes(plan: Plan, first: Point) -> Iterator[Setting]:
    """This point and those with the most extreme couplings, which lie at the ends of the axes."""
    ends = {
        key: it if isinstance(it[0], str) else it[:: max(len(it) - 1, 1)]
        for key, it in plan.axes.items()
    }
    others = itertools.islice(_cell_types(replace(plan, axes=ends), COUPLED), LOOKED_AT)
    for point, types in [(first, cell_types(first, plan.layout(first))), *others]:
        own = [keys.type_key(name, "repulsion") for name in plan.layout(point).type_names()]
        yield types, _spread(plan, point), [key if key in point else "repulsion" for key in own]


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
