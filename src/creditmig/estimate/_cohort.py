"""The cohort estimator: who was where at one snapshot, and where at the next."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from creditmig import _time, linalg
from creditmig._errors import counted
from creditmig._typing import FloatArray
from creditmig.estimate import _delta
from creditmig.estimate._delta import Spread
from creditmig.estimate._fits import Fit, empty_notes, possible_moves
from creditmig.ratings import RatingHistory, RatingScale, TransitionMatrix
from creditmig.ratings._history import as_history
from creditmig.ratings._labels import WITHDRAWN


@dataclass(frozen=True, eq=False)
class MatrixFit(Fit):
    """The result of an estimator that gives a matrix for one length of period."""

    matrix: TransitionMatrix
    periods: dict[Any, TransitionMatrix] = field(repr=False)
    """The matrix of each period on its own, by its start. See `creditmig.matrices.chain`."""

    def transition_matrix(self, horizon: _time.Length = 1) -> TransitionMatrix:
        return self.matrix.at_horizon(horizon)

    def _essence(self) -> TransitionMatrix:
        return self.matrix

    def _compounded(
        self,
        matrix: TransitionMatrix,
        variance: Sequence[FloatArray],
        unseen: FloatArray,
        tail: float,
    ) -> tuple[FloatArray, FloatArray]:
        """Carry each row's covariance, and the reach of its zeros, to another horizon."""
        base, power = self.matrix.values, matrix.horizon / self.matrix.horizon
        power = round(power) if _time.same(power, round(power)) else power

        def slope(directions: FloatArray) -> FloatArray:
            ahead, behind = (
                linalg.fractional_power(base + h * directions, power) for h in (1e-6, -1e-6)
            )
            return (ahead - behind) / 2e-6

        free = possible_moves(self.scale)
        rows, columns = np.nonzero(free)
        covariance = np.array(variance)[rows[:, None], columns[:, None], columns] * (
            rows[:, None] == rows
        )
        spread = Spread(
            _delta.single_moves(free),
            covariance,
            np.zeros(len(rows)),
            np.where(base == 0, unseen, 0)[free],
        )
        return _delta.propagate(matrix.values, spread, slope, tail, "logit")


@dataclass(frozen=True, eq=False)
class CohortFit(MatrixFit):
    def _bounds(self, matrix: TransitionMatrix, tail: float) -> tuple[FloatArray, FloatArray]:
        issuers, rows = self.counts.sum(axis=1, keepdims=True), self.matrix.values
        lower, upper = _delta.binomial_bounds(self.counts, issuers, tail)
        if not _time.same(matrix.horizon, self.matrix.horizon):
            variance = [
                (np.diag(p) - np.outer(p, p)) / max(n, 1)
                for p, (n,) in zip(rows, issuers, strict=True)
            ]
            return self._compounded(matrix, variance, upper, tail)
        if self.scale.default is not None:
            lower[-1] = upper[-1] = rows[-1]
        return lower, upper


def cohort(
    history: RatingHistory | Any,
    spacing: _time.Length = 1,
    *,
    start: Any = None,
    end: Any = None,
    same_day: bool = True,
) -> CohortFit:
    """Pool the moves between snapshots `spacing` apart (eq. 9).

    An issuer that is not rated at both ends of a period is left out of it, unless it defaulted.
    Without `same_day`, a move on a snapshot's own day belongs to the next period, as in figure 8.
    """
    history = as_history(history)
    times, years, scale = (
        history._grid(spacing, start, end),
        _time.years(spacing, "The spacing"),
        history.scale,
    )
    counts, notes = snapshot_counts(history, times, history._window(start, end), same_day=same_day)
    pooled = counts.sum(axis=0)
    notes += empty_notes(scale, pooled.sum(axis=1), pooled)
    starts = history._clock.labels(times[:-1])
    return CohortFit(
        scale,
        pooled,
        history.notes + notes,
        history,
        partial(cohort, spacing=spacing, start=start, end=end, same_day=same_day),
        frequencies(pooled, scale, years)._noting(*notes),
        {when: frequencies(each, scale, years) for when, each in zip(starts, counts, strict=True)},
    )


def frequencies(counts: FloatArray, scale: RatingScale, years: float) -> TransitionMatrix:
    totals = counts.sum(axis=1, keepdims=True)
    return TransitionMatrix(
        np.divide(counts, totals, out=np.eye(len(scale)), where=totals > 0), scale, years
    )


def snapshot_counts(
    history: RatingHistory, times: FloatArray, window: tuple[float, float], *, same_day: bool = True
) -> tuple[FloatArray, tuple[str, ...]]:
    """Return the issuers [period, from, to], and notes on those left out."""
    history._need_notches("An estimate from snapshots")
    n, periods = len(history.scale), len(times) - 1
    first, last = history._seen_from(times, same_day=same_day)
    shown = np.flatnonzero(last > first)
    first, last, state = first[shown], last[shown], history._state[shown].astype(np.int64)
    live = (state >= 0) & (state < n - (history.scale.default is not None))
    # A life's last visible record lasts to the final snapshot, so any other has a successor.
    changes = np.flatnonzero(live & (last <= periods))
    outcome = state[changes + 1]
    moves = changes[outcome >= 0]
    cells = ((last[moves] - 1) * n + state[moves]) * n + state[moves + 1]
    counts = np.bincount(cells, minlength=periods * n * n).reshape(periods, n, n).astype(np.float64)
    comes, goes = (
        np.bincount(at[live] * n + state[live], minlength=(periods + 1) * n)
        for at in (first, last - 1)
    )
    counts[:, np.arange(n), np.arange(n)] += np.cumsum((comes - goes).reshape(-1, n), axis=0)[:-1]
    notes = remainder_notes(history, times, window)
    if gone := int((outcome == WITHDRAWN).sum()):
        notes += (f"Left out {counted(gone, 'issuer-period')} that ended in withdrawal.",)
    return counts, notes


def remainder_notes(
    history: RatingHistory, times: FloatArray, window: tuple[float, float]
) -> tuple[str, ...]:
    if times[-1] - times[0] > window[1] - window[0] - 1e-6:
        return ()
    first, last = map(history._clock.spell, times[[0, -1]])
    return (f"Only whole periods count, from {first} to {last}. Set start or end to move them.",)
