"""The claim on a store, with and without the file system's locks."""

import json
import os
import socket
import subprocess
import sys
import time

import pytest

from cilsweep.store import claim as claims
from cilsweep.store.claim import LEASE, StoreBusy, claim, holder, sibling
from cilsweep.store.errors import StoreError


@pytest.fixture
def store(tmp_path):
    return tmp_path / "a.zarr"


@pytest.fixture(params=["locks", "no locks"])
def any_file_system(request, monkeypatch):
    if request.param == "no locks":
        monkeypatch.setattr(claims, "_lock", lambda descriptor: False)


def leave_claim(store, host, pid, age):
    path = sibling(store, "claim")
    path.write_text(json.dumps({"host": host, "pid": pid, "token": "theirs"}))
    os.utime(path, (time.time() - age,) * 2)
    return path


def test_a_second_claim_is_refused_and_the_first_leaves_nothing(store, any_file_system):
    with claim(store) as confirm:
        with pytest.raises(StoreBusy, match=f"process {os.getpid()}"), claim(store):
            pass
        confirm()
        assert str(os.getpid()) in holder(store)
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
