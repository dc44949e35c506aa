"""Claims, and how a verdict follows from intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis import formatting
from cilanalysis.pooling.bootstrap import Bootstrap
from cilanalysis.pooling.declaration import Measure
from cilanalysis.uncertainty import from_draws, resampled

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


@dataclass(frozen=True)
class Evidence:
    """Measures over one set of resamples, so that anything computed from them is paired."""

    boot: Bootstrap

    @classmethod
    def of(cls, ds: xr.Dataset) -> "Evidence":
        return cls(Bootstrap(np.ones(ds.sizes["replicate"], bool), resamples=2000))

    def draws(self, measure: Measure, ds: xr.Dataset, **options: Any) -> xr.DataArray:
        return resampled(measure, ds, self.boot, **options).reset_coords(drop=True)

    def check(
        self, what: str, draws: xr.DataArray, above: float = -math.inf, below: float = math.inf
    ) -> Check:
        estimate, low, high = from_draws(draws, self.boot).values.tolist()
        return Check(what, estimate, low, high, above, below)
