"""Write the synthetic files of this folder. No real issuer, position or market is in them."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

import creditmig as cm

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
            "liquidity_horizon": np.where(spread > 0.02, 6, 3)
            * rng.choice([1, 2], count, p=[0.8, 0.2]),
            "instrument": kind,
            "notional": np.where(short, -size, size).astype(int),
            "coupon": np.where(
                debt, np.where(kind == "cds", 0.01, (0.03 + spread).round(3)), np.nan
            ),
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


def history(rng):
    """Rating actions for three sectors in three countries, each with rates of its own."""
    base = cm.datasets.yavin_matrix("corporate").generator("best").values
    parts = []
    for country, pace in {"US": 1.0, "DE": 0.8, "JP": 0.6}.items():
        for sector, risk in {"industrial": 1.2, "financial": 1.0, "utility": 0.5}.items():
            rates = pace * (np.tril(base, -1) + risk * np.triu(base, 1))
            generator = cm.Generator(rates - np.diag(rates.sum(axis=1)), [*RATINGS, "CCC", "D"])
            count = 240 if country == "US" else 80
            spells = cm.estimate.simulate_history(
                generator,
                count,
                20,
                withdrawal_rate=0.04,
                late_entry=0.6,
                start="2001-01-01",
                rng=rng,
            ).to_frame()
            spells["issuer"] = f"SYN{len(parts)}" + spells["issuer"].str.zfill(3)
            ended = spells[spells["end_rating"].isin(["NR", "D"])]
            rows = [
                table[["issuer", side, f"{side}_rating"]].set_axis(
                    ["issuer", "date", "rating"], axis=1
                )
                for table, side in ((spells, "start"), (ended, "end"))
            ]
            parts.append(pd.concat(rows).assign(country=country, sector=sector))
    return pd.concat(parts).sort_values(["issuer", "date"])


def loans(rng, count=300):
    notches = cm.RatingScale.agency("moodys", notched=True).grades
    rating = np.clip(rng.normal(9.5, 3.2, count).round(), 0, 18).astype(int)
    return pd.DataFrame(
        {
            "name": [f"SYN{k:03d}" for k in range(1, count + 1)],
            "rating": np.array(notches)[rating],
            "origination_rating": np.array(notches)[(rating - rng.poisson(0.8, count)).clip(0)],
            "edf": ndtr(-3.7 + 0.12 * rating + rng.normal(0, 0.2, count)).round(6),
            "rsq": rng.uniform(0.15, 0.55, count).round(2),
            "financial": (rng.random(count) < 0.2).astype(int),
            "exposure": np.round(rng.lognormal(13, 0.7, count), -4).astype(int),
            "lgd": rng.choice([0.25, 0.45], count),
            "maturity": rng.integers(4, 29, count) / 4,
            "interest_rate": 0.04,
        }
    )


def macro_history(rng, quarters=67):
    cycle, noise = rng.standard_normal((quarters, 1)), rng.standard_normal((quarters, 5))
    shocks = cycle * [0.7, 0.8, 0.005, -0.2, 0.05] + noise * [0.7, 0.6, 0.004, 0.2, 0.06]
    columns = ["z", "market", "gdp_growth", "unemployment_change", "equity_return"]
    table = pd.DataFrame(shocks + np.array([0, 0, 0.005, 0, 0.015]), columns=columns).round(4)
    table.insert(0, "quarter", pd.period_range("2004Q1", periods=quarters, freq="Q").astype(str))
    return table


def scenario(depth):
    slump = depth * np.array([1, 2, 2.5, 2, 1.2, 0.5, 0, -0.3, -0.5, -0.5, -0.3, 0, 0])
    shocks = {"gdp_growth": 0.005 - 0.007 * slump, "unemployment_change": 0.35 * slump + 0.0}
    return (
        pd.DataFrame(
            {"quarter": range(1, 14), **shocks, "equity_return": 0.015 - 0.07 * slump}
        ).round(4)
        + 0.0
    )


def write(name, table, folder=""):
    table.to_csv(HERE / folder / f"synthetic_{name}.csv", index=False, float_format="%g")


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    names = issuers(rng)
    write("issuers", names)
    write("positions", positions(names, rng))
    write("curves", curves())
    write("history", history(rng))
    write("loan_book", cm.datasets.synthetic_loan_book())
    write("names", loans(rng), "stress")
    write("macro_history", macro_history(rng), "stress")
    write("baseline", scenario(0), "stress")
    write("adverse", scenario(1), "stress")
