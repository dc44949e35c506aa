"""Workers that are child processes of the driver, started again when they die."""

import subprocess
import time
from contextlib import suppress

from cilsweep.clusters.registry import RETRY_SECONDS, WorkerRegistry

EXIT_SECONDS = 3  # between asking the processes to end and killing them


class WorkerProcesses:
    """One process for each of `commands`: the words that run Python, and a number of threads."""

    def __init__(
        self, registry: WorkerRegistry, commands: list[tuple[list[str], int]], environment: dict
    ) -> None:
        self._registry, self._commands, self._environment = registry, commands, environment
        self._running: dict[int, tuple[str, subprocess.Popen[bytes]]] = {}
        self._start_after = 0.0

    def supervise(self, tasks_left: int) -> None:
        registry = self._registry
        for index, (name, process) in list(self._running.items()):
            if name in registry.left:
                process.kill()  # Dask also drops a worker that is alive but silent
            if process.poll() is not None:
                del self._running[index]
                process.communicate()
                registry.record_end(name, f"exit status {process.returncode}")
        too_soon = time.monotonic() < self._start_after
        if registry.starts_keep_failing and registry.connected and too_soon:
            return
        for index in range(min(len(self._commands), tasks_left)):
            if index not in self._running:
                self._start(index)

    def close(self) -> None:
        for _, process in self._running.values():
            process.terminate()
        deadline = time.monotonic() + EXIT_SECONDS
        for _, process in self._running.values():
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(0, deadline - time.monotonic()))
            process.kill()
            process.communicate()

    def _start(self, index: int) -> None:
        python, threads = self._commands[index]
        name, arguments = self._registry.new_worker(threads)
        with self._registry.log(name).open("wb") as log:
            process = subprocess.Popen(
                [*python, *arguments, "--end-with-input"],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=subprocess.STDOUT,
                env=self._environment,
            )
        self._running[index] = name, process
        self._start_after = time.monotonic() + RETRY_SECONDS
