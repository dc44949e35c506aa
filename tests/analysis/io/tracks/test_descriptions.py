"""Showing how a file is read, correcting that, and passing it back."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

from cilanalysis import DataError, describe_tracks, measures, read_tracks
from cilsweep.cli import main

PAGE = (Path(__file__).parents[4] / "docs" / "descriptions.md").read_text(encoding="utf-8")
FILES = Path(__file__).parent / "files"
PIXELS = {"pixel_size": 1, "frame_interval": 5}
pytestmark = pytest.mark.filterwarnings("ignore::cilanalysis.tracks.TrackNote")


def walks(tracks=(1, 2, 3), seed=0, **labels):
    rng = np.random.default_rng(seed)
    track, frame = np.repeat(tracks, 8), np.tile(np.arange(8), len(tracks))
    x, y = (
        rng.uniform(200, 900, (2, len(tracks), 1))
        + rng.normal(0, 2, (2, len(tracks), 8)).cumsum(-1)
    ).reshape(2, -1)
    return pd.DataFrame({"track": track, "frame": frame, "x": x, "y": y, **labels}).round(2)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_manuals_example(paths_of):
    Path("a.txt").write_text(re.search(r"```text\n(.*?)```", PAGE, re.DOTALL)[1])
    Path("a.yaml").write_text(re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1])
    tracks = read_tracks("a.txt", description="a.yaml")
    expected = [[10.5 + 20j, 12 + 21.5j], [80 + 40j, 78.5 + 42j]]
    np.testing.assert_allclose(paths_of(tracks), 0.65 * np.array(expected))
    assert sorted(tracks["cell_type"].values) == ["blau", "rot"]


def test_the_manuals_calls_and_commands(capsys):
    for seed, name in enumerate(["spots.csv", "monday.csv", "tuesday.csv"]):
        walks(seed=seed, Marker=np.repeat(["a", "a", "b"], 8)).to_csv(name, index=False)
    for line in re.search(r"```bash\n(.*?)```", PAGE, re.DOTALL)[1].splitlines()[:2]:
        assert main(line.split("#")[0].split()[1:]) == 0
    assert "24 spots in 3 tracks" in capsys.readouterr().out
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names := {})
    assert measures.speed(names["tracks"], by="cell_type").sizes == {"cell_type": 2}


def test_the_manual_has_every_key_role_and_part():
    from cilanalysis.io.tracks import description, table

    assert all(f"`{it}`" in PAGE for it in (*description.KEYS, *description.ROLES, *table.PARTS))


def test_it_prints_as_yaml_with_the_first_rows_as_understood():
    spots = walks().rename(columns={"x": "x\n: #a"})
    form = describe_tracks(spots, pixel_size=2, frame_interval=5, columns={"x": 3})
    assert yaml.safe_load(str(form)) == form
    row, track, time, x, y = str(form).splitlines()[-4].split()[1:]
    assert (row, track, float(time)) == ("3", "1", 5)
    assert [float(x), float(y)] == pytest.approx(2 * spots.iloc[1, 2:].to_numpy())


def test_a_refusal_shows_how_far_it_got_and_that_can_be_completed(paths_of):
    walks().rename(columns={"x": "Rechts", "y": "Hoch"}).to_csv("a.csv", sep=";", index=False)
    with pytest.raises(
        DataError, match=r"(?s)x=NAME,y=NAME.*separator: semicolon.*track: track"
    ) as refusal:
        read_tracks("a.csv", **PIXELS)
    shown = yaml.safe_load(str(refusal.value).partition("description:")[2])
    shown["columns"] |= {"x": "Rechts", "y": "Hoch"}
    assert paths_of(read_tracks("a.csv", description=shown)) == paths_of(read_tracks(walks(), 1, 5))
    assert main(["describe", "a.csv", "-o", "a.yaml"]) == 2
    assert "Refused" in Path("a.yaml").read_text("utf-8")


@pytest.mark.parametrize(
    ("other", "key", "note"),
    [
        (walks(well=np.repeat(["A", "A", "B"], 8)), "movie", "pools cells that differ in 'well'"),
        (walks((1, 2, -999)), "no_track", "read track -999 as a cell"),
        (
            walks().assign(x=lambda t: t.x * (t.index != 3), y=lambda t: t.y * (t.index != 3)),
            "no_position",
            "kept cells at exactly 0, 0",
        ),
        (walks().rename(columns={"x": "x (mm)", "y": "y (mm)"}), "length_unit", "file says mm"),
    ],
)
def test_nothing_is_guessed_under_a_whole_description_but_a_note_says_what_looks_odd(
    other, key, note
):
    form = describe_tracks(walks(), **PIXELS)
    tracks = read_tracks([other], description=form)
    np.testing.assert_array_equal(np.sort(tracks["x"], None), np.sort(other.iloc[:, 2]))
    assert tracks.sizes["replicate"] == 1
    assert note in tracks.notes
    del (form["columns"] if key == "movie" else form)[key]
    assert not read_tracks([other], description=form).equals(tracks)


def test_options_replace_what_it_says():
    spots = walks().assign(**{"t (s)": lambda t: 60 * t["frame"]})
    form = describe_tracks(spots, pixel_size=1)
    assert read_tracks(spots, 2, description=form)["x"].max() == 2 * spots["x"].max()
    assert read_tracks(walks(), 1, 5, description={"time_unit": "s"}).sample_interval == 5
    by_frames = read_tracks(spots, None, 7, {"frame": "frame"}, description=form)
    assert (read_tracks(spots, description=form).sample_interval, by_frames.sample_interval) == (
        1,
        7,
    )


def test_a_pattern_takes_as_many_cells_as_each_file_has():
    def wide(cells):
        table = walks(range(cells)).pivot(index="frame", columns="track")
        return table.set_axis([f"{axis}{cell}" for axis, cell in table.columns], axis=1)

    form = describe_tracks(wide(2), **PIXELS)
    assert "did not read 'x2'" in read_tracks(wide(3), description=form).notes
    form["columns"] |= {"x": "x*", "y": "y*"}
    table = wide(12)
    by_name = read_tracks(
        table[[*table.columns[:12], *sorted(table.columns[12:])]], description=form
    )
    xr.testing.assert_equal(by_name, read_tracks(table, 1, 5))


def test_what_a_description_of_another_file_would_lose_is_noted():
    walks().assign(z=range(24)).to_csv("a.csv", index=False)
    form = describe_tracks(walks(), **PIXELS) | {"first_row": 4}
    notes = read_tracks("a.csv", description=form).notes
    assert "left out 2 rows of numbers" in notes and "did not read 'z'" in notes
    with pd.ExcelWriter("a.xlsx") as book:
        for name in ("wt", "ko"):
            walks().to_excel(book, sheet_name=name)
    assert "not read sheet 'ko'" in read_tracks("a.xlsx", 1, 5, description={"sheet": "wt"}).notes


@pytest.mark.parametrize("heading", ["Image No", "Absolute time (min)", "t"])
def test_a_clock_that_may_be_the_movies_is_noted(heading):
    spots = walks().rename(columns={"frame": "frame" if heading == "t" else "time (min)"})
    frames = spots.iloc[:, 1]
    options = {"pixel_size": 1, "frame_interval": 1}
    assert not read_tracks(spots.assign(**{heading: frames + 3}), **options).notes
    notes = read_tracks(spots.assign(**{heading: frames + spots["track"]}), **options).notes
    assert f"but not by {heading!r}" in notes


def test_tracks_about_their_own_means_or_from_near_the_origin():
    spots = walks()
    by_track = spots.groupby("track")[["x", "y"]]
    about = spots.assign(**spots[["x", "y"]] - by_track.transform("mean"))
    assert read_tracks(about, 1, 5)["centred"]
    later = spots.assign(x=spots["frame"] * spots["track"], y=spots["frame"] * 2).query("frame > 0")
    assert "start near 0, 0" in read_tracks(later, 1, 5).notes


def test_named_parents_make_the_tracks(paths_of):
    spots = walks().assign(name=range(24), before=lambda t: (t["name"] - 1).where(t["frame"] > 0))
    linked = read_tracks(spots.drop(columns="track"), 1, 5, {"spot": "name", "parent": "before"})
    assert paths_of(linked) == paths_of(read_tracks(walks(), 1, 5))
    imaris = walks().rename(columns={"track": "Parent"}).assign(ID=range(24))
    assert paths_of(read_tracks(imaris, 1, 5)) == paths_of(linked)


def test_a_thousands_separator_that_could_be_a_decimal_mark_is_settled():
    Path("a.csv").write_text("track;frame;x;y\n1;0;916;1.088\n1;1;920;980\n")
    with pytest.raises(DataError, match="set decimal"):
        read_tracks("a.csv", **PIXELS)
    for mark, y in (("comma", 1088), ("point", 1.088)):
        assert read_tracks("a.csv", description={"decimal": mark}, **PIXELS)["y"][0, 0] == y


def test_headings_that_yaml_would_take_for_something_else():
    walks().set_axis(["No", "010", "on", "1e3"], axis=1).to_csv("a.csv", index=False)
    text = "Header_Row: 1\ncolumns:\n  track: No\n  frame: 010\n  x: on\n  y: 1e3\n"
    Path("a.yaml").write_text(text, "utf-16")
    xr.testing.assert_equal(
        read_tracks("a.csv", 1, 5, description="a.yaml"), read_tracks(walks(), 1, 5)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pixelsize: 1", "unknown key 'pixelsize'; it takes member"),
        ("track: Nr", "belongs under columns"),
        ("columns: {cel: 1}", "no role 'cel'"),
        ("pixel_size: 1\npixel_size: 2", "gives pixel_size twice"),
        ("pixel_size: 0,65", "pixel_size must be a number above 0"),
        ("header_row: -1", "header_row must be a row's number"),
        ("separator: ab", "separator must be comma"),
        ("encoding: klingon", "encoding must be such as"),
        ("columns:\n\tx: 1", "line 2 is not valid YAML"),
        ("columns: {x: *x}", "not valid YAML"),
        ("just words", "must hold keys and values"),
        ("columns: {x: <block>}", "x must be a column"),
        ("columns: {x: y, y: y}", "one column two roles"),
        ("columns: {track: <links>}", "has no links"),
        ("columns: {track: null}", "no spot has a track"),
        ("columns: {movie: <dates>}", "no column of dates"),
        ("columns: {spot: <links>}", "spot must be a column"),
        ("encoding: utf-16", "holds no table.*set encoding"),
        ("first_row: 500", "no rows of data"),
    ],
)
def test_slips_in_a_description(text, message):
    walks().to_csv("a.csv", index=False)
    Path("a.yaml").write_text(text)
    with pytest.raises(DataError, match=message):
        read_tracks("a.csv", description="a.yaml", **PIXELS)


def test_the_command_writes_over_nothing(capsys):
    walks().to_csv("a.csv", index=False)
    Path("a.yaml").write_text("mine")
    for output in ("a.csv", "a.yaml"):
        assert main(["describe", "a.csv", "-o", output]) == 2
    assert Path("a.yaml").read_text() == "mine"
    assert len(pd.read_csv("a.csv")) == 24


@pytest.mark.parametrize("name", ["ctc", "graph.geff", "compressed.csv.gz"])
def test_commands_take_folders_of_tracks_for_no_store(name):
    Path("a.yaml").write_text("pixel_size: 1\nframe_interval: 5")
    assert (
        main(["export", str(FILES / name), "a.csv", "--measures", "--description", "a.yaml"]) == 0
    )
    assert pd.read_csv("a.csv")["speed"].tolist() == pytest.approx([2])
