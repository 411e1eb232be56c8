"""Synthetic histories from the model of Kadam and Lenk, and that model written out for NumPyro."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from oracles import printed
from scipy.special import softmax

from creditmig import RatingHistory

COUNTRIES = {"US": 0.81, "EU": 0.07, "UK": 0.045, "CA": 0.04, "JP": 0.035}
SECTORS = {
    "industrial": 0.66,
    "utility": 0.1,
    "banking": 0.1,
    "finance": 0.05,
    "insurance": 0.04,
    "transport": 0.03,
    "government": 0.02,
}


def draw(issuers, rates, levels, years, seed):
    """Return a history and its true parameters. `rates` is the first levels' daily generator."""
    rng, labels, rates = np.random.default_rng(seed), list(rates.columns), rates.to_numpy()
    n = len(labels) - 1
    table = pd.DataFrame(
        {
            name: rng.choice(list(shares), issuers, p=list(shares.values()))
            for name, shares in levels.items()
        }
    )
    terms = [(name, level) for name, shares in levels.items() for level in sorted(list(shares)[1:])]
    x = np.column_stack([np.ones(issuers), *(table[name] == level for name, level in terms)])
    beta, alpha = rng.normal(0, 0.3, (n, x.shape[1])), rng.normal(0, 0.4, (n, n, x.shape[1]))
    beta[:, 0], alpha[..., 0] = (
        -np.log(-np.diag(rates)[:n]),
        np.log(np.abs(rates[:n, :n]) / rates[:n, n:]),
    )
    sigma, covariance = rng.uniform(0.5, 0.8, n), np.array([[0.25, -0.1], [-0.1, 0.36]])
    effects = rng.multivariate_normal([0, 0], covariance, issuers)
    who, time, rounds = np.arange(issuers), rng.uniform(0, 365.25 * years, issuers), []
    state = rng.choice(n - (labels[-2] == "WR"), issuers)
    while len(who):
        rounds.append(
            pd.DataFrame({"issuer": who, "days": time, "rating": np.array(labels)[state]})
        )
        who, time, state = (each[state < n] for each in (who, time, state))
        y = (
            (x[who] * beta[state]).sum(axis=1)
            + effects[who, 0]
            + sigma[state] * rng.standard_normal(len(who))
        )
        time = time + rng.exponential(np.exp(y))
        utility = np.column_stack([np.einsum("it,ikt->ik", x[who], alpha[state]), effects[who, 1]])
        utility[np.arange(len(who)), state] = -np.inf
        state = (softmax(utility, axis=1).cumsum(axis=1) < rng.random((len(who), 1))).sum(axis=1)
        who, time, state = (each[time < 365.25 * years] for each in (who, time, state))
    history = RatingHistory(
        pd.concat(rounds, ignore_index=True).join(table, on="issuer"), states=labels
    )
    return history, SimpleNamespace(
        beta=beta, alpha=alpha, sigma=sigma, covariance=covariance, effects=effects
    )


def paper_sized(share=1.0, seed=1):
    """About 23,000 spells in 5 countries and 7 sectors, around the paper's table 4."""
    return draw(
        round(7550 * share),
        printed("kadam_4_daily_generator"),
        {"country": COUNTRIES, "sector": SECTORS},
        20,
        seed,
    )


def small(issuers=300, seed=1):
    labels = ["A", "BBB", "BB", "D"]
    rates = (
        pd.DataFrame(
            [[-6, 4.5, 1, 0.5], [3, -8, 4, 1], [1, 5, -9, 3], [0, 0, 0, 0]], labels, labels
        )
        / 1e4
    )
    return draw(issuers, rates, {"sector": {"industrial": 0.6, "utility": 0.4}}, 20, seed)


def nuts(history, like, warmup, draws, chains, seed=0):
    """Sample the same posterior with NumPyro, non-centred. Returns `like` with those draws."""
    from dataclasses import replace

    import numpyro

    numpyro.set_host_device_count(chains)
    import jax
    import jax.numpy as jnp
    from numpyro import distributions as laws

    spells, n = history.to_frame().query("end > start"), len(history.states) - 1
    state, outcome = (
        spells[name].map(history.states.index).to_numpy() for name in ("start_rating", "end_rating")
    )
    terms = [(term.name, level) for term in like._designs[0].terms for level in term.levels[1:]]
    profiles, profile = np.unique(
        np.column_stack([np.ones(len(spells)), *(spells[name] == level for name, level in terms)]),
        axis=0,
        return_inverse=True,
    )
    issuer, days, moved = (
        pd.factorize(spells["issuer"])[0],
        (spells["end"] - spells["start"]).to_numpy(),
        outcome != state,
    )
    r, k, p, i = (each[moved] for each in (state, outcome, profile, issuer))

    def model():
        beta = numpyro.sample("beta", laws.Normal(0, 10).expand([n, profiles.shape[1]]))
        alpha = numpyro.sample("alpha", laws.Normal(0, 10).expand([n, n, profiles.shape[1]]))
        sigma = numpyro.deterministic(
            "sigma", jnp.sqrt(numpyro.sample("variance", laws.InverseGamma(2.1, 1.1).expand([n])))
        )
        # The inverse Wishart with 6 degrees of freedom and scale I, as a variance and a regression.
        first, rest = (
            jnp.sqrt(numpyro.sample(name, laws.InverseGamma(shape, 0.5)))
            for name, shape in (("first", 2.5), ("rest", 3))
        )
        root = numpyro.deterministic(
            "root", jnp.stack([first, first * rest * numpyro.sample("slope", laws.Normal()), rest])
        )
        noise = numpyro.sample("noise", laws.Normal().expand([2, issuer.max() + 1]))
        y = (
            (beta @ profiles.T)[state, profile]
            + root[0] * noise[0, issuer]
            + sigma[state] * numpyro.sample("error", laws.Normal().expand([len(days)]))
        )
        utility, default = (
            jnp.where(jnp.eye(n, dtype=bool)[..., None], -1e9, alpha @ profiles.T),
            (root[1:] @ noise)[i],
        )
        chosen = jnp.where(k == n, default, utility[r, np.minimum(k, n - 1), p])
        numpyro.factor("durations", -(moved * y + days * jnp.exp(-y)).sum())
        numpyro.factor(
            "jumps",
            (chosen - jnp.logaddexp(jax.nn.logsumexp(utility, axis=1)[r, p], default)).sum(),
        )

    start = numpyro.infer.init_to_value(
        values={name: like._draws[name][0, -1] for name in ("beta", "alpha")}
        | {
            "variance": np.full(n, 0.4),
            "first": 0.5,
            "rest": 0.5,
            "slope": 0.0,
            "noise": np.zeros((2, issuer.max() + 1)),
            "error": np.zeros(len(days)),
        }
    )
    run = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model, init_strategy=start),
        num_warmup=warmup,
        num_samples=draws,
        num_chains=chains,
        progress_bar=False,
    )
    run.run(jax.random.PRNGKey(seed))
    samples = run.get_samples(group_by_chain=True)
    return replace(
        like,
        _draws={
            name: np.asarray(samples[name], dtype=float)
            for name in ("beta", "alpha", "sigma", "root")
        },
    )
