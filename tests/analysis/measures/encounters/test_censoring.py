"""The same cells have the same contact time and outcomes, however their tracks are cut."""

import numpy as np
import pytest
import xarray as xr

import cilanalysis
from cilanalysis import measures

SIDE, CELLS = 300, 30
LEVEL = {"distance": 20, "level": 0.99, "resamples": 400}


@pytest.fixture(scope="module")
def long(walkers):
    return walkers(0, (8, 1440, CELLS), SIDE, speed=0.55, persistence=10)


@pytest.fixture(scope="module")
def whole(long, periodic):
    """The encounters that began long before the end, so that none is cut short."""
    found = cilanalysis.encounters(periodic(long, SIDE), 20).to_dataframe()
    found = found[found["start_seen"] & (found["start"] < 6200)]
    assert found["parted"].all()
    return found


@pytest.fixture(scope="module", params=["whole", "300 min", "180 min", "broken"])
def cut(request, long, periodic, broken):
    frames = {"whole": 1440, "180 min": 36}.get(request.param, 60)
    z = long.reshape(-1, frames, CELLS)
    if request.param == "broken":
        z = broken(z, np.random.default_rng(1).random(z.shape) < 1 / 60)
    return periodic(z, SIDE)


@pytest.mark.long
def test_the_contact_time_is_the_median_of_whole_contacts(cut, whole):
    _, low, high = cilanalysis.interval(measures.contact_time, cut, **LEVEL).values
    assert low < whole["duration"].median() < high < 1.2 * low


@pytest.mark.long
def test_the_shares_are_those_of_whole_encounters(cut, whole):
    shares = cilanalysis.interval(measures.encounter_outcomes, cut, **LEVEL)
    assert "notes" not in shares.attrs
    for name, share in whole["outcome"].value_counts(normalize=True).items():
        _, low, high = shares[name].values
        assert low < share < high < low + 0.1
    shares = cilanalysis.interval(measures.outcomes_by_approach, cut, **LEVEL)
    _, low, high = shares["together"].sel(approach="side").values
    assert low < (whole.query("approach == 'side'")["outcome"] == "together").mean() < high


@pytest.mark.long
def test_the_contact_time_allows_for_a_tracker_that_loses_cells_in_contact(
    walkers, periodic, broken
):
    z = walkers(2, (60, 240, 20), SIDE, speed=0.55, persistence=10)
    right = measures.contact_time(periodic(z, SIDE), distance=20).item()
    lines = z[..., None] - z[..., None, :] + SIDE / 2 * (1 + 1j)
    gaps = np.hypot(lines.real % SIDE - SIDE / 2, lines.imag % SIDE - SIDE / 2)
    lost = ((gaps < 20).sum(-1) > 1) & (np.random.default_rng(3).random(z.shape) < 0.02)
    ds = periodic(broken(z, np.roll(lost, 1, 1)), SIDE)
    _, low, high = cilanalysis.interval(measures.contact_time, ds, **LEVEL).values
    assert low < right < high < 1.2 * low


def test_movies_too_short_for_the_contact_time_say_so(long, periodic):
    short = periodic(long[:, :480].reshape(-1, 20, CELLS), SIDE)
    with pytest.warns(UserWarning, match="too short to tell|before half"):
        measures.contact_time(short, distance=20)
    assert "notes" not in measures.contact_time(periodic(long[:, :240], SIDE), distance=20).attrs


@pytest.mark.parametrize("measure", [measures.encounter_outcomes, measures.outcomes_by_approach])
def test_the_note_on_short_movies_goes_by_each_condition(long, periodic, measure):
    both = [periodic(long[:3, :120], SIDE), periodic(long[3:6, :24], SIDE)]
    ds = xr.concat(both, xr.Variable("condition", ["a", "b"]), join="outer")
    note = "b: Cells count as together after 120 min, and the tracks last 115 min"
    with pytest.warns(UserWarning, match=f"^{note}"):
        cilanalysis.difference(measure, ds, {"condition": "a"}, {"condition": "b"}, distance=20)
    with pytest.warns(UserWarning, match=f"^{note}"):
        cilanalysis.interval(measure, ds, distance=20)
    with pytest.warns(UserWarning, match="the tracks last 115 min"):
        measure(ds, distance=20)
    assert "notes" not in measure(ds.sel(condition="a"), distance=20).attrs
