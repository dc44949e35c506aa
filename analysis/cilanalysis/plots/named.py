"""Plots of particular measures, with the fits and guides that belong to them."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from cilanalysis import measures
from cilanalysis.measures.diffusion import furth_curve
from cilanalysis.plots.results import curve
from cilanalysis.pooling.evaluate import By
from cilanalysis.uncertainty import interval

FIT: dict[str, Any] = {"color": "black", "linewidth": 0.7, "linestyle": (0, (4, 3))}


def msd(ds: xr.Dataset, ax: Axes | None = None, *, by: By = ()) -> Axes:
    """The mean squared displacement, with the fitted power law dashed."""
    result = interval(measures.msd, ds, by=by)
    ax = curve(result, ax=ax)
    fit = power_law(result.sel(statistic="estimate"), measures.msd_exponent(ds, by=by))
    ax.plot(fit["time"], fit.values.reshape(-1, fit.sizes["time"]).T, **FIT)
    # The last few tracks can have an interval wide enough to flatten all the rest.
    if (top := 2.5 * float(result.sel(statistic="estimate").max())) > 0:
        ax.set_ylim(0, min(top, ax.get_ylim()[1]))
    return ax


def power_law(squares: xr.DataArray, exponent: xr.DataArray) -> xr.DataArray:
    """The curve b₀·tᵇ of a fitted exponent b, with time last."""
    shape = (squares["time"].where(squares["time"] > 0) ** exponent).where(squares.notnull())
    return (shape * (squares * shape).sum("time") / (shape**2).sum("time")).transpose(..., "time")


def time_averaged_msd(
    ds: xr.Dataset, ax: Axes | None = None, *, by: By = (), max_lag: float | None = None
) -> Axes:
    """The time-averaged MSD on logarithmic axes, with the fitted persistent walk dashed."""
    result = interval(measures.time_averaged_msd, ds, by=by, max_lag=max_lag)
    result = result.isel(lag=slice(1, None))
    estimate = result.sel(statistic="estimate", drop=True)
    floor = float(estimate.where(estimate > 0).min().fillna(1)) / 3  # a log axis has no 0
    ax = curve(result.clip(floor, keep_attrs=True).where(estimate > 0), ax=ax)
    if result.sizes["lag"] >= 3:
        fit = measures.furth_fit(ds, by=by, max_lag=max_lag)
        time, speed = (fit[name].values.ravel() for name in ("persistence_time", "rms_speed"))
        lag = result["lag"].values[:, None]
        ax.plot(lag, 2 * speed**2 * time * furth_curve(lag, time), **FIT)
    ax.set(xscale="log", yscale="log")
    return ax


def velocity_autocorrelation(
    ds: xr.Dataset, ax: Axes | None = None, *, by: By = (), max_lag: float | None = None
) -> Axes:
    """The velocity autocorrelation, by default over the first 30 lags."""
    result = interval(measures.velocity_autocorrelation, ds, by=by, max_lag=max_lag)
    ax = curve(result if max_lag else result.isel(lag=slice(31)), ax=ax)
    ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    return ax


def turning_angles(ds: xr.Dataset, ax: Axes | None = None, *, by: By = (), bins: int = 18) -> Axes:
    """The distribution of turning angles; the grey line is that of a walk without memory."""
    ax = curve(ds, measures.turning_angles, ax, by=by, bins=bins)
    ax.axhline(1 / bins, color="0.7", linewidth=0.8, zorder=0)
    ax.set(xticks=range(0, 181, 45), ylim=(0, None))
    return ax


def outcomes(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The share of collided pairs with each outcome: against the swept key, if there is one."""
    result = interval(measures.outcomes, ds)
    if not (result.sel(outcome="stalled", statistic="estimate") > 0).any():
        result = result.drop_sel(outcome="stalled")
    swept = [str(dim) for dim in result.dims if dim not in ("outcome", "statistic")]
    ax = curve(result, ax=ax, x=swept[0] if len(swept) == 1 else "outcome")
    ax.set_ylim(-0.02, 1.02)
    return ax


def distance_after_collision(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The distance of a pair after its first collision; the grey line is where they touch."""
    ax = curve(ds, measures.distance_after_collision, ax)
    if "radius" in ds.variables and ds["radius"].size == 1:
        ax.axhline(2 * ds["radius"].values.item(), color="0.7", linewidth=0.8, zorder=0)
    return ax


def binding_sectors(ds: xr.Dataset, ax: Axes | None = None, *, by: By = ()) -> Axes:
    """Where adhesions form around a cell in contact; the shaded half faces away from it."""
    result = interval(measures.binding_sectors, ds, by=by)
    angle = 45 * (np.arange(8) + 0.5), {"long_name": "angle from the contact", "units": "°"}
    ax = curve(result.assign_coords(sector=("sector", *angle)), ax=ax)
    ax.axvspan(90, 270, color="0.94", zorder=0)
    ax.set(xticks=range(0, 361, 90), xlim=(0, 360))
    return ax
