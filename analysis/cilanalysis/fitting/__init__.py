"""Estimating the sampled parameters from real tracks, with a Sobol sweep as the reference table."""

from cilanalysis.fitting import conditions
from cilanalysis.fitting.fitting import Options, fit, fit_with
from cilanalysis.fitting.observation import MAGNIFICATION
from cilanalysis.fitting.plot import estimate_as_text, plot_fit
from cilanalysis.fitting.reference import MIN_CASES
from cilanalysis.fitting.units import find_units

__all__ = ["MAGNIFICATION", "MIN_CASES", "Options", "conditions", "estimate_as_text"]
__all__ += ["find_units", "fit", "fit_with", "plot_fit"]
