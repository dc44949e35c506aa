"""The excess turn is 0 for cells that ignore each other, and shows a turn that contact causes."""

import numpy as np
import pytest

import cilanalysis
from cilanalysis import measures
from cilanalysis.measures.encounters.detection import detect


def excess(ds):
    options = {"distance": 20, "level": 0.99, "resamples": 400}
    return cilanalysis.interval(measures.encounter_turning, ds, **options)["excess_turn"].values


def reflected(z, side):
    x, y = (side - abs(part % (2 * side) - side) for part in (z.real, z.imag))
    return x + 1j * y


@pytest.mark.long
@pytest.mark.parametrize(
    "case", ["unlike", "crowded", "walls", "walled pairs", "lanes", "near", "short", "broken"]
)
def test_cells_that_ignore_each_other_have_no_excess_turn(make, walkers, periodic, broken, case):
    rng = np.random.default_rng(0)
    speed, breaks = rng.lognormal(0, 0.5, (60, 1, 40)), rng.random((80, 100, 40)) < 1 / 40
    ds = {
        "unlike": lambda: periodic(walkers(1, (60, 100, 40), 450, speed, 20 * speed**2), 450),
        "crowded": lambda: periodic(walkers(2, (20, 100, 60), 300), 300),
        "walls": lambda: make.tracks(reflected(walkers(3, (200, 100, 6), 120, 1, 60), 120), 5),
        "walled pairs": lambda: make.tracks(reflected(walkers(4, (900, 100, 2), 80, 1, 60), 80), 5),
        "lanes": lambda: periodic(walkers(5, (900, 100, 8), 900).real, 900).assign_coords(
            {"layout.lane": True}
        ),
        "near": lambda: make.tracks(walkers(6, (6000, 100, 2), 0) + np.array([0, 24]), 5),
        "short": lambda: periodic(walkers(7, (700, 36, 40), 350, 0.3), 350),
        "broken": lambda: periodic(broken(walkers(8, breaks.shape, 350, 0.6), breaks), 350),
    }[case]()
    _, low, high = excess(ds)
    assert low < 0 < high < low + 8


def test_a_turn_at_contact_shows(periodic):
    rng, side = np.random.default_rng(0), 500
    z, heading = rng.uniform(0, side, (12, 20, 2)) @ [1, 1j], rng.uniform(0, 2 * np.pi, (12, 20))
    met, frames = np.tile(np.eye(20, dtype=bool), (12, 1, 1)), []
    for _ in range(400):
        z = z + np.exp(1j * heading)
        lines = z[..., None] - z[:, None] + side / 2 * (1 + 1j)
        gaps = np.hypot(lines.real % side - side / 2, lines.imag % side - side / 2)
        heading += np.pi * ((gaps < 20) & ~met).any(-1) + rng.normal(0, 0.1, heading.shape)
        met = (met | (gaps < 20)) & (gaps < 30)
        frames.append(z)
    # Those that meet a third cell turn twice, and free cells turn by about 20°.
    assert excess(periodic(np.stack(frames, 1), side, 1))[1] > 100


def test_the_control_ignores_the_order_of_cells_and_of_movies(walkers, periodic):
    z = walkers(9, (4, 80, 12), 150)
    first, second = (
        measures.encounter_turning(periodic(it, 150), distance=20) for it in (z, z[::-1, :, ::-1])
    )
    assert first.to_array().values == pytest.approx(second.to_array().values)


@pytest.mark.parametrize("cells", [2, 5])
def test_a_cell_meets_only_the_twins_of_others(walkers, cells):
    z = walkers(10, (6, 60, 2 * cells), 60)
    every, sham = detect(z, 0j, 20), detect(z, 0j, 20, twins=True)
    a, b = every.cells.T
    kept = (a < cells) & (b >= cells) & (b != a + cells)
    assert 0 < kept.sum() < kept.size
    assert sorted(zip(sham.run, *sham.cells.T, sham.start, strict=True)) == sorted(
        zip(every.run[kept], a[kept], b[kept], every.start[kept], strict=True)
    )
