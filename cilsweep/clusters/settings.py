"""The keys of each kind of cluster, and what they accept. Their defaults are in conf/cluster/."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from cilsweep.clusters.cluster import Settings
from cilsweep.clusters.directives import holds
from cilsweep.clusters.sbatch import megabytes, seconds
from cilsweep.model.errors import InputError


@dataclass(frozen=True)
class Rule:
    """What a key accepts, in words that complete "must be" and as a test."""

    wording: str
    accepts: Callable[[Any], object]
    optional: bool = False


def _count(most: int, optional: bool = False) -> Rule:
    wording = f"a whole number from 1 to {most:,}"
    return Rule(wording, lambda value: type(value) is int and 1 <= value <= most, optional)


_SWITCH = Rule("true or false", lambda value: isinstance(value, bool))
_TEXT = Rule(
    "one line of text",
    lambda value: isinstance(value, str) and value.strip() and value.isprintable(),
    optional=True,
)
_NAME = Rule(
    "a name without spaces or quotes",  # some sites' accounts are numbers
    lambda value: type(value) in (str, int) and re.fullmatch(r"\w[\w.,@:+/-]*", str(value)),
    optional=True,
)
_LINES = Rule(
    "a list of lines of text",
    lambda value: isinstance(value, list | tuple) and all(isinstance(it, str) for it in value),
)
_NETWORK = {"host": _TEXT, "interface": _TEXT, "tls": _SWITCH, "log_directory": _TEXT}
TLS_FILES = ("tls_ca_file", "tls_cert", "tls_key")
KEYS = {
    "local": {"workers": _count(1024, optional=True), "processes": _SWITCH},
    "slurm": {
        "partition": _NAME,
        "account": _NAME,
        "cores": _count(1024),
        "memory": Rule("an amount with its unit, such as 4GB", megabytes, optional=True),
        "walltime": Rule(
            "a minute or more, written as 04:00:00 or 2-00:00:00 (in quotes in a YAML file)",
            lambda value: seconds(value) >= 60,
        ),
        "max_jobs": _count(1000),
        "workers": _count(100_000, optional=True),
        "setup": _LINES,
        "directives": _LINES,
        "python": _TEXT,
        **_NETWORK,
    },
    "allocation": _NETWORK,
    "remote": {
        **dict.fromkeys(("address", "scheduler_file", *TLS_FILES), _TEXT),
        "workers": _count(100_000),
        "timeout": _count(3600),
    },
}

# The options that cluster.directives may not hold, and what to tell a user who tries.
RESERVED_OPTIONS = {
    ("time",): "set cluster.walltime",
    ("cpus-per-task", "cpus-per-gpu"): "set cluster.cores",
    ("output", "error"): "set cluster.log_directory",
    ("array",): "set cluster.max_jobs",
    ("job-name",): "the driver finds its jobs by the name that it gives them",
    ("clusters",): "set the variable SLURM_CLUSTERS, which squeue and scancel read too",
    ("wait",): "leave it out, since the driver must go on while its jobs run",
}


def check_settings(settings: Settings) -> None:
    """Raise an InputError for settings that would be wrong on any machine."""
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
    for key, rule in keys.items():
        value = settings.get(key)
        if not (rule.optional if value is None else rule.accepts(value)):
            raise InputError(f"cluster.{key} must be {rule.wording}, got {value!r}")
    if settings.get("host") and settings.get("interface"):
        raise InputError("set cluster.host or cluster.interface, not both")
    for line in settings.get("directives", ()):
        _check_directive(line)
    if kind == "remote":
        _check_remote(settings)


def _check_directive(line: str) -> None:
    if not line.startswith("-") or not line.isprintable():
        raise InputError(
            f"cluster.directives takes options of sbatch, such as --qos=long; got {line!r}"
        )
    try:
        remedies = [remedy for names, remedy in RESERVED_OPTIONS.items() if holds([line], *names)]
    except ValueError:
        remedies = ["close its quotation, and end it with no backslash"]
    if remedies:
        raise InputError(f"cluster.directives may not hold {line!r}; {remedies[0]}")


def _check_remote(settings: Settings) -> None:
    if bool(settings.get("address")) == bool(settings.get("scheduler_file")):
        raise InputError("cluster=remote needs either cluster.address or cluster.scheduler_file")
    tls = [settings.get(key) for key in TLS_FILES]
    if any(tls) and not all(tls[:2]):
        raise InputError(
            "TLS needs both cluster.tls_ca_file and cluster.tls_cert, "
            "and cluster.tls_key unless the certificate's file holds the key"
        )
    if settings.get("address"):
        with_protocol(settings["address"], tls=any(tls))


def with_protocol(address: object, tls: bool) -> str:
    """A scheduler's address as Dask takes it. Raises an InputError if it is none."""
    found = re.fullmatch(r"(\w+://)?([^\s/]+:(\d{1,5}))/?", str(address))
    if not found or int(found[3]) > 65535:
        raise InputError(f"the scheduler's address must look like tcp://head:8786, got {address!r}")
    if tls and found[1] == "tcp://":
        raise InputError(f"{address} is not encrypted; write tls://, or drop the TLS files")
    return (found[1] or ("tls://" if tls else "tcp://")) + found[2]
