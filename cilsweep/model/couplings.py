"""The limits within which forces and signals between cells can be simulated."""

import itertools
import math
from collections.abc import Mapping

from cilsweep.model.errors import InputError
from cilsweep.model.run import CellTypes
from cilsweep.model.spread import FARTHEST, factor

DEEPEST = 0.8  # radii; a joined pair rests at an overlap of cohesion / repulsion
STIFFEST = 0.25  # of repulsion × coupling_interval / drag_ecm; a packed cluster shakes near 1/3
SLACK = 1 + 1e-9  # so that a value at a limit passes despite rounding


def check_couplings(types: CellTypes, spread: Mapping[str, float]) -> None:
    """Refuse values beyond the limits, for the most extreme cells that `spread` can give."""
    radius, interval = types[0]["radius"], types[0]["coupling_interval"]
    if types[0]["signal_range"] < radius and any(p["attraction"] for p in types):
        raise InputError(
            f"signal_range={types[0]['signal_range']:g} µm is too short for a cell to sense as a "
            f"slope; with an attraction it must be at least the radius, {radius:g} µm"
        )

    def extreme(name: str, sign: int) -> float:
        return float(factor(spread.get(name, 0), sign * FARTHEST))

    def drawn(*names: str) -> str:
        keys = [f"spread.{name}" for name in names if spread.get(name)]
        return f" in the most extreme cells of {' and '.join(keys)}" if keys else ""

    stiffest = 0.0
    for a, b in itertools.product([p for p in types if p["collides"]], repeat=2):
        cohesion, repulsion = (
            min(a["cohesion"], b["cohesion"]),
            (a["repulsion"] + b["repulsion"]) / 2,
        )
        if not (cohesion or repulsion) or not (a is b or a["heterotypic"]):
            continue
        if not a["recollides"]:
            raise InputError(
                "recollides=false cannot be combined with cohesion or repulsion, which act only "
                "between cells that can collide; drop one or the other"
            )
        least = cohesion * extreme("cohesion", 1) / (DEEPEST * radius * extreme("repulsion", -1))
        if repulsion * SLACK < least:
            raise InputError(
                f"cohesion={cohesion:g} nN against repulsion={repulsion:g} nN/µm would pull cells "
                f"more than {DEEPEST} radii into each other{drawn('cohesion', 'repulsion')}; raise "
                f"repulsion to {_three_figures(least, up=True)} or more, or lower cohesion"
            )
        rate = repulsion * extreme("repulsion", 1) / (a["drag_ecm"] * extreme("drag_ecm", -1))
        stiffest = max(stiffest, rate)
    if stiffest * interval > STIFFEST * SLACK:
        raise InputError(
            f"repulsion × coupling_interval / drag_ecm is {stiffest * interval:.3g}"
            f"{drawn('repulsion', 'drag_ecm')}, and above {STIFFEST} packed cells would shake; set "
            f"coupling_interval={_three_figures(STIFFEST / stiffest, up=False)}, or lower repulsion"
        )


def _three_figures(value: float, *, up: bool) -> str:
    """A limit as text, rounded to the side that is allowed."""
    if not 0 < value < math.inf:
        return f"{value:g}"
    unit = 10 ** (math.floor(math.log10(value)) - 2)
    digits = round(value / unit, 7)
    return f"{(math.ceil(digits) if up else math.floor(digits)) * unit:.3g}"
