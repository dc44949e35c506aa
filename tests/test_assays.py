"""Spaces, spreads, forces and signals through the whole program: keys, stores, growth, replay."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import cilsweep
from cilsweep.cli import main

pytestmark = pytest.mark.usefixtures("workdir")
SHORT = {"replicates": 2, "duration": 5}
MASKED = (
    "layout=random layout.cells=3 space=image space.path=mask.png space.pixel_size=2 duration=5"
)
EVERYTHING = {
    "layout": "random",
    "layout.cells": 7,
    "bias": 0.1,
    "cohesion": 1,
    "repulsion": 0.3,
    "secretion": 2,
    "attraction": -0.5,
    "spread.drag_ecm": 0.2,
    "duration": 5,
}


def save_mask(name="mask.png", rows=100):
    levels = np.zeros((rows, 200), np.uint8)
    levels[:25] = 255  # the top of the picture
    Image.fromarray(levels).save(name)


@pytest.fixture
def run(capsys):
    return lambda line: (main(shlex.split(line)), "".join(capsys.readouterr()))


@pytest.mark.long
def test_every_feature_gives_the_same_bits_however_it_is_run(assert_same):
    axes = {"space": ["ring", "periodic"], "spread.rest_length": [0, 0.1]}
    one, other = (
        cilsweep.sweep(
            axes, replicates=3, store=f"{n}.zarr", **EVERYTHING, **{"cluster.workers": n}
        )
        for n in (1, 5)
    )
    assert_same(one, other)
    point = {"space": "periodic", "spread.rest_length": 0.1}
    alone = cilsweep.simulate(replicate=2, **point, **EVERYTHING)
    for name in ("x", "events", "drawn_rest_length", "drawn_drag_ecm"):
        assert np.array_equal(alone[name], one[name].sel(point | {"replicate": 2}))


@pytest.mark.long
def test_a_plain_store_grows_along_every_kind_of_new_key(assert_same, run):
    plain = {"layout": "mixed", "layout.rows": 1, "layout.types.other.tension": 7, **SHORT}
    before = cilsweep.sweep(store="a.zarr", **plain).load()
    assert not {"pattern", "drawn_tension", "spread.tension"} & set(before.variables)
    axes = {"space": ["open", "box"], "spread.tension": [0, 0.3], "repulsion": [0, 0.2]}
    grown, fresh = (cilsweep.sweep(axes, store=f"{name}.zarr", **plain) for name in "ab")
    assert_same(grown, fresh)
    old = grown.sel({key: values[0] for key, values in axes.items()})
    assert np.array_equal(old["x"], before["x"])
    assert old["drawn_tension"].values.tolist() == [[10, 7] * 3] * 2
    for spread in (0, 0.3):
        assert run(f"replay a.zarr space=box spread.tension={spread} repulsion=0.2")[0] == 0


def test_new_keys_are_sampled_and_zipped():
    axes = {"space.diameter": "interval(100,200)", "spread.k_off": "interval(0,1)"}
    ds = cilsweep.sweep(axes, layout="single", space="disc", samples=4, **SHORT)
    assert np.array_equal(ds["extent_x"], ds["space.diameter"])
    assert np.allclose(ds["x"].isel(time=0, cell=0, replicate=0), ds["space.diameter"] / 2)
    axes = {"space": ["box", "periodic"], "space.width": [200, 300], "bias": [-0.1, 0.1]}
    ds = cilsweep.sweep(axes, zip=list(axes), **SHORT)
    assert ds["pattern"].values.tolist() == ["rectangle 0 0 200 500", ""]
    assert ds["periodic"].values.tolist() == [False, True] and ds["extent_y"] == 500


@pytest.mark.long
@pytest.mark.parametrize("store", ["", "store=a.zarr"])
def test_a_store_keeps_its_mask_and_needs_the_file_no_more(store, run):
    save_mask()
    status, said = run(f"{MASKED} {store} replicates=2")
    assert status == 0 and "25% of mask.png (200 × 100 pixels, 400 µm wide) is adhesive" in said
    (path,) = Path().rglob("*.zarr")
    Path("mask.png").unlink()
    assert run(f"{MASKED} {store} replicates=3")[0] == run(f"replay {path} replicate=2")[0] == 0
    ds = xr.open_zarr(path)
    assert ds.sizes["replicate"] == 3 and (ds["y"].isel(time=0) >= 150).all()
    assert ds["mask"].mean("mask_column").values.tolist() == [0] * 75 + [1] * 25
    save_mask(rows=101)
    status, said = run(f"{MASKED} store={path} replicates=3")
    assert status == 2 and "image of space.path=mask.png has changed" in said


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*is adhesive")
def test_masks_are_swept_and_count_by_their_contents(run):
    save_mask()
    save_mask("copy.png")
    save_mask("tall.png", 120)
    settings = {"layout": "random", "layout.cells": 2, "space": "image", "space.pixel_size": 2}
    for name in ("mask.png", "copy.png"):
        cilsweep.sweep(**settings, **{"space.path": name}, **SHORT)
    (store,) = Path("results").iterdir()
    ds = cilsweep.sweep({"space.path": ["tall.png", "copy.png"]}, store=store, **settings, **SHORT)
    assert ds["space.path"].values.tolist() == ["tall.png", "mask.png"]
    assert ds["mask"].count(["mask_row", "mask_column"]).values.tolist() == [24_000, 20_000]
    assert ds["extent_y"].values.tolist() == [240, 200]


REFUSED = {
    "space=periodic space.width=100": "space.width=100 µm .* above 100",
    "space=periodic layout=single space.height=90": "space.height=90",
    "space=periodic delta_e=0.1": "delta_e must be 0 .* use bias",
    "-m space=box,periodic layout=mixed layout.types.other.delta_e=0,0.1": "use bias",
    "space=ring": "2 of the layout's 2 cells would start off the pattern",
    "space=ring space.width=151": "more than half",
    "space=disc layout=random layout.cells=60": "layout.cells=60 .* lower layout.cells",
    "space.width=100": "belongs to space=periodic or box or ring",
    "-m space=box,disc space.width=100,200": "space=disc has no such key",
    "space=image space.path=a.png": "needs space.pixel_size",
    "space=image space.path=a.png space.pixel_size=1": "a.png does not exist",
    "space=dish": "did you mean disc",
    "diameter=3": "did you mean space.diameter",
    "space=disc space.radius=100": "the keys of a space are .*space.diameter",
    "space=disc space.diamter=100": "did you mean space.diameter",
    "bias=1.5": "between -1 and 1",
    "cohesion=1": "raise repulsion to 0.05 ",
    "cohesion=4.1 repulsion=0.2": "raise repulsion to 0.205 ",
    "cohesion=3 repulsion=0.2 spread.cohesion=0.2": "cells of spread.cohesion",
    "cohesion=3 repulsion=0.2 spread.repulsion=0.2": "cells of spread.repulsion",
    "repulsion=0.9": "set coupling_interval=0.222,",
    "-m repulsion=0.4 drag_ecm=0.3,1": "set coupling_interval=0.187,",
    "repulsion=0.4 spread.drag_ecm=0.4": "cells of spread.drag_ecm",
    "layout=mixed repulsion=0.5 layout.types.other.drag_ecm=0.4": "set coupling_interval=0.2,",
    "repulsion=0.1 recollides=false": "recollides=false cannot",
    "attraction=-1 signal_range=24": "signal_range=24 .* at least the radius",
    "layout=mixed layout.types.other.signal_range=50": "common to all",
    "spread.radius=0.1": "no key spread.radius; .* rest_length",
    "spread.delta_minus=0.1": "no key spread.delta_minus",
    "spread.critical_length=0.1": "no key spread.critical_length",
    "spread.tension=-0.1": "spread.tension must be between 0",
    "layout=mixed layout.types.other.spread.tension=0.1": "set spread.tension",
}


@pytest.mark.parametrize("line", REFUSED)
def test_bad_input_gets_one_message_and_writes_nothing(line, run):
    status, said = run(line)
    assert status == 2 and said.count("\n") == 1 and not list(Path().iterdir())
    assert re.search(REFUSED[line], said), said


@pytest.mark.long
@pytest.mark.parametrize(
    ("line", "note"),
    [
        ("cohesion=4 repulsion=0.2", None),
        ("repulsion=0.8", None),
        ("repulsion=0.9 coupling_interval=0.222", None),
        ("space=periodic space.width=101 space.height=1 signal_range=1", None),
        ("attraction=1", "attraction has no effect here: no cell has any secretion"),
        ("spread.delta_e=0.2", "spread.delta_e has no effect here: delta_e is 0"),
        ("layout=random layout.size=900 space=box", "layout.size has no effect"),
        ("layout=grid space=periodic space.width=300", "overfills the periodic space"),
    ],
)
def test_what_is_just_allowed_runs_with_a_note_if_it_is_odd(line, note, run):
    status, said = run(f"{line} replicates=1 duration=1")
    assert status == 0 and (note in said if note else "Note" not in said)


@pytest.mark.long
def test_the_commands_of_the_page_run(run):
    Image.new("1", (900, 600), 1).save("my_mask.png")
    page = (Path(__file__).parents[1] / "docs" / "assays.md").read_text(encoding="utf-8")
    commands = re.findall(r"^cilsweep (.*)", page, re.MULTILINE)
    assert [run(f"{line} replicates=1 duration=2")[0] for line in commands] == [0] * 5
