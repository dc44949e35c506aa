"""Measures of the counts that only a simulation keeps: collisions and adhesion events."""

import numpy as np

from cilanalysis.errors import DataError
from cilanalysis.pooling.evaluate import measure
from cilanalysis.pooling.recipe import POSITIVE, SHARE, Quantity, Recipe, Sums, axis, tally
from cilanalysis.pooling.runs import Runs
from cilanalysis.pooling.source import Source

AWAY = slice(2, 6)  # the sectors more than 90° from the contact


@measure
def collisions(source: Source) -> Recipe:
    """The number of collisions in a whole run, each counted once."""

    def sums(runs: Runs) -> Sums:
        counts, known = tally(runs.count("collisions"))
        return counts.sum(1, keepdims=True) / 2, known.max(1, keepdims=True)

    quantity = Quantity("collisions", "collisions per run", bounds=POSITIVE)
    return Recipe((quantity,), sums, needs=("collisions",), scope="run")


@measure
def event_rate(source: Source) -> Recipe:
    """A cell's bindings and unbindings per minute, over the whole run."""
    duration = float(source.ds.attrs.get("duration", source.time[-1]))
    quantity = Quantity("event_rate", "adhesion events", "1/min", POSITIVE)
    return Recipe((quantity,), lambda r: tally(r.count("events") / duration), needs=("events",))


@measure
def bound_share(source: Source) -> Recipe:
    """The share of a cell's adhesion sites that are bound, over the whole run."""
    quantity = Quantity("bound_share", "share of sites bound", bounds=SHARE)
    return Recipe((quantity,), lambda runs: tally(runs["bound_share"]), needs=("bound_share",))


@measure
def binding_sectors(source: Source) -> Recipe:
    """The share of all bindings in contact in each 45° sector, anticlockwise from the contact."""
    _check_sectors(source)

    def sums(runs: Runs) -> Sums:
        counts = tally(runs.count("bind_sectors"))[0]
        return counts, counts.sum(-1, keepdims=True)

    quantity = Quantity("binding_sectors", "share of bindings", bounds=SHARE)
    sector = axis("sector", np.arange(8), "45° sector, anticlockwise from the contact")
    return Recipe((quantity,), sums, axes=sector, needs=("bind_sectors",))


@measure
def bindings_away(source: Source) -> Recipe:
    """The share of all bindings in contact that are more than 90° from the contact."""
    _check_sectors(source)

    def sums(runs: Runs) -> Sums:
        counts = tally(runs.count("bind_sectors"))[0]
        return counts[..., AWAY].sum(-1), counts.sum(-1)

    quantity = Quantity("bindings_away", "share of bindings away from the contact", bounds=SHARE)
    return Recipe((quantity,), sums, needs=("bind_sectors",))


def _check_sectors(source: Source) -> None:
    if "bind_sectors" in source.ds.variables and source.ds.sizes.get("sector") != 8:
        raise DataError("binding shares need all eight sectors; select from the result instead")
