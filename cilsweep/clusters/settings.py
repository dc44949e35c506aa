"""The keys of each kind of cluster, and their checks. Their defaults are in conf/cluster/."""

import json
import math
import os
import re
import shutil
import socket
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from cilsweep.model.errors import InputError

MOST_LOCAL_WORKERS = 1024
MOST_JOBS = 1000
MOST_WORKERS = 100_000

Settings = Mapping[str, Any]
Check = Callable[[str, Any], object]


def _count(most: int) -> Check:
    def check_count(key: str, value: Any) -> None:
        if isinstance(value, bool) or not isinstance(value, int) or not 1 <= value <= most:
            raise InputError(f"{key} must be a whole number from 1 to {most:,}, got {value!r}")

    return check_count


def _optional(required: Check) -> Check:
    return lambda key, value: None if value is None else required(key, value)


def _switch(key: str, value: Any) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, got {value!r}")


def _text(key: str, value: Any) -> None:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise InputError(f"{key} must be one line of text, got {value!r}")


def _word(key: str, value: Any) -> None:
    """A name that SLURM knows; some sites' accounts are numbers."""
    if type(value) not in (str, int) or not re.fullmatch(r"\w[\w.,@:+/-]*", str(value)):
        raise InputError(f"{key} must be a name without spaces or quotes, got {value!r}")


def _file(key: str, value: Any) -> None:
    _text(key, value)
    if not os.access(Path(value).expanduser(), os.R_OK):
        raise InputError(f"{key}: cannot read {value}; check the path")


def _lines(key: str, value: Any) -> None:
    if not isinstance(value, list | tuple) or not all(isinstance(line, str) for line in value):
        raise InputError(f"{key} must be a list of lines of text, got {value!r}")


def _directives(key: str, value: Any) -> None:
    _lines(key, value)
    for line in value:
        if not line.startswith("-") or not line.isprintable():
            raise InputError(f"{key} takes options of sbatch, such as --qos=long; got {line!r}")
        for pattern, remedy in _OWN_DIRECTIVES.items():
            if re.search(rf"(^|\s)({pattern})", line):
                raise InputError(f"{key} may not hold {line!r}; {remedy}")


_OWN_DIRECTIVES = {
    r"-t|--time(=|\s)": "set cluster.walltime",
    r"-c|--cpus-per-task": "set cluster.cores",
    r"-[oe]|--output|--error": "set cluster.log_directory",
    r"-a|--array": "set cluster.max_jobs",
    r"-J|--job-name": "the driver finds its jobs by the name that it gives them",
    r"-M|--clusters": "set the variable SLURM_CLUSTERS, which squeue and scancel read too",
}


def walltime_seconds(key: str, value: Any) -> int:
    """Read a time as SLURM does. A bare number is refused: YAML turns 1:00:00 into 3600."""
    text = value if isinstance(value, str) else ""
    days = hours = minutes = seconds = 0
    if found := re.fullmatch(r"(\d+)-(\d+)(?::(\d+))?(?::(\d+))?", text):
        days, hours, minutes, seconds = (int(part or 0) for part in found.groups())
    elif found := re.fullmatch(r"(?:(\d+):)?(\d+):(\d+)", text):
        hours, minutes, seconds = (int(part or 0) for part in found.groups())
    total = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if total < 60:
        raise InputError(
            f"{key} must be a minute or more, written as 04:00:00 or 2-00:00:00 "
            f"(in quotes in a YAML file); got {value!r}"
        )
    return total


def memory_megabytes(key: str, value: Any) -> int:
    """Read an amount of memory as SLURM does, in powers of 1,024."""
    found = re.fullmatch(r"(\d+(?:\.\d+)?) ?([MGT])(i?B)?", str(value), re.IGNORECASE)
    if not found or float(found[1]) == 0:
        raise InputError(f"{key} must be an amount with its unit, such as 4GB; got {value!r}")
    return math.ceil(float(found[1]) * 1024 ** "MGT".index(found[2].upper()))


_NETWORK: dict[str, Check] = {
    "host": _optional(_text),
    "interface": _optional(_text),
    "tls": _switch,
    "log_directory": _optional(_text),
}
KEYS: dict[str, dict[str, Check]] = {
    "local": {"workers": _optional(_count(MOST_LOCAL_WORKERS)), "processes": _switch},
    "slurm": {
        "partition": _optional(_word),
        "account": _optional(_word),
        "cores": _count(MOST_LOCAL_WORKERS),
        "memory": _optional(memory_megabytes),
        "walltime": walltime_seconds,
        "max_jobs": _count(MOST_JOBS),
        "workers": _optional(_count(MOST_WORKERS)),
        "setup": _lines,
        "directives": _directives,
        "python": _optional(_text),
        **_NETWORK,
    },
    "allocation": _NETWORK,
    "remote": {
        "address": _optional(_text),
        "scheduler_file": _optional(_file),
        "tls_ca_file": _optional(_file),
        "tls_cert": _optional(_file),
        "tls_key": _optional(_file),
        "workers": _count(MOST_WORKERS),
        "timeout": _count(3600),
    },
}


def check(settings: Settings) -> None:
    """Raise an InputError if the composed `cluster` group cannot work. Starts nothing."""
    kind = settings.get("kind")
    if not isinstance(kind, str) or kind not in KEYS:
        raise InputError(
            f"cluster.kind must be one of {', '.join(KEYS)}, got {kind!r}; "
            "begin a cluster file of your own with a line such as `defaults: [slurm, _self_]`"
        )
    keys = KEYS[kind]
    for key in settings.keys() - {"kind", *keys}:
        nearest = get_close_matches(str(key), keys, n=1)
        remedy = f"did you mean cluster.{nearest[0]}?" if nearest else f"it has {', '.join(keys)}"
        raise InputError(f"cluster={kind} has no key cluster.{key}; {remedy}")
    for key, check_value in keys.items():
        check_value(f"cluster.{key}", settings.get(key))
    if kind == "remote":
        _check_remote(settings)
    elif kind != "local":
        _check_slurm(settings)


def _check_remote(settings: Settings) -> None:
    if bool(settings.get("address")) == bool(settings.get("scheduler_file")):
        raise InputError("cluster=remote needs either cluster.address or cluster.scheduler_file")
    tls = [bool(settings.get(key)) for key in ("tls_ca_file", "tls_cert", "tls_key")]
    if any(tls) and not all(tls[:2]):
        raise InputError(
            "TLS needs both cluster.tls_ca_file and cluster.tls_cert, "
            "and cluster.tls_key unless the certificate's file holds the key"
        )
    scheduler_address(settings)


def scheduler_address(settings: Settings) -> str:
    """The remote scheduler's address, with its protocol."""
    address, file = settings.get("address"), settings.get("scheduler_file")
    if file:
        try:
            address = json.loads(Path(file).expanduser().read_bytes())["address"]
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"cluster.scheduler_file: {file} holds no address; "
                "give the file that `dask scheduler --scheduler-file` wrote"
            ) from None
    found = re.fullmatch(r"(\w+://)?([^\s/]+:(\d{1,5}))/?", str(address))
    if not found or int(found[3]) > 65535:
        raise InputError(f"the scheduler's address must look like tcp://head:8786, got {address!r}")
    if settings.get("tls_cert") and found[1] == "tcp://":
        raise InputError(f"{address} is not encrypted; write tls://, or drop the TLS files")
    return (found[1] or ("tls://" if settings.get("tls_cert") else "tcp://")) + found[2]


def _check_slurm(settings: Settings) -> None:
    if settings["kind"] == "allocation" and "SLURM_JOB_CPUS_PER_NODE" not in os.environ:
        raise InputError(
            "cluster=allocation works inside a SLURM job; submit slurm/allocation.sbatch"
        )
    if not shutil.which("sbatch" if settings["kind"] == "slurm" else "srun"):
        raise InputError(
            f"cluster={settings['kind']} needs SLURM's commands, which are not on the PATH; "
            "run this on the cluster, or use cluster=local"
        )
    listening_address(settings)


def listening_address(settings: Settings) -> str:
    """The IPv4 address at which workers reach the driver."""
    host, interface = settings.get("host"), settings.get("interface")
    if host and interface:
        raise InputError("set cluster.host or cluster.interface, not both")
    if interface:
        import psutil

        addresses = {
            name: entry.address
            for name, entries in psutil.net_if_addrs().items()
            for entry in reversed(entries)
            if entry.family == socket.AF_INET
        }
        if interface not in addresses:
            raise InputError(
                f"cluster.interface must be one of {', '.join(addresses)}, got {interface!r}"
            )
        return addresses[interface]
    host = host or socket.gethostname()
    try:
        with socket.create_server((host, 0)) as trial:
            address = trial.getsockname()[0]
    except (OSError, UnicodeError, TypeError):
        address = None
    if address in (None, "0.0.0.0"):
        raise InputError(
            f"{host} is not an address of this machine; set cluster.host or cluster.interface"
        )
    return address


def allocated_cores() -> list[int]:
    """The cores on each node of the SLURM job that this process is in."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ["SLURM_JOB_CPUS_PER_NODE"])
    return [int(cores) for cores, nodes in groups for _ in range(int(nodes or 1))]


def job_shape(settings: Settings) -> tuple[int, int]:
    """The most SLURM jobs at once, and the cores of each."""
    workers = settings.get("workers") or settings["max_jobs"] * settings["cores"]
    cores = min(settings["cores"], workers)
    return min(settings["max_jobs"], workers // cores), cores


def planned_workers(settings: Settings) -> int:
    """How many tasks can run at once."""
    if settings["kind"] == "slurm":
        return math.prod(job_shape(settings))
    if settings["kind"] == "allocation":
        return sum(allocated_cores())
    if settings.get("workers"):
        return settings["workers"]
    from dask.system import CPU_COUNT  # heeds the affinity mask and a container's quota

    return CPU_COUNT
