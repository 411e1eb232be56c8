"""Sections 4 and 5 of Yavin et al., table by table, to half a unit of the last printed digit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import printed

from creditmig import CreditmigWarning, TransitionMatrix, linalg, matrices
from creditmig.datasets import yavin_matrix, yavin_pds

LAST_DIGIT = 5.1e-7


def assert_printed(values, name, atol=LAST_DIGIT):
    table = printed(name).to_numpy()
    assert_allclose(np.asarray(values)[: len(table)], table, rtol=0, atol=atol)


@pytest.fixture
def annual():
    return TransitionMatrix(printed("yavin_19_adjusted_annual"))


def test_table_19():
    adjusted = matrices.adjust(yavin_matrix("financial"), yavin_pds(), absorb="CCC")
    assert_printed(adjusted, "yavin_19_adjusted_annual", atol=1e-12)


def test_tables_20_and_22(annual):
    ccc = yavin_matrix("financial").values[:6, 6]
    # Unlike table 19, these use table 14's averages for BB and B unrounded.
    targets = np.array([*list(yavin_pds().values())[:4], 0.0116 / 3, 0.0514 / 3]) + ccc
    fit = matrices.calibrate_jlt(annual.generator(), targets)
    multipliers = [1.117641, 0.483725, 1.01256, 0.245935, 0.607434, 0.841143]
    assert fit.converged
    assert_allclose(list(fit.multipliers.values()), multipliers, rtol=0, atol=LAST_DIGIT)
    assert_printed(fit.generator.transition_matrix("1y"), "yavin_22_jlt_annual")


def test_tables_27_to_29(annual):
    assert_printed(linalg.logm(annual), "yavin_27_log")
    assert_printed(annual.generator("weighted"), "yavin_28_generator")
    assert_printed(annual.root(12), "yavin_29_monthly")


def test_tables_30_and_32(annual):
    with pytest.warns(
        CreditmigWarning, match=r"qom wipes out .* AAA \(0.0100% becomes 0.0001%\), AA"
    ):
        qom = annual.root(12, "qom")
    assert_printed(qom, "yavin_30_qom_monthly")
    for root, percentages in (
        (qom, [0.9689, 0.3218, 0.0087, 0.0126, 0.1953, 0.0428]),
        (annual.root(12), [1.0894, 0.3662, 0.0104, 0.0153, 0.2110, 0.0476]),
    ):
        row_sums = matrices.root_error(annual, root).row_sums[:-1]
        assert_allclose(row_sums, np.divide(percentages, 100), rtol=0, atol=LAST_DIGIT)


def norms(matrix):
    error = matrices.root_error(matrix, matrix.root(12))
    return [error.one_norm, error.two_norm, error.infinity_norm, error.frobenius_norm]


def test_tables_33_to_35(annual):
    error = matrices.root_error(annual, annual.root(12))
    assert_printed(error.difference, "yavin_33_difference")
    assert_allclose(error.relative[:-1], printed("yavin_34_relative")[:-1], rtol=0, atol=5.1e-5)
    assert_allclose(
        norms(annual), [0.005971, 0.006460, 0.010894, 0.006853], rtol=0, atol=LAST_DIGIT
    )


def test_table_35_for_corporates():
    """Their PDs are not printed. These, in basis points, are inferred from table A12."""
    absorbed = matrices.adjust(yavin_matrix("corporate"), absorb="CCC")
    pds = np.divide([1, 1.83, 11.17, 48.67, 220, 1222], 1e4)
    adjusted = matrices.adjust(absorbed, pds, pd_rule="replace")
    assert_allclose(norms(adjusted), [0.000339, 0.000419, 0.000709, 0.000485], rtol=0, atol=5e-6)


@pytest.mark.parametrize(
    ("sector", "pds", "rule", "table"),
    [
        ("financial", "average", "floor", "A8_financial"),
        ("government", None, "floor", "A13_government"),
        ("financial", None, "floor", "A14_financial"),
        ("corporate", None, "floor", "A15_corporate"),
        ("financial", "average", "replace", "A20_replaced"),
        ("financial", "maximum", "replace", "A26_maximum"),
    ],
)
def test_monthly_tables_of_the_appendix(sector, pds, rule, table):
    # The appendix takes the PDs to a thousandth of a percent.
    rounded = pds and {rating: round(pd, 5) for rating, pd in yavin_pds(pds).items()}
    annual = matrices.adjust(yavin_matrix(sector), rounded, pd_rule=rule, absorb="CCC")
    assert_printed(annual.root(12), f"yavin_{table}_monthly")


def test_tables_15_and_16_from_internal_grades():
    by_grade = dict(enumerate([0.01, 0.01, 0.015, 0.02, 0.03, 0.05, 0.08, 0.12, 0.15, 0.2], 1))
    pds = {grade: value / 100 for grade, value in by_grade.items()}
    rating_of = dict(enumerate(["AAA", *["AA"] * 3, *["A"] * 3, *["BBB"] * 3], 1))
    for how in ("average", "maximum"):
        expected = dict(list(yavin_pds(how).items())[:4])
        assert matrices.aggregate_pds(pds, rating_of, how) == pytest.approx(expected, abs=1e-10)
