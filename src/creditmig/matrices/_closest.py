"""The generator whose exponential is closest to a matrix and keeps its PDs.

Gauss-Newton steps, with Frechet derivatives for the Jacobian and non-negative least squares for
the signs of the rates, inside an augmented Lagrangian for the PDs.
"""

import numpy as np
from scipy.optimize import nnls

from creditmig import linalg
from creditmig._errors import InputError
from creditmig._typing import FloatArray
from creditmig.ratings._matrix import with_diagonal

MAX_STATES = 40
_HIGHEST_PD = 1 - 1e-6  # a PD of one would need an infinite rate
_DAMPING = 1e-6


def closest_generator(
    matrix: FloatArray, start: FloatArray, *, hold_pds: bool
) -> tuple[FloatArray, bool]:
    """Minimise |exp(G) - matrix| from a valid `start`. Returns G, and whether it converged."""
    if len(matrix) > MAX_STATES:
        raise InputError(
            f"The method best takes up to {MAX_STATES} states, but the matrix has {len(matrix)}. "
            "Use the method jlt, which also keeps the PDs."
        )
    problem = _Problem(matrix, hold_pds)
    rates = start[problem.free]
    if not rates.size:
        return start, True
    previous = np.inf
    for _ in range(60):
        rates, settled = problem.minimise(rates)
        misses = problem.misses(linalg.expm(problem.generator(rates)))
        worst = np.abs(misses).max(initial=0)
        if worst < 1e-12:
            break
        problem.offsets += misses
        if worst > previous / 20 and problem.weight < 1e5:
            problem.weight *= 10
            problem.offsets /= 100
        previous = worst
    return problem.generator(rates), settled


class _Problem:
    def __init__(self, matrix: FloatArray, hold_pds: bool) -> None:
        n = len(matrix)
        self.matrix = matrix
        self.free = ~np.eye(n, dtype=bool) & (np.diag(matrix) < 1)[:, None]
        self.held = np.flatnonzero((matrix[:-1, -1] > 0) & hold_pds)
        self.pds = np.minimum(matrix[self.held, -1], _HIGHEST_PD)
        self.weight, self.offsets = 3.0, np.zeros(len(self.held))
        self.directions = np.zeros((self.free.sum(), n, n))
        self.directions[np.arange(len(self.directions)), *np.nonzero(self.free)] = 1
        self.directions = with_diagonal(self.directions, 0)

    def generator(self, rates: FloatArray) -> FloatArray:
        values = np.zeros_like(self.matrix)
        values[self.free] = rates
        return with_diagonal(values, 0)

    def misses(self, exponential: FloatArray) -> FloatArray:
        """Relative, so that a PD of one basis point is held as firmly as any."""
        return np.asarray(exponential[self.held, -1] / self.pds - 1)

    def residuals(self, rates: FloatArray) -> FloatArray:
        exponential = linalg.expm(self.generator(rates))
        penalties = self.weight * (self.misses(exponential) + self.offsets)
        return np.concatenate([penalties, (exponential - self.matrix).ravel()])

    def jacobian(self, rates: FloatArray) -> FloatArray:
        slopes = linalg.expm_frechet(self.generator(rates), self.directions)[1]
        penalties = self.weight * slopes[:, self.held, -1] / self.pds
        return np.hstack([penalties, slopes.reshape(len(rates), -1)]).T

    def minimise(self, rates: FloatArray) -> tuple[FloatArray, bool]:
        residuals = self.residuals(rates)
        for _ in range(100):
            jacobian = self.jacobian(rates)
            step = _non_negative_step(jacobian, residuals, rates)
            cost = residuals @ residuals
            if np.sum((jacobian @ step) ** 2) <= 1e-11 * cost + 1e-26:
                return np.maximum(rates + step, 0), True
            for length in 0.5 ** np.arange(30):
                trial = np.maximum(rates + length * step, 0)
                residuals = self.residuals(trial)
                if residuals @ residuals < cost:
                    break
            else:
                return rates, True  # rounding hides any further gain
            rates = trial
        return rates, False


def _non_negative_step(jacobian: FloatArray, residuals: FloatArray, x: FloatArray) -> FloatArray:
    """Minimise |residuals + jacobian step|, slightly damped, subject to x + step >= 0."""
    system = np.vstack([jacobian, _DAMPING * np.eye(len(x))])
    target = np.concatenate([-residuals, np.zeros(len(x))])
    # Near the answer the same rates stay at zero, and one plain solve is enough.
    step, moving = np.zeros_like(x), x > 0
    q, r = np.linalg.qr(system[:, moving])
    step[moving] = np.linalg.solve(r, q.T @ target)
    gradient = system.T @ (system @ step - target)
    if (x + step >= 0).all() and (gradient[~moving] >= -1e-14).all():
        return step
    return np.asarray(nnls(system, target + system @ x, maxiter=50 * len(x))[0] - x)
