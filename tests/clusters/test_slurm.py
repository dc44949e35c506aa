"""cluster=slurm against a real SLURM, with plain tasks in place of a sweep."""

import os
import shlex
import socket
import ssl
import stat
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from distributed import Client, Security

from cilsweep.clusters import ClusterError, connect


@pytest.fixture
def settings(slurm, cluster_settings):
    small = {"cores": 1, "max_jobs": 1, "python": str(slurm.python)}
    return lambda **changes: cluster_settings("slurm", **small | changes)


@pytest.fixture
def later(monkeypatch):
    """Supervises a cluster while the clock of its jobs runs ahead. Returns the notes."""
    ahead = [0]
    clock = SimpleNamespace(monotonic=lambda: time.monotonic() + ahead[0])
    monkeypatch.setattr("cilsweep.clusters.slurm.time", clock)

    def advance(cluster, seconds):
        notes = []
        for _ in range(seconds):
            ahead[0] += 1
            notes.append(cluster.supervise(100))
        return notes

    return advance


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


def test_jobs_follow_the_work_and_are_replaced(
    settings, store, slurm, supervise_until, wait_for, monkeypatch
):
    monkeypatch.setenv("SBATCH_MEM_PER_CPU", "100")  # a user's default gives way to the settings
    chosen = settings(cores=2, max_jobs=2, memory="1.5GB", directives=["--comment=hello"])
    with connect(chosen, store) as cluster:
        cluster.supervise(2)
        [first] = slurm.jobs()
        assert slurm("squeue", "-ah", "-o", "%u %c %m %l %k") == "nobody 2 1.50G 1:00:00 hello"
        supervise_until(cluster, lambda: list(cluster.client.nthreads().values()) == [2, 2])
        assert len(slurm.jobs()) == 2
        slurm("scancel", first)
        supervise_until(cluster, lambda: first not in slurm.jobs() and len(slurm.jobs()) == 2)
        supervise_until(cluster, lambda: len(slurm.jobs()) == 1, tasks_left=1)
        assert cluster.client.submit(abs, -3).result() == 3
    wait_for(lambda: not slurm.jobs())
    assert not list(store.iterdir())


def test_traffic_is_tls_on_loopback_and_paths_stay_text(
    settings, slurm, tmp_path, supervise_until, addresses_of, awkward_text
):
    folder = tmp_path / awkward_text
    store = folder / "store"
    store.mkdir(parents=True)
    python = folder / "python"
    python.write_text(f'#!/bin/sh\nexec {slurm.python} "$@"\n')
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


def test_says_why_jobs_wait_and_cancels_them(settings, store, slurm, later, wait_for, monkeypatch):
    with connect(settings(partition="closed", max_jobs=3, log_directory=None), store) as cluster:
        expected = "3 of 3 worker jobs waiting in the SLURM queue (PartitionDown)"
        wait_for(lambda: later(cluster, 60)[-1] == expected)
        before = set(slurm.jobs())
        slurm("scancel", *before)  # a job that someone cancelled did not die at start
        wait_for(
            lambda: later(cluster, 60)[-1] == expected and len(set(slurm.jobs()) - before) == 3
        )
        monkeypatch.setenv("SCANCEL_PARTITION", "debug")
    monkeypatch.delenv("SCANCEL_PARTITION")
    assert not slurm.jobs()
    assert not list(Path("cilsweep/jobs").iterdir())


def test_waiting_jobs_in_a_hidden_partition_are_left_alone_and_seldom_listed(
    settings, store, slurm, later
):
    with connect(settings(partition="closed", max_jobs=3), store) as cluster:
        later(cluster, 18)
        assert slurm.calls("squeue") == 1
        later(cluster, 102)
        early = slurm.calls("squeue")
        assert early <= 4
        later(cluster, 600)
        assert 9 <= slurm.calls("squeue") - early <= 11
        assert (len(slurm.jobs()), slurm.calls("sbatch"), slurm.calls("scancel")) == (3, 3, 0)


def test_running_jobs_are_never_listed(settings, store, slurm, later, supervise_until):
    with connect(settings(), store) as cluster:
        supervise_until(cluster, cluster.client.nthreads)
        before = slurm.calls("squeue")
        assert later(cluster, 600) == [None] * 600
        assert slurm.calls("squeue") == before


def test_a_job_is_kept_although_it_was_renamed_or_a_listing_omitted_it(
    settings, store, slurm, later
):
    with connect(settings(partition="closed", max_jobs=3), store) as cluster:
        later(cluster, 120)
        jobs = slurm.jobs()
        slurm("scontrol", "update", f"JobId={jobs[0]}", "JobName=renamed")
        for _ in range(3):
            Path("squeue.hook").write_text("rm squeue.hook; exit 0")
            later(cluster, 130)
            assert not Path("squeue.hook").exists()
        assert (slurm.jobs(), slurm.calls("sbatch")) == (jobs, 3)
    assert not slurm.jobs()


def test_a_job_that_slurm_has_forgotten_is_replaced(settings, store, slurm, later):
    with connect(settings(partition="closed"), store) as cluster:
        later(cluster, 1)
        [job] = slurm.jobs()
        slurm("scancel", job)
        Path("squeue.hook").write_text(f'real "$@" | grep -v "^{job}|"; exit 0')
        later(cluster, 200)
        assert len(slurm.jobs()) == 1 and slurm.calls("sbatch") == 2


TIMED_OUT = "echo 'sbatch: error: Socket timed out on send/recv operation' >&2; exit 1"


@pytest.mark.parametrize("submits", [False, True])
def test_an_sbatch_that_times_out_neither_ends_the_sweep_nor_doubles_a_job(
    submits, settings, store, slurm, later
):
    with connect(settings(partition="closed"), store) as cluster:
        later(cluster, 1)
        slurm("scancel", *slurm.jobs())
        Path("sbatch.hook").write_text("rm sbatch.hook; " + 'real "$@" >&-; ' * submits + TIMED_OUT)
        notes = later(cluster, 200)
        assert any("Socket timed out" in note for note in notes if note)
        assert "1 of 1 worker jobs waiting" in notes[-1]
        assert len(slurm.jobs()) == 1
        assert slurm.calls("sbatch") == (2 if submits else 3)
    assert not slurm.jobs()


def test_a_job_that_slurm_accepts_long_after_sbatch_gave_up_is_cancelled(
    settings, store, slurm, later
):
    with connect(settings(partition="closed"), store) as cluster:
        later(cluster, 1)
        [job] = slurm.jobs()
        name = slurm("squeue", "-ah", "-o", "%j")
        slurm.submit("driver.sbatch", options=[f"--job-name={name}", "--partition=closed"])
        later(cluster, 60)
        assert slurm.jobs() == [job]


@pytest.mark.parametrize("commands", [["sbatch"], ["sbatch", "squeue"]])
def test_retrying_ends_after_a_quarter_of_an_hour(commands, settings, store, slurm, later):
    with connect(settings(partition="closed"), store) as cluster:
        later(cluster, 1)
        slurm("scancel", *slurm.jobs())
        hooks = "".join(f"echo {shlex.quote(TIMED_OUT)} > {name}.hook; " for name in commands)
        Path("sbatch.hook").write_text(f"{hooks}{TIMED_OUT}")
        later(cluster, 840)
        with pytest.raises(ClusterError, match=r"(?s)15 minutes.*Socket timed out"):
            later(cluster, 180)
        assert max(map(slurm.calls, commands)) < 25


def test_the_first_job_is_cancelled_if_its_sbatch_timed_out(settings, failure):
    Path("sbatch.hook").write_text('real "$@" >&-; ' + TIMED_OUT)
    assert "Socket timed out" in failure(settings(partition="closed"))


def test_jobs_go_to_and_are_sought_on_the_same_cluster(settings, store, monkeypatch):
    # Several clusters need SLURM's accounting database, so only the variables are looked at.
    monkeypatch.setenv("SBATCH_CLUSTERS", "other")
    Path("sbatch.hook").write_text("echo '7;other'; exit")
    Path("scancel.hook").write_text("echo $SLURM_CLUSTERS > asked; exit")
    with connect(settings(), store) as cluster:
        cluster.supervise(1)
    assert Path("asked").read_text() == "other\n"


def test_jobs_do_not_inherit_the_resources_of_the_drivers_job(
    settings, store, supervise_until, monkeypatch
):
    for name, value in {"JOB_ID": "1", "MEM_PER_CPU": "500", "CPU_BIND": "mask_cpu:0xF00"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    with connect(settings(setup=["srun true || exit"]), store) as cluster:
        supervise_until(cluster, cluster.client.nthreads)
        assert cluster.client.submit(os.getenv, "SLURM_MEM_PER_CPU").result() is None


def test_a_job_runs_with_memory_for_each_cpu_whatever_the_users_defaults(
    settings, store, slurm, supervise_until, monkeypatch
):
    for name in ("SBATCH_MEM_PER_NODE", "SLURM_MEM_PER_NODE"):
        monkeypatch.setenv(name, "700")
    chosen = settings(directives=["--mem-per-cpu=600M"], setup=["srun true || exit"])
    with connect(chosen, store) as cluster:
        supervise_until(cluster, cluster.client.nthreads)
        assert "MinMemoryCPU=600M" in slurm("scontrol", "--all", "show", "job", *slurm.jobs())


def test_a_rejected_job_is_reported_in_sbatchs_words(settings, failure):
    assert "invalid partition specified: nowhere" in failure(settings(partition="nowhere"))


def test_a_limit_on_jobs_only_slows_the_sweep(settings, store, slurm, later):
    # Limits for a user need SLURM's accounting database, so a hook stands in for that refusal.
    Path("sbatch.hook").write_text("echo 'echo QOSMaxSubmitJob >&2; exit 1' > sbatch.hook")
    with connect(settings(partition="closed", max_jobs=3), store) as cluster:
        assert "QOSMaxSubmitJob" in later(cluster, 1200)[-1]
        assert len(slurm.jobs()) == 1
        assert slurm.calls("squeue") < 26
        Path("sbatch.hook").unlink()
        assert "QOSMaxSubmitJob" not in later(cluster, 70)[-1]
        assert len(slurm.jobs()) == 3


def test_workers_that_keep_dying_are_reported_with_their_log_without_squeue(settings, failure):
    Path("squeue.hook").write_text("exit 1")
    message = failure(settings(setup=["echo no module called python >&2", "exit 7"]))
    assert "keep dying" in message and "exit status 7" in message
    assert "no module called python" in message


def test_workers_that_leave_no_log_are_reported(settings, store, later, wait_for, slurm):
    Path("sbatch.hook").write_text('real "$@" --output=/nowhere/log --error=/nowhere/log; exit')
    chosen = settings(max_jobs=3, setup=["exit"])
    with pytest.raises(ClusterError, match="left no log"), connect(chosen, store) as cluster:
        later(cluster, 1)
        wait_for(lambda: not slurm.jobs())
        later(cluster, 10)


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
