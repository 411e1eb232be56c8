"""The priors of eq. 13 to 16."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from creditmig._errors import InputError, number_between
from creditmig._typing import FloatArray


class PriorArrays(NamedTuple):
    beta_mean: FloatArray  # [state, term]
    beta_precision: FloatArray
    alpha_mean: FloatArray  # [from, to, term]
    alpha_precision: FloatArray
    shape: FloatArray  # [state], of the inverse gamma
    scale: FloatArray
    freedom: float
    spread: FloatArray  # the inverse Wishart's scale, the duration effect first


@dataclass(frozen=True, eq=False)
class Priors:
    """The defaults are the paper's. Numbers and arrays broadcast to the shapes given."""

    beta_mean: Any = 0.0
    """[state, term], on the logarithm of days. The intercept is the first term."""
    beta_variance: Any = 100.0
    alpha_mean: Any = 0.0
    """[from, to, term], on the log-odds of a jump against default."""
    alpha_variance: Any = 100.0
    error_mean: Any = 1.0
    """[state]: the prior mean of sigma squared, which is inverse gamma."""
    error_variance: Any = 10.0
    effects_freedom: float = 6.0
    """Of the inverse Wishart law of the issuer effects' covariance."""
    effects_scale: Any = ((1.0, 0.0), (0.0, 1.0))
    """Its scale matrix, the duration effect first and the default effect second."""

    def _arrays(self, states: int, p: int, q: int) -> PriorArrays:
        mean, variance = (self._array(name, states) for name in ("error_mean", "error_variance"))
        shape, spread = 2 + mean**2 / variance, self._array("effects_scale", 2, 2)
        if spread[0, 1] != spread[1, 0] or np.linalg.eigvalsh(spread)[0] <= 0:
            raise InputError("effects_scale must be a symmetric, positive definite 2 by 2 matrix.")
        return PriorArrays(
            self._array("beta_mean", states, p),
            1 / self._array("beta_variance", states, p),
            self._array("alpha_mean", states, states, q),
            1 / self._array("alpha_variance", states, states, q),
            shape,
            mean * (shape - 1),
            number_between("effects_freedom", self.effects_freedom, 1, np.inf),
            spread,
        )

    def _array(self, name: str, *shape: int) -> FloatArray:
        is_positive = name.endswith("variance") or name == "error_mean"
        try:
            array = np.broadcast_to(np.asarray(getattr(self, name), dtype=np.float64), shape).copy()
            if np.isfinite(array).all() and not (is_positive and array.min() <= 0):
                return array
        except (TypeError, ValueError):
            pass
        raise InputError(
            f"The prior's {name} must be {'positive' if is_positive else 'finite'} numbers that "
            f"broadcast to {shape}."
        )
