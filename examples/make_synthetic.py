"""Write the synthetic files of this folder. No real issuer, position or market is in them."""

from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
RATINGS = ["AAA", "AA", "A", "BBB", "BB", "B"]
SPREADS = np.array([0.003, 0.005, 0.009, 0.016, 0.032, 0.055])
REGIONS = ["americas", "asia", "europe"]
INDUSTRIES = ["banks", "consumer", "energy", "sovereigns", "technology"]


def issuers(rng, count=400):
    sector = rng.choice(["government", "financial", "corporate"], count, p=[0.08, 0.27, 0.65])
    others = rng.choice(["consumer", "energy", "technology"], count)
    table = pd.DataFrame(
        {
            "issuer": [f"SYN{k:03d}" for k in range(1, count + 1)],
            "rating": rng.choice(RATINGS, count, p=[0.04, 0.12, 0.29, 0.33, 0.14, 0.08]),
            "sector": sector,
            "region": rng.choice(REGIONS, count),
            "industry": np.select(
                [sector == "government", sector == "financial"], ["sovereigns", "banks"], others
            ),
        }
    )
    betas = np.sqrt(rng.dirichlet([12, 3, 4], count) * rng.uniform(0.15, 0.45, (count, 1))).round(3)
    table["beta_global"] = betas[:, 0]
    for k, (kind, levels) in enumerate({"region": REGIONS, "industry": INDUSTRIES}.items(), 1):
        for level in levels:
            table[f"beta_{kind}_{level}"] = np.where(table[kind] == level, betas[:, k], 0)
    return table


def positions(names, rng, count=900):
    kind = rng.choice(["bond", "cds", "equity"], count, p=[0.65, 0.28, 0.07])
    owner = rng.integers(len(names), size=count)
    spread = SPREADS[names["rating"].map(RATINGS.index).to_numpy()[owner]]
    short = rng.random(count) < np.where(kind == "cds", 0.7, 0.08)
    size = np.round(rng.lognormal(14.2, 0.8, count) / np.where(kind == "equity", 4, 1), -4)
    debt, junior = kind != "equity", (kind == "bond") & (rng.random(count) < 0.15)
    flow = np.where(spread > 0.02, "high yield", "investment grade")
    return pd.DataFrame(
        {
            "position": [f"T{k:04d}" for k in range(1, count + 1)],
            "issuer": names["issuer"].to_numpy()[owner],
            "desk": np.select([kind == "equity", kind == "cds"], ["equities", "hedging"], flow),
            "liquidity_horizon": np.where(spread > 0.02, 6, 3) * rng.choice([1, 2], count, p=[0.8, 0.2]),
            "instrument": kind,
            "notional": np.where(short, -size, size).astype(int),
            "coupon": np.where(debt, np.where(kind == "cds", 0.01, (0.03 + spread).round(3)), np.nan),
            "maturity": np.where(debt, rng.integers(1, 41, count) / 4, np.nan),
            "seniority": np.select([junior, debt], ["subordinated", "senior"], ""),
        }
    )


def curves():
    tenors = np.array([1, 3, 5, 10])
    spreads = SPREADS * (0.8 + 0.04 * tenors[:, None])
    table = pd.DataFrame(spreads.round(5), columns=RATINGS)
    table.insert(0, "risk_free", [0.028, 0.029, 0.030, 0.033])
    table.insert(0, "tenor", tenors)
    return table


def write(name, table):
    table.to_csv(HERE / f"synthetic_{name}.csv", index=False, float_format="%g")


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    names = issuers(rng)
    write("issuers", names)
    write("positions", positions(names, rng))
    write("curves", curves())
