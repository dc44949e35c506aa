"""What a file is, going by its first bytes, and the encoding of one that is text."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from cilanalysis.data.errors import DataError

MAX_BYTES = 10**9
WESTERN = "cp1252"

_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def first_bytes(path: Path) -> bytes:
    """The start of a file, which is checked to be readable, not empty and not too large."""
    try:
        if not path.is_file():
            problem = "is not a file" if path.exists() else "does not exist"
            raise DataError(f"{path} {problem}; give the path of a file")
        if (size := path.stat().st_size) > MAX_BYTES:
            raise DataError(
                f"{path} has {size / 1e9:.1f} GB and the limit is {MAX_BYTES / 1e9:g} GB; "
                f"split it, or save only the columns that are needed"
            )
        with path.open("rb") as file:
            start = file.read(1 << 16)
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}") from None
    if not start.strip():
        raise DataError(f"{path} is empty; save or export it again")
    return start


def check_unpacked(path: Path, size: int) -> None:
    """Refuse what unpacks to more than a file may have."""
    if size > MAX_BYTES:
        raise DataError(
            f"{path} unpacks to more than {MAX_BYTES / 1e9:g} GB, the limit; "
            f"split it, or save only the tracks"
        )


def encoding_of(path: Path) -> str:
    """A text file's encoding: by its byte order mark, else UTF-8 if valid, else a code page."""
    start = first_bytes(path)
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if start.startswith(marks):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes) and start.count(0) < 0.55 * len(start):
            return encoding
    if b"\0" in start or start.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")):
        raise DataError(f"{path} is neither text nor an xlsx workbook; save it as CSV or xlsx")
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        for block in iter(partial(file.read, 1 << 20), b""):
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                return _code_page(block)
    return "utf-8-sig"


def _code_page(block: bytes) -> str:
    """A table has too little text to detect a code page from, but only its micro sign matters."""
    text = block.decode("utf-8", "replace")
    if len(re.findall("[\x80-\ufffc]", text)) > text.count("\ufffd"):
        return "utf-8-sig"  # with a few stray bytes
    for encoding in ("cp932", "gbk", "cp949"):
        if "μm".encode(encoding) in block:
            return encoding
    return WESTERN


@contextmanager
def refusing_damage(path: Path, kind: str) -> Iterator[None]:
    """The libraries raise errors of many types for a damaged file."""
    try:
        yield
    except DataError:
        raise
    except Exception as error:
        raise DataError(f"{path} cannot be read as {kind} ({error}); save it again") from None
