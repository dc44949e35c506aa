"""Intervals and differences over conditions, whose movies are independent."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

from cilanalysis import DataError, difference, interval, measures, read_tracks, summary

pytestmark = [
    pytest.mark.filterwarnings("ignore::cilanalysis.tracks.TrackNote"),
    pytest.mark.filterwarnings("ignore:With (only )?(one|two) movie"),
]
A, B = {"condition": "a"}, {"condition": "b"}


def movie(rng, cells=6, frames=9):
    steps = rng.normal(size=(2, cells, frames)) * rng.lognormal(0, 0.3)
    x, y = (rng.uniform(50, 90, (2, cells, 1)) + steps.cumsum(-1)).reshape(2, -1)
    track, frame = np.indices((cells, frames)).reshape(2, -1)
    return pd.DataFrame({"track": track, "t (min)": frame, "x (um)": x, "y (um)": y})


def films(first, second, seed=0):
    rng = np.random.default_rng(seed)
    return {"a": [movie(rng) for _ in range(first)], "b": [movie(rng) for _ in range(second)]}


def trials(count, movies, between, seed, wider=1.0):
    """Two conditions of one model. Cells differ in speed by 30%, and movies by `between`.

    A movie has 10 to 40 cells. `wider` multiplies how much the first condition's movies differ.
    """
    rng = np.random.default_rng(seed)
    shape = (count, 2, max(movies), 1, 40)
    sigma = between * np.array([wider, 1])[:, None, None, None]
    pace = rng.lognormal(-(sigma**2) / 2, sigma, (*shape[:-1], 1)) * rng.lognormal(0, 0.3, shape)
    is_movie = np.arange(max(movies)) < np.array(movies)[:, None]
    is_cell = np.arange(40) < rng.integers(10, 41, (*shape[:-1], 1)) * is_movie[..., None, None]
    x = np.where(is_cell, pace, np.nan) * np.arange(2)[:, None]
    dims = ("trial", "condition", "replicate", "time", "cell")
    track = ((*dims[:3], "cell"), np.where(is_cell[..., 0, :], "1", ""))
    coords = {"condition": ["a", "b"], "time": [0.0, 1.0], "track": track}
    return xr.Dataset({"x": (dims, x), "y": (dims, 0 * x)}, coords)


def share_that_differ(ds):
    _, low, high = difference(measures.speed, ds, A, B).values.T
    assert np.isfinite(low).all()
    return np.mean((low > 0) | (high < 0))


def is_five_percent(share, count):
    return abs(share - 0.05) < 3.3 * np.sqrt(0.05 * 0.95 / count)


@pytest.mark.parametrize(
    ("movies", "between"),
    [((1, 1), 0), ((2, 2), 0.15), ((3, 3), 0), ((1, 3), 0.15), ((3, 5), 0.15)],
)
def test_conditions_of_one_model_differ_in_five_percent(movies, between):
    assert is_five_percent(share_that_differ(trials(1000, movies, between, seed=1)), 1000)


def test_cells_as_the_unit_would_differ_far_more_often():
    assert share_that_differ(trials(300, (1, 1), 0.15, seed=1)) > 0.25


@pytest.mark.slow
@pytest.mark.parametrize(
    "movies", [(1, 1), (2, 2), (3, 3), (5, 5), (1, 2), (1, 3), (2, 3), (2, 5), (3, 5), (3, 8)]
)
def test_the_table_of_false_differences(movies):
    """With `-s`, this prints the rows of the table in docs/intervals.md."""
    cases = [(0, 1), (0.15, 1), (0.15, 2)]
    shares = [share_that_differ(trials(10_000, movies, b, 2, wider)) for b, wider in cases]
    print(f"\n| {movies[0]} and {movies[1]} |", *(f"{share:.1%} |" for share in shares))
    # Movies of unequal size make the t interval approximate, hence 2% beyond the sampling error.
    limit = 0.02 + 3.3 * np.sqrt(0.05 * 0.95 / 10_000)
    assert all(abs(share - 0.05) < limit for share in shares[: 1 if movies == (1, 1) else 2])


def test_the_interval_of_two_movies_covers():
    ds = trials(2000, (2, 2), 0.15, seed=3).isel(condition=0)
    _, low, high = interval(measures.speed, ds).values.T
    truth = np.exp(0.3**2 / 2)
    assert is_five_percent(np.mean((low > truth) | (high < truth)), 2000)


@pytest.mark.long
@pytest.mark.parametrize(
    ("movies", "equal_var"), [((3, 3), True), ((2, 4), True), ((1, 3), True), ((3, 5), False)]
)
def test_for_movies_of_one_size_it_is_the_t_test_on_their_means(movies, equal_var):
    ds = read_tracks(films(*movies))
    means = [row[~np.isnan(row)] for row in measures.speed(ds, by="replicate").values]
    expected = stats.ttest_ind(*means, equal_var=equal_var).confidence_interval(0.9)

    def each(ds):
        return measures.speed(ds, by="replicate")

    for measure in (measures.speed, each, lambda ds: each(ds).mean()):
        found = difference(measure, ds, A, B, level=0.9)
        np.testing.assert_allclose(found[1:], expected)
    assert ("Student" if equal_var else "Welch") in found.method


def test_single_movies_are_compared_by_their_cells_with_a_note():
    rng = np.random.default_rng(0)
    ds = read_tracks({"a": movie(rng, 5), "b": movie(rng, 9)})
    cells = [row[~np.isnan(row)] for row in measures.speed(ds, by="cell").values]
    expected = stats.ttest_ind(*cells, equal_var=False).confidence_interval()
    for measure in (measures.speed, lambda ds: measures.speed(ds, by="replicate")):
        with pytest.warns(UserWarning, match="one movie of a and of b, cells are the unit"):
            np.testing.assert_allclose(difference(measure, ds, A, B)[1:], expected)
    with pytest.warns(UserWarning, match="Each condition has one movie"):
        assert difference(measures.alignment, ds, A, B)[1:].isnull().all()
    assert "cells are the unit" in summary(ds).notes


@pytest.mark.long
@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.integers(2, 7), min_size=1, max_size=3), min_size=2, max_size=2))
@example([[2], [2]])
def test_a_condition_has_the_interval_that_it_has_alone(cells):
    rng = np.random.default_rng(1)
    given = {
        name: [movie(rng, n, frames) for n in own]
        for name, own, frames in zip("ab", cells, (13, 21), strict=True)
    }
    ds = read_tracks(given)
    alone = read_tracks(given["a"])
    for measure in (measures.speed, measures.msd_exponent, last_x):
        expected = interval(measure, alone, resamples=40).squeeze()  # of a lone replicate
        np.testing.assert_allclose(interval(measure, ds.sel(A), resamples=40).squeeze(), expected)
        if measure is not measures.msd_exponent:  # whose lags follow the longest movie
            np.testing.assert_allclose(interval(measure, ds, resamples=40).sel(A), expected)


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    ["polar_order", "pair_correlation", "cluster_sizes", "spreading", "contact_time"],
)
def test_a_crowd_with_fewer_movies_cells_and_frames_is_measured_as_if_alone(name):
    rng, measure = np.random.default_rng(5), getattr(measures, name)
    given = {"a": [movie(rng, 12, 25), movie(rng, 9, 20)], "b": [movie(rng, 20, 60) for _ in "123"]}
    whole, alone = (measures.with_contacts(read_tracks(each), 4) for each in (given, given["a"]))
    found, expected = xr.align(interval(measure, whole).sel(A), interval(measure, alone))
    assert expected.notnull().any()
    np.testing.assert_allclose(found, expected)


def last_x(ds):
    x = ds.x.isel(time=-1)
    return x.mean("cell") if ds.sizes["replicate"] > 1 else x


def test_a_difference_fits_both_conditions_over_the_same_lags():
    rng = np.random.default_rng(2)
    ds = read_tracks(
        {"a": [movie(rng, 4, 20) for _ in "123"], "b": [movie(rng, 4, 41) for _ in "123"]}
    )
    assert "movies last 19 min in a and 40 min in b" in ds.notes
    for measure in (measures.msd_exponent, measures.msd):
        each = measure(ds)
        found = difference(measure, ds, A, B).sel(statistic="estimate")
        np.testing.assert_allclose(found, each.sel(A) - each.sel(B))


def test_then_may_combine_conditions():
    ds = read_tracks(films(3, 5))
    less = interval(measures.speed, ds, then=lambda speed: speed - speed.sel(B))
    np.testing.assert_allclose(less.sel(A), difference(measures.speed, ds, A, B))
    doubled = difference(measures.speed, ds, A, B, then=lambda speed: 2 * speed)
    np.testing.assert_allclose(doubled, 2 * less.sel(A))


def test_shares_that_agree_have_a_width_and_a_p_value_has_no_interval():
    ds = measures.with_contacts(read_tracks(films(3, 3)), 1e-6)
    high = stats.binomtest(0, 3).proportion_ci(method="wilson").high
    np.testing.assert_allclose(difference(measures.time_in_contact, ds, A, B), [0, -high, high])
    test = difference(measures.rayleigh_test, ds, A, B)
    assert test["p_value"][1:].isnull().all() and test["cosine"].notnull().all()


def test_a_value_for_each_cell_of_several_movies_is_refused():
    with pytest.raises(DataError, match="let it take their mean"):
        interval(lambda ds: ds.x.isel(time=0), read_tracks(films(1, 3)))


def crowds(count, between, seed):
    """Three movies on each side, of 15 to 30 walkers and 30 to 60 frames, that differ in speed."""
    rng, shape = np.random.default_rng(seed), (count, 2, 3, 60, 30)
    of_movies, of_cells = (*shape[:3], 1, 1), (*shape[:3], 1, 30)
    headings = rng.uniform(0, 2 * np.pi, of_cells) + rng.normal(0, 0.6, shape).cumsum(3)
    steps = 5 * rng.lognormal(0, between, of_movies) * np.exp(1j * headings)
    z = rng.uniform(0, 300, (*of_cells, 2)) @ [1, 1j] + steps.cumsum(3)
    is_cell = np.arange(30) < rng.integers(15, 31, of_movies)
    is_seen = is_cell & (np.arange(60)[:, None] < rng.integers(30, 61, of_movies))
    z = np.where(is_seen, z, complex(np.nan, np.nan))
    dims = ("trial", "condition", "replicate", "time", "cell")
    track = ((*dims[:3], "cell"), np.where(is_cell[..., 0, :], "1", ""))
    coords = {"condition": ["a", "b"], "time": 5.0 * np.arange(60), "track": track}
    return xr.Dataset({"x": (dims, z.real), "y": (dims, z.imag)}, coords, {"contact_distance": 20})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "part"),
    [
        (measures.polar_order, None),
        (measures.largest_cluster, None),
        (measures.encounter_outcomes, "reversed"),
        (measures.contact_time, None),
        (measures.encounter_turning, "excess_turn"),
    ],
)
def test_false_differences_among_crowds(measure, part):
    """With `-s`, this prints the rows of the second table in docs/intervals.md."""
    shares = []
    for between in (0, 0.15):
        found = difference(measure, crowds(1000, between, seed=4), A, B)
        _, low, high = (found[part] if part else found).values.T
        assert np.isfinite(low).all()
        shares.append(np.mean((low > 0) | (high < 0)))
    print(f"\n| `{part or measure.__name__}` |", *(f"{share:.1%} |" for share in shares))
    assert all(abs(share - 0.05) < 0.01 + 3.3 * np.sqrt(0.05 * 0.95 / 1000) for share in shares)


def test_a_bare_name_for_a_condition_is_answered_with_its_key(make):
    ds = make.tracks(make.walk((5, 3), 0)).expand_dims(condition=["drug", "control"])
    with pytest.raises(DataError, match="'condition': 'drug'"):
        difference(measures.speed, ds, "drug", "control")


@pytest.mark.parametrize("movies", [(2, 3), (3, 3), (1, 1)])
def test_a_radius_for_the_pictures_changes_no_comparison(movies):
    ds = read_tracks(films(*movies))
    drawn = ds.assign_coords(radius=10)
    for compute in (lambda it: difference(measures.speed, it, A, B), summary):
        xr.testing.assert_identical(compute(drawn).drop_vars("radius"), compute(ds))


def unequal(make, cells, between, seed, count=2000):
    """Movies of these numbers of cells, whose drifts differ `between` them."""
    rng, shape = np.random.default_rng(seed), (count, len(cells), 3, max(cells))
    z = make.walk(shape, seed + 1, drift=1 + between * rng.normal(size=(*shape[:2], 1, 1)))
    z[np.broadcast_to(np.arange(max(cells)) >= np.array(cells)[:, None, None], shape)] = np.nan
    return make.tracks(z, dims=["trial"])


@pytest.mark.long
@pytest.mark.parametrize("between", [0, 0.3])
@pytest.mark.parametrize("cells", [(40, 12, 12), (30, 30, 4), (40, 8, 8, 8, 8), (50, *[6] * 9)])
def test_movies_of_unequal_size_are_covered(make, cells, between):
    """With `-s`, this prints the coverage that docs/intervals.md gives."""
    ds, other = (unequal(make, cells, between, seed) for seed in (1, 3))
    both = xr.concat([ds, other], xr.DataArray(["a", "b"], dims="condition"))
    for measure in (measures.drift, measures.alignment):
        estimate, low, high = interval(measure, ds).values.T
        covered = np.mean((low <= estimate.mean()) & (estimate.mean() <= high))
        _, low, high = difference(measure, both, A, B).values.T
        print(cells, between, measure.__name__, covered, np.mean((low <= 0) & (high >= 0)))
        assert covered >= 0.93 and np.mean((low <= 0) & (high >= 0)) >= 0.93
