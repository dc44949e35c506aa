"""`cilsweep paper`: run the paper's experiments, draw its figures and judge its claims."""

import argparse
import shlex
from pathlib import Path

from cilsweep.cli.arguments import user_path
from cilsweep.model.errors import InputError

# Each sweep's settings, and its replicates in full and with --quick. The paper has 64 pairs, and
# one run of 36 cells, which gives no interval.
SWEEPS: dict[str, tuple[dict[str, object], int, int]] = {
    "lane": ({"experiment": "lane"}, 2560, 64),
    "lane_gradient": ({"experiment": "lane_gradient"}, 6400, 64),
    "lane_control": ({"layout": "pair", "recollides": False}, 2560, 64),
    "homogeneous": ({"experiment": "homogeneous"}, 200, 8),
    "heterogeneous": ({"experiment": "heterogeneous"}, 200, 8),
}


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="cilsweep paper",
        description="Run the four experiments of arXiv:1901.02386 and one control, draw its "
        "results figures as PNG and PDF, and write a page that judges its claims. It takes about "
        "four minutes on two cores, and resumes if it was interrupted.",
    )
    add = parser.add_argument
    add(
        "folder",
        metavar="FOLDER",
        type=user_path,
        nargs="?",
        default="paper",
        help="default: paper",
    )
    add("--quick", action="store_true", help="about the paper's own sample sizes; takes a minute")
    add("--seed", type=int, default=0, help="root of all random streams (default: 0)")
    options = parser.parse_args(arguments)
    if not 0 <= options.seed < 2**63:
        raise InputError(f"--seed must be between 0 and 2**63 - 1, got {options.seed}")

    from cilanalysis import paper, stores
    from cilsweep.cli import sweep
    from cilsweep.cli.table import Tabulator
    from cilsweep.config.overrides import from_settings

    folder: Path = options.folder
    paper.check_folder(folder)
    status, results = 0, {}
    for number, (name, (settings, full, quick)) in enumerate(SWEEPS.items(), 1):
        replicates = quick if options.quick else full
        print(f"\nExperiment {number} of {len(SWEEPS)}: {name}", flush=True)
        store = folder / f"{name}{f'-seed{options.seed}' * (options.seed != 0)}.zarr"
        settings = settings | {"replicates": replicates, "seed": options.seed, "store": str(store)}
        try:
            with Tabulator() as tabulator:
                status = max(status, sweep.run(from_settings(settings), tabulator))
        except KeyboardInterrupt:
            again = shlex.join(["cilsweep", "paper", *arguments])
            raise KeyboardInterrupt(f"Finished runs are kept. To go on:\n  {again}") from None
        results[name] = stores.read(store).isel(replicate=slice(replicates))

    print("\nJudging the claims and drawing the figures", flush=True)
    command = "cilsweep paper" + " --quick" * options.quick + f" --seed {options.seed}"
    for claim in paper.write(paper.Experiments(**results), folder, command):
        print(f"  {claim.verdict:<15}{claim.statement}{' (calibrated)' * claim.calibrated}")
    print(f"Figures and measurements: {folder / paper.PAGE}")
    return status
