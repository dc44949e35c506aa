"""`cluster=` and its keys, for the verbs that measure a store."""

import argparse
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cilanalysis.io import user_path
from cilsweep.cli.track_flags import split_settings
from cilsweep.model.errors import InputError

HERE = {"kind": "local", "workers": None, "processes": False}  # without the cost of composing it


def add_cluster_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "measuring a store on a cluster",
        "Add cluster=NAME and cluster.KEY=VALUE as for a sweep, such as cluster=slurm.",
    )
    group.add_argument("--config-dir", type=user_path, metavar="DIR", help="your own clusters")


def split_cluster(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """The other words, and those that set the cluster. `cluster=a.csv` is a condition's file."""
    named = [it for it in words if "=" in it and it.partition("=")[0].split(".")[0] == "cluster"]
    own = split_settings(named)[1] if named else []
    return [it for it in words if it not in own], own


@contextmanager
def measuring(words: Sequence[str], config_dir: Path | None) -> Iterator[None]:
    """Within the block, stores are measured on the cluster that the words name."""
    from cilsweep import clusters
    from cilsweep.runner.analysis import measuring_on
    from cilsweep.runner.progress import display

    settings: dict[str, Any] = HERE
    if words or config_dir:
        from cilsweep.config.composition import compose
        from cilsweep.config.overrides import from_command

        settings = compose(from_command(words, False, config_dir)).cluster
        clusters.check(settings)
    with display() as observer, measuring_on(settings, observer):
        yield


def refuse_for_tracks(words: Sequence[str]) -> None:
    if words:
        raise InputError(f"files of tracks are measured on this machine; leave out {words[0]}")
