"""Commands for the user to paste, quoted for the shell of this system."""

import os
import re
import shlex
import sys
from collections.abc import Iterable


def join(words: Iterable[str]) -> str:
    return " ".join(map(_for_cmd if sys.platform == "win32" else shlex.quote, words))


def argument(path: str | os.PathLike[str]) -> str:
    """A path as a command's word, which nothing takes for a flag, a setting or a home."""
    text = os.fspath(path)
    return f".{os.sep}{text}" if re.match(r"[-~]|[+\w.]*=", text) else text


def _for_cmd(word: str) -> str:
    """cmd.exe keeps single quotes, and takes `\\"` for the end of a quotation."""
    if re.fullmatch(r"[\w./\\:=+-]+", word):
        return word
    inner = re.sub(r'(\\*)("|\Z)', r"\1\1\2\2", word)
    # No quotation keeps %NAME% from being replaced, but a quote within the name does.
    return '"' + re.sub(r"(%\w+)%", r'\1"%"', inner) + '"'
