"""cluster=slurm against a real SLURM, with plain tasks in place of a sweep."""

import os
import shlex
import shutil
import socket
import ssl
import stat
import sys
import time

import pytest
from distributed import Client, Security

from cilsweep.clusters import ClusterError, connect


@pytest.fixture
def settings(slurm, cluster_settings):
    return lambda **changes: cluster_settings("slurm", **{"cores": 1, "max_jobs": 1, **changes})


@pytest.fixture
def supervise_until(wait_for):
    def supervise(cluster, condition, tasks_left=100):
        notes = []
        wait_for(lambda: notes.append(cluster.supervise(tasks_left)) or condition())
        return notes

    return supervise


@pytest.fixture
def failure(store, slurm, supervise_until, wait_for):
    """The message with which a cluster gives up, after which it must have left no job."""

    def run(settings):
        with pytest.raises(ClusterError) as error, connect(settings, store) as cluster:
            supervise_until(cluster, cluster.client.nthreads)
        wait_for(lambda: not slurm.jobs())
        return str(error.value)

    return run


def test_jobs_follow_the_work_and_are_replaced(settings, store, slurm, supervise_until, wait_for):
    chosen = settings(cores=2, max_jobs=2, memory="1.5GB", directives=["--comment=hello"])
    with connect(chosen, store) as cluster:
        cluster.supervise(2)
        [first] = slurm.jobs()
        assert slurm("squeue", "-h", "-o", "%c %m %l %k") == "2 1.50G 1:00:00 hello"
        supervise_until(cluster, lambda: list(cluster.client.nthreads().values()) == [2, 2])
        assert len(slurm.jobs()) == 2
        slurm("scancel", first)
        supervise_until(cluster, lambda: first not in slurm.jobs() and len(slurm.jobs()) == 2)
        supervise_until(cluster, lambda: len(slurm.jobs()) == 1, tasks_left=1)
        assert cluster.client.submit(abs, -3).result() == 3
    wait_for(lambda: not slurm.jobs())
    assert not list(store.iterdir())


def test_traffic_is_tls_on_loopback_and_paths_stay_text(
    settings, tmp_path, supervise_until, addresses_of, awkward_text
):
    folder = tmp_path / awkward_text
    store = folder / "store"
    store.mkdir(parents=True)
    python = folder / "python"
    python.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} "$@"\n')
    python.chmod(0o755)
    chosen = settings(log_directory=str(folder), python=str(python), setup=["export GREETING=hi"])
    with connect(chosen, store) as cluster:
        supervise_until(cluster, cluster.client.nthreads)
        client = cluster.client
        assert client.submit(os.getenv, "GREETING").result() == "hi"
        assert addresses_of([os.getpid(), client.submit(os.getpid).result()]) == {"127.0.0.1"}
        for address in (client.scheduler.address, *client.nthreads()):
            assert address.startswith("tls://127.0.0.1:")
            assert_wants_a_certificate(int(address.rpartition(":")[2]))
        with pytest.raises(OSError):
            Client(client.scheduler.address, security=Security.temporary(), timeout=1)
        [connection_file] = folder.glob("cilsweep-*/connection.json")
        assert stat.S_IMODE(connection_file.stat().st_mode) == 0o600
    assert [file.name for file in connection_file.parent.iterdir()] == ["worker-1.log"]
    assert not list(tmp_path.rglob("made"))


def assert_wants_a_certificate(port):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    connection = context.wrap_socket(socket.create_connection(("127.0.0.1", port), 30))
    with connection, pytest.raises(ssl.SSLError, match="CERTIFICATE_REQUIRED"):
        connection.recv(1)


def test_says_why_jobs_wait_and_cancels_them(settings, store, slurm, wait_for, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(store.parent / "cache"))
    with connect(settings(partition="closed", max_jobs=3, log_directory=None), store) as cluster:
        expected = "3 of 3 worker jobs waiting in the SLURM queue (PartitionDown)"
        wait_for(lambda: cluster.supervise(100) == expected)
        before = set(slurm.jobs())
        slurm("scancel", *before)  # a job that someone cancelled did not die at start
        wait_for(
            lambda: cluster.supervise(100) == expected and len(set(slurm.jobs()) - before) == 3
        )
        monkeypatch.setenv("SCANCEL_PARTITION", "debug")
    monkeypatch.delenv("SCANCEL_PARTITION")
    assert not slurm.jobs()
    assert not list((store.parent / "cache" / "cilsweep" / "jobs").iterdir())


def test_a_rejected_job_is_reported_in_sbatchs_words(settings, failure):
    assert "invalid partition specified: nowhere" in failure(settings(partition="nowhere"))


def test_a_limit_on_jobs_only_slows_the_sweep(settings, store, slurm, tmp_path, monkeypatch):
    # Limits for a user need SLURM's accounting database, so a wrapper stands in for that refusal.
    wrapper = tmp_path / "bin" / "sbatch"
    wrapper.parent.mkdir()
    wrapper.write_text(
        '#!/bin/sh\nif [ -n "$(squeue -h)" ]; then echo QOSMaxSubmitJob >&2; exit 1; fi\n'
        f'exec {shutil.which("sbatch")} "$@"\n'
    )
    wrapper.chmod(0o755)
    monkeypatch.setenv("PATH", str(wrapper.parent), prepend=os.pathsep)
    with connect(settings(partition="closed", max_jobs=3), store) as cluster:
        cluster.supervise(100)
        assert "QOSMaxSubmitJob" in cluster.supervise(100)
        assert len(slurm.jobs()) == 1


def test_workers_that_keep_dying_are_reported_with_their_log(settings, failure):
    message = failure(settings(setup=["echo no module called python >&2", "exit 7"]))
    assert "keep dying" in message
    assert "no module called python" in message


def test_a_worker_of_another_version_never_joins(settings, failure, patched_python):
    path = patched_python("import cilsweep.engine as engine; engine.ENGINE_VERSION = 'older'")
    message = failure(settings(setup=[f"export PYTHONPATH={shlex.quote(path)}"]))
    assert "another version (engine older" in message


def test_a_worker_that_cannot_see_the_store_never_joins(settings, failure, store):
    # What a node with a disk of its own finds at that path: some other folder.
    swap = f"mv {shlex.quote(str(store))} elsewhere && mkdir {shlex.quote(str(store))}"
    assert f"cannot see the store {store}" in failure(settings(setup=[swap]))


def test_a_worker_finishes_its_task_and_retires_before_its_wall_time(
    settings, store, slurm, supervise_until, tmp_path
):
    def task():
        with (tmp_path / "starts").open("a") as starts:
            print(os.environ["SLURM_JOB_ID"], file=starts)
        time.sleep(7)
        return os.environ["SLURM_JOB_ID"]

    # bash's clock says that the set-up took nearly all of the job's hour.
    with connect(settings(setup=["SECONDS=3300"]), store) as cluster:
        future = cluster.client.submit(task)
        supervise_until(cluster, future.done)
        job = future.result()
        assert (tmp_path / "starts").read_text().split() == [job]
        del future
        supervise_until(cluster, lambda: slurm.jobs() and job not in slurm.jobs())
    assert "Retiring" in next(tmp_path.glob("logs/*/worker-1.log")).read_text()
