"""Talking to SLURM: one sweep's job script, and sbatch, squeue and scancel on its jobs."""

import os
import re
import secrets
import shlex
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

from cilsweep.clusters.settings import (
    Settings,
    job_shape,
    memory_megabytes,
    walltime_seconds,
)

# As it is imported, dask-jobqueue would turn Ctrl-C into a silent exit with status 0 (or raise,
# outside the main thread), and copy a file into the user's ~/.config.
with patch("signal.signal"), patch("dask.config.ensure_file"):
    from dask_jobqueue.slurm import SLURMJob

COMMAND_SECONDS = 120
ENDED = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "REVOKED", "TIMEOUT"),
}


class Refused(Exception):
    """A SLURM command failed. The message is its own."""


@dataclass(frozen=True)
class JobState:
    state: str
    reason: str


def job_script(settings: Settings, arguments: list[str]) -> str:
    """The batch script that gives Python these `arguments`."""
    seconds = walltime_seconds("cluster.walltime", settings["walltime"])
    retire_after = seconds - min(seconds // 4, 300)
    python = os.path.expanduser(settings["python"] or sys.executable)  # noqa: PTH111
    job = SLURMJob(
        queue=settings["partition"],
        account=settings["account"],
        cores=job_shape(settings)[1],
        processes=1,
        memory="1GiB",
        job_mem=settings["memory"] and f"{memory_megabytes('', settings['memory'])}M",
        walltime=settings["walltime"],
        job_extra_directives=["--no-requeue", *settings["directives"]],
        job_directives_skip=["-J ", "-e ", "-o ", *([] if settings["memory"] else ["--mem="])],
    )
    # dask-jobqueue quotes nothing in a worker's command, so only the header is its work.
    command = f"exec {shlex.join([python, *arguments])} --retire-after=$(({retire_after}-SECONDS))"
    return "\n".join(["#!/usr/bin/env bash", job.job_header, *settings["setup"], command, ""])


class Queue:
    """One driver's jobs. They share a name, so that even a half-submitted one can be found."""

    def __init__(self, settings: Settings) -> None:
        self._name = f"cilsweep-{secrets.token_hex(4)}"
        self._ours = [f"--name={self._name}", f"--user={os.getuid()}"]
        # On the command line too, because SBATCH_ variables would override the script.
        keys = ("partition", "account")
        self._options = [f"--{key}={settings[key]}" for key in keys if settings[key]]

    def submit(self, script: str, log: Path) -> str:
        # sbatch expands % in a log's path unless the path has a backslash, which escapes.
        output = re.sub(r"[\\%]", r"\\\g<0>", str(log))
        options = [f"--job-name={self._name}", f"--output={output}", f"--error={output}"]
        answer = _call(["sbatch", "--parsable", *self._options, *options], script)
        found = re.search(r"^(\d+)(;.*)?$", answer, re.MULTILINE)
        if not found:
            raise Refused(f"sbatch gave no job number: {answer.strip()}")
        return found[1]

    def states(self) -> dict[str, JobState]:
        """By job number. SLURM forgets a job some minutes after its end."""
        table = _call(["squeue", "--noheader", "--states=all", "--format=%i|%T|%r", *self._ours])
        rows = re.findall(r"^(\d+)\|(\w+)\|(.*)$", table, re.MULTILINE)
        return {job: JobState(state, reason) for job, state, reason in rows}

    def cancel(self, jobs: Iterable[str]) -> None:
        _call(["scancel", *jobs])

    def cancel_all(self) -> None:
        _call(["scancel", *self._ours])


def _call(command: list[str], text: str = "") -> str:
    # A user's defaults for squeue and scancel would hide jobs from us. Those for sbatch would
    # change the wall time, multiply the job, or block.
    dropped = ("SQUEUE_", "SCANCEL_", "SBATCH_TIMELIMIT", "SBATCH_ARRAY_INX", "SBATCH_WAIT")
    try:
        done = subprocess.run(
            command,
            input=text,
            capture_output=True,
            encoding="utf-8",
            errors="surrogateescape",
            env={name: value for name, value in os.environ.items() if not name.startswith(dropped)},
            timeout=COMMAND_SECONDS,
            start_new_session=True,  # a second Ctrl-C must not stop scancel
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Refused(f"{command[0]}: {error}") from None
    if done.returncode:
        raise Refused((done.stderr or done.stdout).strip())
    return done.stdout
