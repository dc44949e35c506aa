import numpy as np
import pytest
from numba import njit
from scipy import stats

from cilsweep.engine.elementary import STRIDE, above_exp, draw, exp, log, on_circle, random_bits
from cilsweep.engine.simd import WIDTH, across, store

ROW = np.dtype(
    [("key", "i8", WIDTH), ("index", "i8", WIDTH), *((n, "f4", WIDTH) for n in "xelwuacs")]
)


@njit
def fill(rows):
    for k in range(len(rows)):
        row = across(rows[k])
        wait, uniform = draw(row.key + row.index * STRIDE)
        store(rows[k].e, exp(row.x))
        store(rows[k].l, log(row.x))
        store(rows[k].w, wait)
        store(rows[k].u, uniform)
        store(rows[k].a, above_exp(row.x))
        cos, sin = on_circle(uniform)
        store(rows[k].c, cos)
        store(rows[k].s, sin)


@pytest.fixture(scope="module")
def rows():
    rows = np.zeros(20_000, ROW)
    rows["x"] = np.geomspace(1e-10, 85, rows["x"].size).reshape(-1, WIDTH)
    rows["key"] = random_bits(np.zeros(1, np.uint64), np.arange(WIDTH)).view(np.int64)
    rows["index"] = np.arange(len(rows))[:, None]
    fill(rows)
    return rows


def test_exp_and_log_are_as_accurate_as_single_precision(rows):
    x = rows["x"].astype(float)
    assert np.all(abs(rows["e"] / np.exp(x) - 1) < 3e-7 * (1 + x))
    np.testing.assert_allclose(rows["l"], np.log(x), rtol=4e-7)


def test_the_cheap_exponential_is_a_close_upper_bound(rows):
    ratio = rows["a"] / np.exp(rows["x"].astype(float))
    assert ratio.min() >= 1
    assert ratio.max() < 1.062


def test_sites_lie_on_the_circle(rows):
    exact = np.exp(2j * np.pi * rows["u"].astype(float))
    assert abs(rows["c"] + 1j * rows["s"] - exact).max() < 1e-6


def test_the_generator_is_splitmix64():
    # The published first outputs for the seed 1234567.
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert random_bits(np.array([1234567], np.uint64), np.arange(1, 4)).tolist() == expected


def test_vectors_draw_the_same_bits_as_numpy(rows):
    bits = random_bits(rows["key"].view(np.uint64), rows["index"])
    np.testing.assert_array_equal(rows["u"], ((bits & 0xFFFFFFFF) >> 8) / 2**24)


def test_draws_have_their_distributions_and_are_unrelated(rows):
    assert stats.kstest(rows["w"].ravel(), "expon").pvalue > 1e-4
    assert stats.kstest(rows["u"].ravel(), "uniform").pvalue > 1e-4
    series = np.hstack([rows["w"][1:], rows["u"][1:], rows["w"][:-1]]).T
    assert abs(np.corrcoef(series) - np.eye(len(series))).max() < 5 / np.sqrt(len(rows))
