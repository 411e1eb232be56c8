"""A transition matrix as cuts of the normal line, default lowest."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from creditmig._errors import InputError
from creditmig._time import Length
from creditmig._typing import FloatArray
from creditmig.ratings._matrix import ScaleLike, TransitionMatrix, as_matrix


def thresholds(matrix: ArrayLike) -> FloatArray:
    """Return the (n, n - 1) cuts: from state i, a return below `cuts[i, j]` ends worse than j."""
    return cuts_of(as_matrix(matrix).values, ndtri)


def from_thresholds(
    cuts: ArrayLike, scale: ScaleLike = None, horizon: Length = 1
) -> TransitionMatrix:
    """Return the matrix that has these `thresholds`."""
    inner = np.asarray(cuts, dtype=np.float64)
    if inner.ndim != 2 or inner.shape[1] != len(inner) - 1:
        raise InputError(f"The cuts have the shape {inner.shape}, but must be (n, n - 1).")
    edges = _with_ends(inner)
    upper, lower = edges[:, :-1], edges[:, 1:]
    for row in np.flatnonzero(~(upper >= lower).all(axis=1)):
        raise InputError(f"Row {row} of the cuts is {inner[row]}, but must never rise or be NaN.")
    return TransitionMatrix(normal_mass(lower, upper), scale, horizon)


def shifted_rows(cuts: FloatArray, correlation: float, factor: ArrayLike) -> FloatArray:
    """Return the matrices given each value of a standard normal factor, of which high is good."""
    shift = np.sqrt(correlation) * np.asarray(factor, dtype=np.float64)[..., None, None]
    edges = (_with_ends(cuts) - shift) / np.sqrt(1 - correlation)
    return normal_mass(edges[..., 1:], edges[..., :-1])


def _with_ends(cuts: FloatArray) -> FloatArray:
    return np.pad(cuts, ((0, 0), (1, 1)), constant_values=(np.inf, -np.inf))


def normal_mass(lower: FloatArray, upper: FloatArray) -> FloatArray:
    """Return Phi(upper) - Phi(lower), from the nearer tail so that tiny values stay accurate."""
    side = np.where(lower > 0, -1, 1)
    return np.asarray(np.abs(ndtr(side * upper) - ndtr(side * lower)))


def cuts_of(rows: FloatArray, quantile: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """Cut a symmetric distribution so that a state of probability zero gets an empty interval."""
    better = np.cumsum(rows, axis=-1)[..., :-1]
    worse = np.cumsum(rows[..., ::-1], axis=-1)[..., -2::-1]
    tail = np.minimum(np.minimum(worse, better), 0.5)
    depth = np.where(tail > 0, quantile(np.where(tail > 0, tail, 0.5)), -np.inf)
    return np.minimum.accumulate(np.where(worse <= better, depth, -depth), axis=-1)
