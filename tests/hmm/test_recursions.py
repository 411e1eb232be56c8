"""The compiled recursions against enumeration and hmmlearn."""

import itertools
import math

import numpy as np
import pytest
from hmmlearn.hmm import CategoricalHMM
from numpy.testing import assert_allclose, assert_array_equal

from creditmig import InputError
from creditmig.hmm import HiddenMarkov, SelfCalibratingFilter

ALL = ("initial", "transition", "emission")


def random_model(n, m, seed=0):
    rng = np.random.default_rng(seed)
    return HiddenMarkov(
        rng.dirichlet([1] * n), rng.dirichlet([1] * n, n), rng.dirichlet([1] * m, n)
    )


def ragged(model, issuers, periods, gaps=0.0):
    rng, codes = np.random.default_rng(1), model.sample(issuers, periods, rng=1)[1]
    first, last = np.sort(rng.integers(periods, size=(2, issuers, 1)), axis=0)
    inside = (np.arange(periods) >= first) & (np.arange(periods) <= last)
    return np.where(inside & (rng.random(codes.shape) >= gaps), codes, -1)


def enumerated(model, ratings):
    """Return every path of states, and its joint probability with the ratings."""
    paths = np.array(list(itertools.product(range(len(model.states)), repeat=len(ratings))))
    emitted = np.where(ratings >= 0, model.emission[paths, ratings], 1)
    return paths, model.initial[paths[:, 0]] * model.transition[paths[:, :-1], paths[:, 1:]].prod(
        axis=1
    ) * emitted.prod(axis=1)


@pytest.mark.parametrize(("n", "m"), [(1, 2), (3, 4), (5, 2)])
def test_against_enumeration(n, m):
    model = random_model(n, m)
    codes = ragged(model, 40, 6, gaps=0.25)
    scores, filtered, smoothed, best = (
        f(codes) for f in (model.log_likelihoods, model.filter, model.smooth, model.viterbi)
    )
    jumps = np.zeros((n, n))
    for k, row in enumerate(codes):
        if not len(seen := np.flatnonzero(row >= 0)):
            assert (scores[k], best[k].max(), np.isnan(smoothed[k]).all()) == (0, -1, True)
            continue
        first, stop = seen[0], seen[-1] + 1
        paths, chances = enumerated(model, row[first:stop])
        assert scores[k] == pytest.approx(math.log(chances.sum()), abs=1e-12)
        assert_array_equal(best[k], [*[-1] * first, *paths[chances.argmax()], *[-1] * (6 - stop)])
        np.add.at(jumps, (paths[:, :-1], paths[:, 1:]), (chances / chances.sum())[:, None])
        whole, weights = enumerated(model, row[first:])
        for t in range(first, 6):
            paths, chances = enumerated(model, row[first : t + 1])
            assert_allclose(
                filtered[k, t], np.bincount(paths[:, -1], chances) / chances.sum(), atol=1e-13
            )
            assert_allclose(
                smoothed[k, t],
                np.bincount(whole[:, t - first], weights) / weights.sum(),
                atol=1e-13,
            )
    assert_allclose(model.expected_counts(codes).jumps, jumps, atol=1e-12)


@pytest.mark.parametrize(("n", "m"), [(2, 3), (9, 9), (18, 7), (35, 22)])
def test_against_hmmlearn(n, m):
    model, codes = random_model(n, m), ragged(random_model(n, m, 1), 900, 12)
    peer = CategoricalHMM(
        n, n_features=m, n_iter=8, tol=-np.inf, init_params="", implementation="scaling"
    )
    peer.startprob_, peer.transmat_, peer.emissionprob_ = (
        getattr(model, name).copy() for name in ALL
    )
    data = codes[codes >= 0][:, None], (codes >= 0).sum(axis=1)
    assert model.log_likelihood(codes) == pytest.approx(peer.score(*data), rel=1e-13)
    assert_allclose(model.smooth(codes)[codes >= 0], peer.predict_proba(*data), atol=1e-10)
    assert_array_equal(model.viterbi(codes)[codes >= 0], peer.predict(*data))
    fit, peer = model.fit(codes, max_iter=8, tol=-np.inf), peer.fit(*data)
    assert_allclose(fit.trace[:-1], peer.monitor_.history, rtol=1e-12)
    for name, theirs in zip(
        ALL, (peer.startprob_, peer.transmat_, peer.emissionprob_), strict=True
    ):
        assert_allclose(getattr(fit.model, name), theirs, rtol=0, atol=1e-10)
    assert (fit.iterations, fit.converged) == (8, False)


@pytest.mark.parametrize(("n", "m"), [(2, 5), (9, 9)])
def test_the_recursive_filters_give_the_counts_of_forward_backward(n, m):
    model = random_model(n, m)
    codes, running = ragged(model, 300, 9, gaps=0.3), SelfCalibratingFilter(model, fixed=ALL)
    for t in range(9):
        running.update(codes[:, t], workers=2)
        for ours, theirs in zip(
            running.counts, model.expected_counts(codes[:, : t + 1]), strict=True
        ):
            assert_allclose(ours, theirs, rtol=1e-11)
    assert running.counts.emissions.sum() == pytest.approx(
        (codes >= 0).sum()
    )  # eq. 13 as printed fails this
    assert_allclose(
        running.quality(), model.filter(codes)[(codes >= 0).any(axis=1), -1], atol=1e-13
    )


def test_neither_threads_nor_the_type_of_the_codes_change_a_bit():
    model = random_model(9, 9)
    codes = ragged(model, 5000, 20, gaps=0.1)
    alone = model.fit(codes, max_iter=3)
    for same in (
        codes.astype(np.int8),
        codes.astype(">i2"),
        np.asfortranarray(codes),
        np.where(codes < 0, np.nan, codes),
    ):
        assert_array_equal(
            model.fit(same, max_iter=3, workers=3).model.emission, alone.model.emission
        )
    assert_array_equal(model.smooth(codes, workers=2), model.smooth(codes))


def test_a_million_steps_do_not_underflow():
    """State 2 is never reached but fits best, which overflows a plain backward pass."""
    model = HiddenMarkov(
        [0.5, 0.5, 0], [[0.9, 0.1, 0], [0.2, 0.8, 0], [0, 0, 1]], [[0.1, 0.9], [0.1, 0.9], [1, 0]]
    )
    codes = np.zeros((1, 1_000_000), dtype=np.int8)
    assert model.log_likelihood(codes) == pytest.approx(1e6 * math.log(0.1), rel=1e-12)
    assert_allclose(model.smooth(codes)[0, 500_000], [2 / 3, 1 / 3, 0], atol=1e-9)
    assert_allclose(model.expected_counts(codes).occupation, [2e6 / 3, 1e6 / 3, 0], rtol=1e-5)
    assert not model.viterbi(codes).any()


@pytest.mark.parametrize("method", ["log_likelihood", "smooth", "viterbi", "fit"])
def test_the_first_bad_code_is_named(method):
    model, codes = HiddenMarkov([1, 0], [[0.5, 0.5], [0, 1]], np.eye(2)), np.zeros((9000, 4), int)
    codes[[8000, 77], 2] = 1
    with pytest.raises(InputError, match="Issuer 77, period 3: the rating 0 is impossible"):
        getattr(model, method)(codes, workers=2)
    codes[5, 1] = 2
    with pytest.raises(InputError, match="Issuer 5, period 1: the code is 2"):
        getattr(model, method)(codes)
