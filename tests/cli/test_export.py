"""`cilsweep export` on real stores."""

import csv
import shutil

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import trackpy
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

import cilanalysis
import cilsweep
from cilanalysis.data.errors import DataError
from cilanalysis.export import files, tidy
from cilsweep.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::cilanalysis.io.stores.UnfinishedWarning")


@pytest.fixture(scope="module")
def ragged(tmp_path_factory):
    """Zipped keys, a text axis, and layouts of 2 and of 36 cells."""
    path = tmp_path_factory.mktemp("ragged") / "s.zarr"
    axes = {"delta_myo": [0.3, 0.4], "delta_plus": [0.1, 0.2], "layout": ["pair", "mixed"]}
    cilsweep.sweep(axes, zip=["delta_myo", "delta_plus"], replicates=3, duration=20, store=path)
    return path


def export(*arguments):
    return main(["export", *map(str, arguments)])


def read(path):
    return pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)


def assert_holds_every_sample(table, ds):
    keys = [*ds.status.dims, "time", "cell"]
    stored = ds[["x", "y", "contacts"]].to_dataframe(keys).dropna(subset="x").sort_index()
    found = table.set_index(keys).sort_index()
    assert found.index.tolist() == stored.index.tolist()
    for name in ("x", "y", "contacts"):
        np.testing.assert_array_equal(found[name].to_numpy("float32"), stored[name])
    for name in {"cell_type", "delta_myo", "delta_plus"} & set(stored):
        assert found[name].tolist() == stored[name].tolist()
    tracks = table.groupby([*ds.status.dims, "cell"])
    assert (tracks.particle.nunique() == 1).all()
    assert table.particle.nunique() == tracks.ngroups
    assert table.run.nunique() == table.groupby(list(ds.status.dims)).ngroups


@pytest.mark.long
@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_tracks_hold_every_sample_and_no_padding(name, ragged, tmp_path, monkeypatch):
    monkeypatch.setattr(tidy, "ROWS", 1000)
    monkeypatch.setattr(tidy, "POSITIONS", 1)
    assert export(ragged, tmp_path / name) == 0
    table = read(tmp_path / name)
    assert len(table) == 2 * 3 * (2 + 36) * 21
    assert_holds_every_sample(table, cilanalysis.open(ragged))
    assert [file.name for file in tmp_path.iterdir()] == [name]


@settings(derandomize=True, database=None, deadline=None, max_examples=12)
@given(st.tuples(*[st.integers(1, 3)] * 3), st.integers(1, 5000), st.integers(200, 3000))
@pytest.mark.long
def test_any_chunks_give_the_same_rows_in_bounded_pieces(ragged, chunks, positions, rows):
    ds = cilanalysis.open(ragged)
    ds = ds.chunk(dict(zip(ds.status.dims, chunks, strict=True)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tidy, "POSITIONS", positions)
        patch.setattr(tidy, "ROWS", rows)
        pieces = list(tidy.tracks(ds))
    assert max(piece.num_rows for piece in pieces) <= rows
    assert_holds_every_sample(pa.concat_tables(pieces).to_pandas(), ds)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*holds 2 movies")
@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_trackpy_and_read_tracks_take_the_table_as_it_is(name, tmp_path):
    ds = cilsweep.sweep(
        layout="grid", replicates=2, duration=40, sample_interval=2, store=tmp_path / "s.zarr"
    ).compute()
    assert export(tmp_path / "s.zarr", tmp_path / name) == 0
    table = read(tmp_path / name)
    msd = trackpy.emsd(table, mpp=1, fps=1 / 2, max_lagtime=3)
    for lag in (1, 2, 3):
        squares = sum((ds[axis].shift(time=lag) - ds[axis]) ** 2 for axis in "xy")
        assert msd.loc[2.0 * lag] == pytest.approx(float(squares.mean()), rel=1e-4)
    assert len(trackpy.filter_stubs(table, 21)) == len(table)
    tracks = cilanalysis.read_tracks([tmp_path / name])
    np.testing.assert_array_equal(tracks.time, ds.time)
    np.testing.assert_allclose(tracks.x.transpose(*ds.x.dims), ds.x, rtol=1e-6)


def test_words_pick_runs(ragged, tmp_path):
    assert export(ragged, tmp_path / "t.csv", "delta_myo=0.4", "layout=pair", "replicate=2,0") == 0
    chosen = cilanalysis.open(ragged).sel(case=[1], layout=["pair"], replicate=[0, 2])
    assert_holds_every_sample(read(tmp_path / "t.csv"), chosen)


def test_measures_have_a_row_for_each_run_with_units(ragged, tmp_path):
    assert export(ragged, tmp_path / "m.parquet", "--measures") == 0
    table, ds = read(tmp_path / "m.parquet"), cilanalysis.open(ragged)
    assert len(table) == 12
    for row in table.itertuples():
        run = ds.sel(case=row.case, layout=row.layout, replicate=row.replicate).compute()
        assert row.delta_myo == run.delta_myo
        steps = np.hypot(run.x.diff("time"), run.y.diff("time"))
        assert row.speed == pytest.approx(float(steps.mean()), rel=1e-5)
        assert np.isnan(row.collided) == (row.layout == "mixed")
    speed = parquet.read_schema(tmp_path / "m.parquet").field("speed")
    assert speed.metadata[b"units"].decode() == "µm/min"


@pytest.mark.long
def test_netcdf_holds_everything(ragged, tmp_path):
    assert export(ragged, tmp_path / "all.nc") == 0
    with xr.open_dataset(tmp_path / "all.nc") as found:
        xr.testing.assert_identical(found.load(), cilanalysis.open(ragged).load())
        assert found.events.encoding["dtype"] == np.int64
    assert export(ragged, tmp_path / "some.nc", "layout=pair", "replicate=0,2") == 0
    with xr.open_dataset(tmp_path / "some.nc") as some:
        xr.testing.assert_identical(some.load(), found.sel(layout=["pair"], replicate=[0, 2]))


@pytest.mark.long
def test_failed_runs_are_left_out_and_counted(tmp_path, capsys):
    store = tmp_path / "s.zarr"
    cilsweep.sweep({"f_bond": [1e-3, 5.5]}, replicates=2, duration=5, store=store)
    for name, options in (("t.csv", []), ("m.csv", ["--measures"])):
        assert export(store, tmp_path / name, *options) == 1
        assert set(read(tmp_path / name).f_bond) == {5.5}
        assert "2 runs are pending or failed" in capsys.readouterr().err
    assert export(store, tmp_path / "none.csv", "f_bond=0.001") == 2
    assert not (tmp_path / "none.csv").exists()


def test_a_types_name_cannot_become_a_formula(tmp_path):
    names = ["=1+1", "@SUM(A1)", "-x", 'a,"b"', "a;=1", "T-cell"]
    cells = pd.DataFrame({"x": np.arange(6) * 100, "y": 0, "type": names})
    cells.to_csv(tmp_path / "cells.csv", index=False)
    store, layout = tmp_path / "s.zarr", {"layout.path": str(tmp_path / "cells.csv")}
    cilsweep.sweep(layout="file", replicates=1, duration=1, store=store, **layout)
    assert export(store, tmp_path / "t.csv") == export(store, tmp_path / "t.parquet") == 0
    with (tmp_path / "t.csv").open(newline="") as file:
        written = [row["cell_type"] for row in csv.DictReader(file)][::2]
    assert written == ["'=1+1", "'@SUM(A1)", "'-x", 'a,"b"', "a;'=1", "T-cell"]
    assert read(tmp_path / "t.parquet").cell_type.tolist()[::2] == names


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["t.xlsx"], "must end in .csv or .parquet or .nc"),
        (["t.nc", "--measures"], "must end in .csv or .parquet"),
        (["nowhere/t.csv"], "there is no folder"),
        (["mine.csv"], "add --overwrite"),
        (["t.csv", "delta_myo=0.35"], "takes the values 0.3, 0.4"),
        (["t.csv", "delta_mio=0.3"], "did you mean delta_myo?"),
        (["t.csv", "delta_myo=0.3", "delta_plus=0.2"], "no run has all of"),
        (["t.csv", "radius=30"], "takes the values 25"),
        (["t.csv", "pair"], "expected key=value"),
    ],
)
def test_bad_input_writes_nothing(arguments, message, ragged, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.csv").write_text("mine")
    assert export(ragged, *arguments) == 2
    assert message in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_a_lost_chunk_is_not_exported_as_missing_values(ragged, tmp_path, capsys):
    store = shutil.copytree(ragged, tmp_path / "s.zarr")
    next((store / "x").glob("[0-9]*")).unlink()
    assert export(store, tmp_path / "t.csv") == 2
    assert "status --verify" in capsys.readouterr().err


def test_a_store_that_grows_meanwhile_is_not_exported_under_its_old_labels(
    tmp_path, monkeypatch, capsys
):
    store, tracks = tmp_path / "s.zarr", tidy.tracks

    def sweep(value):
        cilsweep.sweep({"delta_myo": [value, 0.5]}, replicates=1, duration=2, store=store)

    def growing(ds):
        sweep(0.1)
        yield from tracks(ds)

    sweep(0.3)
    monkeypatch.setattr(tidy, "tracks", growing)
    assert export(store, tmp_path / "t.csv") == 2
    assert "has grown" in capsys.readouterr().err
    assert not (tmp_path / "t.csv").exists()


def test_a_write_that_fails_keeps_the_old_file(tmp_path):
    def pieces():
        yield pa.table({"a": [1]})
        raise OSError(28, "full")

    (tmp_path / "t.csv").write_text("old")
    with pytest.raises(DataError, match="No space left"):
        files.write_table(tmp_path / "t.csv", pieces(), {})
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_measures_of_track_files_have_a_row_for_each_movie(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for pace, name in enumerate(["a.csv", "b.csv", "c.csv"], 1):
        rows = [(c, t, 9 + pace * t, 50 * c) for c in range(1, 2 + pace) for t in range(6)]
        pd.DataFrame(rows, columns=["track", "frame", "x", "y"]).to_csv(name, index=False)
    flags = ["--measures", "--pixel-size=2", "--frame-interval=1", "--overwrite"]
    assert export("=wt=a.csv", "out.csv", *flags) == 2
    assert export("wt=a.csv", "drug=b.csv", "drug=c.csv", "out.csv", *flags) == 0
    table = pd.read_csv("out.csv")[["condition", "replicate", "file", "tracks", "speed"]]
    assert table.values.tolist() == [
        ["wt", 0, "a.csv", 2, 2],
        ["drug", 0, "b.csv", 3, 4],
        ["drug", 1, "c.csv", 4, 6],
    ]
    assert export("c.csv", "a.csv", "out.csv", *flags) == 0
    assert pd.read_csv("out.csv")["speed"].tolist() == [6, 2]

    before = (tmp_path / "b.csv").read_bytes()
    for words, message in (
        (["a.csv", "b.csv", *flags], "b.csv holds tracks"),
        (["wt=a.csv", "drug=b.csv", *flags], "drug=b.csv holds tracks"),
        (["a.csv", "new.csv"], "add --measures"),
        (["wt=gone.csv", "drug=b.csv", "new.csv", *flags], "gone.csv does not exist"),
    ):
        assert export(*words) == 2
        assert message in capsys.readouterr().err
    assert (tmp_path / "b.csv").read_bytes() == before


def test_a_contact_distance_adds_each_movies_encounters(workdir):
    for name, back in (("a.csv", True), ("b.csv", False), ("c.csv", True)):
        gaps = [max(abs(60 - 2 * t), 10) if back else 60 - 2 * t for t in range(130)]
        rows = [(c, t, c * gap + ord(name[0]), 3 * c) for c in (0, 1) for t, gap in enumerate(gaps)]
        pd.DataFrame(rows, columns=["track", "frame", "x", "y"]).to_csv(name, index=False)
    flags = ["--measures", "--pixel-size=1", "--frame-interval=1", "--contact-distance=20"]
    assert export("wt=a.csv", "drug=b.csv", "drug=c.csv", "out.csv", *flags) == 0
    table = pd.read_csv("out.csv")
    assert table["encounters"].tolist() == [1, 1, 1]
    assert table["encounters_reversed"].tolist() == [1, 0, 1]
    assert table["contact_time"].tolist() == pytest.approx([391**0.5] * 3)
