"""The work that a peer does for one point."""

import numpy as np

import cilsweep
from cilsweep.runner.sizing import variables

NAMES = variables(spread=())


def simulate_point(delta_myo: float, replicates: int) -> dict[str, np.ndarray]:
    """Each of a store's variables, over `replicate`."""
    runs = [cilsweep.simulate(delta_myo=delta_myo, replicate=n) for n in range(replicates)]
    return {name: np.stack([run.variables[name].values for run in runs]) for name in NAMES}
