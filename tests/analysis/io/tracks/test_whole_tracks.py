"""Tables in which a cell could be lost, or a track cut or put at the wrong pace."""

import numpy as np
import pandas as pd
import pytest

from cilanalysis.data.errors import DataError

PIXELS = {"pixel_size": 1, "frame_interval": 5}


def walks(cells, frames, seed=0):
    rng = np.random.default_rng(seed)
    steps = 3 * np.exp(2j * np.pi * rng.random((cells, frames)))
    return (steps.cumsum(1) + 200 * np.arange(1, cells + 1)[:, None] + 300j * (seed + 1)).round(2)


def table(z, **columns):
    track, frame = np.indices(z.shape).reshape(2, -1)
    rows = pd.DataFrame({"track": track, "frame": frame, "x": z.real.ravel(), "y": z.imag.ravel()})
    return rows.assign(**columns)


def csv(*tables):
    return pd.concat(tables).to_csv(index=False)


def paths(*movies):
    return sorted(np.vstack(movies).tolist(), key=lambda path: (path[0].real, path[0].imag))


def side_by_side(names, z):
    columns = {"frame": range(z.shape[1])}
    for name, path in zip(names.split(","), z, strict=True):
        columns |= {name.replace("@", "x"): path.real, name.replace("@", "y"): path.imag}
    return csv(pd.DataFrame(columns))


@pytest.mark.parametrize(
    ("names", "groups"),
    [
        ("WT1_@,WT2_@,KO1_@,KO2_@", ["WT", "KO"]),
        ("ctrl1_@,ctrl2_@,drug1_@,drug2_@", ["ctrl", "drug"]),
        ("@1_WT,@2_WT,@1_KO,@2_KO", ["WT", "KO"]),
        ("A1_@,A2_@,B1_@,B2_@", ["A", "B"]),
        ("@1,@2,@3,@4", []),
        ("A_@,B_@,C_@,D_@", []),
        ("a_@,b_@,c_@,d_@", []),
        ("@_A,@_B,@_C,@_D", []),
        ("cell1_@,cell2_@,cell3a_@,cell3b_@", []),
        ("Cell 1_@,Cell 2_@,Cell 3 (dividing)_@,Cell 4_@", []),
        ("leader_@,follower_@,third_@,last_@", []),
    ],
)
def test_every_pair_of_columns_is_a_cell(read, paths_of, names, groups):
    z = walks(4, 12)
    tracks = read(side_by_side(names, z), **PIXELS)
    assert paths_of(tracks) == paths(z)
    assert ("pools" in tracks.notes) == bool(groups)
    assert all(repr(group) in tracks.notes for group in groups)


@pytest.mark.parametrize("name", ["v@1", "v_@1", "mean_@", "@1_smoothed", "Velocity @ 2"])
def test_a_pair_that_is_a_measurement_is_named_and_not_read(read, paths_of, name):
    z = walks(3, 6)
    tracks = read(side_by_side(f"@1,@2,{name}", z), **PIXELS)
    assert paths_of(tracks) == paths(z[:2])
    assert f"did not read {name.replace('@', 'x')!r}" in tracks.notes


def stamps(rows, minutes, form, start="2024-02-29 21:00"):
    return (pd.Timestamp(start) + pd.to_timedelta(rows["frame"] * minutes, "min")).dt.strftime(form)


@pytest.mark.long
@pytest.mark.parametrize("heading", ["file", "FileName_Phase"])
@pytest.mark.parametrize("form", ["%dd%Hh%Mm.tif", "%Y-%m-%d_%H-%M-%S.png"])
@pytest.mark.parametrize("minutes", [15, 90])
@pytest.mark.parametrize("wells", [1, 2])
def test_time_stamps_in_file_names_cut_no_track(read, paths_of, heading, form, minutes, wells):
    movies = [walks(2, 20, seed) for seed in range(wells)]
    tables = [
        table(z, **{heading: lambda rows, n=n: stamps(rows, minutes, f"A{n}_{form}")})
        for n, z in enumerate(movies)
    ]
    assert paths_of(read(csv(*tables), **PIXELS)) == paths(*movies)


@pytest.mark.parametrize("heading", ["run", "Field", "Site"])
def test_a_state_under_a_movies_heading_cuts_no_track_unless_it_is_named(read, paths_of, heading):
    z = walks(3, 20)
    text = csv(table(z, **{heading: lambda rows: (rows["frame"] + rows["track"]) // 5 % 2}))
    tracks = read(text, **PIXELS)
    assert paths_of(tracks) == paths(z)
    assert "run on" in tracks.notes
    assert read(text, columns={"movie": heading}, **PIXELS).sizes["cell"] == 6


@pytest.mark.parametrize("frames", [lambda f, n: f + 8 * n, lambda f, n: 2 * f + n])
def test_movies_that_follow_or_alternate_stay_apart(read, paths_of, frames):
    movies = [walks(3, 8, seed) for seed in range(2)]
    tables = [
        table(z, run=n, frame=lambda rows, n=n: frames(rows["frame"], n))
        for n, z in enumerate(movies)
    ]
    assert paths_of(read(csv(*tables), **PIXELS)) == paths(*movies)


@pytest.mark.parametrize("forms", [("%Y-%m-%d", "%H:%M:%S"), ("%d.%m.%Y", "%H:%M")])
@pytest.mark.parametrize("starts", [["2024-02-29 09:00"], ["2024-02-29 09:00", "2024-03-09 11:00"]])
def test_a_date_beside_the_clock_carries_tracks_over_midnight(read, paths_of, forms, starts):
    movies = [walks(2, 30, seed) for seed in range(len(starts))]
    tables = [
        rows.assign(
            Date=stamps(rows, 120, forms[0], start), Time=stamps(rows, 120, forms[1], start)
        ).drop(columns="frame")
        for rows, start in zip(map(table, movies), starts, strict=True)
    ]
    tracks = read(csv(*tables), pixel_size=1)
    assert paths_of(tracks) == paths(*movies)
    assert tracks["time"].values.tolist() == list(range(0, 3600, 120))


def timed(steps):
    times = np.append(0, np.cumsum(steps))
    rows = table(walks(2, len(times)))
    rows["t (min)"] = times[rows.pop("frame")]
    return csv(rows)


@pytest.mark.parametrize("other", [4, 6, 7.5, 8])
@pytest.mark.parametrize("lengths", [(20, 20, 0), (15, 10, 15)])
@pytest.mark.parametrize("jitter", [0, 0.05])
def test_a_lasting_change_of_interval_is_refused(read, other, lengths, jitter):
    steps = np.repeat([5, other, 5], lengths) + np.random.default_rng(0).normal(0, jitter, 40)
    with pytest.raises(DataError, match="not evenly spaced"):
        read(timed(steps), pixel_size=1)


@pytest.mark.parametrize("seed", range(10))
def test_jitter_is_no_change_of_interval(read, seed):
    steps = np.random.default_rng(seed).uniform(4.4, 5.6, 8 + 10 * seed)
    assert read(timed(steps), pixel_size=1).sample_interval == pytest.approx(steps.mean(), rel=0.02)


def test_tracks_at_different_intervals_are_blamed(read):
    rows = table(walks(2, 20))
    rows["t (min)"] = rows.pop("frame") * 5 * (rows["track"] + 1)
    with pytest.raises(DataError, match="10 min in track 1 and 5 min in others"):
        read(csv(rows), pixel_size=1)


@pytest.mark.parametrize("name", [-2, 65535, 4294967295])
def test_a_placeholder_with_several_spots_in_a_frame_is_no_track(read, paths_of, name):
    z, others = walks(2, 6), walks(2, 6, 1)
    assert paths_of(read(csv(table(z), table(others, track=name)), **PIXELS)) == paths(z)
    one = others[:1]
    assert paths_of(read(csv(table(z), table(one, track=name)), **PIXELS)) == paths(z, one)


def test_hours_and_minutes_in_two_columns_get_a_remedy(read):
    rows = table(walks(2, 9), Hour=lambda r: r["frame"] // 6, Minute=lambda r: r["frame"] % 6 * 10)
    with pytest.raises(DataError, match="add them up in a column 'time"):
        read(csv(rows.drop(columns="frame")), pixel_size=1)
    rows["time (min)"] = rows.pop("frame") * 10
    assert read(csv(rows), pixel_size=1).sample_interval == 10
