"""Conditions, from a dict, a column or the command's words, and DataFrames in place of files."""

import argparse
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from cilanalysis import measures, read_tracks
from cilanalysis.data.ensemble import as_ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.io import stores
from cilsweep.cli.track_flags import add_track_options, load_tracks, track_paths
from cilsweep.model.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::cilanalysis.tracks.TrackNote")


def movie(seed, cells=3, frames=8):
    rng = np.random.default_rng(seed)
    x, y = (
        rng.uniform(50, 500, (2, cells, 1)) + rng.normal(size=(2, cells, frames)).cumsum(-1)
    ).round(3)
    track, frame = np.indices((cells, frames)).reshape(2, -1)
    return pd.DataFrame(
        {"track": track, "t (min)": 5 * frame, "x (um)": x.ravel(), "y (um)": y.ravel()}
    )


def saved(path, table):
    table.to_csv(path, index=False)
    return path


def unnamed(tracks):
    return tracks.drop_vars(["file", "movie", "condition"], errors="ignore")


def test_a_dict_gives_conditions_in_its_order_and_padding_is_no_data():
    given = {"wt": [movie(0), movie(1, cells=5)], "ko": movie(2, cells=2, frames=6)}
    tracks = read_tracks(given)
    assert dict(tracks["x"].sizes) == {"condition": 2, "replicate": 2, "time": 8, "cell": 5}
    assert tracks["condition"].values.tolist() == ["wt", "ko"]
    ensemble = as_ensemble(tracks)
    assert ensemble.done.tolist() == [[True, True], [True, False]]
    assert ensemble.cells.tolist() == [5, 2]
    assert not ensemble.design.simulated and not stores.unfinished(tracks)
    alone = read_tracks([given["ko"]])
    xr.testing.assert_equal(unnamed(as_ensemble(tracks.sel(condition="ko")).ds), unnamed(alone))
    assert measures.speed(tracks).sel(condition="ko") == measures.speed(alone)


def test_a_column_gives_what_a_dict_gives(tmp_path):
    given = {"wt": [movie(0), movie(1)], "ko": [movie(2, cells=4)]}
    parts = [m.assign(well=i, Line=name) for name in given for i, m in enumerate(given[name])]
    table = pd.concat(parts).sort_values("t (min)", kind="stable")
    tracks = read_tracks(saved(tmp_path / "all.csv", table), columns={"condition": "Line"})
    xr.testing.assert_equal(unnamed(tracks), unnamed(read_tracks(given)))
    assert tracks["condition"].values.tolist() == ["wt", "ko"]
    assert "pools" not in tracks.attrs["notes"]


def test_spellings_of_a_condition_are_one_in_columns_and_two_in_a_dict():
    first, second = movie(0).assign(c="Drug A"), movie(1).assign(c="drug a")
    first.loc[3, "c"] = " DRUG  A "
    tracks = read_tracks([first, second], columns={"condition": "c"})
    assert tracks["condition"].values.tolist() == ["Drug A"]
    assert int(tracks["x"].count()) == 48
    assert "took the condition 'drug a' for 'Drug A'" in tracks.attrs["notes"]
    assert "kept 'aa' apart from 'Aa'" in read_tracks({"Aa": movie(0), "aa": movie(1)}).notes


def test_a_slip_in_a_few_rows_neither_names_a_condition_nor_hides_its_cause():
    table = pd.concat([movie(0).assign(c="wt"), movie(1).assign(c="ko")], ignore_index=True)
    table.loc[0, "c"] = "WT"
    tracks = read_tracks(table, columns={"condition": "c"})
    assert tracks["condition"].values.tolist() == ["wt", "ko"]
    table.loc[0, "c"] = "wr"
    with pytest.raises(DataError, match=r"row 2, column 'c': 'wr' is a condition that no other"):
        read_tracks(table, columns={"condition": "c"})
    table.loc[8, "c"] = "wr"
    with pytest.raises(DataError, match=r"DataFrame \(wr\): every time is 0"):
        read_tracks(table, columns={"condition": "c"})


def test_a_name_heads_the_rows_below_it_but_an_unnamed_control_is_refused():
    table = pd.concat([movie(0), movie(1)], ignore_index=True).assign(drug=None)
    table.loc[[0, 24], "drug"] = ["none", "y27"]
    tracks = read_tracks(table, columns={"condition": "drug"})
    assert tracks["x"].count(["replicate", "time", "cell"]).values.tolist() == [24, 24]
    table["drug"] = ["y27"] * 24 + [None] * 24
    with pytest.raises(DataError, match="row 26, column 'drug': an empty cell names no condition"):
        read_tracks(table, columns={"condition": "drug"})


def test_a_dataframe_reads_as_its_file_and_is_left_as_it_was(tmp_path):
    table = movie(0)
    table.loc[4, "x (um)"] = np.nan
    before, expected = table.copy(), read_tracks(saved(tmp_path / "a.csv", table))
    indexed = table.set_index(["track", "t (min)"])
    for each in (table, table.convert_dtypes(), indexed, table.set_index("track", drop=False)):
        xr.testing.assert_equal(read_tracks(each), expected)
    pd.testing.assert_frame_equal(table, before)


def test_doses_stay_numbers():
    assert read_tracks({10: movie(0), 0.5: movie(1)})["condition"].values.tolist() == [10, 0.5]


TWICE = movie(0)


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ({}, {}, "dict of conditions is empty"),
        ({"a": []}, {}, "for 'a' is empty"),
        ({"a": TWICE, "b": TWICE}, {}, "given twice"),
        ({" ": TWICE}, {}, "needs a name"),
        ({"a": {"b": 1}.values()}, {}, "got a int"),
        ([TWICE[:0]], {}, "DataFrame 1 is empty"),
        ({"a": TWICE}, {"columns": {"condition": "track"}}, "both by name and as a column"),
        (TWICE, {"columns": {"condition": "drug"}}, "has no column 'drug'"),
        (movie(0, 60).assign(n=range(480)), {"columns": {"condition": "n"}}, "limit is 400"),
        ({"a": TWICE, "b": TWICE[::2]}, {}, r"10 min apart in DataFrame 2 \(b\); speeds"),
    ],
)
def test_refusals(given, options, message):
    with pytest.raises(DataError, match=message):
        read_tracks(given, **options)


def test_the_words_of_a_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(["a.csv", "b.csv", "dose=1.csv"]):
        saved(name, movie(seed))
    add_track_options(parser := argparse.ArgumentParser())
    options = parser.parse_args([])
    words = ["wt=a.csv", "drug=dose=1.csv", "wt=b.csv"]
    assert [*map(str, track_paths(words))] == ["a.csv", "dose=1.csv", "b.csv"]
    files = load_tracks(words, options)["file"]
    assert files.values.tolist() == [["a.csv", "b.csv"], ["dose=1.csv", ""]]
    assert "condition" not in load_tracks(["a.csv", "dose=1.csv"], options).dims
    with pytest.raises(InputError, match=r"b\.csv has no condition"):
        load_tracks(["wt=a.csv", "b.csv"], options)
    with pytest.raises(InputError, match="CONDITION=FILE"):
        load_tracks(["wt="], options)


def test_conditions_that_were_filmed_differently_are_noted():
    slower = movie(1, frames=12)
    slower["t (min)"] *= 1.01
    notes = read_tracks({"a": movie(0), "b": slower}).notes
    assert "5 min in a and 5.05 min in b" in notes and "movies last 35 min in a" in notes
    assert not read_tracks({"a": movie(0), "b": movie(1)}).notes


def test_the_manuals_recipe_removes_stage_drift():
    page = (Path(__file__).parents[4] / "docs" / "tracks.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(def without_drift.*?)```", page, re.DOTALL)[1], names := {})
    without_drift = names["without_drift"]
    tables = [movie(seed, cells=4).drop([8, 9, 20]) for seed in range(3)]  # a late start, a gap
    for table in tables:
        table.loc[table["track"] == 0, ["x (um)", "y (um)"]] = 7.0  # a bead
    true = read_tracks({"a": tables[:2], "b": tables[2]})
    stage = xr.DataArray(
        np.random.default_rng(0).normal(3, 2, (2, 2, 8)).cumsum(-1),
        dims=("condition", "replicate", "time"),
    )
    stage -= stage.isel(time=0)
    drifting = true.assign(x=true["x"] + stage, y=true["y"] - 2 * stage)
    xr.testing.assert_allclose(without_drift(drifting, [0]), true.where(true["track"] != "0"))
    with pytest.raises(ValueError, match="no track is called"):
        without_drift(drifting, ["bead"])
    xr.testing.assert_allclose(without_drift(drifting), without_drift(true))
    assert without_drift(true).attrs == true.attrs
    whole = read_tracks(movie(0))
    assert measures.drift(without_drift(whole)) == pytest.approx(0, abs=1e-12)
