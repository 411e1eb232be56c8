"""What the paper leaves open: best, exact projections, withdrawals, thresholds and diagnoses."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from oracles import printed, rating_generator, with_diagonal
from scipy.optimize import minimize
from scipy.stats import norm

from creditmig import CreditmigWarning, InputError, TransitionMatrix, matrices
from creditmig.datasets import yavin_matrix, yavin_pds

ANNUAL = TransitionMatrix(printed("yavin_19_adjusted_annual"))
SMALL = TransitionMatrix([[0.9, 0.08, 0.02], [0.1, 0.8, 0.1], [0, 0, 1]], ["A", "B", "D"])


def distance(matrix, method):
    implied = scipy.linalg.expm(matrix.generator(method).values)
    return np.linalg.norm(implied - matrix.values), implied[:, -1]


def test_best_on_table_19():
    error, pds = distance(ANNUAL, "best")
    assert error <= 0.006715
    assert_allclose(pds, ANNUAL.values[:, -1], rtol=0, atol=1e-10)


@pytest.mark.parametrize("sector", ["government", "financial", "corporate"])
@pytest.mark.parametrize("absorb", [None, "CCC"])
@pytest.mark.parametrize("pds", [None, yavin_pds()])
def test_best_holds_every_positive_pd_and_beats_jlt(sector, absorb, pds):
    annual = matrices.adjust(yavin_matrix(sector), pds, absorb=absorb)
    error, implied = distance(annual, "best")
    positive = annual.values[:, -1] > 0
    assert_allclose(implied[positive], annual.values[positive, -1], rtol=0, atol=1e-10)
    assert implied.min() > 0
    assert error <= distance(annual, "jlt")[0]


def test_best_agrees_with_a_general_optimiser():
    p = np.array([[0.9, 0.1, 0, 1e-4], [0.05, 0.8, 0.14, 0.01], [0, 0.2, 0.6, 0.2], [0, 0, 0, 1]])
    p[0, 0] -= 1e-4
    free = ~np.eye(4, dtype=bool) & (np.arange(4) < 3)[:, None]

    def exponential(x):
        rates = np.zeros((4, 4))
        rates[free] = x
        return scipy.linalg.expm(with_diagonal(rates))

    peer = minimize(
        lambda x: np.linalg.norm(exponential(x) - p),
        p[free],
        bounds=[(0, None)] * 9,
        constraints={"type": "eq", "fun": lambda x: exponential(x)[:3, -1] / p[:3, -1] - 1},
        method="SLSQP",
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert distance(TransitionMatrix(p), "best")[0] == pytest.approx(peer.fun, rel=1e-6)


def test_best_on_a_rounded_notched_matrix():
    exact = scipy.linalg.expm(rating_generator(22, np.random.default_rng(0)))
    annual = matrices.rescale(exact.round(4))
    error, pds = distance(annual, "best")
    assert_allclose(pds, annual.values[:, -1], rtol=0, atol=1e-10)
    assert error <= distance(annual, "jlt")[0]


def test_best_needs_no_logarithm_and_names_a_pd_that_it_misses():
    doomed = TransitionMatrix([[0.9, 0.09, 0.01], [0, 0, 1], [0, 0, 1]], ["A", "C", "D"])
    with pytest.raises(InputError, match=r"singular.*Use the method best"):
        doomed.root(12)
    with pytest.warns(CreditmigWarning, match=r"misses the PD of C \(100.000000%\) by -1e-06\.$"):
        assert doomed.root(12, "best")["C", "D"] > 0.5


@pytest.mark.parametrize("method", matrices.METHODS)
def test_every_method_returns_an_embeddable_matrix_unharmed(method):
    q = rating_generator(8, np.random.default_rng(1))
    annual = TransitionMatrix(scipy.linalg.expm(q))
    assert matrices.embeddability(annual).embeddable
    assert_allclose(annual.root(4, method), scipy.linalg.expm(q / 4), rtol=0, atol=1e-12)


def test_projections_are_the_nearest_valid_rows():
    rows = np.random.default_rng(2).normal(0, 0.3, (5, 5))
    for project, total in ((matrices.qog_projection, 0), (matrices.qom_projection, 1)):
        for i, (row, ours) in enumerate(zip(rows, project(rows), strict=True)):
            peer = minimize(
                lambda x, row=row: ((x - row) ** 2).sum(),
                np.zeros(5),
                bounds=[(None if j == i and not total else 0, None) for j in range(5)],
                constraints={"type": "eq", "fun": lambda x, total=total: x.sum() - total},
                tol=1e-14,
            )
            assert_allclose(ours, peer.x, rtol=0, atol=1e-6)


def test_diagonal_adjustment():
    assert_allclose(matrices.diagonal_adjustment([[-0.1, 0.1], [-0.2, 0.2]]), [[-0.1, 0.1], [0, 0]])


def test_rescalings():
    pds = {"a": 0.51, "b": 0.1}
    assert_allclose(matrices.adjust(SMALL, pds).values[0], [0.41, 0.08, 0.51])
    assert_allclose(
        matrices.adjust(SMALL, pds, rescaling="proportional").values[0], [0.45, 0.04, 0.51]
    )


def test_absorbing_a_whole_grade_on_a_notched_scale():
    from creditmig import RatingScale

    notched = TransitionMatrix(np.eye(22), RatingScale.agency("sp", notched=True))
    assert matrices.adjust(notched, absorb="CCC").states[-2:] == ("B-", "D")
    assert matrices.adjust(notched, absorb="Caa2").states[-2:] == ("CCC+", "D")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"pds": {"A": 0.1}}, "no PD for B"),
        ({"pds": {"A": 0.1, "B": 0.1, "X": 0.1}}, "'X' is not on the scale"),
        ({"pds": {"A": 0.1, "B": 1.5}}, "PD of B is 1.5"),
        ({"pds": {"A": 0.1, "B": 0.95}}, "Row B cannot be brought to a sum of 1"),
        ({"absorb": "A"}, "A cannot be absorbed"),
        ({"pd_rule": "flor"}, "Did you mean 'floor'"),
    ],
)
def test_bad_adjustments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        matrices.adjust(SMALL, **arguments)


@pytest.mark.parametrize(
    ("rule", "first_row"),
    [
        ("pro-rata", [0.75, 0.1875, 0.0625]),
        ("stay", [0.8, 0.15, 0.05]),
        ("downgrade", [0.6, 0.3, 0.1]),
    ],
)
def test_withdrawn_rules(rule, first_row):
    values = [[0.6, 0.15, 0.2, 0.05], [0.1, 0.7, 0.1, 0.1], [0, 0, 1, 0], [0, 0, 0, 1]]
    result = matrices.remove_withdrawn(TransitionMatrix(values, ["A", "B", "NR", "D"]), rule)
    assert result.states == ("A", "B", "D")
    assert_allclose(result.values[0], first_row)


def test_thresholds_go_both_ways_and_keep_zeros_and_tiny_entries():
    assert_allclose(matrices.thresholds(SMALL)[1], norm.ppf([0.9, 0.1]))
    monthly = ANNUAL.at_horizon("1d")
    for matrix in (ANNUAL, monthly):
        back = matrices.from_thresholds(matrices.thresholds(matrix), matrix.scale)
        assert_allclose(back, matrix, rtol=1e-9, atol=0)
        assert_array_equal(back.values == 0, matrix.values == 0)


def test_the_diagnosis_lists_the_rates_that_the_paper_nullifies():
    diagnosis = matrices.embeddability(ANNUAL)
    numbered = {
        "".join(str(ANNUAL.scale.index(s) + 1) for s in m) for m in diagnosis.negative_rates
    }
    assert numbered == {"13", "24", "25", "26", "41", "52", "61", "62"}
    assert diagnosis.conclusive
    assert "AAA to A," in diagnosis.reasons[0]
    assert "determinant is -0.6" in matrices.embeddability([[0.2, 0.8], [0.8, 0.2]]).reasons[0]


def test_a_whole_multiple_of_the_horizon_is_a_power():
    assert_allclose(ANNUAL.at_horizon("3y"), np.linalg.matrix_power(ANNUAL.values, 3), atol=1e-15)
    assert ANNUAL.at_horizon("12m") is ANNUAL


def test_migration_statistics_and_their_correlations():
    expected = {"df": 0.1, "md": 0.1 / 0.9, "nmd": 1, "tmd": 0, "ntmd": 0, "tmr": 0.2}
    assert matrices.migration_statistics(SMALL).loc["B"].to_dict() == pytest.approx(expected)
    assert matrices.migration_statistics(SMALL).loc["A", "md"] == pytest.approx(-0.08 / 0.98)
    series = [SMALL.at_horizon(years) for years in (1, 2, 5, 9)]
    tmr = np.array([1 - np.diag(m.values)[:2] for m in series])
    assert_allclose(matrices.statistic_correlations(series, "tmr"), np.corrcoef(tmr.T))
    against = matrices.statistic_correlations(series, "tmr", against="df")
    assert against.iloc[1, 0] == pytest.approx(
        np.corrcoef(tmr[:, 1], [m["B", "D"] for m in series])[0, 1]
    )
