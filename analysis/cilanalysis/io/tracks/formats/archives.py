"""Unpacking gzip and zip files into a temporary folder, up to a limit."""

import gzip
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path
from tempfile import TemporaryDirectory

from cilanalysis.data.errors import DataError, FormError
from cilanalysis.io.tables import files
from cilanalysis.io.tracks.formats import is_track_folder

MAX_MEMBERS = 100_000


@contextmanager
def unpacked(path: Path, member: str | None) -> Iterator[dict[Path, Path]]:
    """Each file or folder of tracks in an archive, and its name. Any other path is its own."""
    start = b"" if path.is_dir() else files.first_bytes(path)
    is_gzip = start.startswith(b"\x1f\x8b")
    if not is_gzip and not (start.startswith(b"PK") and _is_archive(path)):
        yield {path: path}
        return
    with TemporaryDirectory() as scratch:
        with files.refusing_damage(path, "a gzip file" if is_gzip else "a zip file"):
            folder = Path(scratch)
            found = _gunzip(path, folder) if is_gzip else _unzip(path, folder, member)
        yield found


def _is_archive(path: Path) -> bool:
    """Workbooks and NumPy's .npz are zip files too."""
    if path.suffix.lower() in (".npz", ".xlsx") or not zipfile.is_zipfile(path):
        return path.suffix.lower() == ".zip"
    with files.refusing_damage(path, "a zip file"), zipfile.ZipFile(path) as archive:
        return not {"[Content_Types].xml", "mimetype"} & {*archive.namelist()}


def _gunzip(path: Path, folder: Path) -> dict[Path, Path]:
    def blocks() -> Iterator[bytes]:
        with gzip.open(path) as packed:
            yield from iter(lambda: packed.read(1 << 20), b"")

    # The file states its size only for its last part, and modulo 4 GB. Counting it first keeps
    # a file that is too large out of the temporary folder, which may be in memory.
    size = 0
    for block in blocks():
        files.check_unpacked(path, size := size + len(block))
    with (target := folder / "unpacked").open("wb") as file:
        file.writelines(blocks())
    return {target: path}


def _unzip(path: Path, folder: Path, member: str | None) -> dict[Path, Path]:
    with zipfile.ZipFile(path) as archive:
        parts = [it for it in archive.infolist() if not it.is_dir()]
        parts = [it for it in parts if "__MACOSX" not in it.filename and "/._" not in it.filename]
        chosen = [it for it in parts if not member or _matches(it.filename, member)]
        if not chosen:
            names = ", ".join(repr(it.filename) for it in parts[:10]) or "nothing"
            raise FormError(f"{path} has no file {member or 'of tracks'}; it has {names}", "member")
        # No more than the stated sizes is ever unpacked.
        files.check_unpacked(path, sum(it.file_size for it in chosen))
        if len(chosen) > MAX_MEMBERS:
            raise DataError(f"{path} has over {MAX_MEMBERS:,} files, the limit; pack fewer")
        if any(it.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for it in chosen):
            raise DataError(f"{path} is packed by another method than Deflate; unpack it first")
        archive.extractall(folder, chosen)
    return {it: path / it.relative_to(folder) for it in _contents(folder)}


def _matches(name: str, member: str) -> bool:
    patterns = (
        f"{before}{member.strip('/')}{after}" for before in ("", "*/") for after in ("", "/*")
    )
    return any(fnmatchcase(name.lower(), it.lower().replace("[", "[[]")) for it in patterns)


def _contents(path: Path) -> list[Path]:
    if path.is_file() or is_track_folder(path):
        return [path]
    return [
        it for child in sorted(path.iterdir()) if child.name[0] != "." for it in _contents(child)
    ]
