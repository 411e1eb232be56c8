"""Estimates at many dates from one pass, and the half-life that forecasts best."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from creditmig import _time, linalg
from creditmig._errors import InputError, choose, collecting_warnings, listing, warn
from creditmig._typing import FloatArray
from creditmig.estimate._duration import occurrence_rates
from creditmig.estimate._fits import possible_moves
from creditmig.estimate._pass import Tally, tally
from creditmig.estimate._smoothed import smoothed
from creditmig.estimate._totals import Totals, decay_of, half_life_of, log_likelihood
from creditmig.ratings import Generator, RatingHistory, RatingScale
from creditmig.ratings._history import as_history

_HALF_LIVES = (0.5, 1, 2, 3, 5, 10, 20, math.inf)


@dataclass(frozen=True, eq=False)
class Rolling:
    """Estimates as of each date, from all that was known by then."""

    scale: RatingScale
    dates: pd.Index
    rates: FloatArray = field(repr=False)
    """[date, from, to]"""
    counts: FloatArray = field(repr=False)
    exposure: FloatArray = field(repr=False)
    half_life: float | None

    def generators(self) -> dict[Any, Generator]:
        return {
            date: Generator(rates, self.scale)
            for date, rates in zip(self.dates, self.rates, strict=True)
        }

    def probabilities(self, horizon: _time.Length = 1, to: str | None = None) -> pd.DataFrame:
        """Return by date and grade the chance of ending in the state `to`, or else in default."""
        column = self.scale.index(self.scale.states[-1] if to is None else to)
        matrices = linalg.expm(_time.years(horizon, "The horizon") * self.rates)
        return pd.DataFrame(
            matrices[:, : len(self.scale.grades), column], self.dates, list(self.scale.grades)
        )


@dataclass(frozen=True, eq=False)
class HalfLifeChoice:
    half_life: float
    """In years. Infinite if equal weights forecast best."""
    scores: pd.Series
    """The out-of-sample log-likelihood of each candidate."""
    dates: pd.Index = field(repr=False)
    """When the forecasts were made."""


def rolling(
    history: RatingHistory | Any,
    dates: _time.Length | Iterable[Any] = "1m",
    *,
    start: Any = None,
    end: Any = None,
    half_life: _time.Length | None = None,
    method: str = "duration",
) -> Rolling:
    """Estimate at each of the `dates`, or at that spacing back from the window's end.

    `method` is "duration" or "smoothed".
    """
    history, years = as_history(history), half_life_of(half_life)
    first, last = history._window(start, end)
    if isinstance(dates, str) or not isinstance(dates, Iterable):
        times = history._clock.grid(last, first, _time.years(dates, "The spacing"))
        times = times[(times > first + 1e-6) | (times == last)]
    else:
        times = np.unique([history._clock.years(date, "A date") for date in dates])
        if not len(times) or times[0] < first:
            raise InputError(
                f"The dates must be one or more from {history._clock.spell(first)} on."
            )
    totals = _up_to(history, first, times, years)
    rates = _rates(history, totals, method)
    return Rolling(
        history.scale, history._clock.labels(times), rates, totals.counts, totals.exposure, years
    )


def choose_half_life(
    history: RatingHistory | Any,
    horizon: _time.Length = 1,
    *,
    candidates: Iterable[_time.Length] = _HALF_LIVES,
    start: Any = None,
    end: Any = None,
    method: str = "duration",
) -> HalfLifeChoice:
    """Score each half-life by the likelihood that its estimates give the `horizon` after them.

    Forecasts follow one another through the last two thirds of the window. Each row gets one more
    year at risk and a tenth of a move, spread evenly, so that a first move does not rule all out.
    """
    history, years = as_history(history), _time.years(horizon, "The horizon")
    first, last = history._window(start, end)
    times = history._clock.grid(last, first + (last - first) / 3, years)
    if len(times) < 2:
        raise InputError(
            f"The window must be at least 1.5 times the horizon of {_time.spell(years)}. Shorten "
            "the horizon."
        )
    counts, _, exposure = (each[:, 0] for each in tally(history, times, 0))
    floor, scores = 0.1 * possible_moves(history.scale) / max(len(history.scale) - 1, 1), {}
    for half_life in sorted({half_life_of(each) or math.inf for each in candidates}):
        known = _up_to(history, first, times[:-1], half_life)
        expected = np.maximum(_rates(history, known, method), 0) * known.exposure[..., None]
        scores[half_life] = log_likelihood(
            counts, exposure, occurrence_rates(expected + floor, known.exposure + 1)
        ).sum()
    if not scores:
        raise InputError(f"There are no candidates. Give some, such as {listing(_HALF_LIVES)}.")
    table = pd.Series(scores, name="log_likelihood").rename_axis("half_life")
    return HalfLifeChoice(
        max(reversed(scores), key=scores.__getitem__), table, history._clock.labels(times[:-1])
    )


def _up_to(
    history: RatingHistory, first: float, times: FloatArray, half_life: float | None
) -> Tally:
    decay = decay_of(half_life)
    counts, squares, exposure = (
        np.ascontiguousarray(each[:, 0]) for each in tally(history, np.append(first, times), decay)
    )
    for k, kept in enumerate(np.exp(-decay * np.diff(times)).tolist()):
        counts[k + 1] += kept * counts[k]
        squares[k + 1] += kept**2 * squares[k]
        exposure[k + 1] += kept * exposure[k]
    return Tally(counts, squares, exposure)


def _rates(history: RatingHistory, totals: Tally, method: str) -> FloatArray:
    if choose("method", method, ["duration", "smoothed"]) == "duration":
        return occurrence_rates(totals.counts, totals.exposure)
    with collecting_warnings():
        fits = [
            smoothed(
                Totals(
                    history.scale,
                    counts,
                    exposure,
                    None,
                    history.quality,
                    (),
                    squares,
                    history._clock,
                    (0, 0),
                )
            )
            for counts, squares, exposure in zip(*totals, strict=True)
        ]
    if failed := sum(not fit.converged for fit in fits):
        warn(
            f"The smoothed fit did not converge at {failed} of {len(fits)} dates. Use a longer "
            "half-life."
        )
    return np.array([fit.generator.values for fit in fits])
