"""Closed forms for a large pool with one factor (Yavin et al. 2011, section 3), and Basel's IRB."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from creditmig._errors import InputError, number_between
from creditmig._typing import FloatArray


def conditional_pd(pd: ArrayLike, correlation: ArrayLike, factor: ArrayLike) -> FloatArray:
    """Return Phi((Phi^-1(pd) - beta factor) / sqrt(1 - beta^2)); beta^2 = correlation (eq. 4)."""
    rho = _fractions(correlation, "correlation", below_one=True)
    distance = ndtri(_fractions(pd, "pd")) - np.sqrt(rho) * np.asarray(factor, dtype=np.float64)
    return np.asarray(ndtr(distance / np.sqrt(1 - rho)))


def large_portfolio_loss(
    pd: ArrayLike, correlation: ArrayLike, loss: ArrayLike = 1.0, *, confidence: float = 0.999
) -> float:
    """Return the sum of loss x conditional PD, at the factor's quantile (eq. 3 and 5)."""
    factor = -ndtri(number_between("confidence", confidence, 0, 1))
    return float(np.sum(np.asarray(loss) * conditional_pd(pd, correlation, factor)))


def implied_correlation(pd: float, default_rate: float, confidence: float) -> float:
    """Return the least pairwise correlation at which `default_rate` is the pool's quantile."""
    c, d, z = (
        ndtri(number_between(name, value, 0, 1))
        for name, value in (("pd", pd), ("default_rate", default_rate), ("confidence", confidence))
    )
    # With beta = sin(angle), eq. 5 reads d cos(angle) - z sin(angle) = c.
    reach = np.hypot(d, z)
    if abs(c) <= reach and reach > 0:
        angles = np.array([1, -1]) * np.arccos(c / reach) - np.arctan2(z, d)
        if len(valid := [a for a in (angles + 1e-12) % (2 * np.pi) if a < np.pi / 2]):
            return float(np.sin(min(valid)) ** 2)
    raise InputError(
        f"No correlation makes {default_rate:.4%} the {confidence:.2%} quantile of a pool whose PD "
        f"is {pd:.4%}. Check the three figures."
    )


def irb_risk_weight(
    pd: ArrayLike, lgd: ArrayLike = 0.45, maturity: ArrayLike = 2.5, *, multiplier: float = 1.0
) -> FloatArray:
    """Return the Basel IRB risk weight of a corporate exposure; capital is 8% of it.

    `multiplier` scales the correlation, as for large financial firms. No floor is applied.
    """
    p, loss = _fractions(pd, "pd"), _fractions(lgd, "lgd")
    if np.any(p < 1e-5):
        raise InputError(f"pd is {p.min():g}; the maturity adjustment needs 0.001% or more.")
    high_pd_share = np.expm1(-50 * p) / np.expm1(-50)
    correlation = multiplier * (0.12 * high_pd_share + 0.24 * (1 - high_pd_share))
    slope = (0.11852 - 0.05478 * np.log(p)) ** 2
    adjustment = (1 + (np.asarray(maturity, dtype=np.float64) - 2.5) * slope) / (1 - 1.5 * slope)
    return np.asarray(12.5 * loss * (conditional_pd(p, correlation, ndtri(0.001)) - p) * adjustment)


def _fractions(values: ArrayLike, name: str, *, below_one: bool = False) -> FloatArray:
    array = np.asarray(values, dtype=np.float64)
    for value in array[~((array >= 0) & (array < 1 if below_one else array <= 1))]:
        limit = "up to but not 1" if below_one else "to 1"
        raise InputError(f"{name} is {value:g}, but must be a fraction from 0 {limit}.")
    return array
