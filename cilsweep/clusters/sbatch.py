"""SLURM's side of a sweep: the workers' batch script, and sbatch, squeue and scancel."""

import math
import os
import re
import secrets
import shlex
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from cilsweep.clusters.cluster import Settings, worker_arguments
from cilsweep.clusters.directives import MEMORY_OPTIONS, holds, overrides

COMMAND_SECONDS = 120
# REVOKED is not among these: in a federation it means that a sibling cluster runs the job.
ENDED = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"),
}
# The variables that say which job and cluster this is. srun takes most of the others as options.
IDENTIFYING_VARIABLES = re.compile(
    r"SLURM_(JOB|ARRAY_|HET_|NODELIST|NODE_ALIASES|SUBMIT_|TMPDIR"
    r"|CONF|CLUSTERS|CLUSTER_NAME|WORKING_CLUSTER|JWT|SACK_|SPANK_)"
)


class CommandFailed(Exception):
    """A SLURM command failed. The message is the command's own."""


@dataclass(frozen=True)
class ListedJob:
    """A row of squeue's listing."""

    state: str
    reason: str
    has_our_name: bool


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


def job_options(settings: Settings) -> list[str]:
    """The lines of the batch script's header.

    Our values need no quotes, since the checked settings hold no space or quote.
    """
    # sbatch refuses two kinds of memory request, and some sites want theirs for each CPU.
    memory = None if holds(settings["directives"], *MEMORY_OPTIONS) else settings["memory"]
    options = {
        "partition": settings["partition"],
        "account": settings["account"],
        "ntasks": 1,
        "cpus-per-task": job_shape(settings)[1],
        "mem": memory and f"{megabytes(memory)}M",
        "time": settings["walltime"],
    }
    ours = [f"--{option}={value}" for option, value in options.items() if value]
    return [*ours, "--no-requeue", *settings["directives"]]


def job_script(settings: Settings, arguments: list[str], exit_file: Path) -> str:
    """The batch script that gives Python these `arguments`.

    If it fails, other than by SLURM's SIGTERM, it writes its exit status to `exit_file`.
    """
    header = [f"#SBATCH {line}" for line in job_options(settings)]
    limit = seconds(settings["walltime"])
    retire_after = limit - min(limit // 4, 300)
    python = os.path.expanduser(settings["python"] or sys.executable)  # noqa: PTH111
    command = f"{shlex.join([python, *arguments])} --retire-after=$(({retire_after}-SECONDS))"
    on_exit = f"s=$?; [[ $s == 0 || $s == 143 ]] || echo $s > {shlex.quote(str(exit_file))}"
    traps = [f"trap {shlex.quote(on_exit)} EXIT", "trap 'exit 143' TERM"]
    return "\n".join(["#!/usr/bin/env bash", *header, *traps, *settings["setup"], command, ""])


def example_script(settings: Settings) -> str:
    """For a dry run: the first job's script, with FOLDER for the folder that is yet to be made."""
    folder, name = Path("FOLDER"), "worker-1"
    arguments = worker_arguments(folder, name, job_shape(settings)[1])
    return job_script(settings, arguments, folder / f"{name}.exit")


def environment_without_job_options() -> dict[str, str]:
    """This process's variables, less the options that a SLURM job hands down.

    A job also inherits those of the job that submitted it, and they may contradict its own:
    srun refuses to start with both SLURM_MEM_PER_NODE and SLURM_MEM_PER_CPU.
    """
    if "SLURM_JOB_ID" not in os.environ:
        return dict(os.environ)
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("SLURM_", "SRUN_")) or IDENTIFYING_VARIABLES.match(name)
    }


class SlurmQueue:
    """One driver's jobs. They share a name, so that even a half-submitted one can be found."""

    def __init__(self, settings: Settings) -> None:
        self._name = f"cilsweep-{secrets.token_hex(4)}"
        self._user = f"--user={os.getuid()}"
        # A user's defaults for squeue and scancel would hide jobs from us, and srun's for memory
        # would contradict the job's. Those for sbatch hold unless they would override the script's
        # header, multiply the job, or block.
        dropped = ("SQUEUE_", "SCANCEL_", "SLURM_MEM_PER_")
        fixed = [*job_options(settings), "--array", "--wait"]
        variables = environment_without_job_options()
        self._environment = {
            name: value
            for name, value in variables.items()
            if not (name.startswith(dropped) or overrides(name, fixed))
        }
        if "SBATCH_CLUSTERS" in variables:  # squeue and scancel must look where sbatch submits
            self._environment["SLURM_CLUSTERS"] = variables["SBATCH_CLUSTERS"]

    def submit(self, script: str, log: Path) -> str:
        """Returns the job's number. After a CommandFailed the job may exist all the same."""
        # sbatch expands % in a log's path unless the path has a backslash, which escapes.
        output = re.sub(r"[\\%]", r"\\\g<0>", str(log))
        options = [f"--job-name={self._name}", f"--output={output}", f"--error={output}"]
        answer = self._call(["sbatch", "--parsable", *options], script)
        if found := re.search(r"^(\d+)(;.*)?$", answer, re.MULTILINE):
            return found[1]
        raise CommandFailed(f"sbatch gave no job number: {answer.strip()}")

    def listing(self) -> dict[str, ListedJob]:
        """The user's jobs by number, under any name and in hidden partitions too.

        SLURM forgets a job some minutes after its end.
        """
        options = ["--all", "--states=all", self._user, "--noheader", "--format=%i|%T|%r|%j"]
        rows = re.findall(r"(?m)^(\d+)\|(\w+)\|(.*?)\|(.*)$", self._call(["squeue", *options]))
        return {job: ListedJob(state, why, name == self._name) for job, state, why, name in rows}

    def cancel(self, jobs: list[str]) -> None:
        """Cancel these jobs, which may have ended already."""
        if jobs:
            with suppress(CommandFailed):
                self._call(["scancel", *jobs])

    def cancel_by_name(self) -> None:
        with suppress(CommandFailed):
            self._call(["scancel", f"--name={self._name}", self._user])

    def _call(self, command: list[str], text: str = "") -> str:
        try:
            done = subprocess.run(
                command,
                input=text,
                capture_output=True,
                encoding="utf-8",
                errors="surrogateescape",
                env=self._environment,
                timeout=COMMAND_SECONDS,
                start_new_session=True,  # a second Ctrl-C must not stop scancel
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise CommandFailed(f"{command[0]}: {error}") from None
        if done.returncode:
            raise CommandFailed((done.stderr or done.stdout).strip())
        return done.stdout
