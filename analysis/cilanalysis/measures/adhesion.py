"""Measures of the counts that only a simulation keeps: collisions and adhesion events."""

import numpy as np

from cilanalysis.errors import DataError
from cilanalysis.pooling.declaration import if_several_cells, measure
from cilanalysis.pooling.ensemble import Ensemble
from cilanalysis.pooling.recipe import POSITIVE, SHARE, Quantity, Recipe, Sums, axis, tally
from cilanalysis.pooling.runs import Runs

AWAY = slice(2, 6)  # the sectors more than 90° from the contact


@measure("table", "export", "report", order=9, in_report=if_several_cells)
def collisions(ensemble: Ensemble) -> Recipe:
    """The number of collisions in a run, each counted once.

    It is counted over the whole run, so selecting times does not change it.

    Returns:
        A DataArray of the mean over runs.

    Raises:
        DataError: If the data lack the counts that a simulation keeps.

    Examples:
        >>> import cilsweep
        >>> from cilanalysis import measures
        >>> ds = cilsweep.simulate(layout="single", duration=60)
        >>> measures.collisions(ds).item()
        0.0
    """

    def sums(runs: Runs) -> Sums:
        counts, known = tally(runs.count("collisions"))
        return counts.sum(1, keepdims=True) / 2, known.max(1, keepdims=True)

    quantity = Quantity("collisions", "collisions per run", bounds=POSITIVE)
    return Recipe((quantity,), sums, needs=("collisions",), scope="run")


@measure("export", "report", order=7)
def event_rate(ensemble: Ensemble) -> Recipe:
    """A cell's bindings and unbindings per minute.

    It is counted over the whole run, so selecting times does not change it.

    Returns:
        A DataArray of the mean over cells, in 1/min.

    Raises:
        DataError: If the data lack the counts that a simulation keeps.

    Examples:
        >>> import cilsweep
        >>> from cilanalysis import measures
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.event_rate(ds).attrs["units"]
        '1/min'
    """
    duration = float(ensemble.ds.attrs.get("duration", ensemble.time[-1]))
    quantity = Quantity("event_rate", "adhesion events", "1/min", POSITIVE)
    return Recipe((quantity,), lambda r: tally(r.count("events") / duration), needs=("events",))


@measure("export", "report", order=8)
def bound_share(ensemble: Ensemble) -> Recipe:
    """The share of a cell's adhesion sites that are bound.

    It is counted over the whole run, so selecting times does not change it.

    Returns:
        A DataArray of the mean over time and cells, from 0 to 1.

    Raises:
        DataError: If the data lack the counts that a simulation keeps.

    Examples:
        >>> import cilsweep
        >>> from cilanalysis import measures
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.bound_share(ds).item() < 1
        True
    """
    quantity = Quantity("bound_share", "share of sites bound", bounds=SHARE)
    return Recipe((quantity,), lambda runs: tally(runs["bound_share"]), needs=("bound_share",))


@measure("report", order=30)
def binding_sectors(ensemble: Ensemble) -> Recipe:
    """The share of all bindings in contact in each 45° sector, anticlockwise from the contact.

    It is counted over the whole run, so selecting times does not change it.

    Returns:
        A DataArray of shares over `sector`; NaN if no cell was in contact.

    Raises:
        DataError: If the data lack the counts that a simulation keeps.

    Examples:
        >>> import cilsweep
        >>> from cilanalysis import measures
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.binding_sectors(ds).sizes["sector"]
        8
    """
    _check_sectors(ensemble)

    def sums(runs: Runs) -> Sums:
        counts = tally(runs.count("bind_sectors"))[0]
        return counts, counts.sum(-1, keepdims=True)

    quantity = Quantity("binding_sectors", "share of bindings", bounds=SHARE)
    sector = axis("sector", np.arange(8), "45° sector, anticlockwise from the contact")
    return Recipe((quantity,), sums, axes=sector, needs=("bind_sectors",))


@measure("export", "report", order=10, in_report=if_several_cells)
def bindings_away(ensemble: Ensemble) -> Recipe:
    """The share of all bindings in contact that are more than 90° from the contact.

    It is counted over the whole run, so selecting times does not change it.

    Returns:
        A DataArray from 0 to 1; NaN if no cell was in contact.

    Raises:
        DataError: If the data lack the counts that a simulation keeps.

    Examples:
        >>> import cilsweep
        >>> from cilanalysis import measures
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.bindings_away(ds, by="cell").dims
        ('cell',)
    """
    _check_sectors(ensemble)

    def sums(runs: Runs) -> Sums:
        counts = tally(runs.count("bind_sectors"))[0]
        return counts[..., AWAY].sum(-1), counts.sum(-1)

    quantity = Quantity("bindings_away", "share of bindings away from the contact", bounds=SHARE)
    return Recipe((quantity,), sums, needs=("bind_sectors",))


def _check_sectors(ensemble: Ensemble) -> None:
    if "bind_sectors" in ensemble.ds.variables and ensemble.ds.sizes.get("sector") != 8:
        raise DataError("binding shares need all eight sectors; select from the result instead")
