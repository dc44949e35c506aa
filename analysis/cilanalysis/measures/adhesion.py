"""Measures of the counts that only a simulation keeps: collisions and adhesion events."""

import warnings

import numpy as np

from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import DataError, UnsuitableError
from cilanalysis.measures.declaration import if_several_cells, measure
from cilanalysis.reduce.recipe import POSITIVE, SHARE, Needs, Quantity, Recipe, Sums, axis, tally
from cilanalysis.reduce.runs import Runs, at

AWAY = slice(2, 6)  # the sectors more than 90° from the contact


@measure("summary", "table", "export", "report", order=9, in_report=if_several_cells)
def collisions(ensemble: Ensemble) -> Recipe:
    """The number of collisions in a run, each counted once.

    It is counted over the whole run, so selecting times does not change it.

    Returns:
        A DataArray of the mean over runs.

    Raises:
        DataError: If the data lack the counts that a simulation keeps, or some cells of a run.

    Examples:
        >>> ds = cilsweep.simulate(layout="single", duration=60)
        >>> measures.collisions(ds).item()
        0.0
    """
    ds = ensemble.ds
    clues = ("first_contact_partner", "layout.rows", "layout.columns", "layout.cells")
    needs = ("collisions", *(name for name in clues if name in ds.variables))

    def sums(runs: Runs) -> Sums:
        counts, known = tally(runs.count("collisions"))
        if (_lacks_cells(runs, known) & counts.any(1)).any():
            raise UnsuitableError(
                "collisions counts all cells of a run, and some are left out here; "
                'each cell\'s own count is in ds["collisions"]'
            )
        return counts.sum(1, keepdims=True) / 2, known.max(1, keepdims=True)

    # A layout file states no size, but a chunk of the store holds all its cells.
    stored = ds["x"].encoding.get("preferred_chunks", {}).get("cell", 0)
    if "layout.path" in ds.variables and ds.sizes["cell"] < stored:
        raise DataError("collisions counts all cells of a run, and some are left out here")
    quantity = Quantity("collisions", "collisions per run", bounds=POSITIVE)
    return Recipe((quantity,), sums, needs=Needs(needs), scope="run")


@measure("export", "report", order=7)
def event_rate(ensemble: Ensemble) -> Recipe:
    """A cell's bindings and unbindings per minute.

    It is counted over the whole run, so selecting times does not change it.

    Returns:
        A DataArray of the mean over cells, in 1/min.

    Raises:
        DataError: If the data lack the counts that a simulation keeps, or a run's own duration.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.event_rate(ds).attrs["units"]
        '1/min'
    """
    attrs, time = ensemble.ds.attrs, ensemble.time
    duration = float(attrs.get("duration", time[-1]))
    own = ("run_duration",) if "run_duration" in ensemble.ds.variables else ()
    if not own and "duration" not in attrs and "events" in ensemble.ds.variables:
        problem = "event_rate needs the attribute duration, which these data have lost"
        if time[0] > 0:
            raise DataError(f"{problem}; restore it with ds.assign_attrs(duration=…)")
        warnings.warn(f"{problem}, and takes the last time for it", stacklevel=2)

    def sums(runs: Runs) -> Sums:
        # A join may keep only the first part's duration, and pads the shorter runs with NaN.
        stated = np.nan_to_num(runs["run_duration"], nan=duration) if own else duration
        events, x = runs.count("events"), runs.stored["x"]
        kept = np.ones((1, 1, 1), bool) if runs.kept is None else runs.kept
        last = np.broadcast_to(time.size - 1 - kept[..., ::-1].argmax(-1), events.shape)
        differs = np.isnan(at(x, last)) != (time[last] > stated * (1 + 1e-9))
        if (differs & ~np.isnan(events)).any():
            raise UnsuitableError(
                "not every run has the duration that the Dataset states; "
                "take event_rate of each sweep before joining them"
            )
        return tally(events / stated)

    quantity = Quantity("event_rate", "adhesion events", "1/min", POSITIVE)
    return Recipe((quantity,), sums, needs=Needs(("events", "x", *own)), scope="crowd")


@measure("export", "report", order=8)
def bound_share(ensemble: Ensemble) -> Recipe:
    """The share of a cell's adhesion sites that are bound.

    It is counted over the whole run, so selecting times does not change it.

    Returns:
        A DataArray of the mean over time and cells, from 0 to 1.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.bound_share(ds).item() < 1
        True
    """
    quantity = Quantity("bound_share", "share of sites bound", bounds=SHARE)
    return Recipe(
        (quantity,), lambda runs: tally(runs["bound_share"]), needs=Needs(("bound_share",))
    )


@measure("report", order=30)
def binding_sectors(ensemble: Ensemble) -> Recipe:
    """The share of all bindings in contact in each 45° sector, anticlockwise from the contact.

    It is counted over the whole run, so selecting times does not change it.

    Returns:
        A DataArray of shares over `sector`; NaN if no cell was in contact.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.binding_sectors(ds).sizes["sector"]
        8
    """
    _check_sectors(ensemble)

    def sums(runs: Runs) -> Sums:
        counts = tally(runs.count("bind_sectors"))[0]
        return counts, counts.sum(-1, keepdims=True)

    quantity = Quantity("binding_sectors", "share of bindings", bounds=SHARE, trials=1)
    sector = axis("sector", np.arange(8), "45° sector, anticlockwise from the contact")
    return Recipe((quantity,), sums, axes=sector, needs=Needs(("bind_sectors",)))


@measure("export", "report", order=10, in_report=if_several_cells)
def bindings_away(ensemble: Ensemble) -> Recipe:
    """The share of all bindings in contact that are more than 90° from the contact.

    It is counted over the whole run, so selecting times does not change it.

    Returns:
        A DataArray from 0 to 1; NaN if no cell was in contact.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.bindings_away(ds, by="cell").dims
        ('cell',)
    """
    _check_sectors(ensemble)

    def sums(runs: Runs) -> Sums:
        counts = tally(runs.count("bind_sectors"))[0]
        return counts[..., AWAY].sum(-1), counts.sum(-1)

    quantity = Quantity(
        "bindings_away", "share of bindings away from the contact", bounds=SHARE, trials=1
    )
    return Recipe((quantity,), sums, needs=Needs(("bind_sectors",)))


def _lacks_cells(runs: Runs, known: Array) -> Array:
    """For each run, whether anything shows that the `known` cells are not all of its cells."""
    n = known.sum(1, keepdims=True)
    numbers = np.sort(np.where(known, runs.labels, np.inf), 1)
    lacks = (n == 1) | np.isfinite(numbers) & (numbers != np.arange(known.shape[1]))
    if "first_contact_partner" in runs.stored:
        lacks |= known & (runs["first_contact_partner"] >= n)
    if "layout.columns" in runs.stored:
        lacks |= runs["layout.rows"] * runs["layout.columns"] > n
    if "layout.cells" in runs.stored:
        lacks |= runs["layout.cells"] > n
    return lacks.any(1)


def _check_sectors(ensemble: Ensemble) -> None:
    if "bind_sectors" in ensemble.ds.variables and ensemble.ds.sizes.get("sector") != 8:
        raise DataError("binding shares need all eight sectors; select from the result instead")
