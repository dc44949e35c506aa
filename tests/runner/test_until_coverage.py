"""Intervals still cover the truth when the stopping rule has chosen their sample's size.

A trial draws its replicates from a pool of real runs, with replacement, so the truth is the pool's.
"""

import math

import numpy as np
import pytest

import cilsweep
from cilanalysis import measures
from cilanalysis.statistics import precision
from cilanalysis.statistics.schemes import Scheme
from cilsweep.plan.aim import Aim
from cilsweep.runner import until
from cilsweep.runner.progress import Observer
from cilsweep.runner.until import rounds

# A measure, and the pairs' spacing in radii.
CASES = {
    "share": ("collided", 2.4),
    "share of some runs": ("moved_apart", 2.2),
    "rare share": ("collided", 2.9),
    "skewed mean": ("collisions", 2.4),
}


def make_pool(spacing, size):
    settings = {"duration": 20, "sample_interval": 5, "layout.spacing": spacing}
    ds = cilsweep.sweep(replicates=size, store="pool.zarr", **settings)
    # Carrying the constants along would take most of a trial's time.
    constants = [key for key in ds.coords if not ds[key].dims and key != "layout.lane"]
    return ds.drop_vars(constants).load().drop_encoding()


@pytest.fixture(autouse=True)
def resamples_drawn_once(monkeypatch):
    """They have a fixed seed, so they depend on the number of groups alone."""
    drawn, draw = {}, Scheme.weights.func

    def weights(boot):
        if int(boot.groups[-1]) not in drawn:
            drawn[int(boot.groups[-1])] = draw(boot)
        return drawn[int(boot.groups[-1])]

    monkeypatch.setattr(Scheme, "weights", property(weights))


def coverage(pool, name, needed, trials, first=None):
    """The share of trials that hold the truth, when about `needed` replicates would do."""
    measure = getattr(measures, name)
    truth, each = measure(pool).item(), measure(pool, by="replicate").values
    spread = np.nanstd(each) / math.sqrt(np.isfinite(each).mean())
    aim, rng = Aim(name, 1.96 * spread / math.sqrt(needed), 10_000), np.random.default_rng(0)
    held, sizes = 0, []
    for _ in range(trials):
        drawn = rng.integers(each.size, size=aim.max_replicates)

        def grown(replicates, drawn=drawn):
            return pool.isel(replicate=drawn[:replicates])

        known = rounds(aim, first or aim.first_round(1), grown, Observer())
        estimate, low, high = known.parts[0].values
        assert max(high - estimate, estimate - low) <= aim.within
        held += low <= truth <= high
        sizes.append(known.replicates)
    skewness = np.nanmean((each - truth) ** 3) / np.nanstd(each) ** 3
    print(
        f"\n{name} {truth:.3f}, skewness {skewness:.1f}, {needed} needed: {held / trials:.1%} of "
        f"{trials} trials, with {np.mean(sizes):.0f} replicates on average"
    )
    return held / trials


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("needed", [256, 1000])  # at 256, luck may end it after one round
def test_intervals_cover_93_percent(workdir, case, needed):
    name, spacing = CASES[case]
    assert coverage(make_pool(spacing, 4000), name, needed, 2000) >= 0.93


@pytest.mark.long
def test_intervals_cover_where_those_of_a_hasty_rule_do_not(workdir, monkeypatch):
    (name, spacing), trials = CASES["skewed mean"], 40
    pool, least = make_pool(spacing, 500), 0.93 - 3 * math.sqrt(0.93 * 0.07 / trials)
    assert coverage(pool, name, 8, trials) >= least
    monkeypatch.setattr(precision, "FEWEST", 2)
    monkeypatch.setattr(until, "STEP", 1)
    assert coverage(pool, name, 8, trials, first=2) < least
