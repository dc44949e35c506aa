"""From a reference table and tracks to a verdict and, if the model fits, a posterior."""

import os
from dataclasses import replace

import numpy as np
import xarray as xr

from cilanalysis.data.ensemble import Array
from cilanalysis.fitting import conditions, joint, regression, result
from cilanalysis.fitting.assays import Assay
from cilanalysis.fitting.model import Model, Say
from cilanalysis.fitting.options import Options
from cilanalysis.fitting.posterior import Estimator
from cilanalysis.fitting.reference import NOISE, Reference, reference_table, values_at
from cilanalysis.fitting.rounds import Prior
from cilanalysis.fitting.summaries import Summary, as_matrix
from cilanalysis.fitting.verdict import judge
from cilanalysis.io import stores

_MEDIANS = "the posterior's medians"
_NOT_SIMULATED = (
    "The fitted model was not simulated: its summaries are interpolated from the store's. "
    "cilsweep.fit(tracks, table=STORE) simulates it."
)


def fit(
    store: xr.Dataset | str | os.PathLike[str],
    tracks: xr.Dataset,
    *,
    noise: float | str = 0.0,
    contact_distance: float | None = None,
    level: float = 0.9,
    seed: int = 0,
) -> xr.Dataset:
    """Estimate a sampled store's parameters from tracks, by approximate Bayesian computation.

    It simulates nothing. `cilsweep.fit` makes the store that the tracks need, and judges the fitted
    model by simulating it.

    Args:
        store: A sweep made with `samples`, or its path. It needs 100 finished cases.
        tracks: The tracks to fit, as `read_tracks` gives them, in µm and min. Each
            `condition` is fitted on its own.
        noise: The standard deviation of the error in each of x and y, in µm; or "fit".
        contact_distance: With a store of pairs, the distance between centres within which cells are
            in contact, in µm; by default 1.1 diameters.
        level: The probability that each interval holds, at most 0.99.
        seed: The seed of the noise that is added to the simulations.

    Returns:
        A Dataset. Look at `fits` first, since if it is false the attribute `verdict` says why and
        every estimate is NaN. `poor` marks a poor fit, and the attribute `notes` holds any
        cautions. `p_value` is the share of simulations that lie as far from the others as the
        data do.

        `parameters` holds each one's median and central interval in its own units, and
        `posterior` joint draws. `relative_width` is the interval's width over the prior's, on the
        sampled scale; for an integer key it compares the prior probability of the values in the
        two. `constrained` says whether it is under 0.75.

        `observed`, `predicted` and `simulated` hold each summary statistic in the data, under the
        fitted model (mean and interval) and over the whole store (median, least and most).
        `ratio` is the fitted model's mean over the data's value, for the positive summaries.

        If `cilsweep.fit` was given pairs or a crowd, `assay` names each summary's assay, `verdict`
        has a line for each assay, and `fits` is false only if none is fitted.

    Raises:
        DataError: If the store cannot be compared with the tracks. The message names the settings
            of one that can.

    Examples:
        >>> import cilsweep
        >>> import cilanalysis
        >>> settings = {"layout": "single", "replicates": 2, "duration": 20}
        >>> axes = {"drag_ecm": "interval(0.5,5)"}
        >>> store = cilsweep.sweep(axes, samples=128, store="a.zarr", **settings)
        >>> tracks = cilsweep.simulate(layout="single", duration=20, drag_ecm=2)
        >>> cilanalysis.fit(store, tracks)["parameters"].dims
        ('parameter', 'statistic')
    """
    options = Options(noise, contact_distance, level, seed)
    return fit_with(
        None, store if isinstance(store, xr.Dataset) else stores.read(store), tracks, options
    )


def fit_with(
    model: Model | None,
    store: xr.Dataset,
    tracks: xr.Dataset,
    options: Options,
    rounds: Say | None = None,
) -> xr.Dataset:
    """`fit`, with any model that can be simulated. With `rounds`, the store is only the first."""

    def fit_one(part: xr.Dataset) -> xr.Dataset:
        noise, seed = options.known_noise, options.seed
        table = reference_table(store, part, noise, options.contact_distance, seed)
        assay = Assay("", model, table.observation, table.size, noise, table.contact)  # type: ignore[arg-type]
        if model and rounds:
            problem = joint.Problem([assay], table.notes, store.sizes["case"])
            found = joint.fit_in_rounds(problem, table.ranges, model, options, rounds, table)
        else:
            found = _from_table(model, assay, table, options, "condition" in tracks.dims)
        notes = _gradient_note(store) + [_NOT_SIMULATED] * (model is None)
        notes = [*found.attrs["notes"].splitlines(), *notes * bool(found["fits"])]
        return found.assign_attrs(notes="\n".join(notes))

    found = conditions.each(conditions.of_tracks(tracks), fit_one, options)
    keys = found["parameter"].values
    units = ["µm" if key == NOISE else store[key].attrs.get("units", "1") for key in keys]
    return found.assign_coords(parameter_units=("parameter", units))


def _from_table(
    model: Model | None, assay: Assay, reference: Reference, options: Options, is_compared: bool
) -> xr.Dataset:
    estimator = Estimator(reference, options.seed)
    posterior = estimator.posterior(reference.observation)
    median, origin = np.median(posterior.draws, axis=0), _MEDIANS
    if model is None:
        values, summaries = values_at(reference.ranges, median), _interpolated(reference, median)
    else:
        prior, scale = Prior(reference.ranges, model), np.maximum(posterior.draws.std(0), 1e-12)

        def by_distance(rows: Array) -> Array:
            return rows[np.argsort((((rows - median) / scale) ** 2).sum(axis=1))]

        rows = (median, *by_distance(posterior.draws), *by_distance(reference.points))
        values = prior.values(next(it for it in rows if not prior.refusal(it)))
        if refusal := prior.refusal(median):
            origin = f"the nearest to {origin}, which cannot be simulated together ({refusal})"
        effort = float(np.clip(len(reference.points) / 2048, 1 / 16, 1))
        summaries = assay.checked([values], effort, np.random.default_rng(options.seed), False)
    verdict = judge(reference, summaries, posterior.p_value, posterior.outside, assay.aim)
    judged = [result.Judged(assay, reference, summaries, verdict, posterior.p_value)]
    parts = reference.ranges, posterior.draws, values, judged, options, origin, reference.notes
    found = result.assembled(*parts)
    if not is_compared:
        return found
    error, freedom = estimator.error_between_movies(reference.observation, posterior.table)
    movies = np.unique(reference.observation.movies).size
    return found.assign(movie_error=("parameter", error), freedom=freedom, movies=movies)


def _interpolated(reference: Reference, point: Array) -> list[Summary]:
    scaled = regression.predict_summaries(as_matrix(reference.simulated), reference.points, point)
    return [
        replace(it, values=np.exp(column) if it.is_log else column.clip(min(0, it.values.min())))
        for it, column in zip(reference.simulated, scaled.T, strict=True)
    ]


def _gradient_note(store: xr.Dataset) -> list[str]:
    """A caution if any cell of the store feels a gradient."""
    slopes = [store[key] for key in store.coords if str(key).rpartition(".")[2] == "delta_e"]
    if not any((slope > 0).any() for slope in slopes):
        return []
    return [
        "delta_e and the binding rates depend on where the cells are in the gradient, which the "
        "fit does not know: it takes every track to start where the simulated cells do, at the "
        "gradient's foot. For cells X µm farther up, k_on_rest and k_on_max stand for rates about "
        "1 + delta_e X / radius times those at the foot, and delta_e for a slope that many times "
        "smaller. The intervals do not allow for that. Without a store the fit samples bias, "
        "which is the same everywhere."
    ]
