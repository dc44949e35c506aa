"""`cilsweep fit`, from a track file to a sweep of the fitted model."""

import shlex
from pathlib import Path

import pandas as pd
import pytest
import yaml

import cilanalysis
import cilsweep
from cilsweep.cli import main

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
