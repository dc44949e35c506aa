"""`cilsweep movie`: the stored positions of one run, or of real tracks, as a GIF or an MP4."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from cilanalysis.export import check_target
from cilanalysis.io import KEPT_TRACKS, is_there, store_path, user_path
from cilsweep.cli.arguments import add_movie_options, check_frames, key_values
from cilsweep.cli.track_flags import add_track_options, is_store, load_tracks, track_options
from cilsweep.model.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def main(arguments: list[str]) -> int:
    options = _parser().parse_intermixed_args(arguments)
    path, out, wanted = options.path, options.out, key_values(options.words)
    check_target(out, (".gif", ".mp4"), options.overwrite)
    check_frames(options.frames)
    if options.trail is not None and not options.trail >= 0:
        raise InputError(f"--trail must be 0 min or more, got {options.trail:g}")

    from cilanalysis.movies import ffmpeg

    if out.suffix.lower() == ".mp4":
        ffmpeg()

    from cilanalysis.movies import footage, write_movie

    run, label = _chosen(_read(path, options), wanted)
    shot = footage(run, options.start, options.end, options.frames, options.trail)
    label = label or path.name
    write_movie(out, shot, label)
    cells, (first, last) = shot.z.shape[1], shot.time[shot.frames[[0, -1]]]
    print(
        f"Drew {label}: {cells:,} {'cell' if cells == 1 else 'cells'}, from {first:g} to "
        f"{last:g} min.\nWrote {shot.frames.size:,} frames to {out}"
    )
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cilsweep movie",
        description="Draw the stored positions of one run, or of one movie of real tracks, with "
        "trails. For a run's adhesions and fibres, see cilsweep replay --gif.",
        epilog="examples: cilsweep movie scan.zarr run.gif delta_myo=0.4 replicate=3; "
        "cilsweep movie spots.csv spots.mp4 --pixel-size 0.65",
    )
    add = parser.add_argument
    add("path", metavar="PATH", type=store_path, help="a store, or a file of tracks")
    add("out", metavar="OUT", type=user_path, help="a .gif file, or with ffmpeg an .mp4")
    add(
        "words",
        metavar="key=value",
        nargs="*",
        help="each swept key, and replicate (default 0); or movie=NAME",
    )
    add_movie_options(parser, start=None)
    add(
        "--trail",
        metavar="MIN",
        type=float,
        help="a trail's length (default: a tenth of the movie)",
    )
    add("--overwrite", action="store_true", help="replace OUT if it exists")
    add_track_options(parser)
    return parser


def _read(path: Path, options: argparse.Namespace) -> "xr.Dataset":
    if not is_there(path):
        raise InputError(f"{path} does not exist; give a sweep's store, or a file of tracks")
    if not is_store(path):
        return load_tracks([path], options)
    if any(value is not None for value in track_options(options).values()):
        raise InputError(f"{path} is a store, in µm and min; leave out the flags for tracks")
    from cilsweep.runner.stored import StoredSweep

    stored = StoredSweep.read(path)
    if stored.plan.kept:
        print("The store keeps the tracks of only a few runs; for any other, use replay --gif.")
    return (StoredSweep.read(path / KEPT_TRACKS) if stored.plan.kept else stored).open()


def _chosen(ds: "xr.Dataset", wanted: list[tuple[str, str]]) -> tuple["xr.Dataset", str]:
    """The run that has these values, by default the first replicate, and its name."""
    from cilanalysis.sweeps import as_ensemble, formatting, select, select_one

    ensemble = as_ensemble(ds)
    ds, label = ensemble.ds, dict(wanted).get("movie")
    if label is not None and not ensemble.design.simulated:
        wanted = [
            *(it for it in wanted if it[0] != "movie"),
            ("replicate", _replicate_of(ds, label)),
        ]
    index = select_one(ds, wanted, [*ensemble.dims, *{"replicate"} & dict(wanted).keys()])
    index.setdefault("replicate", select(ds, wanted)["replicate"][0])
    named = {dim: at for dim, at in index.items() if ensemble.design.simulated or ds.sizes[dim] > 1}
    label = f"movie {label}" if label else formatting.point_name(ds, named)
    if not ensemble.wanted[tuple(index.values())]:
        raise InputError(f"the sweep left out the run at {label}; choose another")
    if not ensemble.done[tuple(index.values())]:
        raise InputError(
            f"the run at {label} is pending or has failed; see `cilsweep status`"
            if ensemble.design.simulated
            else f"there is no movie at {label}; give a lower replicate"
        )
    return ds.isel(index), label


def _replicate_of(ds: "xr.Dataset", name: str) -> str:
    """The number of the movie that the file calls so."""
    if "movie" not in ds.variables:
        raise InputError("the file does not name its movies; choose one with replicate=NUMBER")
    names = ds["movie"].astype(str)
    is_it = (names == name).any([dim for dim in names.dims if dim != "replicate"])
    if not is_it.any():
        known = [*filter(None, dict.fromkeys(names.values.flat))]
        listed = ", ".join(known[:8]) + f" and {len(known) - 8:,} more" * (len(known) > 8)
        raise InputError(f"there is no movie {name}; the movies are {listed}")
    return ",".join(map(str, ds["replicate"].values[is_it.values]))
