"""Drawn tracks whose order and correlation are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j0

from cilanalysis import DataError, interval, measures

TIME = np.arange(9.0)[:, None]
SQUARE = {"extent_x": 400.0, "extent_y": 400.0}
PERIODIC = SQUARE | {"periodic": True}
LANE = {"layout.lane": True}


def with_gaps(z, share=0.2):
    """Samples are missing, but not a track's first or last."""
    lost = np.random.default_rng(0).random(z.shape) < share
    lost[..., [0, -1], :] = False
    return np.where(lost, np.nan, z)


def wrapped_at_the_start(z, side=400):
    return z - side * (np.floor(z[0].real / side) + 1j * np.floor(z[0].imag / side))


def test_polar_order_of_known_directions(make):
    ds = make.tracks(50 * np.arange(5) + TIME * np.array([1, 2, 3j, 4j, 0]))
    assert measures.polar_order(ds) == pytest.approx(np.sqrt(0.5))  # the resting cell has none
    lane = make.tracks(50 * np.arange(4) + TIME * [1, 2, 3, -1]).assign_coords(LANE)
    assert measures.polar_order(lane) == pytest.approx(0.5)
    assert measures.polar_order(lane, above_chance=True) == pytest.approx((4 - 3) / (8 - 3))
    flock = make.tracks(with_gaps(50 * np.arange(9) + 90j * TIME)).assign_coords(PERIODIC)
    np.testing.assert_allclose(measures.polar_order(flock, over_time=True), 1)


def test_a_cell_alone_in_its_frame_is_no_flock(make):
    z = np.array([0, 50]) + TIME * [1, -1]
    z[4:, 1] = np.nan
    assert measures.polar_order(make.tracks(z)) == 0


@pytest.mark.parametrize("measure", [measures.polar_order, measures.alignment])
def test_a_lag_sees_through_zigzags(make, measure):
    ds = make.tracks(np.array([0, 50]) + TIME + 1j * (TIME % 2) * [9, -9], step=2.5)
    assert measure(ds) < 0.2
    assert measure(ds, lag=5) == pytest.approx(1)
    assert measure(ds, lag=5, over_time=True).time[-1] == 15
    for lag, advice in ((4, "try 5"), (1, "try 2.5"), (25, "try 20"), (-1, "above 0"), ("5", "0")):
        with pytest.raises(DataError, match=advice):
            measure(ds, lag=lag)


@pytest.mark.parametrize(
    ("measure", "lane", "of_16"),
    [
        (measures.polar_order, False, 0.89 / 4),
        (measures.polar_order, True, 0.80 / 4),
        (measures.rotational_order, False, 0.56 / 4),
    ],
)
@pytest.mark.parametrize("cells", [2, 3, 16])
def test_unrelated_cells_have_the_order_of_chance(make, measure, lane, of_16, cells):
    z = with_gaps(make.walk((60, 101, cells), seed=1), 0.2 * (cells == 3))
    z = z.real + 0j if lane else z + 500 * np.exp(1j * np.arange(cells))
    ds = make.tracks(z).assign_coords({"layout.lane": lane})
    each = measure(ds, above_chance=True, by="replicate")
    assert abs(each.mean()) < 4 * each.std() / np.sqrt(60) < measure(ds)
    if cells == 16:
        assert measure(ds) == pytest.approx(of_16, rel=0.04)


def test_rotation_about_each_kind_of_centre(make):
    arms = np.outer([30, 70], np.exp(2j * np.pi * np.arange(6) / 6)).ravel()
    turning = arms * np.exp(-0.3j * TIME)
    free = make.tracks(turning + 1000)
    assert measures.rotational_order(free, lag=3, signed=True) == pytest.approx(-1)
    assert measures.polar_order(free) == pytest.approx(0, abs=1e-9)
    over_the_edge = make.tracks(wrapped_at_the_start(turning + 10 + 390j)).assign_coords(PERIODIC)
    assert measures.rotational_order(over_the_edge) == pytest.approx(1)
    assert measures.rotational_order(over_the_edge, centre=(10, 390)) == pytest.approx(1)
    train = make.tracks(with_gaps(200 + 200j + 150 * np.exp(0.2j * (TIME + np.arange(5)))))
    assert measures.rotational_order(train.assign_coords(SQUARE)) == pytest.approx(1)
    assert measures.rotational_order(train, centre=(200, 200)) == pytest.approx(1)
    assert measures.rotational_order(train) < 0.5
    assert measures.rotational_order(make.tracks(arms * (1 + TIME))) == pytest.approx(0, abs=1e-9)


@pytest.mark.filterwarnings("error")
def test_rotation_on_a_pattern_off_the_middle(make):
    train = make.tracks(150 + 520j + 90 * np.exp(0.2j * (TIME + np.arange(5))))
    train = train.assign_coords(extent_x=900, extent_y=700)
    y, x = 5 * np.indices((140, 180)) + 2.5
    mask = (("mask_y", "mask_x"), 1.0 * (abs(np.hypot(x - 150, y - 520) - 90) < 30))
    for coords in (
        {"pattern": "annulus 150 520 60 120"},
        {"pattern": "rectangle 30 400 270 640"},
        {"pattern": "mask", "mask": mask},
    ):
        assert measures.rotational_order(train.assign_coords(coords)) == pytest.approx(1, abs=1e-4)
    two = train.assign_coords(pattern="annulus 150 520 60 120; annulus 750 180 60 120")
    with pytest.warns(UserWarning, match="several pieces"):
        measures.rotational_order(two)
    assert measures.rotational_order(two, centre=(150, 520)) == pytest.approx(1)


def test_a_periodic_lane_is_a_ring_and_another_has_no_rotation(make):
    lane = make.tracks(200j + 90 * np.arange(4) + 40 * TIME * [1, 1, 1, -1]).assign_coords(LANE)
    assert measures.rotational_order(lane.assign_coords(PERIODIC), signed=True) == 0.5
    assert measures.rotational_order(lane).isnull()


def wave(make, lane):
    """Cells in a periodic space, whose direction turns once along x, and who also drift."""
    rng = np.random.default_rng(2)
    start = 400 * (rng.random((4, 1, 300)) + (0.5j if lane else 1j * rng.random((4, 1, 300))))
    heading = np.exp(2j * np.pi * start.real / 400)
    z = start + 0.01 * TIME[:3] * ((heading.real if lane else heading) + 2)
    return make.tracks(with_gaps(z)).assign_coords(PERIODIC | {"layout.lane": lane})


@pytest.mark.parametrize(
    ("lane", "curve", "length"),
    [(True, np.cos, 1.1941), (False, j0, 1.7520)],
    ids=["lane", "plane"],
)
def test_the_correlation_of_a_wave(make, lane, curve, length):
    ds, options = wave(make, lane), {"max_distance": 200, "bins": 20}
    found = measures.velocity_correlation(ds, **options)
    np.testing.assert_allclose(found, curve(2 * np.pi * found.distance / 400), atol=0.05)
    estimate, low, high = interval(measures.correlation_length, ds, **options).values
    assert low < estimate < high
    assert estimate == pytest.approx(length * 400 / (2 * np.pi), rel=0.03)
    assert measures.velocity_correlation(ds, subtract_mean=False, **options).min() > 0.5


@pytest.mark.parametrize(("spacing", "tilt"), [(25, 0), (70, 0), (40, 0.06)])
def test_parallel_lanes_are_not_paired(make, spacing, tilt):
    """Each lane has a wave of the same length, half a wave out of step with the next."""
    x, lane = 1600 * np.random.default_rng(5).random((3, 1, 400)), np.arange(400) % 4
    velocity = np.cos(2 * np.pi * x / 400 + np.pi * lane)
    near, far = (
        make.tracks(x + 0.01 * TIME * velocity + 1j * y).assign_coords(LANE)
        for y in (spacing * lane + tilt * x, 1000 * lane)
    )
    right = measures.correlation_length(far).item()
    assert measures.correlation_length(near) == pytest.approx(right, rel=0.01)


def flow(seed, speed, memory, lane):
    """Three movies of a random flow, whose waves keep the share `memory` at each step."""
    rng = np.random.default_rng(seed)

    def normal(*shape):
        return rng.normal(size=shape) + 1j * rng.normal(size=shape) * (not lane)

    z = [800 * (rng.random((3, 1, 300)) + 1j * rng.random((3, 1, 300)) * (not lane))]
    waves, phases, heights = normal(3, 30, 1) / 60, 7 * rng.random((3, 30, 1)), normal(3, 30, 1)
    for _ in range(20):
        heights = memory * heights + np.sqrt(1 - memory**2) * normal(3, 30, 1)
        velocity = heights * np.cos((waves.conj() * z[-1]).real + phases)
        z.append(z[-1] + speed * velocity.sum(1, keepdims=True) / np.sqrt(15))
    z = np.concatenate(z, 1)
    return z, normal(*z.shape)


@pytest.mark.parametrize(
    ("speed", "memory", "error", "lane", "lag", "lost"),
    [
        (2, 0, 0.8, False, 1, 0),
        (0.7, 0, 0.3, False, 1, 0.15),
        (1, 0.9, 0.4, False, 1, 0),
        (0.5, 0.9, 0.4, False, 2, 0),
        (1, 0.8, 0.4, True, 1, 0),
    ],
)
def test_localisation_error_does_not_shorten_the_length(
    make, speed, memory, error, lane, lag, lost
):
    z, noise = flow(6, speed, memory, lane)
    exact, noisy = (
        make.tracks(with_gaps(it, lost)).assign_coords({"layout.lane": lane})
        for it in (z, z + error * noise)
    )
    right = measures.correlation_length(exact, lag=lag, localisation_error=0).item()
    assert measures.correlation_length(noisy, lag=lag, localisation_error=0) < 0.9 * right
    for ds, sigma in ((exact, None), (noisy, None), (noisy, error)):
        length = measures.correlation_length(ds, lag=lag, localisation_error=sigma)
        assert length == pytest.approx(right, rel=0.04)
    curves = (measures.velocity_correlation(it, lag=lag) for it in (exact, noisy))
    np.testing.assert_allclose(*curves, atol=0.04)


def test_exact_positions_are_taken_as_they_are(make):
    z, noise = flow(7, 1, 0, False)
    ds = make.tracks(z + 0.4 * noise)
    plain = measures.correlation_length(ds, localisation_error=0)
    assert measures.correlation_length(ds.assign_attrs(simulated=True)) == plain
    assert measures.correlation_length(ds) > 1.1 * plain


def test_an_error_that_hides_the_steps_or_cannot_be_told_is_noted(make):
    z, noise = flow(8, 0.05, 0, False)
    with pytest.warns(UserWarning, match="missing where that is nearly all"):
        assert interval(measures.correlation_length, make.tracks(z + noise)).isnull().all()
    with pytest.warns(UserWarning, match="do not tell their localisation error"):
        measures.velocity_correlation(make.tracks(z[:, :4]))


def test_a_length_that_the_curve_does_not_show_is_missing(make):
    noise = make.tracks(20 * np.arange(30) + make.walk((50, 30), seed=3))
    for ds, options in ((wave(make, True), {"max_distance": 40}), (noise, {})):
        with pytest.warns(UserWarning, match="1 of 1 correlation lengths are missing"):
            assert measures.correlation_length(ds, **options).isnull()


def test_taking_off_the_mean_leaves_unrelated_cells_opposed(make):
    ds = make.tracks(make.walk((100, 101, 5), seed=4))
    assert measures.velocity_correlation(ds, bins=1) == pytest.approx(-1 / 4)
    assert abs(measures.velocity_correlation(ds, bins=1, subtract_mean=False)) < 0.01


def test_rounding_is_no_velocity(make):
    ds = make.tracks(37.1 * np.arange(20) + 0.37 * TIME).astype(np.float32)
    assert measures.velocity_correlation(ds).isnull().all()
    np.testing.assert_allclose(measures.velocity_correlation(ds, subtract_mean=False)[1], 1)


@settings(derandomize=True, max_examples=20, deadline=None)
@given(cells=st.integers(3, 40), periodic=st.booleans(), seed=st.integers(0, 99))
def test_the_correlation_is_that_of_all_pairs(make, cells, periodic, seed):
    z = with_gaps(make.walk((2, 5, cells), seed, sigma=150.0))[:, 1:]
    ds = make.tracks(z).assign_coords(PERIODIC if periodic else {})
    found = measures.velocity_correlation(ds, lag=2, subtract_mean=False, bins=3)
    a, b = np.triu_indices(cells, 1)
    v, between = z[:, 2:] - z[:, :2], z[:, :2, a] - z[:, :2, b]
    distance = np.abs(between - periodic * 400 * np.round(between / 400))
    products, squares = (v[..., a] * v[..., b].conj()).real, abs(v[..., [a, b]]) ** 2
    for number in range(3):
        pairs = (distance // 100 == number) & ~np.isnan(products)
        assert found.pairs[number] == pairs.sum()
        if pairs.any():
            truth = products[pairs].sum() / squares.mean(-2)[pairs].sum()
            assert found[number] == pytest.approx(truth)


@pytest.mark.parametrize(
    ("measure", "options", "message"),
    [
        (measures.rotational_order, {"centre": 3}, "two numbers"),
        (measures.rotational_order, {"signed": True, "above_chance": True}, "leave out"),
        (measures.velocity_correlation, {"bins": 0}, "whole number"),
        (measures.velocity_correlation, {"max_distance": np.inf}, "above 0"),
        (measures.correlation_length, {"localisation_error": -1}, "number of µm"),
        (measures.correlation_length, {"localisation_error": True}, "number of µm"),
        (measures.correlation_length, {"threshold": 1}, "below 1"),
    ],
)
def test_bad_options_say_why(make, measure, options, message):
    with pytest.raises(DataError, match=message):
        measure(make.tracks(make.walk((5, 3), seed=5)), **options)


def test_two_cells_have_no_correlation_about_their_mean(make):
    ds = make.tracks(make.walk((20, 2), 0)).assign_coords(k_off=1.0)
    assert measures.velocity_correlation(ds).isnull().all()  # it would be −1, whatever they do
    assert measures.velocity_correlation(ds, subtract_mean=False).notnull().any()
