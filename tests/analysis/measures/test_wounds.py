"""Drawn sheets whose closure is known, and cells that have no wound between them."""

import numpy as np
import pandas as pd
import pytest

import cilsweep
from cilanalysis import DataError, difference, interval, measures, read_tracks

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
    with pytest.warns(UserWarning, match="1 of 2 runs end before 150 min"):
        np.testing.assert_allclose(measures.wound_filled(ds, by="replicate"), [1, 0.6])
    with pytest.warns(UserWarning, match="1 of 2 runs show no cell at 120 min"):
        assert measures.wound_filled(ds, time=120) == pytest.approx(0.8)
    filled = measures.wound_filled(ds, time=60)
    assert (filled, filled.wounds, filled.attrs.get("notes")) == (pytest.approx(0.4), 2, None)


def scratched(seed, field, degrees=0, width=360, ragged=0):
    """Four movies of monolayers that meet after five minutes, in a field with its corner at 0."""
    rng, row = np.random.default_rng(seed), np.arange(-900, 900, 18.0)
    grid = (row + 1j * row[:, None]).ravel()
    z = grid + 18 * (rng.random((4, 1, grid.size)) + 1j * rng.random((4, 1, grid.size)))
    z[abs(z.real) < width / 2 + ragged * np.sin(z.imag / 40)] = np.nan
    z = (z - np.sign(z.real) * width / 10 * TIME) * np.exp(1j * np.radians(degrees))
    z[(abs(z.real) > field.real / 2) | (abs(z.imag) > field.imag / 2)] = np.nan
    return z[..., np.isfinite(z).any((0, 1))] + field / 2


def in_pieces(z):
    """Every track breaks once."""
    early = np.random.default_rng(0).integers(0, 6, z.shape[-1]) >= TIME
    return np.concatenate([np.where(early, z, np.nan), np.where(early, np.nan, z)], -1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["plain", "broken", "declared", "along y"])
@pytest.mark.parametrize(
    ("field", "degrees"),
    [(440 + 900j, 0), (900 + 800j, 4), (900 + 800j, -17), (480 + 900j, 12), (900 + 900j, 45)],
)
def test_a_monolayer_in_any_field_and_at_any_slant(make, field, degrees, kind):
    z = scratched(1, field, degrees)
    ds = make.tracks({"broken": in_pieces(z), "along y": 1j * z}.get(kind, z))
    if kind == "declared":
        ds = ds.assign_coords(extent_x=field.real, extent_y=field.imag)
    closure = measures.wound_closure(ds, along="y" if kind == "along y" else "x")
    np.testing.assert_allclose(closure, TIME.ravel() / 5, rtol=0.05)


def test_a_round_field_and_a_narrow_one_with_a_given_wound(make):
    z = scratched(2, 720 + 720j)
    round_field = make.tracks(np.where(abs(z - 360 - 360j) < 360, z, np.nan))
    assert measures.wound_filled(round_field) == pytest.approx(1, abs=0.03)
    narrow = make.tracks(scratched(2, 440 + 900j))
    assert measures.wound_filled(narrow, wound=(40, 400)) == pytest.approx(1, abs=0.04)


def test_a_given_wound_beside_a_single_sheet(make):
    z = scratched(3, 800 + 800j)[:, :4]
    ds = make.tracks(np.where(z.real < 400, z, np.nan))
    assert measures.wound_filled(ds, wound=(220, 580)) == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize("degrees", [90, 75, -52])
def test_a_wound_along_the_other_axis_is_named(make, degrees):
    ds = make.tracks(scratched(4, 900 + 900j, degrees))
    with pytest.warns(UserWarning, match='4 of 4 runs are left out .* Give along="y"'):
        assert interval(measures.wound_filled, ds).isnull().all()


def test_ragged_edges_are_noted(make):
    ds = make.tracks(scratched(5, 900 + 1000j, ragged=50))
    with pytest.warns(UserWarning, match="4 of 4 runs have ragged edges"):
        assert measures.wound_filled(ds, time=2) < 0.3
    assert measures.wound_filled(ds, time=2, wound=(270, 630)) == pytest.approx(0.4, abs=0.03)


@pytest.mark.parametrize("cells", [3, 6, 12, 60])
@pytest.mark.parametrize("coords", [{}, LANE, {"extent_x": 500, "extent_y": 300, "periodic": True}])
def test_random_cells_have_no_wound(make, cells, coords):
    x, y = np.random.default_rng(cells).random((2, 150, 1, cells))
    ds = make.tracks(500 * x + 300j * y * (coords != LANE)).assign_coords(coords)
    with pytest.warns(UserWarning, match="150 of 150 runs are left out .* no clear band"):
        assert measures.wound_filled(ds).wounds == 0


def test_the_bridge_of_a_dumbbell_is_no_wound(make):
    x, y = 200 * np.random.default_rng(6).random((2, 1, 60))
    shapes = "rectangle 0 0 200 200; rectangle 200 98 400 102; rectangle 400 0 600 200"
    ds = make.tracks(x + 400 * (np.arange(60) % 2) + 1j * y)
    assert measures.wound_filled(ds).wounds == 1
    with pytest.warns(UserWarning, match="no clear band"):
        measures.wound_filled(ds.assign_coords(extent_x=600, extent_y=200, pattern=shapes))


@pytest.mark.long
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"layout.rows": 2, "layout.columns": 4},
        {"layout.rows": 1, "layout.lane": True},
        {"space": "periodic", "space.width": 600},
        {"space": "periodic", "space.width": 1100},
    ],
)
def test_a_simulated_wound_is_the_layouts_gap(settings):
    ds = cilsweep.simulate(layout="wound", duration=120, rest_length=25, **settings)
    x = abs(ds.x - ds.x.sel(time=0).mean())
    closure = (x < 100).sum("cell") / ((x > 100) & (x < 200)).sum("cell")
    assert closure.max() > 0
    np.testing.assert_allclose(measures.wound_closure(ds, frames=121), closure)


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
