"""The maximum-likelihood generator of fully observed histories, with or without time weights."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from creditmig import _time
from creditmig._typing import FloatArray
from creditmig.estimate._delta import UNBOUNDED, Spread, single_moves
from creditmig.estimate._fits import RateFit, empty_notes, possible_moves
from creditmig.estimate._totals import Totals, as_totals
from creditmig.ratings import Generator, RatingHistory
from creditmig.ratings._matrix import with_diagonal


@dataclass(frozen=True, eq=False)
class DurationFit(RateFit):
    totals: Totals = field(repr=False)

    def _rate_variance(self, spread: Spread) -> FloatArray:
        return np.abs(occurrence_rates(self.totals._squares, self.exposure**2))

    def _spread(self, tail: float) -> Spread:
        """Jeffreys intervals for Poisson counts, on as many unweighted events as say as much."""
        free = possible_moves(self.scale)
        counts, squares = self.counts[free], self.totals._squares[free]
        exposure = np.broadcast_to(np.maximum(self.exposure, 1 / UNBOUNDED)[:, None], free.shape)[
            free
        ]
        seen, rates = (squares > 0) & (exposure > 1 / UNBOUNDED), self.generator.values[free]
        events = np.divide(counts**2, squares, out=np.ones_like(counts), where=seen)
        lower, upper = (rates * gammaincinv(events + 0.5, p) / events for p in (tail, 1 - tail))
        return Spread(
            single_moves(free),
            None,
            rates - lower,
            np.where(seen, upper - rates, -np.log(tail) / exposure),
        )


def duration(
    history: RatingHistory | Totals | Any,
    *,
    start: Any = None,
    end: Any = None,
    half_life: _time.Length | None = None,
) -> DurationFit:
    """Return each rate as its moves over the years at risk (eq. 14), both weighted if there is a
    `half_life` (eq. 17)."""
    totals = as_totals(history, start, end, half_life)
    notes = empty_notes(totals.scale, totals.exposure, totals.counts) + snapshot_notes(history)
    generator = Generator(
        occurrence_rates(totals.counts, totals.exposure), totals.scale, notes=notes
    )
    return DurationFit(
        totals.scale,
        totals.counts,
        totals.notes + notes,
        history if isinstance(history, RatingHistory) else None,
        partial(duration, start=start, end=end, half_life=half_life),
        generator,
        totals.exposure,
        totals.log_likelihood(generator),
        totals,
    )


def occurrence_rates(counts: FloatArray, exposure: FloatArray) -> FloatArray:
    """Eq. 14 and 17 for stacks. A state without exposure has no rates."""
    at_risk = exposure[..., None]
    return with_diagonal(
        np.divide(counts, at_risk, out=np.zeros(counts.shape), where=at_risk > 0), 0
    )


def snapshot_notes(history: Any) -> tuple[str, ...]:
    if getattr(history, "_layout", None) != "snapshots":
        return ()
    return (
        "Each move was dated at the snapshot that shows it. The panel estimator needs no such "
        "dates.",
    )
