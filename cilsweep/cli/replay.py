"""`cilsweep replay`: one stored run again, checked, with its history as a table or a GIF."""

import argparse
import math
import shlex
from typing import TYPE_CHECKING

from cilanalysis.export.files import FORMATS, check_target, write_netcdf, write_table
from cilsweep.cli.arguments import key_values, user_path
from cilsweep.model.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

MOST_FRAMES = 1000
SHOWN, GLIMPSE = 8, 10.0  # events on the terminal, and the minutes that they are taken from


def main(arguments: list[str]) -> int:
    options = _parser().parse_intermixed_args(arguments)
    for path, formats in ((options.history, FORMATS), (options.gif, [".gif"])):
        if path:
            check_target(path, formats, options.overwrite)
    if not 2 <= options.frames <= MOST_FRAMES:
        raise InputError(f"--frames must be from 2 to {MOST_FRAMES:,}, got {options.frames}")

    import numpy as np

    from cilanalysis.export import tidy
    from cilsweep.runner.replay import replay
    from cilsweep.runner.stored import StoredSweep

    stored = StoredSweep.read(options.store)
    duration = stored.plan.duration
    end = duration if options.end is None else options.end
    if not 0 <= options.start < end <= duration:
        raise InputError(f"--start must come before --end, and both be from 0 to {duration:g} min")
    # A crowd's whole history is too large to hold, so only what will be shown is kept.
    span = (options.start, end) if options.gif else (0.0, GLIMPSE)
    span = (0.0, math.inf) if options.history else span
    found = replay(
        stored, key_values(options.words), span, shlex.join(["cilsweep", "replay", *arguments])
    )
    run = found.run
    print(f"Replayed {found.label}: {_counts(run)}.\n{found.verdict}")
    if options.history:
        if options.history.suffix.lower() == ".nc":
            write_netcdf(options.history, run)
        else:
            write_table(options.history, tidy.history(run), run.attrs)
        print(f"Wrote {run.sizes['event']:,} events to {options.history}")
    if options.gif:
        from cilanalysis.animation import write_gif

        if run["failure"]:
            end = min(end, run["event_time"].values.max(initial=-math.inf))
        if end > options.start:
            write_gif(
                options.gif, run, np.linspace(options.start, end, options.frames), found.label
            )
            print(f"Wrote {options.frames} frames to {options.gif}")
        else:
            print(f"The run fails by {options.start:g} min, so there is nothing to draw.")
    if not options.history and not options.gif:
        if shown := min(SHOWN, int((run["event_time"] <= GLIMPSE).sum())):
            first = next(tidy.history(run.isel(event=slice(shown)))).to_pandas()
            columns = ["time", "cell", "kind", "site", "partner", "x", "y", "moving", "contacts"]
            print(f"\n{first[columns].to_string(index=False, float_format='{:.3f}'.format)}\n")
        print("For every event add --history events.csv, and for a movie --gif run.gif.")
    return int(not found.confirmed)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cilsweep replay",
        description="Make one stored run again, check it against the store, and give every "
        "binding, unbinding and collision. The exit status is 0 if it is done and equal, else 1.",
        epilog="example: cilsweep replay scan.zarr delta_myo=0.4 replicate=3 --gif run.gif",
    )
    add = parser.add_argument
    add("store", metavar="STORE", type=user_path)
    add("words", metavar="key=value", nargs="*", help="each swept key, and replicate (default 0)")
    add("--history", metavar="FILE", type=user_path, help="write the events: .csv, .parquet or .nc")
    add(
        "--gif",
        metavar="FILE",
        type=user_path,
        help="draw the cells with their adhesions and fibres",
    )
    add("--start", metavar="MIN", type=float, default=0.0, help="the GIF's first time (default 0)")
    add("--end", metavar="MIN", type=float, help="its last time (default: the run's end)")
    add("--frames", metavar="N", type=int, default=201, help="its frames (default %(default)s)")
    add("--overwrite", action="store_true", help="replace files that exist")
    return parser


def _counts(run: "xr.Dataset") -> str:
    events, collisions = (int(run[name].sum()) for name in ("events", "collisions"))
    return f"{events:,} bindings and unbindings, and {collisions // 2:,} collisions"
