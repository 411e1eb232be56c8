"""Maximum likelihood for ratings that are seen only at snapshots."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from creditmig import _time, linalg
from creditmig._errors import InputError, listing, warn
from creditmig._typing import BoolArray, FloatArray, IntArray
from creditmig.estimate import _delta
from creditmig.estimate._cohort import snapshot_counts
from creditmig.estimate._counts import as_counts
from creditmig.estimate._delta import Spread
from creditmig.estimate._fits import RateFit, empty_notes, possible_moves
from creditmig.ratings import Generator, RatingHistory, RatingScale
from creditmig.ratings._clock import INSTANT
from creditmig.ratings._labels import UNSEEN
from creditmig.ratings._matrix import with_diagonal

Moves: TypeAlias = Iterable[Sequence[Any]] | None
_TOLERANCE = 1e-4  # of the gradient, in standard errors
_FEW_EVENTS = 0.1  # a rate that expects fewer moves is at its bound, for its interval
_FASTEST = 1000.0  # a year
_CELLS = 4_000_000  # of the stack of matrices at one time


@dataclass(frozen=True, eq=False)
class PanelFit(RateFit):
    """`counts` are the pairs of successive ratings, and `exposure` the years between them."""

    converged: bool
    _model: "_Likelihood" = field(repr=False)

    @cached_property
    def _information(self) -> tuple[FloatArray, FloatArray]:
        """The slope and curvature of minus the log-likelihood, from differences of its gradient."""
        model, x = self._model, self.generator.values[self._model.free]
        slope, steps = model.objective(x)[1], 1e-5 * np.maximum(x, 1 / model.at_risk)
        rows = [
            (model.objective(x + h * unit)[1] - slope) / h
            for h, unit in zip(steps, np.eye(len(x)), strict=True)
        ]
        curvature = np.reshape(rows, (len(x), len(x)))
        return slope, (curvature + curvature.T) / 2

    def _spread(self, tail: float) -> Spread:
        model, (slope, curvature) = self._model, self._information
        x, covariance = self.generator.values[model.free], np.zeros_like(curvature)
        inside = x * model.at_risk > _FEW_EVENTS
        covariance[np.ix_(inside, inside)] = np.linalg.pinv(
            curvature[np.ix_(inside, inside)], hermitian=True
        )
        reach = _delta.at_boundary(np.abs(slope), np.diag(curvature), tail)
        return Spread(_delta.single_moves(model.free), covariance, x * ~inside, reach * ~inside)


def panel(
    data: RatingHistory | Any,
    spacing: _time.Length | None = None,
    *,
    start: Any = None,
    end: Any = None,
    allowed: Moves = None,
    forbidden: Moves = None,
    exact_default: bool = False,
) -> PanelFit:
    """Maximise the sum of log exp(t G)[from, to] over pairs of successive ratings.

    `data` is a history, whose rows are the snapshots unless a `spacing` sets regular ones, or a
    matrix of counts over one `spacing` (a year if not given). `allowed` or `forbidden` lists
    direct moves as (from, to). With `exact_default`, a default is dated at the time it happened.
    """
    history = data if isinstance(data, RatingHistory) else None
    notes: tuple[str, ...] = ()
    if exact_default and (history is None or spacing is not None):
        raise InputError("exact_default needs a history's own rows. Leave the spacing out.")
    if history is not None and spacing is None:
        scale, pairs = history.scale, _pairs_of_rows(history, history._window(start, end))
        if (
            history._layout != "snapshots"
            and 10 * history.quality["affirmations"] < history.quality["moves"]
        ):
            notes += (
                "Nearly every row is a move, so these look like rating actions, not snapshots. "
                "Use the duration estimator, or give a spacing.",
            )
    else:
        if history is None:
            scale, counts = as_counts(data)
        else:
            each, notes = snapshot_counts(
                history, history._grid(spacing or 1, start, end), history._window(start, end)
            )
            scale, counts = history.scale, each.sum(axis=0)
        i, j = np.nonzero(counts)
        pairs = (
            np.full(len(i), _time.years(1 if spacing is None else spacing, "The spacing")),
            i,
            j,
            counts[i, j],
        )
    allowed, forbidden = (None if moves is None else list(moves) for moves in (allowed, forbidden))
    model = _Likelihood(
        scale, _free_moves(scale, allowed, forbidden), *pairs, exact_default=exact_default
    )
    rates, converged = model.fit()
    notes += empty_notes(scale, model.exposure, model.counts)
    if not converged:
        warn(
            "The panel fit did not converge: the snapshots may be too far apart to bound some "
            "rates. Forbid moves, or merge grades."
        )
    return PanelFit(
        scale,
        model.counts,
        (history.notes if history else ()) + notes,
        history,
        partial(
            panel,
            spacing=spacing,
            start=start,
            end=end,
            allowed=allowed,
            forbidden=forbidden,
            exact_default=exact_default,
        ),
        Generator(model.generator(rates), scale, notes=notes),
        model.exposure,
        -model.objective(rates)[0],
        converged,
        model,
    )


def _pairs_of_rows(
    history: RatingHistory, window: tuple[float, float]
) -> tuple[FloatArray, IntArray, IntArray, FloatArray]:
    """A snapshot that was missed leaves a longer gap. A withdrawal or a default ends the pairs."""
    history._need_notches("The panel estimator")
    life = np.cumsum(history._starts_life)
    seen = (
        (history._state != UNSEEN)
        & (history._time >= window[0] - INSTANT)
        & (history._time <= window[1] + INSTANT)
    )
    state, time, life = history._state[seen].astype(np.int64), history._time[seen], life[seen]
    k = np.flatnonzero((np.diff(life) == 0) & (state[:-1] >= 0) & (state[1:] >= 0))
    return time[k + 1] - time[k], state[k], state[k + 1], np.ones(len(k))


def _free_moves(scale: RatingScale, allowed: Moves, forbidden: Moves) -> BoolArray:
    def listed(moves: Moves) -> BoolArray:
        mask = np.zeros((len(scale), len(scale)), dtype=bool)
        for move in moves or ():
            if isinstance(move, str) or len(move) != 2:
                raise InputError(f'The move {move!r} must be a pair, as in ("AAA", "D").')
            mask[scale.index(move[0]), scale.index(move[1])] = True
        return mask

    return possible_moves(scale) & (listed(allowed) | (allowed is None)) & ~listed(forbidden)


class _Likelihood:
    def __init__(
        self,
        scale: RatingScale,
        free: BoolArray,
        gaps: FloatArray,
        i: IntArray,
        j: IntArray,
        weights: FloatArray,
        *,
        exact_default: bool,
    ) -> None:
        n, self.free, self.exact = len(scale), free, exact_default and scale.default is not None
        self.counts = np.bincount(i * n + j, weights, n * n).reshape(n, n).astype(np.float64)
        self.exposure = np.bincount(i, weights * gaps, n).astype(np.float64)
        self.at_risk = np.maximum(
            self.exposure[np.nonzero(free)[0]], 1e-3 * self.exposure.max(initial=1e-3)
        )
        # One exponential serves all pairs with one gap.
        gap, lengths = pd.factorize(np.round(gaps, 11), sort=True)
        self.cells, cell = np.unique((gap * n + i) * n + j, return_inverse=True)
        self.weights, self.gaps = np.bincount(cell, weights, len(self.cells)), np.asarray(lengths)
        reachable = np.linalg.matrix_power(free | np.eye(n, dtype=bool), n)
        if len(blocked := np.argwhere((self.counts > 0) & ~reachable)):
            moves = listing((f"{scale.states[a]} to {scale.states[b]}" for a, b in blocked), 5)
            raise InputError(
                f"The data go from {moves}, which no allowed moves lead to. Allow more."
            )

    def generator(self, x: FloatArray) -> FloatArray:
        rates = np.zeros(self.free.shape)
        rates[self.free] = x
        return with_diagonal(rates, 0)

    def objective(self, x: FloatArray) -> tuple[float, FloatArray]:
        """Minus the log-likelihood, and its gradient by one Frechet derivative for each gap."""
        rates, n = self.generator(x), len(self.free)
        # An exact default is being in some state, and then leaving it at its default rate.
        ending = np.column_stack([np.eye(n)[:, :-1], rates[:, -1]])
        value, gradient, size = 0.0, np.zeros((n, n)), _CELLS // n**2
        for first in range(0, len(self.gaps), size):
            gaps = self.gaps[first : first + size, None, None]
            part = slice(*np.searchsorted(self.cells, [first * n * n, (first + size) * n * n]))
            cells, stack = self.cells[part] - first * n * n, gaps * rates
            matrices = linalg.expm(stack)
            chances = np.maximum(
                (matrices @ ending if self.exact else matrices).ravel()[cells], 1e-200
            )
            slopes = np.zeros_like(matrices)
            slopes.ravel()[cells] = self.weights[part] / chances
            value += float(self.weights[part] @ np.log(chances))
            if self.exact:
                gradient[:, -1] += np.einsum("gim,gi->m", matrices, slopes[:, :, -1])
                slopes = slopes @ ending.T
            gradient += (
                (gaps * linalg.expm_frechet(stack, slopes.transpose(0, 2, 1))[1]).sum(axis=0).T
            )
        return -value, (np.diag(gradient)[:, None] - gradient)[self.free]

    def fit(self) -> tuple[FloatArray, bool]:
        """Search in the roots of expected counts: all curve alike, and zero is no boundary."""
        held = self.exposure[np.nonzero(self.free)[0]] > 0
        if not (self.counts * (1 - np.eye(len(self.free)))).any():
            return np.zeros(len(held)), True

        def rates(z: FloatArray) -> FloatArray:
            return np.asarray(z * z / (4 * self.at_risk))

        def scaled(z: FloatArray) -> tuple[float, FloatArray]:
            value, gradient = self.objective(rates(z))
            return value, gradient * z / (2 * self.at_risk)

        # A state that nobody was seen in is passed through only if the allowed moves force that.
        seen = (self.exposure > 0) | self.counts.any(axis=0)
        direct = self.free & (self.exposure > 0)[:, None] & seen
        enough = np.linalg.matrix_power(direct | np.eye(len(seen), dtype=bool), len(seen))[
            self.counts > 0
        ].all()
        first = 2 * np.sqrt(self.counts[self.free] + 0.3) * (direct[self.free] | (not enough))
        most = 2 * np.sqrt(_FASTEST * self.at_risk)
        options: Any = {"maxiter": 3000, "ftol": 1e-15, "gtol": _TOLERANCE, "maxcor": 30}
        found = minimize(
            scaled,
            np.minimum(first, most),
            jac=True,
            method="L-BFGS-B",
            bounds=list(zip(-most, most, strict=True)),
            options=options,
        )
        x = np.where(np.abs(found.x) < 2e-3, 0, rates(found.x))
        is_flat = np.abs(found.jac).max() < _TOLERANCE * (10 + self.counts.sum() ** 0.5 / 10)
        # A state left ten times between snapshots has a rate that the data do not bound.
        return x, bool(is_flat and -np.diag(self.generator(x)).min() * self.gaps.min() < 10)
