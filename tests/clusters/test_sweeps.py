"""Whole sweeps on each kind of cluster, against an undisturbed local one, bit for bit."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client

import cilsweep
from cilsweep.store.metadata import read_description
from cilsweep.store.survey import survey

SCRIPTS = Path(__file__).parents[2] / "slurm"
STORE = "a b'c $HOME `x`.zarr"
NETWORK = ["cluster.host=127.0.0.1", "cluster.log_directory=logs"]
JOBS = ["cluster.cores=1", "cluster.max_jobs=2", *NETWORK]

# Holds each task but the first at a gate, so that a test can act midway without a race.
GATE = """
import os, sys, time
if "cilsweep.clusters.worker" in sys.orig_argv:
    import cilsweep.runner.task as module
    run_task = module.run_task
    def gated(task):
        try:
            os.mkdir({gate!r} + "-first")
        except FileExistsError:
            while os.path.exists({gate!r}):
                open({gate!r} + "-reached", "w").close()
                time.sleep(0.05)
        return run_task(task)
    module.run_task = gated
"""


@pytest.fixture(scope="module", params=[16, pytest.param(1000, marks=pytest.mark.slow)])
def sweep(request, tmp_path_factory):
    """The sweep's arguments, and its results on this machine."""
    axes, store = {"delta_myo": "range(0,1,0.1)"}, tmp_path_factory.mktemp("local") / "s.zarr"
    ds = cilsweep.sweep(axes, replicates=request.param, store=store)
    quoted = STORE.replace("'", "\\'")
    return [
        "-m",
        "delta_myo=range(0,1,0.1)",
        f"replicates={request.param}",
        f"store='{quoted}'",
    ], ds


@pytest.fixture
def gate(tmp_path, loopback_only, monkeypatch, wait_for):
    """Within the block the sweep cannot finish; the function waits until it is midway."""
    path = tmp_path / "gate"
    with (Path(loopback_only) / "sitecustomize.py").open("a") as hooks:
        hooks.write(GATE.format(gate=str(path)))
    monkeypatch.setenv("PYTHONPATH", loopback_only)
    monkeypatch.setenv("TMPDIR", str(tmp_path))

    def midway():
        wait_for((tmp_path / "gate-reached").exists)
        geometry = read_description(tmp_path / STORE).geometry
        return wait_for(lambda: survey(tmp_path / STORE, geometry).done)

    @contextmanager
    def closed():
        path.touch()
        try:
            yield midway
        finally:
            path.unlink()

    return closed


@contextmanager
def driver(*arguments):
    command = [sys.executable, "-m", "cilsweep", *arguments]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def ending(process):
    output = process.communicate(timeout=600)[0]
    assert "Traceback" not in output and "distributed." not in output, output
    return process.returncode, output


def assert_equal(expected, store=STORE):
    found = xr.open_zarr(Path(store))
    assert (found.status == 1).all()
    xr.testing.assert_equal(found, expected)
    for name in ("x", "bound_share"):
        np.testing.assert_array_equal(
            found[name].values.view("u1"), expected[name].values.view("u1")
        )


def outcome(slurm, job, wait_for):
    """A batch job's output, once it has completed and left no other job behind."""
    wait_for(lambda: not slurm.jobs())
    output = Path(f"slurm-{job}.out").read_text()
    assert slurm("squeue", "-h", "-t", "all", "-j", job, "-o", "%T") == "COMPLETED", output
    assert "Traceback" not in output
    return output


def test_cancelled_worker_jobs_change_nothing(sweep, slurm, gate, wait_for):
    arguments, expected = sweep
    Path("site/cluster").mkdir(parents=True)
    Path("site/cluster/mine.yaml").write_text(
        'defaults: [slurm, _self_]\npartition: debug\nwalltime: "1:00:00"\n'
        "setup:\n  - echo ${SLURM_JOB_ID} $(echo ready) >> started\n"
    )
    with driver(*arguments, "--config-dir", "site", "cluster=mine", *JOBS) as process:
        with gate() as midway:
            midway()
            cancelled = slurm.jobs()
            slurm("scancel", *cancelled, check=False)
            wait_for(lambda: not set(cancelled) & set(slurm.jobs()))
        status, output = ending(process)
    assert status == 0, output
    assert "waiting" in output
    assert_equal(expected)
    wait_for(lambda: not slurm.jobs())
    started = Path("started").read_text().splitlines()
    assert f"{cancelled[0]} ready" in started
    assert len(started) > len(cancelled)


@pytest.mark.parametrize(
    ("number", "queued"),
    [
        (signal.SIGINT, True),
        (signal.SIGTERM, True),
        (signal.SIGKILL, False),
        pytest.param(signal.SIGKILL, True, marks=pytest.mark.slow),  # it starts, and gives up
    ],
)
def test_a_stopped_driver_leaves_no_job(number, queued, sweep, slurm, gate, wait_for):
    arguments, expected = sweep
    jobs = f"cluster.max_jobs={4 if queued else 2}"  # two exclusive jobs fill the nodes
    more = [
        "cluster=slurm",
        "cluster.cores=1",
        "cluster.directives=['--exclusive']",
        jobs,
        *NETWORK,
    ]
    with gate() as midway, driver(*arguments, *more) as process:
        midway()
        wait_for(lambda: bool(slurm.jobs("--states=PENDING")) == queued)
        process.send_signal(number)
        status, output = ending(process)
        assert status == (-number if number == signal.SIGKILL else 130), output
        assert number == signal.SIGKILL or not slurm.jobs("--states=PENDING")
        wait_for(lambda: not slurm.jobs())
    if number == signal.SIGKILL:
        with driver(*arguments) as process:
            assert ending(process)[0] == 0
        assert_equal(expected)
    else:
        assert not list(Path("logs").rglob("connection.json"))


def test_a_rejected_job_ends_in_one_message(sweep, slurm):
    with driver(*sweep[0], "cluster=slurm", "cluster.partition=nowhere", *JOBS) as process:
        status, output = ending(process)
    assert status == 1
    assert "invalid partition specified: nowhere" in output


def test_the_driver_script_goes_on_after_a_requeue(sweep, slurm, gate, wait_for):
    arguments, expected = sweep
    script = shutil.copy(SCRIPTS / "driver.sbatch", "copied elsewhere")
    with gate() as midway:
        job = slurm("sbatch", "--parsable", script, *arguments, *JOBS)
        midway()
        slurm("scontrol", "requeue", job)
        wait_for(lambda: slurm.jobs() == slurm.jobs("--states=PENDING") == [job])
        done = midway()
    output = outcome(slurm, job, wait_for)
    assert "Interrupted" in output
    assert f"simulating: {done:,}/" in output.partition("Interrupted")[2]
    assert_equal(expected)


def test_the_allocation_script_uses_each_node_and_outlives_its_workers(
    sweep, slurm, gate, wait_for
):
    arguments, expected = sweep
    options = ["--parsable", "--nodes=2", "--cpus-per-task=1", SCRIPTS / "allocation.sbatch"]

    def steps():
        rows = slurm("squeue", "-h", "--steps", "-o", "%N %i").splitlines()
        return dict(row.split() for row in rows if not row.endswith("batch"))

    with gate() as midway:
        job = slurm("sbatch", *options, *arguments, *NETWORK)
        midway()
        wait_for(lambda: steps().keys() == {"one", "two"})
        assert slurm.jobs() == [job]
        killed = steps()["one"]
        slurm("scancel", "--signal=KILL", killed)
        wait_for(lambda: steps().get("one", killed) != killed)
    outcome(slurm, job, wait_for)
    assert_equal(expected)


def test_a_remote_scheduler_and_a_client_give_the_same(sweep, dask_process, tmp_path, monkeypatch):
    arguments, expected = sweep
    monkeypatch.chdir(tmp_path)
    dask_process("scheduler")
    dask_process("worker", cwd=tmp_path.parent)
    with driver(*arguments, "cluster=remote", "cluster.scheduler_file=scheduler.json") as process:
        status, output = ending(process)
    assert status == 0, output
    assert_equal(expected)
    with Client(scheduler_file="scheduler.json", set_as_default=False) as client:
        axes = {"delta_myo": expected.delta_myo.values.tolist()}
        cilsweep.sweep(axes, replicates=4, store="b.zarr", client=client)
        assert client.submit(abs, -1).result() == 1
    assert_equal(expected.isel(replicate=slice(4)), "b.zarr")


def test_the_documented_dask_jobqueue_recipe_runs(slurm, loopback_only, tmp_path, wait_for):
    page = (SCRIPTS.parent / "docs" / "clusters.md").read_text()
    [recipe] = [code for code in re.findall(r"(?s)```python\n(.*?)```", page) if "jobqueue" in code]
    Path("recipe.py").write_text(recipe.replace('"ib0"', '"lo"'))
    environment = {**os.environ, "PYTHONPATH": loopback_only, "HOME": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "recipe.py"], env=environment, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    wait_for(lambda: not slurm.jobs())
    assert_equal(cilsweep.sweep({"delta_myo": [0.3, 0.4, 0.5]}, store="local.zarr"), "a.zarr")
