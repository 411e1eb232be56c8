"""Books, their simulation, and what explains and validates the charge."""

from creditmig.portfolio._base import BookOptions
from creditmig.portfolio._book import Book
from creditmig.portfolio._contributions import Contributions, contributions
from creditmig.portfolio._creditrisk import LossDistribution, creditrisk_plus, heterogeneity_capital
from creditmig.portfolio._default_book import DefaultBook
from creditmig.portfolio._one_factor import (
    conditional_pd,
    implied_correlation,
    irb_risk_weight,
    large_portfolio_loss,
)
from creditmig.portfolio._pool import PoolDistribution, pool_distribution
from creditmig.portfolio._recovery import Recovery
from creditmig.portfolio._replay import replay, worst_scenarios
from creditmig.portfolio._result import SimulationResult
from creditmig.portfolio._simulate import simulate
from creditmig.portfolio._valuation import Curves
from creditmig.portfolio._what_if import Change, compare, what_if

__all__ = [
    "Book",
    "BookOptions",
    "Change",
    "Contributions",
    "Curves",
    "DefaultBook",
    "LossDistribution",
    "PoolDistribution",
    "Recovery",
    "SimulationResult",
    "compare",
    "conditional_pd",
    "contributions",
    "creditrisk_plus",
    "heterogeneity_capital",
    "implied_correlation",
    "irb_risk_weight",
    "large_portfolio_loss",
    "pool_distribution",
    "replay",
    "simulate",
    "what_if",
    "worst_scenarios",
]
