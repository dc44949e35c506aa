"""Measures and pictures in a periodic space and on a pattern, from tracks with known answers."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from cilanalysis import DataError, measures, plots
from cilanalysis.data import space

OF_GROUPS = [measures.nearest_neighbour_distance, measures.mixing_index, measures.time_in_contact]
OF_PAIRS = [
    measures.collided,
    measures.outcomes,
    measures.least_distance,
    measures.final_distance,
    measures.final_distance_spread,
    measures.distance_after_collision,
    measures.displacement_after_collision,
    measures.velocity_before_collision,
    measures.velocity_after_collision,
]


def within(ds, width, height, periodic=True, pattern="", lane=False):
    scalars = dict(zip(space.SCALARS, (width, height, periodic, pattern), strict=True))
    return ds.assign_coords(scalars | {"layout.lane": lane})


@pytest.mark.parametrize("cells", [5, 60])  # all pairs, and the tree
@pytest.mark.parametrize("lane", [False, True])
def test_nearest_neighbours_are_those_among_all_images(make, cells, lane):
    z = np.random.default_rng(0).uniform(-300, 300, (3, cells, 2)) @ [1, 1j]
    z[0, 0] = -1e-17  # whose remainder rounds to the period
    shifts = (100 * np.arange(-7, 8)[:, None] + 70j * np.arange(-9, 10) * (not lane)).ravel()
    gaps = np.abs((z[:, :, None] - z[:, None, :])[..., None] + shifts).min(-1)
    expected = np.where(np.eye(cells), np.inf, gaps).min(-1).mean()
    ds = within(make.tracks(z), 100, 70, lane=lane)
    assert measures.nearest_neighbour_distance(ds) == pytest.approx(expected)


def test_each_run_has_its_own_space(make):
    ds = make.tracks([[5, 95], [5, 95]])
    parts = [within(ds, 100, 100), within(ds, 120, 100), within(ds, 100, 100, periodic=False)]
    for dim in ("replicate", "assay"):
        joined = xr.concat(parts, dim, coords="different", compat="equals").transpose("time", ...)
        found = measures.nearest_neighbour_distance(joined, by="replicate")
        assert found.values.ravel().tolist() == [10, 30, 90]
        touching = measures.with_contacts(joined.isel({dim: [2, 0]}), 20)["contacts"]
        assert touching.max(["time", "cell"]).values.tolist() == [0, 1]


@pytest.mark.parametrize(("key", "values"), [("space.width", [100, 120]), ("space", ["a", "b"])])
def test_a_join_that_lost_a_space_is_refused(make, key, values):
    ds = make.tracks([[5, 95], [5, 95]])
    first = within(ds, 100, 100, periodic=key != "space").assign_coords({key: values[0]})
    second = within(ds, 120, 100).assign_coords({key: values[1]})
    joined = xr.concat([first, second], key, data_vars="all", coords="minimal", compat="override")
    with pytest.raises(DataError, match='coords="different"'):
        measures.nearest_neighbour_distance(joined)


@pytest.mark.parametrize("lane", [False, True])
def test_a_pair_that_meets_across_the_edge(make, lane):
    """They move outward, meet at the edge at 2 min, and turn back."""
    out = np.array([0, 15, 30, 20, 10])
    ds = within(make.tracks(np.column_stack([40 - out, 60 + out])), 100, 100, lane=lane)
    ds = measures.with_contacts(ds, 21)
    assert ds["first_contact_time"].values.tolist() == [0, 0]
    ds = measures.with_contacts(ds.isel(time=slice(1, None)), 21)
    assert ds["first_contact_time"].values.tolist() == [2, 2]
    assert measures.moved_apart(ds) == 1
    assert measures.least_distance(ds) == 20
    assert measures.final_distance(ds) == 40
    assert measures.distance_after_collision(ds).values[:3].tolist() == [20, 40, 40]
    moved = measures.displacement_after_collision(ds).isel(time=2)
    assert moved.values.tolist() == [-20, 20]
    assert measures.velocity_before_collision(ds).isel(time=0).values.tolist() == [1, -1]


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([2, 2, 7, 50]), st.booleans())
def test_whole_periods_and_a_common_shift_change_nothing(make, seed, cells, lane):
    rng = np.random.default_rng(seed)
    z = make.walk((6, 15, cells), seed, sigma=8) + rng.uniform(0, 100, (6, 1, cells, 2)) @ [1, 1j]
    z = z.real if lane else z
    periods = rng.integers(-3, 4, (6, 1, cells, 2)) @ [100, 80j * (not lane)]
    both = []
    for each in (z, z + periods + rng.normal(0, 200, 2) @ [1, 1j]):
        ds = measures.with_contacts(within(make.tracks(each), 100, 80, lane=lane), 25)
        both.append(ds.assign_coords(cell_type=("cell", np.resize(["a", "b"], cells))))
    for measure in OF_GROUPS + OF_PAIRS * (cells == 2):
        np.testing.assert_allclose(*map(measure, both), atol=1e-6, err_msg=measure.__name__)


def colours_at(plot, ds, points, **options):
    """The colours that a plot has at points in the units of its axes."""
    canvas = FigureCanvasAgg(Figure(dpi=150))
    ax = plot(ds, canvas.figure.subplots(), **options)
    canvas.draw()
    columns, rows = ax.transData.transform(points).T.astype(int)
    return np.asarray(canvas.buffer_rgba())[::-1][rows, columns, :3].astype(int)


def test_a_cell_on_the_edge_shows_on_both_sides(make):
    ds = make.tracks([[405 - 195j]]).assign_coords(radius=25.0)
    corners = [(5, 5), (195, 5), (5, 195), (195, 195)]
    seen = colours_at(plots.snapshot, within(ds, 200, 200), [*corners, (100, 100), (-8, 5)])
    assert (np.ptp(seen, axis=1) > 50).tolist() == [True] * 4 + [False] * 2
    ax = plots.snapshot(within(ds, 200, 200, lane=True), Figure().subplots())
    assert ax.collections[0].get_offsets().tolist() == [[5, -195], [205, -195]]


@pytest.mark.parametrize("lane", [False, True])
def test_no_line_crosses_a_wrapped_picture(make, lane):
    ds = within(make.tracks(7.0 * np.arange(50)[:, None] + 30j), 100, 100, lane=lane)
    ax = plots.trajectories(ds, Figure().subplots(), centred=False)
    x = [piece[:, int(lane)] for piece in ax.collections[0].get_segments()]
    assert len(x) == 4
    assert {*np.concatenate([np.diff(piece) for piece in x])} == {7}
    assert -7 <= min(map(min, x)) < max(map(max, x)) <= 107


@pytest.mark.parametrize(
    ("plot", "options"), [(plots.snapshot, {}), (plots.trajectories, {"centred": False})]
)
def test_shapes_and_masks_are_drawn_the_right_way_up(make, plot, options):
    ds, grey = make.tracks([[1 + 1j], [2 + 2j]]), round(255 * space.ADHESIVE)
    shapes = within(ds, 200, 100, False, "rectangle 0 0 80 40; annulus 150 50 20 50")
    seen = colours_at(plot, shapes, [(40, 20), (40, 80), (150, 50), (150, 85)], **options)
    np.testing.assert_allclose(seen[:, 0], [grey, 255, 255, grey], atol=1)
    levels = np.pad(
        np.kron([[1, 0], [0.5, 1]], np.ones((300, 600))), (0, 50), constant_values=np.nan
    )
    mask = within(ds, 200, 100, False, "mask")
    mask.coords["mask"] = ("mask_row", "mask_column"), levels
    seen = colours_at(plot, mask, [(50, 25), (150, 25), (50, 75), (197, 97)], **options)
    np.testing.assert_allclose(seen[:, 0], [grey, 255, (grey + 255) / 2, grey], atol=1.5)
    assert max(space.backdrop(mask).greys.shape) <= space.PIXELS
