"""Confidence intervals by the delta method, with room above every rate that was seen as zero."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from creditmig import linalg
from creditmig._typing import BoolArray, FloatArray

UNBOUNDED = 1e100  # stands for infinity where it would be multiplied by zero


class Spread(NamedTuple):
    """The uncertainty of some parameters, each of which changes the generator in one direction."""

    direction: Callable[[slice], FloatArray]  # [parameter, from, to]
    covariance: FloatArray | None  # of those that are well inside their range
    below: FloatArray  # how far each of the others may lie under its estimate, on its own
    above: FloatArray


def single_moves(free: BoolArray) -> Callable[[slice], FloatArray]:
    """The directions in which each free rate rises, and its diagonal falls."""
    rows, columns = np.nonzero(free)

    def direction(part: slice) -> FloatArray:
        i, j = rows[part], columns[part]
        stack = np.zeros((len(i), *free.shape))
        stack[np.arange(len(i)), i, j], stack[np.arange(len(i)), i, i] = 1, -1
        return stack

    return direction


def at_boundary(slope: FloatArray, curvature: FloatArray, tail: float) -> FloatArray:
    """Return how far a parameter can rise from zero before the likelihood falls to `tail` of it."""
    fall = -math.log(tail)
    root = slope + np.sqrt(slope**2 + 2 * np.maximum(curvature, 0) * fall)
    return np.asarray(2 * fall / np.maximum(root, 1 / UNBOUNDED))


def propagate(
    estimate: FloatArray,
    spread: Spread,
    sensitivity: Callable[[FloatArray], FloatArray],
    tail: float,
    link: str,
) -> tuple[FloatArray, FloatArray]:
    """Return bounds on a function of the generator, given its derivative along each direction.

    The covariance gives a Wald interval under a `link`. The other parameters widen it, each by its
    own reach on the side that it pushes to, and all are joined as the root of a sum of squares.
    """
    down, up, slopes = np.zeros_like(estimate), np.zeros_like(estimate), []
    for first in range(0, len(spread.below), 256):
        part = slice(first, first + 256)
        slope = sensitivity(spread.direction(part))
        slope[np.abs(slope) < 1e-13 * (spread.above[part, None, None] > 1e20)] = 0
        below, above = spread.below[part, None, None], spread.above[part, None, None]
        down += ((slope * np.where(slope > 0, below, above)) ** 2).sum(axis=0)
        up += ((slope * np.where(slope > 0, above, below)) ** 2).sum(axis=0)
        slopes += [slope.reshape(len(slope), -1)] * (spread.covariance is not None)
    if slopes and spread.covariance is not None:
        jacobian = np.concatenate(slopes)
        variance = (jacobian * (spread.covariance @ jacobian)).sum(axis=0).reshape(estimate.shape)
        low, high = wald(estimate, variance, tail, link)
        down, up = down + (estimate - low) ** 2, up + (high - estimate) ** 2
    lower, upper = (
        estimate + sign * np.where(x > 1e40, np.inf, np.sqrt(x))
        for sign, x in ((-1, down), (1, up))
    )
    return lower, upper


def wald(
    estimate: FloatArray, variance: FloatArray, tail: float, link: str
) -> tuple[FloatArray, FloatArray]:
    """Bounds that are symmetric in the "linear", "log" or "logit" of the estimate."""
    reach = -special.ndtri(tail) * np.sqrt(np.maximum(variance, 0))
    slope = np.abs(estimate) * (1 - estimate if link == "logit" else 1)
    # The link's straight line says nothing where the error dwarfs the estimate.
    curved = (link != "linear") & (reach < 3 * slope)
    ratio = np.exp(np.divide(reach, slope, out=np.zeros_like(reach), where=curved))
    ends = estimate / ratio, estimate * ratio
    if link == "logit":
        ends = ends[0] / (1 - estimate + ends[0]), ends[1] / (1 - estimate + ends[1])
    return np.where(curved, np.minimum(*ends), estimate - reach), np.where(
        curved, np.maximum(*ends), estimate + reach
    )


def exponential_slope(rates: FloatArray, years: float) -> Callable[[FloatArray], FloatArray]:
    return lambda directions: linalg.expm_frechet(years * rates, years * directions)[1]


def binomial_bounds(
    successes: FloatArray, trials: FloatArray, tail: float
) -> tuple[FloatArray, FloatArray]:
    """Jeffreys intervals, and exact ones where all or none succeeded."""
    failures = trials - successes
    lower = special.betaincinv(successes + 0.5, failures + 0.5, tail)
    upper = special.betaincinv(successes + 0.5, failures + 0.5, 1 - tail)
    sure = tail ** (1 / np.maximum(trials, 1e-3))
    return (
        np.where(successes > 0, np.where(failures > 0, lower, sure), 0),
        np.where(failures > 0, np.where(successes > 0, upper, 1 - sure), 1),
    )
