"""`measures=[…]` in a sweep, an experiment, a report and an export, and as `until.measure`."""

import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import cilanalysis
import cilsweep
from cilanalysis import measures
from cilanalysis.measures.entries import Entry, entries
from cilsweep.cli import main
from cilsweep.config import CONF
from cilsweep.config.overrides import from_command
from cilsweep.examples import swaps
from cilsweep.runner.measures import check_measures
from cilsweep.runner.sweep import make_sweep

LAB = '''
import pathlib
import cilanalysis

pathlib.Path("ran").touch()

@cilanalysis.measure(units="µm")
def reach(ds, shift=0):
    """How far <right> any cell gets."""
    return ds.x.max(["time", "cell"]) + shift

def broken(ds):
    return ds.nothing
'''
SWEEP = "-m delta_myo=0.3,0.5 duration=30 replicates=6 layout.spacing=2.05 cluster.workers=1"


@pytest.fixture
def run(workdir, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("lab.py").write_text(LAB, encoding="utf-8")
    return lambda line: (main(shlex.split(line)), "".join(capsys.readouterr()))


def test_they_choose_the_table_and_leave_the_stores_name(run):
    status, said = run(f"{SWEEP} 'measures=[least_distance,lab.py:reach,msd]'")
    (store,) = Path("results").glob("*.zarr")
    assert status == 0 and "least_distance (µm)" in said and "collided  " not in said
    assert "How far <right> any cell gets." in said and "msd has too many values" in said
    row = next(line for line in said.splitlines() if line.split()[:1] == ["0.5"]).split()
    expected = xr.open_zarr(store).x[1].max(["time", "cell"]).mean().values
    assert float(row[4]) == pytest.approx(expected, abs=0.6)
    assert "nothing to simulate" in run(SWEEP)[1]
    command = shlex.split(said.partition("For figures: cilsweep ")[2].splitlines()[0])
    assert main(command) == 0 and "reach (µm)" in store.with_suffix(".html").read_text("utf-8")


@pytest.mark.long
def test_a_store_makes_no_code_run(run):
    assert run(f"{SWEEP} store=a.zarr 'measures=[drift(direction=90),lab.py:reach]'")[0] == 0
    Path("ran").unlink()
    for line in ("report a.zarr", "export a.zarr a.csv --measures", f"{SWEEP} store=a.zarr"):
        assert run(line)[0] == 0
    page = Path("a.html").read_text("utf-8")
    assert "also named lab.py:reach" in page and "drift along y (direction=90)" in page
    next(Path("a.zarr/x").glob("0*")).unlink()
    assert run(run("status a.zarr --verify")[1].splitlines()[-1].partition("cilsweep ")[2])[0] == 0
    hostile = "[speed(lag=__import__('lab')),speed(lag=1)(2),os:getcwd, 'lab.py:reach',,(]"
    cilanalysis.report(cilanalysis.open("a.zarr").assign_attrs(measures=hostile), "b.html")
    assert not Path("ran").exists()


def test_the_export_has_a_column_for_each_part_and_value(run):
    run(f"{SWEEP} store=a.zarr")
    words = (
        "lab.py:reach, lab.py:reach(shift=5), encounter_outcomes(patience=9,distance=55).together"
    )
    assert run(f"export a.zarr 'measures=[{words},speed(by=cell)]' a.csv delta_myo=0.5")[0] == 0
    table, ds = pd.read_csv("a.csv"), cilanalysis.open("a.zarr").sel(delta_myo=0.5)
    together = measures.encounter_outcomes(ds, by="replicate", patience=9, distance=55).together
    expected = {
        "lab.py:reach": ds.x.max(["time", "cell"]),
        "lab.py:reach(shift=5)": ds.x.max(["time", "cell"]) + 5,
        "together": together,
        **{f"speed[cell={i}]": measures.speed(ds.sel(cell=i), by="replicate") for i in (0, 1)},
    }
    assert list(table) == ["run", "delta_myo", "replicate", *expected]
    np.testing.assert_allclose(table[[*expected]].T, [*expected.values()], rtol=1e-6)


def test_a_condition_may_still_be_called_measures(run):
    rows = {
        "track": [0, 0, 1, 1],
        "t (min)": [0, 1] * 2,
        "x (um)": [0, 2, 9, 5],
        "y (um)": [1, 2] * 2,
    }
    pd.DataFrame(rows).to_csv("a.csv", index=False)
    assert run("export measures=a.csv out.csv 'measures=[lab.py:reach]'")[0] == 0
    assert pd.read_csv("out.csv")[["condition", "reach"]].values.tolist() == [["measures", 9]]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("measures=[sped]", "did you mean speed?"),
        ("measures=[speed(lagg=2)]", "its options are by, lag"),
        ("measures=[speed(2)]", "cannot read the options"),
        ("measures=[speed(lag=0.3)]", "multiple of the sample interval"),
        ("measures=[furth_fit.P]", "write furth_fit.persistence_time or"),
        ("measures=[mixing_index]", "needs two cell types"),
        ("measures=[speed(by=replicate)]", "leave by=replicate out"),
        ("measures=[speed,drift", "cannot read the measure"),
        ("measures=[lab.py:rach]", "its measures are reach"),
        ("measures=[lap.py:reach]", "lap.py does not exist"),
        ("measures=[bad.py:reach]", "bad.py failed in bad.py, line 2: ZeroDivisionError"),
        ("until.measure=speed,drift until.within=1", "takes one measure"),
    ],
)
def test_a_wrong_entry_is_refused_before_anything_runs(run, words, message):
    Path("bad.py").write_text("a = 1\nb = a / 0")
    status, said = run(f"{SWEEP} {words}")
    assert status == 2 and message in said and not Path("results").exists()


def test_a_function_that_fails_loses_no_run(run):
    status, said = run(f"{SWEEP} store=a.zarr measures=[lab.py:broken]")
    assert status == 0 and "is left out: broken failed in lab.py, line 13" in " ".join(said.split())
    assert run("export a.zarr a.csv measures=[lab.py:broken]")[0] == 2


def test_an_experiment_may_name_a_file_beside_it(run):
    Path("mine/experiment").mkdir(parents=True)
    Path("lab.py").rename("mine/lab.py")
    Path("mine/experiment/a.yaml").write_text(
        "measures: [lab.py:reach, mixing_index, contact_time(patience=9,distance=55)]"
    )
    status, said = run(f"{SWEEP} experiment=a --config-dir mine store=a.zarr")
    assert status == 0 and "reach (µm)" in said and "mixing_index is left out" in said
    stored = json.loads(Path("a.zarr/.zattrs").read_text())["measures"]
    assert stored == "[mine/lab.py:reach,mixing_index,contact_time(patience=9,distance=55)]"


@pytest.mark.parametrize("name", [it.stem for it in (CONF / "experiment").glob("*.yaml")])
def test_every_experiment_names_measures_that_suit_it(name):
    sweep = make_sweep(from_command([f"experiment={name}"], False, None), takes_aim=True)
    assert sweep.measures
    check_measures(list(sweep.measures), sweep.plan, must_suit=True)


@pytest.mark.long
def test_until_takes_the_same_entries(run):
    aim = "'until.measure=lab.py:reach(shift=1)' until.within=0.3"
    status, said = run(f"duration=10 sample_interval=5 store=a.zarr {aim}")
    assert status == 0 and "lab.py:reach(shift=1) is known within" in " ".join(said.split())
    reach = Entry.of("lab.py:reach").measure
    ds = cilsweep.sweep(
        duration=10,
        sample_interval=5,
        store="b.zarr",
        until={"measure": reach, "within": 0.3},
        measures=[reach, "speed"],
    )
    assert ds.sizes["replicate"] == xr.open_zarr("a.zarr").sizes["replicate"] > 256
    assert ds.attrs["measures"] == "[lab.py:reach,speed]"
    assert np.abs(np.diff(cilanalysis.interval(reach, ds)[[1, 0, 2]])).max() <= 0.3


def test_until_misses_its_aim_if_a_part_has_no_value(run):
    Path("parts.py").write_text(
        "def two(ds):\n    x = ds.x.max(['time', 'cell'])\n"
        "    return x.to_dataset(name='some').assign(none=x.where(x < 0))"
    )
    aim = "until.measure=parts.py:two until.within=50 until.max_replicates=40"
    status, said = run(f"duration=5 {aim}")
    assert status == 1 and "has no value for none" in " ".join(said.split())


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(-1e9, 1e9)
    | st.text("ab:,()[]= .", max_size=6),
    lambda inner: st.lists(inner, max_size=2),
    max_leaves=3,
)


@cilanalysis.measure
def takes_anything(ds, first=None, second=None):
    return ds.x


@settings(derandomize=True, max_examples=60, deadline=None)
@given(VALUES, VALUES, st.sampled_from([None, "turn"]))
def test_entries_are_read_back_from_their_text(first, second, part):
    entry = Entry(takes_anything, {"first": first, "second": second}, part, __name__)
    assert entries(f"[{entry}, speed]") == [entry, Entry(measures.speed)]


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("drift(direction=y)", "direction must be a number of degrees"),
        ("speed(lag=true)", "lag must be a number"),
        ("polar_order(over_time=no)", "over_time must be true or false"),
        ("lab.reach", "FILE.py:NAME for your own"),
        ("utf-16.py:reach", "save it as UTF-8"),
        ("cp1252.py:reach", "save it as UTF-8"),
    ],
)
def test_a_slip_in_an_entry_is_named_before_the_sweep(run, entry, words):
    for encoding in ("utf-16", "cp1252"):
        Path(f"{encoding}.py").write_text(LAB, encoding=encoding)
    status, said = run(f"{SWEEP} store=a.zarr 'measures=[{entry}]'")
    assert status == 2 and words in said and not Path("a.zarr").exists()


def test_an_export_keeps_its_own_columns(run):
    Path("other.py").write_text(LAB.replace("reach", "run"), encoding="utf-8")
    assert run(f"{SWEEP} store=a.zarr")[0] == 0
    status, said = run("export a.zarr a.csv 'measures=[other.py:run]'")
    assert status and "has a column run already" in said and not Path("a.csv").exists()


def test_a_file_in_the_config_folder_is_named_so_that_a_report_finds_it(run):
    Path("mine").mkdir()
    Path("lab.py").rename("mine/lab.py")
    status, said = run(f"--config-dir mine {SWEEP} 'measures=[lab.py:reach,speed(lag=10)]'")
    assert status == 0 and "mean step over 10 min" in said
    assert run(said.partition("For figures: cilsweep ")[2].splitlines()[0])[0] == 0


def test_a_swap_takes_both_cells_to_the_other_square():
    ds = cilsweep.simulate(layout="pair", space="dumbbell", duration=5, **{"layout.lane": False})
    left, bridge, right = float(ds.extent_x) / 2 + np.array([-60, 5, 60])
    ds["x"].loc[{"cell": 0}] = [left, right, left, bridge, right, left]
    ds["x"].loc[{"cell": 1}] = [right, right, right, left, left, right]
    assert swaps(ds) == 2
