"""The results of Uatay's paper (arXiv:1901.02386): its figures, and a verdict on each claim."""

from cilanalysis.paper.claims import check_times
from cilanalysis.paper.experiments import Experiments
from cilanalysis.paper.page import PAGE, check_folder, write
from cilanalysis.paper.verdicts import Claim, tally

__all__ = ["PAGE", "Claim", "Experiments", "check_folder", "check_times", "tally", "write"]
