"""Which of the sampled parameters matter: Sobol indices from the sample that `samples` makes."""

from cilanalysis.sobol.indices import sensitivity
from cilanalysis.sobol.plot import plot_sensitivity

__all__ = ["plot_sensitivity", "sensitivity"]
