"""Each name's rating distribution under a macro scenario.

Equation and table numbers refer to Moody's Analytics, "Incorporating Name-Level Dynamics in
Scenario-Based Rating Transition Matrices". A period is a quarter, and a high Z is a good one.
"""

from typing import TYPE_CHECKING

from creditmig._lazy import loader

if TYPE_CHECKING:
    from creditmig.stress._backtest import backtest
    from creditmig.stress._model import NameLevelModel, published_model
    from creditmig.stress._one_factor import FactorFit, fit_factor, shift_matrix
    from creditmig.stress._ordered import OrderedFit, ordered_logit, ordered_probit
    from creditmig.stress._projection import Projection, project
    from creditmig.stress._provisions import Provisions, ifrs9
    from creditmig.stress._scenarios import Dynamics, MacroModel, Scenario
    from creditmig.stress._two_step import TwoStepFit, fit
else:
    __getattr__, __dir__ = loader(
        __name__,
        _backtest="backtest",
        _model="NameLevelModel published_model",
        _one_factor="FactorFit fit_factor shift_matrix",
        _ordered="OrderedFit ordered_logit ordered_probit",
        _projection="Projection project",
        _provisions="Provisions ifrs9",
        _scenarios="Dynamics MacroModel Scenario",
        _two_step="TwoStepFit fit",
    )

__all__ = [
    "Dynamics",
    "FactorFit",
    "MacroModel",
    "NameLevelModel",
    "OrderedFit",
    "Projection",
    "Provisions",
    "Scenario",
    "TwoStepFit",
    "backtest",
    "fit",
    "fit_factor",
    "ifrs9",
    "ordered_logit",
    "ordered_probit",
    "project",
    "published_model",
    "shift_matrix",
]
