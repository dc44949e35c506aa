"""The search for encounters finds what a plain walk along every pair of tracks finds."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cilanalysis.data import space
from cilanalysis.measures.encounters import detection
from cilanalysis.measures.encounters.detection import detect
from cilanalysis.reduce.runs import bridged

FINE = 100


def walked(z, period, distance):
    """(cells, start, end, time within, parted, third) of each encounter, from very short steps."""
    times, cells = z.shape
    t = np.arange((times - 1) * FINE + 1) / FINE
    fine = [np.interp(t, np.arange(times), track) for track in z.T]
    pairs = list(itertools.combinations(range(cells), 2))
    apart = {(a, b): abs(space.nearest_image(fine[b] - fine[a], period)) for a, b in pairs}
    for pair, gap in apart.items():
        thirds = [apart[p] <= distance for p in pairs if len({*p} & {*pair}) == 1]
        crowded = np.ceil(t[np.any([*thirds, t < 0], 0)])
        end = 0
        while (starts := np.flatnonzero(gap[end:] <= distance)).size:
            start = end + starts[0]
            stop = start + np.argmin(np.append(gap[start:], np.nan) < 1.5 * distance)
            parted = stop < t.size and not np.isnan(gap[stop])
            within = (gap[start:stop] <= distance).sum() / FINE
            third = min(crowded[crowded >= np.ceil(t[start])], default=times)
            yield *pair, t[start], t[stop - 1], within, parted, third
            end = stop


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    times=st.sampled_from([1, 2, 16, 17, 40]),
    cells=st.integers(1, 7),
    period=st.sampled_from([0j, 90 + 0j, 90 + 80j]),
)
def test_it_finds_what_a_walk_along_every_pair_finds(make, seed, times, cells, period):
    rng = np.random.default_rng(seed)
    z = make.walk((times, cells), seed) * rng.choice([0, 1, 6], cells)
    z += rng.uniform(0, 50, cells) + 1j * rng.uniform(0, 30, cells)
    z += space.whole_periods(rng.normal(size=cells) * (200 + 200j), period)
    index = np.arange(times)[:, None]
    z[(index < rng.integers(-20, 10, cells)) | (index > rng.integers(20, 60, cells))] = np.nan
    found = detect(z, period, 10)
    columns = found.start, found.end, found.within, found.parted, found.third
    rows = sorted(zip(*found.cells.T, *columns, strict=True))
    assert np.ravel(rows) == pytest.approx(np.ravel([*walked(z, period, 10)]), abs=0.05)


def test_runs_keep_their_own_distance_and_space_however_many_are_searched_together(make):
    z = make.walk((3, 200, 150), 0, sigma=2) + np.arange(150) % 15 * 12 + np.arange(150) // 15 * 12j
    z[0, 50, 7] += 1000  # a tracker's jump
    periods, distances = np.array([0, 180 + 120j, 180]), np.array([10, 4, 25])
    together = detect(z, periods, distances)
    for run in range(3):
        alone = detect(z[run], periods[run], distances[run])
        assert alone.run.size > 100
        for name in ("cells", "start", "within", "third"):
            assert np.array_equal(
                getattr(together, name)[together.run == run], getattr(alone, name)
            )


def test_a_crowd_has_the_encounters_of_its_pairs(make):
    z = make.walk((60, 30), 1) * np.geomspace(0.1, 40, 30) + 5 * np.arange(30)
    pairs = np.array([*itertools.combinations(range(30), 2)])
    crowd, apart = detect(z, 0j, 10), detect(z[:, pairs].swapaxes(0, 1), 0j, 10)
    assert sorted(zip(*crowd.cells.T, crowd.start, strict=True)) == sorted(
        zip(*pairs[apart.run].T, apart.start, strict=True)
    )


def test_only_short_gaps_inside_a_track_are_bridged():
    track = np.array([[np.nan, 0, np.nan, 2j, np.nan, np.nan, 5, np.nan]])
    expected = [[np.nan, 0, 1j, 2j, np.nan, np.nan, 5, np.nan]]
    assert np.array_equal(bridged(track, 1), expected, equal_nan=True)


def test_the_search_stays_among_neighbours_where_tracks_begin_and_end(monkeypatch):
    compared, search = [], detection._neighbours
    monkeypatch.setattr(
        detection, "_neighbours", lambda *given: compared.append(search(*given)) or compared[-1]
    )
    z = np.tile(1000j + 100 * np.arange(50), (40, 1))
    z[:5, ::2] = z[30:, ::3] = np.nan
    z[:, 1] = z[:, 0] + 5
    assert detect(z, 0, 20).cells.tolist() == [[0, 1]]
    assert np.unique(compared[0][:, :2], axis=0).tolist() == [[0, 1]]
