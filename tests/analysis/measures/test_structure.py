"""Drawn cells whose g(r) and clusters are known."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from cilanalysis import DataError, interval, measures
from cilanalysis.measures.windows import Window, hull_pair_shares

SQUARE = {"extent_x": 300.0, "extent_y": 300.0}
PERIODIC = SQUARE | {"periodic": True}
LANE = {"layout.lane": True}
RING = SQUARE | {"pattern": "annulus 150 150 90 150"}
ELL = SQUARE | {"pattern": "mask", "mask": (("mask_row", "mask_column"), [[1, 0.3], [1, 0]])}


def in_ring(z):
    return abs(abs(z - 150 - 150j) - 120) < 30


def in_ell(z):
    return (z.real < 150) | (z.imag < 150)


def strewn(inside=np.isfinite, lanes=None, shape=(24, 4, 60)):
    """Random cells in a part of the square, in numbers that vary from frame to frame."""
    rng = np.random.default_rng(1)
    y = 300 * rng.random(shape) if lanes is None else np.resize(lanes, shape[-1])
    z = 300 * rng.random(shape) + 1j * y
    return np.where(inside(z) & (rng.random(shape) < 0.8), z, np.nan)


SPACES = {
    "periodic": (PERIODIC, strewn() + 300 * np.arange(60)),
    "box": (SQUARE | {"pattern": "rectangle 0 0 300 300"}, strewn()),
    "ring": (RING, strewn(in_ring)),
    "mask": (ELL, strewn(in_ell)),
    "field of view": ({}, strewn() - 1000),
    "few in a field": ({}, strewn(shape=(24, 12, 14))),
    "undeclared disc": ({}, strewn(lambda z: abs(z - 150 - 150j) < 150)),
    "periodic lane": (PERIODIC | LANE, strewn(lanes=150)),
    "lane through a ring": (RING | LANE, strewn(in_ring, lanes=150)),
    "recorded lanes": (LANE, strewn(lanes=[0, 2, 40, 41, 90])),
}


@pytest.mark.parametrize("name", SPACES)
def test_random_cells_give_one(make, name):
    coords, z = SPACES[name]
    ds = make.tracks(z).assign_coords(coords)
    g = interval(measures.pair_correlation, ds, max_distance=120, bins=3, level=0.998).dropna(
        "distance"
    )
    assert g.sizes["distance"] >= 2
    assert ((g.sel(statistic="low") < 1) & (g.sel(statistic="high") > 1)).all()
    # Narrow enough to reject a disc that is taken for its square.
    assert g[0].sel(statistic="high") < 4 / np.pi


@pytest.mark.parametrize("extent", [300 + 300j, 1500 + 30j, 20 + 4000j])
def test_the_references_from_chords_and_from_pixels_agree(extent):
    corners = np.array([0, extent.real, extent, 1j * extent.imag]) * np.exp(0.4j)
    edges = np.linspace(0, 200, 21)
    pixels = Window(extent, 0j, np.ones((1, 1), bool)).pair_shares(edges, lane=False)
    np.testing.assert_allclose(hull_pair_shares(corners, edges), pixels, rtol=0.01)


def test_an_undeclared_hole_reads_as_clustering(make):
    ds = make.tracks(strewn(in_ring, shape=(4, 4, 200)))
    assert measures.pair_correlation(ds, max_distance=10, bins=1) > 1.3


def test_each_point_of_a_sweep_has_its_own_mask(make):
    ds = make.tracks([strewn(in_ell), strewn()], dims=("file",)).assign_coords(ELL)
    masks = xr.Variable.concat([ds["mask"].variable, 1 + 0 * ds["mask"].variable], "file")
    ds = ds.assign_coords(file=["ell", "all"], mask=masks)
    np.testing.assert_allclose(measures.pair_correlation(ds, bins=2), 1, atol=0.03)


def test_lattices_across_the_edges(make):
    row = 30.0 * np.arange(10) + 290
    square = make.tracks([(row + 1j * row[:, None]).ravel()]).assign_coords(PERIODIC)
    g = measures.pair_correlation(square, max_distance=40, bins=5)
    np.testing.assert_allclose(g, [0, 0, 0, 4 / (99 * np.pi * (32**2 - 24**2) / 300**2), 0])
    lane = make.tracks([row + 150j]).assign_coords(PERIODIC | LANE)
    g = measures.pair_correlation(lane, max_distance=200, bins=25)
    np.testing.assert_allclose(g[:5], [0, 0, 0, 2 / (9 * 16 / 300), 0])
    assert g[19:].isnull().all()  # beyond half the ring


def test_tracks_outside_their_declared_space_are_refused(make):
    with pytest.raises(DataError, match="outside the space"):
        measures.pair_correlation(make.tracks(strewn() - 200).assign_coords(SQUARE))


def test_clusters_across_an_edge_and_through_gaps(make):
    z = np.array([280, 295, 10, 100, 115, 200.0]) + 150j + np.arange(5)[:, None]
    z[2, 1] = np.nan  # the cell that holds the first cluster together
    ds = make.tracks(z)
    for ring in (ds.assign_coords(PERIODIC), ds.assign_coords(PERIODIC | LANE)):
        sizes = measures.cluster_sizes(ring, distance=16, max_size=4)
        np.testing.assert_allclose(sizes, [1 / 6, 2 / 6, 3 / 6, 0])
        np.testing.assert_allclose(measures.largest_cluster(ring, distance=16, over_time=True), 0.5)
    np.testing.assert_allclose(measures.cluster_sizes(ds, distance=99, max_size=2), [0, 1])
    assert measures.largest_cluster(measures.with_contacts(ds, 16)) == pytest.approx(2 / 6)
    with pytest.raises(DataError, match="need distance="):
        measures.largest_cluster(ds)


@pytest.mark.parametrize("cells", [4, 20])
def test_each_run_links_cells_by_its_own_radius(make, cells):
    ds = make.tracks(np.tile(30.0 * np.arange(cells), (2, 1, 1, 1)), dims=("radius",))
    ds = ds.assign_coords(radius=[13, 14])
    np.testing.assert_allclose(measures.largest_cluster(ds), [1 / cells, 1])


@settings(derandomize=True, max_examples=15, deadline=None)
@given(cells=st.integers(2, 30), shift=st.complex_numbers(max_magnitude=1e4))
def test_no_place_in_a_periodic_space_is_special(make, cells, shift):
    z = strewn(shape=(2, 3, cells))
    here, there = (make.tracks(each).assign_coords(PERIODIC) for each in (z, z + shift))
    np.testing.assert_allclose(*(measures.pair_correlation(ds, bins=4) for ds in (here, there)))
    sizes = [measures.cluster_sizes(ds, distance=60) for ds in (here, there)]
    np.testing.assert_allclose(*sizes)
    assert sizes[0].sum() == pytest.approx(1)


@pytest.mark.parametrize("frames", [2, 30])
def test_a_cluster_size_that_never_occurs_has_wilsons_bound_for_the_cells(make, frames):
    apart = 100 * np.arange(7) + np.random.default_rng(0).random((3, frames, 7))
    found = interval(measures.cluster_sizes, make.tracks(apart + 0j), distance=10)
    high = found.sel(cluster_size=2, statistic="high")
    assert float(high) == pytest.approx(1.96**2 / (21 + 1.96**2), rel=1e-3)


@pytest.mark.parametrize("over_time", [False, True])
def test_a_cluster_that_always_holds_has_a_narrow_interval_and_says_how(make, over_time):
    ds = make.tracks(make.walk((12, 5, 16), seed=0, sigma=0.1))
    found = interval(measures.largest_cluster, ds, distance=50, over_time=over_time)
    least = stats.binomtest(192, 192).proportion_ci(method="wilson").low
    np.testing.assert_allclose(found, np.broadcast_to([1, least, 1], found.shape))
    assert "Wilson" in found.method
