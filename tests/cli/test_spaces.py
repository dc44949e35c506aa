"""The table, exports, GIF, report and fit, on real stores with a space or a spread."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image

import cilanalysis
import cilsweep
from cilanalysis import DataError, measures
from cilanalysis.data import formatting, space
from cilsweep.cli import main
from cilsweep.cli.table import tabulate

pytestmark = pytest.mark.filterwarnings("ignore::cilanalysis.tracks.TrackNote", "ignore:100% of")

CROWD = {"layout": "random", "layout.cells": 4}
SWEEPS = {
    "one": ({}, {"space": "periodic", "space.width": 200, "space.height": 150, **CROWD}),
    "kinds": ({"space": ["open", "periodic", "dumbbell"], "spread.drag_ecm": [0, 0.3]}, {}),
    "zipped": (
        {"space.width": [300, 400], "k_off": [1, 2]},
        {"zip": ["space.width", "k_off"], "space": "periodic", "layout.lane": True, **CROWD},
    ),
    "sampled": (
        {"space.diameter": "interval(200,300)", "spread.drag_ecm": "interval(0,0.4)"},
        {"samples": 64, "space": "disc", "layout": "single"},
    ),
    "masks": ({"space.path": ["a.png", "b.png"]}, {"space": "image", "space.pixel_size": 2.0}),
}


@pytest.fixture(scope="module", params=SWEEPS)
def store(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    for name, shape in (("a.png", (60, 100)), ("b.png", (80, 90))):
        Image.fromarray(np.full(shape, 255, "u1")).save(folder / name)
    axes, settings = SWEEPS[request.param]
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        cilsweep.sweep(axes, replicates=2, duration=10, store=folder / "s.zarr", **settings)
    return folder / "s.zarr"


def export(store, out, *words):
    assert main(["export", str(store), str(out), *words]) == 0
    return out


@pytest.mark.long
def test_what_follows_from_the_keys_is_no_key(store, tmp_path):
    ds = cilanalysis.open(store)
    names = [*tabulate(store)["headings"], *formatting.keys_along(ds, "case")]
    assert not {*names} & {*space.DERIVED}
    assert "mask" not in {**cilanalysis.summary(ds).coords, **measures.per_run(ds).coords}
    page = cilanalysis.report(ds, tmp_path / "a.html").read_text()
    assert "extent_x" not in page and len(page) < 500_000
    if "case_seed" in ds.coords:
        found = cilanalysis.sensitivity(measures.speed(ds))
        assert {*found["parameter"].values} == {"space.diameter", "spread.drag_ecm"}


@pytest.mark.long
def test_exports_say_which_space_it_was(store, tmp_path):
    ds = cilanalysis.open(store)
    tracks = pd.read_parquet(export(store, tmp_path / "a.parquet")).query("frame == 0")
    runs = pd.read_parquet(export(store, tmp_path / "b.parquet", "--measures"))
    for name in ("space", *space.SCALARS):
        expected = ds[name].broadcast_like(ds["status"]).transpose(*ds["status"].dims)
        for table in (tracks.query("cell == 0"), runs):
            np.testing.assert_array_equal(table[name].tolist(), expected.values.ravel())
    if "drawn_drag_ecm" in ds:
        np.testing.assert_array_equal(tracks["drawn_drag_ecm"], ds["drawn_drag_ecm"].values.ravel())
    with xr.open_dataset(export(store, tmp_path / "a.nc")) as whole:
        xr.testing.assert_equal(whole, ds)


@pytest.mark.long
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_an_export_reads_back_with_its_space(store, tmp_path, suffix):
    ds = cilanalysis.open(store)
    tracks = cilanalysis.read_tracks([export(store, tmp_path / f"a.{suffix}")])
    assert {*tracks["pattern"].values.ravel()} == {*ds["pattern"].values.ravel()}
    if ds.sizes["cell"] > 1:
        bare = ds.drop_vars(space.SCALARS)
        ours, read, unwrapped = (
            measures.nearest_neighbour_distance(each, by="replicate").values.ravel()
            for each in (ds, tracks, bare)
        )
        np.testing.assert_allclose(read, ours, rtol=1e-5)
        assert (ours < unwrapped).any() == (ds["layout"].item() == "random")


def test_pairs_on_a_ring_first_meet_at_one_diameter_on_either_side(tmp_path):
    settings = {"space": "periodic", "space.width": 120, "duration": 120, "replicates": 24}
    ds = cilsweep.sweep(store=tmp_path / "s.zarr", **settings)
    across = abs(ds["first_contact_x"].diff("cell").squeeze()).values > 60
    assert 0 < across.sum() < 24
    start = measures.distance_after_collision(ds, by="replicate").isel(time=0).dropna("replicate")
    np.testing.assert_allclose(start, 50, atol=1e-3)
    met = ds.isel(replicate=across)
    moved = {name: met[name] - 120 * met["cell"] for name in ("x", "first_contact_x")}
    unrolled = met.assign(moved).drop_vars(space.SCALARS)
    for measure in (measures.outcomes, measures.displacement_after_collision):
        np.testing.assert_allclose(measure(met), measure(unrolled), atol=1e-4)


def test_a_fit_of_pairs_refuses_a_periodic_space(tmp_path):
    settings = {"space": "periodic", "duration": 5, "replicates": 2, "samples": 2}
    ds = cilsweep.sweep({"k_off": "interval(1,2)"}, store=tmp_path / "s.zarr", **settings)
    with pytest.raises(DataError, match=r"store is in a periodic space.*space=open"):
        cilanalysis.fit(ds, cilsweep.simulate(duration=5))


def test_collisions_in_a_wound_need_both_sheets():
    ds = cilsweep.simulate(layout="wound", duration=5, **{"layout.rows": 2, "layout.columns": 4})
    assert measures.collisions(ds) == ds["collisions"].sum() / 2 > 0
    with pytest.raises(DataError, match="left out"):
        measures.collisions(ds.isel(cell=ds["cell_type"].values == "left"))


@pytest.mark.parametrize("kind", ["periodic", "box"])
def test_the_gif_shows_the_space(tmp_path, kind):
    """One cell lies across the left edge of the space."""
    (tmp_path / "cells.csv").write_text("x,y\n2,100\n")
    settings = {"layout.path": str(tmp_path / "cells.csv"), "space.width": 400, "space.height": 200}
    store, gif = tmp_path / "s.zarr", tmp_path / "a.gif"
    cilsweep.sweep(layout="file", space=kind, duration=1, replicates=1, store=store, **settings)
    assert main(["replay", str(store), "--gif", str(gif), "--frames", "2"]) == 0
    with Image.open(gif) as image:
        frame = np.asarray(image.convert("RGB")).astype(int)[:-110]  # without the legend
    assert (frame[0, 0] == 255).all()
    blue = frame[..., 2] - frame[..., 0] > 30
    assert blue[:, :200].any() and not blue[:, 250:600].any()
    assert blue[:, 600:].any() == (kind == "periodic")
    assert ((abs(frame - 255 * space.ADHESIVE) < 2).all(-1).mean() > 0.3) == (kind == "box")
