"""Files from other labs, which are not part of the project. CILSWEEP_TRACKS names their folder."""

import os
from pathlib import Path

import numpy as np
import pytest

from cilanalysis.data.errors import DataError
from cilanalysis.io.tracks import read_tracks

FOLDER = Path(os.environ.get("CILSWEEP_TRACKS", ""))
pytestmark = [
    pytest.mark.skipif(not os.environ.get("CILSWEEP_TRACKS"), reason="CILSWEEP_TRACKS is not set"),
    pytest.mark.filterwarnings("ignore::cilanalysis.tracks.TrackNote"),
]


@pytest.mark.parametrize(
    ("name", "options", "cells", "points", "interval", "net"),
    [
        ("trackmate_spots.csv", {}, 200, 7911, 1, 80.220),
        ("manual_tracking.csv", {"pixel_size": 1, "frame_interval": 15}, 16, 1552, 15, 271.955),
        ("mtrackj_points.csv", {}, 10, 418, 10, 80.287),
        ("imaris_position.csv", {"frame_interval": 20}, 99, 1315, 20, 13.670),
        ("trackmate_lineages.xml", {}, 12, 87, 2, None),
    ],
)
def test_stated_results(name, options, cells, points, interval, net):
    tracks = read_tracks(FOLDER / name, **options)
    assert (tracks.sizes["cell"], tracks["x"].count()) == (cells, points)
    assert np.diff(tracks["time"]) == pytest.approx(interval)
    if net:
        seen = [z[np.isfinite(z)] for z in (tracks["x"] + 1j * tracks["y"]).values.T]
        assert np.mean([abs(z[-1] - z[0]) for z in seen]) == pytest.approx(net, abs=5e-4)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("manual_tracking.csv", "pixel_size.*frame_interval"),
        ("imaris_position.csv", "frame_interval"),
        ("imaris_untracked.csv", "no track column"),
        ("cellprofiler_no_positions.csv", "no positions.*are steps"),
    ],
)
def test_stated_refusals(name, message):
    with pytest.raises(DataError, match=message):
        read_tracks(FOLDER / name)
