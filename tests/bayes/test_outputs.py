import shutil

import heterogeneous
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import ROOT, printed, with_diagonal

from creditmig import Generator, InputError, RatingHistory, bayes, estimate, matrices

SHORT = {"rng": 1, "warmup": 200, "draws": 500}


@pytest.fixture(scope="module")
def sample():
    return heterogeneous.small(600)


@pytest.fixture(scope="module")
def fit(sample):
    return bayes.fit(sample[0], ["sector"], **SHORT)


def test_table_4():
    daily = printed("kadam_4_daily_generator")
    annual = Generator(365 * with_diagonal(daily.to_numpy()), daily.columns).transition_matrix(1)
    assert_allclose(annual, printed("kadam_4_1y"), atol=1e-4)
    assert matrices.mobility(annual) == pytest.approx(0.2278, abs=5e-5)
    assert matrices.profile_figures(annual).tolist() == pytest.approx(
        [0.2278, 0.1933, 0.0003 + 0.0021 + 0.0311, 0.8891], abs=1e-4
    )


def test_workers_change_nothing_and_a_fit_saves_whole(sample, fit, tmp_path):
    bayes.fit(sample[0], ["sector"], workers=2, **SHORT).save(tmp_path / "fit.json")
    loaded = bayes.BayesFit.load(tmp_path / "fit.json")
    assert fit.converged
    assert loaded.compare().equals(fit.compare())
    assert_array_equal(loaded.issuer(7).rates, fit.issuer("7").rates)


def test_fit_format_1_opens():
    stored = bayes.BayesFit.load(ROOT / "tests/fixtures/bayes_fit_v1.json")
    assert stored.standard_profile == {"sector": "industrial"}
    assert stored.issuer(3).rates.shape == (1, 8, 4, 4)
    assert stored.generator(sector="utility")["BB", "D"] == pytest.approx(0.054177185)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_draws_go_to_arviz(fit):
    beta = fit.to_arviz().posterior["beta"].sel(state="BB", duration_term="sector: utility")
    assert float(beta.mean()) == pytest.approx(
        fit.summary().loc["beta[BB, sector: utility]", "mean"]
    )


def test_an_issuer_that_moves_often_gets_faster_rates(sample, fit):
    spells = sample[0].to_frame().query("sector == 'industrial'")
    pace = (
        spells.assign(days=spells["end"] - spells["start"])
        .groupby("issuer")["days"]
        .agg(["size", "sum"])
    )
    restless, calm = pace["size"].idxmax(), pace.query("size == 1")["sum"].idxmax()
    assert (
        fit.issuer(restless).generator()["A", "A"]
        < fit.generator()["A", "A"]
        < fit.issuer(calm).generator()["A", "A"]
    )


def test_numeric_covariates_that_differ_between_the_parts(sample):
    spells = sample[0].to_frame()
    size = pd.Series(np.random.default_rng(0).normal(size=600).round(2), sample[0].issuers)[
        spells["issuer"]
    ].to_numpy()
    stretched = spells.assign(
        start=spells["start"] * np.exp(0.5 * size),
        end=spells["end"] * np.exp(0.5 * size),
        size=size,
    )
    table = bayes.fit(
        RatingHistory(stretched, time_unit="days"), ["size", "sector"], jump_covariates=[], **SHORT
    ).summary()
    slopes = table.filter(like=", size]", axis=0)
    assert (len(slopes), (np.abs(slopes["mean"] - 0.5) < 3.5 * slopes["deviation"]).all()) == (
        3,
        True,
    )


def test_what_is_unknown_is_listed(sample, fit):
    for call, message in (
        (lambda: fit.generator(sector="bank"), "known levels are industrial, utility"),
        (lambda: fit.generator(sectors="utility"), "Did you mean 'sector'"),
        (lambda: fit.issuer("nobody"), "no issuer 'nobody'"),
        (lambda: bayes.fit(sample[0], ["country"]), "no attribute 'country'"),
        (
            lambda: bayes.fit(sample[0], priors=bayes.Priors(beta_variance=-1)),
            "beta_variance must be positive",
        ),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_subsamples_are_plain_estimates(sample):
    table, utilities = (
        estimate.compare_subsamples(sample[0], "sector"),
        sample[0].select(sector="utility"),
    )
    singular = np.linalg.svd(estimate.cohort(utilities).matrix.values - np.eye(4))[1]
    assert table.loc[("cohort", "utility"), "mobility"] == pytest.approx(singular.mean())
    assert table.loc[("duration", "industrial"), "mobility_change"] == 0


def test_the_command_feeds_the_charge(cli, tmp_path):
    flags = [
        "--covariates",
        "sector",
        "--warmup",
        100,
        "--draws",
        100,
        "--thin",
        1,
        "--seed",
        1,
        "--robustness",
        "sector",
    ]
    first = cli(
        "bayes",
        ROOT / "examples/synthetic_history.csv",
        *flags,
        "--save",
        tmp_path / "fit.json",
        "--json",
    )
    book = pd.read_csv(ROOT / "examples/synthetic_loan_book.csv").replace({"banking": "financial"})
    book.to_csv(tmp_path / "book.csv", index=False)
    again = cli(
        "bayes",
        tmp_path / "fit.json",
        "--by",
        "sector",
        "--book",
        tmp_path / "book.csv",
        "--out",
        tmp_path,
        "--plot",
        tmp_path / "p.png",
        "--json",
    )
    assert (again["matrix"], again["states"][-2:], len(again["capital"])) == (
        first["matrix"],
        ["NR", "D"],
        2,
    )
    for name in ("issuers", "positions", "curves"):
        shutil.copy(ROOT / f"examples/synthetic_{name}.csv", tmp_path)
    sectors = {"government": "utility", "financial": "financial", "corporate": "industrial"}
    run = (ROOT / "examples/run.toml").read_text().partition("[matrices]")[0] + "[matrices]\n"
    (tmp_path / "run.toml").write_text(
        run
        + "".join(
            f'{a} = {{ file = "matrix_{b}.csv", absorb = "CCC" }}\n' for a, b in sectors.items()
        )
    )
    assert cli("irc", tmp_path / "run.toml", "--scenarios", 2000, "--json")["var"] > 0
