"""Simulate and sweep a stochastic model of contact inhibition of locomotion."""

from cilsweep.api import simulate, sweep
from cilsweep.model.errors import InputError

__all__ = ["InputError", "simulate", "sweep"]
