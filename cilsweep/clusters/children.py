"""Workers that are child processes of the driver, started again when they die."""

import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Self

from cilsweep.clusters.crew import RETRY_SECONDS, Crew


class Children:
    """One process for each place, which is a command that runs Python and a number of threads."""

    def __init__(
        self, crew: Crew, places: Sequence[tuple[list[str], int]], environment: Mapping[str, str]
    ) -> None:
        self._crew, self._places, self._environment = crew, places, environment
        self._running: dict[int, tuple[str, subprocess.Popen[bytes]]] = {}
        self._last_start = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        processes = [process for _, process in self._running.values()]
        for process in processes:
            process.terminate()
        deadline = time.monotonic() + 3
        for process in processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(0, deadline - time.monotonic()))
            process.kill()
            process.communicate()

    def tend(self, tasks_left: int) -> None:
        for place, (name, process) in list(self._running.items()):
            if process.poll() is not None:
                del self._running[place]
                process.communicate()
                self._crew.ended(name, f"exit status {process.returncode}")
        resting = time.monotonic() < self._last_start + RETRY_SECONDS
        if self._crew.struggling and self._crew.present and resting:
            return
        for place in range(min(len(self._places), tasks_left)):
            if place not in self._running:
                self._start(place)

    def _start(self, place: int) -> None:
        python, threads = self._places[place]
        name = self._crew.new_name()
        with self._crew.log(name).open("wb") as log:
            process = subprocess.Popen(
                [*python, *self._crew.arguments(name, threads), "--tethered"],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=subprocess.STDOUT,
                env=self._environment,
            )
        self._running[place] = name, process
        self._last_start = time.monotonic()
