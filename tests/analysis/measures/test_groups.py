import numpy as np
import pytest

from cilanalysis import DataError, measures


def lattice(side):
    column, row = np.divmod(np.arange(side**2), side)
    return column, row, 10 * (column + 1j * row) + np.arange(5)[:, None]


@pytest.mark.parametrize("side", [4, 10])
def test_a_lattice_that_moves_as_one(make, side):
    column, row, z = lattice(side)
    ds = make.tracks(z)
    assert measures.alignment(ds) == pytest.approx(1)
    assert measures.nearest_neighbour_distance(ds) == pytest.approx(10)
    chequered = ds.assign(cell_type=("cell", np.where((column + row) % 2, "a", "b")))
    assert measures.mixing_index(chequered) == pytest.approx(2 * (side**2 - 1) / side**2)
    right = column >= side // 2
    apart = make.tracks(z + 5 * right).assign(cell_type=("cell", np.where(right, "a", "b")))
    assert measures.mixing_index(apart, over_time=True).values.tolist() == [0] * 5


def test_unrelated_cells_are_not_aligned_and_are_mixed(make):
    ds = make.tracks(make.walk((2000, 2, 12), seed=1)).assign(cell_type=("cell", list("abb" * 4)))
    for values, truth in (
        (measures.alignment(ds, by="replicate"), 0),
        (measures.mixing_index(ds.sel(time=1), by="replicate"), 1),
    ):
        assert values.mean() == pytest.approx(truth, abs=4 * float(values.std()) / np.sqrt(2000))


def test_the_tree_and_the_comparison_of_all_pairs_agree(make, monkeypatch):
    z = make.walk((3, 6, 20), seed=2)
    z[np.random.default_rng(3).random(z.shape) < 0.3] = np.nan
    direct = measures.nearest_neighbour_distance(make.tracks(z), by="cell")
    monkeypatch.setattr("cilanalysis.measures.neighbours.FEW_FOR_NEAREST", 0)
    np.testing.assert_allclose(
        measures.nearest_neighbour_distance(make.tracks(z), by="cell"), direct
    )


def test_time_in_contact_counts_only_the_times_seen(make):
    ds = measures.with_contacts(make.tracks([[0, 3], [0, 9], [0, np.nan], [0, 4]]), distance=5)
    np.testing.assert_allclose(measures.time_in_contact(ds, by="cell"), [2 / 4, 2 / 3])


def test_centres_of_mass_by_type(make):
    ds = make.sweep(cells=6, lane=False, types=("a", "b"))
    centre = measures.centre_of_mass(ds, by="cell_type").sel(cell_type="b")
    truth = ds.isel(cell=slice(1, None, 2))[["x", "y"]].astype(float)
    np.testing.assert_allclose(centre.y, truth.y.mean(["replicate", "cell"]))


def test_the_centre_of_mass_does_not_jump_when_a_track_ends(make):
    z = np.arange(6.0)[:, None] + [0, 100]
    z[4:, 1] = z[2, 0] = np.nan
    np.testing.assert_allclose(measures.centre_of_mass(make.tracks(z)).x, 50 + np.arange(6))


def test_centred_trajectories_start_at_zero(make):
    centred = measures.centred_trajectories(make.tracks([[5, np.nan], [6, 9j], [np.nan, 7j]]))
    np.testing.assert_array_equal(centred.x, [[0, np.nan], [1, 0], [np.nan, 0]])
    np.testing.assert_array_equal(centred.y[:, 1], [np.nan, 0, -2])


def test_counts(make):
    ds = make.sweep(cells=4, lane=False)
    np.testing.assert_allclose(
        measures.collisions(ds), ds.collisions.sum("cell").mean("replicate") / 2
    )
    np.testing.assert_allclose(measures.event_rate(ds), 34)
    np.testing.assert_allclose(measures.binding_sectors(ds)[0], (np.arange(8) + 1) / 36)
    np.testing.assert_allclose(measures.bindings_away(ds), (3 + 4 + 5 + 6) / 36)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (measures.mixing_index, "two cell types"),
        (measures.alignment, "two cells or more"),
        (measures.bindings_away, "only simulated runs"),
        (measures.time_in_contact, "with_contacts"),
    ],
)
def test_a_measure_that_does_not_apply_says_why(make, measure, message):
    with pytest.raises(DataError, match=message):
        measure(make.tracks(make.walk((5, 1), seed=4)))
