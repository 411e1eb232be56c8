"""The hidden Markov, CreditRisk+ and stress models against their peers, on synthetic data."""

import latent
import numpy as np
import pytest
from hmmlearn.hmm import CategoricalHMM
from measure import fastest, in_a_process
from numpy.testing import assert_allclose
from scipy.special import ndtr, ndtri
from statsmodels.miscmodels.ordinal_model import OrderedModel

from creditmig import hmm, portfolio, stress
from creditmig.stress._projection import _default_threshold


@pytest.mark.parametrize(("shape", "target"), [((1301, 15), 50), ((20_000, 60), 25)])
def test_an_em_iteration(race, side, shape, target):
    rng = np.random.default_rng(0)
    model = hmm.HiddenMarkov(
        rng.dirichlet([1] * 9), *(0.7 * np.eye(9) + 0.3 * rng.dirichlet([1] * 9, (2, 9)))
    )
    codes, iterations = (
        model.sample(*shape, rng=1)[1],
        20 if shape[0] < 5000 or side == "product" else 2,
    )

    def theirs():
        peer = CategoricalHMM(
            9,
            n_features=9,
            n_iter=iterations,
            tol=-np.inf,
            init_params="",
            implementation="scaling",
        )
        peer.startprob_, peer.transmat_, peer.emissionprob_ = (
            each.copy() for each in model._parameters
        )
        peer.fit(codes.reshape(-1, 1), [shape[1]] * shape[0])

    run = theirs if side == "peer" else lambda: model.fit(codes, max_iter=iterations, tol=-np.inf)
    race(
        "EM iteration, {:,} x {}, against hmmlearn".format(*shape),
        run,
        work=iterations,
        target=target,
        rounds=2 if side == "peer" else 7,
    )


def test_em_memory(figure):
    code = """import numpy as np, creditmig as cm
codes = np.zeros(({}, 60), np.int8) + 3
cm.hmm.paper_model().fit(codes, max_iter=2)"""
    small, large = (
        in_a_process(code.format(count).replace(" + 3", "; codes += 3"))["gigabytes"]
        - 60e-9 * count
        for count in (20_000, 2_000_000)
    )
    figure(
        "EM memory beyond the codes, 20,000 to 2 million issuers",
        f"{1000 * small:.0f} to {1000 * large:.0f} MB",
    )


def test_creditrisk_plus(figure):
    def seconds(count):
        rng = np.random.default_rng(0)
        book = (
            rng.integers(1, 201, count),
            rng.uniform(0, 400 / count, count),
            rng.dirichlet([1] * 11, count)[:, 1:],
            np.full(10, 0.5),
        )
        return fastest(lambda: portfolio.creditrisk_plus(*book, unit=1).contributions(0.999)), len(
            portfolio.creditrisk_plus(*book, unit=1).pmf
        )

    (small, points), (large, more) = seconds(10_000), seconds(100_000)
    figure(
        "CreditRisk+, 100,000 obligors",
        f"{large:.2f} s, {large / small:.1f}x that of 10,000 (at most 12x); {more:,} and "
        f"{points:,} points",
    )


def test_the_ordered_probit(race, side):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((50_000, 8))
    y = np.digitize(x @ rng.normal(0, 0.4, 8) + rng.standard_normal(50_000), [-2, -1, 0, 1, 2])
    name = "Ordered probit, against statsmodels"
    if side == "product":
        race(name, lambda: stress.ordered_probit(y, x), target=20)
    else:
        theirs = race(
            name,
            lambda: OrderedModel(y, x).fit(method="bfgs", disp=False),
            target=20,
            rounds=1,
            warm_up=dict,
        )
        assert theirs.llf == pytest.approx(stress.ordered_probit(y, x).log_likelihood, abs=1e-3)


def density(x):
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


def numpy_projection(model, names, z, volatility=0.15, kept=0.95):
    """The same projection on arrays [name, rating], with the market's correlation of 0.5."""
    root, start = np.sqrt(names[["rsq"]].to_numpy()), -ndtri(names[["edf"]].to_numpy())
    own, distance, result = model._class_of, start, np.empty((len(names), len(z), 22))
    on_return, on_distance, on_z, on_financial = model._slopes[own].T
    loading, noise = (on_z + on_financial * names[["financial"]].to_numpy()) * root, 1 - root**2 / 4
    cuts = np.clip(model._cuts[own].T[:, None], -50, 50)
    moments = np.zeros((3, len(names), 21))
    moments[0] = np.eye(21)[names["rating"].map(model.scale.index)]
    for t, factor in enumerate(z):
        mean, second = moments[1:] / np.maximum(moments[0], 1e-200)
        variance, (threshold, slope, bend) = second - mean**2, _default_threshold(distance)
        gain = slope + bend * mean
        width = np.sqrt(1 + gain**2 * variance)
        margin, gain = (
            (threshold + slope * mean + bend * second / 2) / width,
            gain * variance / width,
        )
        survival = ndtr(margin)
        hazard, r = density(margin) / survival, root * factor / 2
        mean, variance = mean + gain * hazard, variance - gain**2 * hazard * (hazard + margin)
        width = np.sqrt(1 + on_return**2 * noise + on_distance**2 * variance)
        edges = (
            cuts
            - (on_return * r + on_distance * (distance + mean) + model._notches + loading * factor)
        ) / width
        gain = (kept * on_distance * variance + volatility * on_return * noise) / width
        square, mean, heights = (
            kept**2 * (mean**2 + variance) + volatility**2 * noise,
            kept * mean,
            density(edges),
        )
        chance, pull, slant = (
            np.diff(x, axis=0, prepend=0, append=top)[::-1]
            for x, top in ((ndtr(edges), 1), (heights, 0), (edges * heights, 0))
        )
        flows = (
            chance,
            mean * chance - gain * pull,
            square * chance - gain * (2 * mean * pull + gain * slant),
        )
        mass = moments[0] * survival
        for moment, flow in zip(moments, flows, strict=True):
            moment[:] = np.hstack([(mass * flow[k]) @ model._shares[:, own == k] for k in range(6)])
        result[:, t, :21], result[:, t, 21] = moments[0], 1 - moments[0].sum(axis=1)
        distance = start + kept * (distance - start) + volatility * r
    return result


def test_the_projection(race, side):
    """NumPy takes the names 1,000 at a time, which suits its cache and its memory best."""
    model, z = stress.published_model(), np.linspace(-2, 1, 13)
    names, name = (
        latent.portfolio(model, 100_000),
        "Projection, 100,000 names x 13 quarters, against NumPy",
    )
    if side == "product":
        race(name, lambda: stress.project(model, names, z), target=5, rounds=3)
        return

    def theirs():
        return [numpy_projection(model, names[k : k + 1000], z) for k in range(0, len(names), 1000)]

    first = race(name, theirs, target=5, rounds=1, warm_up=dict)[0]
    assert_allclose(first, stress.project(model, names[:1000], z).probabilities, atol=1e-9)


def test_projection_memory(figure):
    run = in_a_process("""import latent, creditmig as cm
model = cm.stress.published_model()
cm.stress.project(model, latent.portfolio(model, 100_000), [-1] * 13)""")
    figure("Projection, 100,000 names x 13 quarters", f"{run['gigabytes']:.2f} GB (under 1)")
