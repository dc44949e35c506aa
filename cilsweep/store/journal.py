"""Replacing several of a store's files as one change, which a kill cannot leave half made.

The new files gather in the writer's scratch folder. Renaming that to the journal is the commit:
before it nothing has changed, and after it only renames remain, which anyone can finish.
"""

from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote, unquote

from cilanalysis.io import PRIVATE, patiently
from cilsweep.store.access import copy_access
from cilsweep.store.chunks import Writer

JOURNAL = f"{PRIVATE}/journal"


def commit(writer: Writer, files: Mapping[str, bytes]) -> None:
    """Give these files these contents. It ends the writer's right to write."""
    for name, content in files.items():
        if not (writer.store / name).exists() or (writer.store / name).read_bytes() != content:
            writer.write(f"{PRIVATE}/{writer.scratch.name}/{quote(name, safe='')}", content)
    patiently(writer.scratch.rename, writer.store / JOURNAL)
    finish(writer.store)


def finish(store: Path) -> None:
    """Move a committed change into place, if there is one. The caller holds the claim."""
    journal = store / JOURNAL
    if not journal.is_dir():
        return
    # xarray reads only the chunks and .zmetadata, so it cannot open the store just between those.
    for name in sorted((unquote(entry.name) for entry in journal.iterdir()), key=_turn):
        folder = (store / name).parent
        if name.endswith("/.zarray") and not (store / name).exists():
            folder.mkdir(exist_ok=True)  # for a coordinate that an older store lacks
            copy_access(store, folder)
        patiently((journal / quote(name, safe="")).replace, store / name)
    journal.rmdir()


def _turn(name: str) -> tuple[bool, bool, str]:
    return name == ".zmetadata", not Path(name).name.startswith("."), name


def committed(store: Path, name: str) -> bytes:
    """A file's contents as of the last commit, whether or not that has been moved into place."""
    try:
        return patiently((store / JOURNAL / quote(name, safe="")).read_bytes)
    except FileNotFoundError:
        return patiently((store / name).read_bytes)
