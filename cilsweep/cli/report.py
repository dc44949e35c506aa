"""`cilsweep report`: one HTML page on a store, or on files of real tracks."""

import argparse
import os
import sys
from pathlib import Path

from cilsweep.cli.track_flags import add_track_options, load_tracks, track_options
from cilsweep.model.errors import InputError


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="cilsweep report",
        description="Write one HTML page, under 10 MB, that opens offline: measures with "
        "intervals, phase diagrams, trajectories and a movie.",
        epilog="examples: cilsweep report scan.zarr; cilsweep report spots.csv --pixel-size 0.65",
    )
    add = parser.add_argument
    add("paths", metavar="PATH", type=_path, nargs="+", help="a store, or files of tracks")
    add("-o", "--output", type=_path, metavar="FILE", help="default: beside PATH, as .html")
    add_track_options(parser)
    options = parser.parse_intermixed_args(arguments)

    import cilanalysis
    from cilanalysis import marked_files, stores

    first: Path = options.paths[0]
    if missing := [path for path in options.paths if not os.path.lexists(path)]:
        raise InputError(f"{missing[0]} does not exist; give a sweep's store, or a file of tracks")
    if any(path.is_dir() for path in options.paths):
        if len(options.paths) > 1:
            raise InputError("a report is on one store, or on files of tracks; give one store")
        if any(value is not None for value in track_options(options).values()):
            raise InputError(f"{first} is a store, in µm and min; leave out the flags for tracks")
        ds = stores.read(first)
        first = first if first.name not in ("", "..") else first.resolve()
        name = first.name.removesuffix(".zarr")
    else:
        ds = load_tracks(options.paths, options)
        name = first.stem
    output: Path = options.output or first.with_name(f"{name}.html")
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report is an HTML page; end the name {output} in .html")
    marked_files.check_writable(output)
    if note := stores.unfinished(ds):
        print(f"The sweep is unfinished: {note}.", file=sys.stderr)
    if ds["x"].size > 5e7:
        print("Measuring a large sweep; this can take minutes.", file=sys.stderr, flush=True)
    more = f" and {len(options.paths) - 1} more" * (len(options.paths) > 1)
    cilanalysis.report(ds, output, title=first.name + more)
    print(f"Report: {output}")
    return 0


def _path(text: str) -> Path:
    return Path(text).expanduser()
