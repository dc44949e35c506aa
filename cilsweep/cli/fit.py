"""`cilsweep fit`: the sampled parameters of a store, estimated from real tracks."""

import argparse
import itertools
import math
import os
import shlex
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from cilanalysis.export.files import draft_of
from cilsweep.cli.arguments import key_values, user_path
from cilsweep.cli.track_flags import add_track_options, load_tracks
from cilsweep.model.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from cilsweep.plan.points import Interval, Plan

NO_FIT = 1
EXPERIMENT = "fitted"
_CONFIG, _DRAWS = f"experiment/{EXPERIMENT}.yaml", "posterior.csv"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cilsweep fit",
        description="Estimate the parameters that a store sampled, from real tracks. "
        "The exit status is 1 if the model does not fit them.",
        epilog="example: cilsweep experiment=fit_motility store=free.zarr, "
        "and then cilsweep fit free.zarr spots.csv",
    )
    add = parser.add_argument
    add("store", metavar="STORE", type=user_path, help="a sweep made with samples=N")
    add("tracks", metavar="TRACKS", type=Path, nargs="+", help="files of one condition")
    add("--noise", type=float, default=0.0, metavar="UM", help="the error in x and in y, as an SD")
    add("--contact-distance", type=float, metavar="UM", help="default: 1.1 diameters")
    add("--level", type=float, default=0.9, help="of the intervals (default: 0.9)")
    add("--at", action="append", default=[], metavar="KEY=VALUE", help="of another axis, if any")
    add(
        "--out",
        "-o",
        type=user_path,
        metavar="DIR",
        help="default: a new folder, named after TRACKS",
    )
    add("--overwrite", action="store_true", help="replace an earlier fit in DIR")
    add_track_options(parser)
    return parser


def main(arguments: list[str]) -> int:
    options = _parser().parse_intermixed_args(arguments)
    folder = _folder(options)

    from cilanalysis.inference import fit
    from cilanalysis.selection import select, subset
    from cilanalysis.stores import read
    from cilsweep.runner.stored import StoredSweep

    whole, wanted = read(options.store), key_values(options.at)
    ds, stored = subset(whole, wanted), StoredSweep.read(options.store)
    stored.check_settings()
    tracks = load_tracks(options.tracks, options)
    result = fit(
        ds,
        tracks,
        noise=options.noise,
        contact_distance=options.contact_distance,
        level=options.level,
    )
    text = _account(result)
    texts = {"fit.txt": f"{text}\n\n{shlex.join(['cilsweep', 'fit', *arguments])}\n"}
    if result["fits"]:
        *point, _ = (places[0] for places in select(whole, wanted).values())
        texts[_CONFIG] = _experiment(stored.plan, point, result)
        draws = result["posterior"].T.to_pandas()
        whole_keys = draws.columns[result["prior_is_whole"].values]
        draws = draws.astype(dict.fromkeys(whole_keys, int))
        texts[_DRAWS] = draws.to_csv(index=False, lineterminator="\n")
    print(text)
    _write(folder, texts, result)
    print(f"\nWrote {', '.join(['fit.png', *texts])} in {folder}")
    if not result["fits"]:
        return NO_FIT
    command = shlex.join(["cilsweep", "--config-dir", str(folder), f"experiment={EXPERIMENT}"])
    print(f"Simulate the fitted model with: {command}")
    return 0


def _folder(options: argparse.Namespace) -> Path:
    """Where the results go. Nothing is made yet."""
    if options.out is None:
        stem = f"{options.tracks[0].stem}-fit"
        names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        folder = Path(next(n for n in names if options.overwrite or not os.path.lexists(n)))
    else:
        folder = options.out
    for name in ("fit.txt", "fit.png", _CONFIG, _DRAWS):
        if os.path.lexists(folder / name) and not options.overwrite:
            raise InputError(f"{folder / name} exists; give another --out, or add --overwrite")
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write in {nearest}; give another folder with --out")
    return folder


def _account(result: "xr.Dataset") -> str:
    from cilanalysis.inference.plot import estimate_as_text

    lines = [result.attrs["verdict"], f"Compared {result.attrs['compared']}."]
    if result["fits"]:
        rows = [("parameter", "median", f"{result.attrs['level']:.0%} interval", "unit", "")]
        for key in result["parameter"].values:
            one = result.sel(parameter=key)
            share = f"{one['relative_width'].item():.0%} as wide as the prior's"
            remark = share if one["constrained"] else f"not constrained by the data ({share})"
            unit = one["parameter_units"].item()
            rows.append((key, *estimate_as_text(one), "" if unit == "1" else unit, remark))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
    return "\n".join([*lines, "", result.attrs["notes"]]).rstrip()


def _experiment(sweep: "Plan", point: Sequence[int], result: "xr.Dataset") -> str:
    """Every setting of the store, with the medians in place of the sampled ranges."""
    import yaml

    from cilanalysis.inference.plot import estimate_as_text

    plan = sweep.at(point)
    values, refusal = _allowed_values(sweep, plan, result)
    settings = plan.point(())
    del settings["seed"]
    for group in plan.options:
        settings[group] = settings.pop(f"{group}.kind")  # one of the user's own is in another DIR
        if (path := settings.get(f"{group}.path")) and Path(path).exists():
            settings[f"{group}.path"] = str(Path(path).resolve())
    settings |= {"duration": plan.duration, "sample_interval": plan.sample_interval}
    heading = f"Posterior medians for {result.attrs['compared']}."
    if refusal:
        heading += (
            f" The medians cannot be simulated together ({refusal}), so these are the nearest "
            f"values that can."
        )
    comments = [heading, result.attrs["verdict"], *result.attrs["notes"].splitlines()]
    lines = [f"# {line}" for comment in comments for line in textwrap.wrap(comment, 98)]
    for key, value in values.items():
        del settings[key]
        one = result.sel(parameter=key)
        remark = "" if one["constrained"] else ", not constrained by the data"
        interval = f"{result.attrs['level']:.0%} interval {estimate_as_text(one)[1]}{remark}"
        lines.append(f"{yaml.safe_dump({key: value}).strip()}  # {interval}")
    settings = {key: it for key, it in settings.items() if it or not key.startswith("spread.")}
    rest = yaml.safe_dump(settings, sort_keys=False)
    return "\n".join([*lines, "", "# As in the sweep that was fitted.", rest])


def _allowed_values(
    sweep: "Plan", plan: "Plan", result: "xr.Dataset"
) -> tuple[dict[str, float], str]:
    """The rounded medians; or, with the reason, the nearest values that a sweep does not refuse."""
    import numpy as np

    from cilsweep.plan.checks import check_points
    from cilsweep.plan.keys import declaration

    names = result["parameter"].values.tolist()
    medians, draws = result["parameters"].values[:, 0], result["posterior"].values.T
    spread = np.maximum(draws.std(axis=0), 1e-12)

    def by_distance(rows: np.ndarray) -> list[list[float]]:
        return list(rows[np.argsort((((rows - medians) / spread) ** 2).sum(axis=1))].tolist())

    def rounded(row: list[float]) -> list[float]:
        return [
            _rounded(it, sweep.intervals[key], declaration(key).kind)
            for key, it in zip(names, row, strict=True)
        ]

    # The store's own cases come last, and unrounded: they were checked when it was made.
    cases = by_distance(np.array([sweep.cases[key] for key in names], object).T)
    refusal = ""
    for row in itertools.chain(map(rounded, [medians.tolist(), *by_distance(draws)]), cases):
        values = dict(zip(names, row, strict=True))
        try:
            check_points(replace(plan, cases={key: [value] for key, value in values.items()}))
        except InputError as error:
            refusal = refusal or str(error).partition(";")[0]
        else:
            break
    return values, refusal


def _rounded(value: float, interval: "Interval", kind: type) -> float:
    """A whole number, or five figures and more if the range is narrow; within the range."""
    if kind is int:
        value = round(value)
    elif value:
        scale = min(abs(value), 10 * (interval.high - interval.low))
        value = round(value, 4 - math.floor(math.log10(scale)))
    return min(max(value, interval.low), interval.high)


def _write(folder: Path, texts: dict[str, str], result: "xr.Dataset") -> None:
    from matplotlib.figure import Figure

    from cilanalysis.inference import plot_fit

    figure = plot_fit(result, Figure())
    try:
        for name in {_CONFIG, _DRAWS} - texts.keys():  # an earlier fit's, under --overwrite
            (folder / name).unlink(missing_ok=True)
        for name in texts:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write in {folder}: {error.strerror}; give another --out"
        ) from None
    for name, text in texts.items():
        with draft_of(folder / name) as draft:
            draft.write_text(text, encoding="utf-8", errors="replace")
    with draft_of(folder / "fit.png") as draft:
        figure.savefig(draft, format="png", dpi=130)
