"""Mean squared displacement, velocity autocorrelation, and the curves fitted to them."""

from collections.abc import Iterable
from functools import partial, reduce
from itertools import product

import numpy as np
import xarray as xr
from scipy import fft

from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.measures.declaration import measure
from cilanalysis.reduce.recipe import LENGTHS, POSITIVE, Needs, Quantity, Recipe, Sums, axis, tally
from cilanalysis.reduce.runs import BATCH, Runs, at

EXPONENTS = np.linspace(-0.5, 5, 276)
FITTED = 2400  # a longer curve is fitted at this many of its times
DIRECT = 48  # up to so many lags, products are quicker than a Fourier transform
MISFIT = 0.25  # of the MSD, from which a fit gets a note, unless that may be chance
RESOLVED = 0.5  # beside a localisation error, the least P that can be told, in sample intervals


@measure("report", "report by type", order=25)
def msd(ensemble: Ensemble) -> Recipe:
    """The mean squared distance from each track's first position, against the time since.

    Returns:
        A DataArray in µm² over `time`, in min. The coordinate `tracks` counts those that are left.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.msd(ds).sel(time=0).item()
        0.0
    """
    time = axis("time", _lags(ensemble, None), "time since the start", "min")
    quantity = Quantity("msd", "mean squared displacement", "µm²", POSITIVE, depends_on=("noise",))
    return Recipe((quantity,), _squared_displacements, axes=time, counted="tracks")


@measure("export", "report", "report by type", "sensitivity", order=6)
def msd_exponent(ensemble: Ensemble) -> Recipe:
    """The exponent b in the MSD's growth as tᵇ: 1 for diffusion, 2 for straight motion.

    It is a least-squares fit of b₀·tᵇ to `msd`, not in logarithms, at up to 2,400 times. Each is
    weighted by the share of tracks that last so long, and left out if that is under a half. So
    tracks of one length have no weights.

    Returns:
        A DataArray without units.

    Examples:
        >>> ds = cilsweep.simulate(layout="grid", duration=10)
        >>> measures.msd_exponent(ds).item() > 0
        True
    """
    stride = (ensemble.time.size - 2) // FITTED + 1
    used = slice(stride, None, stride)
    powers = (_lags(ensemble, None, least=2)[used, None] / np.ptp(ensemble.time)) ** EXPONENTS

    def then(*sums: Array) -> Sums:
        return tuple(part[..., used] for part in sums)

    def finish(total: Array, n: Array) -> Sums:
        curve, known = tally(total / n)
        exponent = _best_fit(curve, known * reach_weights(n), powers, EXPONENTS)[0]
        return (np.where(np.isinf(exponent), np.nan, exponent),)

    return Recipe(
        (Quantity("msd_exponent", "MSD exponent", depends_on=(*LENGTHS, "noise")),),
        _squared_displacements,
        finish,
        then=then,
    )


def _on_a_log_axis(size: int) -> Array:
    return np.unique(np.geomspace(1, size - 1, 50).round().astype(int))


@measure("report", "report by type", order=26, drawn=_on_a_log_axis)
def time_averaged_msd(ensemble: Ensemble, *, max_lag: float | None = None) -> Recipe:
    """The mean squared displacement over all windows of each `lag` whose ends were seen.

    Returns:
        A DataArray in µm² over `lag`, in min.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.time_averaged_msd(ds, max_lag=2)["lag"].values.tolist()
        [0.0, 1.0, 2.0]
    """
    lags = _lags(ensemble, max_lag)
    quantity = Quantity(
        "time_averaged_msd", "time-averaged MSD", "µm²", POSITIVE, depends_on=("noise",)
    )
    lag = axis("lag", lags, "lag", "min")
    lag["lag"].encoding["scale"] = "log"  # as the report draws it
    return Recipe((quantity,), partial(_window_terms, lags.size), axes=lag, then=_window_sums)


@measure("report", "report by type", order=27, in_report=lambda data: {"max_lag": 30 * data.step})
def velocity_autocorrelation(ensemble: Ensemble, *, max_lag: float | None = None) -> Recipe:
    """The mean dot product of two steps a `lag` apart, over the mean squared step.

    Returns:
        A DataArray without units over `lag`, in min.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.velocity_autocorrelation(ds, max_lag=10).sel(lag=0).item()
        1.0
    """
    lags = _lags(ensemble, max_lag)[: ensemble.time.size - 1]

    def sums(runs: Runs) -> Sums:
        known = runs.seen[..., 1:] & runs.seen[..., :-1]
        parts = [np.diff(part) for part in _from_start(runs)[0]]
        parts = parts if known.all() else [part * known for part in parts]
        size = _fft_size((count := known.shape[-1]) + lags.size)
        if lags.size <= DIRECT:
            products = np.zeros((*known.shape[:-1], lags.size))
            for part, k in product(parts, range(lags.size)):
                products[..., k] += np.vecdot(part[..., k:], part[..., : count - k])
        else:
            products = fft.irfft(_power(parts, size), size)[..., : lags.size]
        n = _pair_counts(known, lags.size, size)
        return np.where(n > 0, products, 0), n

    def finish(total: Array, n: Array) -> Sums:
        return (total / n / (total / n)[..., :1],)

    quantity = Quantity(
        "velocity_autocorrelation", "velocity autocorrelation", depends_on=("noise",)
    )
    return Recipe(
        (quantity,), sums, finish, axes=axis("lag", lags, "lag", "min"), needs=Needs(steps=True)
    )


@measure("export", "report", order=19)
def furth_fit(
    ensemble: Ensemble, *, max_lag: float | None = None, localisation_error: bool | None = None
) -> Recipe:
    """How long cells keep their direction, and how fast they spread and move, fitted to the MSD.

    A persistent random walk, 2dD(t − P(1 − exp(−t/P))), is fitted to `time_averaged_msd`. d is 1 on
    a lane, and 2 otherwise. The fit uses at most 2,400 lags, each weighted by its precision. It has
    no term for drift.

    Where P is too short to show, D comes from the slope of a line through the MSD; without σ, the
    line leaves out the first tenth of the lags. A misfit is noted only if it exceeds what chance
    would give, and the first tenth of the lags is not judged unless the MSD levels off after it.

    Args:
        max_lag: The longest lag to fit, in min; by default a quarter of the duration.
        localisation_error: Whether to add a term 2dσ² for an error σ in each coordinate. By default
            real tracks have it, and simulated or exported ones do not. If true, σ is returned too.

    Returns:
        A Dataset of `persistence_time` P in min, `diffusivity` D in µm²/min, `rms_speed` √(dD/P) in
        µm/min, and on request `localisation_error` σ in µm. If P is too short for the samples
        to show, P and the speed are NaN. If it is too long for the lags, P and D are. A warning
        and the attribute `notes` then say so, as they do if P is below the sample interval
        or the walk misses the MSD by over a quarter.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.furth_fit(ds)["diffusivity"].attrs["units"]
        'µm²/min'
    """
    if localisation_error not in (None, True, False):
        raise DataError(f"localisation_error must be true or false, got {localisation_error!r}")
    noisy = not ensemble.design.exact if localisation_error is None else bool(localisation_error)
    longest = max(np.ptp(ensemble.time) / 4, 3 * ensemble.step) if max_lag is None else max_lag
    lags = _lags(ensemble, longest, least=3)
    logs = np.arange(np.log(lags[1] / 100), np.log(lags[-1] * 100), 0.05)
    used = np.arange(1, lags.size)
    if used.size > FITTED:
        used = np.unique(np.geomspace(1, used[-1], FITTED).astype(int))
    shapes = furth_curve(lags[used, None], np.exp(logs))
    quantities = (
        Quantity(
            "persistence_time",
            "persistence time",
            "min",
            POSITIVE,
            "How long cells keep their direction, from a persistent walk fitted to the MSD.",
            floor=ensemble.step,
        ),
        Quantity(
            "diffusivity",
            "diffusivity",
            "µm²/min",
            POSITIVE,
            "How fast cells spread in the long run, from a persistent walk fitted to the MSD.",
        ),
        Quantity(
            "rms_speed",
            "root-mean-square speed",
            "µm/min",
            POSITIVE,
            "The speed of the persistent walk that fits the MSD.",
        ),
        Quantity(
            "localisation_error",
            "localisation error",
            "µm",
            POSITIVE,
            "The error in each coordinate, from the offset of the MSD at short lags.",
        ),
    )[: 4 if localisation_error else 3]

    def sums(runs: Runs) -> Sums:
        spectrum, n, squares = _window_terms(lags.size, runs)
        return spectrum, n, squares, n[..., 0] * np.where(runs.lane, 1, 2)[:, None]

    def then(spectrum: Array, n: Array, squares: Array, dimensions: Array) -> Sums:
        return _window_sums(spectrum, n, squares)[0][..., used], n[..., used], n[..., 0], dimensions

    def limits(total: Array, n: Array, seen: Array, dimensions: Array) -> Sums:
        """The quantities, with 0 or infinity for those that lie beyond what the lags can show."""
        curve = tally(total / n)[0]
        # The MSD's relative variance grows as the lag over the number of windows.
        weights = np.where(curve > 0, n * np.gradient(used) / (used * curve**2), 0)
        log, slope, offset = _best_fit(curve, weights, shapes, logs, noisy)
        time = np.exp(log)
        short, long = time <= noisy * RESOLVED * lags[1], time == np.inf
        speed = np.sqrt(slope / (2 * np.where(long, np.exp(logs[-1]), time)))
        # Without persistence the MSD is a line. A model cell also springs back at short lags.
        late = used >= (0 if noisy else used[-1] / 10)
        late = late | (np.count_nonzero(weights * late, -1) < 2)[..., None]
        rise, start = _line(lags[used], curve, weights * late)
        slope = np.where(short, rise, np.where(long, np.inf, slope))
        offset = np.where(short, start, offset)
        walk = furth_curve(lags[used], np.where(short | long, 1, time)[..., None])
        fitted = np.where(short[..., None], lags[used], walk) * slope[..., None] + offset[..., None]
        # The MSD's relative variance, with as many independent windows as the walk leaves.
        memory = used + 2 * np.where(short, 0, time)[..., None] / lags[1]
        chance = 4 * np.sqrt(2 * memory * (seen / dimensions)[..., None] / n)
        misfit = np.abs(fitted / curve - 1)
        # The first lags do not count, where a cell may jiggle, unless the rest is a plateau.
        is_judged = (used >= used[-1] / 10) | (offset > slope * lags[-1])[..., None]
        counts = is_judged & (misfit > MISFIT) & (np.abs(np.log(fitted / curve)) > chance)
        found = (
            np.where(short, 0, time),
            slope * seen / (2 * dimensions),
            np.where(short, np.inf, speed),
            np.sqrt(offset * seen / (2 * dimensions)),
        )
        return *found[: len(quantities)], misfit.max(-1, initial=0, where=counts)

    def finish(*sums: Array) -> Sums:
        return _without_limits(limits(*sums))

    def redraw(*sums: Array) -> Sums:
        # A resample beyond the edge still counts, and may leave an interval without that end.
        draws = limits(*sums)
        for each, estimate in zip(draws, _without_limits(draws), strict=True):
            each[0] = estimate[0]
        return draws

    def explain(fit: xr.Dataset, data: Ensemble) -> list[str]:
        reasons = {
            "diffusivity": (
                f"the rms speed are missing, since the cells keep no direction from one sample to "
                f"the next ({lags[1]:g} min). The diffusivity is the slope of the MSD."
            ),
            "rms_speed": (
                f"the diffusivity are missing, since the cells move straight on or drift over all "
                f"lags (up to {lags[-1]:g} min)."
            ),
        }
        missing = np.isnan(time := fit["persistence_time"].values)
        notes = [
            f"In {n:,} of {missing.size:,} Fürth fits, the persistence time and {why}"
            for known, why in reasons.items()
            if (n := int((missing & ~np.isnan(fit[known].values)).sum()))
        ]
        if n := int((time < lags[1]).sum()):
            notes.append(
                f"In {n:,} of {missing.size:,} Fürth fits, the persistence time is below the "
                f"sample interval ({lags[1]:g} min), so it and the rms speed are extrapolations."
            )
        if n := int((fit["misfit"] > 0).sum()):
            notes.append(
                f"In {n:,} of {missing.size:,} Fürth fits, the walk misses the MSD by up to "
                f"{float(fit['misfit'].max()):.0%}, as it does for confined or drifting cells, so "
                f"it does not describe them. See time_averaged_msd, or lower max_lag."
            )
        return notes

    return Recipe(
        (*quantities, Quantity("misfit", "", role="check")),
        sums,
        finish,
        needs=Needs(lane=True),
        redraw=redraw,
        explain=explain,
        then=then,
    )


def reach_weights(tracks: Array) -> Array:
    """From the number of tracks at each time after the start, the weights of `msd_exponent`."""
    if (tracks == tracks[..., :1]).all():
        return np.broadcast_to(np.minimum(tracks[..., :1], 1.0), tracks.shape)
    reach = np.maximum.accumulate(tracks[..., ::-1], -1)[..., ::-1]
    # Half of those that last for two steps, since a fit takes two times.
    enough = 2 * reach >= reach[..., :2].min(-1, keepdims=True)
    return enough * reach / np.maximum(reach[..., :1], 1)


def furth_curve(lag: Array, persistence: Array | float) -> Array:
    """Fürth's MSD, with a slope of 1 at long lags."""
    return lag + persistence * np.expm1(-lag / persistence)


def _lags(ensemble: Ensemble, longest: float | None, least: int = 1) -> Array:
    lags = ensemble.step * np.arange(ensemble.time.size)
    lags = lags if longest is None else lags[lags <= longest * (1 + 1e-9)]
    if lags.size <= least:
        raise DataError(
            f"this measure needs lags of at least {least * ensemble.step:g} min; "
            f"use longer tracks, or raise max_lag"
        )
    return lags


def _squared_displacements(runs: Runs) -> Sums:
    squares, seen, first = _from_start(runs)[1], runs.seen, runs.span[0]
    if not first.any():
        return squares, seen
    index = first[..., None] + np.arange(seen.shape[-1])
    inside = index < seen.shape[-1]
    return tuple(np.take_along_axis(it, index * inside, -1) * inside for it in (squares, seen))


def _window_terms(lags: int, runs: Runs) -> Sums:
    """What `_window_sums` takes, for each track."""

    def work() -> Sums:
        (parts, squares), seen = _from_start(runs), runs.seen
        size = _fft_size(seen.shape[-1] + lags)
        spectrum = _power(parts, size)
        if not seen.all():  # then the squares at the windows' ends take a correlation too
            spectrum -= (fft.rfft(squares, size) * fft.rfft(seen, size).conj()).real
            squares = np.zeros(seen.shape)
        return spectrum, _pair_counts(seen, lags, size), squares

    return runs.once((_window_terms, lags), work)


def _window_sums(spectrum: Array, n: Array, squares: Array) -> Sums:
    """Σ |z(i + k) − z(i)|² over the windows with both ends seen, and their number.

    It is the squares of the two ends, less twice their product, which is a correlation.
    """
    ends = np.cumsum(squares + squares[..., ::-1], -1)[..., ::-1]
    total = ends[..., : n.shape[-1]] - 2 * fft.irfft(spectrum)[..., : n.shape[-1]]
    total[..., 0] = 0
    return np.maximum(total, 0) * (n > 0), n


def _from_start(runs: Runs) -> tuple[list[Array], Array]:
    """The components of the step from each track's start, and its square; 0 where unseen."""

    def work() -> tuple[list[Array], Array]:
        parts = [runs[name] for name in "xy"]
        for part in parts:
            part -= at(part, runs.span[0])[..., None]
            part[~runs.seen] = 0
        parts = parts if parts[1].any() else parts[:1]
        return parts, reduce(np.add, map(np.square, parts))

    return runs.once(_from_start, work)


def _power(parts: Iterable[Array], size: int) -> Array:
    """The sum of the parts' power spectra."""
    spectra = (fft.rfft(part, size).view(float) for part in parts)
    squares = reduce(np.add, (np.square(it, out=it) for it in spectra))
    return squares[..., ::2] + squares[..., 1::2]


def _fft_size(least: int) -> int:
    """A size that is quick, and even, so that the length of a spectrum tells it."""
    return 2 * fft.next_fast_len((least + 1) // 2, real=True)


def _pair_counts(known: Array, lags: int, size: int) -> Array:
    if known.all():
        return np.broadcast_to(known.shape[-1] - np.arange(lags), (*known.shape[:-1], lags))
    return np.rint(fft.irfft(_power([known.astype(float)], size), size)[..., :lags])


def _without_limits(quantities: Sums) -> Sums:
    time, *rest = (np.where(np.isinf(each), np.nan, each) for each in quantities)
    return np.where(time > 0, time, np.nan), *rest


def _line(x: Array, y: Array, weights: Array) -> tuple[Array, Array]:
    """The slope and intercept of the weighted line through each curve `y`; neither is negative."""
    w, wx, wy, wxx, wxy = ((weights * each).sum(-1) for each in (1, x, y, x * x, x * y))
    slope = np.maximum((w * wxy - wx * wy) / (w * wxx - wx**2), 0)
    return slope, np.maximum((wy - slope * wx) / w, 0)


def _best_fit(
    curve: Array, weights: Array, shapes: Array, grid: Array, with_offset: bool = False
) -> tuple[Array, ...]:
    """The parameter, scale and offset of the shape nearest to each curve.

    `shapes` is (time, grid). The best scale and offset of each shape have a closed form, which
    leaves a search along an even grid, for all curves at once, refined by a parabola. Neither is
    negative. At the grid's edge the parameter is infinite.
    """
    curves, weights = (it.reshape(-1, curve.shape[-1]) for it in (curve, weights))
    size = max(1, BATCH // 8 // grid.size)  # the search holds several arrays over (curve, grid)
    parts = (
        _searched(curves[at], weights[at].astype(float), shapes, grid, with_offset)
        for at in (slice(start, start + size) for start in range(0, len(curves), size))
    )
    return tuple(np.concatenate(it).reshape(curve.shape[:-1]) for it in zip(*parts, strict=True))


def _searched(curves: Array, weights: Array, shapes: Array, grid: Array, with_offset: bool) -> Sums:
    weighted = curves * weights
    overlap = weighted @ shapes
    distinct = weights[:1] if (weights == weights[0]).all() else weights
    norm = distinct @ shapes**2
    scale, offset, explained = overlap / norm, np.zeros(overlap.shape), overlap**2 / norm
    if with_offset:
        ones, level, area = weights.sum(-1)[:, None], weighted.sum(-1)[:, None], distinct @ shapes
        free = (overlap - area * level / ones) / (norm - area**2 / ones)
        offset = np.maximum((level - np.maximum(free, 0) * area) / ones, 0)
        scale = np.where(offset > 0, np.maximum(free, 0), scale)
        explained = scale * overlap + offset * level
    explained = np.nan_to_num(explained)
    best = explained.argmax(-1)
    inside = (best > 0) & (best < grid.size - 1)
    around = np.clip(best, 1, grid.size - 2)[:, None] + [-1, 0, 1]
    left, middle, right = np.take_along_axis(explained, around, -1).T
    shift = np.nan_to_num((left - right) / (2 * (left - 2 * middle + right)))
    shift = np.where(inside, shift, np.sign(best - 1))

    def refined(values: Array) -> Array:
        left, middle, right = values.T
        return middle + shift * (right - left + shift * (left - 2 * middle + right)) / 2

    found = (
        np.where(inside, grid[best] + shift * (grid[1] - grid[0]), shift * np.inf),
        np.exp(refined(np.log(np.take_along_axis(scale, around, -1)))),
        np.maximum(refined(np.take_along_axis(offset, around, -1)), 0),
    )
    enough = (np.count_nonzero(weights, -1) > 1 + with_offset) & (explained.max(-1) > 0)
    return tuple(np.where(enough, each, np.nan) for each in found)
