"""Results over a dimension `draw`, and the labelled intervals that are read off them."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.pooling.bootstrap import STATISTIC, Bootstrap
from cilanalysis.pooling.ensemble import Ensemble, is_from_files
from cilanalysis.pooling.evaluate import parts_of
from cilanalysis.pooling.jackknife import Jackknife

Settings = tuple[float, int, int]  # the level, the number of resamples, and the seed


def resampler(ensembles: Sequence[Ensemble], settings: Settings) -> Bootstrap:
    used = [ensemble.done.any(tuple(range(len(ensemble.dims)))) for ensemble in ensembles]
    # Two movies have only three different resamples, whose percentiles lie too close together.
    are_two_movies = np.any(used, 0).sum() == 2 and is_from_files(ensembles[0].ds)
    return (Jackknife if are_two_movies else Bootstrap)(np.any(used, 0), *settings)


def from_draws(draws: Any, boot: Bootstrap) -> Any:
    """The interval of anything computed from the results of `resampled`."""

    def bounds(array: xr.DataArray) -> xr.DataArray:
        array = array.transpose("draw", ...)
        values, probes = np.split(array.values.astype(float), [len(boot.weights)])
        moved = ~np.isclose(probes, values[0], rtol=1e-6, atol=0, equal_nan=True)
        n = 1 + np.logical_and.accumulate(~moved).sum(0) if len(probes) else boot.groups[-1] + 1
        return with_statistic(array.isel(draw=0, drop=True), boot.bounds(values, n))

    return each_part(bounds, draws)


def with_probes(draws: xr.DataArray, n: xr.DataArray, boot: Bootstrap) -> xr.DataArray:
    """The sample itself and each resample, followed by a probe for each smaller sample size.

    Probe k is the sample itself, changed wherever a value rests on `n` ≤ k groups of replicates. So
    whatever is computed from the draws, the first probe that moves it gives its sample size.
    """
    size = xr.DataArray(np.arange(1, boot.groups[-1] + 1), dims="draw")
    estimate = draws.variable.isel(draw=0)
    other = draws.variable.isel(draw=1 + size.values % (draws.sizes["draw"] - 1)).fillna(estimate)
    probes = (other * 1.0001 + 1e-9).where((n <= size).variable, estimate).transpose(*draws.dims)
    values = np.concatenate([draws.values, probes.values], draws.get_axis_num("draw"))
    coords = {name: each for name, each in draws.coords.items() if "draw" not in each.dims}
    coords["draw"] = xr.DataArray(np.arange(draws.sizes["draw"] + size.size), dims="draw")
    return xr.DataArray(values, coords, draws.dims, draws.name, draws.attrs)


def each_part(function: Callable[[xr.DataArray], xr.DataArray], result: Any) -> Any:
    """A function of each array of a result."""
    if isinstance(result, xr.DataArray):
        return function(result)
    return xr.Dataset({name: function(array) for name, array in result.items()})


def contrast(draws: list[Any]) -> Any:
    with xr.set_options(keep_attrs=True):
        return draws[0] - draws[1] if len(draws) == 2 else draws[0]


def with_statistic(like: xr.DataArray, values: np.ndarray) -> xr.DataArray:
    coords = {**like.coords, "statistic": STATISTIC}
    dims = (*like.dims, "statistic")
    return xr.DataArray(np.moveaxis(values, 0, -1), coords, dims, like.name, dict(like.attrs))


def with_method(result: Any, boot: Bootstrap, unit: str, share: bool = False) -> Any:
    n = int(boot.used.sum())
    if share:
        method = f"Wilson's interval for a share of {'tracks' if unit == 'cell' else 'runs'}"
    elif n < 2:
        method = "no interval where cells depend on each other, since that takes two replicates"
    elif isinstance(boot, Jackknife):
        method = f"the jackknife over {n:,} whole replicates, with Student's t"
    elif unit == "cell":
        method = f"resampling {n:,} tracks of one recording, which takes them as independent"
    else:
        method = f"resampling {n:,} whole replicates"
    for each in (result, *parts_of(result)):
        each.attrs.update(level=boot.level, method=method)
    return result


def warn_if_no_width(result: Any) -> Any:
    """Warn of an interval without width at 0 or ±1, since the quantity may be a share."""
    for array in parts_of(result):
        _, low, high = np.moveaxis(array.values, -1, 0)
        if ((low == high) & np.isin(low, (-1, 0, 1))).any() and not {"time", "lag"} & {*array.dims}:
            warnings.warn(
                "every resample gave the same value, so an interval has no width; for a share of "
                "runs, let the measure return true or false for each replicate",
                stacklevel=2,
            )
    return result
