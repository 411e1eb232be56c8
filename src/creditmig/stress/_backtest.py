"""Projected against actual rates of upgrade and downgrade (section 6)."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from creditmig._errors import InputError
from creditmig.stress._model import NameLevelModel
from creditmig.stress._names import Names, read_panel
from creditmig.stress._projection import Run, solve
from creditmig.stress._scenarios import Dynamics, Scenario


def backtest(
    model: NameLevelModel,
    panel: Any,
    scenario: Scenario | ArrayLike,
    *,
    actual_returns: bool = True,
) -> pd.DataFrame:
    """Return by quarter the shares of surviving names that change coarse class.

    `panel` is as for `fit`. `scenario` has one quarter for each of the panel's that has outcomes: a
    path of Z, or the macro history. Without `actual_returns`, returns come from it too, as in the
    paper.
    """
    data, known = (
        read_panel(panel, model.scale),
        scenario if isinstance(scenario, Scenario) else Scenario.of(scenario),
    )
    periods, rows = np.unique(data.period), {}
    if len(known) != len(periods):
        raise InputError(
            f"The panel has outcomes in {len(periods)} quarters, but the scenario has "
            f"{len(known)}. Give one for each."
        )
    for t, period in enumerate(periods):
        chosen = data.period == period
        names = Names(*(values[chosen] for values in data.names))
        paths = (data.asset_return[None, chosen], names.distance[None]) if actual_returns else None
        run = Run(
            model,
            names,
            known.mean[t : t + 1],
            known.covariance[t : t + 1],
            True,
            Dynamics(),
            paths,
        )
        chances, start = solve(run, 1, 1)[0][:, 0, :-1], model._class_of[names.rating]
        chances, steps = (
            chances / chances.sum(axis=1, keepdims=True),
            model._class_of[data.outcome[chosen]] - start,
        )
        rows[data.quarters[period]] = {"names": int(chosen.sum())}
        for move, sign in (("downgrade", 1), ("upgrade", -1)):
            projected = (chances * (sign * (model._class_of - start[:, None]) > 0)).sum(axis=1)
            rows[data.quarters[period]] |= {
                f"projected_{move}": projected.mean(),
                f"actual_{move}": (sign * steps > 0).mean(),
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quarter")
