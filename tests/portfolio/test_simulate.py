"""The simulator against exact answers and the yardstick, plain and with importance sampling."""

import numpy as np
import pandas as pd
import pytest
from books import (
    QUARTERLY,
    STATES,
    YARDSTICK,
    exact_distribution,
    issuers,
    positions,
    synthetic,
    three_names,
    two_sided,
)
from scipy.stats import chisquare, multivariate_normal, multivariate_t, norm, t
from yardstick import plain_irc

from creditmig import CreditmigWarning, InputError, TransitionMatrix
from creditmig.portfolio import Book, simulate


@pytest.fixture(scope="module")
def exact():
    return exact_distribution(three_names())


def test_plain_sampling_follows_the_exact_distribution(exact):
    (losses, chances), n = exact, 1_000_000
    result = simulate(three_names(), n, rng=1, sampling="plain", keep_losses=True)
    seen = result.tail()["loss"].value_counts().reindex(losses, fill_value=0).to_numpy()
    common = chances * n > 20
    pooled = [np.append(x[common], x[~common].sum()) for x in (seen, chances * n)]
    assert chisquare(*pooled).pvalue > 1e-3
    assert result.expected_loss == pytest.approx(losses @ chances, abs=1e-7)
    assert result.mean_loss == pytest.approx(result.expected_loss, abs=4 * result.mean_loss_stderr)


@pytest.mark.parametrize("sampling", ["plain", "auto"])
def test_the_measures_of_a_distribution_with_steps(exact, sampling):
    losses, chances = exact
    var = losses[np.searchsorted(np.cumsum(chances), 0.999)]
    result = simulate(three_names(), rel_error=0.001, rng=2, sampling=sampling)
    assert (result.var, result.converged) == (var, True)
    assert result.sampling == {"auto": "importance"}.get(sampling, "plain")
    shortfall = var + np.maximum(losses - var, 0) @ chances / 0.001
    assert result.expected_shortfall == pytest.approx(
        shortfall, abs=4 * result.expected_shortfall_stderr
    )


def test_importance_sampling_is_unbiased_at_every_loss_and_bounded(exact):
    n, tail = 400_000, simulate(three_names(), 400_000, rng=3, keep_losses=True).tail()
    assert tail["weight"].max() <= 10 * (1 + 1e-6)
    for level in (-100, 0, 10, 20, 30):
        terms = tail["weight"] * (tail["loss"] > level)
        assert terms.mean() == pytest.approx(
            exact[1][exact[0] > level].sum(), abs=4 * terms.std() / n**0.5
        )


def test_a_quantile_on_the_edge_of_a_step_reports_the_step_as_its_error():
    coin = TransitionMatrix([[0.999, 0.001], [0, 1]], ["A", "D"])
    book = Book(issuers("A"), positions((0, 12, 0, -100), states="AD"), coin, steps=1)
    with pytest.warns(CreditmigWarning, match="cap of 200,000 scenarios"):
        result = simulate(book, rel_error=0.01, max_scenarios=200_000, rng=1, sampling="plain")
    assert (result.converged, result.var_interval) == (False, (0, 100))
    assert 20 < result.var_stderr <= 50


@pytest.mark.parametrize("kind", YARDSTICK)
@pytest.mark.parametrize("sampling", ["plain", "auto"])
def test_the_yardstick_books(tmp_path, kind, sampling):
    arguments, var, error, shortfall, mean = YARDSTICK[kind]
    book = synthetic(tmp_path, *arguments)
    if plain_irc.expected_loss(tmp_path) != pytest.approx(mean, abs=0.01):
        pytest.skip("this NumPy draws another book than the one with the reference figures")
    scenarios = (200_000_000 if sampling == "plain" else 100_000_000) // arguments[0]
    result = simulate(book, scenarios, rng=4, sampling=sampling, workers=2)
    assert result.expected_loss == pytest.approx(mean, abs=0.01)
    assert result.mean_loss == pytest.approx(mean, abs=4 * result.mean_loss_stderr)
    assert result.var == pytest.approx(var, abs=4 * np.hypot(error, result.var_stderr))
    # The reference gives no error for its shortfall; that of its VaR is a lower bound.
    spread = np.hypot(error, result.expected_shortfall_stderr)
    assert result.expected_shortfall == pytest.approx(shortfall, abs=4 * spread)


@pytest.mark.parametrize("kind", ["short", "two-sided", "t copula", "correlated"])
def test_auto_agrees_with_plain_and_has_less_variance(tmp_path, kind):
    book = synthetic(tmp_path, 300, {"short": 1.0, "two-sided": 0.0}.get(kind, 0.2))
    if kind == "two-sided":
        book = two_sided(book)
    if kind == "t copula":
        book = book.replace(degrees_of_freedom=4)
    if kind == "correlated":
        correlation = pd.DataFrame(0.3 + 0.7 * np.eye(15), book.factors, book.factors)
        book = book.replace(factor_correlation=correlation)
    plain, auto = (
        simulate(book, 400_000, rng=5, sampling="plain", workers=2),
        simulate(book, 50_000, rng=6),
    )
    assert auto.var == pytest.approx(plain.var, abs=4 * np.hypot(auto.var_stderr, plain.var_stderr))
    assert auto.mean_loss == pytest.approx(book.expected_loss, abs=4 * auto.mean_loss_stderr)
    assert (
        auto.expected_shortfall_stderr**2 * 50_000
        < plain.expected_shortfall_stderr**2 * 400_000 / 4
    )


@pytest.mark.parametrize("sampling", ["plain", "auto"])
def test_a_perfect_hedge_loses_exactly_nothing(sampling):
    held = positions(
        (0, 3, 0.1, -100.1, -1e9 / 3),
        (0, 3, 0.2, -200.2, 1e-3),
        (0, 3, -0.3, 300.3, 1e9 / 3 - 1e-3),
    )
    result = simulate(
        Book(issuers("A"), held, QUARTERLY, steps=4),
        20_000,
        rng=1,
        sampling=sampling,
        keep_losses=True,
    )
    assert not result.tail()["loss"].any()
    assert (result.var, result.var_stderr, result.expected_shortfall, result.sampling) == (
        0,
        0,
        0,
        "plain",
    )


@pytest.mark.parametrize("beta", [0, 0.7, 1])
def test_a_move_of_probability_zero_never_happens(beta):
    rows = [
        [1, 0, 0, 0, 0],
        [0, 0.3, 0, 0.7, 0],
        [0, 0, 1, 0, 0],
        [0, 0.1, 0, 0.9, 0],
        [0, 0, 0, 0, 1],
    ]
    matrix = TransitionMatrix(rows, horizon="1m")
    held = positions((0, 12, -1, 0, -1, 0, -1), states=matrix.states)
    result = simulate(Book(issuers("1", z=beta), held, matrix), 2_000_000, rng=1, sampling="plain")
    assert result.mean_loss == 0


def test_a_pd_of_1e_9_is_right():
    """Sixteen bits alone would make it 0 or 1.5e-5; a PD of 1e-6 shows that there are more."""
    for pd_, sampling, names in ((1e-9, "auto", 1), (1e-6, "plain", 400)):
        matrix = TransitionMatrix([[1 - pd_, pd_], [0, 1]], ["A", "D"], "1m")
        held = positions(*((k, 12, 0, -1) for k in range(names)), states="AD")
        result = simulate(
            Book(issuers("A" * names, z=0.1), held, matrix), 200_000, rng=1, sampling=sampling
        )
        assert result.mean_loss == pytest.approx(12 * pd_ * names, abs=4 * result.mean_loss_stderr)
        assert result.mean_loss_stderr < 0.05 * result.mean_loss


@pytest.mark.parametrize("freedom", [None, 3])
@pytest.mark.parametrize("sampling", ["plain", "auto"])
def test_joint_default_under_correlated_factors_and_either_copula(freedom, sampling):
    matrix = TransitionMatrix([[0.98, 0.02], [0, 1]], ["A", "D"])
    book = Book(
        issuers("AA", x=[0.8, 0], y=[0, 0.6]),
        positions((0, 12, 0, -1), (1, 12, 0, -1), states="AD"),
        matrix,
        steps=1,
        factor_correlation=pd.DataFrame([[1, 0.5], [0.5, 1]], ["y", "x"], ["y", "x"]),
        degrees_of_freedom=freedom,
    )
    shape = [[1, 0.24], [0.24, 1]]
    if freedom:
        both = multivariate_t(shape=shape, df=freedom, seed=1).cdf(
            [t.ppf(0.02, freedom)] * 2, maxpts=10**6
        )
    else:
        both = multivariate_normal(cov=shape).cdf([norm.ppf(0.02)] * 2)
    result = simulate(book, 1_000_000, rng=7, sampling=sampling, keep_losses=True)
    terms = result.tail().eval("weight * (loss == 2)")
    assert terms.mean() == pytest.approx(both, abs=4 * terms.std() / 1000)
    assert result.mean_loss == pytest.approx(0.04, abs=4 * result.mean_loss_stderr)


def test_the_t_copula_tends_to_the_gaussian(tmp_path):
    book = synthetic(tmp_path, 100)
    gaussian, *others = (
        simulate(
            book.replace(degrees_of_freedom=freedom), 100_000, rng=1, sampling="plain"
        ).expected_shortfall
        for freedom in (None, 4, 40, 1e6)
    )
    assert others[0] > others[1] > gaussian
    assert others[2] == pytest.approx(gaussian, rel=2e-3)


@pytest.mark.parametrize("sampling", ["plain", "auto"])
def test_neither_workers_nor_the_order_of_rows_and_columns_change_a_bit(tmp_path, sampling):
    book = synthetic(tmp_path, 300)
    names, held = (book._arguments[k][0].frame for k in ("issuers", "positions"))
    shuffled = book.replace(
        issuers=names.sample(frac=1, random_state=1).iloc[:, ::-1],
        positions=held.sample(frac=1, random_state=2),
        matrices=dict(reversed(book.matrices.items())),
    )
    options = {"scenarios": 100_001, "rng": 8, "sampling": sampling}
    first = simulate(book, **options)
    assert first == simulate(book, workers=2, **options) == simulate(book, workers=5, **options)
    assert first == simulate(shuffled, **options)
    assert first.var == simulate(book, keep_losses=True, **options).var
    assert first.var != simulate(book, **options | {"rng": 9}).var


def test_the_quantile_is_numpys_inverted_cdf(tmp_path):
    result = simulate(synthetic(tmp_path, 50), 10_000, rng=1, sampling="plain", keep_losses=True)
    losses = np.sort(result.tail()["loss"])
    assert (result.var, result.quantile(0.5)) == (losses[9989], losses[4999])
    assert result.expected_shortfall == pytest.approx(losses[-10:].mean())
    assert result.convergence()["var"].iloc[-1] == result.var


def test_sectors_may_have_scales_of_different_lengths():
    short = TransitionMatrix([[0.9, 0.1], [0, 1]], ["A", "D"], "3m")
    names = issuers("AB").assign(sector=["x", "Y"])
    book = Book(
        names,
        positions((0, 3, 0, None, -10), (1, 3, 1, 0, -5)),
        {"x": short, "y": QUARTERLY},
        steps=4,
    )
    assert book.expected_loss == pytest.approx(4 * (0.1 * 10 + 0.04 * 5 - 0.05))
    result = simulate(book, 100_000, rng=1, sampling="plain")
    assert result.mean_loss == pytest.approx(book.expected_loss, abs=4 * result.mean_loss_stderr)


def test_a_book_with_no_positions_has_no_charge():
    result = simulate(Book(issuers("A"), positions(states=STATES), QUARTERLY, steps=4), rng=1)
    assert (result.var, result.expected_loss, result.converged) == (0, 0, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenarios": 0}, "scenarios is 0"),
        ({"scenarios": 10**11}, "to 10,000,000,000"),
        ({"scenarios": 10, "rel_error": 0.1}, "not both"),
        ({"confidence": 99.9}, "confidence is 99.9"),
        ({"rng": -1}, "seed is -1"),
        ({"workers": 0}, "workers is 0"),
    ],
)
def test_bad_settings(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(three_names(), **arguments)


@pytest.mark.parametrize("arguments", [(300, 0.25, 1), (200, 0.5, 2), (30, 0.25, 3)])
def test_the_interval_holds_a_long_plain_run(tmp_path, arguments):
    """A small version of benchmarks/coverage_study.py."""
    book = synthetic(tmp_path, *arguments)
    reference = simulate(book, 1_000_000, confidence=0.99, rng=100, sampling="plain", workers=2)
    runs = [simulate(book, 6000, confidence=0.99, rng=seed) for seed in range(40)]
    assert sum(low <= reference.var <= high for low, high in (r.var_interval for r in runs)) >= 34
    charges = np.array([run.var for run in runs])
    noise = np.hypot(charges.std(ddof=1) / np.sqrt(40), reference.var_stderr)
    assert abs(charges.mean() - reference.var) < 4 * noise
