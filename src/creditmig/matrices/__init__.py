"""From a published matrix to one that a simulation can step with.

Table and equation numbers refer to Yavin, Zhang, Wang and Clayton (2011), "Transition
Probability Matrix Methodology for Incremental Risk Charge".
"""

from creditmig.matrices._diagnostics import (
    Embeddability,
    RootError,
    embeddability,
    root_error,
)
from creditmig.matrices._jlt import JltCalibration, calibrate_jlt
from creditmig.matrices._mobility import mobility, profile_figures
from creditmig.matrices._pds import adjust, aggregate_pds, rescale
from creditmig.matrices._regularise import (
    diagonal_adjustment,
    qog_projection,
    qom_projection,
    weighted_adjustment,
)
from creditmig.matrices._roots import METHODS, MethodResult, at_horizon, compare_methods, generator
from creditmig.matrices._statistics import (
    migration_statistics,
    statistic_correlations,
    statistic_series,
)
from creditmig.matrices._terms import (
    DefaultCurves,
    chain,
    coarse_grain,
    default_curves,
    first_passage,
    warf,
)
from creditmig.matrices._thresholds import from_thresholds, thresholds
from creditmig.matrices._withdrawn import remove_withdrawn

__all__ = [
    "METHODS",
    "DefaultCurves",
    "Embeddability",
    "JltCalibration",
    "MethodResult",
    "RootError",
    "adjust",
    "aggregate_pds",
    "at_horizon",
    "calibrate_jlt",
    "chain",
    "coarse_grain",
    "compare_methods",
    "default_curves",
    "diagonal_adjustment",
    "embeddability",
    "first_passage",
    "from_thresholds",
    "generator",
    "migration_statistics",
    "mobility",
    "profile_figures",
    "qog_projection",
    "qom_projection",
    "remove_withdrawn",
    "rescale",
    "root_error",
    "statistic_correlations",
    "statistic_series",
    "thresholds",
    "warf",
    "weighted_adjustment",
]
