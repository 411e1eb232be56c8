"""Fitting a matrix to a bank's PDs (section 4)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from statistics import fmean
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from creditmig import _time
from creditmig._errors import InputError, choose, listing, number_between, warn
from creditmig._typing import FloatArray
from creditmig.ratings import RatingScale, TransitionMatrix, _symbols
from creditmig.ratings._matrix import as_matrix, with_diagonal

if TYPE_CHECKING:
    import pandas as pd

Pds: TypeAlias = "Mapping[Any, float] | pd.Series[float] | ArrayLike"
PD_RULES = ("floor", "replace")
RESCALINGS = ("diagonal", "proportional")
AGGREGATES = ("average", "maximum")


def adjust(
    matrix: ArrayLike,
    pds: Pds | None = None,
    *,
    pd_rule: str = "floor",
    absorb: str | Iterable[str] | None = None,
    rescaling: str = "diagonal",
) -> TransitionMatrix:
    """Merge PDs into a matrix, absorb low grades into default, and rescale, in that order.

    `pds` are by rating, over the matrix's horizon; the rule "floor" only raises the matrix's own,
    and "replace" overwrites them. `absorb` names the grade from which on all count as default.
    For `rescaling`, see `rescale`.
    """
    matrix = as_matrix(matrix)
    pd_rule = choose("The PD rule", pd_rule, PD_RULES)
    rescaling = choose("The rescaling", rescaling, RESCALINGS)
    if pds is None and absorb is None:
        return matrix
    own = np.array([*matrix.default_probabilities.values(), 1])
    values, scale, notes = matrix.values.copy(), matrix.scale, list(matrix.notes)
    absorbed = _absorbed(scale, absorb)
    kept = np.array([state not in absorbed for state in scale])
    if pds is not None:
        given = pds_on(scale, pds, optional=absorbed)
        _check_units(given, own)
        values[:, -1] = np.fmax(own, given) if pd_rule == "floor" else np.nan_to_num(given)
        values[-1, -1] = 1
        changes = [
            f"{state} {old:.4%} to {new:.4%}"
            for state, old, new in zip(scale, own, values[:, -1], strict=True)
            if abs(new - old) > 1e-15 and state not in absorbed
        ]
        notes.append(
            f"The PD rule {pd_rule} changed {listing(changes) or 'nothing'}"
            + (f"; rows were brought back to 1 by {rescaling} rescaling." if changes else ".")
        )
    if absorbed:
        values[:, -1] += values[:, ~kept].sum(axis=1)
        states = [state for state in scale if state not in absorbed]
        scale = RatingScale(states, withdrawn=scale.withdrawn)
        notes.append(f"Moves to {listing(absorbed)} count as default.")
    values = _rescaled(values[np.ix_(kept, kept)], rescaling, scale.states)
    return TransitionMatrix(values, scale, matrix.horizon, notes=notes)


def rescale(
    values: ArrayLike, method: str = "diagonal", *, horizon: _time.Length = 1
) -> TransitionMatrix:
    """Bring the rows of a square table to a sum of one, leaving the last column as it is.

    "diagonal" changes the diagonal alone (eq. 11). "proportional" scales all entries but the PD,
    and so can lower the chance of a downgrade.
    """
    method = choose("The rescaling", method, RESCALINGS)
    array = np.array(values, dtype=np.float64)
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise InputError(f"The table has the shape {array.shape}, but must be square.")
    states = [str(label) for label in getattr(values, "columns", range(len(array)))]
    gap = np.abs(array.sum(axis=1) - 1).max()
    note = f"Rows missed 1 by up to {gap:.2g}, and were brought to it by {method} rescaling."
    rescaled: Any = _rescaled(array, method, states)
    if hasattr(values, "columns"):
        rescaled = cast(Any, type(values))(rescaled, getattr(values, "index", None), states)
    return TransitionMatrix(rescaled, horizon=horizon, notes=[note])


def aggregate_pds(
    pds: Mapping[Any, float] | pd.Series[float],
    rating_of: Mapping[Any, str] | pd.Series[str] | RatingScale,
    how: str = "average",
) -> dict[str, float]:
    """Turn PDs by internal grade into PDs by rating, by "average" or "maximum" (tables 13-16).

    `rating_of` maps each grade to its rating; a `RatingScale` maps agency notches to its states.
    """
    combine = fmean if choose("The PD aggregate", how, AGGREGATES) == "average" else max
    members = defaultdict(list)
    for grade, value in pds.items():
        if isinstance(rating_of, RatingScale):
            rating = rating_of.convert(grade)
        elif grade in rating_of:
            rating = cast(Any, rating_of)[grade]
        else:
            raise InputError(f"The grade {grade!r} has a PD but no rating. Add it to the mapping.")
        members[rating].append(number_between(f"The PD of {grade}", value, 0, 1, ends=True))
    return {rating: combine(values) for rating, values in members.items()}


def pds_on(scale: RatingScale, pds: Pds, optional: Iterable[str] = ()) -> FloatArray:
    """Return a PD for each state, NaN where none is needed and none is given."""
    pairs: Any
    if hasattr(pds, "items"):
        table: Any = pds
        pairs = (table.squeeze(axis=1) if hasattr(pds, "columns") else table).items()
    else:
        values = np.atleast_1d(np.asarray(pds)).tolist()
        if len(values) not in (len(scale) - 1, len(scale)):
            raise InputError(f"{len(values)} PDs are given, but the scale is {listing(scale)}.")
        pairs = zip(scale, values, strict=False)
    result = np.full(len(scale), np.nan)
    for rating, value in pairs:
        position = scale.find(rating)
        if position is None and _lies_below(scale, rating):
            continue  # the matrix has absorbed this grade already
        if position is None:
            raise InputError(f"Among the PDs: {scale._unknown(rating)}")
        if not np.isnan(result[position]):
            raise InputError(f"The PD of {scale.states[position]} is given twice. Keep one.")
        result[position] = number_between(f"The PD of {rating}", value, 0, 1, ends=True)
    needed = [state for state in scale.states[:-1] if state not in optional]
    if missing := [state for state in needed if np.isnan(result[scale.index(state)])]:
        raise InputError(f"There is no PD for {listing(missing)}. Give one for every rating.")
    return result


def _lies_below(scale: RatingScale, rating: object) -> bool:
    symbol, rank = _symbols.sp_symbol(rating), _symbols.SP_NOTCHES.index
    if not scale._sp or symbol is None or _symbols.letter_of(symbol) in scale._sp:
        return False
    return rank(symbol) > rank(scale._sp[-1])


def _absorbed(scale: RatingScale, absorb: str | Iterable[str] | None) -> tuple[str, ...]:
    names = absorb.split(",") if isinstance(absorb, str) else list(absorb or ())
    if not names:
        return ()
    first = min(_best_notch(scale, name) for name in names)
    if not 0 < first < len(scale.grades):
        raise InputError(
            f"{scale.states[first]} cannot be absorbed into default. Name one of "
            f"{listing(scale.grades[1:])}."
        )
    return scale.grades[first:]


def _best_notch(scale: RatingScale, name: str) -> int:
    """On a notched scale, "CCC" means the whole grade, which starts at CCC+."""
    position = scale.index(name)
    whole_grade = _symbols.normalise(name).isalpha()
    if whole_grade and 0 < position < len(scale._sp):
        return position - (scale._sp[position - 1] == scale._sp[position] + "+")
    return position


def _check_units(given: FloatArray, own: FloatArray) -> None:
    both = (given > 0) & (own > 0) & (own < 1)
    if both.sum() >= 2 and (ratio := np.median(given[both] / own[both])) > 30:
        warn(
            f"The PDs are typically {ratio:.0f} times the matrix's own. If they are in percent, "
            "give fractions or write them with a % sign."
        )


def _rescaled(values: FloatArray, method: str, states: Iterable[str]) -> FloatArray:
    if method == "diagonal":
        result = with_diagonal(values, 1)
    else:
        result, surviving = values.copy(), values[:, :-1].sum(axis=1)
        result[:, :-1] *= ((1 - values[:, -1]) / np.where(surviving > 0, surviving, 1))[:, None]
    for state, row in zip(states, result, strict=True):
        if row.min() < -1e-12:
            remedy = " or rescale proportionally" if method == "diagonal" and row[-1] <= 1 else ""
            raise InputError(
                f"Row {state} cannot be brought to a sum of 1: with a PD of {row[-1]:.4%}, an "
                f"entry would be {row.min():.4g}. Check the PD's units{remedy}."
            )
    return np.maximum(result, 0)
