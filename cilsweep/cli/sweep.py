"""The command without a verb: run a sweep, and show its progress and its table."""

import argparse
import math
import shlex
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from cilsweep.cli import INCOMPLETE
from cilsweep.model.errors import InputError

if TYPE_CHECKING:
    from cilsweep.cli.table import Tabulator
    from cilsweep.config.overrides import Request
    from cilsweep.runner.sweep import Job


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; a setting is written key=value, and --help lists them")


def run(overrides: list[str]) -> int:
    """Run a sweep for another verb, and return the exit status."""
    return main(["-m", *overrides])


def main(arguments: list[str]) -> int:
    parser = _Parser(prog="cilsweep", add_help=False, allow_abbrev=False)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("-m", "--multirun", action="store_true")
    parser.add_argument("-h", "--help", action="store_true")
    parser.add_argument("--version", action="store_true")
    parser.add_argument("-c", "--cfg", choices=["job", "all"])
    parser.add_argument("--resolve", action="store_true")  # Hydra's flag; --cfg always resolves
    parser.add_argument("-cd", "--config-dir", type=lambda path: Path(path).expanduser())
    options = parser.parse_intermixed_args(arguments)
    if options.help:
        from cilsweep.cli.help import help_text

        print(help_text(options.config_dir))
        return 0
    if options.version:
        from importlib.metadata import version

        print("cilsweep", version("cilsweep"))
        return 0
    if options.cfg:
        _print_config(_request(options))
        return 0
    from cilsweep.cli.table import Tabulator

    with Tabulator() as tabulator:
        from cilsweep.runner.sweep import make_job

        job = make_job(_request(options))
        if job.dry_run:
            _print_dry_run(job)
            return 0
        return _run(job, tabulator)


def _request(options: argparse.Namespace) -> "Request":
    from cilsweep.config.overrides import from_command

    return from_command(options.overrides, options.multirun, options.config_dir)


def _run(job: "Job", tabulator: "Tabulator") -> int:
    from cilsweep.cli.status import failure_lines
    from cilsweep.runner.preparation import execute
    from cilsweep.runner.progress import display
    from cilsweep.runner.stored import stored_plan

    try:
        with display() as observer:
            found = execute(job, observer)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(
            f"Finished runs are kept in {job.store}. To go on, run the same command again:\n"
            f"  {job.command}"
        ) from None
    if found.done:
        tabulator.show(job.location)
    if found.failed:
        print(f"{found.failed:,} of {found.total:,} runs failed:")
        print("\n".join(failure_lines(found, stored_plan(job.location))))
    if found.pending:
        print(f"{found.pending:,} runs are missing; run the same command again.")
    print(f"Store: {job.store}")
    if found.done:
        print(f"For figures: cilsweep report {shlex.quote(str(job.store))}")
    return 0 if found.done == found.total else INCOMPLETE


def _print_dry_run(job: "Job") -> None:
    from cilsweep.plan.growth import changes
    from cilsweep.runner.sizing import check_room, files, in_bytes
    from cilsweep.runner.sweep import assess

    work = assess(job)
    figures = work.figures
    dims = " x ".join(f"{size:,} {dim}" for dim, size in work.plan.sizes.items())
    hours = figures["core_hours"]
    state = "new" if work.held is None else "exists"
    if work.held_plan is not None and work.plan is not work.held_plan:
        state = f"grows: {changes(work.held_plan, work.plan)}"
    print(f"points        {figures['points']:,}" + f" ({dims})" * bool(dims))
    print(f"runs          {figures['runs']:,} ({work.new_runs:,} to do)")
    print(f"size on disk  about {in_bytes(work.size)} in {files(work.geometry):,} files")
    wall = timedelta(seconds=math.ceil(min(work.core_seconds / job.workers, 1e13)))
    rounded = f"{hours:,.0f}" if hours >= 10 else f"{hours:.2g}"
    print(f"core-hours    about {rounded} ({wall} on {job.workers:,} cores)")
    print(f"store         {job.store} ({state})")
    for note in job.notes:
        print(f"Note: {note}.")
    try:
        check_room(job.location, work.room, work.files)
    except InputError as error:
        print(f"Note: {error}.")
    print("This was a dry run: nothing was written.")


def _print_config(request: "Request") -> None:
    """The composed settings, in the form of an experiment file."""
    from omegaconf import OmegaConf

    from cilsweep.config.composition import compose
    from cilsweep.config.overrides import Axis, as_text
    from cilsweep.plan.points import Interval

    config = compose(request)
    # Several layouts have no one set of defaults to show.
    own = config.layouts.get(str(config.settings["layout"]), {})
    tree: dict[str, Any] = {}
    axes = {}
    for key, value in (own | config.settings).items():
        if isinstance(value, Axis | Interval):
            axes[key] = as_text(value)
        elif key != "layout":
            *parents, name = key.split(".")
            node = tree
            for parent in parents:
                node = node.setdefault(parent, {})
            node[name] = value
    print(OmegaConf.to_yaml(tree | {"cluster": config.cluster, "axes": axes}), end="")
