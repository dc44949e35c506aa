"""Cells that move along lanes."""

import argparse

import numpy as np
import pandas as pd
import pytest

import cilsweep
from cilanalysis import measures
from cilanalysis.data.errors import DataError
from cilanalysis.io.tracks import read_tracks
from cilsweep.cli import main
from cilsweep.cli.track_flags import add_track_options, track_options

pytestmark = pytest.mark.filterwarnings("ignore::cilanalysis.tracks.TrackNote")
RNG = np.random.default_rng(1)
ALONG = (500 + RNG.normal(0, 4, (40, 3)).cumsum(axis=0)).round(3)
ACROSS = np.array([100.0, 200, 300]) + np.zeros((40, 1))
JITTER = RNG.normal(0, 0.2, ALONG.shape)


def table(**positions):
    frame, track = np.indices(ALONG.shape)
    columns = {"track": track, "t (min)": frame, **positions}
    return pd.DataFrame({name: each.ravel() for name, each in columns.items()}).to_csv(index=False)


@pytest.mark.parametrize(
    ("positions", "y"),
    [
        ({"x": ALONG}, 0),
        ({"y": ALONG}, 0),
        ({"Position (px)": ALONG, "cell length": ACROSS}, 0),
        ({"x": ALONG, "y": ACROSS}, ACROSS),
        ({"x": ACROSS, "y": ALONG}, ACROSS),
    ],
)
def test_lanes_are_detected_and_lie_along_x(read, positions, y):
    tracks = read(table(**positions), pixel_size=1)
    assert tracks["layout.lane"].item() is True
    np.testing.assert_array_equal(tracks["x"], ALONG)
    np.testing.assert_array_equal(tracks["y"], y)
    assert "lane" in tracks.notes
    assert "simulated" not in tracks.attrs


def test_the_option_overrules(read):
    tracks = read(table(x=ACROSS, y=ALONG), pixel_size=1, lane=False)
    assert tracks["layout.lane"].item() is False
    np.testing.assert_array_equal(tracks["y"], ALONG)
    with pytest.raises(DataError, match="has x but no y"):
        read(table(x=ALONG), pixel_size=1, lane=False)
    with pytest.raises(DataError, match="lane must be True, False or None"):
        read(table(x=ALONG), lane="no")
    for options in ({"lane": True}, {"columns": {"y": None}}):
        assert read(table(x=ALONG, q=JITTER), pixel_size=1, **options)["layout.lane"]


@pytest.mark.parametrize("degrees", [0, 30, 90, 135])
def test_real_lanes_at_any_angle(read, degrees):
    z = (ALONG + 1j * (ACROSS + JITTER)) * np.exp(1j * np.radians(degrees))
    unsaid = read(table(x=z.real, y=z.imag), pixel_size=1)
    assert not unsaid["layout.lane"]
    assert "give lane=True" in unsaid.notes
    tracks = read(table(x=z.real, y=z.imag), pixel_size=1, lane=True)
    np.testing.assert_allclose(
        abs(np.diff(tracks["x"], axis=0)), abs(np.diff(ALONG, axis=0)), atol=0.01
    )
    assert not np.diff(tracks["y"], axis=0).any()
    assert "left out the movement across" in tracks.notes


def test_without_y_each_numbered_lane_is_a_movie(tmp_path):
    (tmp_path / "a.csv").write_text(table(x=ALONG, lane=ACROSS))
    assert read_tracks([tmp_path / "a.csv"], pixel_size=1).sizes["replicate"] == 3


def test_lanes_and_planes_are_not_pooled(tmp_path):
    paths = [tmp_path / "lane.csv", tmp_path / "plane.csv"]
    for path, y in zip(paths, (ACROSS, ALONG[::-1]), strict=True):
        path.write_text(table(x=ALONG, y=y))
    with pytest.raises(DataError, match=r"lane.csv and .*plane.csv: some movies are on lanes"):
        read_tracks(paths, pixel_size=1)
    assert not read_tracks(paths, pixel_size=1, lane=False)["layout.lane"]


def test_the_flags():
    parser = argparse.ArgumentParser()
    add_track_options(parser)
    for flags, lane in (([], None), (["--lane"], True), (["--no-lane"], False)):
        assert track_options(parser.parse_args(flags))["lane"] is lane
    options = track_options(parser.parse_args(["--columns", "movie=A,x=3,movie=B"]))
    assert options["columns"] == {"movie": "A+B", "x": "3"}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    store = tmp_path_factory.mktemp("lanes") / "a.zarr"
    ds = cilsweep.sweep({"layout.lane": [True, False]}, replicates=4, duration=240, store=store)

    def export(name, *words, without=()):
        path = store.with_name(name)
        assert main(["export", str(store), str(path), "--overwrite", *words]) == 0
        if without:
            pd.read_csv(path).drop(columns=list(without)).to_csv(path, index=False)
        return path

    return ds, export


@pytest.mark.long
@pytest.mark.parametrize("lane", [True, False])
@pytest.mark.parametrize(
    ("name", "without"), [("a.csv", ()), ("a.parquet", ()), ("a.csv", ("layout.lane", "simulated"))]
)
def test_an_export_diffuses_as_its_store_does(exported, lane, name, without):
    ds, export = exported
    tracks = read_tracks([export(name, f"layout.lane={str(lane).lower()}", without=without)])
    assert (tracks["layout.lane"].item(), tracks.attrs["simulated"]) == (lane, 1)
    ours, stores = measures.msd(tracks), measures.msd(ds.sel({"layout.lane": lane}))
    np.testing.assert_allclose(ours, stores, rtol=1e-4)
    ours, stores = measures.furth_fit(tracks), measures.furth_fit(ds.sel({"layout.lane": lane}))
    assert float(ours["diffusivity"]) == pytest.approx(float(stores["diffusivity"]), rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("without", [(), ("layout.lane", "simulated")])
def test_an_export_of_lanes_and_planes_is_refused(exported, without):
    with pytest.raises(DataError, match="some movies are on lanes and others in the plane"):
        read_tracks([exported[1]("both.csv", without=without)])
