"""Generators for a matrix, and the matrix at another horizon (section 5)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from creditmig import _time, linalg
from creditmig._errors import InputError, choose, collecting_warnings, counted, listing, warn
from creditmig._typing import FloatArray
from creditmig.matrices import _regularise
from creditmig.matrices._diagnostics import ROUNDING, RootError, error_of, whole_ratio
from creditmig.matrices._jlt import calibrate_jlt, missed_pds
from creditmig.ratings import Generator, TransitionMatrix
from creditmig.ratings._matrix import as_matrix, with_diagonal

METHODS = ("weighted", "diagonal", "qog", "qom", "jlt", "best")
_REPAIRS = {
    "weighted": _regularise.weighted_adjustment,
    "diagonal": _regularise.diagonal_adjustment,
    "qog": _regularise.qog_projection,
}


@dataclass(frozen=True)
class MethodResult:
    """One method's matrix and its error, or the reason why the method does not apply."""

    matrix: TransitionMatrix | None
    error: RootError | None
    problems: tuple[str, ...]


def generator(matrix: ArrayLike, method: str = "weighted") -> Generator:
    """Return a valid generator whose exponential is near the matrix.

    "weighted", "diagonal" and "qog" repair the logarithm. "jlt" then scales the rows of the
    weighted generator to keep the PDs. "best" keeps them at the least Frobenius error.
    """
    source = as_matrix(matrix)
    method = choose("The method", method, METHODS)
    if method == "qom":
        raise InputError("The method qom gives a root and no generator. Its counterpart is qog.")
    _require_horizon(source)
    if method == "best":
        return _best(source)
    if method == "jlt":
        pds = source.default_probabilities
        return calibrate_jlt(_repaired(source, "weighted"), pds, source.horizon).generator
    result = _repaired(source, method)
    implied = result.transition_matrix(source.horizon).values
    return result._noting(*_lost_pds(source, implied, implied, method))


def at_horizon(
    matrix: ArrayLike, horizon: _time.Length, method: str = "weighted"
) -> TransitionMatrix:
    """Return the matrix for another horizon. A whole multiple is a plain power.

    The method "qom" projects the matrix's root on the transition matrices; the others go through
    `generator`.
    """
    return _at_horizon(as_matrix(matrix), _time.years(horizon, "The horizon"), method)[0]


def compare_methods(matrix: ArrayLike, horizon: _time.Length = "1m") -> dict[str, MethodResult]:
    """Bring a matrix to `horizon` by every method. Warnings are returned, not issued."""
    source, years = as_matrix(matrix), _time.years(horizon, "The horizon")
    results = {}
    for method in METHODS:
        try:
            with collecting_warnings() as problems:
                step, implied = _at_horizon(source, years, method)
            results[method] = MethodResult(step, error_of(source.values, implied), tuple(problems))
        except InputError as error:
            results[method] = MethodResult(None, None, (str(error),))
    return results


def _at_horizon(
    source: TransitionMatrix, years: float, method: str
) -> tuple[TransitionMatrix, FloatArray]:
    """Return the new matrix, and what it implies for the source's horizon."""
    method = choose("The method", method, METHODS)
    _require_horizon(source)
    periods = whole_ratio(years, source.horizon)
    if periods == 1:
        return source, source.values
    if periods:
        power = np.linalg.matrix_power(source.values, periods)
        power /= power.sum(axis=1, keepdims=True)
        return TransitionMatrix(power, source.scale, years, notes=source.notes), source.values
    if method != "qom":
        rates = generator(source, method)
        return rates.transition_matrix(years), rates.transition_matrix(source.horizon).values
    root = linalg.expm(_logarithm(source) * (years / source.horizon))
    values = _regularise.qom_projection(root)
    implied = linalg.fractional_power(
        values, whole_ratio(source.horizon, years) or source.horizon / years
    )
    notes = (
        *source.notes,
        *_floored(int((root < -ROUNDING).sum()), "entry", "root", method),
        *_lost_pds(source, values, implied, method),
    )
    return TransitionMatrix(values, source.scale, years, notes=notes), implied


def _require_horizon(source: TransitionMatrix) -> None:
    if source.horizon == 0:
        raise InputError("A matrix over no time says nothing about other horizons.")


def _logarithm(source: TransitionMatrix) -> FloatArray:
    try:
        return linalg.logm(source.values)
    except linalg.NoLogarithmError as error:
        raise linalg.NoLogarithmError(f"{error} Use the method best, which needs none.") from None


def _repaired(source: TransitionMatrix, method: str) -> Generator:
    log_matrix = _logarithm(source)
    negative = int((log_matrix[~np.eye(len(source), dtype=bool)] < -ROUNDING).sum())
    notes = *source.notes, *_floored(negative, "rate", "logarithm", method)
    return Generator(_REPAIRS[method](log_matrix) / source.horizon, source.scale, notes=notes)


def _best(source: TransitionMatrix) -> Generator:
    from creditmig.matrices._closest import closest_generator

    try:
        start = _regularise.weighted_adjustment(linalg.logm(source.values))
    except linalg.NoLogarithmError:
        start = with_diagonal(source.values, 0)
    has_pds = source.scale.default is not None
    rates, converged = closest_generator(source.values, start, hold_pds=has_pds)
    result = Generator(rates / source.horizon, source.scale, notes=source.notes)
    implied = linalg.expm(rates)
    gap = np.abs(implied - source.values).max()
    notes = [f"The closest generator (method best) changes an entry by at most {gap:.3g}."]
    if has_pds:
        notes += missed_pds(result, implied, source.values[:-1, -1], "best")[1]
    if not converged:
        notes.append("The method best stopped short: a closer generator may exist.")
        warn(notes[-1])
    return result._noting(*notes)


def _floored(count: int, noun: str, place: str, method: str) -> list[str]:
    what = counted(count, f"negative {noun}")
    return [f"The method {method} set {what} of the {place} to zero."] if count else []


def _lost_pds(
    source: TransitionMatrix, step: FloatArray, implied: FloatArray, method: str
) -> list[str]:
    """Warn of each PD that is zero in the step, or that is less than half of what it was."""
    if source.scale.default is None:
        return []
    before, after = source.values[:, -1], implied[:, -1]
    lost = np.flatnonzero((before > ROUNDING) & ((step[:, -1] == 0) | (after < before / 2)))
    if not len(lost):
        return []
    each = (f"{source.states[i]} ({before[i]:.4%} becomes {after[i]:.4%})" for i in lost)
    message = (
        f"The method {method} wipes out default risk: over {_time.spell(source.horizon)}, the PD "
        f"of {listing(each)}. The methods best and jlt keep every PD."
    )
    warn(message)
    return [message]
