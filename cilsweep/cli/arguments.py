"""The kinds of argument that several verbs take."""

from collections.abc import Sequence
from pathlib import Path

from cilsweep.model.errors import InputError


def user_path(text: str) -> Path:
    return Path(text).expanduser()


def key_values(words: Sequence[str]) -> list[tuple[str, str]]:
    """The keys and values of words such as `delta_myo=0.4`, which select runs."""
    for word in words:
        if "=" not in word:
            raise InputError(f"expected key=value, got {word!r}")
    return [word.partition("=")[::2] for word in words]
