"""Transition matrices from rating histories.

Equation and figure numbers refer to Berd, "Dynamic Estimation of Credit Rating Transition
Probabilities". A window runs from just after its `start` to its `end`, both in the history's time.
"""

from creditmig._intervals import Intervals
from creditmig.estimate._aalen_johansen import AalenJohansenFit, aalen_johansen
from creditmig.estimate._cohort import CohortFit, cohort
from creditmig.estimate._covariates import IntensityFit, compare_intensities, intensities
from creditmig.estimate._duration import DurationFit, duration
from creditmig.estimate._fits import Bootstrap, Fit, RateFit
from creditmig.estimate._hypotheses import TestResult, homogeneity_test, momentum_test
from creditmig.estimate._panel import PanelFit, panel
from creditmig.estimate._rolling import HalfLifeChoice, Rolling, choose_half_life, rolling
from creditmig.estimate._simulate import simulate_history
from creditmig.estimate._smoothed import SmoothedFit, from_gengen, smoothed
from creditmig.estimate._subsamples import compare_subsamples
from creditmig.estimate._totals import Totals, count, count_by

__all__ = [
    "AalenJohansenFit",
    "Bootstrap",
    "CohortFit",
    "DurationFit",
    "Fit",
    "HalfLifeChoice",
    "IntensityFit",
    "Intervals",
    "PanelFit",
    "RateFit",
    "Rolling",
    "SmoothedFit",
    "TestResult",
    "Totals",
    "aalen_johansen",
    "choose_half_life",
    "cohort",
    "compare_intensities",
    "compare_subsamples",
    "count",
    "count_by",
    "duration",
    "from_gengen",
    "homogeneity_test",
    "intensities",
    "momentum_test",
    "panel",
    "rolling",
    "simulate_history",
    "smoothed",
]
