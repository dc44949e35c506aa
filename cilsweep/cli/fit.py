"""`cilsweep fit`: the model's parameters, estimated from real tracks."""

import argparse
import itertools
import os
from pathlib import Path
from typing import TYPE_CHECKING

from cilanalysis.export import write_table
from cilanalysis.io import draft_of, store_path, together, user_path
from cilsweep.cli import fit_texts
from cilsweep.cli.arguments import key_values
from cilsweep.cli.track_flags import (
    add_track_options,
    is_store,
    load_tracks,
    split_settings,
    track_options,
    track_paths,
)
from cilsweep.config import shell
from cilsweep.model.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from cilsweep.plan.points import Plan

NO_FIT = 1
_ASSAYS = {
    "pairs": "tracks with a movie for each pair, joined or colliding; repeat it for more files",
    "crowd": "tracks of a crowd or a sheet; repeat it for more files",
}
_FILES = ("fit.png", "fit.txt", "experiment/fitted.yaml", "posterior.csv", "differences.csv")


def _noise(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text  # the fit checks it


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cilsweep fit",
        usage="%(prog)s [STORE] [TRACKS...] [--pairs FILE] [--crowd FILE] [KEY=VALUE ...]",
        description="Estimate the model's parameters from real tracks. Without a STORE it makes "
        "the simulations that the tracks need, and keeps them. "
        "The exit status is 1 if the model does not fit.",
        epilog="examples: cilsweep fit spots.csv --noise fit; "
        "cilsweep fit alone.csv --pairs doublets.csv --crowd sheet.csv; "
        "cilsweep fit control=a.csv control=b.csv drug=c.csv drug=d.csv cluster=slurm",
    )
    add = parser.add_argument
    add(
        "store", metavar="STORE", nargs="?", help="optional: a sweep made with samples=N, to fit to"
    )
    add(
        "tracks",
        metavar="TRACKS",
        nargs="*",
        default=None,
        help="files of cells alone, or CONDITION=FILE; then any settings as for a sweep, such as "
        "radius=15, cluster=slurm, dry_run=true, or store=FOLDER for the simulations (default: "
        "results/fits)",
    )
    for name, text in _ASSAYS.items():
        add(f"--{name}", action="append", default=[], metavar="[CONDITION=]FILE", help=text)
    add(
        "--noise",
        type=_noise,
        default=0.0,
        metavar="UM",
        help="the error in x and in y, as an SD; or fit, to estimate it (default: 0)",
    )
    add(
        "--contact-distance",
        type=float,
        metavar="UM",
        help="between touching centres (default: 1.1 diameters)",
    )
    add("--level", type=float, default=0.9, help="probability of the intervals (default: 0.9)")
    add(
        "--at",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="choose on a grid axis of STORE",
    )
    add("--config-dir", type=user_path, metavar="DIR", help="your own experiments and clusters")
    add("--out", "-o", type=user_path, metavar="DIR", help="default: a new one, named after TRACKS")
    add("--overwrite", action="store_true", help="replace an earlier fit in DIR")
    add_track_options(parser)
    return parser


def main(arguments: list[str]) -> int:
    options = _parser().parse_intermixed_args(arguments)
    words = [it for it in (options.store, *(options.tracks or ())) if it is not None]
    first = store_path(options.store or "none")
    has_store = bool(words) and (
        is_store(first) or (first.name.endswith((".zarr", ".zarr.zip")) and "=" not in words[0])
    )
    files, settings = split_settings(words[has_store:])
    named = {"alone": files} | {name: getattr(options, name) for name in _ASSAYS}
    if not (named := {name: it for name, it in named.items() if it}):
        raise InputError("give a file of tracks to fit, as in: cilsweep fit spots.csv")
    for name, _, value in (word.partition("=") for word in settings):
        if name not in ("store", "tracks") and hasattr(options, name.replace("-", "_")):
            raise InputError(f"{name} is a flag; write --{name.replace('_', '-')} {value}")
    if options.at and not has_store:
        raise InputError(f"--at chooses from a STORE; without one, write {options.at[0]} alone")
    given = track_paths(next(iter(named.values())))[0]
    simulated = {name: store_path(it[0]) for name, it in named.items() if len(it) == 1}
    simulated = {name: it for name, it in simulated.items() if is_store(it)}
    if simulated.keys() == named.keys() and any(
        value is not None for value in track_options(options).values()
    ):
        raise InputError(f"{given} is a store, in µm and min; leave out the flags for tracks")
    folder = _folder(options, Path(given.name.removesuffix(".zip")).stem)

    from cilanalysis.fitting import Options
    from cilanalysis.sweeps import stores
    from cilsweep.config.overrides import from_command
    from cilsweep.runner.fitting import fit_tracks
    from cilsweep.runner.progress import display

    if has_store:
        stores.read(
            first
        )  # its faults come before those of the tracks, which can take long to read
    asked = Options(options.noise, options.contact_distance, options.level, 0)
    request, at = from_command(settings, True, options.config_dir), key_values(options.at)
    tracks = {
        name: stores.open(simulated[name]) if name in simulated else load_tracks(it, options)
        for name, it in named.items()
    }
    command = shell.join(["cilsweep", "fit", *arguments])
    try:
        with display() as observer:
            table = first if has_store else None
            result, plan = fit_tracks(tracks, table, at, request, asked, observer)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"To go on, run the same command again:\n  {command}") from None
    if not result.variables:
        print(fit_texts.dry_run(result.attrs, plan, [*named]))
        return 0
    account = fit_texts.account(result)
    print(account)
    written = _write(folder, f"{account}\n\n{command}\n", result, plan)
    print(f"\nWrote {', '.join(written)} in {folder}")
    if "simulations" in result.attrs:
        print(f"The simulations are kept in {result.attrs['simulations']}, and may be deleted.")
    for name in (Path(name).stem for name in written if name.endswith(".yaml")):
        command = shell.join(
            ["cilsweep", "--config-dir", shell.argument(folder), f"experiment={name}"]
        )
        print(f"Simulate the fitted model with: {command}")
    return 0 if result["fits"].all() else NO_FIT


def _folder(options: argparse.Namespace, stem: str) -> Path:
    """Where the results go. Nothing is made yet."""
    if options.out is None:
        numbered = (f"{stem}-fit-{number}" for number in itertools.count(2))
        names = itertools.chain([f"{stem}-fit"], numbered)
        folder = Path(next(n for n in names if options.overwrite or not os.path.lexists(n)))
    else:
        folder = options.out
    for path in _earlier(folder):
        if not options.overwrite:
            raise InputError(f"{path} exists; give another --out, or add --overwrite")
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write in {nearest}; give another folder with --out")
    return folder


def _earlier(folder: Path) -> list[Path]:
    """What another fit has left in the folder."""
    found = [folder / name for name in _FILES if os.path.lexists(folder / name)]
    return found + [
        path
        for path in folder.glob("experiment/fitted_*.yaml")
        if os.access(path, os.R_OK) and path.read_bytes().startswith(fit_texts.HEADING.encode())
    ]


def _write(folder: Path, account: str, result: "xr.Dataset", plan: "Plan") -> list[str]:
    """The names of the files."""
    import pyarrow as pa
    from matplotlib.figure import Figure

    from cilanalysis.fitting import plot_fit

    figure, tables = plot_fit(result, Figure()), fit_texts.tables(result)
    texts = {"fit.txt": account} | fit_texts.experiments(result, plan)
    names = ["fit.png", *texts, *tables]
    try:
        outdated = set(_earlier(folder)) - {folder / name for name in names}
        for name in names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with together():
            for name, text in texts.items():
                with draft_of(folder / name) as draft:
                    draft.write_text(text, encoding="utf-8", errors="replace")
            for name, columns in tables.items():
                write_table(folder / name, [pa.table(columns)], {})
            with draft_of(folder / "fit.png") as draft:
                figure.savefig(draft, format="png", dpi=130)
        for path in outdated:
            path.unlink()
    except OSError as error:
        raise InputError(
            f"cannot write in {folder}: {error.strerror}; give another --out"
        ) from None
    return names
