import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial import KDTree

from cilsweep.model.errors import InputError
from cilsweep.model.layouts import Layout


def least_distance(positions):
    return KDTree(positions).query(positions, 2)[0][:, 1].min()


def test_single_and_pair_sit_on_the_x_axis():
    assert Layout.kinds["single"](25, False).positions(0, 0).tolist() == [[25, 0]]
    assert Layout.kinds["pair"](25, True, spacing=2.4).positions(0, 0).tolist() == [
        [25, 0],
        [85, 0],
    ]


def test_a_grid_is_numbered_row_by_row():
    positions = Layout.kinds["grid"](10, False, rows=2, columns=3, spacing=3).positions(0, 0)
    assert positions.tolist() == [[10, 10], [40, 10], [70, 10], [10, 40], [40, 40], [70, 40]]


@pytest.mark.parametrize(
    ("kind", "columns", "pattern"),
    [("mixed", 4, "coco ococ"), ("separated", 6, "cccooo cccooo"), ("separated", 3, "cco cco")],
)
def test_the_two_types_are_arranged(kind, columns, pattern):
    types = Layout.kinds[kind](25, False, rows=2, columns=columns, spacing=2.4).cell_types()
    assert "".join(name[0] for name in types) == pattern.replace(" ", "")


@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.integers(1, 40), st.floats(2, 90), st.booleans(), st.integers(0, 2**63 - 1))
def test_a_random_layout_is_refused_or_has_no_overlap(cells, side, lane, seed):
    layout = Layout.kinds["random"](10, lane, cells=cells, size=10 * side)
    try:
        layout.check()
    except InputError:
        assert cells > (side / 2 - 1) ** (1 if lane else 2)  # else rows and columns would do
        return
    positions = layout.positions(seed, 3)
    inside = positions[:, :1] if lane else positions
    assert positions.shape == (cells, 2)
    assert inside.min() >= 10 and inside.max() <= 10 * side - 10 + 1e-9
    assert least_distance(positions) > 20
    assert not lane or not positions[:, 1].any()


def test_a_random_layout_depends_on_seed_and_replicate_alone():
    layout = Layout.kinds["random"](25, False, cells=20, size=400)
    first = layout.positions(1, 2)
    for other in ((1, 3), (2, 2), (2, 1)):
        assert not np.isin(first, layout.positions(*other)).any()
    assert np.array_equal(first, layout.positions(1, 2))


def test_a_sparse_random_layout_is_uniform():
    layout = Layout.kinds["random"](1, False, cells=9, size=1002)
    unit = (np.array([layout.positions(0, replicate) for replicate in range(100)]) - 1) / 1000
    assert stats.kstest(unit[..., 0].ravel(), "uniform").pvalue > 0.001
    assert stats.kstest(unit[:, 0, 1], "uniform").pvalue > 0.001
    lattice = np.tile([0, 0.5, 1], 300)
    assert stats.kstest(lattice, "uniform").pvalue < 0.001


@pytest.mark.long
def test_ten_thousand_cells_at_the_density_of_the_grid():
    layout = Layout.kinds["random"](25, False, cells=10_000, size=6000)
    layout.check()
    positions = layout.positions(0, 0)
    assert len(positions) == 10_000 and least_distance(positions) > 50
    # The lattice that it starts from has melted: a crystal's six-fold order would be near 1.
    z = positions @ [1, 1j]
    bonds = z[KDTree(positions).query(positions, 7)[1][:, 1:]] - z[:, None]
    assert abs(np.exp(6j * np.angle(bonds)).mean()) < 0.2


def test_rows_on_lanes_must_not_touch():
    Layout.kinds["grid"](25, True, rows=2, columns=2, spacing=2.4).check()
    Layout.kinds["grid"](25, True, rows=1, columns=2, spacing=1).check()
    with pytest.raises(InputError, match="touch across"):
        Layout.kinds["grid"](25, True, rows=2, columns=2, spacing=2).check()
    with pytest.raises(InputError, match="touch across"):
        Layout.kinds["file"](25, True, path="a.csv", contents=((0, 0, "a"), (90, 3, "a"))).check()
