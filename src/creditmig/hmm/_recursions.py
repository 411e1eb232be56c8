"""Calls into the compiled recursions, whose failures are worded here."""

from typing import NamedTuple

import numpy as np

from creditmig import _core
from creditmig._errors import InputError
from creditmig._threads import thread_count
from creditmig._typing import AnyArray, FloatArray
from creditmig.hmm._panel import Panel

_UNKNOWN_RATING = 7


class Parameters(NamedTuple):
    initial: FloatArray
    transition: FloatArray
    emission: FloatArray


class ExpectedCounts(NamedTuple):
    """Summed over issuers, given their ratings."""

    initial: FloatArray
    jumps: FloatArray
    """[from, to] (eq. 7)"""
    emissions: FloatArray
    """[state, rating] (eq. 9)"""
    log_likelihood: float

    @property
    def occupation(self) -> FloatArray:
        """[state] (eq. 8)"""
        return np.asarray(self.jumps.sum(axis=1))


def posterior(
    model: Parameters, data: Panel, workers: int, kind: str | None
) -> tuple[FloatArray, FloatArray]:
    """Return each issuer's log-likelihood, and any "filtered" or "smoothed" probabilities."""
    scores, result, failure = _core.hmm_posterior(
        model, data.codes, kind is not None, kind == "smoothed", thread_count(workers)
    )
    _check(failure, model, data)
    return scores, result


def viterbi(model: Parameters, data: Panel, workers: int) -> tuple[FloatArray, AnyArray]:
    scores, paths, failure = _core.hmm_viterbi(model, data.codes, thread_count(workers))
    _check(failure, model, data)
    return scores, paths


def expected_counts(model: Parameters, data: Panel, workers: int) -> ExpectedCounts:
    score, packed, failure = _core.hmm_expected_counts(model, data.codes, thread_count(workers))
    _check(failure, model, data)
    return unpacked(packed, len(model.initial), score)


def update(
    model: Parameters,
    period: Panel,
    filters: FloatArray,
    waiting: AnyArray,
    keep: float,
    workers: int,
) -> ExpectedCounts:
    score, packed, failure = _core.hmm_update(
        model, period.codes, filters, waiting, keep, thread_count(workers)
    )
    _check(failure, model, period)
    return unpacked(packed, len(model.initial), score)


def unpacked(packed: FloatArray, n: int, score: float) -> ExpectedCounts:
    return ExpectedCounts(
        packed[:n], packed[n : n + n * n].reshape(n, n), packed[n + n * n :].reshape(n, -1), score
    )


def _check(failure: tuple[int, int, float, int] | None, model: Parameters, data: Panel) -> None:
    if failure is None:
        return
    status, issuer, _, period = failure
    code, place = int(data.codes[issuer, period]), data.place(issuer, period)
    if status == _UNKNOWN_RATING:
        raise InputError(
            f"{place}: the code is {code}, but must be -1 or from 0 to "
            f"{model.emission.shape[1] - 1}."
        )
    raise InputError(
        f"{place}: the rating {data.ratings[code] if data.ratings else code} is impossible under "
        "the "
        "model, given the issuer's earlier ones. Correct it, or start from matrices with fewer "
        "zeros."
    )
