"""What a cluster needs of the driver's machine: commands, files, an address and cores."""

import json
import math
import os
import re
import shutil
import socket
from contextlib import suppress

from cilanalysis.io import user_path
from cilsweep.clusters.cluster import Settings
from cilsweep.clusters.sbatch import job_shape
from cilsweep.clusters.settings import TLS_FILES, with_protocol
from cilsweep.model.errors import InputError


def check_machine(settings: Settings) -> None:
    """Raise an InputError if these valid settings cannot work from this machine."""
    kind = settings["kind"]
    if kind == "remote":
        for key in ("scheduler_file", *TLS_FILES):
            if settings.get(key) and not os.access(user_path(settings[key]), os.R_OK):
                raise InputError(f"cluster.{key}: cannot read {settings[key]}; check the path")
        remote_address(settings)
    elif kind == "allocation" and not allocated_cores():
        raise InputError(
            "cluster=allocation works inside a SLURM job; submit slurm/allocation.sbatch"
        )
    elif kind != "local":
        if not shutil.which("sbatch" if kind == "slurm" else "srun"):
            raise InputError(
                f"cluster={kind} needs SLURM's commands, which are not on the PATH; "
                "run this on the cluster, or use cluster=local"
            )
        listening_address(settings)


def remote_address(settings: Settings) -> str:
    """The address of the remote scheduler, with its protocol."""
    address, file = settings.get("address"), settings.get("scheduler_file")
    if file:
        try:
            address = json.loads(user_path(file).read_bytes())["address"]
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"cluster.scheduler_file: {file} holds no address; "
                "give the file that `dask scheduler --scheduler-file` wrote"
            ) from None
    return with_protocol(address, tls=bool(settings.get("tls_cert")))


def listening_address(settings: Settings) -> str:
    """The IPv4 address at which workers reach the driver."""
    if interface := settings.get("interface"):
        from distributed.utils import get_ip_interface

        try:
            return get_ip_interface(interface)
        except ValueError as error:
            raise InputError(f"cluster.interface: {error}") from None
    host = settings.get("host") or socket.gethostname()
    with suppress(OSError, UnicodeError, TypeError), socket.create_server((host, 0)) as trial:
        if (address := trial.getsockname()[0]) != "0.0.0.0":
            return address
    raise InputError(
        f"{host} is not an address of this machine; set cluster.host or cluster.interface"
    )


def allocated_cores() -> list[int]:
    """The cores on each node of the SLURM job that this process is in, if it is in one."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
    return [int(cores) for cores, nodes in groups for _ in range(int(nodes or 1))]


def planned_workers(settings: Settings) -> int:
    """How many tasks can run at once. A dry run outside its allocation counts this machine."""
    if settings["kind"] == "slurm":
        return math.prod(job_shape(settings))
    if settings["kind"] == "allocation" and allocated_cores():
        return sum(allocated_cores())
    if settings.get("workers"):
        return settings["workers"]
    from dask.system import CPU_COUNT  # respects the affinity mask and a container's quota

    return CPU_COUNT
