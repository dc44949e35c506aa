"""How cells lie and move among each other."""

from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data.ensemble import Array, Ensemble, as_ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.io.stores import masked
from cilanalysis.measures import frames as look
from cilanalysis.measures.declaration import if_in_plane, if_several_cells, measure
from cilanalysis.measures.encounters.detection import ROUNDING
from cilanalysis.measures.frames import FRAMES
from cilanalysis.measures.neighbours import nearest
from cilanalysis.reduce.recipe import (
    COSINE,
    POSITIVE,
    SHARE,
    Needs,
    Quantity,
    Recipe,
    Sums,
    axis,
    tally,
)
from cilanalysis.reduce.runs import Runs, at, loaded

MISSED = 3  # frames for which a tracker may miss a cell that is there from the start


@measure("export", "report", order=12)
def alignment(
    ensemble: Ensemble, *, lag: float | None = None, frames: int = FRAMES, over_time: bool = False
) -> Recipe:
    """The mean cosine between the steps of two moving cells: 0 if unrelated, 1 if parallel.

    Returns:
        A DataArray from −1 to 1.

    Examples:
        >>> ds = cilsweep.simulate(layout="grid", duration=10)
        >>> measures.alignment(ds, frames=5, over_time=True).sizes["time"]
        5
    """
    span = look.samples_in(lag, ensemble)

    def sums(runs: Runs, index: Array) -> Sums:
        steps = look.steps(runs, index, span)
        unit, moving = tally(steps / np.abs(steps))
        others = unit.sum(1, keepdims=True) - unit
        return (unit * others.conj()).real, moving * (moving.sum(1, keepdims=True) - 1)

    quantity = Quantity(
        "alignment",
        look.over_lag("alignment", span, ensemble),
        bounds=COSINE,
        depends_on=("noise",),
    )
    return look.over_frames(ensemble, quantity, sums, frames, over_time, span)


@measure("export", "report", order=13)
def nearest_neighbour_distance(
    ensemble: Ensemble, *, frames: int = FRAMES, over_time: bool = False
) -> Recipe:
    """The mean distance from a cell's centre to the nearest other one.

    Returns:
        A DataArray in µm.

    Examples:
        >>> ds = cilsweep.simulate(layout="grid", duration=10)
        >>> measures.nearest_neighbour_distance(ds).attrs["units"]
        'µm'
    """
    quantity = Quantity(
        "nearest_neighbour_distance",
        "nearest-neighbour distance",
        "µm",
        POSITIVE,
        depends_on=("gaps",),
    )

    def sums(runs: Runs, index: Array) -> Sums:
        return tally(nearest(look.positions(runs, index), runs.period)[0])

    return look.over_frames(ensemble, quantity, sums, frames, over_time)


@measure("export", "report", order=14)
def mixing_index(ensemble: Ensemble, *, frames: int = FRAMES, over_time: bool = False) -> Recipe:
    """How often a cell's nearest neighbour is of another type, over how often by chance.

    Returns:
        A DataArray that is 0 for types that lie apart, 1 for a random mixture, and near 2 for a
        chequerboard.

    Examples:
        >>> ds = cilsweep.simulate(layout="mixed", duration=10)
        >>> measures.mixing_index(ds).item() > 1
        True
    """
    if len(ensemble.type_names) < 2:
        raise DataError("mixing_index needs two cell types; use layout=mixed, or set cell_type")

    def sums(runs: Runs, index: Array) -> Sums:
        distance, neighbour = nearest(look.positions(runs, index), runs.period)
        known, types = ~np.isnan(distance), runs.types[..., None]
        unlike = np.take_along_axis(np.broadcast_to(types, known.shape), neighbour, 1) != types
        scene = np.arange(known[:, 0].size).reshape(len(known), 1, -1)
        kind = scene * (types.max() + 1) + np.maximum(types, 0)
        alike = np.bincount(kind.ravel(), known.ravel())[kind]
        everyone = known.sum(1, keepdims=True)
        return known & unlike, np.where(known, (everyone - alike) / (everyone - 1), 0)

    quantity = Quantity("mixing_index", "mixing index", bounds=POSITIVE)
    return look.over_frames(ensemble, quantity, sums, frames, over_time)


@measure("export", "report", "sensitivity", order=11, in_report=if_several_cells)
def time_in_contact(ensemble: Ensemble) -> Recipe:
    """The share of samples at which a cell is in contact with another.

    Returns:
        A DataArray from 0 to 1.

    Examples:
        >>> ds = cilsweep.simulate(layout="single", duration=60)
        >>> measures.time_in_contact(ds).item()
        0.0
    """

    def sums(runs: Runs) -> Sums:
        contacts = runs.stored["contacts"]
        return (contacts > 0).sum(-1), (contacts >= 0).sum(-1)

    quantity = Quantity(
        "time_in_contact", "share of time in contact", bounds=SHARE, depends_on=("gaps", "noise")
    )
    return Recipe((quantity,), sums, needs=Needs(("contacts",)), scope="crowd")


@measure("report", "report by type", order=29, in_report=if_in_plane)
def centre_of_mass(ensemble: Ensemble) -> Recipe:
    """The cells' centre over time, which moves by the mean step of those in view.

    It starts at the mean of the tracks that begin in the first four frames. Unlike a plain mean, it
    does not jump when a track begins or ends.

    Returns:
        A Dataset of `x` and `y` in µm over `time`, in min.

    Examples:
        >>> ds = cilsweep.simulate(layout="mixed", duration=10)
        >>> measures.centre_of_mass(ds, by="cell_type")["x"].dims
        ('cell_type', 'time')
    """

    def sums(runs: Runs) -> Sums:
        first = runs.span[0]
        start, is_track = tally(at(runs.z, first))
        is_early = is_track & (first <= runs.seen.any(1).argmax(-1)[:, None] + MISSED)
        starts = np.stack([start * is_early, start], -1)
        moves, known = tally(np.diff(runs.bridged, prepend=0 * start[..., None]))
        moves[..., 0], known[..., 0] = 0, is_track
        counts = np.stack([is_early, is_track], -1)
        return moves.real, known, moves.imag, starts.real, starts.imag, counts

    def finish(x: Array, n: Array, y: Array, x0: Array, y0: Array, counts: Array) -> Sums:
        # Only a cell or a type that the first frame lacks starts where its tracks begin.
        starts = (
            np.where(counts[..., :1] > 0, it[..., :1], it[..., 1:])
            for it in (x0 / counts, y0 / counts)
        )
        moved = (np.where(n > 0, np.nancumsum(it / n, -1), np.nan) for it in (x, y))
        return tuple(map(np.add, starts, moved))

    quantities = tuple(
        Quantity(name, f"centre of mass, {name}", "µm", depends_on=("direction",)) for name in "xy"
    )
    return Recipe(quantities, sums, finish, axes=axis("time", ensemble.time, "time", "min"))


def centred_trajectories(ds: xr.Dataset) -> xr.Dataset:
    """Every track from its own first position.

    Args:
        ds: A store, a selection of one, a single run or real tracks, in µm and min.

    Returns:
        A Dataset of `x` and `y` in µm, over the dimensions that they have in `ds`. It is lazy if
        `ds` is.

    Examples:
        >>> import cilsweep
        >>> from cilanalysis import measures
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.centred_trajectories(ds)["x"].sel(time=0).values.tolist()
        [0.0, 0.0]
    """
    as_ensemble(ds)
    tracks = masked(ds)[["x", "y"]]
    seen = tracks["x"].notnull() & tracks["y"].notnull()
    first = seen & (seen.cumsum("time", dtype=np.int32) == 1)
    centred = tracks - tracks.where(first).sum("time")
    for name in "xy":
        centred[name].attrs = {"long_name": f"{name} from the start", "units": "µm"}
    return centred.assign_coords({name: ds[name] for name in ["cell_type"] if name in ds.variables})


def with_contacts(ds: xr.Dataset, distance: float) -> xr.Dataset:
    """Infer contacts from the distances between centres.

    This gives real tracks what `time_in_contact` and the measures of pairs need.

    Args:
        ds: A store, a selection of one, a single run or real tracks, in µm and min.
        distance: The greatest distance between the centres of two cells in contact, in µm.

    Returns:
        `ds` with `contacts` (0 or 1), and each cell's `first_contact_time`, `first_contact_x`,
        `first_contact_y` and `first_contact_partner`, from the first sample that shows a
        contact. These are held in memory. The attribute `contact_distance` keeps the distance.

    Examples:
        >>> import xarray as xr
        >>> from cilanalysis import measures
        >>> x = xr.DataArray([[0.0, 50.0], [15.0, 30.0]], {"time": [0, 5], "cell": [0, 1]})
        >>> tracks = measures.with_contacts(xr.Dataset({"x": x, "y": 0 * x}), distance=20)
        >>> tracks["first_contact_time"].values.tolist()
        [5.0, 5.0]
    """
    ensemble, distance = as_ensemble(ds), look.positive("distance", distance)
    ensemble.check_places()
    x, y = (each.transpose(..., "cell", "time") for each in loaded(ds[["x", "y"]]).values())
    z = (x.values + 1j * y.values).reshape(-1, *x.shape[-2:])
    periods = xr.Variable((*ensemble.dims, "replicate"), ensemble.periods)
    periods = periods if "replicate" in x.dims else periods.isel(replicate=0)
    gap, neighbour = nearest(z, periods.transpose(*x.dims[:-2]).values.ravel())
    touching = gap <= distance * (1 + ROUNDING)
    first, ever = touching.argmax(-1), touching.any(-1)
    found = {
        "time": (ds["time"].values[first], "min"),
        "x": (at(z, first).real, "µm"),
        "y": (at(z, first).imag, "µm"),
        "partner": (ds["cell"].values[at(neighbour, first)], "1"),
    }
    variables: dict[str, Any] = {
        f"first_contact_{name}": (
            x.dims[:-1],
            np.where(ever, values, np.nan).reshape(x.shape[:-1]),
            {"long_name": f"first contact, {name}", "units": units},
        )
        for name, (values, units) in found.items()
    }
    contacts = np.where(np.isnan(z), np.nan, touching).reshape(x.shape).astype(np.float32)
    variables["contacts"] = (x.dims, contacts, {"long_name": "in contact", "units": "1"})
    ds = ds.assign_attrs(contact_distance=float(distance))
    return ds.assign(variables).transpose(*ds["x"].dims, ...)
