import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import outside
from scipy.stats import binom, nbinom, poisson

from creditmig import InputError
from creditmig.datasets import kadam_matrix, synthetic_loan_book
from creditmig.portfolio import creditrisk_plus, heterogeneity_capital


@pytest.mark.parametrize(
    ("sectors", "percentiles"),
    [
        ([], [38_908_486, 55_311_503, 77_133_478]),
        (["us", "japan", "europe"], [34_771_678, 47_368_235, 63_422_062]),
    ],
)
def test_the_manual(cli, sectors, percentiles):
    book = pd.read_csv(file := outside("creditriskplus/manual_obligors.csv"))
    loss = creditrisk_plus(
        book["exposure"], book["pd"], book[sectors] if sectors else None, 0.25, unit=202_389
    )
    assert round(loss.pmf @ loss.losses) == round(loss.expected_loss) == 14_221_863
    assert [round(loss.quantile(q, interpolate=True)) for q in (0.95, 0.99, 0.999)] == percentiles
    result = cli(
        "creditrisk-plus",
        file,
        "--variance",
        0.25,
        "--sectors",
        ",".join(sectors),
        "--unit",
        202_389,
        "--interpolate",
        "--json",
    )
    assert round(result["percentiles"][-1]["loss"]) == percentiles[-1]


def test_three_sectors_against_gcpm(cli, tmp_path):
    book, variances, theirs = (
        outside(f"creditriskplus/three_sectors_{name}.csv")
        for name in ("portfolio", "sector_variances", "pmf")
    )
    cli("creditrisk-plus", book, "--variance", variances, "--unit", 1000, "--out", tmp_path)
    expected = pd.read_csv(theirs)
    assert_allclose(
        pd.read_csv(tmp_path / "distribution.csv")[: len(expected)], expected, rtol=0, atol=1e-12
    )


@pytest.mark.parametrize(("variance", "law"), [(0, poisson(20_000)), (1e-4, nbinom(1e4, 1 / 3))])
def test_where_the_chance_of_no_loss_underflows(variance, law):
    loss = creditrisk_plus(np.ones(100_000), 0.2, variances=variance, unit=1)
    assert loss.pmf[0] == 0
    assert loss.log_no_loss == pytest.approx(law.logpmf(0))
    assert_allclose(loss.pmf, law.pmf(loss.losses), rtol=1e-9, atol=1e-200)
    assert (loss.quantile(0.999), loss.standard_deviation) == (
        law.ppf(0.999),
        pytest.approx(law.std()),
    )


def test_contributions_against_enumeration():
    """Two obligors share a sector of variance 1, and a third is specific."""
    counts = np.stack(np.meshgrid(*[np.arange(40)] * 3, indexing="ij"))
    chances = (
        nbinom.pmf(counts[0] + counts[1], 1, 1 / 1.5)
        * binom.pmf(counts[0], counts[0] + counts[1], 0.6)
        * poisson.pmf(counts[2], 0.1)
    )
    each = counts * np.reshape([1, 2, 5], (3, 1, 1, 1))
    loss = creditrisk_plus([1, 2, 5], [0.3, 0.2, 0.1], [1, 1, 0], 1, unit=1)
    table, var = loss.contributions(0.99), loss.quantile(0.99)
    at, beyond = (chances * mask for mask in (each.sum(axis=0) == var, each.sum(axis=0) > var))
    assert beyond.sum() <= 0.01 < beyond.sum() + at.sum()
    assert_allclose(table["var"], (each * at).sum(axis=(1, 2, 3)) / at.sum())
    assert_allclose(
        table["expected_shortfall"],
        ((each * beyond).sum(axis=(1, 2, 3)) + (0.01 - beyond.sum()) * table["var"]) / 0.01,
    )
    assert table.sum().tolist() == pytest.approx(
        [1.2, var, loss.expected_shortfall(0.99), loss.capital(0.99)]
    )


def test_section_6_on_the_synthetic_book():
    book, sectors = (
        synthetic_loan_book(),
        {name: kadam_matrix(name) for name in ("industrial", "banking", "utility")},
    )
    table = heterogeneity_capital(book, sectors, "industrial")
    assert len(book) == 105
    assert table.loc["heterogeneous", "expected_loss"] == pytest.approx(
        sum(0.6 * o.exposure * sectors[o.sector][o.rating, "D"] for o in book.itertuples())
    )
    assert table.loc["heterogeneous", "capital"] < table.loc["homogeneous", "capital"]


def test_edges_and_bad_input():
    assert creditrisk_plus([5, 0], [0, 0.1], variances=1).quantile(0.999) == 0
    for arguments, message in (
        (([1, -1], 0.1), "Obligor 1: the exposure is -1"),
        (([1, 1], [0.1, 2]), "Obligor 1: the pd is 2"),
        (([1, 1], 0.1, [[0.5, 0.6], [0, 0]], [1, 1]), "sum of weights is 1.1"),
        (([1, 1], 0.1, [[0.5, 0.5], [0, 0]], [1, 1, 1]), "one for each sector"),
    ):
        with pytest.raises(InputError, match=message):
            creditrisk_plus(*arguments)
    with pytest.raises(InputError, match="larger unit"):
        creditrisk_plus([1e9], 0.1, unit=1)


def test_a_sector_in_two_cases_is_one_factor(cli, write):
    file = write("loans.csv", "exposure,pd,sector\n1,0.5,Energy\n1,0.5,ENERGY\n")
    cli("creditrisk-plus", file, "--variance", 1, "--unit", 1, "--out", file.parent)
    chances = pd.read_csv(file.parent / "distribution.csv").iloc[:3, 1]
    assert_allclose(chances, [1 / 2, 1 / 4, 1 / 8])  # geometric, with a mean of one default
