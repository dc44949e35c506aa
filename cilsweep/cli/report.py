"""`cilsweep report`: one HTML page on a store, or on files of real tracks."""

import argparse
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from cilanalysis.io import ReadOnlyPath, is_there, is_url, store_path, user_path
from cilsweep.cli.arguments import split_measures
from cilsweep.cli.cluster_words import (
    add_cluster_options,
    measuring,
    refuse_for_tracks,
    split_cluster,
)
from cilsweep.cli.track_flags import (
    add_contact_distance,
    add_track_options,
    contact_distance,
    is_store,
    load_tracks,
    track_options,
    track_paths,
)
from cilsweep.model.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="cilsweep report",
        description="Write one HTML page, under 10 MB, that opens offline: the main measures "
        "with their differences, other changes, a movie, charts, and a paragraph of methods.",
        epilog="examples: cilsweep report scan.zarr cluster=slurm; "
        "cilsweep report scan.zarr 'measures=[speed,lab.py:reach]'; "
        "cilsweep report spots.csv --pixel-size 0.65; "
        "cilsweep report sheet.csv --model sheet.zarr; "
        "cilsweep report control=a.csv control=b.csv drug=c.csv --contact-distance 30",
    )
    add = parser.add_argument
    add("paths", metavar="PATH", nargs="+", help="a store, or files of tracks as [CONDITION=]FILE")
    add("-o", "--output", type=user_path, metavar="FILE", help="default: beside PATH, as .html")
    add("--model", metavar="STORE", help="a sweep to show beside the tracks")
    add(
        "--noise",
        type=float,
        metavar="UM",
        help="tracking error to add to the model (default: the tracks')",
    )
    add_contact_distance(parser)
    add(
        "--patience",
        type=float,
        metavar="MIN",
        help="cells that have not parted after so long count as together (default: 120)",
    )
    add_track_options(parser)
    add_cluster_options(parser)
    options = parser.parse_intermixed_args(arguments)
    options.paths, cluster = split_cluster(options.paths)
    options.paths, entries = split_measures(options.paths, options.config_dir)
    if not options.paths:
        raise InputError("give a store or a file of tracks, as in: cilsweep report scan.zarr")
    distance = contact_distance(options)

    import cilanalysis
    from cilanalysis.io import check_writable
    from cilanalysis.sweeps import stores

    paths = track_paths(options.paths)
    first = paths[0]
    if is_store(first) and (named := [word for word in options.paths[1:] if "=" in word]):
        raise InputError(
            f"a report is on a whole store, so leave out {named[0]}; for a part of it, call "
            f"cilanalysis.report(ds.sel(...), path) in Python"
        )
    if missing := [path for path in paths if not is_there(path)]:
        raise InputError(f"{missing[0]} does not exist; give a sweep's store, or a file of tracks")
    model = None if options.model is None else store_path(options.model)
    if model is not None and not is_store(model):
        raise InputError(f"--model takes a sweep's store, and {model} is none; check the path")
    if model is None and options.noise is not None:
        raise InputError("--noise is what is added to a model; give --model too, or leave it out")
    beside = {"model": None if model is None else _read_store(model), "noise": options.noise}
    if any(map(is_store, paths)):
        if len(paths) > 1 or first != store_path(options.paths[0]):
            raise InputError(
                "a report is on one store, or on files of tracks; give one store alone"
            )
        if any(value is not None for value in (distance, *track_options(options).values())):
            raise InputError(f"{first} is a store, in µm and min; leave out the flags for tracks")
        ds = _read_store(first)
        if isinstance(first, ReadOnlyPath):
            first = Path(first.name) if is_url(first) else Path(first.origin).with_name(first.name)
        first = first if first.name not in ("", "..") else first.resolve()
        name = first.name.removesuffix(".zip").removesuffix(".zarr")
    else:
        refuse_for_tracks(cluster)
        ds, first = load_tracks(options.paths, options), Path(str(first))
        first = first if first.name not in ("", "..") else first.resolve()
        name = Path(first.name.removesuffix(".gz")).stem
    output: Path = options.output or first.with_name(f"{name}.html")
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report is an HTML page; end the name {output} in .html")
    check_writable(output)
    for each in (ds, beside["model"])[: 1 + (model is not None)]:
        if note := stores.unfinished(each):
            print(f"The sweep is unfinished: {note}.", file=sys.stderr)
    title = first.name + f" and {len(paths) - 1} more" * (len(paths) > 1)
    if "condition" in ds.dims and len(paths) > 1:
        title = ", ".join(ds["condition"].values)
    with measuring(cluster, options.config_dir):
        cilanalysis.report(
            ds,
            output,
            title=title,
            contact_distance=distance,
            measures=entries,
            patience=options.patience,
            **beside,
        )
    print(f"Report: {output}")
    return 0


def _read_store(path: Path) -> "xr.Dataset":
    from cilanalysis.sweeps import stores
    from cilsweep.runner.stored import StoredSweep

    ds, stored = stores.read(path), None
    with suppress(InputError):  # a store that xarray has written has no definition to go by
        stored = StoredSweep.read(path)
    if stored and (labels := stored.damaged_labels()):
        raise stored.damage_error(labels[0])
    return ds
