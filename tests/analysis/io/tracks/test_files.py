"""The tables in files/, each of which invites a wrong reading."""

import json
from pathlib import Path

import numpy as np
import pytest

from cilanalysis.data.errors import DataError
from cilanalysis.io.tracks import read_tracks

FOLDER = Path(__file__).parent / "files"
CASES = {case["file"]: case for case in json.loads((FOLDER / "cases.json").read_text())}
pytestmark = pytest.mark.filterwarnings("ignore::cilanalysis.tracks.TrackNote")


@pytest.mark.parametrize("name", [name for name in CASES if "right" in CASES[name]])
def test_the_right_numbers(name, paths_of):
    paths = paths_of(read_tracks(FOLDER / name, **CASES[name]["options"]))
    net = np.mean([abs(path[-1] - path[0]) for path in paths])
    assert [len(paths), sum(map(len, paths)), net] == pytest.approx(CASES[name]["right"], abs=1e-4)


@pytest.mark.parametrize("name", [name for name in CASES if "must_name" in CASES[name]])
def test_what_would_mislead_is_named(name):
    try:
        said = read_tracks(FOLDER / name, **CASES[name]["options"]).notes
    except DataError as error:
        said = str(error)
    assert any(word in said.replace(name, "") for word in CASES[name]["must_name"])
