import re
import shlex
from pathlib import Path

import pytest
import yaml

import cilsweep
from cilsweep.cli import main

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")


def test_its_python_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
    exec(code, {})
    assert (tmp_path / "least.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.long
def test_its_commands_on_one_store_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in re.findall(r"`cilsweep ([^`]*scan\.zarr[^`]*)`", README):
        assert main(shlex.split(command) + ["replicates=2"] * command.startswith("-m")) == 0
    written = {"scan.zarr", "scan.html", "runs.csv"}
    assert {path.name for path in tmp_path.iterdir()} == written


def test_the_citation_has_the_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == cilsweep.__version__
