"""The pages on sweeps and the store say what the code does."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from cilsweep.cli import main
from cilsweep.model.layouts import MAX_CELLS
from cilsweep.plan import keys
from cilsweep.store.schema import VARIABLES

DOCS = Path(__file__).parents[2] / "docs"
SWEEPS, STORE = ((DOCS / f"{name}.md").read_text(encoding="utf-8") for name in ("sweeps", "store"))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


@pytest.mark.long
def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in zip(
        ("experiment/crowding", "layout/wide"), blocks(SWEEPS, "yaml"), strict=True
    ):
        Path("mine", name).parent.mkdir(parents=True)
        Path("mine", f"{name}.yaml").write_text(text)
    lines = "".join(blocks(SWEEPS, "sh")).splitlines()
    for line in [*lines, "cilsweep --config-dir mine layout=wide replicates=1"]:
        words = shlex.split(line)[1:]
        assert main(words if "status" in words else [*words, "duration=10"]) == 0, line
    assert main(["pack", "scan.zarr"]) == 0
    names = {}
    exec("".join(blocks(SWEEPS, "python") + blocks(STORE, "python")), names)
    assert names["run"].sizes["cell"] == 18
    assert names["ds"]["delta_myo"].values.tolist() == [0.3, 0.4, 0.5]
    assert names["ds"]["delta_e"].values.tolist() == [0, 0.05, 0.1]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:There is no boundary")
@pytest.mark.parametrize("name", ["formulas", "holes", "keeping", "behaviour"])
def test_the_examples_of_a_study_run(name, workdir):
    page = (DOCS / f"{name}.md").read_text(encoding="utf-8")
    lines = "".join(blocks(page, "sh")).splitlines()
    if name == "formulas":
        Path("chosen.csv").write_text(*blocks(page, "text"))
        Path("mine/experiment").mkdir(parents=True)
        Path("mine/experiment/strength.yaml").write_text(*blocks(page, "yaml"))
        lines.append("cilsweep --config-dir mine experiment=strength")
    for line in lines:
        assert main([*shlex.split(line)[1:], "duration=2"]) == 0, line
    exec("".join(blocks(page, "python")), {})


def test_the_limits_are_the_codes():
    stated = re.findall(r"\| ([\d,]+) \|\n", SWEEPS.partition("## Limits")[2])
    limits = [keys.MAX_AXIS, keys.MAX_DIMENSIONS, keys.MAX_POINTS, keys.MAX_RUNS, MAX_CELLS]
    assert stated == [f"{limit:,}" for limit in (*limits, keys.MAX_TIMES, keys.MAX_TRACK)]


def test_the_variables_are_the_schemas():
    page = (DOCS / "variables.md").read_text(encoding="utf-8")
    stated = {name: row for name, *row in re.findall(r"\| `(\w+)` \| (.*?) \| (\w+) \|", page)}
    states = re.search(r"- `(\w+)` is 0 .*\n- `(\w+)` is 0.* Both are (\w+)\.", STORE)
    stated |= {name: ["", states[3]] for name in states.group(1, 2)}
    assert stated == {
        name: [", ".join(it.dims), np.dtype(it.dtype).name] for name, it in VARIABLES.items()
    }
