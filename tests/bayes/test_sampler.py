"""Is the sampler right? Its joint distribution, another sampler, and known effects say."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import heterogeneous
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr, ndtri, softmax
from scipy.stats import invgamma, invwishart

from creditmig import bayes
from creditmig._design import Design, Term
from creditmig.bayes import _data, _diagnostics, _sweep

PRIORS = bayes.Priors(0.3, 0.4, -0.2, 0.5, 0.6, 0.05, 12, [[4, 1.5], [1.5, 6]])
STATES, ISSUERS, SPELLS, WINDOW = 3, 5, 15, 3.0


def summaries(beta, alpha, sigma, covariance):
    moves = alpha[~np.eye(STATES, dtype=bool)]
    firsts = np.concatenate(
        [
            beta.ravel(),
            moves.ravel(),
            np.log(sigma),
            np.log(np.diag(covariance)),
            [covariance[0, 1]],
        ]
    )
    return np.concatenate([firsts, firsts**2, beta[:, 0] * beta[:, 1], moves[0] * moves[1]])


def geweke_scores(sweeps):
    """Alternate the sampler with fresh data. The parameters must then follow their prior."""
    rng = np.random.default_rng(1)
    state, issuer = np.repeat(range(STATES), SPELLS // STATES), np.arange(SPELLS) % ISSUERS
    values = {
        "country": np.array(list("aabbb"))[issuer],
        "sector": np.array(list("xxyyx"))[issuer],
        "size": np.linspace(-1, 1.5, ISSUERS)[issuer],
    }
    designs = [
        Design((Term("country", ("a", "b")), other))
        for other in (Term("size"), Term("sector", ("x", "y")))
    ]
    x, z = (np.column_stack([np.ones(SPELLS), design.matrix(values, SPELLS)]) for design in designs)
    prior, outcome = PRIORS._arrays(STATES, 3, 3), np.where(issuer < 4, (state + 1) % STATES, -1)
    data = _data.lay_out(
        state, issuer, np.ones(SPELLS), outcome, tuple(zip(designs, (x, z), strict=True)), prior
    )
    assert len(data.jumps.directions) > len(data.jumps.along)  # so that ridges are tested too
    now, drawn = _sweep.new_state(data, rng), []
    for done in range(sweeps + 500):
        waits = rng.exponential(np.exp(_sweep.log_durations(data, now)))
        utility = np.column_stack(
            [np.einsum("jt,jkt->jk", z, now.alpha[state]), now.effects[1, issuer]]
        ) + rng.gumbel(size=(SPELLS, STATES + 1))
        utility[np.arange(SPELLS), state] = -np.inf
        data.days[:], data.outcome[:] = (
            np.minimum(waits, WINDOW),
            np.where(waits < WINDOW, utility.argmax(axis=1), -1),
        )
        data.ended[:], data.jumps.events[:] = data.outcome >= 0, 0
        data.issuer_events[:] = (
            np.bincount(issuer, data.ended),
            np.bincount(issuer, data.outcome == STATES),
        )
        data.durations.events[0] = np.bincount(data.durations.cell, data.ended)
        np.add.at(data.jumps.events, (data.outcome, data.jumps.cell), data.ended)
        _sweep.refresh_risk(data, now)
        _sweep.sweep(data, prior, now, rng, 0.05 * (done < 500))
        root = np.array([[now.root[0], 0], now.root[1:]])
        drawn.append(summaries(now.beta, now.alpha, now.sigma, root @ root.T))
    batches = np.reshape(drawn[500:], (50, -1, len(drawn[0]))).mean(axis=1)
    count = 20_000
    parameters = zip(
        rng.normal(0.3, 0.4**0.5, (count, STATES, 3)),
        rng.normal(-0.2, 0.5**0.5, (count, STATES, STATES, 3)),
        invgamma(9.2, scale=4.92).rvs((count, STATES), random_state=rng) ** 0.5,
        invwishart(12, PRIORS.effects_scale).rvs(count, random_state=rng),
        strict=True,
    )
    direct = np.array([summaries(*each) for each in parameters])
    return np.abs(batches.mean(axis=0) - direct.mean(axis=0)) / np.sqrt(
        batches.var(axis=0, ddof=1) / 50 + direct.var(axis=0) / count
    )


def test_the_joint_distribution():
    assert geweke_scores(60_000).max() < 4


@pytest.mark.parametrize(("corrected", "passes"), [(True, True), (False, False)])
def test_eq_18_passes_only_with_the_duration_restored(monkeypatch, corrected, passes):
    sweep = _sweep.sweep

    def with_eq_18(data, prior, state, rng, rate):
        y, sigma = _sweep.log_durations(data, state), np.repeat(state.sigma, SPELLS // STATES)
        bound = (
            y
            - np.log(data.days - np.exp(y) * np.log(rng.random(SPELLS)))
            + corrected * np.log(data.days)
        )
        centre = y - state.error - data.ended * sigma**2
        state.error[:] += (
            centre - sigma * ndtri(rng.random(SPELLS) * ndtr((centre - bound) / sigma)) - y
        )
        _sweep.refresh_risk(data, state)
        sweep(data, prior, state, rng, rate)

    monkeypatch.setattr(_sweep, "draw_log_durations", lambda *_: None)
    monkeypatch.setattr(_sweep, "sweep", with_eq_18)
    assert (geweke_scores(10_000).max() < 4) == passes


@pytest.mark.long
def test_against_numpyro():
    history = heterogeneous.small(150)[0]
    ours = bayes.fit(history, ["sector"], rng=1, draws=2000, thin=3, chains=2)
    # JAX starts threads that other tests' forks must not meet.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        theirs = pool.submit(heterogeneous.nuts, history, ours, 400, 1000, 2).result()
    first, second = ours.summary(), theirs.summary()
    noise = np.sqrt(
        sum(table["deviation"] ** 2 / table["effective_size"] for table in (first, second))
    )
    assert (np.abs(first["mean"] - second["mean"]) / noise).max() < 4
    assert_allclose(first["deviation"], second["deviation"], rtol=0.2)


@pytest.mark.long
def test_known_effects_are_recovered_at_the_papers_size():
    history, truth = heterogeneous.paper_sized()
    fit = bayes.fit(history, ["country", "sector"], rng=1, workers=2)
    assert 22_000 < len(history.to_frame()) < 24_000
    assert fit.r_hat < 1.01
    table = fit.summary()
    scores = (table["mean"].filter(like="beta[") - truth.beta.ravel()) / table["deviation"].filter(
        like="beta["
    )
    assert 0.8 < scores.std() < 1.2
    assert table.loc["beta[Ba, sector: utility]", "deviation"] < 0.3 / 2  # of the true effects
    rest = table.iloc[-11:]
    assert (np.abs(rest["mean"] - [*truth.sigma, 0.5, 0.6, -1 / 3]) < 3.5 * rest["deviation"]).all()
    common = fit.profile(country="US", sector="industrial").rate_intervals()
    leaving = 365.25 * np.exp(-truth.beta[:, 0] + (truth.sigma**2 + 0.25) / 2)
    assert_allclose(-np.diag(common.estimate)[:-1], leaving, rtol=0.15)


def test_a_profile_integrates_the_effects_as_the_paper_does_by_monte_carlo():
    with pytest.warns(UserWarning, match="have not converged"):
        fit = bayes.fit(heterogeneous.small()[0], ["sector"], rng=1, warmup=20, draws=8, thin=1)
    beta, alpha, sigma, root = (
        fit._draws[name][1, 2] for name in ("beta", "alpha", "sigma", "root")
    )
    noise = np.random.default_rng(0).standard_normal((3, 1_000_000))
    for state in range(3):
        utility = np.vstack(
            [np.broadcast_to(alpha[state].sum(axis=1)[:, None], noise.shape), root[1:] @ noise[:2]]
        )
        utility[state] = -np.inf
        rates = (
            365.25
            * np.exp(-beta[state].sum() - root[0] * noise[0] - sigma[state] * noise[2])
            * softmax(utility, axis=0)
        )
        assert_allclose(
            np.maximum(fit.profile(sector="utility").rates[1, 2, state], 0),
            rates.mean(axis=1),
            rtol=0.01,
        )


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_diagnostics_against_arviz():
    import arviz

    draws = np.random.default_rng(0).standard_normal((4, 1000, 3))
    for t in range(1, 1000):
        draws[:, t] += np.array([0, 0.5, 0.9]) * draws[:, t - 1]
    draws[0, :, 1] += 0.2
    assert_allclose(
        _diagnostics.r_hat(draws),
        [arviz.rhat(each) for each in np.moveaxis(draws, 2, 0)],
        rtol=1e-10,
    )
    assert_allclose(
        _diagnostics.effective_size(draws),
        [arviz.ess(each) for each in np.moveaxis(draws, 2, 0)],
        rtol=0.02,
    )
