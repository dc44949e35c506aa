"""Claims, and how a verdict follows from intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data import formatting
from cilanalysis.data.ensemble import as_ensemble
from cilanalysis.measures.declaration import Measure, recipe_of
from cilanalysis.statistics.recipes import draws_of
from cilanalysis.statistics.schemes import Scheme, Settings

HOLDS, FAILS, UNCLEAR = "holds", "does not hold", "unclear"


@dataclass(frozen=True)
class Check:
    """A measurement with its 95% interval, and the range in which a claim needs it to lie."""

    what: str
    estimate: float
    low: float
    high: float
    above: float = -math.inf
    below: float = math.inf

    @property
    def verdict(self) -> str:
        if self.above < self.low and self.high < self.below:
            return HOLDS
        return FAILS if self.high <= self.above or self.low >= self.below else UNCLEAR

    @property
    def measured(self) -> str:
        value, interval = formatting.format_interval(self.estimate, self.low, self.high)
        return f"{value} ({interval or 'no interval'})"

    @property
    def needed(self) -> str:
        """The range in words; nothing for a measurement that is only shown."""
        above, below = (f"{end:g}".replace("-", "−") for end in (self.above, self.below))
        if math.isfinite(self.above):
            return f"{above} to {below}" if math.isfinite(self.below) else f"above {above}"
        return f"below {below}" if math.isfinite(self.below) else ""


@dataclass(frozen=True)
class Claim:
    """It holds if all of its checks do, and does not hold if any one does not."""

    name: str
    figure: str  # the number of the paper's figure, with its panels
    statement: str
    checks: tuple[Check, ...]
    calibrated: bool = False  # the default parameters were chosen to make it so

    @property
    def verdict(self) -> str:
        verdicts = {check.verdict for check in self.checks if check.needed}
        return FAILS if FAILS in verdicts else HOLDS if verdicts == {HOLDS} else UNCLEAR


def tally(claims: Sequence[Claim]) -> str:
    """How many claims have each verdict, as a sentence."""
    held, failed, unclear = (
        sum(claim.verdict == verdict for claim in claims) for verdict in (HOLDS, FAILS, UNCLEAR)
    )
    calibrated = sum(claim.calibrated and claim.verdict == HOLDS for claim in claims)
    return (
        f"Of {len(claims)} claims, {held} {'holds' if held == 1 else 'hold'}"
        f"{f' ({calibrated} calibrated)' if calibrated else ''}, "
        f"{failed} {'does' if failed == 1 else 'do'} not hold, "
        f"and {unclear} {'is' if unclear == 1 else 'are'} unclear."
    )


class Evidence:
    """Claims and their measures, over one set of resamples so that all that is computed is paired.

    A check is widened for the fewest replicates on which any of the measures rests.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._scheme = Scheme(np.ones(ds.sizes["replicate"], bool), Settings(resamples=2000))
        self._size = np.array(np.inf)
        self.claims: list[Claim] = []

    def counted(self, measure: Measure, ds: xr.Dataset, **options: Any) -> xr.DataArray:
        """With its coordinates, such as the number of pairs."""
        ensemble = as_ensemble(ds)
        draws = draws_of(ensemble, recipe_of(measure, ensemble, **options), self._scheme)
        self._size = np.fmin(self._size, draws.size.where(draws.size > 1).min().values)
        return draws.values

    def draws(self, measure: Measure, ds: xr.Dataset, **options: Any) -> xr.DataArray:
        return self.counted(measure, ds, **options).reset_coords(drop=True)

    def claim(self, name: str, figure: str, statement: str, calibrated: bool = False) -> None:
        """Add a claim, to which the checks that follow belong."""
        self.claims.append(Claim(name, figure, statement, (), calibrated))

    def check(
        self, what: str, draws: xr.DataArray, above: float = -math.inf, below: float = math.inf
    ) -> None:
        estimate, low, high = self._scheme.bounds(draws.values, self._size).tolist()
        checks = (*self.claims[-1].checks, Check(what, estimate, low, high, above, below))
        self.claims[-1] = replace(self.claims[-1], checks=checks)
