import math

import pytest

from cilanalysis.data.formatting import format_interval


@pytest.mark.parametrize(
    ("numbers", "options", "text"),
    [
        ((0.8906, 0.7912, 0.9461), {}, ("0.89", "0.79 to 0.95")),
        ((-0.2, -1500, 1500), {}, ("0", "−1,500 to 1,500")),
        ((-0.2, -1500, 1500), {"plain": True}, ("0", "-1500 to 1500")),
        ((1.234, 0.06123, 20.56), {"figures": 3}, ("1.23", "0.0612 to 20.6")),
        ((2.5, math.nan, math.nan), {}, ("2.5", "")),
        ((2.5, 2.5, 2.5), {}, ("2.5", "")),
        ((math.nan, math.nan, math.nan), {"plain": True}, ("-", "")),
    ],
)
def test_an_interval_has_the_digits_that_its_width_warrants(numbers, options, text):
    assert format_interval(*numbers, **options) == text
