"""cluster=remote and client=, against Dask's own scheduler and worker programs."""

import pytest
from distributed import Client, Security

from cilsweep.clusters import ClusterError, connect
from cilsweep.model.errors import InputError

OLDER = "import cilsweep.engine as engine; engine.ENGINE_VERSION = 'older'"
ABSENT = "import sys; sys.modules['cilsweep'] = None"


@pytest.fixture
def by_file(cluster_settings, tmp_path):
    return cluster_settings("remote", scheduler_file=str(tmp_path / "scheduler.json"))


def test_joins_with_tls_waits_for_workers_and_notices_the_schedulers_end(
    dask_process, by_file, store, tmp_path, wait_for
):
    security = Security.temporary()
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    certificate.write_text(security.tls_ca_file)
    key.write_text(security.tls_client_key)
    tls = [f"--tls-ca-file={certificate}", f"--tls-cert={certificate}", f"--tls-key={key}"]
    scheduler = dask_process("scheduler", "--protocol=tls", *tls)
    with pytest.raises(ClusterError, match=r"cluster\.tls_cert"), connect(by_file, store):
        pass
    by_file.update(tls_ca_file=str(certificate), tls_cert=str(certificate), tls_key=str(key))
    with connect(by_file, store) as cluster:
        assert cluster.client.scheduler.address.startswith("tls://")
        dask_process("worker", *tls)
        wait_for(lambda: cluster.supervise(1) or cluster.client.nthreads())
        assert cluster.client.submit(abs, -1).result() == 1
        scheduler.kill()
        with pytest.raises(ClusterError, match="lost the Dask scheduler"):
            wait_for(lambda: cluster.supervise(1))


def test_workers_that_miss_a_requirement_are_found_and_the_client_stays_open(
    dask_process, store, tmp_path, patched_python, wait_for
):
    dask_process("scheduler")
    with Client(scheduler_file=tmp_path / "scheduler.json", set_as_default=False) as client:
        for code, message in [(OLDER, "engine older"), (ABSENT, "cannot load cilsweep")]:
            with connect({}, store, client) as cluster, pytest.raises(ClusterError, match=message):
                worker = dask_process("worker", PYTHONPATH=patched_python(code))
                wait_for(lambda: cluster.supervise(1))
            assert worker.poll() is None
            worker.kill()
            wait_for(lambda: not client.nthreads())
        with connect({}, store, client) as cluster:
            (store / ".probe").write_text("a node's own copy, left by an earlier sweep")
            dask_process("worker")
            with pytest.raises(ClusterError, match="cannot see the store"):
                wait_for(lambda: cluster.supervise(1))
        assert client.submit(abs, -1).result() == 1
    with pytest.raises(InputError, match="must be an open"), connect({}, store, client):
        pass


def test_a_scheduler_without_cilsweep_is_refused(dask_process, by_file, store, patched_python):
    dask_process("scheduler", PYTHONPATH=patched_python(ABSENT))
    with pytest.raises(ClusterError, match=r"scheduler at .* cannot load"), connect(by_file, store):
        pass
