"""The same two tracks, written as each program writes them."""

import numpy as np
import pandas as pd
import pytest
import trackpy
from hypothesis import given, settings
from hypothesis import strategies as st

import cilsweep
from cilanalysis.data.errors import DataError
from cilanalysis.io.tracks import TrackNote, read_tracks
from cilsweep.cli import main

# Track, frame, x and y in µm. Frames are 5 min apart, and a pixel is 0.5 µm.
SPOTS = [(2, 3, 104.5, 52), (1, 0, 10, 20), (1, 1, 11.5, 21), (1, 2, 13, 19.5), (2, 1, 100, 50)]
X = [[10, np.nan], [11.5, 100], [13, np.nan], [np.nan, 104.5]]
Y = [[20, np.nan], [21, 50], [19.5, np.nan], [np.nan, 52]]
PIXELS = {"pixel_size": 0.5, "frame_interval": 5}
FRAMES = {"frame_interval": 5}

FORMS = {
    "TrackMate 7": (
        "LABEL,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME\n"
        "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame\n"
        "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame\n"
        ",,,(quality),(micron),(micron),(micron),(sec),",
        "ID{n},{n},{track},1.5,{x},{y},0.0,{s},{frame}",
        {},
    ),
    "TrackMate 6": (
        " ,Label,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME",
        "{n},ID{n},{n},{track},1.5,{x},{y},0,{s},{frame}",
        {"pixel_size": 1, **FRAMES},
    ),
    "Manual Tracking": (
        " \tTrack n°\tSlice n°\tX\tY\tDistance\tVelocity\tPixel Value",
        "{n}\t{track}\t{slice}\t{px}\t{py}\t-1\t-1\t77",
        PIXELS,
    ),
    "ibidi, without names": (
        "my first assay",
        "{n}\t{track}\t{slice}\t{px}\t{py}",
        {"columns": {"track": 2, "frame": 3, "x": 4, "y": 5}, **PIXELS},
    ),
    "MTrackJ": (
        "Nr,CID,TID,PID,x [micron],y [micron],t [min],I [val],D2S [micron],v [micron/min]",
        "{n},{track},1,{n},{x},{y},{min},9,NA,NA",
        {},
    ),
    "Imaris": (
        "\nPosition\n ==================== \n"
        "Position X,Position Y,Position Z,Unit,Category,Collection,Time,TrackID,ID,",
        "{x},{y},4.5,µm,Spot,Position,{slice},100000000{track},{n},",
        FRAMES,
    ),
    "Imaris, with times": (
        "Position X;Position Y;Position Z;Unit;Birth [s];Time [s];Time Index;TrackID;ID",
        "{x};{y};0;um;0;{s};{slice};100000000{track};{n}",
        {},
    ),
    "CellProfiler": (
        "ImageNumber,ObjectNumber,Location_Center_X,Location_Center_Y,TrackObjects_Label_50,"
        "TrackObjects_TrajectoryX_50",
        "{slice},1,{px},{py},{track}.0,0.25",
        PIXELS,
    ),
    "Mastodon": (
        "Label,ID,Spot frame,Spot position,Spot position,Spot position,Spot track ID\n"
        ",,,X,Y,Z,\n,,,(µm),(µm),(µm),",
        "{n},{n},{frame},{x},{y},0,{track}",
        FRAMES,
    ),
    "ilastik": (
        "frame,labelimageId,trackId,lineageId,Center_of_the_object_0,Center_of_the_object_1",
        "{frame},1,{track},2,{px},{py}",
        PIXELS,
    ),
    "Volocity": (
        "ID,Track ID,Timepoint,Rel. Time (s),Centroid X,Centroid Y,Centroid X (µm),Centroid Y (µm)",
        "{n},{track},{slice},{s},{px},{py},{x},{y}",
        {},
    ),
    "btrack": ("ID t x y z parent root", "{track} {frame} {px} {py} 0 {track} {track}", PIXELS),
    "napari": ("track_id,t,y,x", "{track},{frame},{py},{px}", PIXELS),
    "nm and hours": ("cell,Time (h),x_nm,Y [mm],Δx", "c{track},{h:.2f},{x}e3,{y}e-3,1", {}),
    "with boxes and velocities": (
        "Track,Timepoint (min),x_min,y_min,x (µm/min),x,y",
        "{track},{min},0,0,{n},{px},{py}",
        {"pixel_size": 0.5},
    ),
    "named by the user": (
        "Zelle;Zeit [min];Rechts [µm];Hoch [µm]",
        "{track};{min};{x};{y}",
        {"columns": {"track": "zelle", "time": "Zeit", "x": "Rechts [µm]", "y": "Hoch"}},
    ),
}


def lines(pattern, spots=SPOTS):
    for n, (track, frame, x, y) in enumerate(spots, 1):
        times = {"slice": frame + 1, "min": 5 * frame, "s": 300 * frame, "h": frame / 12}
        yield pattern.format(n=n, track=track, frame=frame, x=x, y=y, px=2 * x, py=2 * y, **times)


def check(tracks):
    assert tracks["x"].dims == ("time", "cell")
    assert (tracks["x"].units, tracks["time"].units) == ("µm", "min")
    np.testing.assert_allclose(tracks["time"], [0, 5, 10, 15])
    np.testing.assert_allclose(tracks["x"], X)
    np.testing.assert_allclose(tracks["y"], Y)


@pytest.mark.long
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_tables(read, form, encoding):
    header, pattern, options = FORMS[form]
    check(read("\r\n".join([header, *lines(pattern), ""]), encoding=encoding, **options))


@pytest.mark.filterwarnings("ignore:::trackpy.utils")
def test_trackpys_own_output_as_csv_xlsx_and_parquet(tmp_path):
    found = pd.DataFrame([(2 * y, 2 * x, f) for _, f, x, y in SPOTS], columns=["y", "x", "frame"])
    trackpy.quiet()
    linked = trackpy.filter_stubs(trackpy.link(found, 20, memory=1), 2)
    linked.to_csv(tmp_path / "a.csv")
    linked.to_excel(tmp_path / "a.xlsx")
    linked.reset_index(drop=True).to_parquet(tmp_path / "a.parquet")
    for name in ("a.csv", "a.xlsx", "a.parquet"):
        check(read_tracks(tmp_path / name, **PIXELS))


def test_mtrackjs_own_file(read):
    text = ["MTrackJ 1.5.1 Data File", "Assembly 1"]
    for track in (1, 2):
        own = [spot for spot in SPOTS if spot[0] == track]
        text += [
            f"Cluster {track}",
            "Track 1",
            *lines("Point {n} {px} {py} 1.0 {slice}.0 1.0", own),
        ]
    check(read("\n".join([*text, "End of MTrackJ Data File"]), "a.mdf", **PIXELS))


def simple_xml(units='spaceUnits="micron" frameInterval="300.0" timeUnits="sec"'):
    pattern = '<detection t="{frame}" x="{x}" y="{y}" z="0.0" />'
    particles = ("".join(lines(pattern, [s for s in SPOTS if s[0] == track])) for track in (1, 2))
    body = "".join(f"<particle>{each}</particle>" for each in particles)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<Tracks nTracks="2" {units}>{body}</Tracks>'


def full_xml(spots=SPOTS, tracks=((2, 3, 3, 4), (5, 1)), shown=(0, 1)):
    pattern = (
        '<Spot ID="{n}" POSITION_X="{x}" POSITION_Y="{y}" POSITION_T="{min}" FRAME="{frame}"/>'
    )
    edge = '<Edge SPOT_SOURCE_ID="{}" SPOT_TARGET_ID="{}"/>'
    body = "".join(
        f'<Track TRACK_ID="{number}">{"".join(map(edge.format, ends[::2], ends[1::2]))}</Track>'
        for number, ends in enumerate(tracks)
    )
    filtered = "".join(f'<TrackID TRACK_ID="{number}"/>' for number in shown)
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<TrackMate><Model spatialunits="µm" '
        f'timeunits="min"><AllSpots>{"".join(lines(pattern, spots))}</AllSpots><AllTracks>{body}'
        f"</AllTracks><FilteredTracks>{filtered}</FilteredTracks></Model></TrackMate>"
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "latin-1"])
def test_both_kinds_of_trackmate_xml(read, encoding):
    check(read(simple_xml(), "a.xml", encoding))
    check(read(full_xml(), "a.xml", encoding))


def test_xml_leaves_out_what_trackmate_hides(read):
    spots = [*SPOTS, (0, 0, 1, 1), (0, 1, 2, 2), (0, 2, 3, 3)]
    tracks = read(full_xml(spots, ((2, 3, 3, 4), (5, 1), (6, 7))), "a.xml")
    check(tracks)
    assert "dropped 1 of the tracks" in tracks.notes
    assert "dropped 1 spot with no track" in tracks.notes


def test_xml_links_give_divisions_and_mergers(read):
    spots = [(0, 0, 0, 0), (0, 1, 1, 0), (0, 2, 2, 1), (0, 2, 2, -1), (0, 3, 3, 1), (0, 4, 4, 0)]
    tracks = read(full_xml(spots, [(1, 2, 2, 3, 4, 2, 3, 5, 5, 6, 4, 6)], [0]), "a.xml")
    assert tracks["x"].count("time").values.tolist() == [2, 2, 1, 1]
    assert tracks["track"].values.tolist() == ["0.1", "0.2", "0.3", "0.4"]
    assert "1 division" in tracks.notes
    assert "1 merger" in tracks.notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY b "12">]><Tracks frameInterval="&b;"/>', "never expanded"),
        (full_xml()[:-30], "not well-formed"),
        ("<html><body>Not found</body></html>", "holds no TrackMate tracks"),
        (full_xml(tracks=[(1, 99)]), "links that do not match"),
        (full_xml(tracks=[]), "no spot has a track"),
        (simple_xml().replace('"13"', '"1,3"'), "<detection> with a missing or unreadable"),
        (simple_xml('spaceUnits="pixel" frameInterval="1.0" timeUnits="frame"'), "pixel_size"),
        (simple_xml('spaceUnits="µm" frameInterval="0.0" timeUnits="sec"'), "every time is 0"),
    ],
)
def test_xml_refusals(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text, "a.xml")


@pytest.mark.long
@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_our_own_export_comes_back(tmp_path, name):
    store, out = tmp_path / "a.zarr", tmp_path / name
    ds = cilsweep.sweep(replicates=3, duration=6, sample_interval=0.5, store=store)
    assert main(["export", str(store), str(out)]) == 0
    with pytest.warns(TrackNote, match="3 movies"):
        tracks, pooled = read_tracks([out]), read_tracks(out)
    for key in ("x", "y", "time"):
        np.testing.assert_allclose(tracks[key], ds[key], rtol=1e-6)
    assert dict(pooled.sizes) == {"time": 13, "cell": 6}


def test_an_export_of_several_points_is_noted(tmp_path):
    store, out = tmp_path / "a.zarr", tmp_path / "a.csv"
    cilsweep.sweep({"k_off": [1, 2]}, replicates=2, duration=3, store=store)
    assert main(["export", str(store), str(out)]) == 0
    with pytest.warns(TrackNote, match="several points of a sweep"):
        assert read_tracks([out]).sizes["replicate"] == 4


WHOLE = [("\n".join([header, *lines(row), ""]), options) for header, row, options in FORMS.values()]
WHOLE += [(simple_xml(), {}), (full_xml(), {})]
SLIPS = ["", *'\n,;\t "-.0179<µ\0', "NaN", "1e300", "1e-300", "e99", "inf"]


@pytest.mark.long
@pytest.mark.filterwarnings("error", "ignore::cilanalysis.tracks.TrackNote")
@settings(max_examples=150, derandomize=True, deadline=None)
@given(whole=st.sampled_from(WHOLE), seed=st.integers(0, 2**32))
def test_a_damaged_file_gives_tracks_or_a_message(tmp_path_factory, whole, seed):
    (text, options), rng = whole, np.random.default_rng(seed)
    for at in rng.integers(len(text), size=rng.integers(1, 4)):
        text = text[:at] + SLIPS[rng.integers(len(SLIPS))] + text[at + rng.choice([0, 1, 1, 40]) :]
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_text(text, "utf-8")
    try:
        tracks = read_tracks(path, **options)
    except DataError as error:
        assert "damaged" in str(error)
    else:
        assert 2 <= np.isfinite(tracks["x"]).sum() == tracks["y"].count() <= len(SPOTS) + 1
