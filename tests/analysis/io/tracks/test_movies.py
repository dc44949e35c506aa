"""Movies and conditions in one table, and their intervals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cilanalysis.data.errors import DataError
from cilanalysis.io.tracks import read_tracks

PIXELS = {"pixel_size": 1, "frame_interval": 5}
pytestmark = pytest.mark.filterwarnings("ignore::cilanalysis.tracks.TrackNote")


def movie(seed, frames=range(8), tracks=(1, 2, 3), **labels):
    """Random walks, each in a patch of its own."""
    rng, frames = np.random.default_rng(seed), np.array(frames)
    parts = []
    for track in tracks:
        x, y = 400 * np.array([[seed % 7 + 1], [track]]) + rng.normal(
            0, 3, (2, len(frames))
        ).cumsum(1)
        parts.append(pd.DataFrame({**labels, "track": track, "frame": frames, "x": x, "y": y}))
    return pd.concat(parts).round(2)


def expected(*movies):
    paths = [list(t["x"] + 1j * t["y"]) for each in movies for _, t in each.groupby("track")]
    return sorted(paths, key=lambda path: (path[0].real, path[0].imag))


def csv(*movies):
    return pd.concat(movies).to_csv(index=False)


@pytest.mark.long
@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    heading=st.sampled_from(
        ["Condition", "Genotype", "Position", "Bedingung", "kPa", "well", "Label"]
    ),
    values=st.sampled_from([("a", "b", "c"), (5, 50, 0.5)]),
    starts=st.tuples(*[st.sampled_from([0, 3, 8, 20])] * 3),
    order=st.sampled_from(["track", "frame", "shuffled"]),
)
def test_tracks_that_share_a_name_are_never_joined(
    tmp_path_factory, heading, values, starts, order
):
    movies = [
        movie(seed, range(start, start + 8), **{heading: value})
        for seed, (start, value) in enumerate(zip(starts, values, strict=True))
    ]
    saved = [
        m.sample(frac=1, random_state=0)
        if order == "shuffled"
        else m.sort_values(order, kind="stable")
        for m in movies
    ]
    path = tmp_path_factory.getbasetemp() / "movies.csv"
    path.write_text(csv(*saved))
    tracks = read_tracks([path], **PIXELS)
    assert dict(tracks["x"].sizes) == {"replicate": 3, "time": 8, "cell": 3}
    assert float(tracks["x"].sum()) == pytest.approx(sum(each["x"].sum() for each in movies))
    assert repr(heading) in tracks.notes


@pytest.mark.long
@pytest.mark.parametrize("names", [("Row", "Column"), ("Treatment", "Rep"), ("A", "B")])
def test_several_columns_name_a_movie_together(read, paths_of, names):
    pairs = [(1, 1), (1, 2), (2, 1), (2, 2)]
    movies = [movie(n, **dict(zip(names, pair, strict=True))) for n, pair in enumerate(pairs)]
    for named in (None, list(names), "+".join(names), ",".join(names), [1, 2], "1+2"):
        tracks = read(csv(*movies), columns=named and {"movie": named}, **PIXELS)
        assert paths_of(tracks) == expected(*movies)
        assert sorted({*tracks["movie"].values}) == ["1/1", "1/2", "2/1", "2/2"]


def test_a_file_for_each_frame_of_several_movies(read, paths_of):
    movies = [movie(seed) for seed in (1, 2)]
    named = [
        m.assign(file=[f"s{n}_t{f:02}_c1.tif" for f in m["frame"]]) for n, m in enumerate(movies)
    ]
    tracks = read(csv(*named), **PIXELS)
    assert paths_of(tracks) == expected(*movies)
    assert {*tracks["movie"].values} == {"s0_t*_c1.tif", "s1_t*_c1.tif"}


def test_a_movies_name_on_its_first_row_only(read, paths_of):
    movies = [movie(seed, Condition="") for seed in (1, 2)]
    for each, name in zip(movies, "ab", strict=True):
        each.iloc[0, 0] = name
    assert paths_of(read(csv(*movies), **PIXELS)) == expected(*movies)


@pytest.mark.parametrize("heading", ["Treatment", "Dose (nM)", "Cell line", "Gruppe", "kPa"])
@pytest.mark.parametrize("wells", [{}, {"well": "A"}])
def test_pooled_conditions_are_named(read, paths_of, heading, wells):
    others = dict.fromkeys(wells, "B")
    movies = [movie(1, **wells, **{heading: 0}), movie(2, tracks=(4, 5), **others, **{heading: 10})]
    tracks = read(csv(*movies), **PIXELS)
    assert paths_of(tracks) == expected(*movies)
    assert f"differ in {heading!r} ('0', '10')" in tracks.notes


@pytest.mark.parametrize("heading", ["Treatment", "Type", "Phase", "Position"])
def test_a_label_that_changes_along_the_tracks_does_not_cut_them(read, paths_of, heading):
    one = movie(1)
    tracks = read(csv(one.assign(**{heading: np.where(one["frame"] < 4, "a", "b")})), **PIXELS)
    assert paths_of(tracks) == expected(one)
    assert ("run on" in tracks.notes) == (heading != "Phase")


def test_a_label_that_comes_back_along_a_track_is_no_movie(read, paths_of):
    one = movie(1, [0, 1, 3, 5, 6, 8, 10], (1,)).assign(Position=[*"aabaaba"])
    assert paths_of(read(csv(one), **PIXELS)) == expected(one)


def test_groups_within_a_movie_stay_in_one_replicate(tmp_path):
    both = movie(1, Type="leader"), movie(2, range(2, 8), (4, 5), Type="follower")
    (tmp_path / "a.csv").write_text(csv(*both))
    tracks = read_tracks([tmp_path / "a.csv"], **PIXELS)
    assert tracks["x"].count("cell").values.tolist() == [[3, 3, 5, 5, 5, 5, 5, 5]]


def test_a_condition_in_two_spellings_is_one_and_a_total_is_none(read, paths_of):
    movies = [movie(1, Condition="ctrl"), movie(2, Condition="drug")]
    text = csv(*movies).replace("ctrl", "Ctrl.", 1)
    assert paths_of(read(text, **PIXELS)) == expected(*movies)
    with pytest.raises(DataError, match="row of totals"):
        read(text + "Total,96,168,5000,5000\n", **PIXELS)


def test_a_jump_that_no_column_explains_is_noted(read):
    assert not read(csv(movie(1, range(30))), **PIXELS).notes
    assert "has 3 jumps" in read(csv(movie(1), movie(2, range(8, 16))), **PIXELS).notes


def cellprofiler(*movies):
    parts, first = [], 1
    for each in movies:
        image = each["frame"] + first
        has_parent = each["frame"].diff() == 1
        parts.append(
            pd.DataFrame(
                {
                    "ImageNumber": image,
                    "ObjectNumber": each["track"],
                    "Location_Center_X": each["x"],
                    "Location_Center_Y": each["y"],
                    "TrackObjects_Label_20": each["track"],
                    "TrackObjects_ParentImageNumber_20": (image - 1) * has_parent,
                    "TrackObjects_ParentObjectNumber_20": each["track"] * has_parent,
                }
            ).sort_values("ImageNumber", kind="stable")
        )
        first = image.max() + 1
    return csv(*parts)


def test_cellprofilers_labels_start_again_with_each_movie_but_not_after_an_empty_image(
    read, paths_of
):
    interrupted = pd.concat([movie(2, range(3), (1, 2)), movie(3, range(4, 7), (3,))])
    movies = [movie(1, range(5)), interrupted, movie(4, range(4), (1,))]
    tracks = read(cellprofiler(*movies), **PIXELS)
    assert paths_of(tracks) == expected(*movies)
    assert tracks["movie"].values.tolist() == [*"111222", "3"]


def timed(table, minutes):
    return table.assign(**{"t (min)": minutes(table["frame"])})


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        *(
            (
                csv(
                    timed(movie(1, well="A"), lambda f: 4 * f),
                    timed(movie(2, well="B"), lambda f, n=n: n * f),
                ),
                {},
                f"interval is 4 min in movie 'A' and {n} min in movie 'B'",
            )
            for n in (4.3, 6, 12)
        ),
        (
            csv(movie(1, well="A"), movie(2, range(0, 16, 2), well="B")),
            {"frame_interval": 5},
            "interval is 5 min in movie 'A' and 10 min in movie 'B'",
        ),
        (
            csv(timed(movie(1, range(12)), lambda f: np.where(f < 6, 10 * f, 48 + 2 * f))),
            {},
            "interval is 2 min, but 10 min from 0 min on",
        ),
        (
            csv(timed(movie(1, range(12)), lambda f: np.where(f < 6, 4 * f, 10 * f - 36))),
            {},
            "evenly",
        ),
    ],
)
def test_different_intervals_are_refused(read, table, options, message):
    with pytest.raises(DataError, match=message):
        read(table, pixel_size=1, **options)


@pytest.mark.parametrize(
    "table",
    [
        csv(movie(1), movie(2, range(0, 8, 2), (4,))),
        csv(movie(1, [0, 1, 2, 3, 6, 9, 12])),
        csv(movie(1, [0, 1, 2, 4, 8, 16])),
        csv(
            movie(1).assign(
                time=lambda t: np.where(t["frame"] < 4, 5 * t["frame"], 20 * t["frame"] - 60)
            )
        ),
    ],
)
def test_longer_intervals_that_could_be_gaps_are_noted(read, table):
    assert "interval" in read(table, **PIXELS).notes


def test_a_pause_and_uneven_stamps_are_no_change_of_interval(read):
    rng = np.random.default_rng(0)
    frames = [*range(6), *range(9, 14)]
    jitter = [rng.uniform(-0.3, 0.3, 14) for _ in range(6)]
    movies = [
        timed(movie(n, frames, well=n), lambda f, n=n: 5 * f + jitter[n][f]) for n in range(6)
    ]
    assert read(csv(*movies), pixel_size=1).sample_interval == pytest.approx(5, rel=0.01)
