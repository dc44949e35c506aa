"""The documentation site: `sphinx-build -W docs site`, with the `docs` extra installed."""

from cilsweep import __version__

project = "cilsweep"
copyright = "The cilsweep developers"
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_heading_anchors = 3  # links to headings are written as on a code host, and are checked
default_role = "code"  # docstrings mark code with single backticks
autodoc_typehints = "none"  # the docstrings give the kinds and the units
