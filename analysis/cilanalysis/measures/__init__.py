"""Measures: functions from a Dataset of tracks to labelled results with units.

Each keeps the sweep's dimensions and pools cells and finished replicates. `by` keeps some apart:
"replicate", "cell" or "cell_type", or a list such as ["replicate", "cell_type"].
"""

from cilanalysis.measures.adhesion import (
    binding_sectors,
    bindings_away,
    bound_share,
    collisions,
    event_rate,
)
from cilanalysis.measures.diffusion import (
    furth_fit,
    msd,
    msd_exponent,
    time_averaged_msd,
    velocity_autocorrelation,
)
from cilanalysis.measures.groups import (
    alignment,
    centre_of_mass,
    centred_trajectories,
    mixing_index,
    nearest_neighbour_distance,
    time_in_contact,
    with_contacts,
)
from cilanalysis.measures.motion import (
    displacement,
    drift,
    forward_migration_index,
    rayleigh_test,
    speed,
    straightness,
    turning_angles,
)
from cilanalysis.measures.pairs import (
    collided,
    displacement_after_collision,
    distance_after_collision,
    final_distance,
    final_distance_spread,
    least_distance,
    moved_apart,
    outcomes,
    velocity_after_collision,
    velocity_before_collision,
)
from cilanalysis.measures.standard import per_run

__all__ = [
    "alignment",
    "binding_sectors",
    "bindings_away",
    "bound_share",
    "centre_of_mass",
    "centred_trajectories",
    "collided",
    "collisions",
    "displacement",
    "displacement_after_collision",
    "distance_after_collision",
    "drift",
    "event_rate",
    "final_distance",
    "final_distance_spread",
    "forward_migration_index",
    "furth_fit",
    "least_distance",
    "mixing_index",
    "moved_apart",
    "msd",
    "msd_exponent",
    "nearest_neighbour_distance",
    "outcomes",
    "per_run",
    "rayleigh_test",
    "speed",
    "straightness",
    "time_averaged_msd",
    "time_in_contact",
    "turning_angles",
    "velocity_after_collision",
    "velocity_autocorrelation",
    "velocity_before_collision",
    "with_contacts",
]
