"""Cells that differ: each cell's own value of a parameter, drawn around that of its type."""

import math
import random
from collections.abc import Mapping
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from cilsweep.model.parameters import PARAMETERS
from cilsweep.model.run import CellTypes

FARTHEST = 3.0  # standard deviations, at which a draw is clipped
_NORMAL = NormalDist()

# The other two fibre lengths stay as they are, so that the three keep their order.
SPREADABLE = [
    name
    for name, it in PARAMETERS.items()
    if it.kind is float and not it.common and it.high == math.inf
    if name not in ("critical_length", "ramp_length")
]


def factor(variation: float, z: float | NDArray[np.float64]) -> NDArray[np.float64]:
    """A log-normal factor with mean 1 and this coefficient of variation, at a normal number z."""
    variance = math.log1p(variation**2)
    return np.exp(math.sqrt(variance) * z - variance / 2)


def draw(
    spread: Mapping[str, float],
    parameters: CellTypes,
    types: NDArray[np.int64],
    run: tuple[int, int],
) -> dict[str, NDArray[np.float64]]:
    """Each cell's value of each parameter in `spread`. `run` is the seed and the replicate."""
    drawn = {}
    for name, variation in spread.items():
        # Python promises that this generator's stream for a seed never changes.
        stream = random.Random(f"spread {name} {run[0]} {run[1]}")
        z = np.clip([_NORMAL.inv_cdf(stream.random() or 0.5) for _ in types], -FARTHEST, FARTHEST)
        drawn[name] = np.array([p[name] for p in parameters])[types] * factor(variation, z)
    if "rest_length" in drawn:
        least = np.array([p["critical_length"] for p in parameters])[types]
        drawn["rest_length"] = np.maximum(drawn["rest_length"], least)
    return drawn
