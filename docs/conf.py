"""The documentation site: `sphinx-build -W docs site`, with the `docs` extra installed.

The notebooks are copied into `lessons` and executed, and the README becomes the first page.
"""

import os
import sys
from pathlib import Path

from sphinx.application import Sphinx

from cilsweep import __version__

project = "cilsweep"
copyright = "The cilsweep developers"
release = __version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_heading_anchors = 3  # links to headings are written as on a code host, and are checked
default_role = "code"  # docstrings mark code with single backticks
autodoc_typehints = "none"  # the docstrings give the kinds and the units
nb_execution_in_temp = True
nb_execution_timeout = 900
nb_execution_raise_on_error = True
nb_output_stderr = "warn"

DOCS = Path(__file__).parent
NOTEBOOKS = "analysis/notebooks/"


def _as_on_the_site(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "index":
        readme = (DOCS.parent / "README.md").read_text("utf-8").partition("## Documentation")[0]
        readme = readme.replace("](docs/", "](").replace(f"]({NOTEBOOKS}", "](lessons/")
        source[0] = readme + source[0]
    source[0] = source[0].replace(f"](../{NOTEBOOKS}", "](lessons/")


def setup(app: Sphinx) -> None:
    os.environ["PATH"] = str(Path(sys.executable).parent) + os.pathsep + os.environ["PATH"]
    (DOCS / "lessons").mkdir(exist_ok=True)
    for notebook in (DOCS.parent / NOTEBOOKS).glob("*.ipynb"):
        copy = DOCS / "lessons" / notebook.name
        text = notebook.read_text("utf-8").replace("](../../docs/", "](../")
        if not copy.exists() or copy.read_text("utf-8") != text:  # or it would be executed again
            copy.write_text(text, "utf-8")
    app.connect("source-read", _as_on_the_site)
