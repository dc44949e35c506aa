"""The user's laws for the rates of binding and unbinding, and their tables over the force."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cilsweep.model.errors import InputError
from cilsweep.model.formula import parse
from cilsweep.model.parameters import Parameter
from cilsweep.model.spread import FARTHEST, factor

Array = NDArray[Any]

FORCE = "F"
BUILT_IN = "null"
LAWS = {
    name: Parameter(
        f"rate of {name}, as a formula in the force F",
        "1/min",
        kind=str,
        common=True,
        in_older_stores=BUILT_IN,
    )
    for name in ("unbinding", "binding")
}
# The parameters on which the range of forces depends.
FIBRE = ("tension", "delta_myo", "stiffness", "radius", "rest_length", "critical_length")

BINS = 512  # equal parts of the range of forces, each with as many equal pieces as it needs
LOOKS = (128, 2048, 32768)  # at a bin, until half as many pieces will do; the last is float32's
MOST_LOOKS = 2**21  # at one time
RELATIVE, ABSOLUTE = 5e-4, 5e-7  # the error that a table may have where it is looked at


@dataclass(frozen=True)
class Law:
    """A law as it holds for one type of cell, in one stretch of time."""

    key: str
    text: str
    values: tuple[tuple[str, Any], ...]  # of the keys that it names
    strongest: float  # nN; no fibre pulls harder
    taut: tuple[float, float]  # the forces at which a fibre dwells: away from a contact, and near

    @classmethod
    def of(cls, key: str, text: str, own: Mapping[str, Any], spread: Mapping[str, float]) -> "Law":
        """`own` has the type's parameters, and any other key that the law names."""

        def extreme(name: str, sign: int = 1) -> float:
            return own[name] * float(factor(spread.get(name, 0), sign * FARTHEST))

        rest = max(extreme("rest_length", -1), own["critical_length"])
        stretched = extreme("stiffness") * max(0, 2 * own["radius"] - rest) / rest
        strongest = extreme("tension") * (1 + extreme("delta_myo")) + stretched
        values = tuple((name, own[name]) for name in names_in(key, text))
        taut = own["tension"], own["tension"] * (1 + own["delta_myo"])
        return cls(key, text, values, strongest, taut)

    def __call__(self, force: Array | float) -> Array:
        """The rate in 1/min at forces in nN."""
        rate = parse(self.key, self.text)({**dict(self.values), FORCE: force})
        return np.broadcast_to(rate, np.shape(force))


class Table(NamedTuple):
    """A law as straight pieces."""

    pieces: Array  # for each bin, a power of two
    starts: Array  # for each bin, where its pieces' ends begin among the rates
    rates: Array
    highest: Array  # in each bin


def spelled(key: str, text: str) -> str:
    """A law in one spelling, whose names are plain."""
    return re.sub(r"\$\{([A-Za-z_][\w.]*)\}", r"\1", parse(key, text).text, flags=re.ASCII)


def names_in(key: str, text: str) -> list[str]:
    return [] if text == BUILT_IN else [it for it in parse(key, text).names if it != FORCE]


@functools.lru_cache(512)
def tabulated(law: Law) -> Table:
    """Raises InputError unless the rate is finite and not negative at every force.

    The table comes from 65,536 forces, and from more where the law bends: at a jump they are less
    than 1e-7 of the range apart.
    """
    width, todo = law.strongest / BINS, np.arange(BINS)
    pieces, starts, highest = np.zeros(BINS, int), np.zeros(BINS, int), np.zeros(BINS)
    parts: list[Array] = []
    for looks in LOOKS:
        if len(todo) * looks > MOST_LOOKS:
            raise InputError(
                f"{law.key}={law.text} jumps or wavers at too many forces to follow, first near "
                f"F={todo[0] * width:.3g} nN; smooth it"
            )
        if not len(todo):
            break
        forces = (todo[:, None] + np.linspace(0, 1, looks + 1)) * width
        rates = _checked(law, forces)
        for count in 2 ** np.arange(looks.bit_length() - (looks < LOOKS[-1])):
            if count == looks:  # at a jump, or at a pole
                for place in forces[np.arange(len(todo)), rates.argmax(1)]:
                    _refuse_a_pole(law, place, width / looks)
            ends = rates[:, :: looks // count]
            if (fits := _fits(ends, rates)).any():
                done = todo[fits]
                pieces[done], highest[done] = count, rates[fits].max(1)
                starts[done] = sum(map(len, parts)) + (count + 1) * np.arange(len(done))
                parts.append(ends[fits].ravel())
                todo, forces, rates = todo[~fits], forces[~fits], rates[~fits]
    for force, rate in zip(law.taut, _checked(law, np.array(law.taut)), strict=True):
        near = np.clip(force / (width or 1) + np.array([-0.1, 0.1]), 0, BINS - 1).astype(int)
        highest[near] = np.maximum(highest[near], rate)
    return Table(pieces, starts, np.concatenate(parts), highest)


def _fits(ends: Array, rates: Array) -> Array:
    """For each bin, whether straight lines between these ends give its rates."""
    within = (rates.shape[1] - 1) // (ends.shape[1] - 1)
    lines = ends[:, :-1, None] + np.diff(ends)[..., None] * (np.arange(within) / within)
    errors = np.abs(lines.reshape(rates[:, :-1].shape) - rates[:, :-1])
    return (errors <= np.maximum(RELATIVE * rates[:, :-1], ABSOLUTE)).all(1)


def _refuse_a_pole(law: Law, place: float, reach: float) -> None:
    """Close in on the highest rate. Beside a pole it goes on rising."""
    before = law(place)
    for _ in range(2):
        forces = (place + np.linspace(-reach, reach, 2001)).clip(0, law.strongest)
        place, reach = forces[_checked(law, forces).argmax()], reach / 1000
    if law(place) > 10 * before + ABSOLUTE:
        raise _refusal(law, place, "rises without bound")


def _checked(law: Law, forces: Array) -> Array:
    rates = law(forces)
    if (is_wrong := ~(np.isfinite(rates) & (rates >= 0))).any():
        first = is_wrong.argmax()
        fault = "is negative" if rates.flat[first] < 0 else "is not finite"
        raise _refusal(law, forces.flat[first], fault)
    return rates


def _refusal(law: Law, force: float, fault: str) -> InputError:
    given = "".join(f", {name}={value:g}" for name, value in law.values if type(value) is float)
    return InputError(
        f"{law.key}={law.text} {fault} at F={force:.4g} nN{given}, and a fibre can pull with 0 to "
        f"{law.strongest:.4g} nN; change the law, or bound it with max(0,…) or min(…)"
    )
