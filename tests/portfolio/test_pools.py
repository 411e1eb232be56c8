"""Section 3 of Yavin et al., and the IRB formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import printed
from scipy.stats import binom

from creditmig import InputError, matrices, portfolio
from creditmig.datasets import yavin_matrix

INDUSTRIAL = yavin_matrix("industrial")
TABLES = {
    "df": "yavin_3_default_percentiles",
    "tmd": "yavin_9_tmd_percentiles",
    "tmr": "yavin_12_tmr_percentiles",
}


def rows(statistic, kind):
    return printed(TABLES[statistic]).filter(like=f"{kind}-", axis=0)


@pytest.mark.parametrize("statistic", ["df", "tmd"])
def test_direct_jump_rows(statistic):
    ours = portfolio.pool_distribution(INDUSTRIAL, 0.6372).percentiles(statistic)
    assert_allclose(ours, rows(statistic, "DJ"), rtol=0, atol=5.1e-5)


def test_multi_step_rows_within_the_papers_noise():
    pools = portfolio.pool_distribution(INDUSTRIAL, 0.6372, steps=12, scenarios=600_000, rng=1)
    for statistic in TABLES:
        assert_allclose(pools.percentiles(statistic), rows(statistic, "MS"), rtol=0, atol=0.015)
    compounded = matrices.migration_statistics(INDUSTRIAL.root(12).at_horizon(1))
    assert_allclose(pools.mean(), compounded[list(TABLES)], rtol=0, atol=6e-4)


def test_equation_5_and_its_inverse():
    assert portfolio.large_portfolio_loss(0.016, 0.6372) == pytest.approx(0.7037, abs=5e-5)
    assert portfolio.large_portfolio_loss(
        [0.016, 0.097], 0.6372, [1, 2], confidence=0.99
    ) == pytest.approx(0.3166 + 2 * 0.8230, abs=2e-4)
    assert portfolio.implied_correlation(0.016, 0.0566, 0.98) == pytest.approx(0.0968, abs=5e-5)
    with pytest.raises(InputError, match="No correlation"):
        portfolio.implied_correlation(0.001, 0.9, 0.98)


def test_the_irb_risk_weight():
    assert portfolio.irb_risk_weight(0.01, 0.45, 2.5) == pytest.approx(0.9232, abs=5e-5)


def test_a_finite_independent_pool_is_binomial():
    pools = portfolio.pool_distribution(INDUSTRIAL, 0, issuers=200, scenarios=50_000, rng=1)
    assert pools.percentiles("df", [0.9])["B"].item() == binom.ppf(0.9, 200, 0.097) / 200


def test_a_history_against_the_percentiles():
    history = {2000 + k: INDUSTRIAL for k in range(9)} | {2009: INDUSTRIAL.at_horizon("5y")}
    table = portfolio.pool_distribution(INDUSTRIAL, 0.05).backtest(history).loc["B"]
    assert (table["breaches"], table["worst_period"]) == (1, 2009)
    assert table["worst"] == pytest.approx(np.linalg.matrix_power(INDUSTRIAL.values, 5)[5, 6])
    assert table["p_value"] == pytest.approx(1 - 0.99**10)
