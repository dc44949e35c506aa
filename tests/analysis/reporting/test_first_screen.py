"""What the report leads with, and how it reads in print and by the keyboard."""

import io
import itertools
import re
from unicodedata import normalize

import numpy as np
import pytest
import xarray as xr

import cilanalysis
import cilsweep
from cilanalysis import measures
from cilanalysis.data import formatting
from cilanalysis.data.ensemble import as_ensemble
from cilanalysis.reporting import leading, measuring
from cilanalysis.statistics.changes import adjusted
from cilsweep.cli import main


def movies(make, speeds, count, seed=0):
    """Conditions of these speeds, whose movies differ by 10%."""
    rng, shape = np.random.default_rng(seed), (len(speeds), count)
    z = make.persistent_walk((*shape, 30, 8), seed, 3, 1, fine=2)
    z = z * (np.array(speeds)[:, None] * rng.lognormal(0, 0.1, shape))[..., None, None]
    ds = make.tracks(z + 40 * np.arange(8), dims=["condition"])
    return ds.assign_coords(condition=[f"siRNA_{it}" for it in range(len(speeds))])


def ranked(ds):
    part, panels = measuring.measured(as_ensemble(ds), 1, [])[0]
    return part, leading.with_findings(part, panels)


def table(ds):
    part, panels = ranked(ds)
    main = [it for it in panels if it.is_main]
    rows = leading.estimates(part, main)["rows"]
    return {it.quantity.name: [row[2][i] for row in rows] for i, it in enumerate(main)}


def as_text(result):
    return formatting.format_interval(*result.values)


@pytest.mark.parametrize(("count", "seed"), [*itertools.product((2, 3), range(2))])
def test_a_halved_speed_leads_with_the_intervals_of_python(make, count, seed):
    ds = movies(make, [1, 0.5], count, seed)
    each = cilanalysis.interval(measures.speed, ds)
    step = cilanalysis.difference(
        measures.speed, ds, *({"condition": f"siRNA_{i}"} for i in (1, 0))
    )
    assert table(ds)["speed"] == [as_text(each[0]), as_text(each[1]), as_text(step)]
    assert step[0] / each[0, 0] == pytest.approx(-0.5, abs=0.2)


def test_a_sweep_has_the_intervals_of_its_closing_table_and_of_difference(workdir):
    ds = cilsweep.sweep({"delta_myo": [0.1, 0.9]}, replicates=24, duration=200, store="a.zarr")
    found, closing = table(ds), cilanalysis.summary(ds, measures=["least_distance", "moved_apart"])
    for name, measure in (
        ("least_distance", measures.least_distance),
        ("apart", measures.moved_apart),
    ):
        step = cilanalysis.difference(measure, ds, {"delta_myo": 0.9}, {"delta_myo": 0.1})
        assert found[name][:2] == [as_text(it) for it in closing[name]]
        assert found[name][2][1] == as_text(step)[1]


def test_a_wide_interval_leaves_its_value_two_figures():
    assert formatting.format_interval(0.9605, 0.64, 1.27) == ("0.96", "0.64 to 1.27")


def test_a_change_is_clear_when_its_corrected_p_value_is_at_most_5_percent(make):
    tests = [
        finding
        for seed in range(3)
        for panel in ranked(movies(make, [1, 0.6], 4, seed))[1]
        for finding in panel.findings
    ]
    assert {it.clear for it in tests} == {True, False}
    assert [it.clear for it in tests] == [it.p <= 0.05 for it in tests]
    assert [adjusted(p, [0.01, 0.04, 0.03]) for p in (0.01, 0.03, 0.04)] == [0.03, 0.06, 0.06]


def test_a_turn_that_never_happens_is_as_rare_as_the_turns_can_tell(make):
    ds = make.tracks(np.arange(101.0)[:, None] * np.arange(1, 13).reshape(3, 1, 4) + 0j)
    share, low, high = cilanalysis.interval(measures.turning_angles, ds).values[-1]
    assert (share, low) == (0, 0) and high == pytest.approx(1.96**2 / (3 * 99 * 4), rel=0.01)


def test_the_methods_of_conditions_say_how_the_difference_was_made(make, workdir):
    page = cilanalysis.report(movies(make, [1, 0.5], 3), "a.html").read_text("utf-8")
    methods = re.search(r'id="methods">(.*)</p>', page)[1]
    assert "siRNA_1 had 24 tracks in 3 movies" in methods and "replicates" not in methods
    assert "a t interval, with standard errors from a jackknife over movies" in methods
    assert "The main measures were: speed (" in methods


def test_one_fact_is_listed_once(make):
    z = make.walk((2, 12, 21, 3), 0, 1, np.array([0, 0.5])[:, None, None, None])
    panels = ranked(make.tracks(z, dims=["k"]).assign_coords(k=[1, 2], k_off=1.0))[1]
    listed = {it.panel.quantity.name: it for it in leading.headlines(panels)}
    alike = {it.quantity.name for it in listed["drift"].alike}
    assert {"displacement", "forward_migration_index"} <= alike and not alike & {*listed}


def test_two_replicates_cannot_tell_of_a_share(make):
    ds = make.sweep({"k": [0, 1]}, 2, times=5)
    ds["bound_share"] = 0 * ds.bound_share + 0.2 + 0.6 * (ds.k == ds.replicate)
    (finding,) = next(it for it in ranked(ds)[1] if it.quantity.name == "bound_share").findings
    assert finding.text.startswith("2 replicates cannot tell") and "(" not in finding.text


def test_an_unclear_change_is_told_where_it_is_largest(make):
    drift = np.array([[0, 0], [0.5, -0.4]])[..., None, None, None]
    ds = make.tracks(make.walk((2, 2, 3, 5, 1), 0, 1, drift), dims=["a", "b"])
    ds = ds.assign_coords(a=[0, 1], b=[0, 1], k_off=1.0)
    panel = next(it for it in ranked(ds)[1] if it.quantity.name == "displacement")
    finding = next(it for it in panel.findings if it.key == "a")
    steps = measures.displacement(ds).diff("a")[0]
    said = re.search(r"with b=(\d); a difference of (\S+)", finding.text)
    assert int(said[1]) == abs(steps).argmax("b") and not finding.clear
    assert float(said[2].replace("−", "-")) == pytest.approx(steps.values[int(said[1])], abs=0.6)


def test_the_methods_name_what_differs_from_the_defaults(workdir):
    words = ["-m", "delta_myo=0.3,0.5", "k_off=2", "repulsion=0.2", "replicates=3", "duration=20"]
    assert main(words) == 0
    (store,) = (workdir / "results").glob("*.zarr")
    assert main(["report", str(store), "--patience", "7"]) == 0
    page = store.with_suffix(".html").read_text("utf-8")
    assert "<h1>Pairs of cells: a sweep of delta_myo</h1>" in page
    methods = re.search(r'id="methods">(.*)</p>', page)[1]
    for part in (
        "Uatay (2019, arXiv:1901.02386), extended by forces between cells.",
        "We varied delta_myo (0.3, 0.5).",
        "except k_off = 2 1/min and repulsion = 0.2 nN/µm.",
        "2 points × 3 replicates",
        "1,000 resamples",
        f"cilsweep {cilsweep.__version__} (engine",
    ):
        assert part in methods


def test_patience_reaches_the_measures_of_encounters(make, tmp_path):
    t = np.arange(41.0)[:, None] - 10
    ds = make.tracks(np.hstack([-2 + t.clip(max=0), 2 - t.clip(max=0)]) + 0j)
    parting = make.tracks(np.hstack([-2 - abs(t), 2 + abs(t)]) + 100j)
    ds = xr.concat([ds, parting], "cell").assign_coords(cell=np.arange(4))
    page = cilanalysis.report(ds, tmp_path / "a.html", contact_distance=6).read_text("utf-8")
    assert "--patience" in page and "encounters: together" not in page  # which would be 0
    page = cilanalysis.report(ds, tmp_path / "a.html", contact_distance=6, patience=20)
    assert "encounters: together</strong>: 0.5" in page.read_text("utf-8")


def test_a_contact_distance_that_spans_the_field_is_not_used(make, tmp_path):
    ds = make.tracks(make.walk((5, 100), 0) + 20 * np.arange(100))
    with pytest.warns(UserWarning, match="99 others within the contact distance of 5000 µm"):
        page = cilanalysis.report(ds, tmp_path / "a.html", contact_distance=5000).read_text("utf-8")
    assert "more than it can touch" in page and "time in contact" not in page


@pytest.mark.long
def test_nine_conditions_fit_the_first_screen_and_all_have_labels(make, opened):
    with opened(movies(make, np.linspace(1, 0.5, 9), 2)) as page:
        box = page.locator("#estimates").bounding_box()
        assert box["y"] + box["height"] < 800
        for part in ("#main svg.chart", "#curves .legend"):
            assert len(re.findall(r"siRNA_\d", page.locator(part).first.text_content())) == 9
        speeds = page.locator("#estimates .value td:nth-child(2)").all_inner_texts()
        page.click("#values summary")
        tabled = page.locator("#values td:nth-child(2)").all_inner_texts()
        assert tabled == [re.sub("[()]", "", it) for it in speeds]
        assert page.locator("#curves .cut").count()  # two movies give some very long bars


@pytest.mark.long
def test_it_opens_where_cells_meet_and_says_whose_paths_it_draws(opened, workdir):
    axes = {"k_off": [1, 2], "layout.cells": [1, 2, 12]}
    scene = {"layout": "random", "layout.lane": True, "space": "periodic", "space.width": 1000}
    with opened(cilsweep.sweep(axes, replicates=4, duration=60, store="a.zarr", **scene)) as page:
        menu = page.locator("#curves [aria-label='layout.cells']")
        assert menu.locator("option:checked").inner_text() == "12"
        assert "layout.cells=12" in page.locator("[aria-label=Run] option:checked").inner_text()
        menu.select_option(label="2")
        assert "velocity correlation" in page.inner_text("#bare")
        page.select_option("[aria-label=Run]", index=0)
        assert "layout.cells=1, 4 replicates" in page.inner_text("#paths-of")


@pytest.mark.long
def test_the_keyboard_keeps_its_menu_and_captions_follow_the_axes(make, opened):
    ds = make.sweep({"a": [0, 1, 2], "b": [0, 1], "c": [0, 1]}, times=11)
    with opened(ds) as page:
        for label in ("Across", "Heat map with", "Compare", "Run"):
            page.get_by_label(label, exact=True).focus()
            for key in ("ArrowDown", "ArrowUp", "ArrowUp"):
                page.keyboard.press(key)
                assert page.evaluate("document.activeElement.ariaLabel") == label
        page.select_option("[aria-label=Across]", label="b")
        page.select_option("[aria-label='Heat map with']", index=0)
        captions = page.locator("#scalars figure", has_text="drift along x").inner_text()
        assert re.search(
            "changes along (a and c|c and a), which this chart does not show", captions
        )
        assert re.findall(r"at (\w)=", captions) == ["b", "b"]
        page.locator("#unclear summary").focus()
        page.keyboard.press("Enter")
        assert page.locator("#unclear figure").first.is_visible()


@pytest.mark.long
def test_print_leaves_nothing_out_and_draws_nothing_over_text(make, opened):
    import pdfplumber

    with opened(make.sweep({"a": [0, 1, 2], "b": [0, 1]}, cells=9, lane=False, times=21)) as page:
        titles = page.locator("figcaption strong, h2, summary").all_text_contents()
        sheets = pdfplumber.open(io.BytesIO(page.pdf(format="A4"))).pages
        assert not page.locator("#unclear").evaluate("it => it.open")

    def letters(text):
        return normalize("NFKC", text).replace(" ", "")  # a PDF has ligatures

    printed = letters("".join(it["text"] for sheet in sheets for it in sheet.chars))
    assert [it for it in titles if letters(it) not in printed] == []
    for sheet in sheets:
        words = [it for it in sheet.extract_words(use_text_flow=True) if it["upright"]]
        assert all(0 <= it["x0"] < it["x1"] <= sheet.width for it in words)
        x0, x1, top, bottom = np.array(
            [[it[k] for k in ("x0", "x1", "top", "bottom")] for it in words]
        ).T
        across = np.minimum.outer(x1, x1) - np.maximum.outer(x0, x0)
        down = np.minimum.outer(bottom, bottom) - np.maximum.outer(top, top)
        pairs = np.argwhere(np.triu((across > 2) & (down > 2), 1))
        assert [(words[a]["text"], words[b]["text"]) for a, b in pairs] == []
