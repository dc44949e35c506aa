import pytest

from cilsweep.clusters import check
from cilsweep.clusters.settings import KEYS, with_protocol
from cilsweep.model.errors import InputError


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
        ("slurm", {"walltime": None}, "a minute or more"),
        ("slurm", {"memory": "0GB"}, "with its unit"),
        ("slurm", {"memory": 4000}, "with its unit"),
        ("slurm", {"partition": "a\nrm x"}, "without spaces"),
        ("slurm", {"account": "a\n"}, "without spaces"),
        ("slurm", {"setup": "module load python"}, "list of lines"),
        ("slurm", {"directives": ["qos=long"]}, "options of sbatch"),
        ("slurm", {"directives": ["--qos=a\necho"]}, "options of sbatch"),
        ("slurm", {"directives": ["--time=5"]}, "set cluster.walltime"),
        ("slurm", {"directives": ["--qos=a -J mine"]}, "finds its jobs"),
        ("slurm", {"directives": ["-Ht5"]}, "set cluster.walltime"),
        ("slurm", {"directives": ["--cpus-per-t=2"]}, "set cluster.cores"),
        ("slurm", {"directives": ["--cpus-per-gpu=2"]}, "set cluster.cores"),
        ("slurm", {"directives": ["--arr=1-9"]}, "set cluster.max_jobs"),
        ("slurm", {"directives": ["--cluster=other"]}, "SLURM_CLUSTERS"),
        ("slurm", {"directives": ["-W"]}, "must go on"),
        ("slurm", {"directives": ["--comment=Ann's"]}, "close its quotation"),
        ("slurm", {"interface": "lo"}, "not both"),
        ("remote", {}, "needs either"),
        ("remote", {"address": "head"}, "must look like"),
        ("remote", {"address": "127.0.0.1:1", "tls_cert": __file__}, "needs both"),
    ],
)
def test_bad_settings_are_refused(kind, changes, message, cluster_settings):
    with pytest.raises(InputError, match=message):
        check(cluster_settings(kind, **changes), dry_run=True)


def test_a_site_file_without_a_kind_is_told_what_to_add():
    with pytest.raises(InputError, match=r"defaults: \[slurm"):
        check({"partition": "long"})


def test_directives_that_only_resemble_reserved_ones_pass(cluster_settings):
    directives = ["--time-min=5", "--constraint=a&b", "--exclusive", "--wait-all-nodes=1"]
    directives += ["--comment='no -t here' # nor -c", "-Ctitan", "--cluster-constraint=a"]
    check(cluster_settings("slurm", directives=directives), dry_run=True)
    with pytest.raises(InputError, match="may not hold '--time 5'"):
        check(cluster_settings("slurm", directives=[*directives, "--time 5"]), dry_run=True)


def test_an_address_gets_the_protocol_that_its_files_imply():
    assert with_protocol("head:1", tls=False) == "tcp://head:1"
    assert with_protocol("head:1", tls=True) == "tls://head:1"
    with pytest.raises(InputError, match="not encrypted"):
        with_protocol("tcp://head:1", tls=True)
