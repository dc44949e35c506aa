"""The few numbers that sum up each point of a sweep."""

import xarray as xr

from cilanalysis import measures
from cilanalysis.measures.standard import suitable
from cilanalysis.pooling.source import describe
from cilanalysis.uncertainty import intervals


def summary(ds: xr.Dataset) -> xr.Dataset:
    """The table that ends a sweep, over the sweep's dimensions and `statistic`, with 95% intervals.

    Pairs have `collided` and `apart`, and other layouts `speed`, `drift` and `collisions`. A sweep
    of both kinds has all five, with NaN for the first two where a point is not a pair.
    """
    source = describe(ds)
    jobs = suitable(source, (measures.collided, measures.moved_apart))
    if not jobs or (source.cells != 2).any():
        jobs += suitable(source, (measures.speed, measures.drift, measures.collisions))
    results = intervals(source, jobs) if jobs else [measures.speed(ds)]
    return xr.Dataset({result.name: result.variable for result in results}, results[0].coords)
