"""The latent model of name-level migration, simulated draw by draw."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

CLASS = np.repeat(range(6), [4, 3, 3, 3, 3, 5])
NOTCH = np.arange(21) - np.searchsorted(CLASS, CLASS)


def portfolio(model, count, seed=0):
    rng = np.random.default_rng(seed)
    rating = rng.integers(21, size=count)
    columns = {
        "rating": np.array(model.scale.grades)[rating],
        "edf": ndtr(-(3.5 - 0.11 * rating + rng.normal(0, 0.3, count))),
    }
    return pd.DataFrame(
        {
            "name": [f"SYN{k}" for k in range(count)],
            **columns,
            "rsq": rng.uniform(0.1, 0.6, count),
            "financial": rng.random(count) < 0.25,
        }
    )


def step(model, rating, r, distance, z, rsq, financial, rng):
    """Return the next fine ratings, given survival."""
    table, own = model.coefficients[model.class_names], CLASS[rating]
    terms = {name: row.to_numpy()[own] for name, row in table.iterrows()}
    notch = np.choose(NOTCH[rating], [0, *(terms[f"notch_{k}"] for k in (1, 2, 3, 4))])
    latent = (
        terms["asset_return"] * r
        + terms["distance"] * distance
        + notch
        + rng.standard_normal(len(own))
    )
    latent += (terms["factor"] + terms["factor_financial"] * financial) * np.sqrt(rsq) * z
    reached = 5 - sum(latent > terms[f"cut_{k}"] for k in range(1, 6))
    weights = (model.through_the_cycle[rating] * (reached[:, None] == CLASS)).cumsum(axis=1)
    return (weights < weights[:, -1:] * rng.random((len(own), 1))).sum(axis=1)


def distributions(model, name, scenario, dynamics, paths, seed=0):
    """Return one name's frequencies [quarter, state], each path with its own factors."""
    rng, start = np.random.default_rng(seed), -ndtri(name.edf)
    rating, distance = np.full(paths, model.scale.index(name.rating)), np.full(paths, start)
    alive, shares = np.ones(paths, bool), []
    for mean, covariance in zip(scenario.mean, scenario.covariance, strict=True):
        z, market = rng.multivariate_normal(mean, covariance, paths).T
        r = np.sqrt(name.rsq) * market + np.sqrt(1 - name.rsq) * rng.standard_normal(paths)
        alive &= rng.random(paths) < ndtr(distance) ** 0.25
        rating = step(model, rating, r, distance, z, name.rsq, name.financial, rng)
        distance += dynamics.volatility * r + dynamics.reversion * (start - distance)
        shares.append(np.bincount(np.where(alive, rating, 21), minlength=22) / paths)
    return np.array(shares)


def panel(model, count, quarters, seed=0):
    """Return surviving names' quarters, and the true Z."""
    rng, names = np.random.default_rng(seed), portfolio(model, count, seed)
    z = rng.standard_normal(quarters)
    z = (z - z.mean()) / z.std(ddof=1)
    rating, start, rsq = (
        names["rating"].map(model.scale.index).to_numpy(),
        -ndtri(names["edf"].to_numpy()),
        names["rsq"].to_numpy(),
    )
    distance, rows = start, []
    for t, label in enumerate(
        pd.period_range("1999Q3", periods=quarters + 1, freq="Q").astype(str)
    ):
        r = np.sqrt(rsq) * rng.standard_normal() + np.sqrt(1 - rsq) * rng.standard_normal(count)
        rows.append(
            names.assign(
                quarter=label,
                rating=np.array(model.scale.grades)[rating],
                edf=ndtr(-distance),
                asset_return=r,
            )
        )
        rating = step(
            model,
            rating,
            r,
            distance,
            z[min(t, quarters - 1)],
            rsq,
            names["financial"].to_numpy(),
            rng,
        )
        distance = distance + 0.2 * r + 0.1 * (start - distance)
    return pd.concat(rows, ignore_index=True), z
