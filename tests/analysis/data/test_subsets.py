import math

from hypothesis import given, settings
from hypothesis import strategies as st

from cilanalysis.data.subsets import evenly, smaller_grid


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 300), max_size=5), st.integers(1, 100))
def test_a_thinned_grid_fits_and_spans_each_axis(shape, points):
    sizes = smaller_grid(shape, points)
    assert math.prod(sizes) <= points
    assert (sizes == shape) == (math.prod(shape) <= points)
    for whole, size in zip(shape, sizes, strict=True):
        picked = evenly(whole, size)
        assert (len(picked), picked[0], picked[-1]) == (size, 0, (whole - 1) * (size > 1))
