"""The "gengen" generator: a shadow rating moves by single notches, and is seen at random."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from creditmig import _time
from creditmig._errors import listing, number_between, warn
from creditmig._typing import BoolArray, FloatArray
from creditmig.estimate import _delta
from creditmig.estimate._delta import Spread
from creditmig.estimate._duration import occurrence_rates, snapshot_notes
from creditmig.estimate._fits import RateFit, empty_notes, possible_moves
from creditmig.estimate._totals import Totals, as_totals
from creditmig.ratings import Generator, RatingHistory, RatingScale
from creditmig.ratings._matrix import as_generator, with_diagonal

_LEAST, _MOST, _NIL = 1e-9, 1e4, 1e-5  # shadow rates: their range, and what counts as zero
_TOLERANCE = 1e-4  # of the gradient, in standard errors


@dataclass(frozen=True, eq=False)
class SmoothedFit(RateFit):
    gengen: Generator = field(repr=False)
    """The shadow process, G of eq. 20."""
    reviews: float
    converged: bool
    totals: Totals = field(repr=False)
    _model: "_Gengen" = field(repr=False)
    _parameters: FloatArray = field(repr=False)

    def _spread(self, tail: float) -> Spread:
        """The sandwich covariance, since weights make this a quasi-likelihood."""
        model, x = self._model, self._parameters
        directions, rates = model.directions(x), self.generator.values
        moves = possible_moves(self.scale) & (rates > 1e-100)
        scores = directions[:, moves] / rates[moves]
        expected = (self.exposure[:, None] * rates)[moves]
        typical = (self.totals._squares.sum(axis=1) + 1e-300) / (self.counts.sum(axis=1) + 1e-300)
        information = (scores * expected) @ scores.T
        noise = (
            scores * expected * np.broadcast_to(typical[:, None], rates.shape)[moves]
        ) @ scores.T
        inside = (x > _NIL) & (np.diag(information) * x**2 > 1e-8)
        inverse = np.zeros_like(information)
        relative = np.outer(x[inside], x[inside])
        inverse[np.ix_(inside, inside)] = relative * np.linalg.pinv(
            information[np.ix_(inside, inside)] * relative, hermitian=True
        )
        slope = np.abs(model.objective(x)[1])
        reach = np.where(inside, 0, _delta.at_boundary(slope, np.zeros_like(x), tail))
        # Where default lies beyond several zero rates, no one of them has a slope to bound it by.
        unreached = (
            possible_moves(self.scale)
            & (rates == 0)
            & (np.array(self.scale.states) == self.scale.default)
        )
        direct = _delta.at_boundary(self.exposure[unreached.any(axis=1)], np.zeros(1), tail)
        directions = np.concatenate([directions, _delta.single_moves(unreached)(slice(None))])
        covariance, below = (
            np.pad(each, (0, len(direct))) for each in (inverse @ noise @ inverse, x * ~inside)
        )
        return Spread(directions.__getitem__, covariance, below, np.append(reach, direct))


def from_gengen(gengen: ArrayLike, reviews: float = 1) -> Generator:
    """Return the generator (I - G)^-1 - I of eq. 19, times the `reviews` in a year."""
    shadow = as_generator(gengen)
    revealed = np.linalg.inv(np.eye(len(shadow)) - shadow.values)
    return Generator(with_diagonal(_checked(reviews) * np.maximum(revealed, 0), 0), shadow.scale)


def smoothed(
    history: RatingHistory | Totals | Any,
    *,
    start: Any = None,
    end: Any = None,
    half_life: _time.Length | None = None,
    reviews: float | None = 1,
) -> SmoothedFit:
    """Maximise the time-weighted likelihood over the gengen's rates (eq. 19 to 21).

    The shadow rating is revealed `reviews` times a year, so no grade is left faster than that. The
    paper has 1; None estimates it. A withdrawn state keeps its unsmoothed rates.
    """
    totals = as_totals(history, start, end, half_life)
    model, scale = _Gengen(totals, None if reviews is None else _checked(reviews)), totals.scale
    x, converged = model.fit()
    notes = empty_notes(
        scale, totals.exposure, totals.counts, "moves as its neighbours imply"
    ) + snapshot_notes(history)
    leaving = -np.diag(occurrence_rates(totals.counts * model.smooth, totals.exposure))
    if reviews and (fast := [s for s, rate in zip(scale, leaving, strict=True) if rate > reviews]):
        notes += (
            f"Issuers leave {listing(fast)} faster than the {reviews:g} a year that the smoothing "
            "allows. Raise reviews, or have it estimated.",
        )
    if not converged:
        warn(
            "The smoothed fit did not converge. Use a longer window or half-life, or fewer grades."
        )
    generator = Generator(model.rates(x), scale, notes=notes)
    return SmoothedFit(
        scale,
        totals.counts,
        totals.notes + notes,
        history if isinstance(history, RatingHistory) else None,
        partial(smoothed, start=start, end=end, half_life=half_life, reviews=reviews),
        generator,
        totals.exposure,
        totals.log_likelihood(generator),
        Generator(model.shadow(x), scale),
        model.reviews(x),
        converged,
        totals,
        model,
        x,
    )


def _checked(reviews: float) -> float:
    return number_between("reviews", reviews, 0, np.inf)


def _neighbours(scale: RatingScale, rated: BoolArray) -> BoolArray:
    notch = np.cumsum(rated)
    return np.asarray(
        (np.abs(notch[:, None] - notch) == 1) & np.outer(rated, rated) & possible_moves(scale)
    )


class _Gengen:
    """Its parameters are the shadow rates, any rates of withdrawal, and perhaps `reviews`."""

    def __init__(self, totals: Totals, reviews: float | None) -> None:
        rated = np.array([state != totals.scale.withdrawn for state in totals.scale])
        self.counts, self.exposure, self.fixed_reviews = totals.counts, totals.exposure, reviews
        self.smooth = np.outer(rated, rated) & possible_moves(totals.scale)
        self.free, self.raw = (
            _neighbours(totals.scale, rated),
            possible_moves(totals.scale) & ~self.smooth,
        )
        self.cut, self.count = int(self.free.sum()), int(self.free.sum() + self.raw.sum())

    def reviews(self, x: FloatArray) -> float:
        return self.fixed_reviews or float(x[-1])

    def shadow(self, x: FloatArray) -> FloatArray:
        rates = np.zeros(self.free.shape)
        rates[self.free] = x[: self.cut]
        return with_diagonal(rates, 0)

    def revealed(self, x: FloatArray) -> FloatArray:
        return np.asarray(np.linalg.inv(np.eye(len(self.free)) - self.shadow(x)).clip(0))

    def rates(self, x: FloatArray) -> FloatArray:
        rates = self.reviews(x) * self.revealed(x) * self.smooth
        rates[self.raw] = x[self.cut : self.count]
        return with_diagonal(rates, 0)

    def directions(self, x: FloatArray) -> FloatArray:
        """The derivative of the generator by each parameter, from d(A^-1) = A^-1 dG A^-1."""
        revealed, (i, j) = self.revealed(x), np.nonzero(self.free)
        shadow = self.reviews(x) * revealed.T[i, :, None] * (revealed[j] - revealed[i])[:, None, :]
        own = [with_diagonal(revealed * self.smooth, 0)[None]] * (self.fixed_reviews is None)
        return np.concatenate([shadow, _delta.single_moves(self.raw)(slice(None)), *own])

    def objective(self, x: FloatArray) -> tuple[float, FloatArray]:
        """Minus the log-likelihood, and its gradient by the adjoint of `directions`."""
        rates, revealed = np.maximum(self.rates(x), 1e-300), self.revealed(x)
        moves = self.smooth | self.raw
        slope = np.where(moves, np.minimum(self.counts / rates, 1e150) - self.exposure[:, None], 0)
        back = self.reviews(x) * revealed.T @ (slope * self.smooth) @ revealed.T
        own = [(slope * self.smooth * revealed).sum()] * (self.fixed_reviews is None)
        gradient = np.concatenate(
            [(back - np.diag(back)[:, None])[self.free], slope[self.raw], own]
        )
        return -float(
            (self.counts * np.log(rates) - self.exposure[:, None] * rates)[moves].sum()
        ), -gradient

    def fit(self) -> tuple[FloatArray, bool]:
        """Search in logarithms, scaled by the moves that pass each rate, so all curve alike."""
        down = np.triu(self.counts).cumsum(axis=0)[:, ::-1].cumsum(axis=1)[:, ::-1]
        up = np.tril(self.counts)[::-1].cumsum(axis=0)[::-1].cumsum(axis=1)
        passing = np.where(np.triu(self.free), down, up)
        own = [self.counts.sum()] * (self.fixed_reviews is None)
        events = np.concatenate([passing[self.free], self.counts[self.raw], own])
        held = np.concatenate(
            [self.exposure[np.nonzero(m)[0]] for m in (self.free, self.raw)] + [own]
        )
        first = np.clip((events + 1e-3) / (held + 1e-3), 1e-3, 2)
        # With nothing to go by, a rate starts and stays at zero.
        first[events == 0], scaling = _LEAST, np.sqrt(events / 2 + 0.1)

        def scaled(z: FloatArray) -> tuple[float, FloatArray]:
            x = np.exp(z / scaling)
            value, gradient = self.objective(x)
            return value, gradient * x / scaling

        low = np.log(_LEAST) * scaling
        high = np.where(events > 0, np.log(_MOST) * scaling, low)
        if not events.any():
            return np.where(np.arange(len(first)) < self.count, 0.0, 1.0), True
        options: Any = {"maxiter": 5000, "ftol": 1e-15, "gtol": _TOLERANCE / 10, "maxcor": 30}
        z = minimize(
            scaled,
            np.log(first) * scaling,
            jac=True,
            method="L-BFGS-B",
            bounds=list(zip(low, high, strict=True)),
            options=options,
        ).x
        step = np.clip(z - scaled(z)[1], low, high) - z
        # Rounding in a large likelihood hides the last digits of its slope.
        return np.where(events > 0, np.exp(z / scaling), 0), bool(
            np.abs(step).max() < _TOLERANCE * (10 + events.sum() ** 0.5 / 10)
        )
