import os
import subprocess
import sys

import pytest

from cilsweep.engine import cache


def double(x):
    return 2 * x


def load():
    return cache._load(double, (cache.numba.int64,))


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A stand-in for the engine's folder, and a home and a temp folder of its own."""
    for name in ("engine/a.py", "model/run.py", "tmp/other"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text("")
    monkeypatch.setattr(cache, "_PACKAGE", tmp_path / "engine")
    monkeypatch.setattr(
        cache.platformdirs, "user_cache_path", lambda name: tmp_path / "home" / name
    )
    monkeypatch.setattr(cache.tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    return tmp_path / "engine"


def block(*folders):
    for folder in folders:
        folder.write_text("a file in its place stops root too")


def test_a_new_process_compiles_nothing():
    code = "from cilsweep.engine.batch import prepare; print(len(prepare().stats.cache_hits))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "1\n"


def test_a_change_in_any_source_file_compiles_anew(package):
    assert not load().stats.cache_hits
    assert load().stats.cache_hits
    (package / "a.py").write_text("changed = True")
    assert not load().stats.cache_hits


def test_it_caches_with_a_read_only_installation_and_home(package):
    block(package / "__pycache__", package.parent / "home")
    load()
    assert load().stats.cache_hits


def test_a_temp_folder_that_others_can_write_is_not_trusted(package):
    block(package / "__pycache__", package.parent / "home")
    shared = package.parent / "tmp" / f"cilsweep-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    assert load()(4) == 8
    assert not list(shared.iterdir())


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_replaced(package, damaged):
    load()
    (file,) = package.rglob(damaged)
    file.write_bytes(file.read_bytes()[:40])
    assert load()(4) == 8
    assert load().stats.cache_hits


def test_the_user_is_told_of_a_compile_and_not_of_a_load(package, monkeypatch):
    told = []
    for _ in range(2):
        monkeypatch.setattr(cache, "_compiled", {})
        cache.compile_once(double, lambda: (1,), told.append)
        assert len(told) == 1 and "Compiling" in told[0]
