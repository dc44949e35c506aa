"""Every command that writes a file, on a small disk of its own that fills midway."""

import os
import shutil
import subprocess
import sys

import pytest

import cilsweep

pytestmark = pytest.mark.long

# It runs the first command with room, and then the second with room for a part of its files.
CRAMPED = """
import contextlib, io, os, shlex, subprocess, sys
from pathlib import Path
from cilsweep.cli import main, paper

for name, (overrides, *_) in paper.SWEEPS.items():
    paper.SWEEPS[name] = overrides, 16 if "lane" in name else 2, 2
subprocess.run("mount -t tmpfs -o size=40m none disk".split(), check=True)

def files():
    found = [it for it in Path("disk").rglob("*") if it.is_file() and ".zarr/" not in str(it)]
    return {it: it.read_bytes() for it in found if it.name != "ballast"}

shares, first, second = sys.argv[1:]
assert main(shlex.split(first)) == 0
old = files()
pages = sum(-(-len(it) // 4096) for it in old.values())
for share in map(float, shares.split()):
    subprocess.run("cat /dev/zero >> disk/ballast", shell=True, stderr=subprocess.DEVNULL)
    os.truncate("disk/ballast", os.path.getsize("disk/ballast") - 4096 * int(share * pages))
    with contextlib.redirect_stderr(io.StringIO()) as said:
        status = main(shlex.split(second))
    assert status == 2 and "No space left on device; make room" in said.getvalue(), said.getvalue()
    assert files() == old, share
os.remove("disk/ballast")
assert main(shlex.split(second)) == 0 and files().keys() == old.keys()
"""
EXPORT = "export a.zarr disk/{} --overwrite"
REPLAY = "replay a.zarr case=0 --overwrite"
FIT = "fit a.zarr {}.csv --out disk/fit --overwrite"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cramped")
    (folder / "disk").mkdir()
    trial = ["unshare", "--map-root-user", "--mount", "mount", "-t", "tmpfs", "none", "disk"]
    if (
        not shutil.which("unshare")
        or subprocess.run(trial, capture_output=True, cwd=folder).returncode
    ):
        pytest.skip("a small disk of the test's own needs `unshare` and user namespaces")
    settings = {"duration": 60, "sample_interval": 2, "replicates": 8, "layout": "single"}
    ds = cilsweep.sweep(
        {"drag_ecm": "interval(1,4)"}, samples=100, store=folder / "a.zarr", **settings
    )
    for name, case in (("one", 3), ("other", 4)):
        rows = ds[["x", "y"]].isel(case=case).reset_coords(drop=True).to_dataframe().reset_index()
        names = {"replicate": "track", "time": "time_min", "x": "x_um", "y": "y_um"}
        rows[list(names)].rename(columns=names).to_csv(folder / f"{name}.csv", index=False)
    return folder


@pytest.mark.parametrize(
    ("shares", "first", "second"),
    [
        ("0 0.5", EXPORT.format("a.csv"), None),
        ("0 0.5", EXPORT.format("a.parquet --measures"), None),
        ("0 0.01 0.1 0.3 0.5 0.7 0.9 0.99", EXPORT.format("a.nc"), None),
        ("0", "export one.csv disk/a.csv --measures --overwrite", None),
        ("0 0.5", "movie a.zarr disk/a.gif case=0 --frames 9 --overwrite", None),
        ("0 0.3 0.6 0.99", "movie a.zarr disk/a.mp4 case=0 --frames 30 --overwrite", None),
        ("0.3 0.9", f"{REPLAY} --history disk/a.nc", None),
        ("0.9", f"{REPLAY} --history disk/a.csv --gif disk/a.gif --frames 3", None),
        ("0.5", "report one.csv -o disk/a.html", None),
        ("0.5", FIT.format("one"), FIT.format("other")),
        ("0.5", "paper disk/paper", "paper disk/paper --quick"),
    ],
)
def test_the_old_files_stay(shares, first, second, folder):
    if ".mp4" in first and not shutil.which("ffmpeg"):
        assert "CILSWEEP_REQUIRE_BROWSER" not in os.environ
        pytest.skip("needs ffmpeg")
    private = ["unshare", "--map-root-user", "--mount", sys.executable, "-c", CRAMPED]
    result = subprocess.run(
        [*private, shares, first, second or first],
        capture_output=True,
        text=True,
        timeout=600,
        cwd=folder,
    )
    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr
