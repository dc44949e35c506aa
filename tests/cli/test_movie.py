"""`cilsweep movie`, judged by the pixels of what it writes."""

import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageSequence

import cilsweep
from cilanalysis.data import space
from cilanalysis.movies import files, positions, stage
from cilsweep.cli import main


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("movie") / "s.zarr"
    cilsweep.sweep({"layout": ["pair", "mixed"]}, replicates=2, duration=20, store=path)
    return path


@pytest.fixture
def tracks(tmp_path):
    """One cell moves along x, and is not seen at 4 and 5 min. Another appears at 8 min."""
    rows = [(1, t, 10 * t, 5) for t in range(11) if t not in (4, 5)]
    rows += [(2, t, 50, 42 + t) for t in (8, 9, 10)] + [(3, t, 0, 20 + t) for t in range(11)]
    columns = ["track", "time (min)", "x (µm)", "y (µm)"]
    pd.DataFrame(rows, columns=columns).to_csv(tmp_path / "t.csv", index=False)
    return tmp_path / "t.csv"


def movie(*arguments):
    return main(["movie", *map(str, arguments)])


def frames_of(path):
    with Image.open(path) as gif:
        return np.array([frame.convert("RGB") for frame in ImageSequence.Iterator(gif)], int)


def blue(frames):
    """Over (frame, column): whether the first cell, or its trail, is there."""
    return (np.diff(frames) > 10).all(-1).any(1)


def stretches(row):
    return np.flatnonzero(np.diff(row)).reshape(-1, 2)


def run_of(z, **coords):
    z = np.asarray(z, complex)
    data = {"x": (("time", "cell"), z.real), "y": (("time", "cell"), z.imag)}
    return xr.Dataset(data, {"time": np.arange(len(z), dtype=float), **coords})


def test_a_track_is_drawn_where_and_when_it_was_seen(tracks, tmp_path):
    assert movie(tracks, tmp_path / "a.gif", "--trail", 0) == 0
    dots = [stretches(row) for row in blue(frames_of(tmp_path / "a.gif"))]
    assert [len(each) for each in dots] == [1] * 4 + [0] * 2 + [1] * 5
    places = np.concatenate(dots).mean(1)
    np.testing.assert_allclose(
        (places - places[0]) / np.ptp(places) * 10, [0, 1, 2, 3, 6, 7, 8, 9, 10], atol=0.05
    )


def test_a_trail_has_its_length_and_stays_open_at_a_gap(tracks, tmp_path):
    assert movie(tracks, tmp_path / "a.gif", "--trail", 8, "--start", 9) == 0
    ends = stretches(blue(frames_of(tmp_path / "a.gif"))[-1]).ravel()
    np.testing.assert_allclose(2 + (ends - ends[0]) / (ends[1] - ends[0]), [2, 3, 6, 10], atol=0.3)


def test_a_trail_leaves_a_periodic_space_on_one_side_and_enters_on_the_other(tmp_path):
    z = 270 + 10 * np.arange(7)[:, None] + 50j
    run = run_of(z, extent_x=100.0, extent_y=100.0, periodic=True)
    positions.write_movie(tmp_path / "a.gif", positions.footage(run, None, None, 2, 6))
    ends = stretches(blue(frames_of(tmp_path / "a.gif"))[-1]).ravel()
    np.testing.assert_allclose((ends - ends[0]) / np.ptp(ends) * 100, [0, 30, 70, 100], atol=1.5)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(0, 999), st.sampled_from([0j, 7 + 0j, 7 + 5j]))
def test_every_point_of_a_trail_shows_once_and_no_step_changes(seed, period):
    rng = np.random.default_rng(seed)
    z = (rng.normal(0, 4, (3, 9)) + 1j * rng.normal(0, 4, (3, 9))).cumsum(1)
    z[rng.random(z.shape) < 0.2] = np.nan
    paths, cells = positions.trails(z, period)
    np.testing.assert_allclose(np.diff(paths), np.diff(z)[cells])
    inside = np.zeros(z.shape, int)
    np.add.at(inside, cells, np.isclose(paths, space.wrapped(paths, period)))
    np.testing.assert_array_equal(inside, np.isfinite(z))


def test_a_long_run_of_a_crowd_is_read_only_in_part():
    shot = positions.footage(run_of(np.zeros((1001, 2000))), None, None, 11, None)
    assert shot.time[shot.frames].tolist() == list(range(0, 1001, 100))
    assert shot.trail == 100 and shot.z.shape == (201, 2000)


def test_a_gif_holds_its_frames_exactly(tmp_path):
    palette = stage.palette(positions.INKS, 4)
    assert len(palette.getpalette()) <= 3 * files.UNCHANGED

    def frames(count):
        for number in range(count):
            frame = Image.new("RGB", (200, 200), "white")
            frame.paste(positions.INKS[0], (number // 2, 0, number // 2 + 9, 9))
            yield frame

    files.write(tmp_path / "a.gif", frames(5), palette)
    np.testing.assert_array_equal(frames_of(tmp_path / "a.gif"), [*map(np.asarray, frames(5))])


def test_words_choose_the_run_and_discs_are_to_scale(store, tmp_path, capsys):
    assert movie(store, tmp_path / "a.gif", "layout=pair", "--frames", 3) == 0
    assert "layout=pair, replicate=0: 2 cells, from 0 to 20 min" in capsys.readouterr().out
    first = frames_of(tmp_path / "a.gif")[0, :-70]
    ends = stretches((np.ptp(first, axis=-1) > 20).any(0)).ravel()
    np.testing.assert_allclose(np.diff(ends) / np.ptp(ends) * 110, [50, 10, 50], atol=1)
    before = (tmp_path / "a.gif").read_bytes()
    again = store, tmp_path / "a.gif", "layout=pair", "replicate=1", "--frames", 3
    assert movie(*again) == 2 and (tmp_path / "a.gif").read_bytes() == before
    assert movie(*again, "--overwrite") == 0 and (tmp_path / "a.gif").read_bytes() != before


@pytest.mark.long
def test_an_mp4_has_the_frames_of_the_gif(store, tmp_path):
    if not shutil.which("ffmpeg"):
        stop = pytest.fail if os.environ.get("CILSWEEP_REQUIRE_BROWSER") else pytest.skip
        stop("there is no ffmpeg on PATH")
    for name in ("a.gif", "a:b.mp4"):
        assert movie(store, tmp_path / name, "layout=mixed", "--frames", 3) == 0
    command = ["ffmpeg", "-i", tmp_path / "a:b.mp4", tmp_path / "%d.png"]
    subprocess.run(command, check=True, capture_output=True, stdin=subprocess.DEVNULL)
    gif = frames_of(tmp_path / "a.gif")
    mp4 = [frames_of(path)[0, : gif.shape[1]] for path in sorted(tmp_path.glob("*.png"))]
    assert [np.abs(gif - frame).mean((1, 2, 3)).argmin() for frame in mp4] == [0, 1, 2]


def test_a_missing_or_failing_ffmpeg_is_named(tracks, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert movie(tracks, tmp_path / "a.mp4") == 2
    assert "needs ffmpeg" in capsys.readouterr().err
    (tmp_path / "ffmpeg").write_text("#!/bin/sh\necho no encoder >&2; exit 1\n")
    (tmp_path / "ffmpeg").chmod(0o755)
    assert movie(tracks, tmp_path / "a.mp4") == 2
    assert "ffmpeg failed (no encoder)" in capsys.readouterr().err
    assert {path.name for path in tmp_path.iterdir()} == {"t.csv", "ffmpeg"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.gif", "give layout= one of pair, mixed"),
        ("a.gif layout=pair replicate=0,1", "give replicate= one of 0, 1"),
        ("a.avi layout=pair", "must end in .gif or .mp4"),
        ("a.gif layout=pair --start 30", "from 0 to 20 min"),
        ("a.gif layout=pair --end nan", "from 0 to 20 min"),
        ("a.gif layout=pair --trail -1", "0 min or more"),
        ("a.gif layout=pair --frames 1001", "from 2 to 1,000"),
        ("a.gif layout=pair --pixel-size 2", "leave out the flags for tracks"),
    ],
)
def test_bad_input_writes_nothing(arguments, message, store, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert movie(store, *arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_words_choose_a_condition_and_one_of_its_movies(tracks, tmp_path, capsys):
    table = pd.read_csv(tracks)
    parts = {("a", 0): table, ("b", 1): table[table.track > 1], ("b", 2): table[table.track == 2]}
    pd.concat(parts, names=["dose", "movie"]).droplevel(2).to_csv(tracks)
    words = tracks, tmp_path / "a.gif", "--columns", "condition=dose", "replicate=1"
    assert movie(*words, "condition=a") == 2
    assert "no movie at condition=a, replicate=1" in capsys.readouterr().err
    assert movie(*words, "condition=b") == 0
    assert "condition=b, replicate=1: 1 cell," in capsys.readouterr().out


def test_a_pending_run_is_refused(store, tmp_path, capsys):
    copy = shutil.copytree(store, tmp_path / "s.zarr")
    zarr.open_array(copy / "status").with_config({"write_empty_chunks": True})[0, 0] = 0
    assert movie(copy, tmp_path / "a.gif", "layout=pair") == 2
    assert "layout=pair, replicate=0 is pending" in capsys.readouterr().err
