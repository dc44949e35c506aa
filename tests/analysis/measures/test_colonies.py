"""Drawn populations whose density, spreading and wound closure are known."""

import numpy as np
import pandas as pd
import pytest

from cilanalysis import DataError, difference, measures, read_tracks
from cilanalysis.data.ensemble import as_ensemble
from cilanalysis.measures.standard import shown_in

TIME = np.arange(6.0)[:, None]
SQUARE = {"extent_x": 400.0, "extent_y": 400.0}
PERIODIC = SQUARE | {"periodic": True}
LANE = {"layout.lane": True}


def lattice(spacing):
    row = np.arange(spacing / 2, 400, spacing)
    return (row + 1j * row[:, None]).ravel()


def with_gaps(z):
    lost = np.random.default_rng(0).random(z.shape) < 0.3
    lost[[0, -1]] = False
    return np.where(lost, np.nan, z)


def test_the_density_of_a_sheet_that_drifts_over_the_edge(make):
    z = lattice(20)
    ds = make.tracks(with_gaps(z[z.real < 200] + 100 * TIME)).assign_coords(PERIODIC)
    profile = measures.density_profile(ds, edges=np.arange(0, 401, 100), over_time=True)
    np.testing.assert_allclose(profile, [np.roll([2500, 2500, 0, 0], t) for t in range(6)])
    np.testing.assert_allclose(measures.density_profile(ds, along="y"), 1250)
    assert profile.attrs["units"] == "cells/mm²"


@pytest.mark.parametrize("along", ["x", "y", "radius"])
def test_an_even_cover_of_a_pattern_is_flat(make, along):
    z = lattice(2)
    ring = make.tracks([z[abs(abs(z - 200 - 200j) - 150) < 50]])
    ring = ring.assign_coords(SQUARE | {"pattern": "annulus 200 200 100 200"})
    profile = measures.density_profile(ring, along=along, edges=np.arange(0, 401, 80))
    np.testing.assert_allclose(profile.dropna("position"), 250_000, rtol=0.01)
    assert profile.notnull().values.tolist() == (
        [False, True, True, False, False] if along == "radius" else [True] * 5
    )


def test_densities_without_a_declared_space(make):
    colony = make.tracks(lattice(4) + 30 * TIME)
    radial = measures.density_profile(colony, along="radius", edges=[0, 100, 200, 290, 300])
    np.testing.assert_allclose(radial[[0, 1, 3]], [62_500, 62_500, 0], rtol=0.01)
    strips = measures.density_profile(colony.isel(time=0), edges=[0, 200, 400, 600])
    np.testing.assert_allclose(strips, np.array([1, 1, 0]) * 62_500 * 400 / 396)
    row = np.arange(10, 400, 20)
    lanes = make.tracks([[*row, *(row + 80j)]]).assign_coords(LANE)
    profile = measures.density_profile(lanes, edges=[0, 100, 400])
    assert (profile.values.tolist(), profile.attrs["units"]) == ([50, 50], "cells/mm")


def test_profiles_over_different_ranges_are_not_subtracted(make):
    z = np.stack([lattice(40), lattice(40) + 100])[:, None, None].repeat(2, 1)
    z = z + 1j * np.arange(2)[:, None, None]
    ds = make.tracks(z, dims=("dish",)).assign_coords(dish=[1, 2])
    with pytest.raises(DataError, match="same edges"):
        difference(measures.density_profile, ds, {"dish": 1}, {"dish": 2})
    found = difference(measures.density_profile, ds, {"dish": 1}, {"dish": 2}, edges=[0, 80])
    assert found.sel(statistic="estimate") == pytest.approx(20 / (0.08 * 0.36))


@pytest.mark.parametrize("coords", [{}, PERIODIC, PERIODIC | LANE], ids=["open", "plane", "lane"])
def test_a_colony_spreads_from_astride_an_edge_to_beyond_the_space(make, coords):
    arms = (
        np.resize([1, -1], 8) if "layout.lane" in coords else np.exp(0.25j * np.pi * np.arange(8))
    )
    z = 5 + 200j + arms * (20 + 100 * TIME) + 7 * TIME
    z += 400 * (z[0].real < 0) * bool(coords)
    found = measures.spreading(make.tracks(with_gaps(z)).assign_coords(coords))
    np.testing.assert_allclose(found, 20 + 100 * TIME.ravel())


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


def test_only_a_crowd_has_these_in_its_report(make):
    wanted = {"polar_order", "velocity_correlation", "pair_correlation", "spreading"}
    assert wanted <= {
        it.define.__name__
        for it, _ in shown_in("report", as_ensemble(make.sweep(cells=9, lane=False)))
    }
    assert not wanted & {
        it.define.__name__ for it, _ in shown_in("report", as_ensemble(make.sweep(lane=False)))
    }


@pytest.mark.parametrize(
    ("measure", "options", "message"),
    [
        (measures.density_profile, {"along": "z"}, "one of x, y, radius"),
        (measures.density_profile, {"edges": [3, 2]}, "rising numbers"),
        (measures.density_profile, {"centre": (0, 0)}, 'along="radius"'),
        (measures.wound_closure, {"wound": (5, 1)}, "greater end"),
    ],
)
def test_bad_options_say_why(make, measure, options, message):
    with pytest.raises(DataError, match=message):
        measure(make.tracks(sheets(2)), **options)
