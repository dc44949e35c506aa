import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from cilanalysis import DataError, measures

LINE = (3 + 4j) * np.arange(21)[:, None]


def test_a_straight_line(make):
    ds = make.tracks(LINE, step=2.0)
    assert measures.speed(ds) == pytest.approx(2.5)
    assert measures.speed(ds).attrs["units"] == "µm/min"
    assert measures.drift(ds) == pytest.approx(1.5)
    assert measures.drift(ds, direction=90) == pytest.approx(2)
    assert measures.displacement(ds) == pytest.approx(60)
    assert measures.straightness(ds) == pytest.approx(1)
    assert measures.forward_migration_index(ds) == pytest.approx(0.6)
    assert measures.turning_angles(ds, bins=3).values.tolist() == [1, 0, 0]


def test_a_gap_is_never_a_zero_step(make):
    z = np.repeat(LINE, 3, 1)
    z[5:9, 0] = z[:7, 1] = z[15:, 1] = z[1:, 2] = np.nan
    ds = make.tracks(z)
    np.testing.assert_allclose(measures.speed(ds, by="cell"), [5, 5, np.nan])
    assert measures.speed(ds) == pytest.approx(5)
    assert measures.drift(ds) == pytest.approx(3)
    assert measures.straightness(ds) == pytest.approx(1)
    assert measures.forward_migration_index(ds) == pytest.approx(0.6)


def test_a_frame_that_every_track_skips_is_a_gap(make):
    assert measures.speed(make.tracks(LINE).drop_sel(time=[3, 4, 10])) == pytest.approx(5)


def test_uneven_times_are_refused(make):
    with pytest.raises(DataError, match="not evenly spaced"):
        measures.speed(make.tracks(LINE[:4]).assign_coords(time=[0, 1, 2.5, 4.1]))


def test_a_square_turns_at_right_angles_and_a_pause_is_no_turn(make):
    ds = make.tracks(np.array([0, 1, 1 + 1j, 1j, 1j, 0])[:, None])
    assert measures.turning_angles(ds, bins=3).values.tolist() == [0, 1, 0]
    assert measures.straightness(ds) == 0


def test_brownian_motion(make):
    ds = make.tracks(make.walk((201, 200), seed=1, sigma=2))
    steps = 200 * 200
    error = 2 * np.sqrt((4 - np.pi) / 2 / steps)
    assert measures.speed(ds) == pytest.approx(2 * np.sqrt(np.pi / 2), abs=4 * error)
    shares = measures.turning_angles(ds, bins=6)
    np.testing.assert_allclose(shares, 1 / 6, atol=4 * np.sqrt(5 / 36 / steps))


def test_rayleigh_p_values_are_uniform_without_a_drift_and_small_with_one(make):
    p = measures.rayleigh_test(make.tracks(make.walk((500, 3, 30), 2)), by="replicate").p_value
    assert stats.kstest(p, "uniform").pvalue > 0.001
    drifting = measures.rayleigh_test(make.tracks(make.walk((10, 30), 3, drift=1j)))
    assert drifting.p_value < 1e-6
    assert drifting.sine > 0.8
    assert drifting.directions == 30


def test_rayleigh_takes_one_direction_for_each_simulated_run(make):
    ds = make.sweep({}, replicates=7, cells=4, lane=False)
    assert measures.rayleigh_test(ds).directions == 7
    assert measures.rayleigh_test(ds, sample="cell").directions == 28


def test_rayleigh_on_a_lane_is_the_sign_test(make):
    ds = make.tracks([[0] * 10, [1] * 8 + [-1] * 2]).assign_coords({"layout.lane": True})
    assert measures.rayleigh_test(ds).p_value == pytest.approx(stats.binomtest(8, 10).pvalue)


@settings(derandomize=True, max_examples=20, deadline=None)
@given(seed=st.integers(0, 999), turn=st.floats(0, 6.28), shift=st.floats(-1e5, 1e5))
def test_moving_turning_and_padding_change_nothing(make, seed, turn, shift):
    z = make.walk((30, 4), seed)
    z[np.random.default_rng(seed).random(z.shape) < 0.2] = np.nan
    moved = np.pad(z * np.exp(1j * turn) + shift, ((0, 0), (1, 2)), constant_values=np.nan)
    for measure in (
        measures.speed,
        measures.straightness,
        measures.msd,
        measures.time_averaged_msd,
        measures.velocity_autocorrelation,
        measures.alignment,
        measures.nearest_neighbour_distance,
    ):
        np.testing.assert_allclose(measure(make.tracks(moved)), measure(make.tracks(z)), atol=1e-7)


def test_speed_over_a_lag_takes_every_step_whose_ends_were_seen(make):
    z = make.walk((40, 3), seed=4)
    z[[7, 20], 1] = np.nan
    expected = np.nanmean(np.abs(z[5:] - z[:-5]), 0) / 10
    np.testing.assert_allclose(measures.speed(make.tracks(z, 2), by="cell", lag=10), expected)
