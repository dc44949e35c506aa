"""Drawn sheets whose closure is known, and cells that have no wound between them."""

import numpy as np
import pandas as pd
import pytest

from cilanalysis import DataError, difference, measures, read_tracks

TIME = np.arange(6.0)[:, None]
LANE = {"layout.lane": True}


def with_gaps(z):
    lost = np.random.default_rng(0).random(z.shape) < 0.3
    lost[[0, -1]] = False
    return np.where(lost, np.nan, z)


def sheets(rows, half=100):
    """Two deep sheets that advance by one column a minute, and meet at x = 0 after five."""
    right = half + 10 + 20 * np.arange(15) - 20 * TIME
    return (np.hstack([right, -right])[..., None] + 20j * np.arange(rows)).reshape(6, -1)


def test_sheets_close_a_wound_at_their_speed(make):
    z = sheets(5)
    astride = z + 1000 * (z[0].real < 0) + 10j
    ring = {"extent_x": 1000.0, "extent_y": 100.0, "periodic": True}
    for ds, options in (
        (make.tracks(with_gaps(z)), {}),
        (make.tracks(1j * z), {"along": "y"}),
        (make.tracks(sheets(1)).assign_coords(LANE), {}),
        (make.tracks(astride).assign_coords(ring), {"wound": (-100, 100)}),
        (make.tracks(z + 800 * (z[0].real < 0)).assign_coords(ring | {"extent_x": 800.0}), {}),
    ):
        np.testing.assert_allclose(measures.wound_closure(ds, **options), TIME.ravel() / 5)


def test_lost_tracks_do_not_open_a_wound(make):
    z = sheets(400)
    z[np.random.default_rng(1).integers(1, 9, z.shape[1]) <= TIME] = np.nan
    np.testing.assert_allclose(measures.wound_closure(make.tracks(z)), TIME.ravel() / 5, atol=0.1)


def test_a_flank_ends_with_its_sheet(make):
    z = sheets(5)
    z = z[:, abs(z[0].real) < 160]
    z[1:] = z[0] - np.sign(z[0].real) * (abs(z[0].real) < 120) * 50
    assert measures.wound_closure(make.tracks(z))[1] == pytest.approx((10 / 200) / (20 / 120))


@pytest.mark.parametrize("stray", [0, 50, 900])
def test_a_stray_cell_is_not_taken_for_the_edge_of_a_wound(make, stray):
    ds = make.tracks(np.hstack([sheets(5), stray + 0 * TIME]))
    with pytest.warns(UserWarning, match="1 of 1 runs are left out"):
        assert measures.wound_closure(ds).isnull().all()
    closure = measures.wound_closure(ds, wound=(-100, 100))
    np.testing.assert_allclose(closure, TIME.ravel() / 5 + (stray < 100) / 50)


@pytest.mark.filterwarnings("error")
def test_two_conditions_close_their_wounds_apart():
    def movie(speed, place):
        z = sheets(3)
        z = place + z[0] + speed * (z - z[0])
        time, track = np.indices(z.shape).reshape(2, -1)
        columns = {"track": track, "time": time, "x": z.real.ravel(), "y": z.imag.ravel()}
        return pd.DataFrame(columns)

    movies = {name: [movie(v, x) for x in (0, 70, 300)] for name, v in (("a", 1), ("b", 0))}
    ds = read_tracks(movies, pixel_size=1, time_unit="min", lane=False)
    found = difference(measures.wound_closure, ds, {"condition": "a"}, {"condition": "b"})
    np.testing.assert_allclose(found.sel(statistic="estimate"), TIME.ravel() / 5)


def test_the_closure_as_one_number(make):
    z = np.stack([sheets(5), sheets(5)])
    z[1, 4:] = np.nan
    ds = make.tracks(z, step=30)
    np.testing.assert_allclose(measures.wound_filled(ds, by="replicate"), [1, 0.6])
    assert measures.wound_filled(ds, time=60) == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("measure", "options", "message"),
    [
        (measures.wound_closure, {"wound": (5, 1)}, "greater end"),
        (measures.wound_filled, {"time": 2.4}, "try time=2"),
        (measures.wound_filled, {"time": 60}, "try time=5"),
        (measures.wound_filled, {"time": "end"}, "number of minutes"),
    ],
)
def test_bad_options_say_why(make, measure, options, message):
    with pytest.raises(DataError, match=message):
        measure(make.tracks(sheets(2)), **options)
