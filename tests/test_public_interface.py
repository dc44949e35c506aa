"""The public names, arguments, flags and defaults, against a recorded list that may only grow.

Running this file appends what is new to the list. Never remove or change a line of the list:
users' programs rely on it.
"""

import argparse
import contextlib
import inspect
import io
import re
from pathlib import Path
from unittest.mock import patch

import yaml

import cilanalysis
import cilsweep
from cilanalysis import measures, plots
from cilsweep.cli import VERBS, main

RECORD = Path(__file__).with_name("public_interface.txt")


def names():
    for module in (cilsweep, cilanalysis, measures, plots):
        for name in module.__all__:
            it, full = getattr(module, name), f"{module.__name__}.{name}"
            yield full
            if inspect.isclass(it):
                yield from (f"{full} is a {base.__name__}" for base in it.__mro__[1:-1])
            elif callable(it):
                yield from (f"{full}({argument})" for argument in arguments(it))


def arguments(function):
    for place, it in enumerate(inspect.signature(function).parameters.values()):
        default = "" if it.default is it.empty else f"={it.default!r}"
        if it.kind in (it.VAR_KEYWORD, it.VAR_POSITIONAL):
            yield it.kind.description
        elif it.kind == it.KEYWORD_ONLY:
            yield it.name + default
        else:
            yield f"{place}: {it.name}{default}"


def flags():
    def capture(parser, arguments):
        raise SystemExit(parser)

    for verb in ["", *VERBS]:
        with patch.multiple(
            argparse.ArgumentParser, parse_args=capture, parse_intermixed_args=capture
        ):
            try:
                main(verb.split())
            except SystemExit as stop:
                actions = stop.code._actions
        command = f"cilsweep {verb}".strip()
        for place, action in enumerate(it for it in actions if not it.option_strings):
            yield f"{command} argument {place}: {action.dest} (default {action.default})"
        for action in actions:
            yield from (
                f"{command} {it} (default {action.default})" for it in action.option_strings
            )


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main(list(words)) == 0
    return output.getvalue()


def settings(*words):
    def flat(tree, prefix=""):
        for key, value in tree.items():
            yield from (
                flat(value, f"{prefix}{key}.")
                if isinstance(value, dict)
                else [f"{prefix}{key}={value!r}"]
            )

    return list(flat(yaml.safe_load(printed(*words, "--cfg", "job"))))


def defaults():
    plain, text = settings(), printed("--help")
    yield from plain
    for group in ("layout", "space", "cluster", "experiment"):
        listing = re.search(rf"^{group}=.*:\n((?:  .*\n)+)", text, re.MULTILINE)[1]
        names = (line.split()[0] for line in listing.splitlines())
        for choice in (f"{group}={name}" for name in names if not name.startswith(f"{group}.")):
            yield choice
            for setting in settings(choice):
                if setting.startswith(f"{group}.") or setting not in plain:
                    yield f"{choice}: {setting}"


def interface():
    return [*names(), *flags(), *defaults()]


def recorded():
    return RECORD.read_text(encoding="utf-8").splitlines()


def test_the_interface_is_the_recorded_one():
    now, before = interface(), recorded()
    assert [line for line in before if line not in now] == [], "this breaks users' programs"
    assert [line for line in now if line not in before] == [], "run this file to record these"


if __name__ == "__main__":
    lines = dict.fromkeys([*recorded(), *interface()])
    RECORD.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
