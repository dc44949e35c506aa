"""What layouts and spaces share: each kind is a dataclass whose annotated fields are its keys."""

from dataclasses import dataclass, fields
from functools import cache
from typing import Any, ClassVar

from cilsweep.model.parameters import Parameter


@dataclass(frozen=True)
class Option:
    """One choice in a config group. Its YAML file names its `kind`, and gives its defaults."""

    group: ClassVar[str]
    kinds: ClassVar[dict[str, Any]]  # the group's classes

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind:
            cls.kinds[kind] = cls

    @classmethod
    @cache
    def declared(cls) -> dict[str, Parameter]:
        """Its keys: `<group>.<field>` for each field that is annotated with a Parameter."""
        found = {it.name: getattr(it.type, "__metadata__", None) for it in fields(cls)}
        return {f"{cls.group}.{name}": notes[0] for name, notes in found.items() if notes}
