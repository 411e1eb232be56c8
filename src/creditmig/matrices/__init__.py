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
from creditmig.matrices._thresholds import from_thresholds, thresholds
from creditmig.matrices._withdrawn import remove_withdrawn

__all__ = [
    "METHODS",
    "Embeddability",
    "JltCalibration",
    "MethodResult",
    "RootError",
    "adjust",
    "aggregate_pds",
    "at_horizon",
    "calibrate_jlt",
    "compare_methods",
    "diagonal_adjustment",
    "embeddability",
    "from_thresholds",
    "generator",
    "migration_statistics",
    "qog_projection",
    "qom_projection",
    "remove_withdrawn",
    "rescale",
    "root_error",
    "statistic_correlations",
    "statistic_series",
    "thresholds",
    "weighted_adjustment",
]
