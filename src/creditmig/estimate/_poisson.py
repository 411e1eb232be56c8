"""Proportional intensities: every rate of one kind of move is its baseline times exp(beta . x)."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from creditmig._typing import BoolArray, FloatArray
from creditmig.estimate._fits import possible_moves
from creditmig.ratings import RatingScale

_LARGEST_EFFECT = 30.0  # on the log of a rate; a level with no such move would run on for ever


class Effects(NamedTuple):
    baseline: FloatArray  # [from, to], zero outside the kind
    beta: FloatArray
    covariance: FloatArray
    log_likelihood: float
    parameters: int
    converged: bool


def move_kinds(scale: RatingScale) -> dict[str, BoolArray]:
    """Default counts as a downgrade."""
    rated = np.array([state != scale.withdrawn for state in scale])
    within = possible_moves(scale) & np.outer(rated, rated)
    kinds = {
        "upgrade": np.tril(within),
        "downgrade": np.triu(within),
        "withdrawal": possible_moves(scale) & ~within,
    }
    return {name: moves for name, moves in kinds.items() if moves.any()}


def fit_effects(
    counts: FloatArray, exposure: FloatArray, x: FloatArray, kind: BoolArray
) -> Effects:
    """Newton's method on the likelihood with the baselines profiled out.

    `counts` is [cell, from, to], `exposure` [cell, from] and `x` [cell, covariate].
    """
    moves = (counts * kind).sum(axis=0)
    by_state, by_cell, live = (
        moves.sum(axis=1),
        (counts * kind).sum(axis=(1, 2)),
        exposure.any(axis=0),
    )
    weights = exposure.sum(axis=1) + 1e-300
    centre, size = np.average(x, axis=0, weights=weights), np.maximum(np.ptp(x, axis=0), 1e-300)
    z = (x - centre) / size

    def at(beta: FloatArray) -> tuple[float, FloatArray, FloatArray, FloatArray]:
        risk = exposure * np.exp(z @ beta)[:, None]
        total = np.where(live, risk.sum(axis=0), 1)
        shares = risk / total
        expected, means = shares @ by_state, shares.T @ z
        information = (z.T * expected) @ z - (means.T * by_state) @ means
        value = xlogy(moves, moves / total[:, None]).sum() - moves.sum() + by_cell @ z @ beta
        return float(value), z.T @ (by_cell - expected), information, total

    beta, converged = np.zeros(x.shape[1]), False
    value, score, information, total = at(beta)
    rank = (
        int(np.linalg.matrix_rank(information, tol=1e-9 * max(moves.sum(), 1))) if len(beta) else 0
    )
    for _ in range(100):
        step = np.linalg.lstsq(information, score, rcond=1e-13)[0]
        if converged := bool(step @ score < 1e-9):
            break
        step *= min(1, 5 / np.abs(step).max())
        while at(beta + step)[0] < value - 1e-12 * abs(value) and np.abs(step).max() > 1e-12:
            step /= 2
        beta = np.clip(beta + step, -_LARGEST_EFFECT, _LARGEST_EFFECT)
        value, score, information, total = at(beta)
    covariance = (
        np.linalg.pinv(information, rcond=1e-15, hermitian=True) / np.outer(size, size)
        if len(beta)
        else information
    )
    # The baseline is kept at the centre of x, where it cannot overflow.
    return Effects(
        moves / total[:, None],
        beta / size,
        covariance,
        value,
        int((moves > 0).sum()) + rank,
        converged,
    )
