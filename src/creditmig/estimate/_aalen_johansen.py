"""The Aalen-Johansen estimator, which assumes nothing of how rates change in time."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from creditmig import _time
from creditmig._jit import inline, kernel
from creditmig._typing import FloatArray, IntArray
from creditmig.estimate import _delta
from creditmig.estimate._cohort import MatrixFit, remainder_notes
from creditmig.estimate._duration import snapshot_notes
from creditmig.estimate._fits import empty_notes, possible_moves
from creditmig.estimate._pass import tally
from creditmig.ratings import RatingHistory, TransitionMatrix
from creditmig.ratings._clock import INSTANT
from creditmig.ratings._history import as_history


class _Flows(NamedTuple):
    """Each change of code in order of time; a negative code is outside observation."""

    time: FloatArray
    before: IntArray
    after: IntArray


@dataclass(frozen=True, eq=False)
class AalenJohansenFit(MatrixFit):
    exposure: FloatArray = field(repr=False)
    _edges: FloatArray = field(repr=False)
    _shares: FloatArray = field(repr=False)  # [period, state]: each row's weight in the average

    @cached_property
    def _covariance(self) -> FloatArray:
        assert self._history is not None
        each = _products(self._history, self._edges, covariance=True)[1]
        return np.asarray(np.einsum("pi,pijk->ijk", self._shares**2, each))

    def _bounds(self, matrix: TransitionMatrix, tail: float) -> tuple[FloatArray, FloatArray]:
        at_risk = self.exposure[:, None] / self.matrix.horizon
        unseen = _delta.binomial_bounds(np.zeros_like(self.counts), at_risk, tail)[1]
        unseen *= possible_moves(self.scale) & (self.counts == 0)
        if not _time.same(matrix.horizon, self.matrix.horizon):
            return self._compounded(matrix, list(self._covariance), unseen, tail)
        lower, upper = _delta.wald(
            matrix.values, np.einsum("ijj->ij", self._covariance), tail, "logit"
        )
        np.fill_diagonal(
            lower,
            np.diag(matrix.values) - np.hypot(np.diag(matrix.values - lower), unseen.max(axis=1)),
        )
        return lower, matrix.values + np.hypot(upper - matrix.values, unseen)


def aalen_johansen(
    history: RatingHistory | Any,
    spacing: _time.Length | None = None,
    *,
    start: Any = None,
    end: Any = None,
) -> AalenJohansenFit:
    """Return the product, over all times of a move, of that instant's transition frequencies.

    Moves at one time form one factor, against the issuers at risk just before; those censored then
    are at risk, and those entering are not. The matrix spans the window. With a `spacing`, it is
    the average over periods of that length, each row weighted by its years at risk.
    """
    history = as_history(history)
    history._need_notches("The Aalen-Johansen estimator")
    window, scale = history._window(start, end), history.scale
    edges = np.array(window) if spacing is None else history._grid(spacing, start, end)
    years = _length(history, *window) if spacing is None else _time.years(spacing, "The spacing")
    counts, _, exposure = (each[:, 0] for each in tally(history, edges, 0))
    matrices, total = _products(history, edges, covariance=False)[0], exposure.sum(axis=0)
    shares = np.divide(
        exposure, total, out=np.full_like(exposure, 1 / len(exposure)), where=total > 0
    )
    notes = (
        remainder_notes(history, edges, window)
        + empty_notes(scale, total, counts.sum(axis=0))
        + snapshot_notes(history)
    )
    starts = history._clock.labels(edges[:-1])
    return AalenJohansenFit(
        scale,
        counts.sum(axis=0),
        history.notes + notes,
        history,
        partial(aalen_johansen, spacing=spacing, start=start, end=end),
        TransitionMatrix(
            np.minimum(np.einsum("pi,pij->ij", shares, matrices), 1), scale, years, notes=notes
        ),
        {
            when: TransitionMatrix(each, scale, years)
            for when, each in zip(starts, matrices, strict=True)
        },
        total,
        edges,
        shares,
    )


def _length(history: RatingHistory, first: float, last: float) -> float:
    """From a date to the same date a year on is a year, leap year or not."""
    months = round(12 * (last - first))
    if months and history._clock.unit is None:
        grid = history._clock.grid(first, last, months / 12)
        return months / 12 if abs(grid[-1] - last) < INSTANT else last - first
    return last - first


def _products(
    history: RatingHistory, edges: FloatArray, *, covariance: bool
) -> tuple[FloatArray, FloatArray]:
    """Return each period's matrix, and if asked its rows' covariance [period, row, to, to]."""
    after = history._state.astype(np.int64)
    before, n = np.append(-1, after[:-1]), len(history.scale)
    changes = np.flatnonzero((before != after) & (history._time <= edges[-1] + INSTANT))
    changes = changes[np.argsort(history._time[changes])]
    flows = _Flows(history._time[changes], before[changes], after[changes])
    cuts = np.searchsorted(flows.time, edges + INSTANT, "right")
    entered, left = (
        np.bincount(codes[: cuts[0]] + 2, minlength=n + 2)[2:]
        for codes in (flows.after, flows.before)
    )
    at_risk = (entered - left).astype(np.float64)
    matrices = np.tile(np.eye(n), (len(edges) - 1, 1, 1))
    variances = np.zeros((len(matrices), n * covariance, n, n))
    work = (
        np.zeros((n, n)),
        np.zeros(n),
        np.zeros((n, n)),
        np.zeros((n * n + 1, 2), np.int64),
        np.zeros(n * n),
    )
    for k, (first, last) in enumerate(pairwise(cuts.tolist())):
        _multiply(flows, first, last, at_risk, matrices[k], variances[k], work)
    matrices = np.maximum(matrices.transpose(0, 2, 1), 0)
    return matrices / matrices.sum(axis=2, keepdims=True), variances


@kernel
def _multiply(
    flows: _Flows,
    first: int,
    last: int,
    at_risk: FloatArray,
    product: FloatArray,
    variance: FloatArray,
    work: Any,
) -> None:
    """Take `product`, which is transposed, through the flows from `first` to `last`."""
    (moves, leaving, old, cells, shares), n = work, len(at_risk)
    while first < last:
        stop, count = first, 0
        while stop < last and flows.time[stop] <= flows.time[first] + INSTANT:
            a, b, stop = flows.before[stop], flows.after[stop], stop + 1
            if a >= 0 and b >= 0:
                cells[count, 0], cells[count, 1] = a, b
                count += moves[a, b] == 0
                moves[a, b] += 1
        # In a fixed order, so that not even rounding depends on the order of ties.
        for k in range(1, count):
            a, b = cells[k]
            while k and cells[k - 1, 0] * n + cells[k - 1, 1] > a * n + b:
                cells[k, 0], cells[k, 1], k = cells[k - 1, 0], cells[k - 1, 1], k - 1
            cells[k, 0], cells[k, 1] = a, b
        for k in range(count):
            a, b = cells[k]
            shares[k], moves[a, b] = moves[a, b] / at_risk[a], 0
            for i in range(n):
                old[a, i] = product[a, i]
        for i in range(len(variance) if count else 0):
            _carry_variance(variance[i], cells, shares, count, leaving)
            _add_variance(variance[i], cells, shares, count, old[:, i], at_risk)
        for k in range(count):
            a, b = cells[k]
            for i in range(n):
                product[a, i] -= shares[k] * old[a, i]
                product[b, i] += shares[k] * old[a, i]
        for k in range(first, stop):
            if flows.before[k] >= 0:
                at_risk[flows.before[k]] -= 1
            if flows.after[k] >= 0:
                at_risk[flows.after[k]] += 1
        first = stop


@inline
def _carry_variance(
    variance: FloatArray, cells: IntArray, shares: FloatArray, count: int, old: FloatArray
) -> None:
    """V becomes F' V F for the instant's factor F, one side at a time."""
    n = len(old)
    for across, along in ((n, 1), (1, n)):
        for line in range(n):
            for k in range(count):
                old[cells[k, 0]] = variance.flat[line * across + cells[k, 0] * along]
            for k in range(count):
                variance.flat[line * across + cells[k, 0] * along] -= shares[k] * old[cells[k, 0]]
                variance.flat[line * across + cells[k, 1] * along] += shares[k] * old[cells[k, 0]]


@inline
def _add_variance(
    variance: FloatArray,
    cells: IntArray,
    shares: FloatArray,
    count: int,
    row: FloatArray,
    at_risk: FloatArray,
) -> None:
    """Add the multinomial noise of the factor itself, as in Greenwood's formula."""
    for k in range(count):
        a, b = cells[k]
        for m in range(count):
            if cells[m, 0] == a:
                c, size = cells[m, 1], row[a] ** 2 / at_risk[a] * shares[k] * ((k == m) - shares[m])
                variance[b, c] += size
                variance[a, a] += size
                variance[b, a] -= size
                variance[a, c] -= size
