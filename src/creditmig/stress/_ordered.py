"""Ordered probit and logit, by Newton's method."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from creditmig._design import first_dependent
from creditmig._errors import InputError, counted, listing, warn
from creditmig._typing import FloatArray, IntArray

_TOLERANCE, _MAX_ITERATIONS, _MAX_CLASSES = 1e-11, 100, 200
_RUNNING_OFF = 1e-3  # a last step this long, in deviations of the index, would never end


class _Link(NamedTuple):
    log_cdf: Callable[[FloatArray], FloatArray]
    log_density: Callable[[FloatArray], FloatArray]
    score: Callable[[FloatArray], FloatArray]  # the slope of the log density
    quantile: Callable[[FloatArray], FloatArray]


_LINKS = {
    "probit": _Link(
        special.log_ndtr,
        lambda x: -0.5 * (x * x + math.log(2 * math.pi)),
        np.negative,
        special.ndtri,
    ),
    "logit": _Link(
        special.log_expit,
        lambda x: 2 * special.log_expit(x) - x,
        lambda x: -np.tanh(x / 2),
        special.logit,
    ),
}


@dataclass(frozen=True, eq=False)
class OrderedFit:
    """P(class k) = F(cuts[k] - x . coefficients) - F(cuts[k - 1] - x . coefficients) (eq. 4)."""

    coefficients: FloatArray
    cuts: FloatArray
    """Infinite beyond the classes that were observed, and equal around one that was not."""
    log_likelihood: float
    covariance: FloatArray = field(repr=False)
    """Of the coefficients and then the cuts; NaN for an infinite cut."""
    converged: bool
    link: str
    classes: tuple[Any, ...]
    names: tuple[str, ...]
    observations: int
    notes: tuple[str, ...]

    @property
    def stderr(self) -> FloatArray:
        return np.sqrt(np.diag(self.covariance)[: len(self.names)])

    @property
    def cut_stderr(self) -> FloatArray:
        return np.sqrt(np.diag(self.covariance)[len(self.names) :])

    def probabilities(self, x: ArrayLike) -> FloatArray:
        """Return [row, class] for new regressors."""
        columns = _regressors(x, None)[0]
        if columns.shape[1] != len(self.names):
            raise InputError(
                f"x has {columns.shape[1]} columns, but the fit has {listing(self.names)}."
            )
        edges = (
            np.concatenate([[-np.inf], self.cuts, [np.inf]])
            - (columns @ self.coefficients)[:, None]
        )
        return np.exp(_log_mass(_LINKS[self.link], edges[:, :-1], edges[:, 1:]))

    def summary(self) -> pd.DataFrame:
        estimate, stderr = (
            np.append(self.coefficients, self.cuts),
            np.sqrt(np.diag(self.covariance)),
        )
        index = pd.Index(
            [*self.names, *(f"{low} | {high}" for low, high in pairwise(self.classes))], name="term"
        )
        return pd.DataFrame(
            {
                "estimate": estimate,
                "stderr": stderr,
                "p_value": 2 * special.ndtr(-np.abs(estimate / stderr)),
            },
            index,
        )


def ordered_probit(
    y: ArrayLike, x: ArrayLike, *, classes: Sequence[Any] | None = None, penalty: ArrayLike = 0.0
) -> OrderedFit:
    """Fit outcomes `y` on regressors `x`, which need no constant.

    `classes` lists the outcomes from the lowest up. Left out, they are the categories of `y`, or
    the whole numbers from its least to its greatest. Rows with a missing outcome are left out and
    counted. `penalty` is the precision of a normal prior on each coefficient.
    """
    return _fit("probit", y, x, classes, penalty)


def ordered_logit(
    y: ArrayLike, x: ArrayLike, *, classes: Sequence[Any] | None = None, penalty: ArrayLike = 0.0
) -> OrderedFit:
    """The same with a logistic error."""
    return _fit("logit", y, x, classes, penalty)


def _fit(
    link: str, y: Any, x: Any, classes: Sequence[Any] | None, penalty: ArrayLike
) -> OrderedFit:
    codes, labels = _outcomes(y, classes)
    columns, names = _regressors(x, codes >= 0)
    codes, missing = codes[codes >= 0], int((codes < 0).sum())
    counts = np.bincount(codes, minlength=len(labels))
    if np.count_nonzero(counts) < 2:
        raise InputError("y has fewer than two different outcomes, so nothing can be fitted.")
    precision = np.asarray(penalty, dtype=np.float64)
    if (
        precision.shape not in ((), (len(names),))
        or not (np.isfinite(precision) & (precision >= 0)).all()
    ):
        raise InputError("penalty must be one number that is not negative, or one for each column.")
    precision = precision * np.ones(len(names))
    if (k := first_dependent(columns[:, precision == 0])) is not None:
        raise InputError(
            f"The column {np.array(names)[precision == 0][k]} is constant, or follows from those "
            "before it. Leave it out; the cuts stand for a constant."
        )
    # The search runs on standardised columns, so their units do not matter.
    centre, size = (
        columns.mean(axis=0),
        np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), 1),
    )
    problem = _Likelihood(
        _LINKS[link],
        ((columns - centre) / size)[np.argsort(codes.astype(np.int16), kind="stable")],
        counts[counts > 0],
        precision / size**2,
    )
    theta, value, information, last_step, converged = problem.maximise()

    p, notes = (
        len(names),
        [f"Left out {counted(missing, 'row')} without an outcome."] * bool(missing),
    )
    if not converged:
        running = np.abs(last_step[:p]) > 0.1 * np.abs(last_step[:p]).max(initial=0)
        notes.append(
            f"The likelihood has no maximum: {listing(np.array(names)[running])} separates the "
            "outcomes, so its coefficient runs off. Leave it out, or give a penalty."
        )
        warn(notes[-1])
    below = np.cumsum(counts > 0)[:-1]  # the observed classes under each cut
    finite = (below > 0) & (below < np.count_nonzero(counts))
    back = np.zeros((p + len(below), len(theta)))
    back[:p, :p], back[p:, :p] = np.diag(1 / size), centre / size
    back[p + np.flatnonzero(finite), p + below[finite] - 1] = 1
    estimate, known = back @ theta, np.where(np.append(np.ones(p, bool), finite), 1, np.nan)
    return OrderedFit(
        estimate[:p],
        np.where(finite, estimate[p:], np.where(below > 0, np.inf, -np.inf)),
        value + float(precision @ estimate[:p] ** 2) / 2,
        back @ _solve(information, back.T) * np.outer(known, known),
        converged,
        link,
        tuple(labels),
        tuple(names),
        len(codes),
        tuple(notes),
    )


def _outcomes(y: Any, classes: Sequence[Any] | None) -> tuple[IntArray, list[Any]]:
    given = y if isinstance(y, pd.Series | pd.Categorical) else np.asarray(y)
    if given.ndim != 1:
        raise InputError(f"y has the shape {given.shape}, but must have one outcome for each row.")
    values = pd.Series(given)
    if classes is None and isinstance(values.dtype, pd.CategoricalDtype):
        classes = list(values.cat.categories)
    elif classes is None:
        seen = pd.to_numeric(pd.Series(values.dropna().unique()), errors="coerce").astype(float)
        if not (seen % 1 == 0).all() or seen.max() - seen.min() >= _MAX_CLASSES:
            raise InputError(
                f"y must be up to {_MAX_CLASSES} whole numbers in a row. For other outcomes, "
                "give classes, the lowest first."
            )
        classes, values = (
            range(int(seen.min()), int(seen.max()) + 1) if len(seen) else (),
            values.astype(float),
        )
    if len(set(classes)) < len(classes) or len(classes) > _MAX_CLASSES:
        raise InputError(f"classes must name up to {_MAX_CLASSES} outcomes, each once.")
    codes = pd.Index(classes).get_indexer(pd.Index(values)).astype(np.int64)
    for row in np.flatnonzero((codes < 0) & values.notna().to_numpy()):
        raise InputError(
            f"y, row {row}: {values.iloc[row]!r} is none of the classes {listing(classes)}."
        )
    return codes, list(classes)


def _regressors(x: Any, used: Any) -> tuple[FloatArray, list[str]]:
    try:
        columns = np.asarray(x, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"x must hold numbers: {error}. Turn a categorical column into indicators."
        ) from None
    columns = columns[:, None] if columns.ndim == 1 else columns
    if columns.ndim != 2 or (used is not None and len(columns) != len(used)):
        raise InputError(f"x has the shape {columns.shape}, but needs one row for each outcome.")
    names = [
        str(name) for name in getattr(x, "columns", (f"x{k + 1}" for k in range(columns.shape[1])))
    ]
    used = np.ones(len(columns), bool) if used is None else used
    for row, k in np.argwhere(~np.isfinite(columns) & used[:, None]):
        raise InputError(
            f"x, row {row}, column {names[k]}: {columns[row, k]} is not finite. Fill it in, or "
            "leave the row out."
        )
    return columns if used.all() else columns[used], names


def _log_mass(link: _Link, lower: FloatArray, upper: FloatArray) -> FloatArray:
    """Return log(F(upper) - F(lower)) from the nearer tail."""
    flipped = lower > -upper
    high, low = (
        link.log_cdf(np.where(flipped, -lower, upper)),
        link.log_cdf(np.where(flipped, -upper, lower)),
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(lower < upper, high + np.log(-np.expm1(low - high)), -np.inf)


def _solve(information: FloatArray, right: FloatArray) -> FloatArray:
    """Under separation the information vanishes in some direction, which the ridge keeps finite."""
    return np.asarray(
        np.linalg.solve(information + 1e-15 * np.diag(np.diag(information) + 1e-9), right)
    )


class _Likelihood:
    """Rows are in order of class. The parameters are the coefficients and then the cuts."""

    def __init__(self, link: _Link, x: FloatArray, counts: IntArray, precision: FloatArray) -> None:
        self.link, self.x, self.counts, self.precision = link, x, counts, precision
        self.first = np.cumsum(counts) - counts

    def at(self, theta: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        """Return the log-likelihood, its gradient, and minus its Hessian."""
        (x, link), (beta, cuts) = (self.x, self.link), np.split(theta, [self.x.shape[1]])
        index = x @ beta
        lower, upper = (
            np.repeat(edges, self.counts) - index
            for edges in (np.append(-np.inf, cuts), np.append(cuts, np.inf))
        )
        mass = _log_mass(link, lower, upper)
        if not np.isfinite(value := float(mass.sum() - self.precision @ beta**2 / 2)):
            return -math.inf, theta, np.eye(len(theta))
        lower[: self.counts[0]], upper[self.first[-1] :] = -1e100, 1e100
        rise, fall = (np.exp(link.log_density(edge) - mass) for edge in (upper, lower))
        both, up, down = (
            rise * fall,
            rise * (rise - link.score(upper)),
            fall * (fall + link.score(lower)),
        )
        by_class = np.add.reduceat([rise, fall, both, up, down], self.first, axis=1)
        rows = list(map(slice, self.first, self.first + self.counts))
        cross = np.array(
            [(both[a] - up[a]) @ x[a] + (both[b] - down[b]) @ x[b] for a, b in pairwise(rows)]
        )
        among = (
            np.diag(by_class[3, :-1] + by_class[4, 1:])
            - np.diag(by_class[2, 1:-1], 1)
            - np.diag(by_class[2, 1:-1], -1)
        )
        slopes = (x.T * (up + down - 2 * both)) @ x + np.diag(self.precision)
        gradient = np.append(
            (fall - rise) @ x - self.precision * beta, by_class[0, :-1] - by_class[1, 1:]
        )
        return value, gradient, np.block([[slopes, cross.T], [cross, among]])

    def maximise(self) -> tuple[FloatArray, float, FloatArray, FloatArray, bool]:
        """The log-likelihood is concave, so halving a step that fails is all the care it needs."""
        theta = np.append(
            np.zeros(self.x.shape[1]), self.link.quantile(self.first[1:] / self.counts.sum())
        )
        value, gradient, information = self.at(theta)
        for _ in range(_MAX_ITERATIONS):
            step = _solve(information, gradient)
            if step @ gradient < _TOLERANCE:
                break
            for share in 0.5 ** np.arange(40):
                if (trial := self.at(theta + share * step))[0] >= value - 1e-14 * abs(value):
                    theta, (value, gradient, information) = theta + share * step, trial
                    break
        shift = np.abs(self.x @ step[: self.x.shape[1]]).max()
        return (
            theta,
            value,
            information,
            step,
            bool(step @ gradient < _TOLERANCE and shift < _RUNNING_OFF),
        )
