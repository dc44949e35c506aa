"""The claim on a store, with and without the file system's locks."""

import errno
import fcntl
import io
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from cilsweep.cli import main
from cilsweep.store import claim as claims
from cilsweep.store.claim import LEASE, StoreBusy, claim, holder, sibling
from cilsweep.store.errors import StoreError


@pytest.fixture
def store(tmp_path):
    return tmp_path / "a.zarr"


@pytest.fixture
def smb(monkeypatch):
    """Locks as flock(2) describes them under "CIFS details".

    A locked file can be opened, touched and removed. Reading, writing or locking it through any
    other descriptor fails with EACCES.
    """
    owners = {}  # from a locked file's inode to the descriptor that locked it
    flock, close, open_file = fcntl.flock, os.close, io.open

    def checked(function, descriptor=None):
        def call(*arguments):
            used = arguments[0] if descriptor is None else descriptor
            if owners.get(os.fstat(used).st_ino, used) != used:
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
            return function(*arguments)

        return call

    def lock(descriptor, operation):
        checked(flock)(descriptor, operation)
        owners[os.fstat(descriptor).st_ino] = descriptor

    def unlock_and_close(descriptor):
        for inode in [inode for inode, owner in owners.items() if owner == descriptor]:
            del owners[inode]
        close(descriptor)

    def open_checked(*arguments, **options):
        file = open_file(*arguments, **options)
        if os.fstat(file.fileno()).st_ino in owners:
            file.read, file.write = (checked(it, file.fileno()) for it in (file.read, file.write))
        return file

    for name in ("read", "pread", "write", "ftruncate"):
        monkeypatch.setattr(os, name, checked(getattr(os, name)))
    monkeypatch.setattr(fcntl, "flock", lock)
    monkeypatch.setattr(os, "close", unlock_and_close)
    monkeypatch.setattr(io, "open", open_checked)
    monkeypatch.setattr("builtins.open", open_checked)


@pytest.fixture(params=["locks", "no locks", "smb"])
def any_file_system(request, monkeypatch):
    if request.param == "smb":
        request.getfixturevalue("smb")
    if request.param == "no locks":
        monkeypatch.setattr(claims, "_lock", lambda descriptor: False)
    return request.param


def leave_claim(store, host, pid, age):
    path = sibling(store, "claim")
    path.write_text(json.dumps({"host": host, "pid": pid, "token": "theirs"}))
    os.utime(path, (time.time() - age,) * 2)
    return path


def test_a_second_claim_is_refused_and_the_first_leaves_nothing(store, any_file_system):
    with claim(store) as confirm:
        name = "another sweep" if any_file_system == "smb" else f"process {os.getpid()}"
        with pytest.raises(StoreBusy, match=name), claim(store):
            pass
        confirm()
        assert name in holder(store)
    assert not list(store.parent.iterdir()) and holder(store) is None


def test_a_dead_process_on_this_host_holds_nothing(store, any_file_system):
    process = subprocess.Popen([sys.executable, "-c", ""])
    process.wait()
    leave_claim(store, socket.gethostname(), process.pid, age=0)
    assert holder(store) is None
    with claim(store) as confirm:
        confirm()


def test_another_hosts_claim_expires_within_a_minute(store, any_file_system):
    path = leave_claim(store, "elsewhere", 1, age=10)
    with pytest.raises(StoreBusy, match=r"on elsewhere.*expires in"), claim(store):
        pass
    assert "theirs" in path.read_text()
    leave_claim(store, "elsewhere", 1, age=60)
    with claim(store) as confirm:
        confirm()


def test_a_holder_keeps_its_lease_alive(store, monkeypatch):
    monkeypatch.setattr(claims, "HEARTBEAT", 0.01)
    path = sibling(store, "claim")
    with claim(store):
        os.utime(path, (0, 0))
        for _ in range(3000):
            if path.stat().st_mtime:
                break
            time.sleep(0.01)
        assert time.time() - path.stat().st_mtime < LEASE


def test_a_holder_that_was_overtaken_stops_and_leaves_the_new_claim(store):
    with claim(store) as confirm:
        path = leave_claim(store, "elsewhere", 1, age=0)
        with pytest.raises(StoreError, match="taken"):
            confirm()
    assert "theirs" in path.read_text()


def test_a_sweep_runs_on_an_smb_share(store, smb):
    assert main(["replicates=2", "duration=10", f"store={store}"]) == 0
    assert list(store.parent.iterdir()) == [store]


def test_a_claim_that_was_replaced_on_an_smb_share_is_left_to_its_new_holder(store, smb):
    first = claim(store)
    confirm = first.__enter__()
    sibling(store, "claim").unlink()
    with claim(store) as confirm_second:
        with pytest.raises(StoreError, match="taken"):
            confirm()
        first.__exit__(None, None, None)
        confirm_second()


@pytest.fixture
def batch_job(store, monkeypatch):
    """Waiting takes no time, but ages the claim. `each_second` may be set to act meanwhile."""
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    job = SimpleNamespace(waited=0, each_second=lambda: None, notes=[])

    def sleep(seconds):
        job.waited += seconds
        path = sibling(store, "claim")
        os.utime(path, (path.stat().st_mtime - seconds,) * 2)
        job.each_second()

    monkeypatch.setattr(claims, "time", SimpleNamespace(time=time.time, sleep=sleep))
    return job


def test_a_batch_job_waits_out_a_dead_drivers_lease(store, any_file_system, batch_job):
    leave_claim(store, "elsewhere", 1, age=10)
    with claim(store, batch_job.notes.append) as confirm:
        confirm()
    assert 0 < batch_job.waited <= LEASE - 9
    [note] = batch_job.notes
    assert "process 1 on elsewhere" in note


def test_a_batch_job_is_refused_as_soon_as_the_claim_is_renewed(store, any_file_system, batch_job):
    path = leave_claim(store, "elsewhere", 1, age=0.5)
    batch_job.each_second = lambda: batch_job.waited == 5 and path.touch()
    with pytest.raises(StoreBusy, match="in use"), claim(store, batch_job.notes.append):
        pass
    assert batch_job.waited == 5 and "theirs" in path.read_text()


@pytest.mark.parametrize("released_after", [90, None])
def test_a_batch_job_waits_a_bounded_time_for_a_lock(released_after, store, batch_job):
    # An NFS server keeps a dead client's lock for a while. A paused driver keeps its own for ever.
    with leave_claim(store, "elsewhere", 1, age=0).open() as locked:
        fcntl.flock(locked, fcntl.LOCK_EX)
        batch_job.each_second = lambda: batch_job.waited == released_after and locked.close()
        with (
            nullcontext() if released_after else pytest.raises(StoreBusy),
            claim(store, batch_job.notes.append),
        ):
            pass
    assert batch_job.waited == (released_after or claims.LONGEST_WAIT)


def test_a_person_at_a_terminal_is_refused_at_once(store, batch_job, monkeypatch):
    for name in claims.BATCH_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    leave_claim(store, "elsewhere", 1, age=10)
    with pytest.raises(StoreBusy), claim(store, batch_job.notes.append):
        pass
    assert not batch_job.waited and not batch_job.notes
