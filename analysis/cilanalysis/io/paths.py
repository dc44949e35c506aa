"""A path as the user typed it."""

import os
from pathlib import Path


def user_path(path: str | os.PathLike[str]) -> Path:
    """The path with `~` or `~user` replaced by that home. `~$spots.xlsx` is a plain name."""
    path = Path(path)
    if not path.parts or not path.parts[0].startswith("~"):
        return path
    try:
        home = Path(path.parts[0]).expanduser()
        # Windows makes up a home for any name.
        return home.joinpath(*path.parts[1:]) if path.parts[0] == "~" or home.is_dir() else path
    except (RuntimeError, OSError, ValueError):
        return path
