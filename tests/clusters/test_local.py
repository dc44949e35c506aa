import logging
import os
import subprocess
import sys

import pytest

from cilsweep.clusters import ClusterError, connect

# No __main__ guard, a running event loop as in a notebook, and no packet beyond loopback.
SCRIPT = """
import asyncio, os, sys
from pathlib import Path
from cilsweep.clusters import ClusterError, connect

async def cell():
    settings = dict(kind="local", workers=1, processes={processes})
    with connect(settings, Path()) as cluster:
        cluster.supervise(1)
        print(cluster.client.submit(os.getpid).result() == os.getpid())

asyncio.run(cell())
"""


@pytest.mark.long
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


def test_the_loss_of_the_threads_worker_is_an_error(cluster_settings, store):
    with connect(cluster_settings("local", workers=1), store) as cluster:
        assert cluster.supervise(1) is None
        [worker] = cluster.client.cluster.workers.values()
        cluster.client.sync(worker.close)
        with pytest.raises(ClusterError, match="same command"):
            cluster.supervise(1)
