"""Estimating the sampled parameters from real tracks, with a Sobol sweep as the reference table."""

from cilanalysis.inference.fitting import fit
from cilanalysis.inference.plot import plot_fit

__all__ = ["fit", "plot_fit"]
