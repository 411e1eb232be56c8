"""Split R-hat and the bulk effective sample size, both on normal scores of ranks.

They follow the definitions that ArviZ uses. Arrays are [chain, draw, figure].
"""

import numpy as np
from scipy import fft, special, stats

from creditmig._typing import FloatArray


def r_hat(draws: FloatArray) -> FloatArray:
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    return np.asarray(
        np.sqrt(np.maximum(_variance_ratio(_scores(halves)), _variance_ratio(_scores(folded))))
    )


def effective_size(draws: FloatArray) -> FloatArray:
    """Autocorrelations are summed in pairs while those stay positive and fall."""
    scores = _scores(_split(draws))
    chains, n, _ = scores.shape
    spectrum = fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * n, axis=1)
    covariance = fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :n].mean(axis=0) / n
    total = covariance[0] + scores.mean(axis=1).var(axis=0, ddof=1)
    correlation = 1 - (covariance[0] * n / (n - 1) - covariance) / np.maximum(total, 1e-300)
    correlation[0] = 1
    pairs = np.minimum.accumulate(correlation[: n - 1 : 2] + correlation[1::2]).clip(0)
    time = np.maximum(2 * pairs.sum(axis=0) - 1, 1 / np.log10(chains * n))
    return np.asarray(chains * n / np.where(total > 1e-20, time, 1))


def _split(draws: FloatArray) -> FloatArray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _scores(draws: FloatArray) -> FloatArray:
    ranks = stats.rankdata(draws.reshape(-1, draws.shape[2]), axis=0)
    return np.asarray(special.ndtri((ranks - 0.375) / (len(ranks) + 0.25)).reshape(draws.shape))


def _variance_ratio(draws: FloatArray) -> FloatArray:
    within, between = draws.var(axis=1, ddof=1).mean(axis=0), draws.mean(axis=1).var(axis=0, ddof=1)
    return np.asarray(1 - 1 / draws.shape[1] + between / np.maximum(within, 1e-20))
