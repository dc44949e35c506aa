"""A Dask scheduler in the driver's own process, quiet and with no web pages."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from tempfile import TemporaryDirectory
from typing import Any

import dask
from distributed import Client, Scheduler, Security, SpecCluster, Worker
from tornado.ioloop import PeriodicCallback

LOOPBACK = "127.0.0.1"
PAUSE_SECONDS = 3  # a scheduler that has not run for so long was paused
HEARTBEAT_SECONDS = 30  # after a pause, for every worker to be heard again

DASK_SETTINGS = {
    # Dask's pages have no password, and loading them and its profiler costs time.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # Dask's monitoring of itself wakes 100 times a second, which takes 3% of two cores.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    # A user's limits would end the scheduler, its tasks or its workers during a wait or a pause.
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.worker.lifetime.duration": None,
    # The scratch folder is private, and may be on a file system without locks.
    "distributed.worker.use-file-locking": False,
}


class PausableScheduler(Scheduler):
    """A scheduler that does not blame its workers for a silence during which it was paused itself.

    That happens with Ctrl-Z, a suspended job or a laptop's sleep. Like Dask, it goes by the wall
    clock, because the monotonic one stands still during sleep.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._last_ran, self._last_resumed = time.time(), 0.0
        self.periodic_callbacks["notice-pauses"] = PeriodicCallback(self._notice_pause, 500)

    def last_resumed(self) -> float:
        """The time at which the latest pause ended, or 0."""
        self._notice_pause()
        return self._last_resumed

    def _notice_pause(self) -> None:
        now = time.time()
        if now - self._last_ran > PAUSE_SECONDS:
            self._last_resumed = now
        self._last_ran = now

    async def check_worker_ttl(self) -> None:
        if time.time() - self.last_resumed() > HEARTBEAT_SECONDS:
            await super().check_worker_ttl()


class SelfClosingClient(Client):
    """A client that closes itself and ends its thread if it cannot connect.

    Dask leaves that to the garbage collector. Closing takes a lock that all of Dask's event loops
    share, and that is held while a new loop's thread starts. If the collector runs in that thread,
    the two wait for each other until Dask gives up on the new loop.
    """

    def start(self, **kwargs: Any) -> None:
        try:
            super().start(**kwargs)
        except BaseException:
            self.close()
            self._loop_runner.stop()  # close() skips this if the client counts as closed already
            raise


@contextmanager
def quiet_logs() -> Iterator[None]:
    """Keep Dask's logs off the terminal: what matters in them comes back as an exception."""
    with ExitStack() as stack:
        # Some of Dask's loggers have a level of their own.
        own = [it for it in list(logging.root.manager.loggerDict) if it.startswith("distributed.")]
        for name in ("distributed", *own, "tornado.application", "tornado.general"):
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield


@contextmanager
def own_scheduler(
    host: str = LOOPBACK, security: Security | None = None, threads: int = 0
) -> Iterator[Client]:
    """A client of a new scheduler on `host`, with `threads` workers in this process."""
    with ExitStack() as stack:
        stack.enter_context(quiet_logs())
        scratch = stack.enter_context(
            TemporaryDirectory(prefix="cilsweep-", ignore_cleanup_errors=True)
        )
        stack.enter_context(dask.config.set({**DASK_SETTINGS, "temporary-directory": scratch}))
        shared = {
            "host": host,
            # Dask's in-process protocol would probe an outside address to learn its own.
            "protocol": "tls://" if security else "tcp://",
            "security": security or Security(require_encryption=False),
            "dashboard": False,
            "dashboard_address": f"{LOOPBACK}:0",
        }
        # With a memory limit, a notebook's own memory could pause the worker for good.
        worker = {"cls": Worker, "options": {**shared, "nthreads": threads, "memory_limit": 0}}
        cluster = SpecCluster(
            scheduler={"cls": PausableScheduler, "options": {**shared, "port": 0}},
            workers={0: worker} if threads else {},
            security=shared["security"],
        )
        stack.callback(_close, cluster)
        client = SelfClosingClient(cluster, set_as_default=False)
        stack.callback(client.close)
        yield client


def _close(cluster: SpecCluster) -> None:
    # Dask's own close gives up halfway, still listening, if it meets an attempt to reach a worker
    # that has just gone. So those attempts are ended first.
    for _ in range(20):
        with suppress(RuntimeError):
            cluster.sync(cluster.scheduler.rpc.close)
            break
        time.sleep(0.05)
    cluster.close()
