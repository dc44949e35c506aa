"""How single cells move. Each measure is a mean over tracks, whatever their lengths."""

import numpy as np

from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import DataError, UnsuitableError
from cilanalysis.measures.declaration import if_in_plane, measure
from cilanalysis.measures.frames import bin_count, over_lag, samples_in
from cilanalysis.reduce.recipe import (
    COSINE,
    LENGTHS,
    POSITIVE,
    SHARE,
    Aspect,
    Needs,
    Quantity,
    Recipe,
    Sums,
    axis,
    tally,
)
from cilanalysis.reduce.runs import Runs, average


@measure("summary", "table", "export", "report", "report by type", "sensitivity", order=1)
def speed(ensemble: Ensemble, *, lag: float | None = None) -> Recipe:
    """A track's mean step between neighbouring samples, over the sample interval.

    It is averaged over tracks, and falls as the interval grows. A gap makes no step. Over a longer
    `lag`, a step starts at every sample, and errors of position count for less.

    Returns:
        A DataArray in µm/min.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.speed(ds, by="cell").dims
        ('cell',)
    """
    span, step = samples_in(lag, ensemble), ensemble.step

    def sums(runs: Runs) -> Sums:
        z = runs.points
        lengths = runs.lengths if span == 1 else np.abs(z[..., span:] - z[..., :-span])
        return tally(average(lengths) / (span * step))

    title = over_lag("speed", span, ensemble)
    meaning = f"A track's mean step over {span * step:g} min, divided by that time." * (span > 1)
    quantity = Quantity("speed", title, "µm/min", POSITIVE, depends_on=("noise",), meaning=meaning)
    return Recipe((quantity,), sums, needs=Needs(steps=span == 1))


@measure("export", "report", order=3)
def displacement(ensemble: Ensemble, *, direction: float = 0) -> Recipe:
    """The step from a track's start to its end, along one direction.

    Returns:
        A DataArray of the mean over tracks, in µm.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.displacement(ds, direction=90).attrs["long_name"]
        'displacement along y'
    """
    quantity = Quantity(
        "displacement",
        f"displacement along {_named(direction)}",
        "µm",
        depends_on=(*LENGTHS, "direction"),
    )
    return Recipe((quantity,), lambda runs: tally(_along(runs.net, direction)))


@measure("summary", "table", "export", "report", "report by type", "sensitivity", order=2)
def drift(ensemble: Ensemble, *, direction: float = 0) -> Recipe:
    """A track's displacement along one direction, over its duration.

    Returns:
        A DataArray of the mean over tracks, in µm/min.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.drift(ds).attrs["units"]
        'µm/min'
    """
    step = ensemble.step

    def sums(runs: Runs) -> Sums:
        first, last = runs.span
        return tally(_along(runs.net, direction) / ((last - first) * step))

    return Recipe(
        (
            Quantity(
                "drift", f"drift along {_named(direction)}", "µm/min", depends_on=("direction",)
            ),
        ),
        sums,
    )


@measure("export", "report", "sensitivity", order=4)
def straightness(ensemble: Ensemble) -> Recipe:
    """The distance from a track's start to its end, over the length of its path.

    The path crosses a gap in a straight line.

    Returns:
        A DataArray of the mean over tracks, from 0 to 1.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.straightness(ds).item() < 1
        True
    """
    quantity = Quantity(
        "straightness", "straightness", bounds=SHARE, depends_on=(*LENGTHS, "gaps", "noise")
    )
    return Recipe((quantity,), lambda runs: tally(np.abs(runs.net) / _path(runs)))


@measure("export", "report", order=5)
def forward_migration_index(ensemble: Ensemble, *, direction: float = 0) -> Recipe:
    """A track's displacement along one direction, over the length of its path.

    The path crosses a gap in a straight line.

    Returns:
        A DataArray of the mean over tracks, from −1 to 1.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.forward_migration_index(ds, by="cell").sizes["cell"]
        2
    """
    name = f"forward migration index along {_named(direction)}"
    quantity = Quantity(
        "forward_migration_index", name, bounds=COSINE, depends_on=("direction", "gaps", "noise")
    )
    return Recipe((quantity,), lambda runs: tally(_along(runs.net, direction) / _path(runs)))


@measure("report", "report by type", order=28, in_report=if_in_plane)
def turning_angles(ensemble: Ensemble, *, bins: int = 18) -> Recipe:
    """The share of turns between successive steps in each bin from 0° (straight on) to 180°.

    A pause makes no turn.

    Returns:
        A DataArray of shares over `angle`, the bins' centres in degrees.

    Examples:
        >>> ds = cilsweep.simulate(duration=60)
        >>> measures.turning_angles(ds, bins=3)["angle"].values.tolist()
        [30.0, 90.0, 150.0]
    """
    bins = bin_count("bins", bins)

    def sums(runs: Runs) -> Sums:
        turns = runs.steps[..., 1:] * runs.steps[..., :-1].conj()
        known = runs.lengths[..., 1:] * runs.lengths[..., :-1] > 0
        which = np.minimum(np.abs(np.angle(turns[known])) * (bins / np.pi), bins - 1).astype(int)
        track = np.repeat(np.arange(runs.types.size), known.sum(-1).ravel())
        counts = np.bincount(track * bins + which, minlength=runs.types.size * bins)
        return counts.reshape(*runs.types.shape, bins), known.sum(-1, keepdims=True)

    angles = axis("angle", (np.arange(bins) + 0.5) * 180 / bins, "turning angle", "°")
    quantity = Quantity(
        "turning_angles", "share of turns", bounds=SHARE, trials=1, depends_on=("noise",)
    )
    return Recipe((quantity,), sums, axes=angles, needs=Needs(steps=True))


@measure("report", order=20, in_report=if_in_plane)
def rayleigh_test(ensemble: Ensemble, *, sample: str | None = None) -> Recipe:
    """Whether tracks head one way, which makes the resultant long and the p-value small.

    On a lane, where there are only two directions, the p-value is the sign test's. A p-value has no
    interval.

    Args:
        sample: "cell" takes every track's direction as independent, and is the default for real
            tracks and for a single run. "run" takes one direction per replicate, that of its mean
            displacement, and is the default for simulated replicates.

    Returns:
        A Dataset of `p_value`, the mean `resultant` length, and the mean `cosine` and `sine`. The
        coordinate `directions` counts the sample.

    Examples:
        >>> ds = cilsweep.simulate(layout="grid", duration=10)
        >>> measures.rayleigh_test(ds)["directions"].item()
        36.0
    """
    if ensemble.kept and not sample and ensemble.done.shape[-1] == 1:
        raise UnsuitableError(
            "of one run, rayleigh_test takes the cells as its sample, and the store keeps that of "
            "runs; select more replicates, or keep rayleigh_test(sample=cell)"
        )
    sample = sample or (
        "run" if ensemble.design.simulated and ensemble.done.shape[-1] > 1 else "cell"
    )
    if sample not in ("cell", "run"):
        raise DataError(f'sample must be "cell" or "run", got {sample!r}')

    def sums(runs: Runs) -> Sums:
        net = runs.net if sample == "cell" else average(runs.net)[:, None]
        unit, known = tally(net / np.abs(net))
        return unit.real, known, unit.imag, known * runs.lane[:, None]

    def finish(cosine: Array, n: Array, sine: Array, on_lane: Array) -> Sums:
        from scipy.special import betainc

        length = np.minimum(np.hypot(cosine, sine), n)
        # Zar's approximation, good from about ten directions.
        plane = np.exp(np.sqrt(1 + 4 * n + 4 * (n**2 - length**2)) - (1 + 2 * n))
        fewer = np.rint((n - length) / 2)
        lane = np.minimum(1, 2 * betainc(n - fewer, fewer + 1, 0.5))
        p_value = np.where(n > 0, np.where(on_lane > 0, lane, plane), np.nan)
        return p_value, length / n, cosine / n, sine / n

    def redraw(*sums: Array) -> Sums:
        p_value, resultant, cosine, sine = finish(*sums)
        # Noise in any direction lengthens a vector. A draw is the true length at which its own
        # noise would give the observed one, so 0 is within reach where the test finds nothing.
        mean = cosine + 1j * sine
        noise = (mean - mean[0]) * np.exp(-1j * np.angle(mean[0]))
        length = np.sqrt(np.maximum(resultant[0] ** 2 - noise.imag**2, 0)) + noise.real
        p_value[1:], resultant[1:] = np.nan, length[1:].clip(0, 1)
        return p_value, resultant, cosine, sine

    along: tuple[Aspect, ...] = (*LENGTHS, "direction")
    quantities = (
        Quantity(
            "p_value",
            "p-value of the Rayleigh test",
            bounds=SHARE,
            interval="none",
            depends_on=LENGTHS,
        ),
        Quantity("resultant", "mean resultant length", bounds=SHARE, depends_on=LENGTHS),
        Quantity(
            "cosine", "mean cosine of the direction", bounds=COSINE, role="detail", depends_on=along
        ),
        Quantity(
            "sine", "mean sine of the direction", bounds=COSINE, role="detail", depends_on=along
        ),
    )
    return Recipe(
        quantities,
        sums,
        finish,
        scope="track" if sample == "cell" else "run",
        counted="directions",
        needs=Needs(lane=True),
        redraw=redraw,
    )


def _path(runs: Runs) -> Array:
    """Each track's length, with the straight line across each gap."""

    def work() -> Array:
        lengths = runs.lengths if runs.seen.all() else np.abs(np.diff(runs.bridged))
        return tally(lengths)[0].sum(-1)

    return runs.once(_path, work)


def _along(vectors: Array, direction: float) -> Array:
    return (vectors * np.exp(-1j * np.radians(direction))).real


def _named(direction: float) -> str:
    return {0: "x", 90: "y"}.get(direction, f"{direction:g}°")  # type: ignore[call-overload]
