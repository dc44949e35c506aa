import subprocess
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cilsweep.cli import main
from cilsweep.clusters.sbatch import job_script, job_shape, megabytes, seconds


def header(script):
    return [line.removeprefix("#SBATCH ") for line in script.splitlines() if "#SBATCH" in line]


def test_times_and_amounts_are_read_as_slurm_does():
    times = {"30:00": 1800, "1:02:03": 3723, "2-3": 183_600, "1-0:30": 88_200, "1-0:0:5": 86_405}
    assert {text: seconds(text) for text in times} == times
    amounts = {"4GB": 4096, "4G": 4096, "1.5 GiB": 1536, "500m": 500}
    assert {text: megabytes(text) for text in amounts} == amounts


def test_the_header_holds_the_settings_and_nothing_of_a_jobqueue_yaml(cluster_settings):
    import dask

    theirs = {"queue": "gpu", "account": "oldgrant", "job-cpu": 36}
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in theirs.items()}):
        script = job_script(cluster_settings("slurm"), [], Path("exit"))
    expected = ["--ntasks=1", "--cpus-per-task=4", "--mem=4096M", "--time=01:00:00", "--no-requeue"]
    assert header(script) == expected


def test_the_job_script_passes_any_text_on_as_it_is(cluster_settings, tmp_path, awkward_text):
    settings = cluster_settings("slurm", python="printf", memory=None, account=1234)
    script = job_script(settings, ["%s\\n", awkward_text], tmp_path / "exit")
    done = subprocess.run(["bash"], input=script, capture_output=True, text=True, cwd=tmp_path)
    assert done.stdout.splitlines()[0] == awkward_text
    assert "--account=1234" in header(script)
    assert "--mem" not in script


@pytest.mark.parametrize(
    ("line", "recorded"), [("exit 7", ["7\n"]), ("true", []), ("false; kill $$", [])]
)
def test_the_job_script_records_a_failure_but_not_a_cancellation(
    line, recorded, cluster_settings, tmp_path, awkward_text
):
    settings = cluster_settings("slurm", python="true", setup=[line])
    script = job_script(settings, [], tmp_path / awkward_text)
    subprocess.run(["bash"], input=script, text=True, cwd=tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == recorded


@settings(derandomize=True, database=None)
@given(st.integers(1, 128), st.integers(1, 1000), st.none() | st.integers(1, 5000))
def test_jobs_keep_within_every_cap(cores, max_jobs, workers):
    jobs, each = job_shape({"cores": cores, "max_jobs": max_jobs, "workers": workers})
    assert 1 <= jobs <= max_jobs
    assert 1 <= each <= cores
    assert jobs * each <= workers if workers else (jobs, each) == (max_jobs, cores)


def test_a_dry_run_shows_the_script_of_worker_jobs(workdir, capsys):
    words = ["dry_run=true", "replicates=1", "duration=10"]
    site = ["cluster.directives=['--mem-per-cpu=1G']", "cluster.setup=['module load python']"]
    assert main([*words, "cluster=slurm", "cluster.cores=3", *site]) == 0
    shown = capsys.readouterr().out
    ours = ["--ntasks=1", "--cpus-per-task=3", "--time=01:00:00", "--no-requeue"]
    assert header(shown) == [*ours, "--mem-per-cpu=1G"]
    assert "\nmodule load python\n" in shown and " worker-1 3 " in shown
    assert main(words) == 0
    assert not header(capsys.readouterr().out)
    assert not list(workdir.iterdir())
