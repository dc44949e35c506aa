"""Writing frames as a GIF or an MP4, one at a time, so that a long movie needs no more memory."""

import errno
import os
import shutil
import struct
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np
from PIL import GifImagePlugin, Image

from cilanalysis.data.errors import DataError
from cilanalysis.io.atomic import draft_of

FRAME_MILLISECONDS = 80
UNCHANGED = 255  # the index of a GIF's transparent colour, which a palette must leave free


def write(path: Path, frames: Iterator[Image.Image], palette: Image.Image) -> None:
    """Write a whole movie or none, in the format that its name ends in. A GIF has this palette."""
    with draft_of(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # a name in another script
        if path.suffix.lower() == ".mp4":
            _write_mp4(draft, frames)
        else:
            _write_gif(draft, frames, palette)


def ffmpeg() -> str:
    """The program that writes an MP4."""
    if found := shutil.which("ffmpeg"):
        return found
    raise DataError("an .mp4 needs ffmpeg, which is not on PATH; install it, or write a .gif")


def _write_gif(path: Path, frames: Iterator[Image.Image], palette: Image.Image) -> None:
    """With one palette the frames do not flicker, and only their changes need to be stored.

    Pillow's own `save` would hold every frame until the end.
    """
    colours = bytes(palette.getpalette() or ()).ljust(3 * 256, b"\0")
    before = None
    with path.open("wb") as file:
        for frame in frames:
            now = np.asarray(frame.quantize(palette=palette, dither=Image.Dither.NONE))
            image = Image.fromarray(
                now if before is None else np.where(now == before, UNCHANGED, now)
            )
            image.putpalette(colours)
            how = {"duration": FRAME_MILLISECONDS, "disposal": 1}  # 1: a frame stays under the next
            if before is None:
                file.writelines(GifImagePlugin.getheader(image, info={"loop": 0})[0])
            else:
                how["transparency"] = UNCHANGED
            file.writelines(GifImagePlugin.getdata(image, (0, 0), **how))
            before = now
        file.write(b";")


def _write_mp4(path: Path, frames: Iterator[Image.Image]) -> None:
    first = next(frames)
    source = f"-f rawvideo -pix_fmt rgb24 -s {first.width}x{first.height}"
    source += f" -framerate 1000/{FRAME_MILLISECONDS} -i pipe:"
    # Slide programs and browsers play only yuv420p, which needs even sides.
    target = "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -pix_fmt yuv420p -q:v 2 -f mp4"
    command = [ffmpeg(), *f"-loglevel error -xerror {source} {target}".split(), f"file:{path}"]
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log)
        assert process.stdin is not None
        try:
            with suppress(BrokenPipeError), process.stdin:  # its log says why it ended
                process.stdin.writelines(frame.tobytes() for frame in chain([first], frames))
            status = process.wait()
        finally:
            process.kill()
            process.wait()
        log.seek(0)
        said = log.read().decode(errors="replace").strip()
    if not status and _is_whole_mp4(path):  # ffmpeg can end well after a write has failed
        return
    for code in (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC)):
        if os.strerror(code) in said:
            raise OSError(code, os.strerror(code))
    cause = said.partition("\n")[0] or (f"exit status {status}" if status else "it stopped short")
    raise DataError(f"ffmpeg failed ({cause}); see that the disk has room, or write a .gif instead")


def _is_whole_mp4(path: Path) -> bool:
    """Whether its boxes, which each start with their size, fill it, and one is the index."""
    kinds, place, end = set(), 0, path.stat().st_size
    with path.open("rb") as file:
        while place < end:
            file.seek(place)
            size, kind, long_size = struct.unpack(">I4sQ", file.read(16).ljust(16, b"\0"))
            size = long_size if size == 1 else size
            if size < 8:
                return False
            kinds.add(kind)
            place += size
    return place == end and b"moov" in kinds
