"""What a creditor gets back, by seniority."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, ndtr

from creditmig._errors import InputError, number_between
from creditmig._typing import FloatArray

MAX_SENIORITIES = 50


@dataclass(frozen=True)
class Recovery:
    """A share of face value: fixed, or beta-distributed with this mean and standard deviation."""

    mean: float
    deviation: float = 0.0

    def __post_init__(self) -> None:
        number_between("The mean recovery", self.mean, 0, 1, ends=True)
        number_between("The recovery's deviation", self.deviation, 0, 0.5, ends=True)
        limit = math.sqrt(self.mean * (1 - self.mean))
        if self.deviation and self.deviation >= limit:
            raise InputError(
                f"A recovery with the mean {self.mean:g} has a deviation below {limit:.4g}, but "
                f"{self.deviation:g} is given."
            )

    def _quantiles(self, normals: FloatArray) -> FloatArray:
        size = self.mean * (1 - self.mean) / self.deviation**2 - 1
        return np.asarray(betaincinv(self.mean * size, (1 - self.mean) * size, ndtr(normals)))


def as_recoveries(given: Mapping[str, Recovery | float] | None) -> dict[str, Recovery]:
    recoveries = {}
    for seniority, value in (given or {}).items():
        try:
            recoveries[str(seniority)] = value if isinstance(value, Recovery) else Recovery(value)
        except InputError as error:
            raise InputError(f"Seniority {seniority}: {error}") from None
    if len(recoveries) > MAX_SENIORITIES:
        raise InputError(
            f"{len(recoveries):,} seniorities are given, and the limit is {MAX_SENIORITIES}. A "
            "fixed recovery can also stand in a column recovery of the positions."
        )
    return dict(sorted(recoveries.items()))


def latent_weights(r_squared: FloatArray, correlation: float) -> FloatArray:
    """Return the weights on y, x and fresh noise of the normal that ranks an issuer's recovery.

    Its link to the cycle is w = (y / beta - beta x) / sigma: the part of the issuer's factor that
    its own return x does not explain. A default is an event of x, and w is independent of x, so
    the recoveries of the issuers that default have exactly the stated distribution.
    """
    linked = (r_squared > 1e-8) & (r_squared < 1 - 1e-8)
    share = np.where(linked, r_squared, 0.5)
    beta, sigma, link = np.sqrt(share), np.sqrt(1 - share), math.sqrt(correlation) * linked
    return np.column_stack([link / (beta * sigma), -link * beta / sigma, np.sqrt(1 - link**2)])
