"""The analysis pages' examples run, and they name every measure and plot."""

import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import cilsweep
from cilanalysis import measures, plots

DOCS = Path(__file__).parents[2] / "docs"
NAMES = ("analysis", "encounters", "crowds", "intervals", "plots", "report", "measures")
PAGE = "\n".join((DOCS / f"{name}.md").read_text(encoding="utf-8") for name in NAMES)


def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    cilsweep.sweep({"delta_myo": [0.3, 0.4, 0.5]}, replicates=16, duration=100, store="scan.zarr")
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)), {})
    pyplot.close("all")
    assert Path("least.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.long
def test_the_search_finds_its_target():
    page = (DOCS / "searching.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names := {})
    assert names["found"].values == pytest.approx([names["TARGET"]] * 3, abs=0.1)


def test_every_public_name_is_there():
    names = [*measures.__all__, *plots.__all__]
    assert [name for name in names if not re.search(rf"[`.]{name}[`(]", PAGE)] == []
