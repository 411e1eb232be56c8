"""Positions from terms, recovery, and the default risk charge."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from books import QUARTERLY, issuers, positions
from numpy.testing import assert_allclose
from scipy.stats import beta, kstest, norm

from creditmig import CreditmigWarning, InputError, TransitionMatrix
from creditmig.portfolio import Book, Curves, DefaultBook, Recovery, replay, simulate

TABLE = pd.DataFrame(
    {
        "tenor": [0, 1, 3, 10],
        "risk_free": [0.02, 0.02, 0.03, 0.035],
        "A": [0.005, 0.005, 0.007, 0.01],
        "B": [0.03, 0.03, 0.04, 0.05],
    }
)
CURVES = Curves(TABLE)
FLAT = Curves({"tenor": [1], "risk_free": [0.02], "A": [0.01], "B": [0.05]})
TODAY, DAY_COUNT = ql.Date(15, 1, 2030), ql.Thirty360(ql.Thirty360.BondBasis)


def months_on(months):
    return TODAY + ql.Period(months, ql.Months)


def zero_curve(rates):
    ql.Settings.instance().evaluationDate = TODAY
    dates = [months_on(12 * int(t)) for t in TABLE["tenor"]]
    return ql.YieldTermStructureHandle(ql.ZeroCurve(dates, list(rates), DAY_COUNT))


def schedule(start, months, frequency):
    tenor, rule = ql.Period(12 // frequency, ql.Months), ql.DateGeneration.Backward
    return ql.Schedule(
        start,
        months_on(months),
        tenor,
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        rule,
        False,
    )


@pytest.mark.parametrize(("months", "frequency"), [(60, 2), (53, 2), (7, 1), (110, 4)])
def test_bonds_agree_with_quantlib(months, frequency):
    bond = ql.FixedRateBond(
        0,
        100,
        schedule(months_on(months - 240), months, frequency),
        [0.045],
        DAY_COUNT,
        ql.Unadjusted,
    )
    for rating, ours in zip(
        "AB", CURVES.bond_values(months / 12, 0.045, frequency)[0], strict=True
    ):
        bond.setPricingEngine(
            ql.DiscountingBondEngine(zero_curve(TABLE["risk_free"] + TABLE[rating]))
        )
        assert 100 * ours == pytest.approx(bond.cleanPrice(), abs=1e-10)


@pytest.mark.parametrize("months", [60, 26, 3])
def test_swaps_agree_with_quantlib(months):
    for rating, ours in zip("AB", CURVES.cds_values(months / 12, 0.01, 0.4)[0], strict=True):
        discount, times = zero_curve(TABLE["risk_free"]), np.arange(121) / 12
        survival = np.exp(-np.interp(times, TABLE["tenor"], TABLE[rating]) * times / 0.6)
        curve = ql.SurvivalProbabilityCurve(
            [months_on(m) for m in range(121)], list(survival), DAY_COUNT
        )
        swap = ql.CreditDefaultSwap(
            ql.Protection.Seller,
            1,
            0.01,
            schedule(TODAY, months, 4),
            ql.Unadjusted,
            DAY_COUNT,
            True,
            True,
            TODAY,
            ql.FaceValueClaim(),
            DAY_COUNT,
            False,
        )
        swap.setPricingEngine(
            ql.MidPointCdsEngine(ql.DefaultProbabilityTermStructureHandle(curve), 0.4, discount)
        )
        # QuantLib puts the middle of a period on a whole calendar day.
        assert ours == pytest.approx(swap.NPV(), abs=2e-5)


def test_forward_curves_with_annual_compounding():
    curves = Curves({"Tenor": ["1y", "2y"], "A (%)": [4, 5]}, kind="forward", compounding="annual")
    assert curves.bond_values(2, 0.06, 1)[0, 0] == pytest.approx(0.06 / 1.04 + 1.06 / 1.05**2)


def trades(*rows, **common):
    table = pd.DataFrame(rows).assign(
        **{"issuer": "I0", "liquidity_horizon": 12, "seniority": "senior"} | common
    )
    return table.assign(position=[f"T{k}" for k in range(len(table))])


def book_of(held, kind=Book, names=None, **options):
    steps = {"steps": 4} if kind is Book else {}
    names = issuers("A", region1=0.3, industry1=0.3) if names is None else names
    return kind(
        names, held, QUARTERLY, **steps, **{"curves": FLAT, "recoveries": {"senior": 0.4}} | options
    )


ZERO = {"instrument": "bond", "notional": 100, "coupon": 0, "maturity": 5}


def test_terms_and_ready_pnl_mix():
    share = {"instrument": "Equity", "notional": 10, "duration": 2}
    book = book_of(pd.concat([trades(ZERO, share), positions((0, 12, 0, -1, -2))]))
    pnl = 100 * (np.array([np.exp(-0.12), np.exp(-0.28), 0.4]) - np.exp(-0.12))
    pnl += np.array([0, 10 * np.expm1(-0.08) - 1, -12])
    assert book.expected_loss == pytest.approx(
        -np.linalg.matrix_power(QUARTERLY.values, 4)[0] @ pnl
    )


def test_a_period_cut_short_is_valued_at_its_own_end():
    expected = 0
    for steps in (3, 1):
        values = 100 * np.array([*np.exp(-np.array([0.03, 0.07]) * (5 - steps / 4)), 0.4])
        expected -= np.linalg.matrix_power(QUARTERLY.values, steps)[0] @ (values - values[0])
    assert book_of(trades(ZERO, liquidity_horizon=9)).expected_loss == pytest.approx(expected)


def test_a_short_hedge_on_a_long_bond_leaves_its_gap():
    hedge = {
        "instrument": "cds",
        "notional": 100,
        "side": "Buy",
        "coupon": "100 bp",
        "maturity": "2030-04-15",
    }
    book = book_of(trades(ZERO, hedge), valuation_date="2030-01-15")
    result = simulate(book, 200_000, rng=1, sampling="plain", keep_losses=True)
    bond_loss = 100 * np.exp(-0.12) - 40
    chances = result.tail()["loss"].round(6).value_counts(normalize=True)
    later = np.linalg.matrix_power(QUARTERLY.values, 4)[0, 2] - 0.01
    for loss, chance in ((bond_loss, later), (bond_loss - 60, 0.01)):
        assert chances[round(loss, 6)] == pytest.approx(chance, abs=4 * (chance / 200_000) ** 0.5)


@pytest.mark.parametrize("freedom", [None, 4])
def test_recoveries_of_defaulters_have_the_stated_distribution_and_one_draw(freedom):
    recoveries = {"senior": Recovery(0.4, 0.25), "junior": Recovery(0.2, 0.15)}
    options = {"recoveries": recoveries, "recovery_correlation": 0.5, "degrees_of_freedom": freedom}
    bond = ZERO | {"maturity": 1}
    result = simulate(
        book_of(trades(bond), **options), 400_000, rng=1, sampling="plain", keep_losses=True
    )
    recovered = 1 - result.tail().query("loss != 0")["loss"] / 100
    assert recovered.mean() == pytest.approx(0.4, abs=4 * 0.25 / len(recovered) ** 0.5)
    assert recovered.std() == pytest.approx(0.25, abs=0.004)
    senior, junior = beta(0.4 * 2.84, 0.6 * 2.84), beta(0.2 * 55 / 9, 0.8 * 55 / 9)
    assert kstest(recovered, senior.cdf).pvalue > 1e-3
    both = simulate(
        book_of(trades(bond, bond, seniority=["senior", "Junior"]), **options),
        400_000,
        rng=1,
        sampling="plain",
    )
    first, second = (
        1 - replay(both, recovered.index[len(recovered) // 3]).query("to == 'D'")["loss"] / 100
    )
    assert senior.cdf(first) == pytest.approx(junior.cdf(second), abs=1e-5)


def test_a_link_to_the_cycle_raises_the_tail_and_not_the_mean():
    held = trades(*[ZERO] * 200, issuer=[f"I{k}" for k in range(200)])
    book = book_of(held, names=issuers("A" * 200), recoveries={"senior": Recovery(0.4, 0.25)})
    free, linked = (simulate(book.replace(recovery_correlation=c), 40_000, rng=1) for c in (0, 0.3))
    assert linked.var > free.var + 10 * np.hypot(free.var_stderr, linked.var_stderr)
    assert linked.mean_loss == pytest.approx(free.expected_loss, abs=4 * linked.mean_loss_stderr)


def test_the_default_charge_of_a_large_uniform_book_tends_to_equation_5():
    limit = norm.cdf((norm.ppf(0.01) + 0.2**0.5 * norm.ppf(0.999)) / 0.8**0.5)
    gaps = []
    for n in (100, 1000, 10_000):
        names = issuers("A" * n, region=0.1**0.5, industry=0.1**0.5).assign(pd=0.01)
        held = pd.DataFrame(
            {"position": names["issuer"], "issuer": names["issuer"], "pnl_D": -1 / n}
        )
        gaps.append(abs(simulate(DefaultBook(names, held), 100_000, rng=1).var / limit - 1))
    assert gaps[0] > gaps[1] > gaps[2]
    assert gaps[2] < 0.005


def test_default_book_floors_equity_and_maturities():
    names = issuers("AAAA", region1=0.3, industry1=0.3).assign(
        pd=[0, 0, 0.2, None], pd_floor=[None, "1bp", None, None]
    )
    share, short = (
        {"instrument": "equity", "market_value": 50},
        ZERO | {"maturity": "6m", "market_value": 90},
    )
    book = book_of(
        trades(share, ZERO, short, share, issuer=["I0", "I1", "I2", "I2"]), DefaultBook, names
    )
    annual = np.linalg.matrix_power(QUARTERLY.values, 4)[0, 2]
    assert_allclose(list(book.default_probabilities.values()), [0.0003, 0.0001, 0.2, annual])
    expected = 0.0003 * 50 + 0.0001 * (100 * np.exp(-0.15) - 40) + (1 - 0.8**0.5) * 50 + 0.2 * 50
    assert book.expected_loss == pytest.approx(expected)
    result = simulate(book, 300_000, rng=1, sampling="plain")
    assert result.mean_loss == pytest.approx(expected, abs=4 * result.mean_loss_stderr)
    assert (result.var, book.notes[-1]) == (100, "The PD floor raised the PD of 2 issuers.")


def test_one_kind_of_factor_is_warned_of():
    with pytest.warns(CreditmigWarning, match="two kinds of systematic factor"):
        book_of(trades(ZERO), DefaultBook, issuers("A", region1=0.3, region2=0.2))
    with pytest.warns(CreditmigWarning, match="two kinds"):
        book_of(
            trades(ZERO),
            DefaultBook,
            issuers("A", us=0.3, eu=0.2),
            factor_kinds={"region": ["US", "eu"]},
        )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"instrument": "swaption"}, {}, "row 0, column instrument: The instrument is 'swaption'"),
        ({"maturity": None}, {}, "T0 needs a maturity"),
        ({"maturity": "2030-06-20"}, {}, "needs the setting valuation_date"),
        ({"maturity": "2020-06-20"}, {"valuation_date": "2030-01-01"}, "T0 has matured"),
        ({"coupon": 4.5}, {}, "4.5 is not from 0 to 1"),
        ({"notional": -1, "side": "long"}, {}, "long by its side and short by its notional"),
        ({}, {"recoveries": {"secured": 0.6}}, "'senior' is unknown"),
        ({}, {"recoveries": None}, "T0 has no recovery"),
        ({}, {"curves": None}, "T0 is valued from curves"),
        ({}, {"curves": Curves(TABLE.drop(columns="B"))}, "no column for B"),
    ],
)
def test_bad_terms(change, options, message):
    with pytest.raises(InputError, match=message):
        book_of(trades(ZERO | change), **options)


def test_impossible_recoveries_and_matrices():
    with pytest.raises(InputError, match=r"deviation below 0\.3,"):
        Recovery(0.1, 0.35)
    with pytest.raises(InputError, match="no default state"):
        Book(
            issuers("0"),
            trades(ZERO),
            TransitionMatrix([[0.9, 0.1], [0.1, 0.9]]),
            recoveries={"senior": 0.4},
        )


def test_curves_beside_a_column_of_remarks():
    curves = Curves({"tenor": [1], "risk_free": [0.03], "A": [0.01], "Source": ["desk 2"]})
    assert curves.ratings == ("A",)
    assert_allclose(curves.bond_values([2], [0]), [[np.exp(-0.08)]])
