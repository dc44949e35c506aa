"""The tables in files/, each of which invites a wrong reading."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from cilanalysis import DataError, describe_tracks, encounters, measures, read_tracks

FOLDER = Path(__file__).parent / "files"
CASES = {case["file"]: case for case in json.loads((FOLDER / "cases.json").read_text())}
pytestmark = pytest.mark.filterwarnings("ignore::cilanalysis.tracks.TrackNote")
REMEDIES = {"slices_restart.csv": {"columns": {"track": "<restart>"}}}


def options(name):
    return CASES[name]["options"] | REMEDIES.get(name, {})


@pytest.mark.parametrize("name", [name for name in CASES if "right" in CASES[name]])
def test_the_right_numbers(name, paths_of):
    paths = paths_of(read_tracks(FOLDER / name, **options(name)))
    net = np.mean([abs(path[-1] - path[0]) for path in paths])
    assert [len(paths), sum(map(len, paths)), net] == pytest.approx(CASES[name]["right"], abs=1e-4)


@pytest.mark.parametrize("name", [name for name in CASES if "must_name" in CASES[name]])
def test_what_would_mislead_is_named(name):
    try:
        said = read_tracks(FOLDER / name, **CASES[name]["options"]).notes
    except DataError as error:
        said = str(error)
    assert any(word in said.replace(name, "") for word in CASES[name]["must_name"])


def test_untracked_spots_in_runs_of_frames_are_refused_with_the_remedy():
    with pytest.raises(DataError, match=r"frames start again, give columns=\{'track': '<restart>'"):
        read_tracks(FOLDER / "slices_restart.csv", 1, 5)


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("track_clock.csv", 0),
        ("apart_in_z.csv", 0),
        ("patterns_pooled.csv", 0),
        ("two_colours.csv", 3),
    ],
)
def test_who_meets_whom(name, right):
    tracks = read_tracks([FOLDER / name], **options(name))
    assert encounters(tracks, 20).sizes["encounter"] == right


def test_cells_at_one_height_meet_as_without_it():
    tracks = read_tracks(FOLDER / "apart_in_z.csv", 1, 5)
    assert encounters(tracks.assign(z=tracks["z"] / 5), 20).sizes["encounter"] == 1
    assert encounters(tracks.drop_vars("z"), 20).sizes["encounter"] == 1


def test_tracks_from_one_origin_have_speeds_and_no_neighbours():
    tracks = read_tracks(FOLDER / "centred_tracks.csv", 1, 5)
    assert measures.speed(tracks) == pytest.approx(2)
    assert 0 < measures.polar_order(tracks) < 1
    later = tracks.sel(time=slice(5, None))
    for measure in (encounters, measures.with_contacts, measures.contact_time):
        with pytest.raises(DataError, match="moved to one origin"):
            measure(later, distance=20)
    as_filmed = read_tracks(FOLDER / "centred_tracks.csv", 1, 5, description={"centred": False})
    assert encounters(as_filmed, 20).sizes["encounter"] == 3


@pytest.mark.parametrize("name", [name for name in CASES if "right" in CASES[name]])
def test_a_saved_description_gives_the_same_tracks_and_itself(name, tmp_path):
    form = describe_tracks(FOLDER / name, **options(name))
    form.save(saved := tmp_path / "form.yaml")
    expected = read_tracks(FOLDER / name, **options(name))
    xr.testing.assert_equal(read_tracks(FOLDER / name, description=saved), expected)
    assert describe_tracks(FOLDER / name, description=saved)["columns"] == form["columns"]
