"""The gallery's commands run, and its script draws their stores."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import cilanalysis
from cilsweep.cli import main

DOCS = Path(__file__).parents[1] / "docs"
PAGE = (DOCS / "gallery.md").read_text(encoding="utf-8")
COMMANDS = re.findall(r"^cilsweep (.*)$", PAGE, re.MULTILINE)


def test_each_command_has_a_small_picture():
    names = [command.removeprefix("experiment=") for command in COMMANDS]
    assert names == re.findall(r"\(images/(\w+)\.png\)", PAGE) != []
    for name in [*names, "hero"]:
        assert (DOCS / "images" / f"{name}.png").stat().st_size < 200_000


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:every resample gave the same value")
@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_runs_and_is_drawn(command, tmp_path):
    store = tmp_path / "a.zarr"
    assert main([*shlex.split(command), "duration=60", "replicates=1", f"store={store}"]) == 0
    draw = runpy.run_path(DOCS / "images" / "gallery.py")[command.removeprefix("experiment=")]
    draw(cilanalysis.open(store), figure := Figure())
    assert all(ax.has_data() for ax in figure.axes)
