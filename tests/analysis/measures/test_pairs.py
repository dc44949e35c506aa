import numpy as np
import pytest
import xarray as xr

from cilanalysis import DataError, measures, summary


@pytest.fixture
def pairs(make):
    """Runs in which two cells close in at 1 µm/min, touch at `when`, and go on at set speeds."""

    def pairs(*runs, turn=1):
        time, z, contact = np.arange(11.0)[:, None], [], []
        for when, *velocities in runs:
            since = time - (when or 99)
            z.append([0, 50] + np.where(since < 0, [1, -1], velocities) * since)
            contact.append([when or np.nan] * 2)
        ds = make.tracks(np.array(z) * turn).assign_coords({"layout.lane": turn == 1})
        when = xr.DataArray(contact, dims=("replicate", "cell"))
        place = xr.DataArray([0, 50], dims="cell") + 0 * when
        return ds.assign(
            first_contact_time=when,
            first_contact_x=place * np.real(turn),
            first_contact_y=place * np.imag(turn),
            first_contact_partner=1 - place / 50,
        )

    return pairs


RUNS = [(2.5, -1, 2), (4, -3, 1), (1.2, 1, 1), (7, -1, -1), (3, 2, -2), (3, 0, 1), (None, 0, 0)]


@pytest.mark.parametrize("turn", [1, np.exp(0.7j)])
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_outcomes_leave_out_pairs_that_never_collide(pairs, turn, order):
    ds = pairs(*RUNS, turn=turn).isel(cell=order)
    outcomes = measures.outcomes(ds)
    assert dict(zip(outcomes.outcome.values, outcomes.values * 6, strict=True)) == pytest.approx(
        {"apart": 2, "both right": 1, "both left": 1, "crossed": 1, "stalled": 1}
    )
    assert measures.collided(ds) == pytest.approx(6 / 7)
    assert measures.moved_apart(ds) == pytest.approx(2 / 6)


def test_curves_are_aligned_on_the_exact_time_of_the_collision(pairs):
    ds = pairs(*RUNS[:2], RUNS[-1])
    distance = measures.distance_after_collision(ds)
    assert distance.pairs.values.tolist() == [2] * 7 + [1, 0, 0, 0]
    np.testing.assert_allclose(distance[:7], 50 + 3.5 * np.arange(7))
    assert distance[7] == pytest.approx(50 + 3 * 7)
    assert distance[8:].isnull().all()
    moved = measures.displacement_after_collision(ds).sel(time=4)
    np.testing.assert_allclose(moved.sel(side=["left", "right"]), [-8, 6])


def test_normalised_velocities_leave_out_the_step_with_the_collision(pairs):
    ds = pairs(*RUNS[:2], RUNS[-1])
    before, after = measures.velocity_before_collision(ds), measures.velocity_after_collision(ds)
    assert before.values.tolist() == [[1] * 10, [-1] * 10]
    assert before.pairs[0].values.tolist() == [3, 3, 2, 2] + [1] * 6
    assert after[:, :7].values.tolist() == [[-1] * 7, [1] * 7]
    assert after.pairs[0].values.tolist() == [2] * 6 + [1, 0, 0, 0]


def test_least_and_final_distances(pairs):
    ds = pairs(*RUNS[:2], RUNS[-1])
    assert measures.least_distance(ds) == pytest.approx((51 + 50) / 2)
    assert measures.final_distance(ds) == pytest.approx((72.5 + 74) / 2)
    assert measures.final_distance_spread(ds) == pytest.approx(np.std([72.5, 74], ddof=1))


def test_a_selection_of_times_keeps_the_alignment(pairs):
    ds = pairs(RUNS[0])
    late = measures.distance_after_collision(ds.sel(time=slice(4, None)))
    np.testing.assert_allclose(late, [50, np.nan, 56, 59, 62, 65, 68])
    assert measures.collided(ds.sel(time=slice(0, 2))) == 0


def test_a_grid_has_no_outcomes(make):
    grid = make.sweep(cells=36, lane=False)
    with pytest.raises(DataError, match="pairs of cells, and here a run has 36"):
        measures.outcomes(grid)
    with pytest.raises(DataError, match="collide with others"):
        measures.outcomes(grid.sel(cell=[0, 1]))


def test_real_tracks_are_told_how_to_get_contacts(make):
    tracks = make.tracks([[0, 12], [1, 11], [-1, 13]])
    with pytest.raises(DataError, match="with_contacts"):
        measures.moved_apart(tracks)
    assert measures.moved_apart(measures.with_contacts(tracks, 10)) == 1


def test_a_sweep_of_pairs_and_grids(make):
    pair, grid = make.sweep({}), make.sweep({}, cells=9, lane=False)
    ds = xr.concat(
        [pair, grid],
        "layout",
        "all",
        "different",
        "equals",
        join="outer",
        fill_value={"cell_type": ""},
    )
    table = summary(ds)
    assert list(table) == ["collided", "apart", "speed", "drift", "collisions"]
    np.testing.assert_allclose(table.apart[0], summary(pair).apart)
    np.testing.assert_allclose(table.speed[1], summary(grid).speed)
    assert table.collided[1].isnull().all()
    assert list(summary(pair)) == ["collided", "apart"]
    assert list(summary(grid)) == ["speed", "drift", "collisions"]


def test_velocities_pool_over_windows(pairs):
    after = measures.velocity_after_collision(pairs(RUNS[0], RUNS[3]), window=4).sel(side="right")
    assert after.time.values.tolist() == [0, 4, 8]
    np.testing.assert_allclose(after, [(4 - 3) / 7, 1, np.nan])
    with pytest.raises(DataError, match="multiple of 1 min"):
        measures.velocity_after_collision(pairs(RUNS[0]), window=2.5)


@pytest.mark.parametrize(
    ("measure", "fine", "coarse"),
    [(measures.least_distance, 4, 6), (measures.moved_apart, 15, 20), (measures.outcomes, 15, 20)],
)
def test_samples_too_far_apart_for_a_measure_get_a_note(pairs, measure, fine, coarse):
    def sampled(step):
        """The cells move by `step` µm between samples, and touch at 50 µm."""
        ds = pairs((2.5, -1, 1), (4, -1, 1))
        return ds.assign(x=(ds["x"] - ds["first_contact_x"]) * step + ds["first_contact_x"])

    assert "notes" not in measure(sampled(fine)).attrs
    with pytest.warns(UserWarning, match="depends on the sample interval"):
        assert "relative_step" not in measure(sampled(coarse)).coords


def test_collisions_depend_on_the_samples_only_if_they_are_inferred_from_them(pairs):
    ds = pairs((2.5, -20, 20), (4, -20, 20))
    assert "notes" not in measures.collided(ds).attrs
    with pytest.warns(UserWarning, match="depends on the sample interval"):
        measures.collided(measures.with_contacts(ds, 52))
