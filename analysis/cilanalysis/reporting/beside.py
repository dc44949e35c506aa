"""A model beside the tracks: its closest point as a further condition, and the ratios."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis import measures
from cilanalysis.data import formatting, space
from cilanalysis.data.ensemble import Array, Ensemble, as_ensemble
from cilanalysis.data.errors import DataError, where_suited
from cilanalysis.data.movies import by_name_or_number, movies_in
from cilanalysis.data.subsets import even_subset, evenly
from cilanalysis.measures.doublets import are_joined
from cilanalysis.measures.frames import CROWD
from cilanalysis.measures.observing import observe
from cilanalysis.reporting.measuring import Panel

POSITIONS = 20_000_000  # of the tracks and the model together, with their padding
MOST_POINTS, MOST_RUNS = 256, 256
SEARCHED = 400_000_000  # positions, in all points together
LAGS = 6
AS_A_RATIO = math.log(1.25) / 0.15  # a correlation that is off by 0.15 counts as a quarter
_MOVIES = ("layout.movie", "layout.path")  # a sweep over these is of movies, which are pooled
_MSDS = ("time_averaged_msd", "angle_msd", "centre_msd")


@dataclass(frozen=True)
class Match:
    """The model of one condition."""

    names: tuple[str, str]  # of the two conditions: the tracks, and their model
    noise: float
    ranking: list[tuple[str, str]]  # a sweep's points from the closest, and by how much they miss


def with_model(
    tracks: xr.Dataset, model: xr.Dataset, noise: float | None, left_out: list[str]
) -> tuple[xr.Dataset, list[Match]]:
    """The tracks and the observed model as the conditions of one Dataset."""
    real, whole = as_ensemble(tracks), as_ensemble(model)
    if {*real.dims} - {"condition"}:
        raise DataError("a model goes beside the tracks of movies, not a sweep; give those first")
    points, kept = even_subset(whole, MOST_POINTS, MOST_POINTS, SEARCHED)
    left_out += [f"The model is searched at {kept}."] * bool(kept)
    conditions = real.ds["condition"].values if real.dims else [None]
    size = 2 * len(conditions) * real.time.size * max(real.ds.sizes["cell"], whole.cells.max())
    runs = int(np.clip(POSITIONS // size, 4, MOST_RUNS))
    if runs < points.done.shape[-1]:
        left_out.append(f"The model is shown by {runs} of its replicates.")
    points = _with_movies(points, real)
    parts, matches = dict[str, xr.Dataset](), []
    for number, condition in enumerate(conditions):
        own = real.at({"condition": number}) if real.dims else real
        own.check_movies_apart()
        seen, ranking = _closest(points, own, runs, noise)
        names = (str(condition), f"model of {condition}") if real.dims else ("tracks", "model")
        parts |= dict(zip(names, (own.ds, seen), strict=True))
        matches.append(Match(names, seen["noise"].item(), ranking))
    return _joined(parts, tracks.attrs), matches


def _with_movies(model: Ensemble, real: Ensemble) -> Ensemble:
    """With the name of the movie from which each run of `layout=tracks` started."""
    if "layout.movie" not in model.ds.coords:
        return model
    names, given = [it.name for it in movies_in(real)], model.ds["layout.movie"]
    if given.ndim == 0 and given.item() == "each":
        turns = np.arange(model.ds.sizes["replicate"]) % len(names)
        found = xr.Variable("replicate", np.array(names)[turns])
    else:
        known = by_name_or_number(names)
        found = given.variable.to_base_variable()
        found = found.copy(data=np.vectorize(lambda it: known.get(it, it))(found.values))
    return as_ensemble(model.ds.assign_coords({"layout.movie": found}))


def _closest(
    points: Ensemble, real: Ensemble, runs: int, noise: float | None
) -> tuple[xr.Dataset, list[tuple[str, str]]]:
    dims, movies = (
        [it for it in points.dims if it not in _MOVIES],
        [it.name for it in movies_in(real)],
    )
    pooled = tuple(points.dims.index(it) for it in _MOVIES if it in points.dims)

    def seen(place: Sequence[int]) -> xr.Dataset:
        one = points.at(dict(zip(dims, place, strict=True))).ds
        if "layout.movie" in one.coords and (own := one["layout.movie"].isin(movies)).any():
            one = one.isel({dim: own.any(set(own.dims) - {dim}).values for dim in own.dims})
        others = [it for it in _MOVIES if it in one.dims]
        each = max(1, runs // math.prod(one.sizes[it] for it in others))
        found = observe(one.isel(replicate=slice(each)), real.ds, noise=noise)
        found = found.assign_coords(noise=found["noise"].mean().round(2).item())
        if not others:
            return found
        found = found.drop_vars([*others, "replicate", "layout.movie"], errors="ignore")
        found = found.rename_dims(replicate="run").stack(
            replicate=[*others, "run"], create_index=False
        )
        return found.transpose("replicate", ...)

    places = np.argwhere(points.done.any((*pooled, -1))).tolist()
    if len(places) < 2:
        return seen(places[0] if places else [0] * len(dims)), []
    joined = are_joined(real)
    cells = int(min(real.cells.max(), points.cells.max()))
    target, misses = _summaries(real.ds, real, joined, cells), []
    for place in places:
        own = _summaries(seen(place), real, joined, cells)
        # What the model lacks and the tracks have counts as a miss by a factor of ten.
        squares = [
            (np.nan_to_num((own.get(name, np.nan) - it)[known], nan=math.log(10)) ** 2).mean()
            for name, it in target.items()
            if (known := np.isfinite(it)).any()
        ]
        misses.append(math.exp(math.sqrt(np.mean(squares))))
    order = np.argsort(misses, kind="stable")
    names = [dict(zip(dims, places[it], strict=True)) for it in order]
    ranking = [
        (formatting.point_name(points.ds, name), f"{misses[it]:.2f}")
        for name, it in zip(names, order, strict=True)
    ]
    return seen(places[order[0]]), ranking


def _summaries(ds: xr.Dataset, real: Ensemble, joined: bool, cells: int) -> dict[str, Array]:
    """What decides how close a point comes, on scales on which 0.22 is a miss by a quarter."""
    lags = np.geomspace(1, max(1, float(real.tracks[0]) / real.step / 2), LAGS).round() * real.step

    def at_lags(curve: xr.DataArray) -> xr.DataArray:
        return np.log(curve.sel(lag=lags, method="nearest"))  # type: ignore[return-value]

    ways = {
        "speed": lambda: np.log(measures.speed(ds)),
        "msd": lambda: at_lags(measures.time_averaged_msd(ds, max_lag=lags[-1])),
    }
    if joined and cells > 1:
        ways["separation"] = lambda: np.log(measures.doublets(ds)["separation"])
        ways["angle"] = lambda: at_lags(measures.doublet_msd(ds)["angle_msd"])
    elif cells > 1:
        ways["neighbours"] = lambda: np.log(measures.nearest_neighbour_distance(ds, frames=21))
    if cells >= CROWD and not joined:
        near: Any = {"max_distance": 120, "bins": 12, "frames": 11}
        ways["g"] = lambda: AS_A_RATIO * measures.pair_correlation(ds, **near)
        ways["flow"] = lambda: AS_A_RATIO * measures.velocity_correlation(ds, **near)
    found = {}
    for name, way in ways.items():
        with where_suited(), warnings.catch_warnings(action="ignore"):
            found[name] = np.atleast_1d(way().values)
    return found


def _joined(parts: dict[str, xr.Dataset], attrs: dict[str, Any]) -> xr.Dataset:
    def bare(ds: xr.Dataset) -> xr.Dataset:
        ensemble = as_ensemble(ds)
        ds, dims, there = ensemble.ds, ("replicate", "cell"), ensemble.types >= 0
        types = np.array([*ensemble.type_names, ""], object)[ensemble.types]
        coords = {
            "track": (
                dims,
                np.where(there, np.arange(there.shape[1]).astype(str), "").astype(object),
            ),
            "cell_type": (dims, types),
            **{dim: np.arange(ds.sizes[dim]) for dim in (*dims, "time")},
        }
        return xr.Dataset({it: ds[it].variable.transpose("replicate", ...) for it in "xy"}, coords)

    first = as_ensemble(next(iter(parts.values())))
    both = xr.concat(
        [*map(bare, parts.values())],
        xr.DataArray([*parts], dims="condition", attrs={"long_name": "condition"}),
        coords="all",
        join="outer",
        fill_value={"track": "", "cell_type": ""},
    )
    lanes = [bool(as_ensemble(it).lane) for it in parts.values()]
    field = {it: first.ds[it].values.flat[0] for it in space.SCALARS if it in first.ds.variables}
    time = ("time", both["time"].values * first.step, {"units": "min", "long_name": "time"})
    both = both.assign_coords(field | {"time": time, "layout.lane": ("condition", lanes)})
    both.attrs = {key: attrs[key] for key in ("notes", "source") if key in attrs}
    reach = attrs.get("contact_distance")
    return measures.with_contacts(both, reach) if reach else both


def ratios(match: Match, ensemble: Ensemble, panels: Sequence[Panel]) -> list[tuple[str, ...]]:
    """For each measure: its title, the tracks, the model, and their ratio or else difference."""
    runs = int(ensemble.done[ensemble.ds.indexes["condition"].get_loc(match.names[1])].sum())
    rows = []
    for title, result in _tabulated(panels):
        if not {*match.names} <= {*result["condition"].values}:
            continue
        real, model = (result.sel(condition=name).values for name in match.names)
        if np.isnan([real[0], model[0]]).any():
            continue
        is_ratio = not (np.array([real, model]) <= 0).any()
        a, b = np.log([model, real]) if is_ratio else (model, real)
        if is_lone := np.isnan(b[1]):  # one movie, which is taken to scatter as the model's runs do
            b = b[0] + math.sqrt(runs) * (a[0] - a[[0, 2, 1]])
        # Each end adds, in quadrature, the reaches of the two sides that lead toward it.
        found = a[0] - b[0] + np.hypot(a - a[0], b[[0, 2, 1]] - b[0]) * [0, -1, 1]
        value, bounds = formatting.format_interval(*(np.exp(found) if is_ratio else found))
        cells = (*formatting.format_interval(*real), *formatting.format_interval(*model))
        kind = "" if is_ratio else "difference "
        rows.append((title, *cells, kind + value, bounds + " *" * bool(is_lone and bounds)))
    return sorted(rows, key=lambda row: row[5].startswith("difference"))


def _tabulated(panels: Sequence[Panel]) -> Iterator[tuple[str, xr.DataArray]]:
    for panel in panels:
        result = panel.result
        if result.ndim == 2 and panel.has_interval:
            yield panel.title, result
        elif result.ndim == 3 and result.name in _MSDS:
            known = result.isel(statistic=0).notnull().all("condition")
            lags = result["lag"].where(known & (result["lag"] > 0), drop=True).values
            lags = lags[lags <= max(lags, default=0) / (2 if result.name == _MSDS[0] else 1)]
            for lag in lags[evenly(lags.size, LAGS)] if lags.size else ():
                yield f"{panel.title} at {lag:.4g} min", result.sel(lag=lag)
