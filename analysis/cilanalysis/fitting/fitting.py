"""From a store and tracks to a verdict and, if the model fits, a posterior."""

import math
import os
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import xarray as xr

from cilanalysis.data.ensemble import Array
from cilanalysis.data.errors import DataError
from cilanalysis.fitting import conditions, result
from cilanalysis.fitting.matching import Model, fitted_model
from cilanalysis.fitting.posterior import Estimator
from cilanalysis.fitting.reference import NOISE, Reference, reference_table
from cilanalysis.fitting.summaries import Summary, as_matrix
from cilanalysis.fitting.verdict import edge_notes, judge, outlier_note
from cilanalysis.io import stores

_NOT_SIMULATED = (
    "The fitted model was not simulated: its summaries are interpolated from the store's. "
    "cilsweep.fit(tracks, table=STORE) simulates it."
)


@dataclass(frozen=True)
class Options:
    """The keywords of `fit`, checked."""

    noise: float | str
    contact_distance: float | None
    level: float
    seed: int

    def __post_init__(self) -> None:
        noise, contact, level, seed = self.noise, self.contact_distance, self.level, self.seed
        if not (0 <= noise < math.inf if isinstance(noise, Real) else str(noise) == "fit"):
            raise DataError(f"noise must be a number of µm, 0 or more, or fit; got {noise!r}")
        if contact is not None and not (isinstance(contact, Real) and 0 < contact < math.inf):
            raise DataError(f"contact_distance must be a number of µm above 0, got {contact!r}")
        if not isinstance(level, Real) or not 0 < level <= 0.99:
            raise DataError(f"level must be above 0 and at most 0.99, such as 0.9; got {level!r}")
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise DataError(f"seed must be a whole number, 0 or more; got {seed!r}")

    @property
    def known_noise(self) -> float | None:
        return None if isinstance(self.noise, str) else float(self.noise)

    @property
    def quantiles(self) -> list[float]:
        return [0.5, (1 - self.level) / 2, (1 + self.level) / 2]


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
        every estimate is NaN. `parameters` holds each one's median and central interval in its
        own units, `posterior` joint draws, and `constrained` whether the data narrowed it.
        `observed`, `predicted` and `simulated` hold the summaries of the data, of the fitted
        model and of the whole store. The attribute `notes` holds any cautions.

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
    model: Model | None, store: xr.Dataset, tracks: xr.Dataset, options: Options
) -> xr.Dataset:
    """`fit`, with a model that can be simulated, if there is one."""
    parts = conditions.of_tracks(tracks)
    fits = {}
    for name, part in parts.items():
        with conditions.naming(name):
            fits[name] = _fit_one(model, store, part, options, is_compared=len(parts) > 1)
    return fits[None] if None in fits else conditions.join(fits, options.quantiles, options.seed)


def _fit_one(
    model: Model | None, store: xr.Dataset, tracks: xr.Dataset, options: Options, is_compared: bool
) -> xr.Dataset:
    seed, quantiles = options.seed, options.quantiles
    reference = reference_table(store, tracks, options.known_noise, options.contact_distance, seed)
    estimator, ranges = Estimator(reference, seed), reference.ranges
    posterior = estimator.posterior(reference.observation)
    fitted = fitted_model(reference, posterior.draws, model, seed)
    verdict = judge(reference, posterior, fitted.summaries)
    draws, values, notes = posterior.draws, np.array([*fitted.values.values()]), reference.notes
    if verdict.fits:
        notes = notes + edge_notes(reference, draws) + _gradient_note(store)
        notes += [_NOT_SIMULATED] * (model is None)
        summaries = result.comparison(reference, fitted.summaries, verdict.expected, quantiles)
    else:
        draws, values = np.full(draws.shape, np.nan), np.full(values.shape, np.nan)
        summaries = result.comparison(reference, *_nearest(reference), quantiles)
    found = result.estimates(ranges, draws, quantiles).merge(summaries)
    units = ["µm" if key == NOISE else store[key].attrs.get("units", "1") for key in ranges]
    found.coords["parameter_units"] = ("parameter", units)
    if is_compared:
        error, freedom = estimator.error_between_movies(reference.observation, posterior.table)
        movies = np.unique(reference.observation.movies).size
        found = found.assign(movie_error=("parameter", error), freedom=freedom, movies=movies)
    found = found.assign(fitted=("parameter", values), fits=verdict.fits, poor=verdict.poor)
    return found.assign(p_value=posterior.p_value).assign_attrs(
        verdict=verdict.text,
        notes="\n".join(notes + outlier_note(found) * bool(model and model.may_search)),
        level=options.level,
        cases=len(reference.points),
        compared=result.compared(reference),
        fitted_by=fitted.origin,
    )


def _nearest(reference: Reference) -> tuple[list[Summary], Array]:
    """The summaries of the simulations that are most like the data, and their means."""
    simulated, observed = as_matrix(reference.simulated), as_matrix(reference.observed)
    offsets = (simulated - observed) / np.maximum(simulated.std(axis=0), 1e-12)
    rows = np.argsort((offsets[:, reference.fitted] ** 2).sum(axis=1))[:30]
    summaries = [replace(summary, values=summary.values[rows]) for summary in reference.simulated]
    return summaries, np.array([summary.values.mean() for summary in summaries])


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
