"""A store that a lab shares keeps its group, its mode and its ACL."""

import os
import stat
import struct
from pathlib import Path

import pytest

import cilsweep
from cilsweep.store.claim import claim, sibling

STORE = Path("lab/a.zarr")
# Linux's encoding of u::rwx, u:4242:r-x, g::rwx, m::rwx, o::---
ENTRIES = [(1, 7, -1), (2, 5, 4242), (4, 7, -1), (16, 7, -1), (32, 0, -1)]
ACL = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in ENTRIES)


@pytest.fixture
def group(workdir):
    others = {4343} if os.geteuid() == 0 else set(os.getgroups()) - {os.getegid()}
    if not others:
        pytest.skip("this user is in one group only")
    STORE.parent.mkdir()
    before = os.umask(0o077)
    yield min(others)
    os.umask(before)


def sweep(replicates, axes=None):
    cilsweep.sweep(axes, replicates=replicates, duration=2, store=STORE)


def access():
    found = (path.stat() for path in (STORE, *STORE.rglob("*")))
    return {(it.st_gid, stat.S_IMODE(it.st_mode)) for it in found}


@pytest.mark.parametrize("mode", [0o2770, 0o750])
def test_a_prepared_folder_is_followed_in_creating_growing_and_repairing(group, mode):
    STORE.mkdir()
    os.chown(STORE, -1, group)
    STORE.chmod(mode)
    for replicates in (2, 3, 3):
        sweep(replicates)
        assert access() == {(group, mode), (group, mode & 0o666)}
        next(STORE.glob("x/0*")).unlink()
    with claim(STORE):
        held = sibling(STORE, "claim").stat()
        assert (held.st_gid, stat.S_IMODE(held.st_mode)) == (group, mode & 0o666)


def test_a_store_takes_the_group_of_the_folder_around_it(group):
    os.chown(STORE.parent, -1, group)
    STORE.parent.chmod(0o2770)
    os.umask(0o007)
    for replicates in (2, 3):
        sweep(replicates)
        assert access() == {(group, 0o2770), (group, 0o660)}


def test_growth_keeps_an_acl_and_the_group_of_the_users_own_file(group):
    sweep(2)
    (STORE / "notes.txt").write_text("mine")
    os.chown(STORE / "notes.txt", -1, group)
    try:
        for name in ("access", "default"):
            os.setxattr(STORE, f"system.posix_acl_{name}", ACL)
    except (AttributeError, OSError):
        pytest.skip("this file system has no ACLs")
    sweep(3)  # in place, so only what it writes can follow the folder
    assert struct.pack("<HHi", *ENTRIES[1]) in os.getxattr(
        max(STORE.glob("x/[0-9]*")), "system.posix_acl_access"
    )
    sweep(3, {"k_off": [1, 1.2]})
    assert (STORE / "notes.txt").stat().st_gid == group
    for folder in (STORE, STORE / "x"):
        for name in ("access", "default"):
            assert os.getxattr(folder, f"system.posix_acl_{name}") == ACL
    chunk = next(STORE.glob("x/0*"))
    assert struct.pack("<HHi", *ENTRIES[1]) in os.getxattr(chunk, "system.posix_acl_access")
    assert chunk.stat().st_mode & 0o070 == 0o060  # the ACL's mask
