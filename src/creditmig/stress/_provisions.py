"""Stages and expected credit losses in the manner of IFRS 9, weighted over scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from creditmig._errors import InputError, listing, whole_number
from creditmig._typing import FloatArray
from creditmig.stress._names import ratings
from creditmig.stress._projection import Projection

EXPOSURE = ("exposure", "ead")


@dataclass(frozen=True, eq=False)
class Provisions:
    losses: pd.DataFrame
    """By name: its stage today, the 12-month and lifetime losses, and the one it takes."""
    by_scenario: pd.DataFrame
    """The portfolio's totals under each scenario, and its weight."""
    stage_probabilities: FloatArray
    """[name, quarter, stage], at each quarter's end."""

    def stages(self) -> pd.DataFrame:
        """Return the expected share of names in each stage, by quarter."""
        shares = self.stage_probabilities.mean(axis=0)
        return pd.DataFrame(
            shares,
            pd.RangeIndex(1, len(shares) + 1, name="quarter"),
            ["stage_1", "stage_2", "stage_3"],
        )


def ifrs9(
    projections: Mapping[str, Projection] | Projection,
    weights: Mapping[str, float] | None = None,
    *,
    notches: int = 3,
    low_risk: str | None = None,
) -> Provisions:
    """Weight the projections of one portfolio under several scenarios.

    Its table has exposure, lgd and maturity (years), and perhaps an effective interest_rate and an
    origination_rating. Stage 2 is `notches` or more under that rating, unless still at `low_risk`
    or better. Stage 3 is default. A loss is discounted from the end of its quarter.
    """
    each = projections if isinstance(projections, Mapping) else {"scenario": projections}
    shares = dict(weights or dict.fromkeys(each, 1 / max(len(each), 1)))
    if (
        not each
        or set(shares) != set(each)
        or min(shares.values()) < 0
        or not abs(sum(shares.values()) - 1) < 1e-6
    ):
        raise InputError(
            f"The weights must be one for each of {listing(each)}, not negative, and sum to 1."
        )
    first = next(iter(each.values()))
    if not all(p.names.equals(first.names) and p.scale == first.scale for p in each.values()):
        raise InputError("The projections must be of one portfolio, on one scale.")
    table, now, states = first._table, first._run.names.rating, np.arange(len(first.scale.grades))
    column = table.find("origination_rating", "initial_rating")
    origin = ratings(table, column, first.scale) if column else now
    table.refuse(origin < 0, "a live rating is needed. Fill it in.", column)
    worse = (states >= origin[:, None] + whole_number("notches", notches, 1)) & (
        states > (-1 if low_risk is None else first.scale.index(low_risk))
    )
    stage = 1 + worse[np.arange(len(now)), now]
    quarters, losses = min(p.probabilities.shape[1] for p in each.values()), {}
    stages = np.zeros((len(now), quarters, 3))
    for name, projection in each.items():
        chances = projection.probabilities[:, :quarters]
        parts = [np.einsum("nqs,ns->nq", chances[..., :-1], mask) for mask in (~worse, worse)]
        stages += shares[name] * np.stack([*parts, chances[..., -1]], axis=-1)
        year, life = _expected_losses(projection)
        losses[name] = pd.DataFrame(
            {
                "loss_12m": year,
                "loss_lifetime": life,
                "provision": np.where(stage == 1, year, life),
            },
            first.names,
        )
    weighted = (
        pd.concat([shares[name] * frame for name, frame in losses.items()])
        .groupby("name", sort=False)
        .sum()
    )
    totals = pd.DataFrame({name: frame.sum() for name, frame in losses.items()}).T.rename_axis(
        "scenario"
    )
    return Provisions(
        weighted.assign(stage=stage)[["stage", *weighted]],
        totals.assign(weight=pd.Series(shares)),
        stages,
    )


def _expected_losses(projection: Projection) -> tuple[FloatArray, FloatArray]:
    table, pds = projection._table, projection.cumulative_pd
    life, quarter = 4 * table.numbers(column := table.column("maturity")), np.arange(pds.shape[1])
    table.refuse(life <= 0, "the maturity must be a positive number of years.", column)
    table.refuse(
        life > len(quarter) + 1e-9,
        f"it matures after the {len(quarter)} quarters projected. Project with a lifetime of "
        f"{np.ceil(life.max()):.0f}.",
        column,
    )
    rate = (
        table.fractions(named)
        if (named := table.find("interest_rate", "eir", "effective_interest_rate"))
        else np.zeros(len(pds))
    )
    discounted = (
        np.diff(pds, prepend=0)
        * np.clip(life[:, None] - quarter, 0, 1)
        * (1 + rate[:, None]) ** (-(quarter + 1) / 4)
    )
    at_stake = table.numbers(table.column(*EXPOSURE)) * table.fractions(table.column("lgd"))
    return at_stake * discounted[:, :4].sum(axis=1), at_stake * discounted.sum(axis=1)
