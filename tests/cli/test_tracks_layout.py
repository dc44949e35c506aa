"""`layout=tracks`, and the report of a movie beside its simulation."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cilanalysis
import cilsweep
from cilsweep.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*csv:UserWarning")
TRACKS = {"layout": "tracks", "layout.path": "a.csv", "duration": 10, "polarity": 0.3}


@pytest.fixture
def spots(workdir):
    """Two movies of two cells, which head left and up. One has a third from its second frame."""
    cells = [("A", "a", 100 + 100j, -2), ("A", "b", 300 + 100j, 2j)]
    cells += [("B", "b", 50 + 400j, 2j), ("B", "a", 200 + 400j, -2), ("B", "a", 500j, 1)]
    rows = [
        (movie, number, kind, 5 * frame, (z := start + frame * step).real, z.imag)
        for number, (movie, kind, start, step) in enumerate(cells)
        for frame in range(number == 4, 6)
    ]
    names = ["movie", "track", "cell_type", "time (min)", "x (um)", "y (um)"]
    (table := pd.DataFrame(rows, columns=names)).to_csv("a.csv", index=False)
    return table


def test_replicates_start_as_the_movies_do(spots):
    ds = cilsweep.sweep(**TRACKS, replicates=3, record=["heading"]).isel(time=0)
    assert ds["x"].values.tolist() == [[100, 300], [200, 50], [100, 300]]
    assert ds["cell_type"].values.tolist() == ["a", "b"]
    np.testing.assert_allclose(ds["heading"] % 360, [[180, 90]] * 3, atol=1e-3)


def test_the_movie_is_swept_and_the_store_stands_in_for_the_file(spots):
    def sweep(replicates):
        return cilsweep.sweep(
            {"layout.movie": ["A", "B"]}, **TRACKS, replicates=replicates, store="a.zarr"
        )

    assert sweep(1)["x"].isel(time=0, replicate=0).values.tolist() == [[100, 300], [200, 50]]
    Path("a.csv").unlink()
    with pytest.warns(UserWarning, match="store's copy"):
        assert sweep(2)["cell_type"].values.tolist() == [["a", "b"]] * 2


def test_a_description_gives_the_calibration(spots):
    table = spots.set_axis([*spots.columns[:3], "frame", "x", "y"], axis=1)
    table.assign(frame=table["frame"] // 5).to_csv("a.csv", index=False)
    with pytest.raises(cilsweep.InputError, match=r"layout\.description=lab\.yaml"):
        cilsweep.simulate(**TRACKS)
    cilanalysis.describe_tracks("a.csv", pixel_size=0.5, frame_interval=5).save("lab.yaml")
    run = cilsweep.simulate(**TRACKS, **{"layout.description": "lab.yaml", "layout.movie": 2})
    assert run["x"].isel(time=0).values.tolist() == [100, 25]


def test_a_file_of_lanes_is_simulated_on_lanes(spots):
    spots.assign(**{"y (um)": spots["track"] % 2}).to_csv("a.csv", index=False)
    run = cilsweep.simulate(**TRACKS)
    assert run["layout.lane"] and np.ptp(run["y"].values) == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"layout.movie": "C"}, "has no movie C; set layout.movie to A, B"),
        ({"layout.path": "b.csv"}, "differ in their numbers or types"),
        ({"space": "box", "space.width": 350, "space.height": 350}, "off the pattern"),
    ],
)
def test_refusals(spots, settings, message):
    spots[spots["track"] != 0].to_csv("b.csv", index=False)
    with pytest.raises(cilsweep.InputError, match=message):
        cilsweep.sweep(**TRACKS | settings)


@pytest.mark.long
def test_a_movie_is_reported_beside_its_simulation(spots, capsys):
    words = ["layout=tracks", "layout.path=a.csv", "duration=25", "replicates=4", "store=a.zarr"]
    assert main(["-m", "drag_ecm=0.5,50", *words]) == 0
    assert main(["report", "a.csv", "--model", "a.zarr", "--contact-distance", "50"]) == 0
    assert "Closest of 2 points: drag_ecm=0.5." in Path("a.html").read_text("utf-8")
    assert main(["report", "a.csv", "--model", "a.csv"]) == 2
    assert "--model takes a sweep's store" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("axes", [{}, {"layout.movie": ["c/A", "d/B"], "tension": [9, 10]}])
def test_each_condition_is_shown_beside_the_runs_of_its_own_movies(spots, axes):
    spots = spots[spots["track"] < 4]
    spots.assign(condition=spots["movie"].map({"A": "c", "B": "d"})).to_csv("a.csv", index=False)
    Path("lab.yaml").write_text("columns: {condition: condition, movie: movie}")
    own = {"duration": 25, "layout.description": "lab.yaml", "drag_ecm": 1e4, "replicates": 4}
    tracks = cilanalysis.read_tracks(["a.csv"], description="lab.yaml")
    page = cilanalysis.report(tracks, "a.html", model=cilsweep.sweep(axes, **TRACKS | own), noise=0)
    rows = re.findall(
        r"<th>nearest-neighbour distance .*?<td>.*?<td>([\d.]+)", page.read_text("utf-8")
    )
    assert [*map(float, rows[:2])] == pytest.approx([200, 150], abs=0.5)


def test_a_first_frame_that_lacks_cells_has_a_note(spots):
    with pytest.warns(UserWarning, match="have 4 cells, and one of the next three has 5"):
        cilsweep.simulate(**TRACKS)


def test_a_movie_is_drawn_by_its_name(workdir, capsys):
    rows = [f"{name},{t},{t},0,1" for name, frames in (("b", 3), ("a", 5)) for t in range(frames)]
    (workdir / "t.csv").write_text("\n".join(["movie,time (min),x (um),y (um),track", *rows]))
    assert main(["movie", "t.csv", "a.gif", "movie=b"]) == 0
    assert "Drew movie b: 1 cell, from 0 to 2 min" in capsys.readouterr().out
    assert main(["movie", "t.csv", "b.gif", "movie=c"]) == 2
    assert "there is no movie c; the movies are " in capsys.readouterr().err
