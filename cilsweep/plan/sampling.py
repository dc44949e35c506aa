"""Sobol points over intervals, and a seed for each."""

import hashlib
import warnings
from collections.abc import Mapping

import numpy as np

from cilsweep.model.errors import InputError
from cilsweep.plan import keys
from cilsweep.plan.points import Interval


def check_interval(key: str, interval: Interval) -> Interval:
    if keys.declaration(key).kind not in (int, float):
        raise InputError(f"{key} is not a number and cannot be sampled; list its values instead")
    checked = Interval(
        keys.check(key, interval.low), keys.check(key, interval.high), interval.scale
    )
    if not checked.low < checked.high:
        raise InputError(f"{key}={checked} is empty; the first bound must be below the second")
    if checked.scale == "log" and checked.low <= 0:
        raise InputError(f"{key}={checked} is on a log scale, so its bounds must be above 0")
    return checked


def sample(
    intervals: Mapping[str, Interval], count: int, seed: int
) -> dict[str, list[keys.Scalar]]:
    """The first `count` points of a scrambled Sobol sequence, whatever the keys' order."""
    from scipy.stats import qmc

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy would rather have a power of 2
        unit = qmc.Sobol(len(intervals), rng=np.random.default_rng(seed)).random(count)
    columns = dict(zip(sorted(intervals), unit.T, strict=True))
    cases = {}
    for key, interval in intervals.items():
        whole = keys.declaration(key).kind is int
        low, high = interval.low, interval.high + whole  # so that both ends can come up
        if interval.scale == "log":
            values = np.exp(np.log(low) + columns[key] * (np.log(high) - np.log(low)))
        else:
            values = low + columns[key] * (high - low)
        values = np.clip(values, interval.low, interval.high)
        cases[key] = (values.astype(np.int64) if whole else values).tolist()
    return cases


def case_seeds(count: int, seed: int) -> list[int]:
    """Each case's own seed, so that the noise of two cases is independent."""
    digests = (hashlib.sha256(b"case %d %d" % (seed, case)).digest() for case in range(count))
    return [int.from_bytes(digest[:8], "big") >> 1 for digest in digests]
