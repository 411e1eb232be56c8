import math

import numpy as np
import pandas as pd
import pytest
from histories import actions
from numpy.testing import assert_allclose, assert_array_equal
from oracles import ROOT

from creditmig import CreditmigWarning, InputError, RatingHistory, hmm
from creditmig.hmm import HiddenMarkov, SelfCalibratingFilter

LABELS = ["A", "BBB", "BB", "D"]
TRUE = HiddenMarkov(
    [0.4, 0.4, 0.2, 0],
    [[0.92, 0.07, 0.01, 0], [0.05, 0.88, 0.06, 0.01], [0.01, 0.1, 0.86, 0.03], [0, 0, 0, 1]],
    [[0.85, 0.15, 0, 0], [0.1, 0.8, 0.1, 0], [0, 0.2, 0.8, 0], [0, 0, 0, 1]],
    states=LABELS,
)
START = HiddenMarkov(
    [0.3, 0.3, 0.4, 0],
    [[0.8, 0.15, 0.05, 0], [0.1, 0.75, 0.1, 0.05], [0.05, 0.15, 0.7, 0.1], [0, 0, 0, 1]],
    [[0.7, 0.3, 0, 0], [0.2, 0.6, 0.2, 0], [0, 0.3, 0.7, 0], [0, 0, 0, 1]],
    states=LABELS,
)


def assert_recovered(model, atol):
    for name in ("transition", "emission"):
        assert_allclose(getattr(model, name), getattr(TRUE, name), atol=atol)
        assert_array_equal(getattr(model, name) == 0, getattr(TRUE, name) == 0)


def test_batch_em_never_falls_and_recovers_the_matrices():
    codes = TRUE.sample(20_000, 15, rng=1)[1]
    fit = START.fit(codes, starts=2, rng=1)
    assert fit.converged
    assert np.diff(fit.trace).min() > 0
    assert fit.log_likelihood == pytest.approx(fit.model.log_likelihood(codes), rel=1e-14)
    assert_recovered(fit.model, 0.005)
    table = hmm.compare_with_markov(fit, codes)
    pairs = pd.crosstab(codes[:, :-1].ravel(), codes[:, 1:].ravel()).to_numpy()
    firsts = np.bincount(codes[:, 0])
    plain = sum(n * math.log(n / row.sum()) for row in (*pairs, firsts) for n in row if n)
    assert table.loc["Markov chain", "log_likelihood"] == pytest.approx(plain, abs=1e-4)
    assert (table["bic"].idxmin(), table["parameters"].tolist()) == ("hidden Markov", [14, 12])


def test_the_self_calibrating_filter_recovers_them_and_resumes(tmp_path):
    codes, lives = np.full((12_000, 130), -1), TRUE.sample(12_000, 30, rng=2)[1]
    for k, life in enumerate(lives):
        codes[k, k // 120 : k // 120 + 30] = life
    whole, resumed = (SelfCalibratingFilter(START, half_life=8) for _ in range(2))
    assert_recovered(whole.run(codes), 0.02)
    resumed.run(codes[:7200, :60])
    resumed.save(tmp_path / "f.json")
    assert_allclose(
        SelfCalibratingFilter.load(tmp_path / "f.json").run(codes[:, 60:]).emission,
        whole.model.emission,
        rtol=1e-12,
    )


def test_a_refused_period_leaves_the_filter_as_it_was():
    running, clean = SelfCalibratingFilter(TRUE), SelfCalibratingFilter(TRUE)
    for each in (running, clean):
        each.update({"x": "A", "y": "BB-"})
        each.update(pd.Series({"x": "a", "y": "SD"}))
    with pytest.raises(InputError, match="Issuer y, at 2003-12-31: the rating A is impossible"):
        running.update({"new": "A", "x": "BBB", "y": "A"}, date="2003-12-31")
    assert_array_equal(*(each.update({"x": "NR", "z": 1}).transition for each in (running, clean)))
    assert running.quality().index.tolist() == ["x", "y", "z"]


def test_an_unvisited_state_keeps_its_row_and_pseudo_counts_pull_to_the_start():
    start = HiddenMarkov([0.5, 0.5, 0], [[0.5, 0.5, 0], [0.5, 0.5, 0], [0.2, 0.3, 0.5]], np.eye(3))
    codes = np.tile([0, 0, 0, 0, 1, 0], (10, 1))
    fit = start.fit(codes)
    assert_allclose(fit.model.transition, [[0.75, 0.25, 0], [1, 0, 0], [0.2, 0.3, 0.5]])
    assert "Nobody visits 2" in fit.notes[0]
    assert_allclose(start.fit(codes, pseudo_counts=10).model.transition[:2, 0], [35 / 50, 15 / 20])
    assert_array_equal(START.fit(codes, max_iter=0).model.transition, START.transition)


@pytest.mark.parametrize(
    ("shape", "message"),
    [((500, 2), "No issuer has three|at most"), ((3, 3), "14 free parameters")],
)
def test_too_many_parameters(shape, message):
    with pytest.warns(CreditmigWarning, match=message):
        START.fit(TRUE.sample(*shape, rng=1)[1])


def test_variances_are_those_of_the_sampled_increments():
    states, codes = TRUE.sample(400_000, 3, rng=3)
    signal = np.eye(4)[states[:, 2]] - TRUE.transition[states[:, 1]]
    posting = np.eye(4)[codes[:, 2]] - TRUE.emission[states[:, 2]]
    assert_allclose(TRUE.variances(2), [np.cov(signal.T), np.cov(posting.T)], atol=1.5e-3)


def test_forecasts_are_ratios_of_likelihoods():
    codes = [[0, 1, 1], [2, 2, -1]]
    later = hmm.forecast(TRUE, codes, "2y")
    for rating in range(4):
        longer = [[*row, -1, rating] for row in codes]
        assert_allclose(
            later.ratings.iloc[:, rating],
            np.exp(TRUE.log_likelihoods(longer) - TRUE.log_likelihoods(codes)),
        )
    assert_allclose(later.default, later.ratings["D"])
    assert (hmm.forecast(TRUE, codes, "3m").default > 0).all()
    assert TRUE.transition_matrix().default_probabilities["BB"] == 0.03


def test_a_history_is_put_on_the_models_ratings():
    history = actions("x 0 AA-; x 1 BB+; x 2 NR; y 1 Baa3; y 2 D; z 0 A; z 3 A")
    assert hmm.panel(history, ratings=hmm.paper_model(grouped=True).ratings).codes.tolist() == [
        [0, 1, 2, 2],
        [-1, 0, 3, 3],
        [0] * 4,
    ]
    assert hmm.panel(history, ratings=hmm.paper_model(withdrawn="missing").ratings).codes[
        0
    ].tolist() == [1, 4, -1, -1]
    paper = hmm.paper_model()
    assert paper.transition_matrix()["B", "D"] == pytest.approx(0.044 / 0.998)
    assert paper.emission[0].tolist() == pytest.approx([0.5, 0.4, 0, 0, 0, 0, 0, 0.1, 0])
    jump = RatingHistory(
        {"issuer": ["x", "x"], "date": ["2001-12-31", "2002-12-31"], "rating": ["AAA", "D"]}
    )
    with pytest.raises(InputError, match="Issuer x, at 2002-12-31: the rating D is impossible"):
        paper.filter(jump)


def test_outliers_and_quality():
    history = actions("calm 0 A; calm 5 A; odd 0 A; odd 5 BB; gone 0 A; gone 5 D")
    assert hmm.outliers(TRUE, history).index.tolist() == ["odd", "calm"]
    blip = hmm.quality(TRUE, [[0, 0, 1, 0, 0]]).iloc[2]
    assert (blip["posted"], blip["quality"]) == ("BBB", "A")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1], [[1]], [1]), "The shapes are"),
        (([0.5, 0.5], [[0.9, 0.3], [0.1, 0.7]], np.eye(2)), "transpose it"),
        (([0.5, np.nan], np.eye(2), np.eye(2)), "initial must be probabilities"),
    ],
)
def test_bad_models(arguments, message):
    with pytest.raises(InputError, match=message):
        HiddenMarkov(*arguments)


def test_stored_formats_open():
    assert_array_equal(
        HiddenMarkov.load(ROOT / "tests/fixtures/hidden_markov_v1.json").emission, TRUE.emission
    )
    running = SelfCalibratingFilter.load(ROOT / "tests/fixtures/self_calibrating_filter_v1.json")
    running.update({"x": "BB"})
    assert_allclose(running.quality().loc["x"], TRUE.filter([0, 1, 2])[0, -1])


@pytest.mark.parametrize(
    "flags",
    ["", "--hidden-grades 3 --spacing 6m", "--preset paper-grouped --withdrawn state --spacing 2y"],
)
def test_the_command(cli, tmp_path, flags):
    file = ROOT / "examples/synthetic_history.csv"
    result = cli(
        "hmm",
        file,
        *flags.split(),
        "--max-iter",
        30,
        "--out",
        tmp_path,
        "--plots",
        tmp_path,
        "--json",
    )
    again = cli(
        "hmm",
        file,
        "--model",
        tmp_path / "model.json",
        *["--withdrawn", "state"] * ("state" in flags),
        "--max-iter",
        0,
        "--json",
    )
    assert again["log_likelihood"] == pytest.approx(result["log_likelihood"])
    assert {"forecast.csv", "smoothed.csv", "issuers.png"} < {
        path.name for path in tmp_path.iterdir()
    }
    assert cli("matrix", tmp_path / "hidden_matrix.csv", "--json")["states"][-1] == "D"


def test_the_command_online(cli, tmp_path):
    run = [
        "hmm",
        ROOT / "examples/synthetic_history.csv",
        "--start",
        "2001-01-01",
        "--json",
        "--online",
    ]
    early = cli(*run, tmp_path / "a.json", "--end", "2010-01-01")
    (tmp_path / "b.json").write_bytes((tmp_path / "a.json").read_bytes())
    cli(*run, tmp_path / "a.json", "--end", "2015-01-01")
    stepwise, at_once = cli(*run, tmp_path / "a.json"), cli(*run, tmp_path / "b.json")
    assert (early["periods"], stepwise["periods"]) == (10, 20)
    assert stepwise["transition"] == at_once["transition"]
