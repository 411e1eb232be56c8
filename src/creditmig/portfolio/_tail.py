"""The worst losses of a run, as a summary that merges, and the risk measures read from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr

from creditmig._typing import FloatArray, IntArray

_Z95 = 1.959963984540054
_FAR = 7.0  # standard errors beyond which a quantile has no weight


@dataclass(frozen=True)
class Tail:
    """Scenarios, worst first. Every scenario that loses more than `cutoff` is among them."""

    losses: FloatArray
    weights: FloatArray
    scenarios: IntArray
    cutoff: float
    count: int
    """How many scenarios were drawn."""
    total: float
    squares: float
    """The sums over all of them of weight x loss, and of its square."""

    @classmethod
    def of(
        cls, losses: FloatArray, weights: FloatArray, first: int, confidence: float | None
    ) -> Self:
        """Summarise consecutive scenarios. With no `confidence`, all are kept."""
        weighted = losses * weights
        sums = float(weighted.sum()), float((weighted * weighted).sum())
        scenarios, cutoff = np.arange(len(losses)), -math.inf
        if confidence is not None:
            # Most scenarios are far from the tail, and need not be sorted.
            needed, guess = _mass_to_keep(len(losses), confidence), len(losses) // 8
            bar = np.partition(losses, -guess)[-guess]
            if np.minimum(weights[losses >= bar], 1).sum() > needed + 1:
                scenarios = np.flatnonzero(losses >= bar)
        tail = cls(
            losses[scenarios], weights[scenarios], first + scenarios, cutoff, len(losses), *sums
        )
        return tail._trimmed(confidence)

    @classmethod
    def merge(cls, parts: Sequence[Self], confidence: float | None) -> Self:
        """Join the summaries of successive blocks."""
        total = squares = 0.0
        for part in parts:
            total, squares = total + part.total, squares + part.squares
        return cls(
            np.concatenate([part.losses for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.scenarios for part in parts]),
            max(part.cutoff for part in parts),
            sum(part.count for part in parts),
            total,
            squares,
        )._trimmed(confidence)

    def first(self, count: int) -> Self:
        """Return the tail of the run's first `count` scenarios. Its sums are not kept."""
        return replace(self._take(self.scenarios < count), count=count)

    def _take(self, rows: np.ndarray) -> Self:
        return replace(
            self,
            losses=self.losses[rows],
            weights=self.weights[rows],
            scenarios=self.scenarios[rows],
        )

    def _trimmed(self, confidence: float | None) -> Self:
        order, cutoff = np.argsort(-self.losses, kind="stable"), self.cutoff
        if confidence is not None:
            mass = np.cumsum(np.minimum(self.weights[order], 1))
            keep = int(np.searchsorted(mass, _mass_to_keep(self.count, confidence))) + 1
            if keep < len(order):
                order, cutoff = order[:keep], max(cutoff, float(self.losses[order[keep]]))
        return replace(self._take(order), cutoff=cutoff)


def _mass_to_keep(count: int, confidence: float) -> float:
    """Enough that the quantile is inside but for a chance under 1e-15, and to draw the tail."""
    expected = count * (1 - confidence)
    return expected + 9 * min(expected, count / 1000) + 8 * math.sqrt(expected) + 24


@dataclass(frozen=True)
class Measures:
    var: float
    var_stderr: float
    var_interval: tuple[float, float]
    expected_shortfall: float
    expected_shortfall_stderr: float
    effective_tail: float
    """How many equally weighted scenarios at or beyond the quantile would say as much."""


def quantile_index(cumulative: FloatArray, allowed: float) -> int:
    """Return the place, worst first, of the smallest loss that at most `allowed` mass exceeds."""
    # 1 - 0.999 is not a thousandth in binary, and must not move the quantile by a scenario.
    return min(
        int(np.searchsorted(cumulative, allowed * (1 + 1e-10), "right")), len(cumulative) - 1
    )


def measure(tail: Tail, confidence: float) -> Measures:
    """Read the quantile and the expected shortfall, with their errors.

    The quantile's error is the deviation of its sampling distribution, in the manner of Maritz and
    Jarrett: the estimate is at least x when the weight at or beyond x exceeds its allowance. That
    needs no density, so it holds where the distribution has steps.
    """
    losses, weights, n = tail.losses, tail.weights, tail.count
    allowed, mass, squares = n * (1 - confidence), np.cumsum(weights), np.cumsum(weights * weights)
    at = quantile_index(mass, allowed)
    var = float(losses[at])
    excess = weights[:at] * (losses[:at] - var)
    surplus = float(excess.sum())
    spread = math.sqrt(max(float((excess * excess).sum()) - surplus**2 / n, 0))

    # The deviation of the weight beyond the quantile, had it come out at exactly its allowance.
    typical_weight = squares[at] / mass[at] if mass[at] > 0 else 1.0
    noise = math.sqrt(max(allowed * (typical_weight - allowed / n), 1e-300))
    start, stop = np.searchsorted(mass, [allowed - _FAR * noise, allowed + _FAR * noise])
    near = losses[start : stop + 1] - var
    reached = ndtr((mass[start : stop + 1][:-1] - allowed) / noise)
    chances = np.diff(reached, prepend=0, append=1)
    centre = float((chances * near).sum())
    low, high = (losses[quantile_index(mass, allowed + z * noise)] for z in (_Z95, -_Z95))
    return Measures(
        var + 0.0,
        math.sqrt(float((chances * (near - centre) ** 2).sum())),
        (float(low), float(high)),
        var + surplus / allowed,
        spread / allowed,
        float(mass[at] / typical_weight),
    )
