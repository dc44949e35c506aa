import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cilsweep.clusters import check, planned_workers
from cilsweep.clusters.settings import (
    KEYS,
    job_shape,
    listening_address,
    memory_megabytes,
    scheduler_address,
    walltime_seconds,
)
from cilsweep.model.errors import InputError


@pytest.fixture(autouse=True)
def commands_on_the_path(tmp_path, monkeypatch):
    for name in ("sbatch", "srun"):
        (tmp_path / name).touch(mode=0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("SLURM_JOB_CPUS_PER_NODE", raising=False)


@pytest.mark.parametrize("kind", KEYS)
def test_each_shipped_file_has_the_checked_keys(kind, cluster_settings):
    assert cluster_settings(kind).keys() == {"kind", *KEYS[kind]}


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        ("local", {"workers": 0}, "from 1 to 1,024"),
        ("local", {"workers": True}, "whole number"),
        ("local", {"workers": 10**9}, "from 1 to 1,024"),
        ("local", {"processes": "yes"}, "true or false"),
        ("local", {"worker": 2}, "did you mean cluster.workers"),
        ("slurm", {"walltime": 43200}, "in quotes"),
        ("slurm", {"walltime": "00:30"}, "a minute or more"),
        ("slurm", {"memory": 4000}, "with its unit"),
        ("slurm", {"partition": "a\nrm x"}, "without spaces"),
        ("slurm", {"account": "a\n"}, "without spaces"),
        ("slurm", {"setup": "module load python"}, "list of lines"),
        ("slurm", {"directives": ["qos=long"]}, "options of sbatch"),
        ("slurm", {"directives": ["--qos=a\necho"]}, "options of sbatch"),
        ("slurm", {"directives": ["--time=5"]}, "set cluster.walltime"),
        ("slurm", {"directives": ["--qos=a -J mine"]}, "finds its jobs"),
        ("slurm", {"interface": "lo"}, "not both"),
        ("slurm", {"host": None, "interface": "none7"}, "must be one of"),
        ("allocation", {}, "inside a SLURM job"),
        ("remote", {}, "needs either"),
        ("remote", {"address": "head"}, "must look like"),
        ("remote", {"scheduler_file": "missing.json"}, "cannot read"),
        ("remote", {"scheduler_file": __file__}, "holds no address"),
        ("remote", {"address": "127.0.0.1:1", "tls_cert": __file__}, "needs both"),
    ],
)
def test_bad_settings_are_refused(kind, changes, message, cluster_settings):
    with pytest.raises(InputError, match=message):
        check(cluster_settings(kind, **changes))


def test_a_site_file_without_a_kind_is_told_what_to_add():
    with pytest.raises(InputError, match=r"defaults: \[slurm"):
        check({"partition": "long"})


def test_slurm_is_refused_where_there_is_none(cluster_settings, tmp_path):
    check(cluster_settings("slurm", directives=["--time-min=5", "--constraint=a&b", "--exclusive"]))
    (tmp_path / "sbatch").unlink()
    with pytest.raises(InputError, match="not on the PATH"):
        check(cluster_settings("slurm"))


def test_times_amounts_and_addresses_are_read_as_slurm_and_dask_do():
    times = {"30:00": 1800, "1:02:03": 3723, "2-3": 183_600, "1-0:30": 88_200, "1-0:0:5": 86_405}
    assert {text: walltime_seconds("", text) for text in times} == times
    amounts = {"4GB": 4096, "4G": 4096, "1.5 GiB": 1536, "500m": 500}
    assert {text: memory_megabytes("", text) for text in amounts} == amounts
    assert scheduler_address({"address": "head:1"}) == "tcp://head:1"
    assert scheduler_address({"address": "head:1", "tls_cert": "c"}) == "tls://head:1"
    assert (
        listening_address({"interface": "lo" if os.uname()[0] == "Linux" else "lo0"}) == "127.0.0.1"
    )


def test_an_allocation_plans_for_the_cores_of_all_its_nodes(cluster_settings, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_CPUS_PER_NODE", "72(x2),36")
    assert planned_workers(cluster_settings("allocation")) == 180


@settings(derandomize=True, database=None)
@given(st.integers(1, 128), st.integers(1, 1000), st.none() | st.integers(1, 5000))
def test_jobs_keep_within_every_cap(cores, max_jobs, workers):
    jobs, each = job_shape({"cores": cores, "max_jobs": max_jobs, "workers": workers})
    assert 1 <= jobs <= max_jobs
    assert 1 <= each <= cores
    assert jobs * each <= workers if workers else (jobs, each) == (max_jobs, cores)
