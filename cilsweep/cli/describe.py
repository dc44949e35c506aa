"""cilsweep describe: show how a file of tracks is read."""

import argparse

from cilanalysis.io import user_path
from cilsweep.cli.track_flags import add_track_options, track_options
from cilsweep.model.errors import InputError


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="cilsweep describe",
        description="Print how a file of tracks is read, with its first rows as they were "
        "understood. Correct that in an editor and give it as --description, here or wherever "
        "tracks are read. The exit status is 2 if the file is refused as described.",
    )
    parser.add_argument("tracks", type=user_path, help="a file or folder of tracks")
    parser.add_argument("-o", "--output", type=user_path, metavar="FILE", help="also save it here")
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    add_track_options(parser)
    options = parser.parse_args(arguments)
    if (output := options.output) and output.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"a description is YAML; end the name {output} in .yaml")
    if output and output.exists() and not options.overwrite:
        raise InputError(f"{output} exists; choose another name, or add --overwrite")

    from cilanalysis import describe_tracks

    description = describe_tracks(options.tracks, **track_options(options))
    print(description, flush=True)
    if output:
        description.save(output)
    if description.problem:
        raise InputError(description.problem)
    return 0
