"""Which of the sampled parameters matter: Sobol indices from the sample that `samples` makes."""

from cilanalysis.sobol.indices import sensitivity
from cilanalysis.sobol.plot import plot_sensitivity
from cilanalysis.sobol.sample import sampled_keys

__all__ = ["plot_sensitivity", "sampled_keys", "sensitivity"]
