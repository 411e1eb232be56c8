"""The exponential and the normal law on float64 lanes, to rounding."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from creditmig import _lanes as lanes
from creditmig._jit import inline
from creditmig._lanes import multiply_add

_exp_series = lanes.polynomial([1 / math.factorial(k) for k in range(1, 13)])
_ROUNDER = 1.5 * 2.0**52
_PIVOT = 5.0


def _scaled_mills_ratio(t: Any) -> Any:
    """(x + 5) Q(x) / phi(x), which is smooth in t = (x - 5) / (x + 5) all the way to infinity."""
    x = _PIVOT * (1 + t) / (1 - t)
    return (x + _PIVOT) * math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2))


_mills = lanes.polynomial(
    list(map(float, Chebyshev.interpolate(_scaled_mills_ratio, 21).convert(kind=Polynomial).coef))
)


@inline
def exp_minus(x: Any) -> tuple[Any, Any]:
    """Return exp(-x) for x from 0 on, held at 700, and (1 - exp(-x)) / x where x is under 0.34."""
    power = lanes.where(x > 700.0, -700.0, 0.0 - x)
    shifted = multiply_add(
        power, 1 / math.log(2), _ROUNDER
    )  # its last bits are the nearest integer
    twos = shifted - _ROUNDER
    r = multiply_add(twos, -1.9082149292705877e-10, multiply_add(twos, -0.6931471803691238, power))
    series = _exp_series(r)
    bits = lanes.cast_bits(multiply_add(series, r, 1.0), np.int64) + (
        lanes.cast_bits(shifted, np.int64) << 52
    )
    return lanes.cast_bits(bits, np.float64), series


@inline
def normal_parts(x: Any) -> tuple[Any, Any, Any]:
    """Return Phi(x) as 0 or 1 plus a signed tail, which keeps differences accurate; and phi(x)."""
    size = lanes.where(x < 0.0, 0.0 - x, x)
    density = lanes.where(
        size > 30.0, 0.0, exp_minus(0.5 * x * x)[0] * (1 / math.sqrt(2 * math.pi))
    )
    inverse = 1.0 / (size + _PIVOT)
    tail = density * inverse * _mills((size - _PIVOT) * inverse)
    return (
        lanes.where(x < 0.0, 0.0, lanes.spread(1, np.float64)),
        lanes.where(x < 0.0, tail, 0.0 - tail),
        density,
    )
