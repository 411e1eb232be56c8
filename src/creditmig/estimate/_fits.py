"""What the results of all estimators share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from creditmig import _time
from creditmig._errors import InputError, choose, collecting_warnings, listing, whole_number
from creditmig._intervals import Intervals, labelled, tail_of
from creditmig._seeds import Rng, seed_of
from creditmig._typing import BoolArray, FloatArray
from creditmig.estimate import _delta
from creditmig.estimate._delta import Spread
from creditmig.ratings import Generator, RatingHistory, RatingScale, TransitionMatrix


class _WithIntervals(ABC):
    scale: RatingScale

    @abstractmethod
    def transition_matrix(self, horizon: _time.Length = 1) -> TransitionMatrix:
        """Return the estimated matrix over any horizon."""

    def intervals(self, horizon: _time.Length = 1, level: float = 0.95) -> Intervals:
        """Return a confidence interval for each entry of that matrix."""
        matrix = self.transition_matrix(horizon)
        lower, upper = self._bounds(matrix, tail_of(level))
        return labelled(
            self.scale,
            level,
            matrix.values,
            np.clip(lower, 0, matrix.values),
            np.clip(upper, matrix.values, 1),
        )

    def pd_intervals(
        self, horizons: _time.Length | Iterable[_time.Length] = 1, level: float = 0.95
    ) -> Intervals:
        """Return intervals for the PDs, by rating and horizon in years."""
        if self.scale.default is None:
            raise InputError(
                f"The scale {listing(self.scale)} has no default state. Give the option states, "
                "with default last."
            )
        return Intervals._of_default(
            {years: self.intervals(years, level) for years in _time.several(horizons, "A horizon")}
        )

    @abstractmethod
    def _bounds(self, matrix: TransitionMatrix, tail: float) -> tuple[FloatArray, FloatArray]: ...


@dataclass(frozen=True, eq=False)
class Fit(_WithIntervals):
    """The result of any estimator. Its intervals are analytic; see also `bootstrap`."""

    scale: RatingScale
    counts: FloatArray = field(repr=False)
    """The moves [from, to] that the estimate rests on."""
    notes: tuple[str, ...]
    _history: RatingHistory | None = field(repr=False)
    _refit: Callable[[RatingHistory], "Fit"] = field(repr=False)

    def bootstrap(
        self,
        replicates: int = 1000,
        *,
        rng: Rng = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> "Bootstrap":
        """Estimate again from issuers drawn with replacement."""
        if (history := self._history) is None:
            raise InputError(
                "A bootstrap draws issuers, so it needs the whole history, not its counts."
            )
        count, seed, fits = whole_number("replicates", replicates, 20, 1_000_000), seed_of(rng), []
        random, issuers = np.random.default_rng(seed), np.unique(history._owner)
        bare = history._with(_attributes={})
        with collecting_warnings():
            for done in range(count):
                fits.append(
                    self._refit(bare._of_issuers(random.choice(issuers, len(issuers))))._essence()
                )
                if progress:
                    progress(done + 1, count)
        return Bootstrap(self, seed, tuple(fits))

    @abstractmethod
    def _essence(self) -> Generator | TransitionMatrix:
        """What the estimate at any horizon follows from."""


@dataclass(frozen=True, eq=False)
class RateFit(Fit):
    """The result of an estimator that has a generator."""

    generator: Generator
    exposure: FloatArray = field(repr=False)
    """The years spent in each state, weighted as the counts are."""
    log_likelihood: float

    def transition_matrix(self, horizon: _time.Length = 1) -> TransitionMatrix:
        return self.generator.transition_matrix(horizon)

    def rate_intervals(self, level: float = 0.95, *, form: str = "log") -> Intervals:
        """Return an interval for each rate.

        The `form` "log" stays positive. "linear" is the plain Wald interval, which may pass zero.
        """
        rates, tail, link = (
            self.generator.values,
            tail_of(level),
            choose("form", form, ["log", "linear"]),
        )
        spread, diagonal = self._spread(tail), np.eye(len(rates), dtype=bool)
        lower, upper = _delta.propagate(rates, spread, lambda change: change, tail, "log")
        lower, upper = (
            np.where(diagonal, lower, lower.clip(0)),
            np.where(diagonal, upper.clip(max=0), upper),
        )
        if link == "linear":
            variance = self._rate_variance(spread)
            plain = _delta.wald(rates, variance, tail, link)
            lower, upper = np.where(variance > 0, plain, (lower, upper))
        return labelled(self.scale, level, rates, lower, upper)

    def _bounds(self, matrix: TransitionMatrix, tail: float) -> tuple[FloatArray, FloatArray]:
        slope = _delta.exponential_slope(self.generator.values, matrix.horizon)
        return _delta.propagate(matrix.values, self._spread(tail), slope, tail, "logit")

    def _rate_variance(self, spread: Spread) -> FloatArray:
        changes = spread.direction(slice(None))
        return np.asarray(
            (changes * np.tensordot(np.asarray(spread.covariance), changes, 1)).sum(axis=0)
        )

    def _essence(self) -> Generator:
        return self.generator

    @abstractmethod
    def _spread(self, tail: float) -> Spread: ...


@dataclass(frozen=True, eq=False)
class Bootstrap(_WithIntervals):
    """Percentile intervals over resampled issuers.

    No resample shows a move that the data lack, so such an entry keeps its analytic upper bound.
    """

    fit: Fit = field(repr=False)
    seed: int
    replicates: tuple[Any, ...] = field(repr=False)
    """The generator of each resample, or its matrix."""

    def __post_init__(self) -> None:
        vars(self).update(scale=self.fit.scale)

    def transition_matrix(self, horizon: _time.Length = 1) -> TransitionMatrix:
        return self.fit.transition_matrix(horizon)

    def rate_intervals(self, level: float = 0.95) -> Intervals:
        if not isinstance(self.fit, RateFit):
            raise InputError("This estimator has no rates. Ask for intervals of its matrix.")
        ceiling = self.fit.rate_intervals(level).upper.to_numpy()
        return labelled(
            self.scale,
            level,
            self.fit.generator.values,
            *self._percentiles(self.replicates, tail_of(level), ceiling),
        )

    def _bounds(self, matrix: TransitionMatrix, tail: float) -> tuple[FloatArray, FloatArray]:
        with collecting_warnings():
            draws = [
                (r.transition_matrix if isinstance(r, Generator) else r.at_horizon)(matrix.horizon)
                for r in self.replicates
            ]
        return self._percentiles(draws, tail, self.fit._bounds(matrix, tail)[1])

    def _percentiles(
        self, draws: Iterable[Any], tail: float, ceiling: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        lower, upper = np.quantile([draw.values for draw in draws], [tail, 1 - tail], axis=0)
        unseen = (self.fit.counts == 0) & possible_moves(self.scale)
        return lower, np.where(unseen, np.maximum(upper, ceiling), upper)


def possible_moves(scale: RatingScale) -> BoolArray:
    moves = ~np.eye(len(scale), dtype=bool)
    moves[-1] &= scale.default is None
    return moves


def empty_notes(
    scale: RatingScale, held: FloatArray, moves: FloatArray, row: str = "stays where it is"
) -> tuple[str, ...]:
    """Say which rows rest on no data."""
    notes = []
    if not (moves * possible_moves(scale)).any():
        notes.append("No rating changed in the window, so nothing moves in the estimate.")
    if unheld := [
        s for s, amount in zip(scale, held, strict=True) if amount <= 0 and s != scale.default
    ]:
        notes.append(f"Nobody held {listing(unheld)} in the window, so an issuer there {row}.")
    return tuple(notes)
