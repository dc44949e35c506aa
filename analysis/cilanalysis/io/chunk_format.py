"""What the writer and the readers of a store agree on about a chunk: its bytes and checksums."""

import io
import math
import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import get_codec
from numpy.typing import NDArray

from cilanalysis.io.atomic import patiently
from cilanalysis.io.store_format import PRIVATE

Block = tuple[int, ...]  # the index of a chunk along the sweep dimensions and `replicate`

# Written out, since some versions of numcodecs add settings that other readers reject.
COMPRESSOR = {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1, "blocksize": 0}
CODEC = get_codec(COMPRESSOR)
HEADER = 16  # bytes at the start of a Blosc frame; the last four hold the frame's length
START = 4096  # bytes of a frame that a quick check reads
BASE = 0x9E3779B97F4A7C15  # odd, so that no power of it is 0 modulo 2⁶⁴
CHECKSUMS = f"{PRIVATE}/checksums"
_NPY_HEADER = re.compile(
    rb"(?s)\x93NUMPY\x01\x00..\{'descr': \[(\('[^']+', '<u4'\)(, )?)+\], "
    rb"'fortran_order': False, 'shape': \((?P<size>\d+),\), \} *\n"
)


def has_length(frame: bytes, length: int) -> bool:
    return length >= HEADER and int.from_bytes(frame[HEADER - 4 : HEADER], "little") == length


def decode(frame: bytes, shape: tuple[int, ...], dtype: str) -> NDArray[Any] | None:
    """None unless the frame holds an array of this size."""
    values = np.empty(shape, dtype)
    # Blosc trusts its header, and would read past the end of a short frame.
    if not has_length(frame, len(frame)) or int.from_bytes(frame[4:8], "little") != values.nbytes:
        return None
    try:
        CODEC.decode(frame, out=values.reshape(-1).view(np.uint8))
    except RuntimeError:
        return None
    return values


@dataclass(frozen=True)
class Checksums:
    """A block's checksums, kept as a `.npy` array of records with a field for each variable.

    The first two records are CRCs of each chunk's file: of its start, and of all of it. The others
    are of the runs of a full chunk. Each starts from the sweep's identity and the block's index, so
    that a chunk from elsewhere does not pass. A file may differ while its runs are right, since a
    block's files are written one after another.

    The file of block (i, j) is `cilsweep/checksums/i.j`. Its CRCs are CRC-32, the first over START
    bytes, and its runs are in C order. The seed is the CRC of the text `i.j`, started from the
    identity. A run's values are read as unsigned words w₁, w₂, … of at most 32 bits; the seed plus
    Σ wₖ·BASEᵏ is taken modulo 2⁶⁴, and its two halves are combined by XOR. The coordinates have
    plain CRCs, in `cilsweep/.zattrs`.
    """

    identity: int
    block: Block
    chunk: tuple[int, ...]
    table: NDArray[Any]

    @staticmethod
    def file(block: Block) -> str:
        return f"{CHECKSUMS}/{'.'.join(map(str, block))}"

    @classmethod
    def blank(
        cls, identity: int, block: Block, chunk: tuple[int, ...], names: Iterable[str]
    ) -> "Checksums":
        table = np.zeros(2 + math.prod(chunk), [(name, "<u4") for name in names])
        return cls(identity, block, chunk, table)

    @classmethod
    def read(
        cls, store: Path, identity: int, block: Block, chunk: tuple[int, ...], names: Iterable[str]
    ) -> "Checksums | None":
        """None if the block has none, as in an older store. ValueError if they are damaged."""
        try:
            content = patiently((store / cls.file(block)).read_bytes)
        except FileNotFoundError:
            return None
        # NumPy's reader parses the header as Python, which fails at times among threads in 3.11.
        if header := _NPY_HEADER.match(content):
            fields = [(name.decode(), "<u4") for name in re.findall(rb"\('([^']+)'", header[0])]
            table = np.frombuffer(content, fields, offset=header.end()).copy()
            sizes = {len(table), int(header["size"]), 2 + math.prod(chunk)}
            if len(sizes) == 1 and {*names} <= {name for name, _ in fields}:
                return cls(identity, block, chunk, table)
        raise ValueError(cls.file(block))

    @property
    def names(self) -> tuple[str, ...]:
        return self.table.dtype.names or ()

    def encode(self) -> bytes:
        np.save(file := io.BytesIO(), self.table)
        return file.getvalue()

    def enter(self, name: str, frame: bytes, values: NDArray[Any]) -> None:
        """`values` are those of the block's runs, in the store's type."""
        self.table[name][:2] = [zlib.crc32(it, self._seed) for it in (frame[:START], frame)]
        self._held(name, values)[...] = self._of_runs(values)

    def is_start_of(self, name: str, frame: bytes) -> bool:
        return bool(self.table[name][0] == zlib.crc32(frame[:START], self._seed))

    def is_file_of(self, name: str, frame: bytes) -> bool:
        return bool(self.table[name][1] == zlib.crc32(frame, self._seed))

    def wrong_runs(self, name: str, values: NDArray[Any]) -> NDArray[np.bool_]:
        return np.asarray(self._held(name, values) != self._of_runs(values))

    @property
    def _seed(self) -> int:
        return zlib.crc32(".".join(map(str, self.block)).encode(), self.identity)

    def _held(self, name: str, values: NDArray[Any]) -> NDArray[Any]:
        extent = values.shape[: len(self.chunk)]
        return self.table[2:].reshape(self.chunk)[name][tuple(map(slice, extent))]

    def _of_runs(self, values: NDArray[Any]) -> NDArray[Any]:
        """A polynomial hash, since a CRC for each of many short runs would slow a sweep down."""
        extent = values.shape[: len(self.chunk)]
        rows = np.ascontiguousarray(values).reshape(math.prod(extent), -1)
        words = rows.view(f"<u{min(rows.itemsize, 4)}")
        powers = np.full(words.shape[1], BASE, np.uint64).cumprod()
        sums = np.einsum("ij,j->i", words, powers) + np.uint64(self._seed)
        return (sums ^ sums >> np.uint64(32)).astype("<u4").reshape(extent)
