"""How far a root is from its matrix (section 5.3), and why no exact generator exists."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from creditmig import _time, linalg
from creditmig._errors import InputError, counted, listing, whole_number
from creditmig._typing import AnyArray, FloatArray
from creditmig.ratings import TransitionMatrix
from creditmig.ratings._matrix import as_matrix

ROUNDING = 1e-13


@dataclass(frozen=True)
class RootError:
    """The root raised to its power, less the matrix; and that difference's norms (eq. 16-19)."""

    difference: FloatArray
    relative: FloatArray
    """The difference over the matrix; NaN where the matrix is zero."""
    one_norm: float
    two_norm: float
    infinity_norm: float
    frobenius_norm: float

    @property
    def row_sums(self) -> FloatArray:
        """The absolute error of each row (table 32)."""
        return np.asarray(np.abs(self.difference).sum(axis=1))


@dataclass(frozen=True)
class Embeddability:
    """Whether the principal logarithm of a matrix is a valid generator, and if not, why."""

    reasons: tuple[str, ...]
    negative_rates: dict[tuple[str, str], float]
    """The logarithm's negative rates per year, by (from, to)."""
    determinant: float
    conclusive: bool
    """False if the principal logarithm fails but another one has not been ruled out."""

    @property
    def embeddable(self) -> bool:
        return not self.reasons


def root_error(matrix: ArrayLike, root: ArrayLike, steps: int | None = None) -> RootError:
    """Compare `root` to the power `steps` with `matrix`. The horizons give `steps` if left out."""
    whole, part = as_matrix(matrix), as_matrix(root)
    if len(part) != len(whole):
        raise InputError(f"The matrix has {len(whole)} states, but its root has {len(part)}.")
    if steps is None:
        if not isinstance(root, TransitionMatrix):
            raise InputError("A plain array has no horizon, so pass steps: 12 for a monthly root.")
        steps = whole_ratio(whole.horizon, part.horizon)
        if steps is None:
            raise InputError(
                f"The horizon {_time.spell(whole.horizon)} is no whole number of steps of "
                f"{_time.spell(part.horizon)}."
            )
    power = np.linalg.matrix_power(part.values, whole_number("steps", steps, 1))
    return error_of(whole.values, power)


def error_of(matrix: FloatArray, approximation: FloatArray) -> RootError:
    difference = approximation - matrix
    relative = difference / np.where(matrix > 0, matrix, np.nan)
    norms = (float(np.linalg.norm(difference, order)) for order in (1, 2, np.inf, None))
    return RootError(difference, relative, *norms)


def whole_ratio(long: float, short: float) -> int | None:
    """Return how often `short` goes into `long`, if it does so exactly."""
    count = round(long / short) if short > 0 else 0
    return count if count > 0 and _time.same(count * short, long) else None


def embeddability(matrix: ArrayLike) -> Embeddability:
    """Test whether a matrix is exp(G) for a valid generator G."""
    source = as_matrix(matrix)
    p, states = source.values, source.states
    determinant, diagonal_product = float(np.linalg.det(p)), float(np.prod(np.diag(p)))
    reasons, negative = [], {}
    if determinant <= 0:
        reasons.append(f"The determinant is {determinant:.4g}; that of exp(G) is positive.")
    elif determinant > diagonal_product * (1 + 1e-9):
        reasons.append(
            f"The determinant, {determinant:.6g}, exceeds the product of the diagonal, "
            f"{diagonal_product:.6g}; that of exp(G) cannot."
        )
    reachable = linalg.fractional_power((p > 0) + np.eye(len(p)), len(p)) > 0
    if gaps := [f"{states[i]} to {states[j]}" for i, j in np.argwhere(reachable & (p == 0))]:
        reasons.append(
            f"Moves with probability zero are possible by way of other ratings ({len(gaps)}: "
            f"{listing(gaps, 4)}); under a generator they would be positive."
        )
    # Past the tests above, only a single real logarithm makes a failure final.
    conclusive = bool(reasons) or determinant > 0.5 or _distinct_and_real(np.linalg.eigvals(p))
    try:
        rates = linalg.logm(p) * (1 - np.eye(len(p)))
    except linalg.NoLogarithmError as error:
        reasons.append(str(error))
    else:
        for i, j in np.argwhere(rates < -ROUNDING):
            negative[states[i], states[j]] = float(rates[i, j] / source.horizon)
        if negative:
            start, end = min(negative, key=lambda move: negative[move])
            reasons.append(
                f"The logarithm has {counted(len(negative), 'negative rate')}, the largest "
                f"{negative[start, end]:.4g} a year from {start} to {end}."
            )
    return Embeddability(tuple(reasons), negative, determinant, conclusive or not reasons)


def _distinct_and_real(eigenvalues: AnyArray) -> bool:
    return bool(np.isreal(eigenvalues).all() and (np.diff(np.sort(eigenvalues.real)) > 1e-9).all())
