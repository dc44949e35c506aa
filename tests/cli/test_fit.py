"""`cilsweep fit`, from a track file to a sweep of the fitted model."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import yaml

import cilanalysis
import cilsweep
from cilanalysis.io.tables import columns, files, header, rows
from cilanalysis.io.tracks.apply import conditions, dataset
from cilanalysis.io.tracks.formats import archives, ctc
from cilsweep.cli import main
from cilsweep.cli.track_flags import split_settings
from cilsweep.config import layout_file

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
    said = capsys.readouterr().out
    assert sorted(path.name for path in Path().iterdir()) == ["my cells-fit", "my cells.csv"]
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


@pytest.mark.long
def test_a_poor_fit_says_so_in_the_config(fit, capsys):
    assert fit(speed=1 + 0.4 * (pd.Series(range(248)) // 31 % 2)) == 0  # cells that differ
    assert capsys.readouterr().out.startswith("The fit is poor")
    comments = Path("my cells-fit/experiment/fitted.yaml").read_text("utf-8").replace("\n# ", " ")
    assert "The fit is poor" in comments
    assert "spread of speed between cells is 0." in comments


@pytest.mark.long
def test_conditions_get_a_config_each_and_their_differences(fit, store, capsys):
    fit("--at", "radius=3", speed=2)  # writes the file, and is refused
    Path("my cells.csv").rename("fast.csv")
    fit("--at", "radius=3")
    words = ["+A/1=my cells.csv", "-a 1=fast.csv", "--at", "radius=25", "-o", "out", *OPTIONS]
    assert main(["fit", str(store), "--noise", "fit", *words[2:], "--", *words[:2]]) == 0
    assert "With one movie of" in capsys.readouterr().out
    slow, fast = (
        yaml.safe_load(Path(f"out/experiment/fitted_{name}.yaml").read_text("utf-8"))
        for name in ("_a_1", "_a_1_2")
    )
    assert "noise" not in slow
    assert slow["drag_ecm"] == pytest.approx(2 * fast["drag_ecm"], rel=0.25)
    row = pd.read_csv("out/differences.csv").set_index("parameter").loc["drag_ecm"]
    assert (row["condition"], row["minus"]) == ("'-a 1", "'+A/1")
    assert row["low"] < -1 < row["high"] < 0
    assert set(pd.read_csv("out/posterior.csv")["condition"]) == {"'-a 1", "'+A/1"}


def test_settings_are_told_from_conditions(workdir):
    for name in ("a.csv", "k_off=1", "plain", "slurm"):
        Path(name).touch()
    files = ["a.csv", "drug=a.csv", "bias=a.csv", "drug=missing.csv", "k_off=1", "drug=plain"]
    settings = ["cluster=slurm", "radius=1.5", "radios=3", "store=a.csv", "cluster.host=a.org"]
    assert split_settings([*settings, *files]) == (files, settings)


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
        (["noise=fit"], "write --noise fit"),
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
    page = "".join((DOCS / it).read_text("utf-8") for it in ("fitting.md", "sensitivity.md"))
    commands, code = (
        "".join(re.findall(f"```{k}\n(.*?)```", page, re.S)) for k in ("sh", "python")
    )
    for line in commands.replace("duration=360", "duration=60").splitlines():
        smaller = ["samples=128"] * (" fit cells" in line) + ["replicates=2"] * ("-m" in line)
        smaller += ["samples=128", "duration=60", "replicates=16"] * ("fit_motility" in line)
        assert main([*shlex.split(line)[1:], *smaller]) == 0, line
    for name in ("fit.txt", "experiment/fitted.yaml"):
        text = Path("cells-fit-2", name).read_text("utf-8")
        assert "delta_e and the binding rates depend on" in text
    names = {}
    exec(code.replace("fit(tracks)", "fit(tracks, samples=128)"), names)
    plt.close("all")
    estimate = names["result"]["parameters"].sel(parameter="drag_ecm", statistic="estimate")
    assert estimate == pytest.approx(2, rel=0.5)
    assert names["indices"]["total"].sel(statistic="estimate").idxmax() == "drag_ecm"


def test_the_limits_in_the_docs_are_the_codes():
    limits = (DOCS / "tracks.md").read_text("utf-8").partition("## Limits")[2]
    assert re.findall(r"\| (\d.*) \|\n", limits.partition("##")[0]) == [
        f"{files.MAX_BYTES / 1e9:g} GB",
        f"{rows.MAX_WORKBOOK_BYTES / 1e6:g} MB",
        *(f"{n:,}" for n in (archives.MAX_MEMBERS, ctc.MAX_PIXELS)),
        *(f"{n:,}" for n in (header.SEARCHED_ROWS, columns.MAX_ROWS, layout_file.MAX_ROWS)),
        *(f"{n:,}" for n in (dataset.MAX_TIMES, conditions.MAX_CONDITIONS, dataset.MAX_SLOTS)),
    ]
