"""What a simulation returns."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from creditmig._errors import InputError
from creditmig.portfolio._layout import Layout
from creditmig.portfolio._plan import Plan
from creditmig.portfolio._tail import Tail, measure


@dataclass(frozen=True)
class Goal:
    """What a run was asked for."""

    confidence: float
    scenarios: int
    """Their number, or with a `rel_error` their cap."""
    rel_error: float | None
    sampling: str
    keep_losses: bool


@dataclass(frozen=True)
class SimulationResult:
    """The year's loss at a confidence level. Losses are positive."""

    var: float
    """The charge: the smallest loss whose cumulative probability reaches the level."""
    var_stderr: float
    var_interval: tuple[float, float]
    """A 95% interval, which holds also where the loss distribution has steps."""
    expected_shortfall: float
    expected_shortfall_stderr: float
    expected_loss: float
    """Exact, from powers of the matrices."""
    mean_loss: float
    """The simulation's own estimate of the expected loss, as a check."""
    mean_loss_stderr: float
    confidence: float
    scenarios: int
    pilot_scenarios: int
    sampling: str
    """What was used: "plain" or "importance"."""
    seed: int
    seconds: float = field(compare=False)
    """Wall time with the pilot, and without compiling."""
    converged: bool | None
    """Whether `rel_error` was reached; None if it was not asked for."""
    notes: tuple[str, ...]
    _goal: Goal = field(repr=False, compare=False)
    _layout: Layout = field(repr=False, compare=False)
    _plan: Plan = field(repr=False, compare=False)
    _tail: Tail = field(repr=False, compare=False)

    @property
    def rel_error(self) -> float:
        """The charge's standard error over the charge."""
        return relative_error(self.var, self.var_stderr)

    @property
    def sampler(self) -> dict[str, float]:
        """The share of scenarios that each component of the sampler drew."""
        return {component.describe(): component.share for component in self._plan.components}

    def to_dict(self) -> dict[str, Any]:
        """Return the figures as JSON can hold them."""
        figures = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        error = self.rel_error if math.isfinite(self.rel_error) else None
        return figures | {"rel_error": error, "sampler": self.sampler}

    def tail(self) -> pd.DataFrame:
        """Return the kept scenarios, worst first, with the probability of at least each loss."""
        tail = self._tail
        whole = (tail.losses > tail.cutoff) | (tail.cutoff == -math.inf)
        losses, weights = tail.losses[whole], tail.weights[whole]
        last_equal = np.searchsorted(-losses, -losses, "right") - 1
        exceedance = np.cumsum(weights)[last_equal] / tail.count
        return pd.DataFrame(
            {"loss": losses, "weight": weights, "exceedance": exceedance},
            index=pd.Index(tail.scenarios[whole], name="scenario"),
        )

    def quantile(self, confidence: float) -> float:
        """Return the loss at another level. Far lower ones need `keep_losses`."""
        if not 0 < confidence < 1:
            raise InputError(f"The confidence is {confidence}, but must lie between 0 and 1.")
        kept = self._tail.weights[self._tail.losses >= self._tail.cutoff].sum() / self.scenarios
        if self._tail.cutoff > -math.inf and kept <= 1 - confidence:
            raise InputError(
                f"Only the worst {kept:.2%} of losses were kept. Simulate with keep_losses=True."
            )
        return measure(self._tail, confidence).var

    def convergence(self, points: int = 20) -> pd.DataFrame:
        """Return the charge and its interval after growing numbers of scenarios."""
        counts = np.unique(
            np.geomspace(max(self.scenarios / 50, 1), self.scenarios, points).round()
        )
        rows = []
        for count in counts.astype(int).tolist():
            early = self._tail.first(count)
            if len(early.losses) and (at := measure(early, self.confidence)).var >= early.cutoff:
                rows.append((count, at.var, at.var_stderr, *at.var_interval))
        columns = ["scenarios", "var", "var_stderr", "low", "high"]
        return pd.DataFrame(rows, columns=columns).set_index("scenarios")


def relative_error(var: float, stderr: float) -> float:
    return stderr / abs(var) if var else math.inf if stderr else 0.0
