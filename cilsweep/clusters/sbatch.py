"""SLURM's side of a sweep: the workers' batch script, and sbatch, squeue and scancel."""

import math
import os
import re
import secrets
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from cilsweep.clusters.cluster import Settings

COMMAND_SECONDS = 120
ENDED = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "REVOKED", "TIMEOUT"),
}
# The options that cluster.directives may not hold, and what to tell a user who tries.
RESERVED_OPTIONS = {
    r"-t|--time(=|\s)": "set cluster.walltime",
    r"-c|--cpus-per-task": "set cluster.cores",
    r"-[oe]|--output|--error": "set cluster.log_directory",
    r"-a|--array": "set cluster.max_jobs",
    r"-J|--job-name": "the driver finds its jobs by the name that it gives them",
    r"-M|--clusters": "set the variable SLURM_CLUSTERS, which squeue and scancel read too",
}


class CommandFailed(Exception):
    """A SLURM command failed. The message is the command's own."""


@dataclass(frozen=True)
class JobState:
    state: str
    reason: str


def seconds(walltime: object) -> int:
    """A time as SLURM reads it, or 0. A bare number is none: YAML turns 1:00:00 into 3600."""
    days = hours = minutes = rest = 0
    if found := re.fullmatch(r"(\d+)-(\d+)(?::(\d+))?(?::(\d+))?", str(walltime)):
        days, hours, minutes, rest = (int(part or 0) for part in found.groups())
    elif found := re.fullmatch(r"(?:(\d+):)?(\d+):(\d+)", str(walltime)):
        hours, minutes, rest = (int(part or 0) for part in found.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + rest


def megabytes(memory: object) -> int:
    """An amount of memory as SLURM reads it, in powers of 1,024, or 0."""
    found = re.fullmatch(r"(\d+(?:\.\d+)?) ?([MGT])(i?B)?", str(memory), re.IGNORECASE)
    return math.ceil(float(found[1]) * 1024 ** "MGT".index(found[2].upper())) if found else 0


def job_shape(settings: Settings) -> tuple[int, int]:
    """The most jobs at once, and the cores of each."""
    workers = settings.get("workers") or settings["max_jobs"] * settings["cores"]
    cores = min(settings["cores"], workers)
    return min(settings["max_jobs"], workers // cores), cores


def job_script(settings: Settings, arguments: list[str]) -> str:
    """The batch script that gives Python these `arguments`.

    The header's values need no quotes, since the checked settings hold no space or quote.
    """
    options = {
        "partition": settings["partition"],
        "account": settings["account"],
        "ntasks": 1,
        "cpus-per-task": job_shape(settings)[1],
        "mem": settings["memory"] and f"{megabytes(settings['memory'])}M",
        "time": settings["walltime"],
    }
    ours = [f"--{option}={value}" for option, value in options.items() if value]
    header = [f"#SBATCH {line}" for line in (*ours, "--no-requeue", *settings["directives"])]
    limit = seconds(settings["walltime"])
    retire_after = limit - min(limit // 4, 300)
    python = os.path.expanduser(settings["python"] or sys.executable)  # noqa: PTH111
    command = f"exec {shlex.join([python, *arguments])} --retire-after=$(({retire_after}-SECONDS))"
    return "\n".join(["#!/usr/bin/env bash", *header, *settings["setup"], command, ""])


class SlurmQueue:
    """One driver's jobs. They share a name, so that even a half-submitted one can be found."""

    def __init__(self, settings: Settings) -> None:
        self._name = f"cilsweep-{secrets.token_hex(4)}"
        self._ours = [f"--name={self._name}", f"--user={os.getuid()}"]
        # On the command line too, because SBATCH_ variables would override the script.
        keys = ("partition", "account")
        self._options = [f"--{key}={settings[key]}" for key in keys if settings[key]]

    def submit(self, script: str, log: Path) -> str:
        """Returns the job's number."""
        # sbatch expands % in a log's path unless the path has a backslash, which escapes.
        output = re.sub(r"[\\%]", r"\\\g<0>", str(log))
        options = [f"--job-name={self._name}", f"--output={output}", f"--error={output}"]
        answer = _call(["sbatch", "--parsable", *self._options, *options], script)
        if found := re.search(r"^(\d+)(;.*)?$", answer, re.MULTILINE):
            return found[1]
        raise CommandFailed(f"sbatch gave no job number: {answer.strip()}")

    def states(self) -> dict[str, JobState]:
        """By job number. SLURM forgets a job some minutes after its end."""
        table = _call(["squeue", "--noheader", "--states=all", "--format=%i|%T|%r", *self._ours])
        rows = re.findall(r"^(\d+)\|(\w+)\|(.*)$", table, re.MULTILINE)
        return {job: JobState(state, reason) for job, state, reason in rows}

    def cancel(self, *jobs: str) -> None:
        """Cancel these jobs or, given none, all of this driver's."""
        _call(["scancel", *(jobs or self._ours)])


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
        raise CommandFailed(f"{command[0]}: {error}") from None
    if done.returncode:
        raise CommandFailed((done.stderr or done.stdout).strip())
    return done.stdout
