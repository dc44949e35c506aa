"""`cluster=` for report and export."""

import shlex
from pathlib import Path

import pytest

import cilsweep
from cilanalysis.reduce import serialization
from cilsweep.cli import main
from cilsweep.cli.cluster_words import HERE, split_cluster
from cilsweep.config.composition import compose
from cilsweep.config.overrides import from_command

PROCESSES = "cluster.processes=true cluster.workers=1"


@pytest.fixture
def run(workdir, capsys):
    cilsweep.sweep({"delta_myo": [0.3, 0.5]}, replicates=8, duration=30, store="a.zarr")
    return lambda line: (main(shlex.split(line)), "".join(capsys.readouterr()))


def test_the_default_is_that_of_a_sweep(workdir):
    assert compose(from_command([], False, None)).cluster == HERE


@pytest.mark.long
def test_workers_write_the_same_table_and_show_progress(run):
    status, said = run("export a.zarr here.csv delta_myo=0.5 --measures")
    assert status == 0 and "measuring" not in said
    status, said = run(f"export a.zarr there.csv delta_myo=0.5 {PROCESSES} --measures")
    assert status == 0 and "measuring: 8/8 runs" in said
    assert Path("here.csv").read_bytes() == Path("there.csv").read_bytes()


@pytest.mark.long
def test_a_chosen_cluster_that_cannot_serve_ends_in_one_message(run, monkeypatch):
    monkeypatch.setattr(
        serialization, "pack", lambda work: (serialization.Payload(b"", "older", {}), [])
    )
    status, said = run(f"report a.zarr {PROCESSES}")
    assert status == 1 and "error: the worker on" in said and "another version" in said
    assert not Path("a.html").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("report a.zarr cluster=slrum", "slurm"),
        ("report a.zarr cluster.workers=0", "cluster.workers"),
        ("export a.zarr b.csv --measures cluster.cores=2", "cluster.cores"),
        ("report a.zarr delta_myo=0.3", "leave out delta_myo=0.3"),
        ("report cluster=local", "give a store"),
        ("report a.csv cluster=local", "leave out cluster=local"),
        ("export a.csv b.csv --measures cluster.workers=2", "leave out cluster.workers=2"),
    ],
)
def test_bad_words_are_refused(run, line, message):
    Path("a.csv").write_text("track,time,x,y\n")
    status, said = run(line)
    assert status == 2 and message in said and not Path("b.csv").exists()


def test_a_condition_may_be_called_cluster(workdir):
    Path("a.csv").touch()
    words = ["cluster=a.csv", "clustered=b", "cluster=slurm", "cluster.python=bin/python"]
    assert split_cluster(words) == (words[:2], words[2:])
