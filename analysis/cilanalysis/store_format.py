"""What the writer and the readers of a store agree on: its format's number, and `status`."""

import json
from contextlib import suppress
from pathlib import Path

FORMAT_VERSION = 1
PENDING, DONE, FAILED = 0, 1, 2


def newer_format(store: Path) -> str | None:
    """The message that refuses a store of a later format, or None for any other path."""
    for name in (".zattrs", "zarr.json"):  # where zarr's formats 2 and 3 keep attributes
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            document = json.loads((store / name).read_bytes())
            version = document.get("attributes", document)["format_version"]
            if version > FORMAT_VERSION:
                return (
                    f"{store} is in store format {version}, and this cilsweep knows formats up to "
                    f"{FORMAT_VERSION}; upgrade cilsweep. The store is left as it is."
                )
    return None
