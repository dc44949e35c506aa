"""The limits within which forces and signals between cells can be simulated."""

import itertools
import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import NamedTuple

from cilsweep.model.errors import InputError
from cilsweep.model.parameters import PARAMETERS
from cilsweep.model.run import CellTypes
from cilsweep.model.spread import FARTHEST, factor

DEEPEST = 0.8  # radii; a joined pair rests at an overlap of cohesion / repulsion
STIFFEST = 0.25  # of repulsion × coupling_interval / drag_ecm; a packed cluster shakes near 1/3
SLACK = 1 + 1e-9  # so that a value at a limit passes despite rounding
SHORTEST = PARAMETERS["coupling_interval"].low

# A point of a sweep: its types, its spreads, and the key that gives each type's repulsion.
Setting = tuple[CellTypes, Mapping[str, float], Sequence[str]]


class _Pair(NamedTuple):
    """Two types that exert forces on each other, for the most extreme cells of a spread."""

    cohesion: float
    repulsion: float
    least: float  # the repulsion that the cohesion needs
    mobility: float  # the rate at which an overlap relaxes, for a repulsion of 1
    interval: float

    @property
    def is_deep(self) -> bool:
        return self.repulsion * SLACK < self.least or not self.repulsion

    def stiffness(self, repulsion: float) -> float:
        return repulsion * self.mobility * self.interval


def check_couplings(
    types: CellTypes, spread: Mapping[str, float], sweep: Iterable[Setting] = ()
) -> None:
    """Refuse values beyond the limits, with a remedy that also holds at the points of `sweep`."""

    def drawn(*names: str) -> str:
        keys = [f"spread.{name}" for name in names if spread.get(name)]
        return f" in the most extreme cells of {' and '.join(keys)}" if keys else ""

    def settings() -> list[Setting]:
        return list(sweep) or [(types, spread, ["repulsion"] * len(types))]

    if types[0]["signal_range"] < types[0]["radius"] and any(p["attraction"] for p in types):
        radius = max(own[0]["radius"] for own, _, _ in settings())
        raise InputError(
            f"signal_range={types[0]['signal_range']:g} µm is too short for a cell to sense as a "
            f"slope; with an attraction it must be at least the radius, "
            f"{str(radius).removesuffix('.0')} µm"
        )
    stiffest = 0.0
    for pair in _pairs(types, spread):
        if pair.is_deep:
            raise InputError(
                f"cohesion={pair.cohesion:g} nN against repulsion={pair.repulsion:g} nN/µm would "
                f"pull cells more than {DEEPEST} radii into each other"
                f"{drawn('cohesion', 'repulsion')}; {_remedy(settings())}"
            )
        stiffest = max(stiffest, pair.stiffness(pair.repulsion))
    if stiffest > STIFFEST * SLACK:
        raise InputError(
            f"repulsion × coupling_interval / drag_ecm is {stiffest:.3g}"
            f"{drawn('repulsion', 'drag_ecm')}, and above {STIFFEST} packed cells would shake; "
            f"{_remedy(settings())}"
        )


def _pairs(types: CellTypes, spread: Mapping[str, float]) -> Iterator[_Pair]:
    def extreme(name: str, sign: int) -> float:
        return float(factor(spread.get(name, 0), sign * FARTHEST))

    for a, b in itertools.product([p for p in types if p["collides"]], repeat=2):
        cohesion = min(a["cohesion"], b["cohesion"])
        repulsion = a["repulsion"] + (b["repulsion"] - a["repulsion"]) / 2
        if not (cohesion or repulsion) or not (a is b or a["heterotypic"]):
            continue
        if not a["recollides"]:
            raise InputError(
                "recollides=false cannot be combined with cohesion or repulsion, which act only "
                "between cells that can collide; drop one or the other"
            )
        # Each divides in turn, since their product can round to 0.
        least = cohesion / a["radius"] / DEEPEST * extreme("cohesion", 1) / extreme("repulsion", -1)
        mobility = extreme("repulsion", 1) / extreme("drag_ecm", -1) / a["drag_ecm"]
        yield _Pair(cohesion, repulsion, least, mobility, a["coupling_interval"])


def _remedy(settings: list[Setting]) -> str:
    """Values that meet both limits at every point, since one limit's remedy can break the other."""
    pairs = [
        (pair, max(p["repulsion"] for p in types))
        for types, spread, _ in settings
        for pair in _pairs(types, spread)
    ]
    given = [
        (key, p["repulsion"])
        for types, _, keys in settings
        for key, p in zip(keys, types, strict=True)
    ]
    least = _three_figures(max(sys.float_info.min, *(it.least for it, _ in pairs)), ROUND_CEILING)
    is_deep = any(it.is_deep for it, _ in pairs)
    after = [(it, max(least, most) if is_deep else it.repulsion) for it, most in pairs]
    low = " and ".join(dict.fromkeys(key for key, value in given if value < least))
    if all(it.stiffness(repulsion) <= STIFFEST * SLACK for it, repulsion in after):
        return f"raise {low} to {least:g} or more, or lower cohesion"
    interval = _three_figures(STIFFEST / max(it.mobility * repulsion for it, repulsion in after))
    if interval >= SHORTEST and is_deep:
        return f"raise {low} to {least:g} and set coupling_interval={interval:g}, or lower cohesion"
    if interval >= SHORTEST:
        return f"set coupling_interval={interval:g}, or lower repulsion"
    longest = max(it.interval for it, _ in pairs)
    for interval in () if is_deep else (longest, SHORTEST):
        most = _three_figures(STIFFEST / max(it.mobility for it, _ in pairs) / interval)
        if most >= least:
            high = " and ".join(dict.fromkeys(key for key, value in given if value > most))
            shorter = f" and set coupling_interval={interval:g}" * (interval < longest)
            return f"lower {high} to {most:g}{shorter}, or raise drag_ecm"
    return "no coupling_interval is short enough, so lower the forces or raise drag_ecm"


def _three_figures(value: float, rounding: str = ROUND_FLOOR) -> float:
    """A limit, rounded to the side that is allowed."""
    if not math.isfinite(value):
        return value
    return float(Context(3, rounding).plus(Decimal(f"{value:.10g}")))
