"""`cilsweep replay` on real stores."""

import re
import shutil
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from PIL import Image

import cilanalysis
import cilsweep
from cilanalysis.movies import history
from cilsweep.cli import main
from cilsweep.engine import batch
from cilsweep.store.chunks import Writer
from cilsweep.store.metadata import read_description, write_attrs

WORDS = ["delta_myo=0.4", "layout=mixed", "replicate=1"]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("replay") / "s.zarr"
    axes = {"delta_myo": [0.3, 0.4], "layout": ["pair", "mixed"]}
    cilsweep.sweep(axes, replicates=2, duration=20, seed=5, store=path)
    return path


def replay(*arguments):
    return main(["replay", *map(str, arguments)])


@pytest.mark.long
def test_the_history_accounts_for_the_stored_run(store, tmp_path, capsys):
    assert replay(store, *WORDS, "--history", tmp_path / "h.csv") == 0
    assert "bit for bit" in capsys.readouterr().out
    run = cilanalysis.open(store).sel(delta_myo=0.4, layout="mixed", replicate=1).compute()
    events = pd.read_csv(tmp_path / "h.csv")
    assert events.time.is_monotonic_increasing
    counts = pd.crosstab(events.cell, events.kind)
    np.testing.assert_array_equal(counts.bind + counts.unbind, run.events)
    np.testing.assert_array_equal(counts.collision, run.collisions)
    first = events[events.kind == "collision"].groupby("cell").time.first()
    np.testing.assert_allclose(first, run.first_contact_time.dropna("cell"), rtol=1e-12)
    assert events.cell_type.tolist() == run.cell_type.values[events.cell].tolist()
    flips = events[events.site >= 0]
    flags = flips.filter(like="bound_").to_numpy()[np.arange(len(flips)), flips.site]
    np.testing.assert_array_equal(flags, flips.kind == "bind")


@pytest.mark.parametrize("few", [True, False])
def test_it_says_when_the_first_collisions_were(few, store, monkeypatch, capsys):
    run = cilsweep.simulate(
        layout="mixed", delta_myo=0.4, duration=20, seed=5, replicate=1, history=True
    )
    monkeypatch.setattr(batch, "MOST_HISTORY_ROWS", 2_000_000 if few else 20_000)
    assert replay(store, *WORDS) == 0
    said = re.findall(r"([\d.]+) min  cells (\d+) and (\d+)\n", capsys.readouterr().out)
    events = run[["event_time", "event_cell", "event_partner"]].reset_coords(drop=True).to_pandas()
    events = events[events.event_partner > events.event_cell]
    if not few:
        events = events[events.event_time.isin(run.first_contact_time.values)]
    np.testing.assert_allclose(np.array(said, float), events[:5], atol=0.005)


def test_netcdf_holds_what_simulate_gives(store, tmp_path):
    assert replay(store, "delta_myo=0.3", "layout=pair", "--history", tmp_path / "h.nc") == 0
    with xr.open_dataset(tmp_path / "h.nc") as found:
        expected = cilsweep.simulate(delta_myo=0.3, duration=20, seed=5, history=True)
        xr.testing.assert_equal(found.load(), expected)


def test_a_sampled_case_of_a_random_layout_is_replayed(tmp_path, capsys):
    store, axes = tmp_path / "s.zarr", {"delta_myo": "interval(0,1)"}
    cilsweep.sweep(axes, samples=4, layout="random", replicates=2, duration=3, store=store)
    assert replay(store, "case=2", "replicate=1") == 0
    assert "start" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("attrs", "cause"),
    [
        ({}, "may have been changed"),
        ({"engine_version": "0"}, "another engine version (the store's: 0;"),
        ({"cpu": "Abacus"}, "another CPU (the store's: Abacus;"),
    ],
)
def test_a_mismatch_is_found_and_its_cause_named(attrs, cause, store, tmp_path, capsys):
    copy = shutil.copytree(store, tmp_path / "s.zarr")
    shutil.rmtree(copy / "cilsweep/checksums")  # as in an older store; they would refuse it first
    x = zarr.open_array(copy / "x")
    x[..., 7, 0] = np.nextafter(x[..., 7, 0], np.float32(np.inf))
    with closing(Writer.open(copy)) as writer:
        write_attrs(writer, read_description(copy).attrs | attrs)
    assert replay(copy, *WORDS) == 1
    out = capsys.readouterr().out
    assert "differs from the store in x." in out
    assert cause in out


def test_a_pending_run_is_not_called_equal(store, tmp_path, capsys):
    copy = shutil.copytree(store, tmp_path / "s.zarr")
    zarr.open_array(copy / "status").with_config({"write_empty_chunks": True})[...] = 0
    assert replay(copy, *WORDS) == 1
    assert "nothing was checked" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::cilanalysis.io.stores.UnfinishedWarning")
def test_a_failed_run_gives_its_reason(tmp_path, capsys):
    store = tmp_path / "s.zarr"
    cilsweep.sweep(f_bond=1e-3, replicates=1, duration=5, store=store)
    assert replay(store) == 1
    assert replay(store, "--gif", tmp_path / "a.gif", "--history", tmp_path / "h.csv") == 1
    assert "raise f_bond" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["layout=pair"], "give delta_myo= one of 0.3, 0.4"),
        (["delta_myo=0.3", "layout=pair", "replicate=2"], "takes the values 0, 1"),
        ([*WORDS, "--gif", "a.mp4"], "must end in .gif"),
        ([*WORDS, "--gif", "a.gif", "--end", "21"], "from 0 to 20 min"),
        ([*WORDS, "--gif", "a.gif", "--start", "nan"], "from 0 to 20 min"),
        ([*WORDS, "--gif", "a.gif", "--frames", "5000"], "from 2 to 1,000"),
    ],
)
def test_bad_input_writes_nothing(arguments, message, store, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert replay(store, *arguments) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_gif_moves_and_draws_bodies_only_where_cells_are(store, tmp_path):
    path = tmp_path / "a.gif"
    assert replay(store, "delta_myo=0.3", "layout=pair", "--gif", path, "--frames", 5) == 0
    with Image.open(path) as gif:
        assert gif.n_frames == 5
        first = np.asarray(gif.convert("RGB")).astype(int)
        gif.seek(4)
        assert (np.asarray(gif.convert("RGB")) != first).any()
    # At the start: two discs of 50 µm, with 10 µm between them.
    body = (first[:-100, :, 2] - first[:-100, :, 0] > 20).any(0)
    edges = np.flatnonzero(np.diff(body))
    np.testing.assert_allclose(np.diff(edges) / np.ptp(edges) * 110, [50, 10, 50], atol=3.5)


def test_a_part_of_a_history_that_is_too_long_is_drawn_the_same(
    store, tmp_path, monkeypatch, capsys
):
    part = *WORDS, "--start", 12, "--end", 13, "--frames", 3, "--gif"
    assert replay(store, *part, tmp_path / "a.gif", "--history", tmp_path / "h.csv") == 0
    monkeypatch.setattr(batch, "MOST_HISTORY_ROWS", 20_000)  # of about 26,000
    assert replay(store, *part, tmp_path / "b.gif") == replay(store, *WORDS) == 0
    assert (tmp_path / "a.gif").read_bytes() == (tmp_path / "b.gif").read_bytes()
    assert replay(store, *WORDS, "--gif", tmp_path / "c.gif") == 2
    assert "--start and --end" in capsys.readouterr().err


def test_frames_follow_the_run_and_names_stay_text(tmp_path):
    run = cilsweep.simulate(layout="mixed", duration=10, history=True)
    state = history.states(run, run.time.values)
    assert np.median(np.abs(state["centre"] - (run.x + 1j * run.y).values)) < 0.05
    np.testing.assert_array_equal(state["contacts"], run.contacts)
    np.testing.assert_allclose(np.abs(state["sites"] - state["centre"][..., None]), 25)
    named = run.assign_coords(cell_type=("cell", [r"$\oops$", "細胞"] * 18))
    history.write_gif(tmp_path / "a.gif", named, np.array([0.0, 1.0]), r"$\oops$")
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 2
