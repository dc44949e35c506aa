"""Drawn populations whose density, spreading and wound closure are known."""

import numpy as np
import pytest

from cilanalysis import DataError, difference, measures
from cilanalysis.data.ensemble import as_ensemble
from cilanalysis.data.space import adhesiveness
from cilanalysis.measures.standard import shown_in
from cilanalysis.measures.windows import Window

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


def even_ring(centre, inner, outer, cells=100_000):
    """A sunflower's seeds, in one frame."""
    k = np.arange(cells) + 0.5
    radii = np.sqrt(inner**2 + k / cells * (outer**2 - inner**2))
    return centre + radii[None] * np.exp(1j * np.pi * (3 - 5**0.5) * k)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("extent", "centre", "inner", "outer"),
    [
        (260 + 260j, 130 + 130j, 0, 130),
        (410 + 410j, 205 + 205j, 86, 205),
        (900 + 600j, 230 + 410j, 80, 164),
    ],
)
def test_a_ring_is_flat_up_to_its_rims(make, extent, centre, inner, outer):
    pattern = f"annulus {centre.real} {centre.imag} {inner} {outer}"
    ds = make.tracks(even_ring(centre, inner, outer))
    ds = ds.assign_coords(extent_x=extent.real, extent_y=extent.imag, pattern=pattern)
    profile = measures.density_profile(ds, along="radius").dropna("position")
    np.testing.assert_allclose(profile, 1e11 / (np.pi * (outer**2 - inner**2)), rtol=0.01)
    half = (profile.position[1] - profile.position[0]) / 2
    assert abs(profile.position[0] - inner) <= half >= abs(profile.position[-1] - outer)


def test_a_thin_slice_of_overlapping_shapes_has_its_own_area(make):
    z = lattice(0.5)
    pattern = "rectangle 99.5 50 250 150; rectangle 200 100 300.5 200"
    first = (abs(z.real - 174.75) < 75.25) & (abs(z.imag - 100) < 50)
    z = z[first | (abs(z.real - 250.25) < 50.25) & (abs(z.imag - 150) < 50)]
    ds = make.tracks([z]).assign_coords(extent_x=2000, extent_y=2000, pattern=pattern)
    for along in "xy":
        profile = measures.density_profile(ds, along=along).dropna("position")
        np.testing.assert_allclose(profile, 4e6)


@pytest.mark.parametrize("periodic", [False, True])
def test_rings_over_a_mask(make, periodic):
    mask = (abs(lattice(10) - 110 - 260j) < 85).reshape(40, 40)
    z = lattice(1)
    ds = make.tracks([z[mask.repeat(10, 0).repeat(10, 1).ravel()]]).assign_coords(SQUARE)
    ds = ds.assign_coords(
        pattern="mask", mask=(("mask_y", "mask_x"), 1.0 * mask), periodic=periodic
    )
    profile = measures.density_profile(ds, along="radius", edges=[0, 40, 80, 95, 120])
    np.testing.assert_allclose(profile, [1e6, 1e6, 1e6, np.nan], rtol=0.01)


@pytest.mark.parametrize(("side", "lane"), [(302, True), (100, False)])
def test_the_chance_of_a_distance_near_the_greatest_that_fits(side, lane):
    if lane:
        window, right = Window(side + 1j, side + 0j, np.ones((1, 1), bool)), 1 / 151
        edges = np.array([150.0, 175])
    else:  # a thin ring, on which the angle between two points is uniform
        extent, edges = side + side * 1j, np.array([90.0, 180])
        thin = adhesiveness("annulus 50 50 49 50", extent, None, 1024)
        window, right = Window(extent, 0j, thin), 2 / np.pi * np.arccos(90 / 99)
    assert window.pair_shares(edges, lane) == pytest.approx(right, rel=0.01)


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


def test_only_a_crowd_has_these_in_its_report(make):
    wanted = {"polar_order", "velocity_correlation", "pair_correlation", "spreading"}
    assert wanted <= {
        it.entry.measure.__name__
        for it in shown_in("report", as_ensemble(make.sweep(cells=9, lane=False)))
    }
    assert not wanted & {
        it.entry.measure.__name__ for it in shown_in("report", as_ensemble(make.sweep(lane=False)))
    }


@pytest.mark.parametrize(
    ("measure", "options", "message"),
    [
        (measures.density_profile, {"along": "z"}, "one of x, y, radius"),
        (measures.density_profile, {"edges": [3, 2]}, "rising numbers"),
        (measures.density_profile, {"centre": (0, 0)}, 'along="radius"'),
    ],
)
def test_bad_options_say_why(make, measure, options, message):
    with pytest.raises(DataError, match=message):
        measure(make.tracks(lattice(40) + TIME), **options)
