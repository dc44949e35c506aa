"""The sweeps that the paper's figures and claims are taken from."""

from dataclasses import dataclass

import xarray as xr

S1, S2, S3 = 0, 1, 2  # the scenarios' places along `case`


@dataclass(frozen=True)
class Experiments:
    """`lane` and its control have the same replicates, so that they can be compared in pairs."""

    lane: xr.Dataset
    lane_gradient: xr.Dataset
    lane_control: xr.Dataset  # scenario S2, with no collision after the first
    homogeneous: xr.Dataset
    heterogeneous: xr.Dataset
