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
