"""Two cells, under the headings and in the arrangements that programs and people give them."""

import datetime as dt

import openpyxl
import pytest

from cilanalysis.data.errors import DataError
from cilanalysis.io.tracks import read_tracks

A = [31 + 40j, 34 + 42j, 33 + 47j, 38 + 49j]
B = [210 + 150j, 206 + 153j, 205 + 158j, 199 + 157j]
PIXELS = {"pixel_size": 1, "frame_interval": 5}
START = dt.datetime(2024, 3, 1, 23, 50)


def fields(frame, z):
    at = START + dt.timedelta(minutes=5 * frame)
    return {"f": frame, "i": frame + 1, "m": 5 * frame, "at": at, "x": z.real, "y": z.imag}


def rows(pattern, path, c=1):
    lines = (pattern.format(c=c, n=10 * c + f, **fields(f, z)) for f, z in enumerate(path))
    return "".join(line + "\n" for line in lines)


def long(header, pattern):
    return f"{header}\n{rows(pattern, A)}{rows(pattern, B, 2)}"


def wide(header, pattern):
    pairs = enumerate(zip(A, B, strict=True))
    lines = (pattern.format(u=b.real, v=b.imag, **fields(f, a)) for f, (a, b) in pairs)
    return "\n".join([header, *lines, ""])


@pytest.fixture
def check(read, paths_of):
    def check(text, **options):
        tracks = read(text, **(options or PIXELS))
        assert paths_of(tracks) == [A, B]
        assert tracks["time"].values == pytest.approx([0, 5, 10, 15])
        return tracks.notes

    return check


@pytest.mark.long
@pytest.mark.parametrize(
    "header",
    [
        "Object #,Frame #,X,Y",
        "Track #,Frame No.,X-Position,Y-Position",
        "trackIdx,frameIdx,xCoord,yCoord",
        "TRACK NUMBER,TIME POINT ID,CENTER OF MASS X,CENTER OF MASS Y",
        "Cell Label,t_index,Nucleus X,Nucleus Y",
        "GFP Track ID,Image Frame,x_smoothed,y_smoothed",
        "label,frame,centroid_x (px),centroid_y (px)",
        "ID,ND.T,PositionX,PositionY",
        "Object No,Timepoint,Track Point X,Track Point Y",
        "cell.id,time.step,loc.x,loc.y",
        "ROI,Slice,XM,YM",
        "trajectory_label,Time N,cx,cy",
        "nuc_id,acq_frame,nuc_x,nuc_y",
    ],
)
def test_headings_are_matched_by_their_words(check, header):
    check(long(header, "{c},{f},{x},{y}"))


def test_a_heading_with_a_word_too_many_is_noted_and_never_beats_a_plain_one(check):
    assert "took column 'Nucleus X' for x" in check(
        long("track,frame,Nucleus X,Nucleus Y", "{c},{f},{x},{y}")
    )
    assert not check(long("raw x,raw y,track,n_frames,frame,x,y", "{n},{n},{c},4,{f},{x},{y}"))


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("track,frame,Velocity X,Velocity Y", "no positions"),
        ("track,frame,dX,dY", "no positions"),
        ("track,frame,Δ x,Δ y", "no positions"),
        ("TRACK_ID,EDGE_TIME,EDGE_X_LOCATION,EDGE_Y_LOCATION", "no positions and no time"),
        ("track,Time Interval,x,y", "no time or frame"),
        ("Track length,frame,x,y", "no track column"),
        ("Cell type,frame,x,y", "no track column"),
        ("track,frame,x,Hoch", "has x but no y.*'Hoch'"),
    ],
)
def test_measurements_are_not_taken_for_what_they_measure(read, header, message):
    with pytest.raises(DataError, match=message):
        read(long(header, "{c},{f},{x},{y}"), **PIXELS)


def test_a_title_with_the_words_of_headings_is_no_header(check):
    title = "Each cell with its x and y by time and frame , in this unit\n"
    check(title + long("track,frame,x,y", "{c},{f},{x},{y}"))


PLAIN = "{f},{x},{y}"
NAMED = "{c},{f},{x},{y}"
TRACKMATE = "TRACK_ID,FRAME,POSITION_X,POSITION_Y\nTrack ID,Frame,X,Y\n,,(pixel),(pixel)\n"


@pytest.mark.long
@pytest.mark.parametrize(
    "text",
    [
        f"frame,x,y\n{rows(PLAIN, A)}\n{rows(PLAIN, B)}",
        f"frame,x,y\n{rows(PLAIN, A)},,\n,,\n{rows(PLAIN, B)}".replace("\n", "\r\r\n"),
        f"frame,x,y\n{rows(PLAIN, A)}frame,x,y\n{rows(PLAIN, B)}",
        f"Cell 1\nframe,x,y\n{rows(PLAIN, A)}\nCell 2\nframe,x,y\n{rows(PLAIN, B)}",
        f"x,y,frame\nTrack 1\n{rows('{x},{y},{f}', A)}Track 2\n{rows('{x},{y},{f}', B)}",
        f"t,x,y\nTrack #,1\n{rows(PLAIN, A)}Track #,2\n{rows(PLAIN, B)}",
        f"t,x,y\nfirst one,,\n{rows(PLAIN, A)}the other,,\n{rows(PLAIN, B)}",
        f"t x y\n%% Trajectory 1\n{rows(PLAIN, A)}%% Trajectory 2\n{rows(PLAIN, B)}".replace(
            ",", " "
        ),
        f"# t x y\n# track 1\n{rows(PLAIN, A)}\n\n# track 2\n{rows(PLAIN, B)}".replace(",", " "),
        f"cell,t,x,y\nCell 1\n{rows(',' + PLAIN, A)}Cell 2\n{rows(',' + PLAIN, B)}",
        f"cell,t,x,y\na{rows(',' + PLAIN, A)}b{rows(',' + PLAIN, B)}",
        f"ID,t,x,y\n1{rows(',' + PLAIN, A)}\n2{rows(',' + PLAIN, B)}",
        f"Nr,Slice,X,Y\n{rows('{n},' + PLAIN, A)}\n{rows('{n},' + PLAIN, B, 2)}",
        f"track,frame,x,y\n{rows(NAMED, A)}TRACK,FRAME,X,Y\n{rows(NAMED, B)}",
        f"track,frame,x,y\n{rows(NAMED, A)}\n{rows(NAMED, B)}",
        f"{TRACKMATE}{rows(NAMED, A)}{TRACKMATE}{rows(NAMED, B)}",
        "Repeat,"
        + TRACKMATE.replace("\n", "\n1,", 2)
        + rows("1," + NAMED, A)
        + "2,Track ID,Frame,X,Y\n2,,,(pixel),(pixel)\n"
        + rows("2," + NAMED, B),
        "track,frame,x,y\n"
        + "\n".join(
            f"1,{f},{a.real},{a.imag}\n2,{f},{b.real},{b.imag}\n"
            for f, (a, b) in enumerate(zip(A, B, strict=True))
        ),
    ],
)
def test_blocks(check, text):
    check(text)


def test_a_tracks_number_in_wide_digits_is_the_same_track(check):
    check(long("track,frame,x,y", NAMED).replace("\n1,", "\n１,", 1))


def test_headings_on_every_page_do_not_cut_a_track(check):
    lines = long("track,frame,x,y", NAMED).splitlines(keepends=True)
    assert "read as one movie" in check("".join([*lines[:3], lines[0], *lines[3:]]))


def test_the_titles_of_blocks_are_noted_as_conditions(check):
    text = f"Control\ntrack,frame,x,y\n{rows(NAMED, A)}\nY-27632\n{rows(NAMED, B, 2)}"
    assert "differ in the titles ('Control', 'Y-27632')" in check(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"track,frame,x,y\n{rows(NAMED, A)}track,frame,y,x\n{rows(NAMED, B)}", "row 6 has other"),
        (TRACKMATE + rows(NAMED, A) + TRACKMATE.replace("pixel", "mm") + rows(NAMED, B), "row 10"),
        ("frame,x,y\n0,1,1\n0,9,9\n\n1,2,2\n1,8,8\n", "no track column"),
        (wide("t,x1,y1,x2,other", "{f},{x},{y},{u},{v}"), "2 cells side by side, but 1 col"),
        (wide("t,x1 (px),y1 (px),x2 (mm),y2 (mm)", "{f},{x},{y},{u},{v}"), "different units"),
    ],
)
def test_parts_that_do_not_match_are_refused(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text, **PIXELS)


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("frame,x1,y1,x2,y2", "{f},{x},{y},{u},{v}"),
        ("frame,x,y,x,y", "{f},{x},{y},{u},{v}"),
        ("t,x_1,x_2,y_2,y_1", "{f},{x},{u},{v},{y}"),
        ("Frame,X1,Y1,Flag1,X2,Y2,Flag2", "{f},{x},{y}, ,{u},{v},*"),
        ("frame,Cell 1 X,Cell 1 Y,Cell 2 X,Cell 2 Y", "{f},{x},{y},{u},{v}"),
        ("frame,leader_x,leader_y,follower_x,follower_y", "{f},{x},{y},{u},{v}"),
        ("frame,Cell 1,,Cell 2,\n,x,y,x,y", "{f},{x},{y},{u},{v}"),
        ("t,x (px),y (px),,t.1,x (px).1,y (px).1", "{f},{x},{y},,{f},{u},{v}"),
        ("ID...1,t...2,x...3,y...4,ID...5,t...6,x...7,y...8", "1,{f},{x},{y},2,{f},{u},{v}"),
        ("Track n°,Slice n°,X,Y,Track n°,Slice n°,X,Y", "1,{i},{x},{y},1,{i},{u},{v}"),
    ],
)
def test_cells_side_by_side(check, header, pattern):
    assert "2 cells side by side" in check(wide(header, pattern))


def test_conditions_side_by_side_are_noted(check):
    assert "'ctrl', 'drug'" in check(wide(",ctrl,,drug,\nt,x,y,x,y", "{f},{x},{y},{u},{v}"))
    text = wide("t,Treatment,x,y,Treatment.1,x.1,y.1", "{f},ctrl,{x},{y},drug,{u},{v}")
    assert "'Treatment' ('ctrl', 'drug')" in check(text)


def test_a_second_position_without_a_track_of_its_own_is_noted(read, paths_of):
    tracks = read(wide("track,t,x,y,x.1,y.1", "1,{f},{x},{y},{u},{v}"), **PIXELS)
    assert paths_of(tracks) == [A]
    assert "not 'x.1'" in tracks.notes


@pytest.mark.long
@pytest.mark.parametrize(
    ("heading", "time", "options"),
    [
        ("Time [h:m:s.ms]", "0:{m:02}:00.000", {}),
        ("Time hh:mm", "00:{m:02}", {}),
        ("Time [m:s]", "{m}:00", {}),
        ("Time (min)", "{m}:00", {}),
        ("time", "{m}:00", {"time_unit": "min"}),
        ("time", "0:{m:02}", {"frame_interval": 5}),
        ("time", "0:{m:02}:00", {"time_unit": "s"}),
        ("elapsed", "2 days 00:{m:02}:00", {}),
        ("Time", "{at:%H:%M:%S}", {}),
        ("Time", "{at:%I:%M %p}", {}),
        ("timestamp", "{at:%Y-%m-%dT%H:%M:%S}+01:00", {}),
        ("Date/Time", "{at:%d.%m.%Y %H:%M}", {}),
        ("Acquisition time", "{at:%m/%d/%Y %I:%M:%S %p}", {}),
        ("Minutes", "{m}", {}),
        ("timeMin", "{m}", {}),
    ],
)
def test_clock_times(check, heading, time, options):
    check(long(f"track,{heading},x,y", f"{{c}},{time},{{x}},{{y}}"), pixel_size=1, **options)


@pytest.mark.filterwarnings("ignore::cilanalysis.tracks.TrackNote")
@pytest.mark.parametrize(
    "form", [lambda at: at, dt.datetime.time, lambda at: at - dt.datetime(2024, 3, 1)]
)
def test_a_workbooks_own_times(tmp_path, paths_of, form):
    book = openpyxl.Workbook()
    book.active.append(["track", "time", "x (µm)", "y (µm)"])
    for track, path in enumerate([A, B]):
        for frame, z in enumerate(path):
            book.active.append([track, form(fields(frame, z)["at"]), z.real, z.imag])
    book.save(tmp_path / "a.xlsx")
    tracks = read_tracks(tmp_path / "a.xlsx")
    assert (paths_of(tracks), tracks.sample_interval) == ([A, B], 5)


@pytest.mark.parametrize(
    ("time", "message"),
    [("0:{m:02}", "give time_unit"), ("noon", "row 2.*neither a number nor a time")],
)
def test_unclear_times_are_refused(read, time, message):
    with pytest.raises(DataError, match=message):
        read(long("track,time,x,y", f"{{c}},{time},{{x}},{{y}}"), pixel_size=1)


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("time", "{at:%Y-%m-%d}"),
        ("timestamp", "{at:%d.%m.%Y}"),
        ("timestamp", "{at:%a %b %d %H:%M:%S %Y}"),
        ("timestamp", "{at:%Y-%m-%d %H}:00"),
        ("Date", "{at:%Y-%m-%d}"),
        ("filename", "img_t{f:03}_c1.tif"),
        ("Image Name", "img{f}.tif"),
        ("Sample", "{i}"),
        ("Frame", "0"),
        ("time", "0"),
    ],
)
def test_a_column_that_says_no_more_than_the_frames_does_no_harm(check, heading, value):
    notes = check(long(f"{heading},track,Slice,x,y", f"{value},{NAMED}"))
    assert "movie" not in notes.replace("'movie'", "")


def test_a_constant_frame_column_yields_to_the_times_or_is_blamed(read, check):
    check(long("track,frame,time,x,y", "{c},1,{m},{x},{y}"))
    with pytest.raises(DataError, match="column 'frame' is 1 in every row"):
        read(long("track,frame,x,y", "{c},1,{x},{y}"), **PIXELS)


@pytest.mark.parametrize(
    "name", ["-1.000", "-1.000000e+00", "−1", "-999", "untracked", "#REF!", '"-1,0"']
)
def test_a_track_that_stands_for_none(check, name):
    text = long("track,frame,x,y", NAMED) + rows(f"{name},{PLAIN}", [z + 70 for z in A])
    assert "dropped 4 spots with no track" in check(text)


@pytest.mark.long
@pytest.mark.parametrize("value", ["0", "0.000", "-1", "-999"])
@pytest.mark.parametrize("lost", [[0], [1], [2, 3], [0, 3], [0, 1, 2, 3]])
def test_a_lost_cell_that_is_padded(read, paths_of, value, lost):
    lines = long("track,frame,x,y", NAMED).splitlines()
    for frame in lost:
        lines[1 + frame] = f"1,{frame},{value},{value}"
    tracks = read("\n".join(lines), **PIXELS)
    kept = [z for frame, z in enumerate(A) if frame not in lost]
    assert paths_of(tracks) == [path for path in (kept, B) if path]
    assert f"dropped {len(lost)} spot" in tracks.notes


def test_tracks_from_a_common_origin_keep_it_and_lose_their_padding(read, paths_of):
    a, b = [0, 0, 40 + 3j, 42 + 5j, 41 + 8j], [0, -2 + 1j, 0, 3 + 1j, 5 + 3j]
    text = f"track,frame,x,y\n{rows(NAMED, a)}{rows(NAMED, b, 2)}"
    assert paths_of(read(text, **PIXELS)) == [a, b]
    text = f"track,frame,x,y\n{rows(NAMED, [*a, 0, 0])}{rows(NAMED, [0, 1 + 2j, 4j], 2)}"
    assert paths_of(read(text, **PIXELS)) == [a, [0, 1 + 2j, 4j]]


def test_a_row_with_only_a_clock_time_parts_no_block(read, paths_of):
    lines = rows("0:{m:02}:00,{x},{y}", A).splitlines()
    lines[1] = "0:05:00"
    text = "\n".join(["time,x,y", *lines, "", rows("0:{m:02}:00,{x},{y}", B)])
    assert paths_of(read(text, pixel_size=1)) == [[A[0], *A[2:]], B]


def test_totals_are_refused_in_a_column_that_is_not_read(read):
    with pytest.raises(DataError, match=r"row of totals.*ends_at"):
        read(long("area,track,frame,x,y", "{n}.5," + NAMED) + "Total,12,12,960,796\n", **PIXELS)
