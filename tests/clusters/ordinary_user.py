"""This Python and this cilsweep, made usable for an ordinary user.

Root sees jobs that users cannot, so SLURM's clients run as `nobody`. That user may be unable to
reach the interpreter, its packages or the checkout. Those get hard links, or else copies, in a
folder of the tests, and no permission is changed outside it.
"""

import os
import pwd
import shutil
import site
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).parents[2]


def as_user():
    """The words to put before a command."""
    user = pwd.getpwnam("nobody")
    return ["setpriv", f"--reuid={user.pw_uid}", f"--regid={user.pw_gid}", "--clear-groups"]


def install(folder):
    """Make a virtual environment in `folder`. Returns its Python, and the variables it needs."""
    folder.mkdir()
    base = _reachable(Path(sys.base_prefix), folder / "base", "site-packages", "test")
    interpreter = base / Path(sys.executable).resolve().relative_to(Path(sys.base_prefix).resolve())
    checkout = _reachable(ROOT, folder / "checkout", ".*", "tests", "docs", "results")
    paths = [checkout, checkout / "analysis"]
    for number, packages in enumerate(filter(os.path.isdir, site.getsitepackages())):
        paths.append(_reachable(Path(packages), folder / f"packages-{number}"))
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    packages.mkdir(parents=True)
    (packages / "paths.pth").write_text("".join(f"{path}\n" for path in paths))
    (folder / "pyvenv.cfg").write_text(f"home = {interpreter.parent}\n")
    python = folder / "bin" / "python"
    python.parent.mkdir()
    python.symlink_to(interpreter)
    return python, {"LD_LIBRARY_PATH": str(base / "lib")}


def _reachable(source, copy, *ignored):
    source = source.resolve()
    if all(path.stat().st_mode & 0o005 == 0o005 for path in (source, *source.parents)):
        return source
    ignore = shutil.ignore_patterns(*ignored)
    shutil.copytree(source, copy, symlinks=True, ignore=ignore, copy_function=_link_or_copy)
    for folder, _, _ in os.walk(copy):
        Path(folder).chmod(0o755)
    return copy


def _link_or_copy(source, copy):
    try:
        if Path(source).stat().st_mode & 0o004:
            return os.link(source, copy)
    except OSError:  # another file system
        pass
    Path(shutil.copy2(source, copy)).chmod(0o755)
