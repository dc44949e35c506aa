"""The report, in a real browser."""

import base64
import io
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import cilanalysis
import cilsweep
from cilanalysis import DataError, measures
from cilsweep.cli import main

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
HOSTILE = "<b>x</b>", "</script><img src=//localhost/a>"


@pytest.fixture(scope="module")
def browser():
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if chromium is None:
        stop = pytest.fail if os.environ.get("CILSWEEP_REQUIRE_BROWSER") else pytest.skip
        stop("there is no Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=[*QUIET, "--disable-quic"])


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a page, or the report on a Dataset, and fails on any message or request."""

    @contextmanager
    def opened(ds):
        path = cilanalysis.report(ds, tmp_path / "a.html") if isinstance(ds, xr.Dataset) else ds
        assert path.stat().st_size < 10_000_000
        page, faults = browser.new_page(offline=True), []
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("request", lambda request: faults.append(request.url))
        page.goto(path.as_uri())
        yield page
        page.close()
        assert faults == [path.as_uri()]

    return opened


def chart(page, title):
    return page.locator("#scalars figure", has=page.get_by_text(title, exact=True))


def marks(page, title):
    """The estimates that a chart's dots or tiles stand for."""
    tips = chart(page, title).locator("svg title").all_text_contents()
    return [float(tip.rpartition(": ")[2].split()[0]) for tip in tips]


def try_every_menu(page):
    for number in range(page.locator("select").count()):
        menu = page.locator("select").nth(number)
        if menu.count():
            menu.select_option(index=menu.locator("option").count() - 1)


@pytest.mark.long
def test_the_command_on_a_real_store(opened, tmp_path, capsys):
    store = tmp_path / "scan.zarr"
    assert main(["-m", "delta_myo=0.3,0.5", "replicates=16", "duration=200", f"store={store}"]) == 0
    assert main(["report", str(store)]) == 0
    assert f"Report: {tmp_path / 'scan.html'}" in capsys.readouterr().out
    with opened(tmp_path / "scan.html") as page:
        truth = measures.least_distance(cilanalysis.open(store))
        np.testing.assert_allclose(marks(page, "least distance (µm)"), truth, rtol=1e-3)
        assert "delta_myo=0.3,0.5" in page.inner_text("#command")
        assert "25 µm" in page.inner_text("#parameters")
        assert page.locator("#unfinished").count() == 0


@pytest.mark.long
def test_the_movie_plays_and_scrubs_and_marks_contacts(make, opened):
    ds = make.sweep({}, replicates=1, times=101)
    ds["contacts"][:] = 0
    ds["contacts"][0, 30] = 1
    black = """() => {
        const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
        copy.drawImage(canvas, 0, 0);
        const pixels = copy.getImageData(0, 0, canvas.width, canvas.height).data;
        return new Uint32Array(pixels.buffer).filter((pixel) => pixel === 0xff000000).length;
    }"""
    with opened(ds) as page:
        assert (page.inner_text("#clock"), page.evaluate(black)) == ("0 min", 0)
        page.fill("#scrub", "30")
        assert page.inner_text("#clock") == "30 min"
        assert page.evaluate(black) > 1000
        page.click("#play")
        page.locator("#clock", has_not_text="30 min").wait_for()
        page.get_by_role("button", name="Pause").click()
        assert page.inner_text("#play") == "Play"
        assert int(page.input_value("#scrub")) > 30


@pytest.mark.long
def test_three_axes_give_heat_maps_curves_and_a_menu(make, opened):
    ds = make.sweep(
        {"delta_myo": [0.3, 0.4, 0.5], "delta_e": [0.0, 0.1], "collides": [False, True]}
    )
    ds["x"] += (ds.collides + 20 * ds.delta_e) * ds.time
    drift, title = measures.drift(ds), "drift along x (µm/min)"
    with opened(ds) as page:
        assert chart(page, title).locator("rect.tile").count() == 6
        np.testing.assert_allclose(marks(page, title), drift[..., 0].values.ravel(), rtol=1e-3)
        page.select_option("#scalars [aria-label=collides]", label="true")
        np.testing.assert_allclose(marks(page, title), drift[..., 1].values.ravel(), rtol=1e-3)
        page.select_option("[aria-label='Heat map with']", index=0)
        page.select_option("[aria-label=Across]", label="delta_e")
        page.select_option("#scalars [aria-label=delta_myo]", label="0.5")
        np.testing.assert_allclose(marks(page, title), drift[2, :, 1], rtol=1e-3)
        before = page.inner_html("#curves .charts")
        page.select_option("#curves [aria-label=collides]", label="true")
        assert page.inner_html("#curves .charts") != before


@pytest.mark.long
def test_users_text_stays_text(make, opened):
    ds = make.sweep({"layout.path": list(HOSTILE)}, cells=4, lane=False, types=HOSTILE)
    with opened(ds.assign_attrs(command=HOSTILE[1])) as page:
        try_every_menu(page)
        assert page.locator("b, img").count() == 0
        assert HOSTILE[0] in page.inner_text("#runs .legend")
        assert f"speed: {HOSTILE[0]}" in page.inner_text("#scalars")
        assert page.inner_text("#command") == HOSTILE[1]


@pytest.mark.long
def test_an_unfinished_sweep_says_so(make, opened):
    ds = make.sweep()
    ds["status"][0] = 0
    ds["status"][1, 0], ds["failure"][1, 0] = 2, 1
    ds["failure"].attrs["reason_1"] = "a rate overflowed"
    with opened(ds) as page:
        assert "8 pending and 1 failed" in page.inner_text("#unfinished")
        assert "a rate overflowed" in page.inner_text("#unfinished")
        assert len(marks(page, "speed (µm/min)")) == 2
    with opened(ds.assign(status=ds.status * 0)) as page:
        assert "nothing to measure" in page.inner_text("body")


@pytest.mark.long
def test_lanes_and_planes_and_pairs_and_grids_in_one_sweep(opened, tmp_path):
    axes = {"layout": ["single", "pair", "mixed"], "layout.lane": [False, True]}
    ds = cilsweep.sweep(axes, replicates=2, duration=60, store=tmp_path / "a.zarr")
    with opened(ds) as page:
        tips = chart(page, "share that collided").locator("svg title").all_text_contents()
        assert [tip.startswith("pair") for tip in tips] == [not tip.endswith("–") for tip in tips]
        assert chart(page, "mixing index").count() == 1
        assert "time (min)" not in page.inner_html("#runs .charts")
        try_every_menu(page)
        assert "time (min)" in page.inner_html("#runs .charts")


@pytest.mark.long
def test_a_sampled_store_has_a_section_on_sensitivity(opened, tmp_path):
    axes = {"k_off": "interval(0.6,2)", "drag_ecm": "tag(log,interval(0.3,3))"}
    settings = {"samples": 32, "replicates": 2, "duration": 30, "layout": "single"}
    ds = cilsweep.sweep(axes, store=tmp_path / "a.zarr", **settings)
    with opened(ds) as page:
        assert page.locator("#sensitivity img[alt$=speed]").evaluate("img => img.naturalWidth") > 0
        assert len(marks(page, "speed (µm/min)")) == 32
        page.select_option("[aria-label='Heat map with']", index=1)
        assert chart(page, "speed (µm/min)").locator("circle.tile").count() == 32
        try_every_menu(page)


@pytest.mark.long
def test_the_command_on_real_tracks(make, opened, tmp_path):
    z = 2 * np.arange(20)[:, None] * np.exp(1j * np.arange(5))
    z[:6, 0] = z[9:11, 1] = z[15:, 2] = np.nan
    table = make.tracks(z).to_dataframe().dropna().reset_index()
    path = tmp_path / "spots.csv"
    table.rename(columns={"cell": "particle", "time": "frame"}).to_csv(path, index=False)
    assert main(["report", str(path)]) == 2
    assert main(["report", str(path), "--pixel-size", "3", "--frame-interval", "2"]) == 0
    with opened(tmp_path / "spots.html") as page:
        assert page.locator("#table td").first.inner_text().strip() == "3"  # the speed
        assert "resampling 5 tracks" in page.inner_text("body")
        assert "size is not known" in page.inner_text("#runs")


@pytest.mark.parametrize(
    ("shape", "omitted"),
    [
        ((400, 250, 1, 5, 1), "of the 400 values of a"),
        ((1, 1, 1, 150, 10_000), "of 10,000 cells"),
        ((1, 1, 2, 200_001, 1), "one sample in"),
    ],
    ids=["points", "cells", "long"],
)
@pytest.mark.long
def test_a_huge_sweep_stays_small_and_says_what_it_left_out(make, opened, shape, omitted):
    ds = make.tracks(make.walk(shape, seed=1), dims=["a", "b"]).assign_coords(radius=25.0)
    with opened(ds) as page:
        assert omitted in page.inner_text("#left-out")


@pytest.mark.parametrize(
    "selection", [{"time": [0]}, {"time": [0, 40]}, {"cell": 0}, {"cell": [0, 1]}, {"replicate": 0}]
)
@pytest.mark.long
def test_any_selection_has_a_report(make, opened, selection):
    with opened(make.sweep(cells=9, lane=False).isel(selection)) as page:
        assert page.locator("#runs svg").count()


def test_only_an_earlier_report_is_replaced(make, tmp_path):
    ds, path = make.sweep({}), tmp_path / "a.html"
    cilanalysis.report(ds, path, title="first")
    assert "<h1>second" in cilanalysis.report(ds, path, title="second").read_text()
    path.write_text("my notes")
    with pytest.raises(DataError, match="not written by us"):
        cilanalysis.report(ds, path)
    with pytest.raises(DataError, match="cannot write"):
        cilanalysis.report(ds, path / "b.html")
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [
        ("a.html", "my notes")
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["none.zarr"], "does not exist"),
        (["."], "is not a store"),
        ([".", "."], "one store"),
        ([".", "--pixel-size", "1"], "leave out the flags"),
    ],
)
def test_bad_input_gets_one_message(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["report", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_a_program_that_imports_nothing_else_gets_every_measure(make, tmp_path):
    make.sweep().to_zarr(tmp_path / "a.zarr", zarr_format=2)
    script = "from cilanalysis import open, report; report(open('a.zarr'), 'a.html')"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert "share that collided" in (tmp_path / "a.html").read_text()


def movie_pixels(page):
    """The movie's frame over (row, column, red, green, blue and alpha)."""
    data = page.evaluate("document.getElementById('movie').toDataURL()").partition(",")[2]
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(data)))).astype(int)


@pytest.mark.long
@pytest.mark.parametrize("lane", [False, True])
def test_a_periodic_space_is_wrapped(opened, make, lane):
    ds = make.tracks(10.0 * np.arange(81)[:, None] + 100j)
    scalars = {"extent_x": 400.0, "extent_y": 200.0, "periodic": True, "pattern": ""}
    with opened(ds.assign_coords(scalars | {"radius": 25.0, "layout.lane": lane})) as page:
        page.locator("#scrub").fill("80")  # on the edge, after two laps, with a tail of 300 µm
        pixels = movie_pixels(page)
        blue = (pixels[..., 2] - pixels[..., 0] > 50).sum(0)
        columns = np.flatnonzero(blue > 50)  # those of a disc
        assert {*(columns // 500)} == {0, 3}
        assert not blue[400:550].any() and 0 < blue[1000] < 10
        path = page.locator("#runs g[clip-path] path").get_attribute("d")
        assert path.count("M") == 3


@pytest.mark.long
def test_a_pattern_is_drawn_the_right_way_up(opened, make):
    scalars = {"extent_x": 400.0, "extent_y": 200.0, "periodic": False, "pattern": "mask"}
    ds = make.tracks(np.arange(9)[:, None] * (1 + 1j)).assign_coords(scalars)
    ds.coords["mask"] = ("mask_row", "mask_column"), np.kron([[1], [0.5]], np.ones((2048, 4096)))
    with opened(ds) as page:
        pixels = movie_pixels(page)
        assert pixels[[250, 750], 1000, 0].tolist() == [237, 219]
        assert page.locator("#runs svg image").count() == 1
