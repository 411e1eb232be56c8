"""Ways to make a matrix logarithm a generator, or a matrix root a transition matrix.

Each takes a matrix or a stack of them.
"""

import numpy as np
from numpy.typing import ArrayLike

from creditmig._typing import BoolArray, FloatArray
from creditmig.linalg import _as_stack
from creditmig.ratings._matrix import with_diagonal


def weighted_adjustment(log_matrix: ArrayLike) -> FloatArray:
    """Floor negative rates, and take each row's surplus in proportion to size (eq. 12-14)."""
    rates = _floor_off_diagonal(log_matrix)
    size = np.abs(rates).sum(axis=-1, keepdims=True)
    surplus_share = rates.sum(axis=-1, keepdims=True) / np.where(size > 0, size, 1)
    return with_diagonal(np.maximum(rates - np.abs(rates) * surplus_share, 0), 0)


def diagonal_adjustment(log_matrix: ArrayLike) -> FloatArray:
    """Floor negative rates, and take each row's surplus from its diagonal."""
    return with_diagonal(_floor_off_diagonal(log_matrix), 0)


def qog_projection(log_matrix: ArrayLike) -> FloatArray:
    """Return the generator nearest to a logarithm in the Frobenius norm, exactly."""
    rates = _floats(log_matrix)
    return with_diagonal(_project(rates, 0, free=np.eye(rates.shape[-1], dtype=bool)), 0)


def qom_projection(root: ArrayLike) -> FloatArray:
    """Return the transition matrix nearest to a root in the Frobenius norm (section 5.2)."""
    values = _floats(root)
    return _project(values, 1, free=np.zeros(values.shape[-2:], dtype=bool))


def _floats(matrix: ArrayLike) -> FloatArray:
    return _as_stack(matrix, "The matrix").astype(np.float64)


def _floor_off_diagonal(log_matrix: ArrayLike) -> FloatArray:
    rates = _floats(log_matrix)
    return np.where(np.eye(rates.shape[-1], dtype=bool), rates, np.maximum(rates, 0))


def _project(rows: FloatArray, total: float, free: BoolArray) -> FloatArray:
    """Project each row on the set that sums to `total` and is non-negative where not `free`.

    The answer is the row less a constant, floored. Each pass floors more entries or is the last.
    """
    kept = np.ones(rows.shape, dtype=bool)
    while True:
        excess = (rows * kept).sum(axis=-1, keepdims=True) - total
        shifted = rows - excess / kept.sum(axis=-1, keepdims=True)
        still_kept = kept & (free | (shifted > 0))
        if np.array_equal(still_kept, kept):
            # A zero must not turn into the rounding error of its row's sum.
            return np.where(kept & ((rows != 0) | (np.abs(shifted) > 1e-15)), shifted, 0.0)
        kept = still_kept
