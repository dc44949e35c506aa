"""The program that a worker process or job runs. It joins only if it meets the requirements."""

import argparse
import asyncio
import json
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from cilsweep.clusters.requirements import unmet_requirement

CONNECT_SECONDS = 30
COLLECT_SECONDS = 30  # for the driver to fetch a retiring worker's last results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("connection_file", type=Path)
    parser.add_argument("name")
    parser.add_argument("threads", type=int)
    parser.add_argument("--retire-after", type=float, help="seconds until it takes no new task")
    parser.add_argument("--end-with-input", action="store_true", help="end when stdin closes")
    options = parser.parse_args()
    retire_at = None if options.retire_after is None else time.monotonic() + options.retire_after
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the driver to act on
    if options.end_with_input:
        threading.Thread(target=_end_with_input, daemon=True).start()
    connection = json.loads(options.connection_file.read_text())
    folder = options.connection_file.parent
    if connection["requirements"] and (reason := unmet_requirement(connection["requirements"])):
        (folder / f"{options.name}.refusal").write_text(reason, "utf-8")
        sys.exit(reason)
    asyncio.run(_work(connection, folder, options.name, options.threads, retire_at))


def _end_with_input() -> None:
    if sys.platform == "win32":
        # A pending read would stop any library that looks at stdin as it loads, as numpy's do.
        import _winapi
        import msvcrt

        with suppress(OSError):
            while True:
                _winapi.PeekNamedPipe(msvcrt.get_osfhandle(sys.stdin.fileno()))
                time.sleep(0.2)
    else:
        os.read(sys.stdin.fileno(), 1)
    os._exit(0)


async def _work(
    connection: dict[str, Any], folder: Path, name: str, threads: int, retire_at: float | None
) -> None:
    import dask
    from distributed import Security, Status, Worker
    from distributed.comm import get_address_host
    from distributed.utils import get_ip

    from cilsweep.clusters.scheduler import DASK_SETTINGS, LOOPBACK

    driver = connection["scheduler"]

    class ExitingWorker(Worker):
        async def close(self, *args: Any, **kwargs: Any) -> None:  # type: ignore[override]
            """Exit without waiting for tasks, which may not write once their driver has gone."""
            if never_joined := self.status in (Status.init, Status.failed):
                print(
                    f"Could not join the driver at {driver}. If it is still running, "
                    "set cluster.interface to a network that this node shares with it.",
                    flush=True,
                )
            os._exit(int(never_joined))

    dask.config.set({**DASK_SETTINGS, "temporary-directory": str(folder / "scratch")})
    worker = await ExitingWorker(
        driver,
        name=name,
        nthreads=threads,
        security=Security(**connection["security"]),
        host=get_ip(get_address_host(driver)),  # the interface that faces the driver
        dashboard_address=f"{LOOPBACK}:0",
        memory_limit=0,
        death_timeout=CONNECT_SECONDS,
    )
    if retire_at is not None:
        await asyncio.sleep(max(retire_at - time.monotonic(), 5))
        worker.status = Status.paused
        while worker.state.executing_count:
            await asyncio.sleep(0.2)
        deadline = time.monotonic() + COLLECT_SECONDS
        while worker.data and time.monotonic() < deadline:
            await asyncio.sleep(0.2)
        print("Retiring before the wall time.", flush=True)
        await worker.close_gracefully()
    await worker.finished()


if __name__ == "__main__":
    main()
