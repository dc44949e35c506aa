import os
import signal
import subprocess
import sys
import textwrap

import dask
import psutil
import pytest

from cilsweep.clusters import ClusterError, connect


@pytest.mark.long
def test_a_killed_process_is_replaced_and_none_is_left(cluster_settings, store, wait_for):
    with connect(cluster_settings("local", workers=1, processes=True), store) as cluster:
        pids = []
        for _ in range(2):
            if pids:
                os.kill(pids[-1], signal.SIGKILL)
                wait_for(lambda: not cluster.client.nthreads())
            wait_for(lambda: cluster.supervise(1) or cluster.client.nthreads())
            pids.append(cluster.client.submit(os.getpid, pure=False).result())
    assert len(set(pids)) == 2
    assert not any(map(psutil.pid_exists, pids))


def test_processes_that_cannot_start_are_reported(
    cluster_settings, store, patched_python, monkeypatch, wait_for
):
    broken = patched_python("import os; print('a broken installation', flush=True); os._exit(4)")
    monkeypatch.syspath_prepend(broken)
    with (
        pytest.raises(ClusterError, match=r"(?s)exit status 4.*a broken installation"),
        connect(cluster_settings("local", workers=2, processes=True), store) as cluster,
    ):
        wait_for(lambda: cluster.supervise(5))


@pytest.mark.long
def test_a_busy_process_ends_with_its_killed_driver(tmp_path, wait_for):
    script = """
        import os, time
        from pathlib import Path
        from cilsweep.clusters import connect
        with connect(dict(kind="local", workers=1, processes=True), Path()) as cluster:
            cluster.supervise(1)
            work = lambda: (Path("pid").write_text(str(os.getpid())), time.sleep(600))
            cluster.client.submit(work).result()
    """
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    command = [sys.executable, "-c", textwrap.dedent(script)]
    with subprocess.Popen(command, cwd=tmp_path, env=environment) as driver:
        try:
            pid = wait_for(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text())
            worker = psutil.Process(int(pid))
        finally:
            driver.kill()
    wait_for(lambda: has_ended(worker))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.long
def test_a_process_that_falls_silent_is_replaced(cluster_settings, store, wait_for):
    with (
        dask.config.set({"distributed.scheduler.worker-ttl": "1s"}),
        connect(cluster_settings("local", workers=1, processes=True), store) as cluster,
    ):
        wait_for(lambda: cluster.supervise(1) or cluster.client.nthreads())
        silent = psutil.Process(cluster.client.submit(os.getpid, pure=False).result())
        silent.suspend()
        future = cluster.client.submit(os.getpid, pure=False)
        wait_for(lambda: cluster.supervise(1) or future.done())
        assert future.result() != silent.pid and has_ended(silent)


@pytest.mark.long
def test_workers_that_gave_up_on_a_paused_driver_are_no_reason_to_stop(tmp_path, patched_python):
    # The first three workers stop the driver, and end as those do that cannot join it in time.
    give_up = """
import os, signal, sys, time
if {"worker-1", "worker-2", "worker-3"} & set(sys.orig_argv):
    if "worker-3" in sys.orig_argv:
        os.kill(os.getppid(), signal.SIGSTOP)
        time.sleep(4)
        os.kill(os.getppid(), signal.SIGCONT)
        open("resumed", "w").close()
    while not os.path.exists("resumed"):
        time.sleep(0.05)
    os._exit(1)
"""
    script = """
        import time
        from pathlib import Path
        from cilsweep.clusters import connect
        with connect(dict(kind="local", workers=3, processes=True), Path()) as cluster:
            while not cluster.client.nthreads():
                cluster.supervise(3)
                time.sleep(0.1)
    """
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": patched_python(give_up)},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "resumed").exists()
