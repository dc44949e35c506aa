"""The patterns' shapes, and where cells start in a space."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

from cilsweep.model.errors import InputError
from cilsweep.model.layouts import FromFile, Grid, Pair, Scattered, Wound
from cilsweep.model.spaces import WHITE, Box, Disc, Dumbbell, Image, Mask, Periodic, Ring

DOTS = np.zeros((60, 90))
DOTS[5::20, 7::20] = WHITE  # single pixels, which a lattice would miss


def image(levels, pixel_size):
    return Image("a.png", pixel_size, Mask.of(np.asarray(levels)))


def scattered(cells, space, lane=False):
    layout = Scattered(25, lane, cells, 500, space=space)
    layout.check()
    layout.check_start()
    return layout


def test_the_shapes():
    x, y = np.random.default_rng(0).uniform(-20, 320, (2, 20_000))
    r = np.hypot(x - 150, y - 150)
    squares = (abs(y - 40) < 40) & (abs(abs(x - 100) - 60) < 40)
    for space, extent, inside in [
        (Box(200, 60), (200, 60), (x > 0) & (x < 200) & (y > 0) & (y < 60)),
        (Disc(300), (300, 300), r < 150),
        (Ring(300, 80), (300, 300), (r > 70) & (r < 150)),
        (Dumbbell(80, 40, 45), (200, 80), squares | ((abs(x - 100) < 20) & (abs(y - 40) < 22.5))),
        (Periodic(200, 300), (200, 300), r >= 0),
    ]:
        assert space.extent == extent
        assert np.array_equal(space.adhesiveness(x, y), inside)


def test_a_mask_is_read_by_the_pixel_and_is_zero_outside():
    space = image([[WHITE, 0, 0], [0, WHITE // 5, 0]], 10)
    x, y = np.array([[0.1, 9.9, 10.1, 15, -0.1, 5, 15, 35], [0.1, 9.9, 9.9, 15, 5, -0.1, 20.1, 5]])
    assert space.extent == (30, 20)
    assert space.adhesiveness(x, y).tolist() == [1, 1, 0, 0.2, 0, 0, 0, 0]


def test_layouts_are_centred_but_a_file_is_not():
    box = Box(400, 60)
    assert Pair(25, True, 2.4, space=box).start(0, 0).tolist() == [[170, 30], [230, 30]]
    assert FromFile(25, False, "a", ((3, 4, "a"),), space=box).start(0, 0).tolist() == [[3, 4]]
    sheets = Wound(25, False, 1, 4, 2.4, 100, space=box)
    assert sheets.start(0, 0)[:, 0].tolist() == [65, 125, 275, 335]
    assert sheets.cell_types() == ["left", "left", "right", "right"]
    with pytest.raises(InputError, match=r"4 of the layout's 6 cells .* cell 0 at \(170, -30\)"):
        Grid(25, False, 3, 2, 2.4, space=box).check_start()


sides = st.floats(101, 700)
spaces = st.one_of(
    st.builds(Periodic, sides, sides),
    st.builds(Box, sides, st.floats(5, 300)),
    st.builds(Disc, sides),
    st.builds(Ring, sides, st.floats(3, 50)),
    st.builds(Dumbbell, st.floats(30, 150), st.floats(10, 100), st.floats(5, 100)),
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(spaces, st.integers(1, 40), st.booleans(), st.integers(0, 2**63 - 1))
def test_scattered_cells_are_on_the_pattern_and_apart(space, cells, lane, seed):
    try:
        start = scattered(cells, space, lane).start(seed, 0)
    except InputError as error:
        cells = int(str(error).partition("where ")[2].split()[0])  # as many as it says that fit
        assume(cells)
        start = scattered(cells, space, lane).start(seed, 0)
    assert len(start) == cells and (space.adhesiveness(*start.T) > 0).all()
    assert ((start >= 0) & (start <= space.extent)).all()
    assert not lane or start[:, 1] == pytest.approx(space.extent[1] / 2)
    gaps = abs(start[:, None] - start)
    if space.wraps:
        gaps = np.minimum(gaps, space.extent - gaps)
    assert (np.hypot(*gaps.T)[~np.eye(cells, dtype=bool)] > 50).all()


def test_dense_sheets_full_rings_and_tiny_islands_can_be_filled():
    assert len(scattered(104, Periodic(500, 500.1)).start(0, 0)) == 104  # covering 82%
    assert len(scattered(19, Periodic(1000, 500), lane=True).start(0, 0)) == 19
    start = scattered(15, image(DOTS, 3)).start(0, 0)
    assert sorted((start // 3).tolist()) == sorted(np.argwhere(DOTS.T).tolist())
    for cells, space, lane in [(16, image(DOTS, 3), False), (20, Periodic(1000, 500), True)]:
        with pytest.raises(InputError, match=f"where {cells - 1} were placed"):
            scattered(cells, space, lane)


def test_scattered_cells_are_uniform():
    disc, ring = scattered(1, Disc(300)), scattered(8, Periodic(1000, 500), lane=True)
    radii = [np.hypot(*disc.start(0, k)[0] - 150) for k in range(400)]
    assert stats.kstest((np.array(radii) / 150) ** 2, "uniform").pvalue > 1e-3
    x = np.sort([ring.start(0, k)[:, 0] for k in range(300)])
    assert stats.kstest(x[np.arange(300), np.arange(300) % 8] / 1000, "uniform").pvalue > 1e-3
    # For hard rods on a ring, the share of the free length that follows a cell is Beta(1, n - 1).
    first = np.array([ring.start(0, k)[:, 0] for k in range(300)])
    free = (np.sort((first - first[:, :1]) % 1000)[:, 1] - 50) / 600
    assert stats.kstest(free, stats.beta(1, 7).cdf).pvalue > 1e-3
