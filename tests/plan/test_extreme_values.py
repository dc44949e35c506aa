"""Extreme values of every numeric key give a plan or one InputError, and soon."""

import math
import random
import sys
import time

import numpy as np
import pytest
from PIL import Image

from cilsweep import InputError
from cilsweep.config.composition import compose
from cilsweep.config.overrides import from_settings
from cilsweep.config.validation import make_aim, make_plan
from cilsweep.plan import keys
from cilsweep.plan.coordinates import coordinates
from cilsweep.plan.definition import default_store
from cilsweep.plan.points import Interval
from cilsweep.plan.rounding import rounded

pytestmark = pytest.mark.filterwarnings("error")
SIZES = (5e-324, 1e-320, 1e-300, 1e-160, 1e-30, 1e-9, 1e-3, 1e3, 1e9, 1e30, 1e160, 1e300)
NUMERIC = [key for key, it in keys.KNOWN.items() if it.kind in (int, float)]
FILES = {
    "file": {"layout.path": "cells.csv"},
    "image": {"space.path": "mask.png", "space.pixel_size": 10},
}
COUPLED = {"cohesion": 1, "repulsion": 0.3, "attraction": 1, "secretion": 1}
NEEDS = {
    "samples": {"k_off": Interval(1, 2, "linear")},
    "until": {"until.measure": "collided", "until.within": 0.1},
}
SECONDS = 20  # of this process's own, for one case; the slowest takes about 2


@pytest.fixture(autouse=True)
def files(workdir):
    (workdir / "cells.csv").write_text("x,y\n100,100\n160,100\n")
    Image.new("1", (60, 50), 1).save("mask.png")


def extremes(key):
    it = keys.KNOWN[key]
    high = min(it.high, sys.float_info.max)
    ends = {it.low, math.nextafter(it.low, math.inf), math.nextafter(high, 0), high}
    values = sorted(x for x in {*ends, *SIZES, *(-x for x in SIZES)} if it.low <= x <= high)
    return sorted({*map(math.ceil, values)}) if it.kind is int else values


def check(layout, space, settings):
    """Whether the settings are accepted. If so, all that a first run needs is made."""
    base = {"layout": layout, "space": space} | FILES.get(layout, {}) | FILES.get(space, {})
    base |= {"layout.cells": 3} if layout == "random" else {}
    for key in settings:
        base |= NEEDS.get(keys.group_of(key), {})
    request = from_settings(base | settings)
    start = time.process_time()
    try:
        config = compose(request)
        plan = rounded(make_plan(config)[0])
        make_aim(config, plan)
        default_store(plan)
        (run,) = plan.runs(plan.point([0] * len(plan.shape)), [0])
        if plan.replicates < 10**6:
            coordinates(plan, len(run.types))
    except InputError as error:
        assert "\n" not in str(error), request.command
        return False
    except Exception as error:
        pytest.fail(f"{request.command}: {error!r}")
    finally:
        assert time.process_time() - start < SECONDS, request.command
    assert np.isfinite(run.positions).all(), request.command
    return True


def own_keys(layout, space):
    declared = keys.KINDS["layout"][layout].declared() | keys.KINDS["space"][space].declared()
    return ["radius", *(key for key in declared if key in NUMERIC)]


@pytest.mark.parametrize("coupled", [{}, COUPLED], ids=["alone", "coupled"])
def test_each_key_of_the_model_and_the_sweep_at_its_extremes(coupled):
    rng = random.Random(1)
    outcomes = {
        check("pair", "open", coupled | {key: value})
        for key in NUMERIC
        if key not in keys.OPTION_KEYS
        for value in [*rng.sample(extremes(key), 2), *extremes(key)[:2], extremes(key)[-1]]
    }
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    ("layout", "space", "settings"),
    [
        ("pair", "open", {"cohesion": 1e-320}),
        ("pair", "open", {"cohesion": 1, "repulsion": 1e-320}),
        ("pair", "disc", {"radius": 1e-300}),
        ("random", "disc", {"radius": 1e-300}),
        ("random", "periodic", {"space.width": 1e300}),
    ],
)
def test_values_that_cannot_be_computed_with_are_refused(layout, space, settings):
    assert not check(layout, space, settings)


@pytest.mark.parametrize("space", keys.KINDS["space"])
@pytest.mark.parametrize("cases", [5, pytest.param(300, marks=pytest.mark.slow)])
def test_extremes_together_in_every_layout_and_space(space, cases):
    rng = random.Random(space)
    outcomes = set()
    for layout in keys.KINDS["layout"]:
        outcomes.add(check(layout, space, {}))
        for _ in range(cases):
            own = own_keys(layout, space)
            chosen = [*rng.sample(own, min(len(own), rng.randint(1, 3)))]
            chosen += rng.sample(sorted({*NUMERIC} - {*keys.OPTION_KEYS}), rng.randint(0, 1))
            settings = {key: rng.choice(extremes(key)) for key in chosen}
            outcomes.add(check(layout, space, rng.choice([{}, COUPLED]) | settings))
    assert outcomes == {True, False}
