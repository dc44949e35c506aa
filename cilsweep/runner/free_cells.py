"""Free cells at any `drag_ecm`, from runs at one.

Nothing in a free cell depends on where it is, so `drag_ecm` only scales its path. The engine takes
more steps as the drag falls: six times as many at 0.05 as at 1. A fit's many trial runs are
therefore made at a drag of 1, and magnified as they are read. The fitted model is run as it is.
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtri

from cilanalysis.fitting import MAGNIFICATION
from cilsweep.model.spread import FARTHEST, factor
from cilsweep.plan import keys
from cilsweep.plan.checks import most_cells
from cilsweep.plan.coordinates import coordinates
from cilsweep.plan.points import CASE, Plan

_AS_RUN = {"drag_ecm": 1.0, "spread.drag_ecm": 0.0}
# The keys that are known to leave a lone cell's path in proportion to 1 / drag_ecm. Any other must
# be at the value at which the model is without it.
_SCALABLE = {
    *("layout", "space", "tolerance", "radius", "n_adhesions", "tension", "stiffness", "f_bond"),
    *("rest_length", "critical_length", "ramp_length", "k_off", "k_on_rest", "k_on_max", "f_half"),
    *("drag_cell", "drag_ecm", "drag_rot", "delta_myo", "delta_plus", "delta_minus", "collides"),
    *("recollides", "heterotypic", "cohesion", "repulsion", "signal_range", "coupling_interval"),
    *("bias", "bias_angle", "polarity", "polarity_time", "repolarisation", "polarity_coupling"),
    *("warmup", *keys.SPREAD, *keys.OPTION_KEYS),
}
_OFF = {"delta_e": 0.0}
_GOLDEN = (5**0.5 - 1) / 2


def is_free(plan: Plan) -> bool:
    """Whether each run is one cell that feels no place, and another key keeps cases apart."""
    point, others = plan.point([0]), {*plan.constants, *plan.varying} - _SCALABLE
    return (
        most_cells(plan) == 1
        and point["space.kind"] == "open"
        and all(
            key in keys.KNOWN
            and plan.values(key) <= {_OFF.get(key, keys.KNOWN[key].in_older_stores)}
            for key in others
        )
        and not any(key.startswith(keys.TYPES) for key in point)
        and any(keys.declaration(key).kind is float for key in plan.cases.keys() - _AS_RUN.keys())
    )


def at_one_drag(plan: Plan) -> Plan:
    cases = {key: values for key, values in plan.cases.items() if key not in _AS_RUN}
    return replace(plan, constants=plan.constants | _AS_RUN, cases=cases, intervals={})


def magnified(runs: xr.Dataset, plan: Plan, evenly: bool) -> xr.Dataset:
    """The runs of `at_one_drag(plan)`, with the labels of `plan` and the factor for each path.

    The cells' drags are independent, as real ones are; or else any stretch of replicates covers
    their distribution `evenly`, so that a few fast cells do not decide a mean.
    """
    factors = []
    for case in range(plan.points):
        point = plan.point([case])
        shares = np.random.default_rng(point["seed"]).random(plan.replicates)
        if evenly:
            shares = (shares[0] + _GOLDEN * np.arange(plan.replicates)) % 1
        own = factor(point["spread.drag_ecm"], ndtri(shares).clip(-FARTHEST, FARTHEST))
        factors.append(_AS_RUN["drag_ecm"] / (point["drag_ecm"] * own))
    labels = coordinates(plan, 1)
    return runs.drop_vars(plan.cases, errors="ignore").assign_coords(
        {key: (CASE, labels[key].values, labels[key].attrs) for key in plan.cases}
        | {MAGNIFICATION: ((CASE, "replicate"), np.array(factors))}
    )
