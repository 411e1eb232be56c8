"""What the matrix functions accept, and what they say to the rest."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

from creditmig import InputError, linalg

A = np.array([[4, 1, 0], [2, 5, 1], [0, 1, 3]])


def read_only(a):
    a = a.astype(float)
    a.flags.writeable = False
    return a


def misaligned(a):
    return np.frombuffer(b"x" + a.astype(float).tobytes(), offset=1).reshape(a.shape)


@pytest.mark.parametrize(
    "dress",
    [
        np.ndarray.tolist,
        np.int8,
        np.float32,
        read_only,
        misaligned,
        np.asfortranarray,
        lambda a: np.kron(a, np.ones((2, 2)))[::2, ::2],
        lambda a: a.astype(">f8"),
        lambda a: a.astype(object),
    ],
)
def test_any_real_array_will_do(dress):
    assert_allclose(linalg.expm(dress(A)), scipy.linalg.expm(A), rtol=1e-12)
    assert_allclose(linalg.logm(dress(A)), scipy.linalg.logm(A), rtol=1e-12)


@pytest.mark.parametrize("shape", [(0, 0), (0, 4, 4), (3, 0, 0), (2, 0, 5, 5)])
def test_empty_in_empty_out(shape):
    a = np.empty(shape)
    results = linalg.expm(a), linalg.logm(a), linalg.fractional_power(a, 0.5)
    assert {r.shape for r in (*results, *linalg.expm_frechet(a, a))} == {shape}


def test_directions_broadcast_against_one_matrix():
    directions = np.random.default_rng(0).standard_normal((2, 4, 3, 3))
    derivative = linalg.expm_frechet(A, directions)[1]
    assert_allclose(derivative[1, 2], scipy.linalg.expm_frechet(A, directions[1, 2])[1], rtol=1e-11)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0.5, 0.5], [0.5, 0.5]], "singular"),
        ([[0.1, 0.2, 0.7], [0.3, 0.3, 0.4], [0.2, 0.25, 0.55]], "singular"),
        (np.zeros((3, 3)), "singular"),
        ([[0, 1], [0, 1]], "singular"),
        ([[0.2, 0.8], [0.8, 0.2]], "negative eigenvalue -0.6,"),
        (-np.eye(2), "negative eigenvalue -1,"),
        ([[1, 4], [-1, -3]], "negative eigenvalue -1,"),  # twice, with one eigenvector
        ([np.eye(2), [[0, 1], [1, 0]]], r"Matrix \[1\] of the stack has the negative"),
    ],
)
def test_no_real_logarithm_is_an_error(matrix, message):
    with pytest.raises(linalg.NoLogarithmError, match=message):
        linalg.logm(matrix)
    with pytest.raises(linalg.NoLogarithmError, match=message):
        linalg.fractional_power(matrix, 0.5)


def test_a_whole_power_needs_no_logarithm():
    assert_array_equal(linalg.fractional_power([[0, 1], [1, 0]], 3), [[0, 1], [1, 0]])


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, np.nan], [0, 1]], r"a\[0, 1\] is nan"),
        (np.ones((2, 3)), r"shape \(2, 3\)"),
        ([1.0], r"shape \(1,\)"),
        (1j * np.eye(2), "real numbers"),
        ([["a"]], "real numbers"),
        ([[800.0]], "overflows"),
        ([[1e308, 1e308], [1e308, 1e308]], "overflows"),
    ],
)
def test_bad_input_is_named(matrix, message):
    with pytest.raises(InputError, match=message):
        linalg.expm(matrix)


def test_concurrent_callers_do_not_disturb_one_another():
    stacks = np.random.default_rng(1).standard_normal((8, 300, 7, 7))
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(linalg.expm, stacks)), linalg.expm(stacks))
