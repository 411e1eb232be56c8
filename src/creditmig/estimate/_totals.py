"""Weighted counts and exposures: all that the continuous-time likelihood needs of a history."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from creditmig import _time
from creditmig._errors import InputError, listing
from creditmig._typing import FloatArray
from creditmig.estimate._pass import tally
from creditmig.ratings import DataQuality, RatingHistory, RatingScale
from creditmig.ratings._clock import Clock
from creditmig.ratings._history import as_history
from creditmig.ratings._matrix import as_generator


@dataclass(frozen=True, eq=False)
class Totals:
    """Those of histories with no issuer in common add up with `+`."""

    scale: RatingScale
    counts: FloatArray
    """The weighted moves [from, to]: the numerator of eq. 17."""
    exposure: FloatArray
    """The weighted years in each state: its denominator."""
    half_life: float | None
    quality: DataQuality = field(repr=False)
    notes: tuple[str, ...]
    _squares: FloatArray = field(repr=False)
    _clock: Clock = field(repr=False)
    _window: tuple[float, float] = field(repr=False)

    @property
    def start(self) -> Any:
        return self._clock.label(self._window[0])

    @property
    def end(self) -> Any:
        return self._clock.label(self._window[1])

    def log_likelihood(self, generator: ArrayLike) -> float:
        """Return eq. 16, less its constant in log dt."""
        rates = as_generator(generator)
        if rates.states != self.scale.states and rates.states != tuple(
            map(str, range(len(self.scale)))
        ):
            raise InputError(
                f"The generator is on {listing(rates.scale)}, but the history on "
                f"{listing(self.scale)}."
            )
        return float(log_likelihood(self.counts, self.exposure, rates.values))

    def __add__(self, other: Self) -> Self:
        if not isinstance(other, Totals):
            return NotImplemented
        if (self.scale, self.half_life, self._clock.unit is None) != (
            other.scale,
            other.half_life,
            other._clock.unit is None,
        ):
            raise InputError(
                "Totals add up only on one scale, half-life and kind of time. Read each history "
                "with the same option states."
            )
        end = max(self._window[1], other._window[1])
        ours, theirs = (
            math.exp(-decay_of(self.half_life) * (end - t._window[1])) for t in (self, other)
        )
        return replace(
            self,
            counts=ours * self.counts + theirs * other.counts,
            exposure=ours * self.exposure + theirs * other.exposure,
            quality=DataQuality.total([self.quality, other.quality]),
            notes=tuple(dict.fromkeys(self.notes + other.notes))[:50],
            _squares=ours**2 * self._squares + theirs**2 * other._squares,
            _window=(min(self._window[0], other._window[0]), end),
        )


def count(
    history: RatingHistory | Iterable[RatingHistory] | Any,
    *,
    start: Any = None,
    end: Any = None,
    half_life: _time.Length | None = None,
) -> Totals:
    """Return the totals of a history, or of many parts taken one at a time, which need an `end`."""
    if isinstance(history, RatingHistory | dict) or hasattr(history, "columns"):
        return _totals(as_history(history), (), start, end, half_life)[()]
    if not isinstance(history, Iterable) or isinstance(history, str):
        raise InputError(
            f"history is a {type(history).__name__}, but must be a RatingHistory: see read_history."
        )
    if end is None:
        raise InputError("A history in parts needs the option end, so that all share one window.")
    parts = (count(part, start=start, end=end, half_life=half_life) for part in history)
    if (first := next(parts, None)) is None:
        raise InputError("There is no history to count. Give at least one.")
    return reduce(add, parts, first)


def count_by(
    history: RatingHistory,
    by: str | Sequence[str],
    *,
    start: Any = None,
    end: Any = None,
    half_life: _time.Length | None = None,
) -> dict[Any, Totals]:
    """Return the totals for each value of an attribute, or each tuple of values of several."""
    totals = _totals(
        as_history(history), [by] if isinstance(by, str) else by, start, end, half_life
    )
    return {labels[0] if isinstance(by, str) else labels: each for labels, each in totals.items()}


def as_totals(history: Any, start: Any, end: Any, half_life: _time.Length | None) -> Totals:
    if not isinstance(history, Totals):
        return count(history, start=start, end=end, half_life=half_life)
    if (start, end, half_life) != (None, None, None):
        raise InputError("Totals have their window and half-life already. Give those to count.")
    return history


def half_life_of(half_life: _time.Length | None) -> float | None:
    return None if half_life in (None, math.inf) else _time.years(half_life, "half_life")


def decay_of(half_life: float | None) -> float:
    return math.log(2) / half_life if half_life else 0.0


def log_likelihood(counts: FloatArray, exposure: FloatArray, rates: FloatArray) -> FloatArray:
    """Eq. 16 for stacks."""
    leaving = np.einsum("...ii->...i", rates)
    return np.asarray(
        xlogy(counts, np.abs(rates)).sum(axis=(-2, -1)) + (exposure * leaving).sum(axis=-1)
    )


def _totals(
    history: RatingHistory, by: Sequence[str], start: Any, end: Any, half_life: _time.Length | None
) -> dict[tuple[str, ...], Totals]:
    window, years = history._window(start, end), half_life_of(half_life)
    groups, labels = history._groups(by) if by else (None, [()])
    (counts,), (squares,), (exposure,) = tally(history, np.array(window), decay_of(years), groups)
    return {
        label: Totals(
            history.scale,
            counts[k].copy(),
            exposure[k],
            years,
            history.quality,
            history.notes,
            squares[k].copy(),
            history._clock,
            window,
        )
        for k, label in enumerate(labels)
    }
