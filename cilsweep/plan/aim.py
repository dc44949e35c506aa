"""How well a measure must be known before a sweep stops adding replicates."""

from dataclasses import dataclass

# An interval from fewer replicates is often narrow by luck, and most often when it is wrong.
FIRST_ROUND = 256


@dataclass(frozen=True)
class Aim:
    """The keys `until.*`. They are no part of a plan, so they leave no trace in a store."""

    measure: object  # an entry of `cilanalysis`, or its text
    within: float
    max_replicates: int

    def first_round(self, replicates: int) -> int:
        return min(max(replicates, FIRST_ROUND), self.max_replicates)
