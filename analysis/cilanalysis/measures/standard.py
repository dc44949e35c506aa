"""The measures of one number each that suit a given set of tracks."""

from collections.abc import Iterable
from contextlib import suppress

import xarray as xr

from cilanalysis.errors import DataError
from cilanalysis.measures import adhesion, diffusion, groups, motion, pairs
from cilanalysis.pooling.evaluate import Measure, plan, pooled
from cilanalysis.pooling.source import Source, describe
from cilanalysis.pooling.sums import Job

PER_RUN = (
    motion.speed,
    motion.drift,
    motion.displacement,
    motion.straightness,
    motion.forward_migration_index,
    diffusion.msd_exponent,
    adhesion.event_rate,
    adhesion.bound_share,
    adhesion.collisions,
    adhesion.bindings_away,
    groups.time_in_contact,
    groups.alignment,
    groups.nearest_neighbour_distance,
    groups.mixing_index,
    pairs.collided,
    pairs.moved_apart,
    pairs.least_distance,
    pairs.final_distance,
)


def per_run(ds: xr.Dataset) -> xr.Dataset:
    """Every measure of one number that suits `ds`, over the sweep dimensions and `replicate`.

    It reads the data once, chunk by chunk. A run that is not done, or that a measure does not
    apply to, has NaN.
    """
    source = describe(ds)
    results = pooled(source, suitable(source, PER_RUN), keep_replicates=True)
    return xr.Dataset({result.name: result.variable for result in results}, results[0].coords)


def suitable(source: Source, measures: Iterable[Measure]) -> list[Job]:
    """The jobs of those measures that make sense for the source."""
    jobs = []
    for measure in measures:
        with suppress(DataError):
            jobs.append(plan(measure, source)[0])
    return jobs
