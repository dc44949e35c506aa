"""Simulate and sweep a stochastic model of contact inhibition of locomotion."""

from cilsweep.api import fit, simulate, sweep
from cilsweep.model.errors import InputError

__version__ = "0.1.0"
__all__ = ["InputError", "fit", "simulate", "sweep"]
