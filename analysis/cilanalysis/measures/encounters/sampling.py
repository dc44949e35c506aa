"""The collisions that a store has on record, and that its samples do not show."""

import numpy as np

from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.measures.encounters.description import Encounters
from cilanalysis.reduce.recipe import Sums
from cilanalysis.reduce.runs import Runs

RECORD = ("first_contact_time", "first_contact_partner")
MISSED = 0.075  # the share of collided pairs above which a note says so


def record_of(ensemble: Ensemble) -> tuple[str, ...]:
    """The variables of the record; none for real tracks, or contacts inferred from samples."""
    ds = ensemble.ds
    is_exact = ensemble.design.simulated and "contact_distance" not in ds.attrs
    return RECORD if is_exact and {*RECORD} <= ds.variables.keys() else ()


def collided_pairs(runs: Runs, met: Encounters, record: tuple[str, ...]) -> Sums:
    """Over (run, cell): the pairs with a first collision in these times, and those that are found.

    A pair counts half for each of its cells.
    """
    if not record:
        return (np.zeros(runs.types.shape),) * 2
    cells, (first, last) = runs.labels.size, (runs.time[end] for end in runs.span)
    when, named = runs["first_contact_time"], runs.count("first_contact_partner")
    order = np.argsort(runs.labels)
    other = order[np.searchsorted(runs.labels, named, sorter=order).clip(max=cells - 1)]
    run, own = np.nonzero((runs.labels[other] == named) & runs.seen.any(-1))
    pair, when = np.sort([own, other[run, own]], 0), when[run, own]
    is_seen = ((first[run, pair] <= when) & (when <= last[run, pair])).all(0)
    keys = np.unique(((run * cells + pair[0]) * cells + pair[1])[is_seen])
    found = met.found
    is_found = np.isin(keys, (found.run * cells + found.cells[:, 0]) * cells + found.cells[:, 1])
    tracks = np.stack([keys // cells, keys // cells**2 * cells + keys % cells])
    return tuple(
        np.bincount(some.ravel(), minlength=named.size).reshape(named.shape) / 2
        for some in (tracks, tracks[:, is_found])
    )


def on_missed(collided: Array, found: Array) -> list[str]:
    """The note, if there is need of one, from the counts of pairs at each point."""
    is_poor = found < (1 - MISSED) * collided
    where = f" at {is_poor.sum():,} of the {is_poor.size:,} points" * (is_poor.size > 1)
    note = (
        f"The samples show an encounter for only {found[is_poor].sum():,.0f} of the "
        f"{collided[is_poor].sum():,.0f} pairs of cells that collided in the simulation"
        f"{where}. The others touched only between samples, so the encounters are biased towards "
        f"long contacts. Sweep with a shorter sample_interval, or give a contact distance a little "
        f"over a cell's diameter."
    )
    return [note] * bool(is_poor.any())
