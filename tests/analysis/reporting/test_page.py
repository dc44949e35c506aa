"""The report, in a real browser."""

import base64
import io
import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import cilanalysis
import cilsweep
from cilanalysis import DataError, measures
from cilanalysis.paper.verdicts import Check, Claim
from cilanalysis.reporting import templates
from cilsweep.cli import main

HOSTILE = "<b>x</b>", "</script><img src=//localhost/a>"


def chart(page, title):
    return page.locator("#scalars figure", has=page.get_by_text(title, exact=True))


def marks(page, title):
    """The estimates that a chart's dots or tiles stand for."""
    tips = chart(page, title).locator("svg title").all_text_contents()
    return [float(tip.rpartition(": ")[2].split()[0]) for tip in tips]


def unfold(page):
    page.evaluate("document.querySelectorAll('details').forEach((each) => (each.open = true))")


def try_every_menu(page):
    unfold(page)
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
def test_a_refined_store_of_kept_measures_shows_its_boundary(opened, tmp_path):
    axes = {"k_off": [1, 2], "bias": "linspace(-0.3,0.5,17)"}
    keys = {"layout": "single", "duration": 20, "replicates": 32, "store": tmp_path / "a.zarr"}
    refine = {"measure": "drift", "level": 0, "along": "bias"}
    ds = cilsweep.sweep(axes, refine=refine, keep="measures", measures=["drift"], **keys)
    found = cilanalysis.boundary(measures.drift, ds, 0, "bias")[:, 0].values
    with opened(ds) as page:
        cells = page.locator("#boundary td").all_inner_texts()
        shown = [float(it.split()[0].replace("−", "-")) for it in cells]
        np.testing.assert_allclose(shown, found, atol=0.005)
        assert page.locator("#scalars .boundary circle").count() == 2
        assert page.locator("#unfinished").count() == 0 and page.locator("#play").count() == 1
        page.select_option("[aria-label='Heat map with']", index=0)
        assert page.locator("#scalars .boundary rect").count() == 1
        drifts = measures.drift(ds)[0].dropna("bias")
        np.testing.assert_allclose(marks(page, "drift along x (µm/min)"), drifts, rtol=1e-3)


@pytest.mark.long
def test_changes_headings_and_the_source_are_drawn(opened):
    keys = {"changes.bead.at": 5, "changes.bead.source_secretion": 1, "record": ["heading"]}
    ds = cilsweep.simulate(
        layout="single", polarity=0.3, attraction=1, duration=9, replicates=4, **keys
    )
    inks = """() => {
        const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
        copy.drawImage(canvas, 0, 0);
        const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
        const pixels = new Uint32Array(data.buffer);
        return [0xff222222, 0xff005ed5].map((ink) => pixels.filter((it) => it === ink).length > 50);
    }"""
    with opened(ds) as page:
        assert page.evaluate(inks) == [True, False]
        page.fill("#scrub", "5")
        assert page.evaluate(inks) == [True, True]
        assert {*page.locator("#curves .change").all_text_contents()} == {"bead"}
        assert page.locator("#paths .source").count() == 1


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
        assert "time (min)" not in page.inner_html("#paths")
        try_every_menu(page)
        assert "time (min)" in page.inner_html("#paths")


@pytest.mark.long
def test_a_sampled_store_has_a_section_on_sensitivity(opened, tmp_path):
    axes = {"k_off": "interval(0.6,2)", "drag_ecm": "tag(log,interval(0.3,3))"}
    settings = {"samples": 32, "replicates": 2, "duration": 30, "layout": "single"}
    ds = cilsweep.sweep(axes, store=tmp_path / "a.zarr", **settings)
    with opened(ds) as page:
        assert page.locator("#sensitivity img[alt$=speed]").evaluate("img => img.naturalWidth") > 0
        assert len(marks(page, "speed (µm/min)")) == 32
        for title, key in {"speed (µm/min)": "drag_ecm", "share of sites bound": "k_off"}.items():
            assert key in chart(page, title).locator("svg").text_content()
        page.select_option("[aria-label=Across]", label="k_off (1/min)")
        assert "drag_ecm" not in chart(page, "speed (µm/min)").locator("svg").text_content()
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
        ((1, 1, 1, 100, 5000), "of 5,000 cells"),
        ((1, 1, 2, 200_001, 1), "one sample in"),
    ],
    ids=["points", "cells", "long"],
)
@pytest.mark.long
def test_a_huge_sweep_stays_small_and_says_what_it_left_out(make, opened, shape, omitted):
    z = make.walk(shape, seed=1) + 80 * np.arange(shape[-1])
    ds = make.tracks(z, dims=["a", "b"]).assign_coords(radius=25.0)
    with opened(ds) as page:
        assert omitted in page.inner_text("#left-out")


@pytest.mark.parametrize(
    "selection", [{"time": [0]}, {"time": [0, 40]}, {"cell": 0}, {"cell": [0, 1]}, {"replicate": 0}]
)
@pytest.mark.long
def test_any_selection_has_a_report(make, opened, selection):
    with opened(make.sweep(cells=9, lane=False).isel(selection)) as page:
        assert page.locator("#paths svg").count()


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
        (["control=."], "one store"),
        (["control=none.csv"], "none.csv does not exist"),
        ([".", "--pixel-size", "1"], "leave out the flags"),
        ([".", "--contact-distance", "30"], "leave out the flags"),
        (["a.csv", "--contact-distance", "nan"], "above 0"),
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
        assert {*(columns // 300)} == {0, 3}
        assert not blue[240:330].any() and 0 < blue[600] < 10
        path = page.locator("#paths g[clip-path] path").get_attribute("d")
        assert path.count("M") == 3


@pytest.mark.long
def test_a_pattern_is_drawn_the_right_way_up(opened, make):
    scalars = {"extent_x": 400.0, "extent_y": 200.0, "periodic": False, "pattern": "mask"}
    ds = make.tracks(np.arange(9)[:, None] * (1 + 1j)).assign_coords(scalars)
    ds.coords["mask"] = ("mask_row", "mask_column"), np.kron([[1], [0.5]], np.ones((2048, 4096)))
    with opened(ds) as page:
        pixels = movie_pixels(page)
        assert pixels[[170, 510], 600, 0].tolist() == [237, 219]
        assert page.locator("#paths svg image").count() == 1


def fits(page):
    unfold(page)
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.long
@pytest.mark.parametrize("width", [1280, 360])
def test_it_opens_with_the_main_measures_and_fits(make, opened, width):
    ds = make.sweep({"layout.path": ["a" * 200, "b"], "k_off": [1, 2]}, times=21)
    with opened(ds.assign_attrs(git_commit="f" * 80), width) as page:
        assert page.locator("#estimates").bounding_box()["y"] < 400
        assert chart(page, "drift along x (µm/min)").is_visible()
        assert not chart(page, "share of sites bound").is_visible()
        page.get_by_text("No clear change (").click()
        assert chart(page, "share of sites bound").is_visible()
        assert all(text.endswith(".") for text in page.locator(".meaning").all_text_contents())
        assert len({page.locator(each).count() for each in ("figure", ".meaning", ".save")}) == 1
        assert fits(page)


@pytest.mark.long
def test_the_papers_page_fits_a_phone(opened, tmp_path):
    check = Check("least distance, S3 less S1", -1234.5, -1300.25, -1200.75, 0, 25)
    aside = Check("the same in S1", 1, 0, 2)
    picture = io.BytesIO()
    Image.new("L", (2000, 900)).save(picture, "PNG")
    words = dict.fromkeys(("title", "command", "overrides", "tally", "sizes", "engine"), "a" * 80)
    html = templates.render(
        "paper.html",
        sections={"Lanes": [Claim("a", "4B", "Cells part after a collision.", (check, aside))]},
        figures=[("gradient", 7, templates.embedded(picture.getvalue()), "A caption.")],
        unfinished={},
        **words,
    )
    (tmp_path / "paper.html").write_bytes(html)
    with opened(tmp_path / "paper.html", 360) as page:
        assert fits(page)
        label = "each => getComputedStyle(each, '::before').content"
        labels = [each.evaluate(label) for each in page.locator("[data-label=needs]").all()]
        assert ["needs" in each for each in labels] == [True, False]
        assert page.locator(".scroll").evaluate("each => each.scrollWidth <= each.clientWidth")


@pytest.mark.long
def test_a_panel_is_saved_with_its_words_and_legend(make, opened):
    with opened(make.sweep({"layout.path": [HOSTILE[0], "b\x01"]}, times=21)) as page:
        with page.expect_download() as saving:
            page.get_by_label("Save share of bindings as SVG").click()
        assert saving.value.suggested_filename == "share_of_bindings.svg"
        svg = ElementTree.parse(saving.value.path()).getroot()
    texts = [each.text or "" for each in svg.iter("{http://www.w3.org/2000/svg}text")]
    assert {"share of bindings", "angle from the contact (°)", "180", HOSTILE[0]} <= set(texts)
    assert re.search("in each 45° sector.*95% intervals", " ".join(texts))
    assert svg.get("font-family") and float(svg.get("height")) > 235


@pytest.mark.long
def test_uneven_values_lie_where_they_belong_and_so_does_a_contour(make, opened):
    ds = make.sweep({"a": [4.0, 0, 1, 10], "b": [0.0, 2, 3]}, replicates=2, times=11)
    ds["x"] += (ds.a + 2 * ds.b - measures.drift(ds)) * ds.time
    with opened(ds) as page:
        unfold(page)
        drift = chart(page, "drift along x (µm/min)")
        sides = "all => all.map(t => ['x', 'y', 'width', 'height'].map(k => +t.getAttribute(k)))"
        x, y, width, height = np.transpose(drift.locator(".tile").evaluate_all(sides))
        across, up = width[::3].sum() / 13, height[:3].sum() / 3.5  # pixels for a unit
        np.testing.assert_allclose(width[::3] / across, [0.5, 2, 4.5, 6])  # none below 0
        drift.get_by_label("Contour at").fill("7")
        line = drift.locator(".contour path").first.get_attribute("d")
        px, py = np.array(re.findall(r"([\d.]+) ([\d.]+)", line), float).T
        a, b = (px - x.min()) / across, 3.5 - (py - y.min()) / up
        np.testing.assert_allclose(a + 2 * b, 7, atol=0.02)
        assert np.ptp(b) == pytest.approx(3, abs=0.02)


@pytest.mark.long
def test_a_persistence_below_the_sample_interval_is_flagged(make, opened):
    z = [make.persistent_walk((8, 200, 2), 0, persistence, 1) for persistence in (0.4, 5)]
    ds = make.tracks(z, dims=["k"]).assign_coords(k=[1, 2], k_off=1.2)
    ds["x"] -= (measures.drift(ds) + 0.001) * ds.time  # a negative value is not flagged
    with opened(ds) as page:
        panel = chart(page, "persistence time (min)")
        assert [each.locator("circle[fill=white]").count() for each in (panel, page)] == [1, 1]
        assert "In 1 of 2 Fürth fits, the persistence time is below" in panel.inner_text()
        assert "extrapolation" in panel.inner_text()
        assert page.text_content("#table").count("†") == 1


@pytest.mark.long
def test_one_movie_opens_with_its_encounters_and_says_how_few_they_are(make, opened, tmp_path):
    t = np.arange(41.0)[:, None] - 20
    x = np.hstack([-2 - abs(t), 2 + abs(t), t, -t, t, -t])
    ds = make.tracks(x + 1j * np.array([0, 0, 100, 101, 200, 201]))
    with opened(cilanalysis.report(ds, tmp_path / "a.html", contact_distance=6)) as page:
        brief = page.inner_text("#found")
        assert "reversed: 0.333" in brief and "passed: 0.667" in brief
        assert "within 6 µm" in page.inner_text("body")
        assert brief.count("the tracks last 40 min") == 1
        approach = page.locator("figure", has_text="share by approach: passed").inner_text()
        assert "From 3 encounters (head to head), 0 (head to tail), 0 (side)." in approach
        assert "no interval" in approach
        assert "No encounter was seen" not in brief
    path = cilanalysis.report(ds, tmp_path / "a.html", contact_distance=0.5)
    assert "No encounter was seen" in path.read_text()


@pytest.mark.long
def test_the_command_on_conditions(make, opened, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = []
    for seed, name in enumerate(["control"] * 4 + ["drug"] * 3):
        z = make.walk((30, 6 + seed), seed, 3 if name == "drug" else 1) + 8 * np.arange(6 + seed)
        table = make.tracks(z).to_dataframe().reset_index()
        table.rename(columns={"cell": "particle", "time": "frame"}).to_csv(f"{seed}.csv")
        words.append(f"{name}={seed}.csv")
    command = ["report", *words, "--pixel-size", "1", "--frame-interval", "1"]
    assert main(command) == 0
    assert 'id="hint"' in (tmp_path / "0.html").read_text()
    assert main([*command, "--contact-distance", "5"]) == 0
    with opened(tmp_path / "0.html", 360) as page:
        assert page.inner_text("h1") == "control, drug"
        assert "63 tracks in 7 movies of 2 conditions" in page.inner_text("body")
        speed = chart(page, "speed (µm/min)").inner_text()
        assert re.search(r"Rises from 1\.\d+ µm/min in control to 3\.\d+ µm/min in drug", speed)
        assert "only 3" in page.inner_text("#caveat")
        assert page.locator("#hint").count() == 0
        assert chart(page, "share of time in contact").count() == 1
        assert page.locator("[aria-label=Run] option").all_text_contents()[-1].endswith("6.csv")
        assert fits(page)
