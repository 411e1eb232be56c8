"""The printed figures of Berd. Those that follow from a rounded gengen allow for its rounding."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import TABLES, printed, with_diagonal

from creditmig import Generator, estimate, linalg, matrices, read_history


def generator(figure):
    gengen = printed(f"berd_{figure}_gengen")
    return estimate.from_gengen(Generator(with_diagonal(gengen.to_numpy()), gengen.columns))


def assert_printed(values, figure, atol=1e-4):
    assert_allclose(values, printed(f"berd_{figure}"), rtol=0, atol=atol)


def test_figure_8():
    """The paper prints 0.81907 as 0.8190, which makes its row sum to one."""
    history = read_history(TABLES / "berd_7_events.csv", time_unit="months")
    cohort = estimate.cohort(history, same_day=False).matrix
    assert_allclose(cohort.values[:2], [[0.9, 0.1, 0], [0.1, 0.8, 0.1]])
    assert_allclose(
        linalg.logm(cohort)[:2], [[-0.1121, 0.1183, -0.0063], [0.1183, -0.2304, 0.1121]], atol=5e-5
    )
    for half_life, rates, chances in (
        (
            None,
            [[-0.3158, 0.3158, 0], [0.1, -0.2, 0.1]],
            [[0.7412, 0.2454, 0.0134], [0.0777, 0.8312, 0.0911]],
        ),
        (
            "6m",
            [[-0.4566, 0.4566, 0], [0.1333, -0.2276, 0.0943]],
            [[0.6544, 0.3283, 0.0173], [0.0959, 0.8191, 0.0851]],
        ),
    ):
        fit = estimate.duration(history, half_life=half_life)
        assert_allclose(fit.generator.values[:2], rates, atol=5e-5)
        assert_allclose(fit.transition_matrix("1y").values[:2], chances, atol=5e-5)


@pytest.mark.parametrize(("figure", "curves"), [("9", "11b"), ("10", "11c")])
def test_figures_9_to_11(figure, curves):
    rates = generator(f"{figure}a")
    assert_printed(rates, f"{figure}b_generator")
    assert_printed(rates.transition_matrix(1), f"{figure}c_1y")
    assert_printed(rates.transition_matrix(10), f"{figure}d_10y")
    assert_printed(matrices.default_curves(rates).cumulative, f"{curves}_cumulative_default")
    assert_allclose(
        matrices.warf(rates), 1e4 * printed(f"berd_{curves}_cumulative_default")["10"], atol=1
    )


def test_figure_12():
    assert_printed(matrices.first_passage(generator("9a"), "Ba1"), "12_first_passage", atol=3e-5)


def test_figure_14():
    letters = matrices.coarse_grain(generator("9a"))
    assert letters.states == ("Aaa", "Aa", "A", "Baa", "Ba", "B", "Caa", "D")
    assert_printed(letters, "14a_generator")
    assert_printed(letters.transition_matrix(1), "14b_1y")


@pytest.mark.parametrize("reviews", [1, None])
def test_the_smoothed_fit_recovers_figure_9a(reviews):
    history = estimate.simulate_history(generator("9a"), 60_000, 10, withdrawal_rate=0.05, rng=1)
    fit = estimate.smoothed(history, half_life="20y", reviews=reviews)
    assert fit.converged
    assert fit.reviews == pytest.approx(1, abs=0.02)
    assert_allclose(fit.gengen, printed("berd_9a_gengen"), rtol=0.06, atol=0)


def test_marginal_and_forward_curves_of_a_flat_hazard():
    rates = Generator([[-0.2, 0.2], [0, 0]], ["A", "D"])
    curves, survival = (
        matrices.default_curves(rates, ["6m", 1, 3]),
        np.exp(-0.2 * np.array([0, 0.5, 1, 3])),
    )
    assert_allclose(curves.marginal, [-np.diff(survival)])
    assert_allclose(curves.forward, [1 - np.exp(-0.2 * np.array([0.5, 0.5, 2]))])
    periods = [rates.transition_matrix(t) for t in (0.5, 0.5, 2)]
    assert_allclose(matrices.default_curves(periods).cumulative, curves.cumulative)
    assert matrices.chain(periods)["A", "D"] == pytest.approx(1 - survival[-1])
    assert matrices.warf(rates, {"A": 3, "D": 1}) == pytest.approx(7500 * (1 - np.exp(-2)) + 2500)
