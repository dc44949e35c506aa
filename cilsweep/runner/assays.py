"""A joint fit's settings, and what any fit will cost."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from cilanalysis.fitting import CHECKED_CELLS, NOISE, Options, Prior, Range, conditions, joint
from cilsweep.config.composition import compose
from cilsweep.config.overrides import Request, from_python
from cilsweep.model.errors import InputError
from cilsweep.plan import keys
from cilsweep.plan.points import Interval, Plan
from cilsweep.runner.assessment import assess
from cilsweep.runner.progress import Observer
from cilsweep.runner.simulations import Simulations
from cilsweep.runner.sweep import Sweep, make_sweep

if TYPE_CHECKING:
    from distributed import Client

EXPERIMENT = "fit_assays"
RADII = 0.4, 1.1  # times the distance to which cells come near: from hard cells to soft ones
REST_LENGTHS = 0.5, 1.25  # radii
NEAR = 1.5  # times that distance: where a contact begins, while the radius is not known
TOUCHING = 2.2  # radii
CASES = 40, 192  # in the first round: for each key, and at least
MATCHED = 4  # the runs that find the fitted values, over those that judge them
_PROBES = 24  # cases, that a dry run times


def sweep_for(tracks: Mapping[str, xr.Dataset], request: Request, client: "Client | None") -> Sweep:
    """The model's settings and ranges. Its `store` is the folder for all of the fit's."""
    for key in request.settings:
        if keys.group_of(key) in keys.KINDS or key == "replicates":
            raise InputError(f"a fit to pairs or a crowd takes {key} from the tracks; leave it out")
    given = {"experiment": EXPERIMENT} | request.settings
    config = compose(replace(request, settings=given))
    sizes = [joint.cell_size(it) for it in joint.by_condition(tracks).values()]
    lengths: dict[str, Any] = {}
    radius = config.settings["radius"]
    if "radius" not in config.given and sizes[0]:
        radii = RADII[0] * min(sizes), RADII[1] * max(sizes)  # type: ignore[type-var,operator]
        lengths["radius"] = "tag(log,interval({:.3g},{:.3g}))".format(*radii)
    elif isinstance(radius, Interval):
        radii = radius.low, radius.high
    else:
        radii = (float(keys.check("radius", radius)),) * 2
    # The calibrated lengths go with the radius.
    scale = np.sqrt(np.prod(radii)) / config.defaults["radius"]
    for key in ("critical_length", "ramp_length"):
        lengths[key] = float(f"{config.defaults[key] * scale:.3g}")
    low, high = np.multiply(radii, REST_LENGTHS)
    least = (config.settings if "critical_length" in config.given else lengths)["critical_length"]
    least = least.high if isinstance(least, Interval) else keys.check("critical_length", least)
    lengths["rest_length"] = f"tag(log,interval({max(low, 1.01 * float(least)):.3g},{high:.3g}))"
    own = from_python({}, {key: it for key, it in lengths.items() if key not in config.given}, None)
    ranges = sum(isinstance(it, Interval) for it in (config.settings | own.settings).values())
    size = {"samples": max(CASES[0] * ranges, CASES[1]) if ranges else None}
    size = {} if "samples" in config.given and given["experiment"] != EXPERIMENT else size
    # Some values in the ranges cannot be simulated together, and the fit leaves those out.
    alone = {"layout": "single", "collides": False, "invalid": None}
    sweep = make_sweep(replace(request, settings=size | own.settings | given | alone), client)
    collides = {"collides": keys.check("collides", config.settings["collides"])}
    return replace(sweep, plan=replace(sweep.plan, constants=sweep.plan.constants | collides))


def fit(
    tracks: Mapping[str, xr.Dataset], model: Simulations, options: Options, observer: Observer
) -> xr.Dataset:
    def fit_one(problem: joint.Problem) -> xr.Dataset:
        return joint.fit_in_rounds(problem, _ranges(model.plan), model, options, observer.note)

    found = conditions.each(_problems(tracks, model, options), fit_one, options)
    units = [
        "µm" if it == NOISE else keys.declaration(it).units for it in found["parameter"].values
    ]
    return found.assign_coords(parameter_units=("parameter", units))


def cost(
    model: Simulations,
    tracks: Mapping[str, xr.Dataset],
    is_joint: bool,
    has_rounds: bool,
    options: Options,
    observer: Observer,
) -> dict[str, Any]:
    """A dry run's figures, from runs over the prior."""
    plan, total = model.plan, Counter[str]()
    prior = Prior(_ranges(plan), model)
    cases = [*map(prior.values, prior.sample(_PROBES, np.random.default_rng(0)))]
    stages = joint.schedule(len(plan.case_seeds), len(plan.intervals), [*tracks])
    rounds = [(kind, sum(counts)) for kind, counts in stages if has_rounds]
    if is_joint:
        problems = _problems(tracks, model, options).values()
        work: list[Any] = [(*assay.work(), rounds) for it in problems for assay in it.assays]
    else:  # the conditions share the first round
        later = [rounds[1:]] * (len(joint.by_condition(tracks)) - 1)
        work = [
            (model, plan.replicates, CHECKED_CELLS // model.cells, it) for it in (rounds, *later)
        ]
    for own, size, checked, its_rounds in work:
        tried = sum(count for kind, count in its_rounds if kind != joint.ALONE or own.cells == 1)
        for is_trial, runs in (
            (True, tried * size + MATCHED * checked * has_rounds),
            (False, checked),
        ):
            figures = assess(own.sweep(cases, size, is_trial)).figures(observer)
            total.update({it: figures[it] * runs / figures["runs"] for it in ("runs", "bytes")})
            total["core_hours"] += figures["core_hours"] * runs / figures["new_runs"]  # type: ignore[assignment]
    return {"rounds": len(rounds), "points": sum(it[1] for it in rounds), **total}


def _ranges(plan: Plan) -> dict[str, Range]:
    return {
        key: Range(it.low, it.high, it.scale == "log", keys.declaration(key).kind is int)
        for key, it in plan.intervals.items()
    }


def _problems(
    tracks: Mapping[str, xr.Dataset], model: Simulations, options: Options
) -> dict[Any, joint.Problem]:
    """Of every condition, so that all are checked before any is simulated."""
    problems, plan = {}, model.plan
    for name, own in joint.by_condition(tracks).items():
        with conditions.naming(name):
            radius = plan.constants.get("radius")
            usual = TOUCHING * float(radius) if radius else NEAR * (joint.cell_size(own) or 0)
            contact = options.contact_distance or usual
            problems[name] = joint.assays_of(own, model, options, contact, len(plan.case_seeds))
    return problems
