"""The keys as the simulator declares them, from a file that tests/test_declared_keys.py writes."""

import json
from functools import cache
from pathlib import Path
from typing import Any

FILE = Path(__file__).with_suffix(".json")


@cache
def _declared() -> dict[str, Any]:
    return json.loads(FILE.read_text("utf-8"))


def defaults() -> dict[str, Any]:
    """Of the model's keys."""
    return _declared()["defaults"]


def is_our_meaning(long_name: str) -> bool:
    """Whether a store is written with this text. A type's or a change's name follows a comma."""
    return f"{long_name},".startswith(tuple(f"{it}," for it in _declared()["meanings"]))
