"""What is checked of this machine, which here has no SLURM, and what a dry run leaves out."""

import sys

import pytest

from cilsweep.cli import main
from cilsweep.clusters import check, planned_workers
from cilsweep.clusters.machine import listening_address
from cilsweep.model.errors import InputError


@pytest.fixture(autouse=True)
def laptop(workdir, monkeypatch):
    monkeypatch.setenv("PATH", str(workdir))
    monkeypatch.delenv("SLURM_JOB_CPUS_PER_NODE", raising=False)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["cluster=slurm", "cluster.interface=none7"], "not on the PATH"),
        (["cluster=allocation"], "inside a SLURM job"),
        (["cluster=remote", "cluster.scheduler_file=missing.json"], "cannot read"),
    ],
)
def test_a_dry_run_works_where_the_sweep_is_refused(words, message, workdir, capsys):
    assert main([*words, "dry_run=true"]) == 0
    assert "core-hours" in capsys.readouterr().out
    assert main(words) == 2
    assert message in capsys.readouterr().err
    assert not list(workdir.iterdir())


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        ("slurm", {"host": None, "interface": "none7"}, "cluster.interface: 'none7' is not"),
        ("remote", {"scheduler_file": __file__}, "holds no address"),
    ],
)
def test_what_this_machine_lacks_is_named(kind, changes, message, cluster_settings, workdir):
    (workdir / "sbatch").touch(mode=0o755)
    with pytest.raises(InputError, match=message):
        check(cluster_settings(kind, **changes))


def test_the_driver_listens_at_the_host_or_interface_given():
    assert (
        listening_address({"interface": "lo" if sys.platform == "linux" else "lo0"}) == "127.0.0.1"
    )
    assert listening_address({"host": "127.0.0.1"}) == "127.0.0.1"


def test_an_allocation_plans_for_the_cores_of_all_its_nodes(cluster_settings, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_CPUS_PER_NODE", "72(x2),36")
    assert planned_workers(cluster_settings("allocation")) == 180
