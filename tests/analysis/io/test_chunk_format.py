"""A block's checksums, as a file."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from cilanalysis.io.chunk_format import Checksums

PLACE = (1, (0,), (4,))


@pytest.fixture
def file(tmp_path):
    sums = Checksums.blank(*PLACE, ["x", "first_contact_time"])
    sums.table["x"] = np.arange(6)
    (path := tmp_path / sums.file((0,))).parent.mkdir(parents=True)
    path.write_bytes(sums.encode())
    return path


def test_they_are_read_as_numpy_reads_them_or_not_at_all(tmp_path, file):
    assert np.array_equal(Checksums.read(tmp_path, *PLACE, ["x"]).table, np.load(file))
    whole = file.read_bytes()
    for content in (b"", whole[:-1], whole[:-8], whole + bytes(8), whole.replace(b"<u4", b"<f4")):
        file.write_bytes(content)
        with pytest.raises(ValueError):
            Checksums.read(tmp_path, *PLACE, ["x"])


class Garbage:
    """Lets another thread run in the middle of whatever starts a collection."""

    def __init__(self):
        self.cycle = self

    def __del__(self):
        sum(range(50))


@pytest.mark.long
def test_threads_never_find_whole_checksums_damaged(tmp_path, file):
    def read(depth):
        Garbage()
        return read(depth - 1) if depth else Checksums.read(tmp_path, *PLACE, ["x"]).names

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as threads:
            found = {*threads.map(read, [n % 7 for n in range(10_000)])}
    finally:
        sys.setswitchinterval(interval)
    assert found == {("x", "first_contact_time")}
