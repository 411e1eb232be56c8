"""CreditRisk+: Poisson defaults whose rates follow independent gamma sectors, solved exactly.

With Q_k(z) the sum of weight x PD x z^units over a sector, the loss has the generating function
G = prod_k (1 + v_k (Q_k(1) - Q_k(z)))^(-1 / v_k). Let H_k be G with one more such factor for sector
k. Then G' = sum_k Q_k' H_k, and both recursions add only positive terms, so nothing cancels.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from creditmig._errors import InputError, choose, listing, number_between
from creditmig._jit import kernel
from creditmig._table import Table
from creditmig._typing import FloatArray, IntArray
from creditmig.portfolio._loans import Loans, loan_arrays, read_loans
from creditmig.ratings._matrix import as_matrix

_LEFT_OUT = 1e-16  # the chance of a loss beyond the grid, at most
_MAX_CELLS, _MAX_WORK, _WORK_AT_ONCE = 200_000_000, 5e11, 200_000_000
_HUGE = 2.0**600


class _Bands(NamedTuple):
    """The terms of each Q_k, in order of sector and then of size."""

    first: IntArray  # [sector + 1]
    units: IntArray
    rate: FloatArray
    variance: FloatArray  # [sector]
    total: FloatArray  # [sector]: Q_k(1)


@dataclass(frozen=True, eq=False)
class LossDistribution:
    pmf: FloatArray = field(repr=False)
    """The chance of losing 0, 1, 2, ... units."""
    unit: float
    expected_loss: float
    standard_deviation: float
    log_no_loss: float
    """The logarithm of `pmf[0]`, which itself underflows in a large book."""
    _loans: Loans = field(repr=False)
    _units: IntArray = field(repr=False)
    _stressed: FloatArray = field(repr=False)  # [sector, units]: the coefficients of H_k

    @property
    def losses(self) -> FloatArray:
        return self.unit * np.arange(len(self.pmf), dtype=np.float64)

    @cached_property
    def cdf(self) -> FloatArray:
        return np.minimum(np.cumsum(self.pmf), 1)

    def quantile(self, confidence: float, *, interpolate: bool = False) -> float:
        """Return the VaR: the smallest loss whose cumulative probability reaches the level.

        The CreditRisk+ manual `interpolate`s between that grid point and the one before.
        """
        at = self._index(confidence)
        return self.unit * (
            at - (self.cdf[at] - confidence) / self.pmf[at] if interpolate and at else at
        )

    def expected_shortfall(self, confidence: float) -> float:
        at = self._index(confidence)
        return self.unit * (
            at + float(self.pmf[at:] @ np.arange(len(self.pmf) - at)) / (1 - confidence)
        )

    def capital(self, confidence: float) -> float:
        """Return the value at risk less the expected loss."""
        return self.quantile(confidence) - self.expected_loss

    def contributions(self, confidence: float) -> pd.DataFrame:
        """Return each obligor's mean loss overall, at the quantile, and beyond it. Each adds up."""
        at, loans = self._index(confidence), self._loans
        rest, mean = at - self._units, loans.exposure * loans.pd
        reached, left = rest >= 0, rest.clip(0)
        tails = np.cumsum(self._stressed[:, ::-1], axis=1)[:, ::-1]
        near = np.einsum("ik,ki->i", loans.weights, self._stressed[:, left]) * reached
        beyond = np.einsum(
            "ik,ki->i", loans.weights, tails[:, (left + reached).clip(max=tails.shape[1] - 1)]
        )
        var = mean * near / self.pmf[at]
        shortfall = (mean * beyond + var * (1 - confidence - self.pmf[at + 1 :].sum())) / (
            1 - confidence
        )
        return pd.DataFrame(
            {
                "expected_loss": mean,
                "var": var,
                "expected_shortfall": shortfall,
                "capital": var - mean,
            },
            loans.names,
        )

    def _index(self, confidence: float) -> int:
        return min(
            int(np.searchsorted(self.cdf, number_between("confidence", confidence, 0, 1 - 1e-11))),
            len(self.pmf) - 1,
        )


def creditrisk_plus(
    exposure: ArrayLike,
    pd: ArrayLike,
    weights: ArrayLike | None = None,
    variances: ArrayLike | Mapping[str, float] = 0.0,
    *,
    unit: float | None = None,
    rounding: str = "up",
) -> LossDistribution:
    """Return the distribution of the loss, where `exposure` is each obligor's loss in default.

    `weights` [obligor, sector] sum to at most 1, and the rest is specific; with none, all are in
    one sector. `variances` are those of the sectors' factors, whose mean is 1. Exposures are
    rounded "up" or to the "nearest" whole `unit`, and PDs rescaled to keep each expected loss.
    """
    return _solve(loan_arrays(exposure, pd, weights, variances), unit, rounding)


def heterogeneity_capital(
    book: Any,
    matrices: Mapping[str, ArrayLike],
    standard: str,
    *,
    variance: float | Mapping[str, float] = 0.25,
    confidence: float = 0.999,
    unit: float | None = None,
) -> pd.DataFrame:
    """Set capital under each sector's own matrix against that under the `standard` sector's.

    This is section 6 of Kadam and Lenk. `book` has the columns exposure, rating, sector and perhaps
    lgd. Each sector has its own CreditRisk+ factor.
    """
    table, annual = (
        Table.of(book, "The book"),
        {name: as_matrix(m).at_horizon(1) for name, m in matrices.items()},
    )
    if standard not in annual:
        raise InputError(
            f"The standard sector is {standard!r}, but must be one of {listing(annual)}."
        )
    rows = {}
    for name, used in (
        ("homogeneous", dict.fromkeys(annual, annual[standard])),
        ("heterogeneous", annual),
    ):
        loss = _solve(read_loans(table, variance, matrices=used), unit, "nearest")
        unit, capital = loss.unit, loss.capital(confidence)
        rows[name] = (
            loss.expected_loss,
            loss.quantile(confidence),
            capital,
            capital / table.numbers(table.column("exposure", "ead")).sum(),
        )
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=["expected_loss", "var", "capital", "capital_share"]
    ).rename_axis("pds")


def _solve(loans: Loans, unit: float | None, rounding: str) -> LossDistribution:
    mean = loans.exposure * loans.pd
    step = _usual_unit(loans) if unit is None else number_between("unit", unit, 0, math.inf)
    exact = np.where(mean > 0, loans.exposure / step, 0)
    if exact.max() > _MAX_CELLS:
        raise _too_fine(step, exact.max())
    whole = (
        np.ceil(exact * (1 - 1e-12))
        if choose("rounding", rounding, ["up", "nearest"]) == "up"
        else np.floor(exact + 0.5)
    )
    units = whole.clip(1).astype(np.int64)
    bands = _bands(units, mean / (units * step), loans)
    length = _grid_length(bands)
    if length * len(bands.total) > _MAX_CELLS or length * len(bands.rate) > _MAX_WORK:
        raise _too_fine(step, length)
    # The recursion runs on multiples of the true values, since the first may underflow.
    pmf, stressed, halvings = np.zeros(length), np.zeros((len(bands.total), length)), 0
    pmf[0], stressed[:, 0] = 1, 1 / (1 + bands.variance * bands.total)
    part = _WORK_AT_ONCE // (len(bands.rate) + len(bands.total))
    for first in range(1, length, part):
        halvings += _recurse(bands, pmf, stressed, first, min(first + part, length))
    log_no_loss = float(_cumulants(bands, -bands.total).sum())
    factor = math.exp(log_no_loss + halvings * math.log(_HUGE))
    variance = float(mean @ (units * step) + loans.variances @ (mean @ loans.weights) ** 2)
    return LossDistribution(
        pmf * factor,
        step,
        float(mean.sum()),
        math.sqrt(variance),
        log_no_loss,
        loans,
        units,
        stressed * factor,
    )


def _usual_unit(loans: Loans) -> float:
    """A round number that puts some thousands of points under the bulk of the distribution."""
    mean = loans.exposure * loans.pd
    reach = mean.sum() + 5 * math.sqrt(
        mean @ loans.exposure + loans.variances @ (mean @ loans.weights) ** 2
    )
    reach = max(reach, loans.exposure[mean > 0].max(initial=0))
    return float(10.0 ** math.floor(math.log10(reach / 2000))) if reach else 1.0


def _too_fine(unit: float, points: float) -> InputError:
    return InputError(
        f"A unit of {unit:g} needs a grid of {points:,.0f} points, which is too many. Choose a "
        "larger unit."
    )


def _bands(units: IntArray, pd_: FloatArray, loans: Loans) -> _Bands:
    # pandas compensates its sums. A plain one would cost the far tail of a large book digits.
    by_size = pd.DataFrame(pd_[:, None] * loans.weights).groupby(units).sum()
    sizes, rates = by_size.index.to_numpy(np.int64), by_size.to_numpy(np.float64).T
    sector, band = np.nonzero(rates)
    return _Bands(
        np.searchsorted(sector, np.arange(len(rates) + 1)),
        sizes[band],
        rates[sector, band],
        loans.variances,
        rates.sum(axis=1),
    )


def _cumulants(bands: _Bands, rise: FloatArray) -> FloatArray:
    """Return each sector's term of log G, where Q_k(z) - Q_k(1) is `rise`."""
    inner = -bands.variance * rise
    logarithm = np.log1p(inner, out=np.full_like(inner, -np.inf), where=inner > -1)
    return np.divide(-logarithm, bands.variance, out=rise.copy(), where=bands.variance > 0)


def _grid_length(bands: _Bands) -> int:
    """Chernoff's bound: P(loss >= n) is at most G(e^t) e^(-t n), for any t."""
    if not len(bands.rate):
        return 1
    sector, best = np.repeat(np.arange(len(bands.total)), np.diff(bands.first)), math.inf
    for t in 40 / bands.units.max() * 0.85 ** np.arange(200):
        rise = np.bincount(sector, bands.rate * np.expm1(t * bands.units), len(bands.total))
        if (
            bound := (_cumulants(bands, rise.astype(np.float64)).sum() - math.log(_LEFT_OUT)) / t
        ) > best:
            break
        best = bound
    return math.ceil(min(best, 1e18)) + int(bands.units.max()) + 1


@kernel
def _recurse(bands: _Bands, pmf: FloatArray, stressed: FloatArray, first: int, last: int) -> int:
    """Fill in the coefficients from `first` to `last`. Returns how often all were scaled down."""
    halvings = 0
    for n in range(first, last):
        slope = 0.0
        for k in range(len(bands.total)):
            row, carried = stressed[k], 0.0
            for b in range(np.uint64(bands.first[k]), np.uint64(bands.first[k + 1])):
                if bands.units[b] > n:
                    break
                term = bands.rate[b] * row[np.uint64(n - bands.units[b])]
                carried += term
                slope += bands.units[b] * term
            row[n] = bands.variance[k] * carried
        pmf[n] = slope / n
        for k in range(len(bands.total)):
            stressed[k, n] = (stressed[k, n] + pmf[n]) / (1 + bands.variance[k] * bands.total[k])
        if pmf[n] > _HUGE:
            halvings += 1
            for m in range(n + 1):
                pmf[m] /= _HUGE
                for k in range(len(bands.total)):
                    stressed[k, m] /= _HUGE
    return halvings
