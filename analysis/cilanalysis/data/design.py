"""What the data are, which decides what is resampled and what is paired."""

from dataclasses import dataclass
from typing import Literal

import xarray as xr

Unit = Literal["run", "movie", "track"]


@dataclass(frozen=True)
class Design:
    simulated: bool  # the model's own runs, whose points share their random numbers
    exact: bool  # the positions have no error: simulated, or read from an export
    conditions: bool  # `condition` is a dimension of independent movies, unlike a sweep's points
    unit: Unit  # the largest thing of which there can be several independent ones

    @classmethod
    def of(cls, ds: xr.Dataset) -> "Design":
        """A `radius` tells nothing, since real tracks are given one for their pictures."""
        simulated = not is_from_files(ds) and bool({"status", "events", "k_off"} & {*ds.variables})
        return cls(
            simulated,
            exact=simulated or bool(ds.attrs.get("simulated")),
            conditions="condition" in ds["x"].dims and not simulated,
            unit="run" if simulated else "movie" if ds.sizes["replicate"] > 1 else "track",
        )


def is_from_files(ds: xr.Dataset) -> bool:
    """Whether these are tracks from files, whose coordinate `track` is empty for padding."""
    return "track" in ds.coords and "cell" in ds["track"].dims and "status" not in ds.variables
