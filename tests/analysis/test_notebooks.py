import html
import os
import re
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[2] / "analysis" / "notebooks").glob("*.ipynb"))


def test_the_notebooks_are_found():
    assert {"1_first_sweep", "2_phase_diagram"} <= {path.stem for path in NOTEBOOKS}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_bare_and_is_on_the_site(path):
    assert not any(cell.get("outputs") for cell in nbformat.read(path, as_version=4).cells)
    assert f"lessons/{path.stem}\n" in (path.parents[2] / "docs" / "index.md").read_text("utf-8")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
@pytest.mark.slow  # CI executes them as it builds the site, and fails on any warning
def test_a_notebook_draws_without_warnings(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]


@pytest.mark.long
def test_a_bar_a_table_and_a_report_show_in_place(tmp_path, monkeypatch):
    cells = [
        "import cilanalysis, cilsweep\n"
        "ds = cilsweep.sweep({'k_off': [1, 2]}, replicates=8, duration=20, progress=True)",
        "table = cilanalysis.summary(ds, measures=['speed', 'drift']); table",
        "table * 60",
        "page = cilanalysis.report(ds.isel(k_off=0, replicate=0), 'a.html', title='\"<b>'); page",
        "page.parent",
    ]
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, cells)])
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    (bar,), (table,), (product,), (page,), (folder,) = (
        [it.data.get("text/html") for it in cell.outputs if "data" in it] for cell in notebook.cells
    )
    assert '<progress value="16" max="16">' in bar
    assert "<th>speed (µm/min)</th>" in table
    assert "xarray.Dataset" in product and folder is None
    framed = re.search(r'<iframe sandbox="allow-scripts allow-downloads".* srcdoc="([^"]*)"', page)
    assert html.unescape(framed[1]) == (tmp_path / "a.html").read_text(encoding="utf-8")
