"""Intervals, tests and covariates, against the truth of simulations and against statsmodels."""

import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from histories import RATES, actions
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.stats import kstest

from creditmig import Generator, InputError, RatingHistory, estimate
from creditmig.estimate import simulate_history

SHADOW = Generator(
    [[-0.5, 0.5, 0, 0], [0.4, -1, 0.6, 0], [0, 0.5, -1.2, 0.7], [0, 0, 0, 0]], RATES.scale
)


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.long)


@pytest.mark.parametrize(
    ("estimator", "truth"),
    [
        (estimate.duration, RATES),
        slow(lambda h: estimate.duration(h, half_life=1), RATES),
        slow(lambda h: estimate.smoothed(h, half_life=2), estimate.from_gengen(SHADOW)),
        slow(estimate.cohort, RATES),
        slow(lambda h: estimate.aalen_johansen(h, 1), RATES),
        slow(lambda h: estimate.panel(h, "6m"), RATES),
    ],
    ids=["duration", "weighted", "smoothed", "cohort", "aalen-johansen", "panel"],
)
def test_95_percent_intervals_cover(estimator, truth):
    held = {"rates": [], 1: [], 3: []}
    for seed in range(200):
        fit = estimator(simulate_history(truth, 1500, 4, late_entry=0.3, rng=seed))
        for what, hits in held.items():
            if what != "rates" or isinstance(fit, estimate.RateFit):
                bounds, true = (
                    (fit.rate_intervals(), truth.values)
                    if what == "rates"
                    else (fit.intervals(what), expm(what * truth.values))
                )
                hits.append(
                    ((bounds.lower <= true) & (true <= bounds.upper)).to_numpy()[:-1].mean()
                )
    for hits in filter(None, held.values()):
        assert 0.93 <= np.mean(hits) <= 0.97


def test_the_bootstrap_agrees_with_the_analytic_intervals():
    fit = estimate.duration(simulate_history(RATES, 3000, 5, rng=1))
    drawn = fit.bootstrap(600, rng=1)
    for ours, theirs in (
        (drawn.rate_intervals(), fit.rate_intervals()),
        (drawn.pd_intervals([1, 5]), fit.pd_intervals([1, 5])),
    ):
        assert_allclose(ours.upper - ours.lower, theirs.upper - theirs.lower, rtol=0.15)


def test_a_grade_without_defaults_has_the_exact_poisson_bound():
    fit = estimate.duration(actions("x 0 A; y 0 A; y 50 A"))
    assert fit.rate_intervals().upper.loc["A", "D"] == pytest.approx(-math.log(0.025) / 100)
    assert fit.bootstrap(20, rng=1).pd_intervals().upper.iloc[0, 0] > 0.03
    assert estimate.cohort(actions("x 0 A; y 0 A; y 50 A")).pd_intervals().upper.iloc[
        0, 0
    ] == pytest.approx(1 - 0.025**0.01)


def regimes(factors, issuers=1500, seed=0):
    """Two-year periods with downgrades scaled, and half of the issuers at double risk."""
    parts = []
    for k, factor in enumerate(factors):
        for sector, risk in (("calm", 1), ("wild", 2)):
            rates = np.triu(RATES.values, 1) * factor * risk + np.tril(RATES.values, -1)
            spells = simulate_history(
                Generator(rates - np.diag(rates.sum(axis=1)), RATES.scale),
                issuers,
                2,
                rng=seed + len(parts),
            ).to_frame()
            parts.append(
                spells.assign(
                    issuer=spells["issuer"] + f"{sector}{k}",
                    start=spells["start"] + 2 * k,
                    end=spells["end"] + 2 * k,
                    sector=sector,
                    level=math.log(factor),
                )
            )
    return pd.concat(parts, ignore_index=True)


def test_intensities_equal_a_poisson_regression():
    spells = regimes([1, 0.5, 2])
    history, macro = (
        RatingHistory(spells, time_unit="years"),
        pd.DataFrame({"time": [4, 0, 2], "cycle": np.log([2, 1, 0.5])}),
    )
    fit = estimate.intensities(history, macro, "sector")
    cells = pd.concat(
        spells[spells["start_rating"] == a].assign(
            move=a + b, y=lambda f, b=b: f["end_rating"] == b
        )
        for k, a in enumerate(RATES.states)
        for b in RATES.states[k + 1 :]
    )
    cells = (
        cells.assign(years=cells["end"] - cells["start"])
        .groupby(["move", "sector", "level"], as_index=False)[["y", "years"]]
        .sum()
    )
    x = pd.get_dummies(cells["move"], dtype=float).assign(
        level=cells["level"], wild=1.0 * (cells["sector"] == "wild")
    )
    theirs = sm.GLM(cells["y"], x, sm.families.Poisson(), exposure=cells["years"]).fit(tol=1e-12)
    ours = fit.coefficients.loc["downgrade"]
    assert_allclose(ours["estimate"], theirs.params[-2:], rtol=1e-5)
    assert_allclose(ours["stderr"], theirs.bse[-2:], rtol=1e-5)
    assert fit.generator(cycle=0.3, sector="Wild")["BB", "D"] == pytest.approx(
        np.exp(theirs.params @ (x.columns.isin(["BBD", "wild"]) + 0.3 * (x.columns == "level"))),
        rel=1e-5,
    )
    table = estimate.compare_intensities(history, macro, "sector")
    assert table["aic"].idxmin() == "cycle + sector"
    assert table.loc["constant", "log_likelihood"] == pytest.approx(
        estimate.duration(history).log_likelihood
    )
    with pytest.raises(InputError, match="known levels are calm, wild"):
        fit.generator(cycle=0, sector="tame")
    with pytest.raises(InputError, match="twice is constant, or follows"):
        estimate.intensities(history, macro.assign(twice=2 * macro["cycle"]))


def test_the_tests_hold_their_level_and_find_what_is_there():
    nulls = [simulate_history(RATES, 600, 6, withdrawal_rate=0.05, rng=seed) for seed in range(150)]
    for test in (lambda h: estimate.homogeneity_test(h, 3), estimate.momentum_test):
        assert kstest([test(history).p_value for history in nulls], "uniform").pvalue > 0.01
    assert (
        estimate.homogeneity_test(RatingHistory(regimes([1, 1.3]), time_unit="years")).p_value
        < 1e-6
    )
    # BBB is left three times as fast by those who fell into it.
    hidden = Generator(
        [[-0.3, 0, 0.3, 0], [0, -0.2, 0, 0.2], [0, 0, -0.6, 0.6], [0, 0, 0, 0]],
        ["A", "old", "new", "D"],
    )
    spells = simulate_history(hidden, 5000, 8, initial={"A": 1, "old": 1}, rng=1).to_frame()
    result = estimate.momentum_test(
        RatingHistory(spells, time_unit="years", mapping={"old": "BBB", "new": "BBB"})
    )
    assert result.details.loc["downgrade", "rate_ratio"] == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("method", ["duration", "smoothed"])
def test_the_half_life_is_short_where_rates_drift_and_long_where_they_do_not(method):
    drifting = RatingHistory(regimes(np.geomspace(0.2, 2, 5), 500), time_unit="years")
    assert estimate.choose_half_life(drifting, method=method).half_life <= 1
    steady = simulate_history(estimate.from_gengen(SHADOW), 300, 20, late_entry=0.8, rng=1)
    assert estimate.choose_half_life(steady, method=method).half_life >= 5
