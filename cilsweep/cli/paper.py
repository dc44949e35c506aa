"""`cilsweep paper`: run the paper's experiments, draw its figures and judge its claims."""

import argparse
import hashlib
import re
import shutil
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cilanalysis.io import user_path
from cilsweep.config import shell
from cilsweep.model.errors import InputError

if TYPE_CHECKING:
    from cilanalysis.paper import Claim
    from cilsweep.config.overrides import Request

FOLDER = "paper"
# Each sweep's settings, and its replicates in full and with --quick. The paper has 64 pairs, and
# one run of 36 cells, which gives no interval.
SWEEPS: dict[str, tuple[dict[str, object], int, int]] = {
    "lane": ({"experiment": "lane"}, 2560, 64),
    "lane_gradient": ({"experiment": "lane_gradient"}, 6400, 64),
    "lane_control": ({"layout": "pair", "recollides": False}, 2560, 64),
    "homogeneous": ({"experiment": "homogeneous"}, 200, 8),
    "heterogeneous": ({"experiment": "heterogeneous"}, 200, 8),
}
# The keys that this command sets, and what to do instead.
_OWN_KEYS = {
    "seed": "use --seed",
    "replicates": "use --quick for fewer",
    "store": "name a FOLDER instead",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cilsweep paper",
        description="Run the four experiments of arXiv:1901.02386 and one control, draw its "
        "results figures as PNG and PDF, and write a page that judges its claims. It takes about "
        "four minutes on two cores, and resumes if it was interrupted.",
        epilog="example: cilsweep paper shorter --quick rest_length=25",
    )
    add = parser.add_argument
    add("folder", metavar="FOLDER", nargs="?", default=FOLDER, help=f"default: {FOLDER}")
    add(
        "overrides",
        metavar="KEY=VALUE",
        nargs="*",
        default=[],
        help="your own value of a parameter that the experiments leave alone, or a cluster key",
    )
    add("--quick", action="store_true", help="about the paper's own sample sizes; takes a minute")
    add("--seed", type=int, default=0, help="seed of the random numbers (default: 0)")
    add("--config-dir", type=user_path, metavar="DIR", help="holds your own cluster/NAME.yaml")
    return parser


def main(arguments: list[str]) -> int:
    options = _parser().parse_intermixed_args(arguments)
    if not 0 <= options.seed < 2**63:
        raise InputError(f"--seed must be between 0 and 2**63 - 1, got {options.seed}")

    from cilanalysis import paper
    from cilanalysis.sweeps import stores
    from cilsweep.cli import sweep
    from cilsweep.cli.table import Tabulator
    from cilsweep.config.overrides import from_command

    folder, words = _folder_and_overrides([options.folder, *options.overrides])
    asked = from_command(words, True, options.config_dir)
    _check_overrides(asked.settings)
    paper.check_folder(folder)
    changes = _changes(asked)
    requests, is_dry_run = _requests(asked, changes, folder, options)
    for note in asked.notes:
        print(f"Note: {note}.")
    status, results = 0, {}
    for number, (name, request) in enumerate(requests.items(), 1):
        print(f"\nExperiment {number} of {len(SWEEPS)}: {name}", flush=True)
        try:
            with Tabulator() as tabulator:
                status = max(status, sweep.run(request, tabulator))
        except KeyboardInterrupt:
            again = shell.join(["cilsweep", "paper", *arguments])
            raise KeyboardInterrupt(f"Finished runs are kept. To go on:\n  {again}") from None
        if not is_dry_run:
            store, replicates = request.settings["store"], request.settings["replicates"]
            results[name] = stores.read(store).isel(replicate=slice(replicates))
    if is_dry_run:
        return status

    print("\nJudging the claims and drawing the figures", flush=True)
    flags = ["--quick"] * options.quick + ["--seed", str(options.seed)]
    command = shell.join(["cilsweep", "paper", *flags, *changes])
    claims = paper.write(paper.Experiments(**results), folder, command, changes)
    print("\n".join(map(_line, claims)))
    print(paper.tally(claims))
    if changes:
        print(f"These verdicts are for {' '.join(changes)}.")
    print(f"Figures and measurements: {folder / paper.PAGE}")
    return status


def _folder_and_overrides(words: list[str]) -> tuple[Path, list[str]]:
    """A word such as a=b is an override, unless `a` is no key and that folder exists."""
    from cilsweep.plan.keys import KNOWN

    def is_override(word: str) -> bool:
        found = re.match(r"[+~]*([\w.]*)=", word)
        return found is not None and (found[1] in KNOWN or not Path(word).is_dir())

    folders = [word for word in words if not is_override(word)]
    if len(folders) > 1:
        raise InputError(
            f"expected one FOLDER and then key=value, got {shell.join(folders)}; "
            f"write no blanks around ="
        )
    return user_path(folders[0] if folders else FOLDER), list(filter(is_override, words))


def _is_cluster_key(key: str) -> bool:
    return key.partition(".")[0] == "cluster"


def _check_overrides(overrides: dict[str, Any]) -> None:
    """Refuse whatever would make the experiments other than the paper's."""
    from cilsweep.config.composition import compose
    from cilsweep.config.overrides import Axis, as_text, from_settings
    from cilsweep.plan.points import Interval

    fixed = {"experiment", "samples"}.union(
        *(compose(from_settings(settings)).given for settings, _, _ in SWEEPS.values())
    )
    for key, value in overrides.items():
        if key in _OWN_KEYS:
            raise InputError(f"cilsweep paper sets {key} itself; {_OWN_KEYS[key]}")
        if key in fixed or (key.startswith(("layout.", "space")) and key != "layout.spacing"):
            raise InputError(
                f"{key} is part of the design of the paper's experiments, so it cannot be "
                f"overridden; leave it out, or run a sweep of your own, such as "
                f"cilsweep experiment=lane"
            )
        if isinstance(value, Axis | Interval | list) and not _is_cluster_key(key):
            raise InputError(
                f"{key}={as_text(value)} is more than one value, and the claims are judged at one; "
                f"run cilsweep paper for each, into a FOLDER of its own (a decimal mark is a point)"
            )


def _changes(asked: "Request") -> list[str]:
    """The overrides that change the runs, in one spelling whatever the user's."""
    from cilsweep.config.composition import compose
    from cilsweep.config.overrides import from_settings
    from cilsweep.plan import keys

    default, chosen = compose(from_settings({})), compose(asked).settings
    defaults = default.settings | default.options["layout"][default.settings["layout"]]
    values = {
        key: keys.check(key, chosen[key])
        for key in sorted(asked.settings)
        if key != "dry_run" and not _is_cluster_key(key)
    }
    return [f"{key}={keys.show(it)}" for key, it in values.items() if it != defaults.get(key, 0)]


def _requests(
    asked: "Request", changes: list[str], folder: Path, options: argparse.Namespace
) -> tuple[dict[str, "Request"], bool]:
    """Each experiment's request, all checked before any is run, and whether this is a dry run."""
    from cilanalysis.paper import check_times
    from cilsweep.config.overrides import from_settings
    from cilsweep.runner.sweep import make_sweep

    suffix = f"-seed{options.seed}" * (options.seed != 0)
    if changes:
        suffix += "-" + hashlib.sha256(" ".join(changes).encode()).hexdigest()[:10]
    requests = {}
    for name, (settings, full, quick) in SWEEPS.items():
        own = {
            "replicates": quick if options.quick else full,
            "seed": options.seed,
            "store": str(folder / f"{name}{suffix}.zarr"),
        }
        requests[name] = from_settings(settings | asked.settings | own, asked.config_dir)
        checked = make_sweep(requests[name])
        check_times(checked.plan.duration, checked.plan.sample_interval)
    return requests, checked.dry_run


def _line(claim: "Claim") -> str:
    start = f"  {claim.verdict:<15}Fig. {claim.figure:<10}"
    return textwrap.fill(
        claim.statement + " (calibrated)" * claim.calibrated,
        max(60, shutil.get_terminal_size().columns),
        initial_indent=start,
        subsequent_indent=" " * len(start),
    )
