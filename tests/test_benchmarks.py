"""The benchmarks reach into the package, and must follow it. Nothing is timed here."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cilsweep
from benchmarks.sweep_point import simulate_point

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.long


def test_every_benchmark_imports():
    names = {path.stem for path in (ROOT / "benchmarks").glob("*.py")}
    names.remove("sweep_by_xyzpy")  # it needs the `peers` extra
    code = "\n".join(f"import benchmarks.{name}" for name in sorted(names))
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_peers_work_out_all_that_a_sweep_stores(tmp_path):
    stored = cilsweep.sweep(delta_myo=0.3, replicates=2, store=tmp_path / "a.zarr")
    found = simulate_point(0.3, 2)
    assert set(found) == set(stored.data_vars)
    for name, values in found.items():
        np.testing.assert_array_equal(values, stored[name].values)
