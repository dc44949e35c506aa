"""Environment variables in configs."""

from pathlib import Path

import pytest

from cilsweep import InputError
from cilsweep.config.composition import compose
from cilsweep.config.overrides import from_command

SITE = """\
defaults: [slurm, _self_]
log_directory: ${oc.env:SCRATCH}/logs
cores: ${oc.env:CORES}
account: ${oc.env:GRANT}
directives: ["--qos=${oc.env:QOS,long}"]
setup: ["cd ${oc.env:SCRATCH}", "export PATH=${HOME}/bin:$PATH"]
"""


@pytest.fixture
def composed(workdir, monkeypatch):
    Path("cluster").mkdir()
    Path("cluster/site.yaml").write_text(SITE)
    for name, value in {"SCRATCH": "/fast", "CORES": "12", "GRANT": "007"}.items():
        monkeypatch.setenv(name, value)
    return lambda *words: compose(from_command(words, True, workdir))


def test_a_cluster_file_reads_the_environment_and_leaves_the_shells_variables(composed):
    cluster = composed("cluster=site", "cluster.python=${oc.env:SCRATCH}/python").cluster
    assert (cluster["log_directory"], cluster["python"]) == ("/fast/logs", "/fast/python")
    assert (cluster["cores"], cluster["account"]) == (12, "007")
    assert cluster["directives"] == ["--qos=long"]
    assert cluster["setup"] == ["cd /fast", "export PATH=${HOME}/bin:$PATH"]


def test_paths_and_the_values_of_an_axis_read_it_too(composed):
    found = composed("store=${oc.env:NOWHERE,out}/a.zarr", "tension=5,${oc.env:CORES}").settings
    assert (found["store"], found["tension"].values) == ("out/a.zarr", [5, 12])


def test_a_variable_that_is_not_set_is_named(composed, monkeypatch):
    monkeypatch.delenv("SCRATCH")
    with pytest.raises(InputError, match=r"cluster\..*SCRATCH. not found"):
        composed("cluster=site")


@pytest.mark.parametrize("word", ["store=$SCRATCH/a.zarr", "cluster.log_directory='/a/$USER/b'"])
def test_no_folder_is_named_after_a_shell_variable(word, composed):
    with pytest.raises(InputError, match=r"write \$\{oc\.env:"):
        composed("cluster=slurm", word)
