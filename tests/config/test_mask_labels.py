"""Label images: the note on them, and choosing the labels that adhere."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image

import cilanalysis
import cilsweep
from cilsweep import InputError
from cilsweep.cli import main
from cilsweep.config.mask_file import read_mask
from cilsweep.config.overrides import from_command
from cilsweep.model.spaces import NO_LABELS, WHITE
from cilsweep.plan.definition import from_definition, to_definition
from cilsweep.runner.sweep import make_sweep

pytestmark = pytest.mark.usefixtures("workdir")
REGIONS = np.pad(np.repeat(np.uint8([[1, 1, 2]]), 4, 0).repeat(2, 1), 2)
OBJECTS = np.pad(np.arange(1, 301, dtype=np.uint16).reshape(15, 20), 1)
IMAGE = "layout=single space=image space.path=a.png space.pixel_size=20 duration=5 replicates=2"


def read(labels=NO_LABELS):
    notes = []
    return read_mask(Path("a.png"), labels, notes).levels[::-1] / WHITE, notes


def png(array, colours=None):
    image = Image.fromarray(array)
    if colours:
        image.putpalette(colours)
    image.save("a.png")


def sweep(words):
    return make_sweep(from_command(shlex.split(f"{IMAGE} {words}"), True, None))


COLOURS = np.uint8([[0, 0, 0], [255, 0, 0], [255, 255, 255]])
LABELLED = {
    "1 and 2": (lambda: png((REGIONS > 0) + np.uint8(1)), REGIONS),
    "2 around 1": (lambda: png(np.uint8(2) - (REGIONS > 0)), REGIONS),
    "0, 1 and 2": (lambda: png(REGIONS), REGIONS),
    "16 bits": (lambda: png(REGIONS * np.uint16(700)), REGIONS),
    "a palette on white": (lambda: png(REGIONS.clip(0, 1), [255] * 3 + [200, 0, 0]), REGIONS),
    "grey as RGB": (lambda: png(np.dstack([REGIONS] * 3)), REGIONS),
    "colours": (lambda: png(COLOURS[REGIONS]), REGIONS),
    "inverted": (lambda: tifffile.imwrite("a.png", REGIONS, photometric="miniswhite"), REGIONS),
    "32 bits": (lambda: tifffile.imwrite("a.png", REGIONS.astype(np.int32)), REGIONS),
    "floats": (lambda: tifffile.imwrite("a.png", REGIONS.astype(np.float32)), REGIONS),
    "many objects": (lambda: png(OBJECTS), OBJECTS),
    "many on 1": (lambda: png(OBJECTS + 1), OBJECTS),
}


@pytest.mark.parametrize("kind", LABELLED)
def test_the_labels_that_are_proposed_give_the_whole_shape(kind):
    write, shape = LABELLED[kind]
    write()
    try:
        (said,) = read()[1]
    except InputError as error:
        said = str(error)
    levels, notes = read(re.search(r"as in .?space.labels=(\w+|\[.*\])", said)[1])
    assert (levels.tolist(), notes) == ((shape > 0).tolist(), [])


@pytest.mark.parametrize(
    "levels", [[0, 255], [0, 128, 255], range(256), range(0, 256, 5), range(60, 200)]
)
def test_grey_levels_keep_their_meaning_and_get_no_note(levels):
    png(np.uint8([levels]))
    found, notes = read()
    assert found[0] == pytest.approx(np.array(levels) / 255) and notes == []


def test_a_label_image_is_read_as_grey_and_a_dry_run_says_so(capsys):
    png(REGIONS + 1)
    assert read()[0] == pytest.approx((REGIONS + 1) / 255)
    assert main([*IMAGE.split(), "dry_run=true"]) == 0
    assert "space.labels=[2,3]" in "".join(capsys.readouterr())


def test_labels_choose_their_pixels_and_one_that_is_absent_is_named():
    png(REGIONS)
    assert read("[2]")[0].tolist() == (REGIONS == 2).tolist()
    levels, (note,) = read("[0,1,7]")
    assert levels.tolist() == (REGIONS < 2).tolist() and "no pixel with the label 7" in note
    with pytest.raises(InputError, match=r"label 7; .* 0 \(70%\), 1 \(20%\), 2 \(10%\)"):
        read("[7]")


@pytest.mark.parametrize("text", ["1,2", "range(1,3)", "1.5", "-1", "all", "[a]", "[[1]]", "true"])
def test_what_names_no_labels_is_refused(text):
    png(REGIONS)
    with pytest.raises(InputError, match=r"space\.labels"):
        sweep(f"space.labels={text}")


def test_a_sweep_without_labels_is_stored_as_before_there_were_any():
    png(REGIONS)
    plain, chosen = sweep(""), sweep("space.labels=[2,1]")
    assert "labels" not in str(to_definition(plain.plan))
    assert plain.store == sweep("space.labels=null").store != chosen.store
    assert chosen.store == sweep("space.labels=[1,2.0,2]").store
    for plan in (plain.plan, chosen.plan):
        assert from_definition(to_definition(plan)) == plan


@pytest.mark.filterwarnings("ignore:.* is adhesive")
def test_labels_give_the_runs_of_the_binary_mask():
    settings = {"layout": "single", "duration": 60, "space": "image", "space.pixel_size": 15}
    runs = []
    for image, labels in ((REGIONS, 1), (REGIONS == 1, None), (REGIONS, [1, 2])):
        png(image)
        run = cilsweep.simulate(**settings, **{"space.path": "a.png", "space.labels": labels})
        runs.append(run["x"].values.tolist())
    assert runs[0] == runs[1] != runs[2]


@pytest.mark.long
def test_a_store_keeps_its_labels_through_every_verb(capsys):
    png(REGIONS)
    words = ["-m", *IMAGE.split(), "space=image,disc", "store=a.zarr"]
    assert main([*words, "space.labels=1"]) == 0
    for other in ([], ["space.labels=nonzero"]):
        assert main([*words, *other]) == 2
        assert "space.labels is [1] there" in capsys.readouterr().err
    Path("a.png").unlink()
    assert main([*words, "space.labels=2"]) == 2
    assert main([*words, "space.labels=[1]", "k_off=1,1.2", "replicates=3"]) == 0
    assert cilanalysis.open("a.zarr")["space.labels"].values.tolist() == ["[1]", ""]
    movie = "movie a.gif space=image k_off=1"
    for verb in ("status --verify", "report", "export a.csv", "export a.nc", movie):
        name, *rest = verb.split()
        assert main([name, "a.zarr", *rest]) == 0, verb
    assert set(pd.read_csv("a.csv").query("space == 'image'")["space.labels"]) == {"[1]"}
