"""Units, times, divisions, several files and limits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cilanalysis.data.errors import DataError
from cilanalysis.io.tracks import TrackNote, read_tracks

HEADER = "track,t (min),x (um),y (um)"


def text(header, *rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows), ""])


def stamped(header, *times):
    return text(header, *((1, time, n, 0) for n, time in enumerate(times)))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::cilanalysis.tracks.TrackNote")
@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    interval=st.sampled_from([0.5, 45, 600]),
    jitter=st.sampled_from([0, 0.02, 0.08]),
    own_stamps=st.booleans(),
)
def test_order_gaps_and_uneven_stamps_change_nothing(
    tmp_path_factory, seed, interval, jitter, own_stamps
):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(30, 12)).round(4)
    x[1:-1][rng.random((28, 12)) < 0.3] = np.nan
    x[10:13] = np.nan
    errors = rng.uniform(-jitter, jitter, x.shape if own_stamps else (30, 1)) + np.zeros(x.shape)
    stamps = 1e4 + interval * (np.arange(30)[:, None] + errors)
    rows = [(c, stamps[t, c], x[t, c], 1) for t, c in rng.permutation(np.argwhere(x == x))]
    path = tmp_path_factory.getbasetemp() / "uneven.csv"
    path.write_text(text("track,t (s),x (um),y (um)", *rows))
    tracks = read_tracks(path)
    np.testing.assert_array_equal(tracks["x"], x)
    np.testing.assert_allclose(tracks["time"], np.arange(30) * interval / 60, rtol=0.01)
    assert ("are uneven" in tracks.notes) == bool(jitter)


def test_what_is_dropped_is_said(tmp_path):
    good = [(1, 0, 1, 1, 5), (1, 2, 2, 2, 6)]
    bad = [("", 0, 9, 9, 0), ("None", 2, 9, 9, 0), (-1, 0, 9, 9, 0), (1, 4, "NaN", 9, 0)]
    (tmp_path / "a.csv").write_text(text(f"{HEADER},z", *good, *bad, (1, "", 9, 9, 0), good[0]))
    with pytest.warns(TrackNote) as caught:
        tracks = read_tracks(tmp_path / "a.csv")
    assert tracks["x"].values.tolist() == [[1], [2]]
    assert str(caught[0].message) == tracks.notes
    assert tracks.notes.splitlines() == [
        "a.csv: dropped 3 spots with no track",
        "a.csv: dropped 1 spot with no position",
        "a.csv: dropped 1 spot with no time",
        "a.csv: projected the tracks onto the x-y plane; cells above one another seem in contact, "
        "unless length_unit lists z's unit third",
        "a.csv: dropped 1 repeated row",
    ]


@pytest.mark.parametrize(
    ("header", "times", "options", "minutes", "note"),
    [
        ("track,t,x um,y um", (0, 60, 180), {"time_unit": "s"}, [0, 1, 2, 3], ""),
        ("track,t,x um,y um", (0, 10), {"frame_interval": 10}, [0, 10], "in min, which agrees"),
        (
            "track,t,x um,y um",
            (0, 10),
            {"frame_interval": 2, "time_unit": "frame"},
            [0, 20],
            "by 10",
        ),
        ("track,slice,x um,y um", (1, 4, 10), {"frame_interval": 2}, [0, 6, 12, 18], "by 3"),
        ("track,t (s),x um,y um", (0, 1), {}, [0, 1 / 60], "exactly 1 s apart"),
        ("track,t (s),x um,y um", (0, 1), {"frame_interval": 7}, [0, 7], "was used"),
        ("track,t (s),x um,y um", (0, 3), {"time_unit": "min"}, [0, 3], "the file says s"),
        (HEADER, (5, 10), {"frame_interval": 5, "pixel_size": 9}, [0, 5], "did not use pixel_size"),
    ],
)
def test_times(read, header, times, options, minutes, note):
    tracks = read(stamped(header, *times), **options)
    np.testing.assert_allclose(tracks["time"], minutes)
    assert tracks["x"].max() == len(times) - 1
    assert note in tracks.notes


def test_a_wrong_calibration_can_be_replaced(read):
    table = text(f"{HEADER},frame", (1, 0, 2, 4, 0), (1, 0, 4, 4, 1))
    tracks = read(table, frame_interval=3, pixel_size=0.5, length_unit="px")
    assert tracks["x"].values.tolist() == [[1], [2]]
    assert tracks["time"].values.tolist() == [0, 3]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (stamped("track,frame,x,y", 1, 2), {}, "no unit; give pixel_size.*give frame_interval"),
        (stamped("track,t (min),x (px),y (px)", 1, 2), {}, "in pixels; give pixel_size"),
        (stamped("track,t (min),x (inch),y (inch)", 1, 2), {}, "inches.*no calibration"),
        (stamped("track,t (min),x (?m),y (?m)", 1, 2), {}, r"unknown unit '\?m'"),
        (
            stamped("track,t (s),x (px),y (px)", 0, 1),
            {"pixel_size": 1},
            "1 s apart.*frame_interval",
        ),
        (stamped(HEADER, 0, 0, 0), {}, "every time is 0.*no time calibration"),
        (stamped("track,t,x um,y um", 0, 10), {"frame_interval": 1}, "give time_unit"),
        (stamped("track,frame,x um,y um", 0, 0.5), {"frame_interval": 1}, "whole frame numbers"),
        (stamped(HEADER, 0, 5), {"frame_interval": 2}, "5 min apart, but frame_interval is 2"),
        (stamped(HEADER, 0, 10, 20, 35, 45, 55, 65), {}, "not evenly spaced"),
        (stamped(HEADER, 0, 1, 2, 1e12), {}, "past the limit"),
        (stamped(HEADER, 0, 5), {"pixel_size": -1}, "pixel_size must be a number above 0"),
        (stamped(HEADER, 0, 5), {"time_unit": "µm"}, "time_unit must be one of"),
        (stamped(HEADER, 0, 5), {"columns": {"colour": "x"}}, "no role 'colour'"),
        (stamped(HEADER, 0, 5), {"columns": {"x": "Q"}}, "no column 'Q': its columns are 'track'"),
        (text(HEADER, (1, 0, 1, 1), (2, 5, 1, 1)), {}, "no track has positions at two times"),
        (text("id,t (s),x um,y um", (1, 0, 1, 1), (2, 5, 1, 1)), {}, "'id' numbers the spots"),
        (
            text("id,t (s),x um,y um", *((i, t, i, 1) for t in range(4) for i in range(2 + t % 2))),
            {},
            "numbers the spots of each frame",
        ),
        (text("track,t,x,X,y", (1, 0, 1, 2, 3)), {}, "x could be column 3 .* or 4"),
        (text(HEADER, (1, 0, 1, 1), (1, 5, 1, 1), ("Total", 5, 2, 2)), {}, "row of totals"),
        (
            text("cell,t,x,y", *((i, t, i, 1) for t in range(4) for i in range(2 + t % 2))),
            {},
            "'cell' numbers the spots of each frame",
        ),
        (text("track,t,Δx,Δy", (1, 0, 1, 2)), {}, "no positions"),
        (text(f"{HEADER},Unit", (1, 0, 1, 1, "mm"), (1, 1, 1, 1, "mm")), {}, "both 'mm' and 'µm'"),
    ],
)
def test_refusals(read, table, options, message):
    with pytest.raises(DataError, match=message):
        read(table, **options)


def test_many_short_tracks_are_refused_before_they_fill_the_memory(read):
    rows = [(n // 2, n, 0, 0) for n in range(20_000)]
    with pytest.raises(DataError, match="20,000 times × 10,000 tracks is past the limit"):
        read(text(HEADER, *rows))


MOTHER = [(7, 0, 0, 0), (7, 1, 1, 0)]
DAUGHTERS = [(7, 2, 2, 1), (7, 2, 2, -1), (7, 3, 3, -2), (7, 3, 3, 2)]


def numbered(rows):
    return text(f"{HEADER},ID", *((*row, n) for n, row in enumerate(rows)))


def test_a_division_in_a_table_of_numbered_spots(read):
    tracks = read(numbered(MOTHER + DAUGHTERS))
    assert tracks["track"].values.tolist() == ["7.1", "7.2", "7.3"]
    assert tracks["y"].sum("time").values.tolist() == [0, 3, -3]
    assert "nearest position" in tracks.notes
    in_the_last_frame = read(numbered(MOTHER + DAUGHTERS[:2]))
    assert in_the_last_frame["x"].count("time").values.tolist() == [2, 1, 1]


def test_parents_that_the_table_names_are_followed(read):
    header = (
        "TrackObjects_Label_9,ImageNumber,X um,Y um,ObjectNumber,"
        "TrackObjects_ParentImageNumber_9,TrackObjects_ParentObjectNumber_9"
    )
    links = [(1, 0, 0), (1, 1, 1), (1, 2, 1), (2, 2, 1), (1, 3, 1), (2, 3, 2)]
    rows = [
        (7, t + 1, x, y, *to) for (_, t, x, y), to in zip(MOTHER + DAUGHTERS, links, strict=True)
    ]
    tracks = read(text(header, *rows), frame_interval=1)
    assert tracks["y"].sum("time").values.tolist() == [0, -1, 1]


@pytest.mark.parametrize(
    "table",
    [
        text(HEADER, *MOTHER, *DAUGHTERS),
        numbered(DAUGHTERS),
        numbered(MOTHER + DAUGHTERS[:3]),
    ],
)
def test_two_positions_that_are_no_division_name_the_track(read, table):
    with pytest.raises(DataError, match=r"rows \d and \d: track 7 has two positions at one time"):
        read(table)


@pytest.mark.filterwarnings("ignore::cilanalysis.tracks.TrackNote")
def test_files_and_movies_are_replicates(tmp_path):
    a, b, c = (tmp_path / name for name in "abc")
    a.write_text(stamped(HEADER, 0, 5, 10))
    rows = [(1, 0, 5, 0, "A"), (1, 5, 6, 0, "A"), (2, 5, 7, 0, "A"), (1, 2, 8, 0, "B")]
    b.write_text(text(f"{HEADER},well", *rows))
    tracks = read_tracks([a, b])
    assert dict(tracks["x"].sizes) == {"replicate": 3, "time": 3, "cell": 2}
    assert tracks["x"].sum("time").values.tolist() == [[3, 0], [11, 7], [8, 0]]
    assert tracks["file"].values.tolist() == [str(a), str(b), str(b)]
    c.write_text(stamped(HEADER, 0, 10))
    for paths, message in (([a, c], "one interval"), ([a, a], "twice"), ([], "empty")):
        with pytest.raises(DataError, match=message):
            read_tracks(paths)
