"""Naming a measure in text, with its options and one of its parts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from cilanalysis.data.ensemble import Ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.measures.declaration import MEASURES, Measure, recipe_of
from cilanalysis.reduce.recipe import Recipe


@dataclass(frozen=True)
class Entry:
    measure: Measure
    options: Mapping[str, Any] = field(default_factory=dict)
    part: str | None = None

    @classmethod
    def parse(cls, text: str) -> "Entry":
        name, dot, part = text.partition(".")
        if name not in MEASURES:
            nearest = get_close_matches(name, MEASURES, n=1)
            hint = (
                f"did you mean {nearest[0]}?"
                if nearest
                else f"the measures are {', '.join(sorted(MEASURES))}"
            )
            raise DataError(f"{name} is no measure; {hint}")
        return cls(MEASURES[name], part=part if dot else None)

    @property
    def whole(self) -> str:
        """Its text, without the part."""
        return self.measure.__name__

    def __str__(self) -> str:
        return self.whole + f".{self.part}" * bool(self.part)

    def recipe(self, ensemble: Ensemble) -> Recipe:
        return recipe_of(self.measure, ensemble, **self.options)
