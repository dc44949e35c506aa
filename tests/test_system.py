"""What differs between Linux, macOS and Windows, tried in this system's own shell."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from cilsweep.config import shell

README = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
PYTHON = shell.join([sys.executable])


def typed(command):
    """The output of a line that is typed into sh or cmd.exe."""
    line = re.sub(r"^(python -m )?cilsweep", lambda _: f"{PYTHON} -X utf8 -m cilsweep", command)
    done = subprocess.run(
        line,
        shell=True,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def numbers(text):
    return re.findall(r"(?m)^ +0\.\d\b.*", re.sub(r"[ |]+", " ", text))


@pytest.mark.parametrize(
    "word",
    [
        *("delta_myo=range(0,1,0.1)", "layout=[a, b]", "Ann's runs", "é µ", "", "my runs\\"),
        *('store="C:\\a & b.zarr"', 'a\\"b', "a|b>c<d^e", "%PATH%", "50% of %PATH%", "$HOME *"),
    ],
)
def test_a_quoted_word_arrives_as_it_is(word, workdir):
    Path("words.py").write_text("import json, sys; print(json.dumps(sys.argv[1:]))")
    said = typed(f"{PYTHON} -S words.py {shell.join([word, 'next'])}")
    assert json.loads(said) == [word, "next"]


@pytest.mark.long
def test_worker_processes_give_the_readmes_table(workdir):
    (command,) = set(re.findall(r"python -m cilsweep .*", README))
    said = typed(f"{command} cluster.processes=true cluster.workers=2")
    assert numbers(said) == numbers(README) and len(numbers(said)) == 3


@pytest.mark.long
def test_the_readmes_grid_and_the_report_that_it_proposes(workdir):
    Path("Ann's runs & mine").mkdir()
    (command,) = re.findall(r"`(cilsweep -m [^`]*range[^`]*) store=scan.zarr`", README)
    store = shell.join(['store="Ann\'s runs & mine/a.zarr"'])
    said = typed(f"{command} replicates=2 duration=20 {store}")
    typed(re.search(r"For figures: (.*)", said)[1])
    assert [page.name for page in workdir.rglob("*.html")] == ["a.html"]
