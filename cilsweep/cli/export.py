"""`cilsweep export`: a store's tracks, measures or whole contents, or real tracks' measures."""

import argparse
import sys
from pathlib import Path

from cilanalysis.export import FORMATS, check_target, write_netcdf, write_table
from cilanalysis.io import is_there, store_path, user_path
from cilsweep.cli.arguments import key_values, split_measures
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


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="cilsweep export",
        usage="%(prog)s STORE OUT [key=value ...] [options]\n"
        "       %(prog)s [CONDITION=]TRACKS ... OUT --measures [options]",
        description="Write a store's tracks or per-run measures as a table, or all as NetCDF. "
        "Of files of real tracks, write each movie's measures.",
        epilog="examples: cilsweep export scan.zarr tracks.csv delta_myo=0.4 replicate=0,1,2; "
        "cilsweep export control=a.csv drug=b.csv measures.csv --measures",
    )
    add = parser.add_argument
    add("store", metavar="STORE", help="a store, or files of tracks")
    add("out", metavar="OUT", help="a .csv, .parquet or .nc file")
    add(
        "words",
        metavar="key=value",
        nargs="*",
        help="export only these runs of a store; measures=[a,b] exports those measures",
    )
    add("--measures", action="store_true", help="a row of measures for each run, not the tracks")
    add("--overwrite", action="store_true", help="replace OUT if it exists")
    add_contact_distance(parser)
    add_track_options(parser)
    add_cluster_options(parser)
    options = parser.parse_intermixed_args(arguments)
    words, options.named = split_measures(
        [options.store, options.out, *options.words], options.config_dir
    )
    if len(words) < 2:
        raise InputError("give a store and the file to write, as in: cilsweep export a.zarr a.csv")
    options.store, options.out, options.measures = (
        *words[:2],
        options.measures or bool(options.named),
    )
    options.words, options.cluster = split_cluster(words[2:])
    (first,) = track_paths([options.store])
    if not is_there(first):
        raise InputError(f"{first} does not exist; give a sweep's store, or a file of tracks")
    if not is_store(first):
        refuse_for_tracks(options.cluster)
        return _export_movies(options)
    if any(
        value is not None for value in (options.contact_distance, *track_options(options).values())
    ):
        raise InputError(f"{first} is a store, in µm and min; leave out the flags for tracks")
    return _export_store(store_path(options.store), user_path(options.out), options)


def _export_movies(options: argparse.Namespace) -> int:
    given: list[str] = [options.store, options.out, *options.words]
    *words, last = given
    if not options.measures:
        raise InputError(
            f"{words[0]} is a file, not a store; give a sweep's .zarr folder, or add --measures "
            f"for the measures of a file of tracks"
        )

    from cilanalysis.export import tidy
    from cilanalysis.io.tracks import has_positions

    out = user_path(last)
    # Without OUT the last file of tracks takes its place, and must not be written over.
    if has_positions(
        Path(str(track_paths([last])[0])), track_options(options)["columns"], options.description
    ):
        raise InputError(f"{last} holds tracks; end the files with the name of the table to write")
    check_target(out, FORMATS[:2], options.overwrite)
    distance, tracks = contact_distance(options), load_tracks(words, options)
    rows = write_table(out, tidy.movie_measures(tracks, distance, options.named), tracks.attrs)
    print(f"Wrote the measures of {rows:,} movie{'s' * (rows != 1)} to {out}")
    return 0


def _export_store(store: Path, out: Path, options: argparse.Namespace) -> int:
    check_target(out, FORMATS[:2] if options.measures else FORMATS, options.overwrite)

    from cilanalysis.export import tidy
    from cilanalysis.io import DONE, NOT_WANTED
    from cilanalysis.sweeps import subset
    from cilsweep.runner.stored import StoredSweep

    stored = StoredSweep.read(store)
    ds = subset(stored.open(), key_values(options.words))
    runs, done = int((ds["status"] != NOT_WANTED).sum()), int((ds["status"] == DONE).sum())
    if not runs:
        raise InputError("the sweep left out all of these runs; choose other values")
    if stored.plan.kept and not options.measures and out.suffix.lower() != ".nc":
        raise InputError(f"{store} keeps measures and no tracks; add --measures, or write a .nc")
    if not done:
        raise InputError(f"none of these {runs:,} runs is done; see `cilsweep status`")
    if options.cluster and not options.measures:
        note = "Note: only --measures uses the cluster; this process writes the tracks."
        print(note, file=sys.stderr)
    try:
        with measuring(options.cluster, options.config_dir):
            if out.suffix.lower() == ".nc":
                write_netcdf(out, ds)
                written = f"{done:,} runs"
            else:
                pieces = (
                    tidy.run_measures(ds, options.named) if options.measures else tidy.tracks(ds)
                )
                written = f"{write_table(out, pieces, ds.attrs):,} rows of {done:,} runs"
    except RuntimeError as error:
        if "blosc" not in str(error):
            raise
        raise stored.damage_error(error) from None
    print(f"Wrote {written} to {out}")
    if done < runs:
        print(f"{runs - done:,} runs are pending or failed, and are left out.", file=sys.stderr)
    return int(done < runs)
