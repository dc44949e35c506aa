"""A store as the first release wrote it. Never make the fixture anew: users have such stores."""

import shlex
import zipfile
from pathlib import Path

import pytest
import xarray as xr

import cilanalysis
from cilsweep.cli import main
from cilsweep.engine import RESULTS_VERSION
from cilsweep.runner.stored import stored_run

STORE = "format_1.zarr"
SUMS = {
    "x": 4554.057688343339,
    "y": 2077.381932521239,
    "contacts": 2.0,
    "events": 4395.0,
    "collisions": 18.0,
    "bound_share": 4.087014861962409,
    "first_contact_time": 6.656566608495828,
    "first_contact_x": 154.25542452587325,
    "first_contact_y": -3.265715800608703,
    "first_contact_partner": 3.0,
    "bind_sectors": 41.0,
    "failure": 8.0,
    "status": 24.0,
}


@pytest.fixture(autouse=True)
def unpacked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with zipfile.ZipFile(Path(__file__).with_name("format_1.zip")) as archive:
        archive.extractall()


def test_it_opens_whole(capsys):
    with pytest.warns(UserWarning, match="8 failed"):
        ds = cilanalysis.open(STORE).load()
    assert ds.equals(xr.open_zarr(STORE))
    assert dict(ds["status"].sizes) == {"case": 2, "layout": 2, "f_bond": 2, "replicate": 2}
    assert {name: float(it.astype(float).sum()) for name, it in ds.items()} == pytest.approx(SUMS)
    assert ds["cell_type"].values.tolist() == [
        ["cell", "cell", ""],
        ["leader", "follower", "follower"],
    ]
    assert main(["status", STORE, "--verify"]) == 1
    out = capsys.readouterr().out
    assert "done     8" in out and "is whole" in out


def test_its_runs_can_be_rebuilt():
    run = stored_run(STORE, {"case": 1, "layout": "file", "f_bond": 5.5}, 1)
    case = xr.open_zarr(STORE).isel(case=1).load()
    assert run.positions.tolist() == [[0, 0], [51, 0], [0, 70]]
    assert [own["tension"] for own in run.parameters] == [12, 10]
    assert (run.seed, run.parameters[0]["k_off"]) == (
        case["case_seed"].item(),
        case["k_off"].item(),
    )


def test_it_grows_unless_the_results_were_corrected_since():
    before = xr.load_dataset(STORE, engine="zarr")
    Path("cells.csv").write_text("x,y,type\n0,0,leader\n51,0,follower\n0,70,follower\n")
    words = shlex.split(before.attrs["command"].replace("replicates=2", "replicates=3"))[1:]
    grows = before.attrs["results_version"] == RESULTS_VERSION
    assert main(words) == (1 if grows else 2)
    after = xr.open_zarr(STORE)
    assert after.sizes["replicate"] == 2 + grows and after.isel(replicate=[0, 1]).equals(before)
