"""Default and downgrade over many horizons. Figures refer to Berd, "Dynamic Estimation of Credit
Rating Transition Probabilities"."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from operator import matmul
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from creditmig import _time
from creditmig._errors import InputError, listing
from creditmig._typing import FloatArray
from creditmig.ratings import Generator, RatingScale, TransitionMatrix
from creditmig.ratings._grouping import grouping
from creditmig.ratings._matrix import as_generator, as_matrix, with_diagonal

Chain = TypeVar("Chain", Generator, TransitionMatrix)
TEN_YEARS = range(1, 11)


@dataclass(frozen=True)
class DefaultCurves:
    """Tables by rating and horizon in years."""

    cumulative: pd.DataFrame
    """The chance of default by the horizon (figure 11)."""
    marginal: pd.DataFrame
    """The chance, seen from today, of default between the horizon before and this one."""
    forward: pd.DataFrame
    """The same chance, given survival to the horizon before."""


def chain(matrices: Iterable[ArrayLike]) -> TransitionMatrix:
    """Return the matrix over successive periods, the earliest first."""
    if not (periods := [as_matrix(matrix) for matrix in matrices]):
        raise InputError("There is no matrix to chain. Give one for each period.")
    return reduce(matmul, periods)


def default_curves(source: Any, horizons: Iterable[_time.Length] = TEN_YEARS) -> DefaultCurves:
    """Return the PD curves of a generator, of a matrix, or of a list of successive matrices.

    A list brings its own horizons.
    """
    if isinstance(source, list | tuple) and source and isinstance(source[0], TransitionMatrix):
        matrices = list(accumulate(source, matmul))
    else:
        matrices = _at_horizons(_as_chain(source), horizons)
    cumulative = pd.DataFrame({m.horizon: m.default_probabilities for m in matrices}).rename_axis(
        "from"
    )
    before = cumulative.shift(axis=1, fill_value=0)
    marginal = (cumulative - before).clip(lower=0)
    return DefaultCurves(
        cumulative, marginal, (marginal / (1 - before)).where(before < 1, 1).clip(upper=1)
    )


def warf(source: Any, weights: Mapping[str, float] | None = None) -> Any:
    """Return each rating's factor, its 10-year PD in basis points; with `weights`, their mean."""
    given = _as_chain(source)
    factors = 1e4 * default_curves(given, [10]).cumulative.iloc[:, 0].rename("warf")
    if weights is None:
        return factors
    shares = _weights(given.scale, weights, 0)
    return float(np.append(factors, 1e4) @ shares / shares.sum())


def first_passage(
    source: Any, barrier: str, horizons: Iterable[_time.Length] = TEN_YEARS
) -> pd.DataFrame:
    """Return the chance of having been at `barrier` or worse by each horizon (figure 12).

    A transition matrix goes through its generator, so that a fall between its dates counts.
    """
    given = _as_chain(source)
    rates = given if isinstance(given, Generator) else given.generator()
    scale, k = rates.scale, rates.scale.index(barrier)
    if k == 0 or scale.states[k] == scale.withdrawn:
        raise InputError(
            f"The barrier is {barrier}, but must be one of {listing(scale.grades[1:])}, or default."
        )
    safe = np.array([j < k or state == scale.withdrawn for j, state in enumerate(scale)])
    stopped = np.pad(rates.values[np.ix_(safe, safe)], (0, 1))
    stopped[:-1, -1] = rates.values[np.ix_(safe, ~safe)].sum(axis=1)
    states = RatingScale([*np.array(scale.states)[safe], scale.states[k]])
    return default_curves(Generator(stopped, states), horizons).cumulative


def coarse_grain(
    source: Chain,
    groups: Mapping[str, str] | None = None,
    weights: Mapping[str, float] | None = None,
) -> Chain:
    """Merge notches into letter grades, or into the `groups` that map each grade (eq. 23).

    Columns are summed. Rows are averaged, equally or by `weights`.
    """
    given = _as_chain(source)
    scale, place = grouping(given.scale, groups)
    member = np.eye(len(scale))[place]
    shares = member.T * _weights(given.scale, weights or {}, 1)
    for k in np.flatnonzero(~shares.any(axis=1)):
        raise InputError(
            f"The weights within {scale.states[k]} are all zero. Give one some weight."
        )
    values = shares / shares.sum(axis=1, keepdims=True) @ given.values @ member
    if isinstance(given, Generator):
        return Generator(with_diagonal(values, 0), scale, notes=given.notes)  # type: ignore[return-value]
    return TransitionMatrix(values, scale, given.horizon, notes=given.notes)  # type: ignore[return-value]


def _as_chain(source: Any) -> Generator | TransitionMatrix:
    if isinstance(source, Generator | TransitionMatrix):
        return source
    return as_generator(source) if np.any(np.asarray(source) < 0) else as_matrix(source)


def _at_horizons(
    source: Generator | TransitionMatrix, horizons: Iterable[_time.Length]
) -> list[TransitionMatrix]:
    at = source.transition_matrix if isinstance(source, Generator) else source.at_horizon
    return [at(years) for years in _time.several(horizons, "A horizon")]


def _weights(scale: RatingScale, weights: Mapping[str, float], usual: float) -> FloatArray:
    values = np.full(len(scale), float(usual))
    for rating, weight in weights.items():
        values[scale.index(rating)] = weight
    if not (np.isfinite(values).all() and values.min() >= 0 and values.any()):
        raise InputError("The weights must be finite, not negative, and not all zero.")
    return values
