"""Plots: each takes a Dataset and an optional `ax`, and returns the Axes that it drew on."""

from cilanalysis.plots.cells import directions, snapshot, trajectories
from cilanalysis.plots.curves import curve
from cilanalysis.plots.heat_maps import heat_map
from cilanalysis.plots.named import (
    binding_sectors,
    distance_after_collision,
    msd,
    outcomes,
    time_averaged_msd,
    turning_angles,
    velocity_autocorrelation,
)

__all__ = [
    "binding_sectors",
    "curve",
    "directions",
    "distance_after_collision",
    "heat_map",
    "msd",
    "outcomes",
    "snapshot",
    "time_averaged_msd",
    "trajectories",
    "turning_angles",
    "velocity_autocorrelation",
]
