import logging
import os
import signal
import subprocess
import sys
import textwrap

import psutil
import pytest

from cilsweep.clusters import ClusterError, connect

# No __main__ guard, a running event loop as in a notebook, and no packet beyond loopback.
SCRIPT = """
import asyncio, os, sys
from pathlib import Path
from cilsweep.clusters import connect

async def cell():
    settings = dict(kind="local", workers=1, processes={processes})
    with connect(settings, Path()) as cluster:
        cluster.tend(1)
        print(cluster.client.submit(os.getpid).result() == os.getpid())

asyncio.run(cell())
"""


@pytest.mark.parametrize("processes", [False, True])
def test_a_plain_script_is_quiet_tidy_and_on_loopback(processes, tmp_path, loopback_only):
    (tmp_path / "script.py").write_text(SCRIPT.format(processes=processes))
    folder = tmp_path / "empty"
    folder.mkdir()
    environment = {**os.environ, "TMPDIR": str(folder), "PYTHONPATH": loopback_only}
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, f"{not processes}\n", "")
    assert not list(folder.iterdir())


def test_threads_leave_the_users_dask_settings_alone(cluster_settings, store):
    import dask
    import distributed

    before = logging.getLogger("distributed").level, dask.config.get("temporary-directory")
    with connect(cluster_settings("local", workers=3), store) as cluster:
        assert sum(cluster.client.nthreads().values()) == 3
        with pytest.raises(ValueError, match="No clients found"):
            distributed.default_client()
    assert before == (
        logging.getLogger("distributed").level,
        dask.config.get("temporary-directory"),
    )


def test_a_killed_process_is_replaced_and_none_is_left(cluster_settings, store, wait_for):
    with connect(cluster_settings("local", workers=1, processes=True), store) as cluster:
        pids = []
        for _ in range(2):
            if pids:
                os.kill(pids[-1], signal.SIGKILL)
                wait_for(lambda: not cluster.client.nthreads())
            wait_for(lambda: cluster.tend(1) or cluster.client.nthreads())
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
        wait_for(lambda: cluster.tend(5))


def test_a_busy_process_ends_with_its_killed_driver(tmp_path, wait_for):
    script = """
        import os, time
        from pathlib import Path
        from cilsweep.clusters import connect
        with connect(dict(kind="local", workers=1, processes=True), Path()) as cluster:
            cluster.tend(1)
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


def test_the_scheduler_closes_although_dask_trips_over_a_dying_connection(cluster_settings, store):
    with connect(cluster_settings("local", workers=1), store) as cluster:
        scheduler = cluster.client.cluster.scheduler
        close = scheduler.rpc.close

        async def trip_once():
            scheduler.rpc.close = close
            raise RuntimeError("Cannot change state of expiring Timeout")

        scheduler.rpc.close = trip_once
    assert scheduler.status.name == "closed"
