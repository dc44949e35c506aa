"""`cilsweep paper`, and the measures on its stores against a separate implementation's values."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import cilanalysis
import cilsweep
from cilanalysis import interval, measures
from cilanalysis.paper import Experiments
from cilanalysis.paper.claims import judge
from cilanalysis.paper.verdicts import FAILS, HOLDS, UNCLEAR, Check, Claim, tally
from cilsweep.cli import main, paper, sweep

ROOT = Path(__file__).parents[3]
DISAGREEMENTS = {"persistence", "displacement_rises", "slight_separation", "slightly_carried"}
IN_MIXED = {"mixed_little_change", "others_little_change"}


SIZES = [
    pytest.param("small", marks=pytest.mark.long),
    pytest.param("full", marks=pytest.mark.slow),
]


@pytest.fixture(scope="module", params=SIZES)
def size(request):
    return request.param


@pytest.fixture(scope="module")
def folder(size, tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "my paper, it's [1]"
    with pytest.MonkeyPatch.context() as patch:
        for name, (overrides, _, quick) in paper.SWEEPS.items() if size == "small" else ():
            patch.setitem(paper.SWEEPS, name, (overrides, 256 if "lane" in name else 16, quick))
        assert main(["paper", str(folder)]) == 0
    return folder


@pytest.fixture(scope="module")
def data(folder):
    return Experiments(**{name: cilanalysis.open(folder / f"{name}.zarr") for name in paper.SWEEPS})


@pytest.fixture(scope="module")
def claims(data):
    return {claim.name: claim for section in judge(data).values() for claim in section}


def agrees(result, reference, error):
    """Within four combined standard errors; `error` includes the reference's rounding."""
    estimate, low, high = np.moveaxis(result.values, -1, 0)
    return (np.abs(estimate - reference) < 4 * np.hypot((high - low) / 3.92, error)).all()


def away(velocity):
    return (velocity.sel(side="right") - velocity.sel(side="left")) / 2


def test_the_page_has_every_figure_and_the_verdicts_of_the_data(folder, claims):
    page = (folder / "index.html").read_text()
    links = re.findall(r'href="(figures/[^"]+)"', page)
    assert len(links) == 16
    assert {(folder / link).read_bytes()[:4] for link in links} == {b"\x89PNG", b"%PDF"}
    shown = dict(re.findall(r'<tbody id="(\w+)">.*?class="verdict [^>]*>([^<]*)', page, re.DOTALL))
    assert shown == {name: claim.verdict for name, claim in claims.items()}
    assert (folder / "claims.md").read_text().count("(calibrated)") == 3
    assert tally(list(claims.values())) in page
    assert re.findall(r"paper's Figure (\d+)", page) == ["4", "5", "6", "7", "9", "10", "11", "12"]


def test_the_disagreements_come_out(claims, size):
    failing = {name for name, claim in claims.items() if claim.verdict == FAILS}
    # The right cell's binding does weaken, but by so nearly the margin that either verdict is fair.
    assert claims["right_binding"].checks[0].high < 0
    failing.discard("right_binding")
    if size == "full":
        assert failing == DISAGREEMENTS | IN_MIXED
    else:  # 16 runs show that the mixed population changes, but not surely by over a tenth
        assert failing - IN_MIXED == DISAGREEMENTS
        assert claims["mixed_little_change"].checks[-1].high < 0
        assert claims["others_little_change"].checks[-1].low > 0
    for name in ("separate", "least_distance", "binding_away", "up_the_gradient", "slowed"):
        assert claims[name].verdict == HOLDS


def test_other_data_give_other_verdicts(data):
    def flipped(ds, dim):
        return ds.isel({dim: slice(None, None, -1)}).assign_coords({dim: ds[dim]})

    other = Experiments(
        flipped(data.lane, "case"),
        flipped(data.lane_gradient, "delta_e"),
        data.lane.isel(case=1),
        flipped(data.homogeneous, "collides"),
        flipped(data.heterogeneous, "heterotypic"),
    )
    verdicts = {claim.name: claim.verdict for each in judge(other).values() for claim in each}
    assert verdicts["persistence"] == HOLDS
    assert verdicts["displacement_rises"] != FAILS
    for name in ("least_distance", "up_the_gradient", "losing_helps", "boundary", "carried_along"):
        assert verdicts[name] == FAILS


@pytest.mark.parametrize(
    ("measure", "lane", "gradient", "error"),
    [
        (measures.collided, [0.89, 0.89, 0.89], [0.90, 0.91, 0.96], 0.008),
        (measures.collisions, [40.7, 41.2, 42.4], [41.5, 53.6, 80.2], 1.0),
        (measures.moved_apart, [0.56, 0.56, 0.56], [0.52, 0.13, 0.02], 0.01),
        (measures.final_distance, [123, 123, 123], [130, 111, 87], 1.5),
        (measures.least_distance, [43.5, 45.9, 47.1], [45.9, 45.7, 45.5], 0.1),
        (measures.bindings_away, [0.504, 0.517, 0.529], [0.516, 0.511, 0.503], 0.0006),
    ],
)
def test_pairs_match_the_reference(data, measure, lane, gradient, error):
    assert agrees(interval(measure, data.lane), lane, error)
    result = interval(measure, data.lane_gradient)
    assert agrees(result, gradient, error)
    if measure not in (measures.collided, measures.least_distance):
        assert not agrees(result, lane, error)


def test_outcomes_and_velocities_match_the_reference(data):
    right = interval(measures.outcomes, data.lane_gradient).sel(outcome="both right")
    assert agrees(right, [0.36, 0.87, 0.98], 0.01)

    def windows(velocity):
        spans = (slice(0, 1), slice(1, 6), slice(6, 30))
        return xr.concat([away(velocity).isel(time=span).mean("time") for span in spans], "window")

    s2, once = (
        interval(measures.velocity_after_collision, ds, window=10, then=windows)
        for ds in (data.lane.isel(case=1), data.lane_control)
    )
    assert agrees(s2, [0.122, 0.051, 0.023], [0.004, 0.002, 0.001])
    assert agrees(once[0], -0.009, 0.008)
    assert not agrees(once[0], 0.122, 0.004)


def test_crowds_match_the_reference(data):
    def final(curve):
        return curve.isel(time=-1) / 1000

    one = data.homogeneous.transpose("delta_e", "collides", ...)
    assert agrees(interval(measures.collisions, one), [[0, 3520], [0, 4780]], 40)
    assert agrees(interval(measures.msd_exponent, one), [[0.99, 1.17], [1.33, 1.49]], 0.02)
    assert agrees(interval(measures.displacement, one), [[0, 0], [95, 87]], 1)
    assert agrees(interval(measures.msd, one, then=final), [[9.8, 8.2], [16.5, 13.3]], 0.2)
    two = data.heterogeneous.sel(layout=["mixed", "separated"], heterotypic=slice(None, None, -1))
    two = two.transpose("layout", "heterotypic", ...)
    assert agrees(interval(measures.collisions, two), [[4070, 1320], [5090, 2540]], 40)
    moved = interval(measures.displacement, two, by="cell_type")
    assert agrees(moved.sel(cell_type="chemotaxing"), [[69, 93], [63, 103]], 1)
    assert agrees(moved.sel(cell_type="other"), [[23, -1], [50, 0]], 1)
    assert not agrees(moved.sel(cell_type="other"), 0, 1)
    exponent = interval(measures.msd_exponent, two, by="cell_type")
    assert agrees(exponent.sel(cell_type="chemotaxing"), [[1.41, 1.41], [1.45, 1.47]], 0.025)
    assert agrees(exponent.sel(cell_type="other"), [[1.20, 1.06], [1.25, 1.08]], 0.025)


def test_single_cells_match_the_reference(size, tmp_path):
    settings = {"layout": "single", "replicates": 4000 if size == "full" else 256}
    ds = cilsweep.sweep({"delta_e": [0, 0.05]}, store=tmp_path / "a.zarr", **settings)
    assert agrees(interval(measures.event_rate, ds), [34.17, 38.27], [0.01, 0.03])
    assert agrees(interval(measures.bound_share, ds), [0.2389, 0.2748], [0.0001, 0.0003])
    assert agrees(interval(measures.speed, ds), [1.826, 1.870], 0.001)
    assert not agrees(interval(measures.speed, ds), [1.870, 1.826], 0.001)
    assert agrees(interval(measures.displacement, ds), [0, 121], 1)
    assert agrees(interval(measures.msd_exponent, ds), [1.01, 1.37], 0.02)
    squares = interval(measures.time_averaged_msd, ds, max_lag=60).sel(lag=[1, 10, 60])
    reference = [[5.096, 6.99, 8.04], [5.248, 6.72, 7.91]]
    assert agrees(squares / squares.lag, reference, [0.004, 0.01, 0.03])


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [(1, 2, HOLDS), (-1, 2, UNCLEAR), (2, 4, UNCLEAR), (-2, 0, FAILS), (3.5, 4, FAILS)],
)
def test_a_verdict_goes_by_the_whole_interval(low, high, verdict):
    check = Check("", (low + high) / 2, low, high, above=0, below=3)
    shown, sound = Check("", 1, math.nan, math.nan), Check("", 1, 0.5, 1.5, above=0)
    assert Claim("", "", "", (shown, sound, check)).verdict == verdict
    assert Check("", 1, math.nan, math.nan, above=0).verdict == UNCLEAR


def test_the_tally():
    held, failed = (Claim("", "", "", (Check("", x, x - 1, x + 1, above=0),)) for x in (2, -2))
    assert tally([held, replace(held, calibrated=True), failed]) == (
        "Of 3 claims, 2 hold (1 calibrated), 1 does not hold, and 0 are unclear."
    )


def test_the_tally_in_the_docs_is_that_of_their_table():
    page = (ROOT / "docs/paper.md").read_text("utf-8")
    verdicts = re.findall(r"\| \**(holds|does not hold|unclear)\**(?: \(calibrated\))? \|\n", page)
    held, failed, unclear = map(verdicts.count, (HOLDS, FAILS, UNCLEAR))
    counts = rf"{len(verdicts)}\D+{held} hold.*{failed} do not\D+{unclear} (is|are) unclear"
    assert re.search(counts, page)
    assert re.search(counts, (ROOT / "README.md").read_text("utf-8"))


def test_the_other_cells_shift_and_spread_equal_plain_calculations(data, claims):
    ends = data.heterogeneous.sel(layout="mixed").isel(time=[0, -1]).load()
    others = ends.isel(cell=(ends["cell_type"] == "other").values)
    moved = others[["x", "y"]].astype(float).diff("time")
    spread = np.sqrt(moved["x"].var(["replicate", "cell"]) + moved["y"].var(["replicate", "cell"]))
    without, with_contact = spread.sortby("heterotypic").values.ravel()
    assert claims["dispersed"].checks[0].estimate == pytest.approx(
        100 * (with_contact / without - 1), abs=1e-3
    )
    shift = moved["x"].mean(["replicate", "cell"]).sortby("heterotypic").diff("heterotypic").item()
    assert claims["others_little_change"].checks[0].estimate == pytest.approx(shift, abs=1e-3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("delta_myo=0.1", "design of the paper's experiments"),
        ("delta_minus=0.5", "design of the paper's experiments"),
        ("recollides=false", "design of the paper's experiments"),
        ("layout.rows=3", "design of the paper's experiments"),
        ("seed=3", "use --seed"),
        ("rest_length=25,26", "more than one value"),
        ("tension=interval(5,9)", "more than one value"),
        ("duration=120", "give at least 600"),
        ("sample_interval=3", "does not divide"),
        ("rest_lenght=25", "did you mean rest_length"),
        ("rest_length=2", "must not exceed"),
        ("rest_length = 25", "no blanks"),
        ("cluster=slrum", "did you mean slurm"),
    ],
)
def test_a_bad_override_is_refused_before_anything_runs(
    tmp_path, monkeypatch, capsys, words, message
):
    monkeypatch.chdir(tmp_path)
    assert main(["paper", "--quick", *words.split()]) == 2
    said, complaint = capsys.readouterr()
    assert message in complaint
    assert not said
    assert not list(tmp_path.iterdir())


def test_only_overrides_that_change_the_runs_get_stores_of_their_own(tmp_path, monkeypatch):
    def stores(words):
        requests = []
        monkeypatch.setattr(sweep, "run", lambda request, _: requests.append(request) or 0)
        assert main(["paper", "dry_run=true", *words.split()]) == 0
        return {request.settings["store"] for request in requests}

    monkeypatch.chdir(tmp_path)
    plain, shorter = stores(""), stores("rest_length=25 tension=9")
    assert plain == {f"paper/{name}.zarr" for name in paper.SWEEPS}
    assert stores("tension=10.0 cluster=local cluster.workers=1") == plain
    assert stores("tension=9.0 --quick rest_length=25.0 paper") == shorter
    assert len(plain | shorter | stores("rest_length=25") | stores("--seed 1")) == 20


@pytest.mark.long
def test_a_page_with_overrides_says_so_and_calls_nothing_calibrated(tmp_path, monkeypatch, capsys):
    for name, (settings, full, _) in paper.SWEEPS.items():
        monkeypatch.setitem(paper.SWEEPS, name, (settings, full, 16 if "lane" in name else 2))
    overrides = "duration=600 rest_length=25 sample_interval=5"
    assert main(["paper", str(tmp_path), "--quick", *overrides.split()]) == 0
    pages = [(tmp_path / name).read_text("utf-8") for name in ("index.html", "claims.md")]
    for text in (*pages, capsys.readouterr().out.partition("Judging")[2]):
        assert overrides in text
        assert "Of 33 claims" in text
        assert "calibrated" not in text
    assert [cilanalysis.open(it)["rest_length"] for it in tmp_path.glob("*.zarr")] == [25] * 5


@pytest.mark.parametrize("name", ["index.html", "figures/mixed.pdf"])
def test_a_users_file_is_not_replaced_and_nothing_is_run(tmp_path, capsys, name):
    (tmp_path / "figures").mkdir()
    (tmp_path / name).write_text("mine")
    assert main(["paper", str(tmp_path), "--quick"]) == 2
    assert "not written by us" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.rglob("*.*")] == ["mine"]


def test_its_own_files_may_be_replaced(folder):
    before = sorted(folder.iterdir())
    cilanalysis.paper.check_folder(folder)
    assert sorted(folder.iterdir()) == before
