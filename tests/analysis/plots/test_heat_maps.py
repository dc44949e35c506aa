"""Where a heat map puts its tiles and its contour."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from cilanalysis import DataError, plots

pytestmark = pytest.mark.filterwarnings("error")


def grid(a, b, values):
    return xr.DataArray(values, {"a": a, "b": b}, ("a", "b"), "value")


def shades(ax, points):
    """The picture's grey, from 0 to 1, at points in the data's coordinates."""
    for text in ax.texts:
        text.set_visible(False)
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    x, y = ax.transData.transform(points).astype(int).T
    return np.asarray(canvas.buffer_rgba())[::-1][y, x, 0] / 255


@settings(derandomize=True, max_examples=5, deadline=None)
@given(st.lists(st.integers(-9, 9), min_size=2, max_size=7, unique=True))
def test_the_colour_at_any_place_is_that_of_the_nearest_value(a):
    values = np.linspace(0, 1, 2 * len(a)).reshape(-1, 2)
    ax = plots.heat_map(grid(a, [5, 2], values), ax=Figure().subplots(), cmap="gray", vmax=2)
    x = np.arange(min(a), max(a), 0.5) + 0.25
    nearest = np.abs(x[:, None] - a).argmin(1)
    found = shades(ax, np.column_stack([x, 0 * x + 2]))
    np.testing.assert_allclose(found, values[nearest, 1] / 2, atol=0.01)


@pytest.mark.parametrize(("least", "scale"), [(0.001, "log"), (0, "symlog")])
def test_decades_get_equal_tiles(least, scale):
    values = np.arange(10).reshape(5, 2) / 9
    result = grid([least, 0.01, 0.1, 1, 10], ["u", "v"], values)
    ax = plots.heat_map(result, ax=Figure().subplots(), cmap="gray")
    assert ax.get_xscale() == scale
    found = shades(ax, [(least, 0), (0.01, 0), (0.29, 0), (0.35, 0), (10, 1)])
    np.testing.assert_allclose(found * 9, [0, 2, 4, 6, 9], atol=0.1)


def test_a_contour_lies_where_the_measure_has_that_value():
    a, b = np.array([0.01, 0.1, 10]), np.array([0, 0.5, 3])
    result = grid(a, b, np.log10(a)[:, None] + b)
    ax = plots.heat_map(result, ax=Figure().subplots(), contour=0.25)
    lines = ax.collections[-1]
    (path,) = lines.get_paths()
    x, y = (lines.get_transform() - ax.transData).transform(path.vertices).T
    np.testing.assert_allclose(np.log10(x) + y, 0.25, atol=1e-9)
    assert np.ptp(y) == pytest.approx(2.25)
    assert [text.get_text() for text in ax.texts] == ["0.25"]


@pytest.mark.parametrize("values", [np.eye(2), np.ones((2, 2)), np.full((2, 2), np.nan)])
def test_a_contour_that_is_not_reached_is_not_drawn(values):
    ax = plots.heat_map(grid([0, 1], [0, 1], values), ax=Figure().subplots(), contour=5)
    assert not any(len(path.vertices) for each in ax.collections for path in each.get_paths())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"contour": 0.5}, "needs a grid of numbers"),
        ({"contour": "half"}, "contour must be"),
        ({"x": "a", "y": "a"}, "must lie along a and b"),
        ({"level": 0.9}, "has no option level"),
    ],
)
def test_what_cannot_be_drawn_is_refused(options, message):
    with pytest.raises(DataError, match=message):
        plots.heat_map(grid([0, 1], ["u", "v"], np.eye(2)), **options)
