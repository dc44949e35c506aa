"""The generated pages are up to date. `python docs/tables.py` writes them."""

import runpy
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[1] / "docs" / "tables.py"


@pytest.mark.parametrize("name", ["keys", "measures", "variables", "commands"])
def test_a_page_is_as_the_declarations_give_it(name):
    if name == "commands" and sys.version_info >= (3, 13):
        pytest.skip("argparse lays its help out otherwise from Python 3.13 on")
    script = runpy.run_path(str(SCRIPT))
    assert SCRIPT.with_name(f"{name}.md").read_text("utf-8") == script["HEAD"] + script[name]()
