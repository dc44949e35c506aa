"""Kills, interrupts, rival drivers and full disks, with real processes."""

import os
import random
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
import xarray as xr

from cilsweep.cli import main
from cilsweep.model.run import Failure
from cilsweep.store.metadata import read_description
from cilsweep.store.survey import survey

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("workdir")]

SMALL = ["-m", "delta_myo=0.3,0.5", "replicates=6", "duration=100", "cluster.workers=4"]
GROWN = [*SMALL[:1], "delta_myo=0.3,0.4,0.5", "delta_e=0,0.1", "replicates=9", *SMALL[3:]]
LONG = ["-m", "delta_myo=0.3,0.4,0.5", "replicates=300", "sample_interval=10", "cluster.workers=2"]

# The command, killing itself just before its n-th change to the file system that names `text`.
SELF_KILLING = """
import itertools, os, signal, sys
from cilsweep.cli import main

text, n, seen = sys.argv.pop(1), int(sys.argv.pop(1)), itertools.count()

def hook(event, args):
    if event in ("os.rename", "os.mkdir", "os.rmdir", "os.remove", "os.truncate"):
        if text in f"{event} {args[:2]}" and next(seen) == n:
            os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(hook)
sys.exit(main(sys.argv[1:]))
"""
# For each stage: whether the store exists, what its changes name, and how many it has at least.
STAGES = {
    "claiming": (False, "os.truncate", 1),
    "creating": (False, "cilsweep-new", 150),
    "running": (False, "a.zarr/cilsweep/writing", 40),
    "copying": (True, "cilsweep-new/x/", 3),
    "growing": (True, "cilsweep-new", 200),
    "swapping out": (True, "cilsweep-old", 1),
    "swapping in": (True, "cilsweep-new', '", 1),
    "clearing": (True, "os.remove ('.zarray'", 40),
    "running on": (True, "a.zarr/cilsweep/writing", 40),
}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")

    def store(words):
        path = folder / f"{[SMALL, GROWN, LONG].index(words)}.zarr"
        assert path.exists() or main([*words, f"store={path}"]) == 0
        return path

    return store


@contextmanager
def started(*words, program=("-m", "cilsweep")):
    process = subprocess.Popen(
        [sys.executable, *program, *words, "store=a.zarr"],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()
        process.stdout.close()


def done(store=Path("a.zarr")):
    return survey(store, read_description(store).geometry).done if store.exists() else 0


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.01)


def assert_done_runs_are_whole(reference):
    ds = xr.open_zarr("a.zarr").load()
    labels = {dim: ds[dim] for dim in ("delta_myo", "delta_e", "replicate")}
    expected = xr.open_zarr(reference).load()
    expected = expected.sel({dim: at for dim, at in labels.items() if dim in expected.dims})
    finished = ds["status"] == 1
    assert ds.where(finished).equals(expected.where(finished))
    return int(finished.sum())


def assert_tidy():
    assert list(Path().iterdir()) == [Path("a.zarr")]
    assert {path.name for path in Path("a.zarr/cilsweep").iterdir()} == {
        ".zattrs",
        ".zgroup",
        "checksums",
    }


def kill_and_finish(stage, seed, undisturbed, assert_same):
    grows, text, changes = STAGES[stage]
    words = GROWN if grows else SMALL
    if grows:
        shutil.copytree(undisturbed(SMALL), "a.zarr")
    moment = str(random.Random(seed).randrange(changes))
    with started(text, moment, *words, program=("-c", SELF_KILLING)) as process:
        assert process.wait(200) == -signal.SIGKILL, process.stdout.read()
    if stage == "swapping in":
        assert not Path("a.zarr").exists() and main(["status", "a.zarr"]) == 1
    elif grows or Path("a.zarr").exists():
        assert assert_done_runs_are_whole(undisturbed(words)) >= 12 * grows
    assert main([*words, "store=a.zarr"]) == 0
    assert_same("a.zarr", undisturbed(words))
    assert_tidy()


@pytest.mark.parametrize("stage", ["creating", "copying", "swapping in", "running on"])
def test_a_killed_driver_is_finished_by_the_same_command(stage, undisturbed, assert_same):
    kill_and_finish(stage, 0, undisturbed, assert_same)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_twenty_killed_drivers(seed, undisturbed, assert_same):
    kill_and_finish(list(STAGES)[seed % len(STAGES)], seed, undisturbed, assert_same)


@pytest.mark.slow
def test_one_sweep_killed_again_and_again_from_outside(undisturbed, assert_same):
    chance = random.Random(0)
    for _ in range(8):
        with started(*LONG) as process:
            wait_for(lambda: list(Path("a.zarr/cilsweep").glob("writing-*")), process)
            time.sleep(chance.uniform(0, 1.5))
        assert_done_runs_are_whole(undisturbed(LONG))
        if done() == 900:
            shutil.rmtree("a.zarr")
    assert main([*LONG, "store=a.zarr"]) == 0
    assert_same("a.zarr", undisturbed(LONG))


def test_ctrl_c_keeps_what_is_finished_and_a_second_driver_is_refused(
    undisturbed, assert_same, capsys
):
    with started(*LONG) as process:
        wait_for(done, process)
        process.send_signal(signal.SIGSTOP)
        assert main([*LONG, "store=a.zarr"]) == 2
        assert f"in use by another sweep, process {process.pid}" in capsys.readouterr().err
        assert main(["status", "a.zarr"]) == 1
        assert f"process {process.pid}" in capsys.readouterr().out
        os.killpg(process.pid, signal.SIGINT)
        process.send_signal(signal.SIGCONT)
        output = process.communicate(timeout=60)[0]
    assert process.returncode == 130
    assert "run the same command again" in output and "Traceback" not in output
    assert 0 < assert_done_runs_are_whole(undisturbed(LONG)) < 900
    assert_tidy()
    assert main([*LONG, "store=a.zarr"]) == 0
    assert_same("a.zarr", undisturbed(LONG))


def test_sigterm_stops_a_run_that_would_take_hours():
    with started("layout=grid", "duration=1e8", "sample_interval=1e6", "replicates=1") as process:
        assert any("simulating" in line for line in process.stdout)
        idle = psutil.Process(process.pid).cpu_times().user
        wait_for(lambda: psutil.Process(process.pid).cpu_times().user > idle + 0.3, process)
        process.terminate()
        assert process.wait(20) == 130
    assert done() == 0


def test_a_killed_worker_costs_no_run(undisturbed, assert_same):
    with started(*LONG, "cluster.processes=true") as process:
        wait_for(done, process)
        children = psutil.Process(process.pid).children(recursive=True)
        workers = [child for child in children if "clusters.worker" in " ".join(child.cmdline())]
        assert len(workers) == 2
        for worker in workers:
            worker.kill()
        assert done() < 900
        output = process.communicate(timeout=200)[0]
    assert process.returncode == 0 and "Traceback" not in output, output
    assert_same("a.zarr", undisturbed(LONG))


def test_runs_that_keep_crashing_fail_alone_and_are_tried_again(undisturbed, assert_same, capsys):
    from cilsweep.engine import batch

    real = batch.simulate_runs

    def greedy(runs, *args, **kwargs):
        if runs[0].parameters[0]["delta_myo"] == 0.5:
            raise MemoryError
        return real(runs, *args, **kwargs)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batch, "simulate_runs", greedy)
        assert main([*SMALL, "store=a.zarr"]) == 1
    assert "kept dying" in capsys.readouterr().out
    assert xr.open_zarr("a.zarr")["failure"].values.tolist() == [[0] * 6, [Failure.CRASHED] * 6]
    assert main([*SMALL, "store=a.zarr"]) == 0
    assert_same("a.zarr", undisturbed(SMALL))


# Runs on a small disk of its own, which it fills once the first task is done.
CRAMPED = """
import os, shutil, subprocess, sys
from cilsweep.cli import main
from cilsweep.runner import sizing
from cilsweep.store.chunks import Writer

sizing.LONGEST_TASK = 0.5  # or a lone worker gets the whole sweep as one task
subprocess.run("mount -t tmpfs -o size=3m none disk".split(), check=True)
words, write = [*sys.argv[1:], "store=disk/a.zarr"], Writer.write_block
assert main([*words, "replicates=9000"]) == 2 and not os.listdir("disk")

def write_and_fill(*args):
    write(*args)
    subprocess.run("cat /dev/zero > disk/ballast", shell=True, stderr=subprocess.DEVNULL)

Writer.write_block = write_and_fill
assert main([*words, "cluster.workers=1"]) == 1
Writer.write_block = write
shutil.copytree("disk/a.zarr", "a.zarr")
os.remove("disk/ballast")
assert main(words) == 0
shutil.copytree("disk/a.zarr", "resumed.zarr")
"""


def test_a_full_disk_ends_in_a_message_and_can_be_resumed(undisturbed, assert_same):
    Path("disk").mkdir()
    private = ["unshare", "--map-root-user", "--mount"]
    trial = [*private, "mount", "-t", "tmpfs", "none", "disk"]
    if not shutil.which("unshare") or subprocess.run(trial, capture_output=True).returncode:
        pytest.skip("a small disk of the test's own needs `unshare` and user namespaces")
    words = LONG[:-1]
    script = [*private, sys.executable, "-c", CRAMPED, *words]
    result = subprocess.run(script, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr
    assert "the sweep needs about" in result.stderr
    assert "is full" in result.stderr and "run the same command again" in result.stderr
    assert 0 < assert_done_runs_are_whole(undisturbed(LONG)) < 900
    assert_same("resumed.zarr", undisturbed(LONG))
