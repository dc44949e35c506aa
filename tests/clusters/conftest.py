"""A private SLURM of two nodes on loopback, and what the cluster tests share.

Like many sites, it hides its partitions and other users' jobs, and gives memory for each CPU by
default. Its clients and jobs run as an ordinary user, to whom that makes a difference.
"""

import os
import pwd
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
import yaml

from tests.clusters import ordinary_user

ROOT = Path(__file__).parents[2]
DAEMONS = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/sbin"])
TIMEOUT = 120  # seconds; only so that a fault ends as a failure instead of a hang
LONG_FIXTURES = {"slurm_daemons", "dask_process", "pause"}

CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmUser=root
AuthInfo=socket={folder}/munge.sock,cred_expire=10
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=500
PrivateData=jobs
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MailProg=/bin/true
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd-%n.log
NodeName=one NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[1]} CPUs=4 RealMemory=8000
NodeName=two NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[2]} CPUs=4 RealMemory=8000
PartitionName=debug Nodes=ALL Default=YES State=UP Hidden=YES
PartitionName=closed Nodes=ALL State=DOWN Hidden=YES
"""

# Stands first on the PATH for each of SLURM's commands, and records the call. A test may put shell
# code in the file COMMAND.hook, to run first. A driver in pytest's own process is root, so its
# commands change to the user here, and the user is given the files that it has made.
COMMAND = """\
#!/bin/bash
echo {name} >> "$TEST_FOLDER/calls"
real() {{ {program} "$@"; }}
if [ $UID = 0 ]; then
    [ {name} != sbatch ] || chown -R {uid} "$TEST_FOLDER" 2> /dev/null
    real() {{ {as_user} {program} "${{@/#--user=0/--user={uid}}}"; }}
fi
[ ! -e "$TEST_FOLDER/{name}.hook" ] || . "$TEST_FOLDER/{name}.hook"
real "$@"
"""

LOOPBACK_GUARD = """
import os, sys
def watch(event, arguments):
    if event in ("socket.connect", "socket.bind") and arguments[1][0] != "127.0.0.1":
        print("stopped before it reached", arguments[1], file=sys.stderr, flush=True)
        os._exit(9)
sys.addaudithook(watch)
"""


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    for item in items:
        takes_long = LONG_FIXTURES & set(getattr(item, "fixturenames", ()))
        if takes_long and not item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.long)


def wait_for(condition):
    deadline = time.monotonic() + TIMEOUT
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still false after {TIMEOUT} s"
        time.sleep(0.1)
    return result


class Slurm:
    """The private SLURM. Calling it runs a command as root, and `submit` one as the user."""

    def __init__(self, folder):
        self.folder, self.configuration = folder, folder / "slurm.conf"
        self.uid = pwd.getpwnam("nobody").pw_uid
        self.python, variables = ordinary_user.install(folder / "python")
        self.environment = variables | {
            "SLURM_CONF": self.configuration,
            "CILSWEEP_PYTHON": self.python,
            "NUMBA_CACHE_DIR": folder / "numba",
        }
        (folder / "numba").mkdir()
        cache = os.environ.get("NUMBA_CACHE_DIR") or ROOT / "cilsweep" / "engine" / "__pycache__"
        for compiled in Path(cache).glob("cilsweep-*"):  # spares the user's workers compiling
            shutil.copytree(compiled, folder / "numba" / compiled.name)
        self("chown", "-R", str(self.uid), folder / "numba")
        (folder / "bin").mkdir()
        as_user = shlex.join(ordinary_user.as_user())
        for name in ("sbatch", "squeue", "scancel"):
            program = shutil.which(name, path=DAEMONS)
            text = COMMAND.format(name=name, program=program, uid=self.uid, as_user=as_user)
            (folder / "bin" / name).write_text(text)
            (folder / "bin" / name).chmod(0o755)

    def __call__(self, program, *arguments, check=True):
        command = [shutil.which(program, path=DAEMONS), *arguments]
        environment = {**os.environ, "SLURM_CONF": str(self.configuration)}
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert not (check and done.returncode), done.stderr
        return done.stdout.strip()

    def submit(self, script, *arguments, options=()):
        """Submit a copy of one of the project's batch scripts. Returns the job's number."""
        copy = shutil.copy(ROOT / "slurm" / script, "copied elsewhere")
        return self(self.folder / "bin" / "sbatch", "--parsable", *options, copy, *arguments)

    def users_python(self):
        """The words that run Python as the user, who is given the test's folder."""
        self("chown", "-R", str(self.uid), os.environ["TEST_FOLDER"])
        return [*ordinary_user.as_user(), str(self.python)]

    def calls(self, name):
        """How often the user has run this command in this test."""
        return Path(os.environ["TEST_FOLDER"], "calls").read_text().split().count(name)

    def jobs(self, *options):
        return self("squeue", "--all", "--noheader", "--format=%i", *options).split()

    def clear(self):
        if jobs := self.jobs():
            self("scancel", *jobs, check=False)
        wait_for(lambda: not self.jobs())


def why_no_slurm():
    programs = ("slurmctld", "slurmd", "munged", "mungekey", "sbatch", "setpriv")
    if missing := [name for name in programs if not shutil.which(name, path=DAEMONS)]:
        return f"no SLURM here: {', '.join(missing)} not installed"
    if os.geteuid() != 0:
        return "a private SLURM needs root"
    if socket.gethostbyname(socket.gethostname()) != "127.0.0.1":
        return "SLURM listens at the host name's address, which is not 127.0.0.1 here"
    return None


def free_ports(count):
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


def stop(process):
    process.terminate()
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


@pytest.fixture(scope="session")
def slurm_daemons():
    if reason := why_no_slurm():
        (pytest.fail if os.environ.get("CILSWEEP_REQUIRE_SLURM") else pytest.skip)(reason)
    with ExitStack() as stack:
        # Not pytest's folder: a socket's path must be short, and munged wants it open to all.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm", dir="/tmp")))
        folder.chmod(0o755)
        stack.callback(os.umask, os.umask(0o022))
        host = socket.gethostname().split(".")[0]
        slurm = Slurm(folder)
        slurm.configuration.write_text(
            CONFIGURATION.format(host=host, folder=folder, ports=free_ports(3))
        )

        def launch(program, *arguments):
            process = subprocess.Popen(
                [shutil.which(program, path=DAEMONS), *arguments],
                env={**os.environ, "SLURM_CONF": str(slurm.configuration)},
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            stack.callback(stop, process)

        slurm("mungekey", "-c", "-k", f"{folder}/munge.key")
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
        launch("munged", "--foreground", f"--socket={folder}/munge.sock", *files)
        wait_for((folder / "munge.sock").exists)
        launch("slurmctld", "-D")
        wait_for((folder / "state" / "clustername").exists)
        for node in ("one", "two"):
            launch("slurmd", "-D", "-N", node)
        wait_for(lambda: slurm("sinfo", "-h", "-p", "debug", "-o", "%t", check=False) == "idle")
        yield slurm


@pytest.fixture
def tmp_path(tmp_path, request):
    """With SLURM, a folder that the ordinary user can reach, unlike pytest's own."""
    if "slurm" not in request.fixturenames:
        return tmp_path
    return Path(tempfile.mkdtemp(dir=request.getfixturevalue("slurm_daemons").folder))


@pytest.fixture
def slurm(slurm_daemons, monkeypatch, tmp_path):
    for name in os.environ:
        if name.startswith(("SLURM_", "SBATCH_")):
            monkeypatch.delenv(name)
    own = dict.fromkeys(("TEST_FOLDER", "HOME", "TMPDIR", "XDG_CACHE_HOME"), tmp_path)
    for name, value in (slurm_daemons.environment | own).items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.setenv("PATH", str(slurm_daemons.folder / "bin"), prepend=os.pathsep)
    (tmp_path / "calls").touch()
    monkeypatch.chdir(tmp_path)
    yield slurm_daemons
    slurm_daemons.clear()


@pytest.fixture(name="wait_for")
def wait_for_fixture():
    return wait_for


@pytest.fixture
def cluster_settings(tmp_path):
    """The shipped defaults of one kind of cluster, kept on loopback, with some keys changed."""

    def make(kind, **changes):
        settings = yaml.safe_load((ROOT / "conf" / "cluster" / f"{kind}.yaml").read_text())
        if "host" in settings:
            settings.update(host="127.0.0.1", log_directory=str(tmp_path / "logs"))
        return {**settings, **changes}

    return make


@pytest.fixture
def awkward_text():
    """Text that a shell or sbatch would act on, unless it is quoted."""
    return "a b'c\"d $HOME `touch made` $(touch made) %j \\ é"


@pytest.fixture
def store(tmp_path):
    (tmp_path / "store").mkdir()
    return tmp_path / "store"


@pytest.fixture
def patched_python(tmp_path):
    """A PYTHONPATH under which every Python first runs the given code."""

    def make(code):
        folder = Path(tempfile.mkdtemp(dir=tmp_path))
        (folder / "sitecustomize.py").write_text(code)
        return str(folder)

    return make


@pytest.fixture
def loopback_only(patched_python):
    """A PYTHONPATH under which a Python ends before it binds or connects beyond loopback."""
    return patched_python(LOOPBACK_GUARD)


@pytest.fixture
def addresses_of():
    """Every address at which these processes listen, or to which they are connected."""

    def find(pids):
        sockets = [each for pid in pids for each in psutil.Process(pid).net_connections()]
        return {end.ip for each in sockets for end in (each.laddr, each.raddr) if end}

    return find


@pytest.fixture
def dask_process(tmp_path):
    """Starts `dask scheduler` or `dask worker` on loopback, as a user would, sharing one file."""
    with ExitStack() as stack:

        def launch(role, *options, cwd=tmp_path, **environment):
            own = ["--no-nanny", "--nthreads=1"] if role == "worker" else ["--port=0"]
            process = subprocess.Popen(
                [
                    *(sys.executable, "-m", f"distributed.cli.dask_{role}", *own, *options),
                    *("--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard"),
                    f"--scheduler-file={tmp_path}/scheduler.json",
                ],
                cwd=cwd,
                env={**os.environ, "TMPDIR": str(tmp_path), **environment},
                stderr=subprocess.DEVNULL,
            )
            stack.callback(stop, process)
            file = tmp_path / "scheduler.json"
            wait_for(lambda: file.exists() and file.read_text().endswith("}"))
            return process

        yield launch
