"""The smallest synthetic runs that reach every kernel."""

from collections.abc import Callable

import creditmig as cm

_RATES = [[-0.3, 0.2, 0.1], [0.2, -0.5, 0.3], [0.0, 0.0, 0.0]]


def _portfolio() -> None:
    issuers = {"issuer": ["x"], "rating": "A", "beta_z": 0.5}
    positions = {
        "position": ["p"],
        "issuer": "x",
        "liquidity_horizon": 3,
        "pnl_A": 0,
        "pnl_B": -1,
        "pnl_D": -2,
    }
    book = cm.portfolio.Book(issuers, positions, cm.Generator(_RATES, "A,B,D").transition_matrix())
    cm.portfolio.contributions(cm.portfolio.simulate(book, 5000, rng=1))
    cm.portfolio.creditrisk_plus([1], [0.1], variances=1, unit=1)


def _history() -> "cm.RatingHistory":
    return cm.estimate.simulate_history(cm.Generator(_RATES, "A,B,D"), 30, 3, rng=1)


RUNS: dict[str, Callable[[], object]] = {
    "portfolio": _portfolio,
    "estimate": lambda: cm.estimate.aalen_johansen(_history()),
    "hmm": lambda: cm.hmm.HiddenMarkov([1], [[1]], [[1]]).sample(1, 1),
    "bayes": lambda: cm.bayes.fit(_history(), warmup=0, draws=8, thin=1, rng=1),
    "stress": lambda: cm.stress.project(
        cm.stress.published_model(), {"name": ["x"], "rating": "Baa1", "edf": 0.01, "rsq": 0.3}, [0]
    ),
}
