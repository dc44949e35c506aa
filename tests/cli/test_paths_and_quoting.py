"""Paths that start with a tilde, and commands that are printed to be pasted."""

import shlex
from pathlib import Path

import pytest

from cilanalysis.io.paths import user_path
from cilsweep.cli import main
from cilsweep.config import shell


def test_a_tilde_is_a_home_only_if_there_is_one(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    assert user_path("~/a/b.zarr") == tmp_path / "a" / "b.zarr"
    assert user_path("~") == tmp_path
    for name in ("~$spots.xlsx", "~nobody_by_this_name/a.csv", "a/~", "", "~\0"):
        assert user_path(name) == Path(name)


@pytest.mark.parametrize("verb", ["status", "report", "export", "movie", "replay", "fit"])
def test_every_verb_says_that_a_file_with_a_tilde_is_missing(verb, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    words = {"export": ["a.csv"], "movie": ["a.gif"], "fit": ["delta_myo=0.3,0.4"]}.get(verb, [])
    assert main([verb, "~$spots.xlsx", *words]) == 2
    assert "~$spots.xlsx" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["-a.zarr", "~root", "a=b.zarr"])
def test_a_path_in_a_command_is_taken_for_nothing_else(name):
    (word,) = shlex.split(shell.join([shell.argument(name)]))
    assert word.startswith(".") and Path(word) == Path(name)


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        (r"C:\runs\a.zarr", r"C:\runs\a.zarr"),
        ("delta_myo=range(0,1,0.5)", '"delta_myo=range(0,1,0.5)"'),
        (r'store="C:\a & b.zarr"', r'"store=""C:\a & b.zarr"""'),
        ("my runs\\", r'"my runs\\"'),
        ("%TEMP%", '"%TEMP"%""'),
    ],
)
def test_cmd_gets_double_quotes(word, quoted, monkeypatch):
    monkeypatch.setattr(shell.sys, "platform", "win32")
    assert shell.join([word]) == quoted
