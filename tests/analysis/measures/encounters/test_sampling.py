"""A note says when a store's samples miss many of the collisions that it has on record."""

import numpy as np
import pytest
import xarray as xr

import cilanalysis
from cilanalysis import measures

WORKS = (
    cilanalysis.encounters,
    measures.encounter_outcomes,
    measures.outcomes_by_approach,
    measures.contact_time,
    measures.encounter_turning,
)


@pytest.fixture
def store(make, scene):
    """At each point nine of ten pairs collide at 60 min. At the second, four do so unseen."""
    seen, unseen = scene(1, -1, (180, 180)), scene(1, -1, (180, 180), line=24.5)
    z = [[seen] * 9 + [unseen], [seen] * 5 + [unseen] * 5]
    ds = make.tracks(z, dims=["k_off"]).assign_coords(k_off=[1, 2], radius=10, cell=[7, 3])
    when = xr.DataArray([60.0] * 9 + [np.nan], dims="replicate") + 0 * ds["x"].isel(
        time=0, drop=True
    )
    return ds.assign(first_contact_time=when, first_contact_partner=10 - ds["cell"] + 0 * when)


@pytest.mark.parametrize("work", WORKS)
def test_missed_collisions_are_counted(store, work):
    with pytest.warns(
        UserWarning, match="only 5 of the 9 pairs .* at 1 of the 2 points.*sample_int"
    ):
        found = work(store)
    assert not {"collided_pairs", "found_pairs"} & {*found.coords}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("work", WORKS)
def test_nothing_is_missed_at_other_points_times_or_distances(store, work):
    later = store.sel(time=slice(70, None))
    for found in (work(store.sel(k_off=1)), work(later), work(store, distance=21)):
        assert "store knows" not in found.attrs.get("notes", "")


def test_intervals_differences_and_single_runs_keep_the_counts(store):
    for compute in (
        lambda: cilanalysis.interval(measures.contact_time, store),
        lambda: cilanalysis.difference(measures.contact_time, store, {"k_off": 1}, {"k_off": 2}),
        lambda: measures.contact_time(store, by=["replicate", "cell"]),
    ):
        with pytest.warns(UserWarning, match="only 5 of the 9 pairs"):
            compute()
