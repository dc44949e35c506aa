"""What a sweep found: which measures change along which axis, and the words for it."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from cilanalysis.data import formatting
from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.reduce.recipe import POSITIVE, Bounds
from cilanalysis.statistics.changes import Changes, adjusted, averaged, compare, holm, joined
from cilanalysis.statistics.noise import Noise

STRETCHES = 8  # a longer axis of numbers is compared in this many stretches
SAMPLED_STRETCHES = 4
HOPELESS = 4  # a positive value is untold if a change is uncertain by so many times its size
MOST_SAID = 3  # differences between named values, for one measure and axis


@dataclass(frozen=True)
class Axis:
    """A dimension, or one of the keys that are sampled along it, in stretches of its values."""

    dim: str
    key: str
    stretches: list[Array]  # indices along the dimension
    names: list[str]  # such as "k_off=2"
    ordered: bool


@dataclass(frozen=True)
class Tested:
    noise: Noise
    units: str
    floor: float | None  # the least value that the samples resolve
    bounds: Bounds
    is_main: bool  # the main measures are a family of tests, and all others are another


@dataclass(frozen=True)
class Finding:
    """The outcome of testing one measure along one axis."""

    clear: bool
    size: float  # a clear change, as a share of the larger of its two values; otherwise 0
    text: str
    key: str  # the swept key
    brief: str  # the text without the size of the change, for where a table gives that
    too_few: str = ""  # such as "2 replicates", if they leave nearly any change possible
    p: float = 1.0  # after all corrections, so that it is clear up to 0.05


def findings(ensemble: Ensemble, measures: Sequence[Tested | None]) -> list[tuple[Finding, ...]]:
    """For each measure, a finding for each axis that could be tested; the largest change first."""
    axes = [it for it in _axes(ensemble) if it.dim not in entangled(ensemble)]
    tests = [
        [
            (it, axis, found)
            for axis in axes
            if it and (found := _compared(ensemble, it.noise, axis))
        ]
        for it in measures
    ]
    families: dict[bool, list[float]] = {}
    for it, _, found in itertools.chain(*tests):
        families.setdefault(it.is_main, []).append(found.p.min())
    share = len(families)  # each family has an equal share of the level
    families = {kind: [share * it for it in own] for kind, own in families.items()}
    limits = {kind: holm(own) / share for kind, own in families.items()}

    def judged(it: Tested, axis: Axis, found: Changes) -> Finding:
        p = adjusted(share * found.p.min(), families[it.is_main])
        return replace(_finding(ensemble, it, axis, found, limits[it.is_main]), p=p)

    return [tuple(sorted(itertools.starmap(judged, own), key=rank)) for own in tests]


def entangled(ensemble: Ensemble) -> list[str]:
    """The dimensions along which cases were left out in a way that can tie one key to another."""
    ds, dims, wanted = ensemble.ds, ensemble.dims, ensemble.wanted.any(-1)
    if "case" not in dims or not formatting.is_sampled(ds, "case"):
        return []
    uneven = [dim for axis, dim in enumerate(dims) if np.diff(wanted, axis=axis).any()]
    is_alone = len(formatting.keys_along(ds, "case")) == 1
    return [dim for dim in uneven if dim != "case" or not is_alone] if "case" in uneven else []


def rank(finding: Finding) -> float:
    return -finding.size if finding.clear else 1


def _finding(
    ensemble: Ensemble, it: Tested, axis: Axis, changes: Changes, threshold: float
) -> Finding:
    clear = bool(changes.p.min() <= threshold)
    sizes = np.abs(changes.after - changes.before)
    # The means over other axes come first, since they rest on more runs.
    order = np.lexsort((-sizes, changes.where >= 0))
    if not clear:
        i, too_few = int(order[0] if it.is_main else sizes.argmax()), ""
        larger = max(changes.before[i], changes.after[i])
        room = HOPELESS * larger if it.bounds == POSITIVE and larger else np.ptp(it.bounds)
        if changes.reach[i] >= room:
            too_few = f"{changes.units[i]:.0f} {_unit(ensemble)}s"
        text, brief = _unclear(ensemble, axis, changes, i, it, too_few)
        return Finding(False, 0, text, axis.key, brief, too_few)
    said = _telling(changes, axis, order[changes.p[order] <= threshold])
    sentences = [_clear(ensemble, axis, changes, i, it) for i in said]
    ends, caution = np.array([changes.before[said], changes.after[said]]), ""
    if it.floor and ends.min() < it.floor:
        ends = np.maximum(ends, it.floor)
        caution = f" Below the sample interval, {it.floor:.4g} min, this is an extrapolation."
    text, brief = (" ".join(own) + caution for own in zip(*sentences, strict=True))
    size = float(np.max(np.ptp(ends, axis=0) / np.abs(ends).max(0)))
    return Finding(True, size, text, axis.key, brief)


def _unit(ensemble: Ensemble) -> str:
    if any(formatting.is_sampled(ensemble.ds, dim) for dim in ensemble.dims):
        return "case"
    return ensemble.design.unit.replace("run", "replicate")


def _axes(ensemble: Ensemble) -> Iterator[Axis]:
    ds = ensemble.ds
    for dim in (dim for dim in ensemble.dims if ds.sizes[dim] > 1):
        keys, size = formatting.keys_along(ds, dim), ds.sizes[dim]
        sampled = formatting.is_sampled(ds, dim)
        for key in keys if sampled else keys[:1]:
            values = ds[key].values
            ordered = values.dtype.kind in "fiu" and (sampled or np.unique(values).size == size)
            if sampled and not ordered:
                continue
            order = np.argsort(values, kind="stable") if ordered else np.arange(size)
            most = min(SAMPLED_STRETCHES, size // 2) if sampled else STRETCHES
            stretches = np.array_split(order, min(size, most) if ordered else size)
            names = [_name(ds, dim, key, each) for each in stretches]
            yield Axis(dim, key, stretches, names, ordered)


def _name(ds: xr.Dataset, dim: str, key: str, stretch: Array) -> str:
    if stretch.size > 1:
        low, high = ds[key].values[stretch[[0, -1]]]
        return f"{key} in [{low:.3g}, {high:.3g}]"
    if dim == "condition":
        return formatting.text(ds[dim].values[stretch[0]])
    return formatting.point_name(ds, {dim: stretch[0]})


def _others(ensemble: Ensemble, axis: Axis) -> dict[str, int]:
    """The sizes of the dimensions that remain beside an axis, in `_compared`."""
    sizes = zip(ensemble.dims, ensemble.shape, strict=True)
    ds = ensemble.ds
    return {dim: n for dim, n in sizes if dim != axis.dim and not formatting.is_sampled(ds, dim)}


def _compared(ensemble: Ensemble, noise: Noise, axis: Axis) -> Changes | None:
    """The stretches of an axis, at each point of the others."""
    place, paired = ensemble.dims.index(axis.dim), not ensemble.design.conditions
    is_sampled, size = formatting.is_sampled(ensemble.ds, axis.dim), ensemble.shape[place]
    if not is_sampled and "case" in ensemble.dims and formatting.is_sampled(ensemble.ds, "case"):
        noise = _over_cases(noise, ensemble.dims.index("case"), np.array(True))
    dims = noise.value.ndim
    rows = noise.each(lambda it: np.moveaxis(it, place, 0).reshape(size, -1, *it.shape[dims:]))
    if is_sampled:
        parts = [_over_cases(rows, 0, np.isin(np.arange(size), it)) for it in axis.stretches]
    else:
        parts = [averaged(rows[it], 0, paired) for it in axis.stretches]
    return compare(joined(parts, 0), paired and not is_sampled)


def _over_cases(noise: Noise, place: int, chosen: Array) -> Noise:
    """The mean over some sampled cases. Each has a seed of its own, so they are the units."""
    values, least = (
        np.moveaxis(np.expand_dims(each, place), place + 1, -1)
        for each in (noise.value, noise.least_error)
    )
    known = np.isfinite(values) & chosen
    n = known.sum(-1)
    with np.errstate(all="ignore"):
        mean = values.sum(-1, where=known) / n
        deviations = (values - mean[..., None]) / np.sqrt(n * (n - 1))[..., None]
        least = least.sum(-1, where=known) / n**2
    return Noise(mean, np.where(known & (n > 1)[..., None], deviations, 0), n, n - 1.0, least)


def _telling(changes: Changes, axis: Axis, ranked: Array) -> Array:
    """The clear changes to put into words: the largest, and along numbers the largest way back."""
    alike = ranked[changes.where[ranked] == changes.where[ranked[0]]]
    if not axis.ordered:
        return alike[:MOST_SAID]
    rises = (changes.after > changes.before)[alike]
    said = np.concatenate([alike[rises][:1], alike[~rises][:1]])
    return said[np.argsort(changes.start[said])]


def _clear(ensemble: Ensemble, axis: Axis, changes: Changes, i: int, it: Tested) -> tuple[str, str]:
    """A sentence with the size of the change, and one without."""
    step, place = changes.after[i] - changes.before[i], _place(ensemble, axis, changes, i)
    was, becomes, amount = _values(axis, changes, i, it, abs(step))
    start = f"{'Rises' if step > 0 else 'Falls'} from {was} to {becomes}"
    return f"{start}, by {amount}{place}.", f"{start}{place}."


def _unclear(
    ensemble: Ensemble, axis: Axis, changes: Changes, i: int, it: Tested, too_few: str
) -> tuple[str, str]:
    step, place = changes.after[i] - changes.before[i], _place(ensemble, axis, changes, i)
    was, becomes, amount = _values(axis, changes, i, it, step)
    verdict = "Undecided" if it.is_main else "No clear change"
    start = f"{too_few} cannot tell" if too_few else verdict
    if not step:  # as for a share that is 0 in every unit, which has no t interval
        names = axis.names[changes.start[i]], axis.names[changes.end[i]]
        return (f"{start}: the same from {names[0]} to {names[1]}{place}.",) * 2
    brief = f"{start}: {was} and {becomes}{place}."
    chance = " Among so many tests, that may be chance." * bool(abs(step) > changes.reach[i])
    return brief if too_few else f"{brief[:-1]}; a difference of {amount}.{chance}", brief


def _values(axis: Axis, changes: Changes, i: int, it: Tested, step: float) -> tuple[str, str, str]:
    """The two values with their places, and a step between them with its interval."""
    # An interval that is narrower than three figures can show is rounded outwards.
    reach, room = max(changes.reach[i], abs(step) / 300), np.ptp(it.bounds)
    unit = {"1": "", "°": "°", "1/min": "/min"}.get(it.units, f" {it.units}")
    at = "in" if axis.dim == "condition" else "at"
    sides = []
    for value, place in ((changes.before[i], changes.start[i]), (changes.after[i], changes.end[i])):
        near = min(reach, abs(value) / 10 or reach)  # two figures, however wide the interval
        shown = formatting.format_interval(value, value - near, value + near)[0]
        sides.append(f"{shown}{unit} {at} {axis.names[place]}")
    size, ends = formatting.format_interval(
        step, *np.clip([step - reach, step + reach], -room, room)
    )
    return sides[0], sides[1], size + unit + f" ({ends})" * bool(ends)


def _place(ensemble: Ensemble, axis: Axis, changes: Changes, i: int) -> str:
    """Where on the other axes a comparison was made."""
    sizes = _others(ensemble, axis)
    swept = [dim for dim, size in sizes.items() if size > 1]
    if not swept:
        return ""
    if changes.where[i] >= 0:
        index = dict(zip(sizes, np.unravel_index(changes.where[i], [*sizes.values()]), strict=True))
        point = formatting.point_name(ensemble.ds, {dim: int(index[dim]) for dim in swept})
        return f", with {point}"
    keys = formatting.listed(
        [key for dim in swept for key in formatting.keys_along(ensemble.ds, dim)]
    )
    points = math.prod(sizes.values())
    some = f"{changes.averaged:,} of the {points:,} points of " * (changes.averaged < points)
    return f", averaged over {some}{keys}"
