"""A simulation, as the microscope of some real tracks would have seen it."""

import math
import warnings
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data import microscope, space
from cilanalysis.data.ensemble import RUN_DIMS, Array, Ensemble, as_ensemble
from cilanalysis.data.errors import DataError, where_suited
from cilanalysis.data.movies import by_name_or_number, movies_in
from cilanalysis.measures.diffusion import furth_fit
from cilanalysis.measures.frames import CROWD
from cilanalysis.measures.groups import with_contacts
from cilanalysis.reduce.runs import batches

MOST_POSITIONS = 200_000_000
NOISE_LAGS = 5


def observe(
    ds: xr.Dataset, like: xr.Dataset, *, noise: float | None = None, seed: int = 0
) -> xr.Dataset:
    """See a simulation with the interval, lengths, field of view, gaps and noise of real tracks.

    Each run is seen as one of the movies: the one of its `layout.movie`, or else each in turn. A
    run of one cell, or of a few among movies of many, takes the real tracks in turn instead.

    Args:
        ds: A store, a selection of one, or a single run.
        like: The real tracks of one condition, as `read_tracks` gives them.
        noise: The standard deviation of the error in each of x and y, in µm. By default it is what
            `measures.furth_fit` finds in the first lags of the tracks, less what it finds in each
            point's own, since a cell's jitter looks like noise too.
        seed: Of the noise.

    Returns:
        Tracks in memory as `read_tracks` gives them, over the sweep's dimensions too, with a movie
        for each replicate. The coordinate `noise` has the error that was added. If `like` is from
        `measures.with_contacts`, they have contacts at the same distance.

    Raises:
        DataError: If the runs are too short or too coarse, or not on lanes as the tracks are. The
            message names the settings that would do.

    Examples:
        >>> import cilsweep
        >>> import cilanalysis
        >>> ds = cilsweep.simulate(layout="grid", duration=60)
        >>> movie = ds[["x", "y"]].sel(time=slice(0, 30, 10))
        >>> cilanalysis.observe(ds, like=movie, noise=0.5)["time"].values.tolist()
        [0.0, 10.0, 20.0, 30.0]
    """
    model, real = as_ensemble(ds), as_ensemble(like)
    if real.dims:
        raise DataError(f"like varies over {real.dims[0]}; choose one value with .sel")
    if model.kept or not model.done.any() or not real.done.any():
        raise DataError("there are no tracks to observe; let a sweep finish, with keep=tracks")
    if noise is not None and not (isinstance(noise, Real) and 0 <= noise < math.inf):
        raise DataError(f"noise must be a number of µm, 0 or more; got {noise!r}")
    trackers = {movie.name: microscope.Tracker(movie) for movie in movies_in(real)}
    samples = _samples(model, real, max(it.z.shape[1] for it in trackers.values()))
    chosen, rng = _chosen(model, trackers), np.random.default_rng(seed)
    singles = [
        it.seen[track, first:] for it in trackers.values() for track, first in enumerate(it.first)
    ]
    singles = [singles[it] for it in rng.permutation(len(singles))]
    found, widest = {}, 1
    for points, replicates, runs in batches(model, ("x", "y"), model.done):
        for run, place in enumerate(zip(points.tolist(), replicates.tolist(), strict=True)):
            tracker, cells = chosen[place], np.flatnonzero(runs.types[run] >= 0)
            z = runs.z[run, cells][:, samples]
            if cells.size < min(CROWD, tracker.seen.sum(0).max()):
                labels = np.full(z.shape, -1)
                for cell, row in enumerate(labels):
                    seen = singles[(place[1] * cells.size + cell) % len(singles)]
                    row[: seen.size] = np.where(seen, 0, -1)
            elif cells.size < CROWD:
                labels = tracker.labels(cells.size, False)
            else:
                z, labels = tracker.follow(z[:, : tracker.z.shape[1]], complex(runs.period[run]))
            tracks, owners = _cut(z, labels)
            found[place], widest = (
                (tracks, runs.types[run, cells[owners]]),
                max(widest, len(tracks)),
            )
            if model.done.size * widest * samples.size > MOST_POSITIONS:
                raise DataError(
                    f"the observed tracks would be over {MOST_POSITIONS:,} positions; select fewer "
                    f"points or replicates, as with ds.isel(replicate=slice(8))"
                )
    clean = _as_tracks(model, real, found, (samples.size, widest))
    error = xr.DataArray(noise or 0.0)
    if noise is None and not real.design.exact and (apparent := _jitter(real.ds, real)):
        error = np.sqrt((apparent - _jitter(clean, real)).clip(0)).round(2)
    # The points of a sweep share their errors, as they do their other random numbers.
    shape = clean["x"].shape[-3:]
    errors = microscope.filmed(np.zeros(shape, np.complex64), True, 1, rng)
    result = clean.assign_coords(noise=error.variable.copy(deep=False))
    for name, part in (("x", errors.real), ("y", errors.imag))[: 1 if real.lane else 2]:
        moved = clean[name].variable + error.variable * xr.Variable(RUN_DIMS, part)
        result[name] = clean[name].copy(data=moved.values.astype(np.float32))
    reach = like.attrs.get("contact_distance")
    return with_contacts(result, reach) if reach else result


def _jitter(ds: xr.Dataset, real: Ensemble) -> Any:
    """The variance that a persistent walk leaves to errors of position; 0 if it cannot tell."""
    with where_suited(), warnings.catch_warnings(action="ignore", category=UserWarning):
        lag = real.step * min(NOISE_LAGS, real.time.size - 1)
        error = furth_fit(ds, max_lag=lag, localisation_error=True)["localisation_error"]
        return error.fillna(0).reset_coords(drop=True) ** 2
    return 0.0


def _samples(model: Ensemble, real: Ensemble, count: int) -> Array:
    if (model.lanes[model.done] != real.lane).any():
        where = "on lanes" if real.lane else "in the plane"
        raise DataError(
            f"the tracks are {where} and some runs are not; sweep with "
            f"layout.lane={str(bool(real.lane)).lower()}, or say how to read the tracks, with lane="
        )
    samples, is_fine = microscope.frames(count, real.step, model.step)
    if not is_fine or samples[-1] >= model.time.size:
        interval = float(f"{real.step:.6g}")
        raise DataError(
            f"the runs last {np.ptp(model.time):g} min with a sample every {model.step:g}, and the "
            f"tracks {(count - 1) * interval:g} min with one every {interval:g}; sweep again, with "
            f"sample_interval={interval:g} duration={(count - 1) * interval:.12g}"
        )
    return samples


def _chosen(model: Ensemble, trackers: dict[str, microscope.Tracker]) -> Array:
    """Over (point, replicate): each run's tracker."""
    turns = [*trackers.values()]
    by_name = {word: trackers[it] for word, it in by_name_or_number([*trackers]).items()}
    sizes = dict(zip((*model.dims, "replicate"), model.done.shape, strict=True))
    names = model.ds.variables.get("layout.movie", xr.Variable((), "")).to_base_variable()
    names = names.set_dims(sizes).values.reshape(-1, sizes["replicate"])
    chosen = np.empty(names.shape, object)
    for place, name in np.ndenumerate(names):
        chosen[place] = by_name.get(name) or turns[place[1] % len(turns)]
    return chosen


def _cut(z: Array, labels: Array) -> tuple[Array, Array]:
    """Tracks over (track, frame), one for each label of each cell; and whose each is."""
    cell, frame = np.nonzero(labels >= 0)
    size = int(labels.max(initial=0)) + 1
    names, track = np.unique(cell * size + labels[cell, frame], return_inverse=True)
    tracks = np.full((names.size, z.shape[1]), complex(np.nan, np.nan), np.complex64)
    tracks[track, frame] = z[cell, frame]
    return tracks, names // size


def _as_tracks(
    model: Ensemble, real: Ensemble, found: dict[Any, tuple[Array, Array]], shape: tuple[int, int]
) -> xr.Dataset:
    lead, (times, cells) = (math.prod(model.shape), model.done.shape[-1]), shape
    z = np.full((*lead, times, cells), complex(np.nan, np.nan), np.complex64)
    names, types = np.full((2, *lead, cells), "", object)
    for place, (tracks, own) in found.items():
        z[place][: tracks.shape[1], : len(tracks)] = tracks.T
        names[place][: len(tracks)] = [*map(str, range(len(tracks)))]
        types[place][: len(tracks)] = np.array(model.type_names, object)[own]
    runs, whole = (*model.dims, "replicate"), model.done.shape
    swept: dict[Any, Any] = {
        name: it
        for name, it in model.ds.coords.variables.items()
        if it.dims and {*it.dims} <= {*runs} and name not in (*space.DERIVED, "radius", "k_off")
    }
    swept |= {dim: model.ds[dim].variable for dim in model.dims}
    field: dict[Any, Any] = {
        it: real.ds[it].values.flat[0] for it in space.SCALARS if it in real.ds.variables
    }
    return xr.Dataset(
        {
            name: ((*runs, "time", "cell"), part.reshape(*whole, *shape).copy(), {"units": "µm"})
            for name, part in (("x", z.real), ("y", z.imag))
        },
        {
            **swept,
            **field,
            "time": ("time", np.arange(times) * real.step, {"units": "min", "long_name": "time"}),
            "cell": np.arange(cells),
            "track": ((*runs, "cell"), names.reshape(*whole, cells)),
            "cell_type": ((*runs, "cell"), types.reshape(*whole, cells)),
        }
        | ({} if "layout.lane" in model.dims else {"layout.lane": bool(real.lane)}),
    )
