"""The matrix functions against mpmath, closed forms and SciPy."""

import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from oracles import exact_expm, exact_logm, printed, rating_generator, with_diagonal
from scipy.stats import poisson

from creditmig import linalg


def downgrades_only(n, rates):
    return with_diagonal(np.diag(np.broadcast_to(rates, n - 1), 1))


@pytest.mark.parametrize("n", [7, 8, 18, 22])
@pytest.mark.parametrize("years", [1 / 365, 1, 30])
def test_every_entry_of_a_rating_exponential_is_relatively_accurate(n, years):
    q = years * rating_generator(n, np.random.default_rng(n))
    assert_allclose(linalg.expm(q), exact_expm(q), rtol=1e-13, atol=0)


@pytest.mark.parametrize(("n", "years"), [(7, 1), (8, 1 / 12), (8, 10), (18, 1), (22, 1)])
def test_rating_logarithm(n, years):
    p = scipy.linalg.expm(years * rating_generator(n, np.random.default_rng(n)))
    assert_allclose(linalg.logm(p), exact_logm(p), rtol=0, atol=1e-13)


def test_logarithm_of_a_published_matrix():
    p = printed("yavin_19_adjusted_annual").to_numpy()
    assert_allclose(linalg.logm(p), exact_logm(p), rtol=0, atol=1e-15)


def test_downgrade_only_generator_at_2000_years():
    q = 2000 * with_diagonal(np.triu(rating_generator(8, np.random.default_rng(1))))
    assert_allclose(linalg.expm(q), exact_expm(q, digits=400), rtol=1e-13, atol=1e-300)


@pytest.mark.parametrize("mean", [1e-3, 0.1, 3, 40])
def test_a_chain_of_equal_rates_gives_poisson_probabilities(mean):
    result = linalg.expm(downgrades_only(22, mean))
    assert_allclose(result[0, :-1], poisson.pmf(np.arange(21), mean), rtol=1e-12, atol=0)
    assert_allclose(result[0, -1], poisson.sf(20, mean), rtol=1e-12, atol=0)
    assert_array_equal(np.tril(result, -1), 0)


@pytest.mark.parametrize("rate", [0.1, 2, 6])
def test_logarithm_with_repeated_eigenvalues(rate):
    p = exact_expm(downgrades_only(7, rate))
    expected = exact_logm(p, digits=60)
    assert_allclose(linalg.logm(p), expected, rtol=0, atol=1e-13 * np.abs(expected).max())


@pytest.mark.parametrize("gap", [2.0**-10, 2.0**-26, 2.0**-40])
def test_near_singular_logarithm_has_the_error_that_its_conditioning_allows(gap):
    p = np.array([[1 + gap, 1 - gap], [1 - gap, 1 + gap]]) / 2
    expected = np.log(gap) / 2 * np.array([[1, -1], [-1, 1]])
    assert_allclose(linalg.logm(p), expected, rtol=0, atol=1e-13 + 2e-16 / gap)


def test_near_singular_triangular_logarithm_is_exact():
    p = np.array([[1e-200, 1], [0, 1]])
    assert_allclose(linalg.logm(p), np.log(1e-200) * np.array([[1, -1], [0, 0]]), rtol=1e-14)


def test_stiff_sparse_generators_give_no_negative_probability():
    rng = np.random.default_rng(2)
    rates = 10 ** rng.uniform(-12, 4, (500, 9, 9)) * (rng.random((500, 9, 9)) < 0.25)
    generators = np.stack([with_diagonal(r) for r in rates])
    result = linalg.expm(generators)
    assert result.min() >= 0
    assert_allclose(result.sum(axis=-1), 1, rtol=0, atol=1e-13)
    for q, p in zip(generators[:8], result, strict=False):
        assert_allclose(p, exact_expm(q, digits=120), rtol=1e-10, atol=1e-100)


@pytest.mark.parametrize("n", [1, 2, 3, 5, 9, 16, 25, 50, 101])
@pytest.mark.parametrize("norm", [0.01, 1, 12])
def test_general_matrices_of_any_size(n, norm):
    a, e = np.random.default_rng(n).standard_normal((2, n, n)) * norm / np.sqrt(n)
    expected, slope = scipy.linalg.expm_frechet(a, e)
    result, derivative = linalg.expm_frechet(a, e)
    for ours, theirs in [(linalg.expm(a), expected), (result, expected), (derivative, slope)]:
        assert_allclose(ours, theirs, rtol=0, atol=1e-12 * np.abs(theirs).max())
    if norm <= 1:
        assert_allclose(linalg.logm(expected), a, rtol=0, atol=1e-12)


def test_logarithm_with_eigenvalues_in_the_left_half_plane():
    turn = np.array([[0, 3.0], [-3.0, 0]])
    rotation = np.array([[np.cos(3), np.sin(3)], [-np.sin(3), np.cos(3)]])
    assert_allclose(linalg.logm(rotation), turn, rtol=0, atol=1e-14)


@pytest.mark.parametrize("years", [0.01, 1, 50])
def test_frechet_derivative_is_the_corner_of_a_block_exponential(years):
    rng = np.random.default_rng(3)
    q, e = years * rating_generator(8, rng), rng.standard_normal((8, 8))
    block = exact_expm(np.block([[q, e], [np.zeros((8, 8)), q]]))
    assert_allclose(linalg.expm_frechet(q, e)[1], block[:8, 8:], rtol=0, atol=1e-13)


@pytest.mark.parametrize("power", [1 / 12, 0.25, 2.5, -0.5, 0, 1, 7, -2])
def test_fractional_power(power):
    q = rating_generator(8, np.random.default_rng(4))
    result = linalg.fractional_power(exact_expm(q), power)
    assert_allclose(result, exact_expm(power * q), rtol=0, atol=1e-13)


def test_a_hard_matrix_leaves_its_neighbours_in_the_stack_alone():
    easy = scipy.linalg.expm(rating_generator(3, np.random.default_rng(5)))
    hard = [np.diag([1e-300, 1, 1e300]), [[-1, 0.1, 0], [-0.1, -1, 0], [0, 0, 1]], 1e-310 * easy]
    for matrix in hard:
        assert_array_equal(linalg.logm([matrix, easy])[1], linalg.logm(easy))


@pytest.mark.parametrize("isa", ["baseline", "avx2"])
def test_narrower_instruction_sets_agree(isa, tmp_path):
    q = np.stack([rating_generator(22, np.random.default_rng(k)) for k in range(3)])
    np.save(tmp_path / "q.npy", q)
    code = (
        "import numpy as np; from creditmig import linalg as la; p = la.expm(np.load('q.npy'));"
        "np.save('out.npy', [p, la.logm(p)]); print(la.instruction_set())"
    )
    environment = os.environ | {"CREDITMIG_ISA": isa}
    used = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment)
    assert used.decode().strip() in {isa, "baseline"}
    assert_allclose(np.load(tmp_path / "out.npy"), [scipy.linalg.expm(q), q], rtol=0, atol=1e-14)
