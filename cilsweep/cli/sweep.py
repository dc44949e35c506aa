"""The command without a verb: run a sweep, and show its progress and its table."""

import argparse
import shlex
import textwrap
from typing import TYPE_CHECKING, NoReturn

from cilanalysis.io import user_path
from cilsweep import __version__
from cilsweep.cli import INCOMPLETE
from cilsweep.config import shell
from cilsweep.model.errors import InputError

if TYPE_CHECKING:
    from cilanalysis.sweeps import Precision
    from cilsweep.cli.table import Tabulator
    from cilsweep.config.overrides import Request
    from cilsweep.runner.sweep import Sweep


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; a setting is written key=value, and --help lists them")


def main(arguments: list[str]) -> int:
    parser = _Parser(prog="cilsweep", add_help=False, allow_abbrev=False)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("-m", "--multirun", action="store_true")
    parser.add_argument("-h", "--help", action="store_true")
    parser.add_argument("--version", action="store_true")
    parser.add_argument("-c", "--cfg", choices=["job", "all"])
    parser.add_argument("--resolve", action="store_true")  # Hydra's flag; --cfg always resolves
    parser.add_argument("-cd", "--config-dir", type=user_path)
    options = parser.parse_intermixed_args(arguments)
    if options.help:
        from cilsweep.cli.help import help_text

        print(help_text(options.config_dir))
        return 0
    if options.version:
        print("cilsweep", __version__)
        return 0
    if options.cfg:
        from cilsweep.config.composition import as_experiment, compose

        print(as_experiment(compose(_request(options))), end="")
        return 0
    from cilsweep.cli.table import Tabulator

    with Tabulator() as tabulator:  # first, so that its imports overlap with ours
        return run(_request(options), tabulator)


def _request(options: argparse.Namespace) -> "Request":
    from cilsweep.config.overrides import from_command

    return from_command(options.overrides, options.multirun, options.config_dir)


def run(request: "Request", tabulator: "Tabulator") -> int:
    """Run a sweep, print what came of it, and return the exit status."""
    from cilsweep.cli.table import show_boundary
    from cilsweep.runner.driver import run_sweep
    from cilsweep.runner.progress import display
    from cilsweep.runner.stored import StoredSweep
    from cilsweep.runner.sweep import make_sweep

    sweep = make_sweep(request, takes_aim=True)
    if sweep.dry_run:
        from cilsweep.cli.dry_run import print_dry_run

        print_dry_run(sweep)
        return 0
    known = crossing = None
    try:
        with display() as observer:
            if sweep.aim:
                from cilsweep.runner.until import run_until

                found, known = run_until(sweep, sweep.aim, observer)
            elif sweep.refine:
                from cilsweep.runner.refine import run_refine

                found, crossing = run_refine(sweep, sweep.refine, observer)
            else:
                found = run_sweep(sweep, observer)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(
            f"Finished runs are kept in {sweep.store}. To go on, run the same command again:\n"
            f"  {shell.join(shlex.split(sweep.command))}"
        ) from None
    if known:
        _print_known(known, sweep, tabulator if found.done else None)
    elif found.done and (crossing is None or sweep.measures):
        tabulator.show(sweep.location, sweep.measures)
    if crossing is not None:
        print(end="\n" * bool(found.done and sweep.measures))
        show_boundary(crossing)
    if found.unwanted:
        print(
            f"This takes {found.total:,} of the full grid's {found.total + found.unwanted:,} runs."
        )
    if found.failed:
        print(f"{found.failed:,} of {found.total:,} runs failed:")
        print("\n".join(StoredSweep.read(sweep.location).failure_lines(found)))
    if found.pending:
        print(f"{found.pending:,} runs are missing; run the same command again.")
    print(f"Store: {sweep.store}")
    if found.done:
        words = ["cilsweep", "report", shell.argument(sweep.store)]
        if any(it.source for it in sweep.measures):  # which the store cannot bring in
            words.append(f"measures=[{','.join(map(str, sweep.measures))}]")
        print(f"For figures: {shell.join(words)}")
    return 0 if found.done == found.total and (not known or known.is_met) else INCOMPLETE


def _print_known(known: "Precision", sweep: "Sweep", tabulator: "Tabulator | None") -> None:
    """The aim's own measure if it makes a short table, since the usual one skips replicates."""
    import numpy as np

    from cilanalysis.sweeps import formatting
    from cilsweep.cli.table import MOST_ROWS, PROSE
    from cilsweep.runner.until import place, verdict

    assert sweep.aim is not None
    points = [tuple(it) for it in np.argwhere(known.counts)[: MOST_ROWS + 1].tolist()]
    is_short = known.reach.shape[-1] == len(known.parts) and len(points) <= MOST_ROWS
    if tabulator and (sweep.measures or not is_short):
        tabulator.show(sweep.location, sweep.measures)
        print(end="\n" * is_short)
    if is_short:
        rows = [["", *(formatting.with_units(part.name, part) for part in known.parts)]]
        rows[0] += ["replicates"] * sweep.aim.per_point
        for index in points:
            cells = (
                formatting.format_interval(*part.values[index], plain=True) for part in known.parts
            )
            texts = [f"{it} [{ends.replace(' to', ',')}]" if ends else it for it, ends in cells]
            texts += [f"{known.counts[index]:,}"] * sweep.aim.per_point
            rows.append([place(known.parts[0], index), *texts])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            print("  ".join(map(str.ljust, row, widths)).rstrip())
    print("\n" + textwrap.fill(verdict(known, sweep.aim.max_replicates), PROSE))
