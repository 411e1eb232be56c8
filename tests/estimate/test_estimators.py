import itertools
import math

import numpy as np
import pandas as pd
import pytest
from histories import RATES, actions, brute_force
from numpy.testing import assert_allclose
from oracles import outside
from scipy.linalg import expm
from scipy.optimize import approx_fprime

from creditmig import CreditmigWarning, InputError, RatingHistory, estimate, io, read_history
from creditmig.estimate._smoothed import _Gengen

ESTIMATORS = [
    estimate.duration,
    estimate.smoothed,
    estimate.cohort,
    lambda h, **w: estimate.aalen_johansen(h, 1, **w),
    lambda h, **w: estimate.panel(h, 1, **w),
]


@pytest.fixture(scope="module")
def history():
    return estimate.simulate_history(
        RATES, 3000, 8, withdrawal_rate=0.1, late_entry=0.5, start="2010-01-01", rng=1
    )


@pytest.mark.parametrize("half_life", [math.inf, 3])
@pytest.mark.parametrize(
    ("name", "date_format"), [("fitch_sovereigns", "%Y-%m-%d"), ("openrisk_raw", "%d-%m-%Y")]
)
def test_real_files_match_a_count_day_by_day(name, date_format, half_life):
    path = outside(f"histories/{name}.csv")
    fit = estimate.duration(read_history(path), half_life=half_life)
    counts, exposure = brute_force(path, date_format, list(fit.scale), half_life)
    assert_allclose(fit.counts, counts, rtol=1e-11)
    assert_allclose(fit.exposure, exposure, rtol=1e-7)


@pytest.mark.parametrize("half_life", [None, "3m", 5, 1e9])
def test_the_pass_follows_eq_17_in_any_window(history, half_life):
    spells, (first, last) = history.to_frame(), pd.to_datetime(["2012-03-04", "2016-05-06"])
    ages = [(last - spells[side].clip(first, last)).dt.days / 365.25 for side in ("start", "end")]
    decay = math.log(2) / {None: 1e30, "3m": 0.25}.get(half_life, half_life)
    weighted = np.exp(-decay * ages[1]) * -np.expm1(-decay * (ages[0] - ages[1])) / decay
    moved = (
        (spells["end"] > first)
        & (spells["end"] <= last)
        & (spells["end_rating"] != spells["start_rating"])
    )
    counts = (
        (np.exp(-decay * ages[1]) * moved)
        .groupby([spells["start_rating"], spells["end_rating"]])
        .sum()
        .unstack()
    )
    totals, grades = (
        estimate.count(history, start=first, end=last, half_life=half_life),
        list(RATES.states[:-1]),
    )
    assert_allclose(
        totals.exposure[:-1], weighted.groupby(spells["start_rating"]).sum()[grades], rtol=1e-11
    )
    assert_allclose(
        totals.counts[:-1], counts.loc[grades, list(RATES.states)].fillna(0), rtol=1e-12
    )


@pytest.mark.parametrize("half_life", [None, "6m", 30])
@pytest.mark.parametrize("dates", ["1m", ["2010-01-02", "2010-01-03", "2015-06-30", "2030-01-01"]])
def test_rolling_estimates_equal_separate_ones(history, half_life, dates):
    rolled = estimate.rolling(history, dates, half_life=half_life)
    for k in (0, 1, len(rolled.dates) // 2, -1):
        alone = estimate.duration(history, end=rolled.dates[k], half_life=half_life)
        assert_allclose(rolled.rates[k], alone.generator, rtol=1e-9)
        assert_allclose(
            rolled.probabilities().iloc[k],
            expm(alone.generator.values)[:-1, -1],
            rtol=1e-8,
            atol=1e-15,
        )


def test_totals_add_up_over_groups_files_and_parts(history, tmp_path):
    rows = (
        history.to_frame()
        .assign(sector=lambda f: np.where(f["issuer"].str.len() > 3, "x", "y"))
        .sample(frac=1, random_state=0)
    )
    files = [tmp_path / "a.csv", tmp_path / "b.parquet"]
    io.write_table(rows[:4000], files[0])
    io.write_table(rows[4000:], files[1])
    options = {"end": "2017-01-01", "half_life": 2}
    whole, joined = estimate.count(history, **options), read_history(files)
    groups = estimate.count_by(joined, "sector", **options)
    streamed = estimate.count(io.read_history_parts(files, 7, states=RATES.scale), **options)
    assert_allclose(groups["x"].counts, estimate.count(joined.select(sector="x"), **options).counts)
    for totals in (groups["x"] + groups["y"], streamed):
        assert_allclose(
            estimate.duration(totals).generator, estimate.duration(whole).generator, rtol=1e-12
        )
    assert streamed.quality.counts == joined.quality.counts
    with pytest.raises(InputError, match="one scale, half-life"):
        whole + estimate.count(history)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_units_and_row_order_change_nothing(estimator):
    rows = estimate.simulate_history(RATES, 500, 5, withdrawal_rate=0.1, rng=2).to_frame()
    rows[["start", "end"]] = np.ceil(rows[["start", "end"]] * 12) / 12
    days = rows.assign(start=rows["start"] * 365.25, end=rows["end"] * 365.25).sample(
        frac=1, random_state=1
    )
    first, second = (
        estimator(RatingHistory(r, time_unit=u)).transition_matrix(1)
        for r, u in ((rows, "years"), (days, "days"))
    )
    assert_allclose(first, second, atol=1e-7)
    assert_allclose(first, expm(RATES.values), atol=0.06)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_empty_grade_or_window_gives_a_valid_matrix_and_a_note(estimator):
    history = actions("x 0 AA; x 1.5 B; y 0 AA; y 9 AA; z 0 B; z 2.5 D; w 0 B", states="sp")
    fit = estimator(history)
    assert fit.transition_matrix(1)["AA", "B"] > 0
    assert any("Nobody held AAA, A, BBB, BB, CCC" in note for note in fit.notes)
    calm = estimator(history, start=4, end=6)
    assert_allclose(calm.transition_matrix(1), np.eye(8), atol=1e-8)
    assert any("No rating changed" in note for note in calm.notes)
    for each in (fit, calm):
        bounds = each.pd_intervals([1, 2])
        assert not bounds.to_frame().isna().to_numpy().any()
        assert (bounds.upper.loc["B"] > 0).all()


def test_letter_grades_are_shared_among_their_notches():
    """Appendix A: from Ba to Ba2 is two thirds of a move, and from Baa to Ba a ninth of nine."""
    fit = estimate.duration(actions("x 0 Baa; x 3 Ba; x 9 Ba2; x 10 D"))
    assert fit.scale.states == ("Baa1", "Baa2", "Baa3", "Ba1", "Ba2", "Ba3", "D")
    assert_allclose(fit.exposure, [1, 1, 1, 2, 3, 2, 0])
    assert_allclose(fit.counts[:3, 3:6], 1 / 9)
    assert_allclose(fit.counts[3:6, 4], [1 / 3, 0, 1 / 3])
    early = actions("x 0 BB; x 3 BB+; x 4 BB; x 6 BB-", letter_grades_until=1)
    assert_allclose(estimate.duration(early).exposure, [2, 3, 1, 0])
    assert_allclose(estimate.duration(early.coarsen()).exposure, [6, 0])
    with pytest.raises(InputError, match="needs every notch"):
        estimate.cohort(early)


@pytest.mark.parametrize("reviews", [1.5, None])
def test_the_gengen_gradient(history, reviews):
    model = _Gengen(
        estimate.count(RatingHistory(history.to_frame(), withdrawn="state"), half_life=3), reviews
    )
    x = np.random.default_rng(0).uniform(0.2, 1, model.count + (reviews is None))
    assert_allclose(
        model.objective(x)[1],
        approx_fprime(x, lambda x: model.objective(x)[0], 1e-7),
        rtol=1e-4,
        atol=1e-3,
    )
    assert_allclose(
        model.directions(x).reshape(len(x), -1).T,
        approx_fprime(x, lambda x: model.rates(x).ravel(), 1e-7),
        atol=1e-6,
    )


@pytest.mark.parametrize("spacing", ["1y", "3m"])
def test_cohorts_equal_a_cross_table_of_snapshots(history, spacing):
    spells, fit = history.to_frame(), estimate.cohort(history, spacing)
    dates, counts = (
        pd.date_range("2010-01-01", "2018-01-01", freq={"1y": "YS", "3m": "QS"}[spacing]),
        0,
    )

    def rating_at(date):
        last = spells[spells["start"] <= date].groupby("issuer").last()
        return last["start_rating"].where(last["end"] > date, last["end_rating"])

    for before, after in itertools.pairwise(dates):
        counts += pd.crosstab(rating_at(before), rating_at(after)).reindex(
            index=RATES.states[:-1], columns=RATES.states, fill_value=0
        )
    assert_allclose(fit.counts[:-1], counts)
    assert list(fit.periods) == list(dates[:-1])
    wide = RatingHistory(history.snapshots(spacing).reset_index())
    assert_allclose(estimate.cohort(wide, spacing).counts, fit.counts)


def test_aalen_johansen_with_ties_by_hand():
    """At time 1, of four in A one moves and one is censored; the entrant is not yet at risk."""
    history = actions(
        "p 0 A; p 1 B; p 2 D; q 0 A; q 1 NR; r 0 A; s 0 A; s 2 D; t 1 A; u 0 B; u 1 D; v 0 B"
    )
    first, second = (
        [[3 / 4, 1 / 4, 0], [0, 1 / 2, 1 / 2], [0, 0, 1]],
        [[2 / 3, 0, 1 / 3], [0, 1 / 2, 1 / 2], [0, 0, 1]],
    )
    assert_allclose(estimate.aalen_johansen(history).matrix, np.dot(first, second))
    assert_allclose(list(estimate.aalen_johansen(history, 1).periods.values()), [first, second])


def test_aalen_johansen_without_censoring_is_the_cohort_with_its_variance():
    history = estimate.simulate_history(
        RATES, 400, 2, initial={"BBB": 1}, start="2001-01-01", rng=3
    )
    fit, shares = (
        estimate.aalen_johansen(history, end="2003-01-01"),
        estimate.cohort(history, 2, start="2001-01-01", end="2003-01-01").matrix.values[1],
    )
    assert fit.matrix.horizon == 2
    assert_allclose(fit.matrix.values[1], shares, atol=1e-14)
    assert_allclose(
        fit._covariance[1], (np.diag(shares) - np.outer(shares, shares)) / 400, atol=1e-14
    )


@pytest.mark.parametrize(
    ("exact", "deviance", "name"),
    [(False, 3986.087077, "cav_generator"), (True, 3968.797881, "cav_generator_exact_absorption")],
)
def test_panel_against_msm(exact, deviance, name):
    fit = estimate.panel(
        read_history(outside("panel/cav.csv")), forbidden=[(1, 3), (3, 1)], exact_default=exact
    )
    assert fit.converged
    assert -2 * fit.log_likelihood == pytest.approx(deviance, abs=1e-4)
    assert_allclose(
        fit.generator, pd.read_csv(outside(f"panel/{name}.csv"), index_col=0), atol=2e-4
    )


def test_panel_against_ctmcd():
    fit = estimate.panel(io.read_counts(outside("panel/sp_2000_counts.csv")))
    generator, lower, upper = (
        pd.read_csv(outside(f"panel/sp_2000_em_{name}.csv"), index_col=0).to_numpy()
        for name in ("generator", "lower95", "upper95")
    )
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(-3194.25371974, abs=1e-4)
    assert_allclose(fit.generator, generator, atol=1e-5)
    bounds, given = fit.rate_intervals(form="linear"), np.isfinite(lower) & (generator != 0)
    assert_allclose(bounds.upper.to_numpy()[given], upper[given], rtol=0.01)
    # A lower bound may lie at zero, so it is its distance from the estimate that is compared.
    assert_allclose(
        (bounds.estimate - bounds.lower).to_numpy()[given], (generator - lower)[given], rtol=0.01
    )
    assert (bounds.upper.to_numpy()[:-1][~given[:-1] & (generator[:-1] >= 0)] > 0).all()


def test_panel_in_closed_form_and_at_its_limits():
    assert estimate.panel([[80, 20], [0, 0]], "6m").generator.values[0, 1] == pytest.approx(
        -2 * math.log(0.8), rel=1e-5
    )
    with pytest.warns(CreditmigWarning, match="too far apart"):
        assert not estimate.panel([[0, 20], [0, 0]]).converged
    with pytest.raises(InputError, match="from 1 to 0, which no allowed moves"):
        estimate.panel([[8, 2, 1], [1, 8, 1], [0, 0, 0]], allowed=[(0, 1), (1, 2)])
