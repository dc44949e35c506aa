import gc
import socket
import threading

import distributed.utils
import pytest

from cilsweep.clusters import ClusterError, connect


def test_the_scheduler_closes_although_dask_trips_over_a_dying_connection(cluster_settings, store):
    with connect(cluster_settings("local", workers=1), store) as cluster:
        scheduler = cluster.client.cluster.scheduler
        close = scheduler.rpc.close

        async def trip_once():
            scheduler.rpc.close = close
            raise RuntimeError("Cannot change state of expiring Timeout")

        scheduler.rpc.close = trip_once
    assert scheduler.status.name == "closed"


@pytest.mark.parametrize("protocol", ["tls", "tcp"])  # no TLS files; nothing that listens
def test_a_failed_connection_leaves_no_thread_and_does_not_block_the_next(
    protocol, cluster_settings, store, monkeypatch
):
    asyncio_run = distributed.utils.asyncio_run

    def collect_in_the_new_thread(*arguments, **options):
        gc.collect()
        return asyncio_run(*arguments, **options)

    threads = set(threading.enumerate())
    gc.disable()
    try:
        with socket.socket() as unused:
            unused.bind(("127.0.0.1", 0))
            address = f"{protocol}://127.0.0.1:{unused.getsockname()[1]}"
            settings = cluster_settings("remote", address=address, timeout=1)
            with (
                pytest.raises(ClusterError, match=f"cannot join .*{address}"),
                connect(settings, store),
            ):
                pass
        left = [it for it in set(threading.enumerate()) - threads if it.name == "IO loop"]
        monkeypatch.setattr(distributed.utils, "asyncio_run", collect_in_the_new_thread)
        with connect(cluster_settings("local", workers=1), store) as cluster:
            assert cluster.client.submit(abs, -1).result() == 1
    finally:
        gc.enable()
    assert not left
