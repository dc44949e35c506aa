"""`cilsweep fit`, from a track file to a sweep of the fitted model."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import xarray as xr
import yaml

import cilanalysis
import cilsweep
from cilanalysis.tables import columns, header, rows
from cilanalysis.tracks import arrays
from cilsweep.cli import main
from cilsweep.cli.fit import _experiment
from cilsweep.config import layout_file
from cilsweep.config.overrides import from_python
from cilsweep.runner.sweep import make_sweep

DOCS = Path(__file__).parents[2] / "docs"
SETTINGS = {"layout": "single", "duration": 60, "sample_interval": 2, "replicates": 8, "k_off": 0.9}
OPTIONS = ["--pixel-size", "0.5", "--frame_interval", "2", "--columns", "track=Nr, left,frame=Bild"]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "free.zarr"
    axes = {
        "drag_ecm": "tag(log,interval(0.2,8))",
        "delta_myo": "interval(0,1)",
        "radius": [20, 25],
    }
    cilsweep.sweep(axes, samples=128, store=path, **SETTINGS)
    return path


@pytest.fixture
def fit(store, tmp_path, monkeypatch):
    """Run the verb in an empty folder, on simulated tracks in pixels, scaled by `speed`."""
    monkeypatch.chdir(tmp_path)
    ds = cilsweep.sweep(drag_ecm=2, seed=3, store=store.with_name("truth.zarr"), **SETTINGS)
    rows = ds[["x", "y"]].reset_coords(drop=True).to_dataframe().reset_index()

    def fit(*arguments, speed=1):
        table = {"Nr, left": rows["replicate"], "Bild": rows["time"] // 2}
        pd.DataFrame(table | {axis: 2 * speed * rows[axis] for axis in "xy"}).to_csv("my cells.csv")
        return main(["fit", str(store), "my cells.csv", "--at", "radius=25", *OPTIONS, *arguments])

    return fit


@pytest.mark.long
def test_the_config_that_it_writes_runs_as_it_is(fit, capsys):
    assert fit() == 0
    said, complaints = capsys.readouterr()
    assert not complaints
    assert "not constrained" in next(line for line in said.splitlines() if "delta_myo" in line)
    folder = Path("my cells-fit")
    assert list(pd.read_csv(folder / "posterior.csv")) == ["drag_ecm", "delta_myo"]
    assert (folder / "fit.png").read_bytes().startswith(b"\x89PNG")
    config = yaml.safe_load((folder / "experiment/fitted.yaml").read_text("utf-8"))
    assert config["drag_ecm"] == pytest.approx(2, rel=0.2)
    command = shlex.split(said.splitlines()[-1].partition(": cilsweep")[2])
    assert main([*command, "store=fitted.zarr"]) == 0
    ds = cilanalysis.open("fitted.zarr")
    assert (ds["drag_ecm"], ds["k_off"], ds["radius"]) == (config["drag_ecm"], 0.9, 25)
    assert dict(ds["x"].sizes) == {"replicate": 64, "time": 31, "cell": 1}


def written(medians, draws=None, notes="", **settings):
    """The experiment that is written for these medians, and its text."""
    plan = make_sweep(from_python({}, {"samples": 4} | settings, None)).plan
    values = [[median] * 3 for median in medians.values()]
    result = xr.Dataset(
        {
            "parameters": (("parameter", "statistic"), values),
            "posterior": (("parameter", "draw"), draws or values),
            "constrained": ("parameter", [True] * len(values)),
        },
        {"parameter": list(medians)},
        {"level": 0.9, "compared": "tracks", "verdict": "It fits.", "notes": notes},
    )
    text = _experiment(plan, [0], result)
    make_sweep(from_python({}, yaml.safe_load(text), None))
    return yaml.safe_load(text), text


@pytest.mark.parametrize(
    ("key", "interval", "median", "value"),
    [
        ("n_adhesions", "interval(6,9)", 7.94, 8),
        ("n_adhesions", "interval(6,9)", 7.2, 7),
        ("tension", "interval(5,20)", 12.345678, 12.346),
        ("tension", "interval(0,20)", 0, 0),
        ("tension", "interval(10,10.0001)", 10.000031, 10.000031),
        ("ramp_length", "interval(1,4.99999)", 4.99998, 4.99999),
    ],
)
def test_a_median_is_rounded_within_its_range(key, interval, median, value):
    assert written({key: median}, **{key: interval})[0][key] == value


def test_medians_that_cannot_be_simulated_together_give_way_to_the_nearest_that_can():
    ranges = {"ramp_length": "interval(1,5.1)", "critical_length": "interval(5,9)"}
    medians = {"ramp_length": 5.06, "critical_length": 5.04}
    config, text = written(medians, [[5.07, 5.02, 2], [5.03, 5.05, 8]], **ranges)
    assert (config["ramp_length"], config["critical_length"]) == (5.02, 5.05)
    assert "cannot be simulated together" in text
    config, _ = written(medians, **ranges)  # no draw will do, so it is one of the store's cases
    assert config["ramp_length"] <= config["critical_length"]


def test_the_notes_are_in_the_config():
    _, text = written({"delta_e": 0.05}, notes="One: a.\nTwo.", delta_e="interval(0,0.1)")
    assert "# One: a.\n# Two.\n" in text


def test_no_fit_comes_first_and_leaves_no_config(fit, capsys):
    Path("out/experiment").mkdir(parents=True)
    Path("out/experiment/fitted.yaml").write_text("earlier")
    assert fit("--out", "out", speed=200) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert Path("out/experiment/fitted.yaml").read_text() == "earlier"
    assert fit("--out", "out", "--overwrite", speed=200) == 1
    said = capsys.readouterr().out
    assert said.startswith("The model does not fit")
    assert "drag_ecm" not in said
    assert sorted(path.name for path in Path("out").rglob("*.*")) == ["fit.png", "fit.txt"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--frame-interval", "5"], "sample_interval=5 duration=150 replicates=8"),
        (["--columns", "x"], "ROLE=NAME"),
        (["--noise", "nan"], "noise must be"),
        (["--at", "radius=3"], "no radius=3"),
        (["--out", "my cells.csv/below"], "cannot write"),
        (["missing.csv"], "does not exist"),
    ],
)
def test_bad_input_writes_nothing(fit, capsys, arguments, message):
    assert fit(*arguments) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["my cells.csv"]


@pytest.mark.filterwarnings("ignore::cilanalysis.tracks.TrackNote")
@pytest.mark.long
def test_the_walk_in_the_docs_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (DOCS / "fitting.md").read_text("utf-8")
    commands, code = (
        "".join(re.findall(f"```{k}\n(.*?)```", page, re.S)) for k in ("sh", "python")
    )
    for line in commands.splitlines():
        smaller = ["samples=256", "duration=720", "replicates=24"] if "fit_motility" in line else []
        assert main([*shlex.split(line)[1:], *smaller]) == 0, line
    for name in ("fit.txt", "experiment/fitted.yaml"):
        assert "delta_e and the binding rates depend on" in Path("cells-fit", name).read_text(
            "utf-8"
        )
    names = {}
    exec(code, names)
    plt.close("all")
    estimate = names["result"]["parameters"].sel(parameter="drag_ecm", statistic="estimate")
    assert estimate == pytest.approx(2, rel=0.5)
    assert names["indices"]["total"].sel(statistic="estimate").idxmax() == "drag_ecm"


def test_the_limits_in_the_docs_are_the_codes():
    limits = (DOCS / "tracks.md").read_text("utf-8").partition("## Limits")[2]
    assert re.findall(r"\| (\d.*) \|\n", limits.partition("##")[0]) == [
        f"{rows.MAX_BYTES / 1e9:g} GB",
        f"{rows.MAX_WORKBOOK_BYTES / 1e6:g} MB",
        *(f"{n:,}" for n in (header.SEARCHED_ROWS, columns.MAX_ROWS, layout_file.MAX_ROWS)),
        *(f"{n:,}" for n in (arrays.MAX_TIMES, arrays.MAX_SLOTS)),
    ]
