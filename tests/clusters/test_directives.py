"""Directives and a user's variables, as the real sbatch reads them together."""

import re
from pathlib import Path

import pytest

from cilsweep.clusters.sbatch import SlurmQueue, job_script


@pytest.fixture
def options(slurm, cluster_settings, monkeypatch):
    """The options that sbatch says a worker's job has. No job is submitted."""
    Path("sbatch.hook").write_text('real -v --test-only "$@" 2> said; echo 1; exit')

    def read(directives, variables=(), **changes):
        settings = cluster_settings("slurm", directives=directives, **changes)
        with monkeypatch.context() as patch:
            for variable in variables:
                patch.setenv(*variable.split("=", 1))
            SlurmQueue(settings).submit(job_script(settings, [], Path("exit")), Path("log"))
        said = Path("said").read_text()
        assert "end of defined options" in said and "fatal" not in said, said
        found = dict(re.findall(r"(?m)^sbatch: ([a-z-]+) +: (.*)$", said))
        del found["job-name"]
        return found

    return read


@pytest.mark.parametrize(
    ("directive", "expected"),
    [
        ("--mem-per-cpu=100M", {"mem-per-cpu": "100"}),
        ("--mem-per-cpu 100M", {"mem-per-cpu": "100"}),
        ("--nice=1 --mem-per-c=100M", {"mem-per-cpu": "100"}),
        ("--mem-per-gpu=100M", {"mem-per-gpu": "100"}),
        ("--mem=100M", {"mem": "100"}),
        ("--mem-bind=none", {"mem": "4G"}),
        ("--comment='not --mem-per-cpu=1' # --mem-per-cpu=1", {"mem": "4G"}),
    ],
)
def test_a_directive_for_memory_replaces_ours(directive, expected, options):
    variables = [f"SBATCH_MEM_PER_{unit}=7" for unit in ("NODE", "CPU", "GPU")]
    found = options([directive], variables)
    assert {
        it: found[it] for it in ("mem", "mem-per-cpu", "mem-per-gpu") if it in found
    } == expected


@pytest.mark.parametrize(
    ("directive", "variable"),
    [
        ("--qos=mine", "SBATCH_QOS=other"),
        ("-q mine", "SBATCH_QOS=other"),
        ("-Hqmine", "SBATCH_QOS=other"),
        ("--constraint='a&b'", "SBATCH_CONSTRAINT=other"),
        ("--constr=a", "SBATCH_CONSTRAINT=other"),
        ("-C a", "SBATCH_CONSTRAINT=other"),
        ("-p debug", "SBATCH_PARTITION=closed"),
        ("--nice=1 -A mine", "SBATCH_ACCOUNT=other"),
        ("--reservation=mine", "SBATCH_RESERVATION=other"),
        ("--gres=gpu:1", "SBATCH_GRES=gpu:2"),
        ("-G1", "SBATCH_GPUS=2"),
        ("--export=ALL", "SBATCH_EXPORT=NONE"),
        ("-m block", "SBATCH_DISTRIBUTION=cyclic"),
        ("--hint=nomultithread", "SLURM_HINT=multithread"),
        ("--cpu-freq=low", "SBATCH_CPU_FREQ_REQ=high"),
        ("--switches=1", "SBATCH_REQ_SWITCH=2"),
        ("--bb=mine", "SBATCH_BURST_BUFFER=other"),
        ("--oversubscribe", "SBATCH_EXCLUSIVE=user"),
        ("--requeue", "SBATCH_NO_REQUEUE=1"),
        ("--nice=1", "SBATCH_REQUEUE=1"),
        ("--nice=1", "SBATCH_TIMELIMIT=5"),
        ("--nice=1", "SBATCH_CPUS_PER_GPU=2"),
        ("--nice=1", "SBATCH_ARRAY_INX=1-3"),
        ("--nice=1", "SBATCH_WAIT=1"),
    ],
)
def test_no_variable_overrides_the_header(directive, variable, options):
    assert options([directive], [variable]) == options([directive])


def test_variables_hold_where_the_header_is_silent(options):
    variables = ["SBATCH_QOS=site", "SBATCH_ACCOUNT=lab", "SBATCH_MEM_PER_CPU=100"]
    variables += ["SBATCH_GRES_FLAGS=enforce-binding", "SBATCH_WAIT_ALL_NODES=1"]
    found = options(["--gres=gpu:1", "-C a"], variables, memory=None)
    names = ("qos", "account", "mem-per-cpu", "gres-flags", "wait-all-nodes")
    assert [found[name] for name in names] == ["site", "lab", "100", "enforce-binding", "1"]
