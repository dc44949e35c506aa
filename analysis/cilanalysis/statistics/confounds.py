"""How conditions differ in their movies rather than in their cells, and which measures mind."""

from collections.abc import Mapping, Sequence

import numpy as np

from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.reduce.recipe import Aspect, Quantity

UNLIKE = {"duration": 1.1, "track length": 1.2}  # ratios from which two conditions differ
GAPPIER = 0.05  # of a track's samples
NOISIER = 0.1  # of the squared step


def differences(parts: Sequence[Ensemble]) -> dict[Aspect, str]:
    """For each aspect in which some conditions differ, the words for the two that differ most."""
    names = [str(it.ds["condition"].item()) for it in parts]
    movies, tracks, gaps, shares, errors = np.array([*map(_aspects, parts)]).T
    found: dict[Aspect, str] = {}
    lengths: dict[Aspect, tuple[str, Array]] = {
        "duration": ("movies", movies),
        "track length": ("tracks", tracks),
    }
    for aspect, (what, means) in lengths.items():
        least, most = means.argmin(), means.argmax()
        if means[most] > UNLIKE[aspect] * means[least]:
            found[aspect] = (
                f"{what} last {means[most]:,.0f} min in {names[most]} and {means[least]:,.0f} min "
                f"in {names[least]} on average"
            )
    if np.ptp(gaps) > GAPPIER:
        found["gaps"] = (
            f"gaps make up {gaps.max():.0%} of the tracks in {names[gaps.argmax()]} and "
            f"{gaps.min():.0%} in {names[gaps.argmin()]}"
        )
    least, most = shares.argmin(), shares.argmax()
    if shares[most] - shares[least] > NOISIER + 3 * np.hypot(errors[most], errors[least]):
        found["noise"] = (
            f"errors of position make up about {shares[most]:.0%} of the squared step in "
            f"{names[most]} and {shares[least]:.0%} in {names[least]}"
        )
    return found


def caveat(quantity: Quantity, differing: Mapping[Aspect, str]) -> tuple[str, bool]:
    """What a comparison must say, if anything, and whether it can then show no change at all."""
    known = quantity.depends_on
    aspects = [it for it in differing if known is None or it in known]
    if not aspects:
        return "", False
    reasons = ", and ".join(differing[it] for it in aspects)
    remedies = {
        "duration": " Select the same span of time in each.",
        "noise": " Steps over a longer lag suffer less.",
    }
    verb = "may depend" if known is None else "depends"
    text = f"The {quantity.long_name} {verb} on how the cells were filmed and tracked: {reasons}."
    return text + remedies.get(aspects[0], ""), known is not None and aspects != ["noise"]


def _aspects(part: Ensemble) -> tuple[float, ...]:
    """The lengths of movies and tracks, the gaps, and the noise's share of a step with its error.

    A walk's velocity autocorrelation is convex. Noise lowers only its first lag, by half its share.
    """
    x, y = (part.ds.variables[it].transpose(..., "cell", "time").values for it in "xy")
    z = (x + 1j * y).reshape(-1, x.shape[-1])
    steps = np.diff(z)
    products = [
        (steps[:, k:] * steps[:, : max(steps.shape[1] - k, 0)].conj()).real for k in range(4)
    ]
    counts = np.array([np.isfinite(it).sum() for it in products])
    with np.errstate(all="ignore"):
        square, first, second, third = np.array([*map(np.nansum, products)]) / counts
        share = np.nan_to_num(2 * (2 * second - third - first) / square).clip(0, 1)
        return (
            part.durations[part.done].mean(),
            *(it.mean() for it in part.tracks),
            share,
            2 * np.sqrt(3 / counts[-1]),
        )
