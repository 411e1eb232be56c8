"""Meeting PDs by scaling the rows of a generator, after Jarrow, Lando and Turnbull."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from creditmig import _time, linalg
from creditmig._errors import InputError, listing, warn
from creditmig._typing import FloatArray
from creditmig.matrices._pds import Pds, pds_on
from creditmig.ratings import Generator
from creditmig.ratings._matrix import as_generator

PD_TOLERANCE = 1e-10
_MAX_LOG_MULTIPLIER = np.log(1e6)


@dataclass(frozen=True)
class JltCalibration:
    generator: Generator
    multipliers: dict[str, float]
    missed: dict[str, float]
    """For each PD that could not be met, the calibrated one less the target."""

    @property
    def converged(self) -> bool:
        return not self.missed


def calibrate_jlt(generator: ArrayLike, pds: Pds, horizon: _time.Length = 1) -> JltCalibration:
    """Find U = diag(mu) such that exp(horizon U G) has the given PDs (section 4.2).

    A row whose target is zero is left unscaled, since only a frozen rating could meet it.
    """
    from scipy.optimize import least_squares

    source = as_generator(generator)
    if source.scale.default is None:
        raise InputError(f"The scale {listing(source.scale)} has no default state to calibrate.")
    target = pds_on(source.scale, pds)[:-1]
    rates = _time.years(horizon, "The horizon") * source.values
    rows = np.flatnonzero((target > 0) & (linalg.expm(rates)[:-1, -1] > 0))
    selectors = np.eye(len(rates))[rows, :, None]

    def multipliers(log_mu: FloatArray) -> FloatArray:
        return np.exp(log_mu @ selectors[..., 0])

    def log_misses(log_mu: FloatArray) -> FloatArray:
        pds = linalg.expm(multipliers(log_mu)[:, None] * rates)[rows, -1]
        return np.asarray(np.log(pds / target[rows]))

    def slopes(log_mu: FloatArray) -> FloatArray:
        scaled = multipliers(log_mu)[:, None] * rates
        matrix, derivative = linalg.expm_frechet(scaled, selectors * scaled)
        return (derivative[:, rows, -1] / matrix[:, rows, -1]).T

    log_mu = np.zeros(len(rows))
    if len(rows):
        limits = -_MAX_LOG_MULTIPLIER, _MAX_LOG_MULTIPLIER
        fit = least_squares(log_misses, log_mu, slopes, limits, xtol=1e-15, ftol=1e-15, gtol=1e-15)
        log_mu = fit.x
    mu = multipliers(log_mu)
    missed, notes = missed_pds(source, linalg.expm(mu[:, None] * rates), target, "jlt")
    summary = f"The generator's rows were scaled by {mu.min():.4g} to {mu.max():.4g} to meet PDs."
    calibrated = Generator(
        mu[:, None] * source.values, source.scale, notes=(*source.notes, summary, *notes)
    )
    by_rating = dict(zip(source.states[:-1], mu[:-1].tolist(), strict=True))
    return JltCalibration(calibrated, by_rating, missed)


def missed_pds(
    source: Generator, matrix: FloatArray, target: FloatArray, method: str
) -> tuple[dict[str, float], list[str]]:
    """Warn of each positive PD that `matrix` misses. Returns the misses, and notes on them."""
    misses = zip(source.states[:-1], matrix[:-1, -1] - target, target, strict=True)
    missed = {s: float(miss) for s, miss, pd in misses if pd > 0 and abs(miss) > PD_TOLERANCE}
    if not missed:
        return {}, []
    each = (f"{s} ({target[source.states.index(s)]:.6%}) by {m:+.3g}" for s, m in missed.items())
    message = f"The method {method} misses the PD of {listing(each)}."
    warn(message)
    return missed, [message]
