import math
from dataclasses import replace
from statistics import NormalDist

import latent
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from oracles import ROOT

from creditmig import CreditmigWarning, InputError, matrices, stress
from creditmig.datasets import yavin_matrix
from creditmig.stress import (
    Dynamics,
    MacroModel,
    NameLevelModel,
    project,
    published_model,
)

US, NORMAL, INF = published_model("us"), NormalDist(), math.inf


@pytest.mark.parametrize(
    ("region", "rating", "terms", "cuts"),
    [
        (
            "us",
            "Baa3",
            (0.0793, 0.9387, 0.2479 - 0.0581, -1.1641),
            (-2.1991, -1.4891, -0.5874, 5.2140, 6.3645),
        ),
        (
            "us",
            "Aa3",
            (0.1008, 0.5680, 0.3441 + 0.0450, -2.9075),
            (-INF, -INF, -4.6336, -4.1330, -3.0455),
        ),
        ("europe", "C", (0.0160, 0.6452, 0.2567 + 1.07, -1.0498), (3.1710, 4.0768, INF, INF, INF)),
        (
            "europe",
            "A1",
            (0.0932, 0.4535, 0.2159 + 0.3122, 0),
            (-3.2850, -3.2848, -2.7669, -1.5583, 3.5854),
        ),
        (
            "row",
            "BB",
            (0.0065, 0.3561, 0.3120 - 0.1264, -0.5129),
            (-3.0157, -1.9871, 2.5050, 4.3260, INF),
        ),
    ],
)
def test_the_presets_against_the_printed_tables(region, rating, terms, cuts):
    index = (
        terms[0] * -0.7
        - terms[1] * NORMAL.inv_cdf(0.02)
        + terms[2] * math.sqrt(0.3) * -1.5
        + terms[3]
    )
    expected = np.diff([0, *(NORMAL.cdf(cut - index) for cut in cuts), 1])[::-1]
    model, name = published_model(region), {"edf": 0.02, "rsq": 0.3, "financial": True}
    assert_allclose(
        model.coarse_probabilities(rating, asset_return=-0.7, z=-1.5, **name).iloc[0],
        expected,
        atol=1e-15,
    )
    paths = {"name": ["x"], "quarter": [1], "asset_return": [-0.7], "edf": [0.02]}
    projection = project(model, [{"name": "x", "rating": rating, **name}], [-1.5], paths=paths)
    assert_allclose(
        projection.portfolio(coarse=True).iloc[0],
        [*expected * 0.98**0.25, 1 - 0.98**0.25],
        atol=1e-14,
    )


def test_given_paths_chain_the_matrices_of_eq_9_to_the_last_digits():
    names, rng, z = latent.portfolio(US, 11), np.random.default_rng(1), [1, -3, 0.5]
    paths = pd.concat(
        names.assign(quarter=t, asset_return=rng.normal(size=11), edf=names["edf"] * t)
        for t in (1, 2, 3)
    )
    projection = project(US, names, z, paths=paths)
    for k, (_, rows) in enumerate(paths.groupby("name", sort=False)):
        steps = [
            US.transition_matrix(
                asset_return=r.asset_return, edf=r.edf, z=x, rsq=r.rsq, financial=r.financial
            )
            for r, x in zip(rows.itertuples(), z, strict=True)
        ]
        alive = ((1 - rows["edf"]) ** 0.25).prod()
        assert_allclose(
            projection.probabilities[k, -1],
            [*alive * matrices.chain(steps).values[US.scale.index(names["rating"][k])], 1 - alive],
            rtol=1e-10,
        )


def test_a_class_that_the_matrix_never_reaches_is_entered_at_its_nearest_notch():
    row = (
        replace(US, through_the_cycle=np.eye(21))
        .transition_matrix(asset_return=0, edf=0.01, z=0, rsq=0.3)
        .to_frame()
        .loc["Baa2"]
    )
    assert row.index[row > 0].tolist() == ["Aa3", "A3", "Baa2", "Ba1", "B1", "Caa1"]
    assert row.sum() == pytest.approx(1)


def macro_history(quarters=80):
    common = np.random.default_rng(0).standard_normal((quarters, 5))
    return pd.DataFrame(
        common[:, :1] * [0.7, 0.8, 0.005, -0.1]
        + common[:, 1:] * [0.7, 0.6, 0.004, 0.2]
        + [0, 0, 0.006, 0],
        columns=["z", "market", "gdp", "unemployment"],
    )


def test_conditioning_is_regression():
    history = macro_history()
    scenario = MacroModel.fit(history).scenario(
        {"quarter": [2, 1], "GDP": [-0.01, -0.02], "unemployment": [None, 0.5]}
    )
    for t, row in enumerate(({"gdp": -0.02, "unemployment": 0.5}, {"gdp": -0.01})):
        line = sm.OLS(history["z"], sm.add_constant(history[list(row)])).fit()
        assert scenario.mean[t, 0] == pytest.approx(line.params @ [1, *row.values()])
        assert scenario.covariance[t, 0, 0] == pytest.approx(line.resid.var())
    with pytest.raises(InputError, match="Did you mean 'unemployment'"):
        MacroModel.fit(history).scenario({"unemployed": [1]})


def test_a_scenario_beside_its_name_and_flags_written_as_floats():
    model, path = MacroModel.fit(macro_history()), {"gdp": [-0.01, -0.02]}
    with pytest.warns(CreditmigWarning, match="left out Scenario"):
        named = model.scenario({"Scenario": ["Adverse 2026"] * 2, **path})
    assert_allclose(named.mean, model.scenario(path).mean)
    name = {"name": ["a"], "rating": ["B2"], "edf": [0.08], "rsq": [0.3]}
    written, plain = (project(US, name | {"financial": [flag]}, named) for flag in ("1.0", True))
    assert_allclose(written.probabilities, plain.probabilities)


def test_the_projection_agrees_with_a_direct_simulation():
    scenario = MacroModel.fit(macro_history()).scenario({"gdp": np.linspace(-0.015, 0.01, 13)})
    names = pd.DataFrame(
        {
            "name": list("abc"),
            "rating": ["Aa3", "Baa3", "B2"],
            "edf": [0.0005, 0.01, 0.08],
            "rsq": [0.6, 0.4, 0.3],
            "financial": [1, 0, 0],
        }
    )
    projection, plugged = (
        project(US, names, scenario, integrate=choice) for choice in (True, False)
    )
    for k, name in enumerate(names.itertuples()):
        drawn, ours = (
            latent.distributions(US, name, scenario, Dynamics(), 200_000),
            projection.probabilities[k],
        )
        noise = np.sqrt(ours * (1 - ours) / 200_000) + 2e-6
        assert (
            np.abs((drawn - ours) / noise).max()
            < 4.5
            < np.abs((drawn - plugged.probabilities[k]) / noise).max()
        )
        assert_allclose(
            matrices.chain(projection.matrices(name.name)).values[US.scale.index(name.rating)],
            ours[-1],
            rtol=1e-9,
        )


@pytest.mark.parametrize("region", ["us", "europe", "row"])
@pytest.mark.parametrize("integrate", [True, False])
def test_rows_sum_to_one_and_a_worse_scenario_never_lowers_a_downgrade(region, integrate):
    model, names = published_model(region), latent.portfolio(US, 2100)
    names.loc[:1, "edf"] = 1e-12, 0.999
    runs = [
        project(model, names, [z] * 8, integrate=integrate, workers=2).probabilities
        for z in (4, 1, 0, -0.1, -2, -6)
    ]
    assert_allclose(np.sum(runs, axis=-1), 1, atol=1e-13)
    assert np.min(runs) >= 0
    own = latent.CLASS[names["rating"].map(US.scale.index)]
    assert (
        np.diff(
            np.einsum("znqs,ns->znq", runs, np.append(latent.CLASS, 6) > own[:, None]), axis=0
        ).min()
        >= -1e-15
    )


def test_the_two_step_fit_at_the_papers_size(tmp_path):
    panel, z = latent.panel(US, 2000, 67)
    fit = stress.fit(panel.sample(frac=1, random_state=0))
    assert np.corrcoef(fit.factors["z"], z)[0, 1] > 0.9
    assert (fit.dynamics.volatility, fit.dynamics.reversion) == pytest.approx((0.2, 0.1))
    errors = ((fit.model.coefficients - US.coefficients) / fit.stderr).iloc[:8].stack().dropna()
    assert (len(errors), errors.abs().max() < 4) == (39, True)
    assert fit.model.coefficients.loc["cut_1", "Aa"] == -INF
    rates = stress.backtest(fit.model, panel, fit.factors["z"])
    assert rates["projected_downgrade"].mean() == pytest.approx(
        rates["actual_downgrade"].mean(), rel=0.03
    )
    assert rates["projected_downgrade"].corr(rates["actual_downgrade"]) > 0.8
    fit.model.save(tmp_path / "m.json")
    assert NameLevelModel.load(tmp_path / "m.json").coefficients.equals(fit.model.coefficients)


def test_expected_weights_and_losses_at_a_flat_hazard():
    names = pd.DataFrame(
        {
            "name": list("ab"),
            "rating": "Ba1",
            "origination_rating": ["Ba1", "BBB+"],
            "edf": 0.1,
            "rsq": 0,
            "exposure": 100,
            "lgd": 0.5,
            "maturity": [0.5, 3],
            "interest_rate": [0, 0.2],
        }
    )
    runs = {
        name: project(US, names, [z] * 2, integrate=False, lifetime=12)
        for name, z in (("up", 1), ("down", -1))
    }
    provisions = stress.ifrs9(runs, {"up": 0.3, "down": 0.7})
    life = sum(50 * 0.9 ** (t / 4) * (1 - 0.9**0.25) / 1.2 ** ((t + 1) / 4) for t in range(12))
    assert provisions.losses["stage"].tolist() == [1, 2]
    assert provisions.losses["provision"].tolist() == pytest.approx([50 * (1 - 0.9**0.5), life])
    assert provisions.stage_probabilities[0, 1, 1] == pytest.approx(
        runs["up"].distribution("a").loc[2, "B1":"C"].sum()
    )
    weights = {"Aa": 0, "A": 0, "BBB": 0, "BB": 0, "B": 0, "CCC": 0, "Ba2": 1, "D": 0}
    assert_allclose(
        runs["up"].expected(weights, "exposure").loc["a"], 100 * runs["up"].distribution("a")["Ba2"]
    )
    with pytest.raises(InputError, match="lifetime of 12"):
        stress.ifrs9(project(US, names, [0]))


def test_the_one_factor_shift_averages_out_and_is_recovered():
    base, (nodes, weights) = yavin_matrix("corporate"), np.polynomial.hermite_e.hermegauss(60)
    assert_allclose(
        np.average([stress.shift_matrix(base, z, 0.1).values for z in nodes], 0, weights),
        base,
        atol=1e-13,
    )
    z = np.array([-1.6, 0.2, 1.2, -0.6, 0.8])
    fit = stress.fit_factor(
        [stress.shift_matrix(base, x, 0.07) for x in z / np.sqrt((z**2).mean())], base
    )
    assert fit.correlation == pytest.approx(0.07, rel=1e-4)
    assert_allclose(fit.z, z / np.sqrt((z**2).mean()), atol=1e-4)


def test_model_format_1_opens():
    assert NameLevelModel.load(
        ROOT / "tests/fixtures/name_level_model_v1.json"
    ).coefficients.equals(US.coefficients)


def test_the_command(cli, write, tmp_path):
    result = cli(
        "stress", ROOT / "examples/stress/run.toml", "--name", "SYN001", "--out", tmp_path, "--json"
    )
    baseline, adverse = (result["scenarios"][name][-1] for name in ("baseline", "adverse"))
    assert adverse["D"] > baseline["D"]
    assert adverse["rwa"] > baseline["rwa"]
    assert pd.read_csv(tmp_path / "provisions.csv")["provision"].sum() == pytest.approx(
        result["expected_losses"][-1]["provision"]
    )
    panel, z = latent.panel(US, 300, 12)
    panel.to_csv(tmp_path / "panel.csv", index=False)
    pd.DataFrame({"date": pd.date_range("1999-09-30", periods=12, freq="QE"), "gdp": z}).to_csv(
        tmp_path / "macro.csv", index=False
    )
    latent.portfolio(US, 5).to_csv(tmp_path / "names.csv", index=False)
    write("s.csv", "gdp\n-2\n")
    run = write(
        "run.toml",
        'names = "names.csv"\npanel = "panel.csv"\nmacro_history = "macro.csv"\nscenarios.bad = '
        '"s.csv"',
    )
    assert len(cli("stress", run, "--plots", tmp_path, "--json")["backtest"]) == 12
    assert (tmp_path / "backtest.png").exists()
