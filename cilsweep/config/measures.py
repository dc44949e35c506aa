"""The keys that name measures. Reading one runs the files that it names, and imports xarray."""

from pathlib import Path
from typing import TYPE_CHECKING

from cilanalysis import DataError
from cilsweep.model.errors import InputError

if TYPE_CHECKING:
    from cilanalysis.sweeps import Entry


def read_entries(key: str, value: object, folder: Path | None) -> list["Entry"]:
    if value is None:
        return []
    from cilanalysis.sweeps import entries

    if isinstance(value, list) and all(isinstance(it, str) for it in value):
        value = ",".join(value)  # YAML splits [a(b=1,c=2)] at every comma
    try:
        found = entries(value, folder)
    except DataError as error:
        raise InputError(f"{key}: {error}") from error.__cause__
    if key != "measures" and len(found) != 1:
        raise InputError(f"{key} takes one measure, such as moved_apart; it has {len(found)}")
    return found
