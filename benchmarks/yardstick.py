"""The speed limit that the engine is stated against, so that figures carry between machines.

It is the least that any event-driven simulation of eight adhesions must do: Gillespie's direct
method on eight two-state sites, with no mechanics, no exponentials and no neighbours.
"""

import time

import numpy as np
from numba import njit

SITES, EVENTS, TRIES = 8, 10_000_000, 3


@njit
def _flip(generator: np.random.Generator, count: int) -> float:
    rates, clock = np.full(SITES, 0.05), 0.0
    for _ in range(count):
        whole = rates.sum()
        clock += generator.standard_exponential() / whole
        left, j = generator.random() * whole, 0
        while j < SITES - 1 and left >= rates[j]:
            left -= rates[j]
            j += 1
        rates[j] = 0.2 - rates[j]
    return clock


def events_per_second() -> float:
    """The best of a few tries, per second of one core's time."""
    generator = np.random.default_rng(0)
    _flip(generator, 1)
    seconds = []
    for _ in range(TRIES):
        start = time.process_time()
        _flip(generator, EVENTS)
        seconds.append(time.process_time() - start)
    return EVENTS / min(seconds)
