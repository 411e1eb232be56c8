"""For those without name-level data: one matrix, shifted by one factor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize_scalar

from creditmig._errors import InputError, number_between
from creditmig._typing import FloatArray
from creditmig.matrices._thresholds import shifted_rows, thresholds
from creditmig.ratings import TransitionMatrix
from creditmig.ratings._matrix import as_matrix

_CORRELATIONS = 1e-8, 0.9


@dataclass(frozen=True, eq=False)
class FactorFit:
    z: pd.Series
    correlation: float
    base: TransitionMatrix


def shift_matrix(matrix: ArrayLike, z: float, correlation: float) -> TransitionMatrix:
    """Return the matrix given a standard normal factor `z`. These average to `matrix`."""
    base = _without_withdrawal(matrix)
    rows = shifted_rows(
        thresholds(base),
        number_between("correlation", correlation, 0, 1 - 1e-9, ends=True),
        number_between("z", z, -np.inf, np.inf),
    )
    return TransitionMatrix(rows, base.scale, base.horizon, notes=base.notes)


def fit_factor(
    observed: Mapping[Any, ArrayLike] | Sequence[ArrayLike],
    base: ArrayLike | None = None,
    *,
    correlation: float | None = None,
    issuers: ArrayLike = 1.0,
) -> FactorFit:
    """Find the likeliest z behind each period's matrix.

    `base` is their mean if not given. `issuers` weights the rows, for all periods or for each. With
    no `correlation`, it is the one that gives z a mean square of 1.
    """
    labelled = observed if isinstance(observed, Mapping) else dict(enumerate(observed))
    matrices = [
        _without_withdrawal(each) for each in (*labelled.values(), *[base] * (base is not None))
    ]
    if (
        len(labelled) < 1 + (base is None or correlation is None)
        or len({(m.states, round(m.horizon, 9)) for m in matrices}) > 1
    ):
        raise InputError(
            "Give two or more observed matrices, on one scale and horizon with any base."
        )
    stack = np.array(matrices[: len(labelled)])
    usual = (
        matrices[-1]
        if base is not None
        else TransitionMatrix(stack.mean(axis=0), matrices[0].scale, matrices[0].horizon)
    )
    weights = np.asarray(issuers, dtype=np.float64)
    if weights.shape not in ((), stack.shape[1:2], stack.shape[:2]) or not (weights >= 0).all():
        raise InputError(
            f"issuers must be {len(usual)} numbers, one for each state, or a row of them for "
            "each period."
        )
    cuts, counts = thresholds(usual), stack * weights[..., None] * (usual.values > 0)

    def factors(rho: float) -> FloatArray:
        def misfit(shift: float, seen: FloatArray) -> float:
            return float(
                -(seen * np.log(shifted_rows(cuts, rho, shift / np.sqrt(rho)) + 1e-300)).sum()
            )

        shifts = np.array(
            [
                minimize_scalar(
                    misfit, bounds=(-6, 6), args=(seen,), method="bounded", options={"xatol": 1e-10}
                ).x
                for seen in counts
            ]
        )
        return np.asarray(shifts / np.sqrt(rho))

    def excess(rho: float) -> float:
        return float((factors(rho) ** 2).mean() - 1)

    if correlation is None:
        if not excess(_CORRELATIONS[0]) > 0 > excess(_CORRELATIONS[1]):
            raise InputError(
                "The matrices differ too little, or too much, to imply a correlation. Give one."
            )
        correlation = brentq(excess, *_CORRELATIONS, rtol=1e-7)
    return FactorFit(
        pd.Series(
            factors(number_between("correlation", correlation, 0, 1)), list(labelled), name="z"
        ),
        correlation,
        usual,
    )


def _without_withdrawal(matrix: Any) -> TransitionMatrix:
    if (given := as_matrix(matrix)).scale.withdrawn:
        raise InputError(
            "Withdrawal has no place on the factor's line. Call matrices.remove_withdrawn first."
        )
    return given
