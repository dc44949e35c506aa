import numpy as np
import pytest


def _scene(a, b, turns=(0, 0), pause=0, before=60, after=200, step=1.0, line=20):
    """Two cells over (time, 2) with velocities `a` and `b`, which are `line` apart at `before`.

    They go on for 2 min, rest for `pause`, and leave with their headings turned by `turns` degrees.
    """
    t = np.arange(0, before + after + step / 2, step)[:, None] - before
    velocity = np.array([a, b], complex)
    turned = velocity * np.exp(1j * np.radians(turns))
    return [0, line] + velocity * np.minimum(t, 2) + turned * np.maximum(t - 2 - pause, 0)


@pytest.fixture(scope="session")
def scene():
    return _scene


def _walkers(seed, shape, side, speed=1.0, persistence=20.0, step=5.0):
    """Over (movie, time, cell): walkers that ignore each other, from anywhere in a square."""
    rng, first = np.random.default_rng(seed), (shape[0], 1, shape[2])
    turns = rng.normal(size=shape) * np.sqrt(2 * step / persistence)
    headings = rng.uniform(0, 2 * np.pi, first) + turns.cumsum(1)
    return rng.uniform(0, side, (*first, 2)) @ [1, 1j] + (
        speed * step * np.exp(1j * headings)
    ).cumsum(1)


def _broken(z, breaks):
    """The same cells, each of which begins a new track wherever `breaks` is true."""
    piece = breaks.cumsum(1)
    return np.concatenate([np.where(piece == k, z, np.nan) for k in range(piece.max() + 1)], -1)


@pytest.fixture(scope="session")
def walkers():
    return _walkers


@pytest.fixture(scope="session")
def broken():
    return _broken


@pytest.fixture(scope="session")
def periodic(make):
    def periodic(z, side, step=5.0):
        return make.tracks(z, step).assign_coords(periodic=True, extent_x=side, extent_y=side)

    return periodic
