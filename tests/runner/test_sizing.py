"""How sweeps are divided into tasks, and what they are said to cost."""

import math
from dataclasses import replace
from pathlib import Path

import pytest

import cilsweep
from cilsweep.config.overrides import from_command
from cilsweep.runner import sizing
from cilsweep.runner.sweep import make_sweep

pytestmark = pytest.mark.usefixtures("workdir")


def divided(line, workers):
    plan = make_sweep(from_command(line.split(), True, None)).plan
    each = sizing.run_cost(plan)
    return sizing.divide(plan, each, workers), each


@pytest.mark.parametrize("workers", [1, 2, 8, 64])
def test_a_small_sweep_fills_every_core(workers):
    geometry, _ = divided("delta_myo=0.3,0.4,0.5", workers)
    tasks = math.prod(geometry.counts)
    assert tasks / (workers * math.ceil(tasks / workers)) >= 0.75


@pytest.mark.parametrize("workers", [1, 2])
def test_crowds_share_a_task_to_fill_the_vectors(workers):
    geometry, _ = divided("layout=grid delta_minus=1 replicates=64", workers)
    assert geometry.chunk[0] >= 8


@pytest.mark.parametrize("workers", [1, 2, 1000])
@pytest.mark.parametrize(
    "line",
    [
        "replicates=1000000",
        "delta_myo=range(0,1,0.001) replicates=1000",
        "delta_myo=range(0,1,0.008) delta_e=range(0,0.125,0.001) replicates=64",
        "delta_myo=range(0,1,0.001) delta_plus=range(0,1,0.001) replicates=1",
        "delta_myo=range(0,1,0.0008) replicates=801",
    ],
)
def test_a_million_pair_runs_take_few_files_and_tasks_of_seconds(line, workers):
    geometry, each = divided(line, workers)
    assert sizing.files(geometry) < 50_000
    assert 1 <= math.prod(geometry.chunk) * each.seconds <= 10


def test_small_steps_of_growth_do_not_add_up_to_a_flood_of_files():
    (geometry, _), copies = divided("replicates=4", 2), 0
    while (runs := geometry.shape[0]) < 1_000_000:
        fresh, _ = divided(f"replicates={int(runs * 1.9)}", 2)
        kept = replace(geometry, shape=fresh.shape)
        copied = sizing.outgrown(geometry, kept, fresh)
        geometry, copies = fresh if copied else kept, copies + copied
        assert sizing.files(geometry) < 100_000
    assert copies == 1


def test_a_store_from_a_large_cluster_is_not_copied_for_a_few_more_runs():
    old, _ = divided("replicates=100000", 1000)
    fresh, _ = divided("replicates=101000", 2)
    assert old.counts[0] > sizing.FINEST * fresh.counts[0]
    assert not sizing.outgrown(old, replace(old, shape=fresh.shape), fresh)


def test_a_huge_run_is_a_task_of_its_own():
    geometry, _ = divided("layout=random layout.cells=20000 layout.size=9000", 2)
    assert (geometry.chunk, geometry.cells) == ((1,), 20_000)


@pytest.mark.long
@pytest.mark.parametrize("settings", [{"replicates": 200}, {"layout": "grid", "replicates": 6}])
def test_a_dry_run_foretells_the_size_and_writes_nothing(settings):
    settings = settings | {"store": "a.zarr", "cluster.workers": 1}
    told = cilsweep.sweep(dry_run=True, **settings)
    assert not list(Path().iterdir())
    cilsweep.sweep(**settings)
    files = [path for path in Path("a.zarr").rglob("*") if path.is_file()]
    used = sum(math.ceil(path.stat().st_size / 4096) * 4096 for path in files)
    assert used <= told["bytes"] <= 1.5 * used
    assert len(files) <= told["files"] <= 1.5 * len(files)
    assert cilsweep.sweep(dry_run=True, **settings)["new_runs"] == 0
