"""Likelihood-ratio tests of what a constant generator assumes."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy

from creditmig import _time
from creditmig._errors import InputError, whole_number
from creditmig._typing import FloatArray
from creditmig.estimate._pass import tally
from creditmig.estimate._poisson import fit_effects, move_kinds
from creditmig.ratings import RatingHistory
from creditmig.ratings._history import as_history

_ENOUGH = 5  # moves expected in each period, for the chi-squared law to hold


@dataclass(frozen=True, eq=False)
class TestResult:
    __test__: ClassVar[bool] = False  # not one for pytest to collect

    statistic: float
    degrees_of_freedom: int
    p_value: float
    details: pd.DataFrame = field(repr=False)


def homogeneity_test(
    history: RatingHistory | Any,
    periods: int = 2,
    *,
    spacing: _time.Length | None = None,
    start: Any = None,
    end: Any = None,
) -> TestResult:
    """Test one generator against one for each of some equal `periods`, or of a `spacing`.

    A grade's moves that are expected under five times a period are pooled, upgrades apart from
    downgrades, and left out if still so rare. `details` has the test for each grade.
    """
    history = as_history(history)
    window = history._window(start, end)
    edges = (
        np.linspace(*window, whole_number("periods", periods, 2, 10_000) + 1)
        if spacing is None
        else history._grid(spacing, start, end)
    )
    counts, _, exposure = (each[:, 0] for each in tally(history, edges, 0))
    rows = {}
    for i in np.flatnonzero((exposure > 0).sum(axis=0) > 1):
        held = exposure[:, i] > 0
        moves, shares = counts[held, i], exposure[held, i] / exposure[:, i].sum()
        least = _ENOUGH * len(shares)
        rare = moves.sum(axis=0) < least
        pools = [
            moves[:, rare & kind[i]].sum(axis=1) for kind in move_kinds(history.scale).values()
        ]
        cells = np.column_stack([moves[:, ~rare], *pools])
        cells = cells[:, cells.sum(axis=0) >= least]
        deviance = 2 * xlogy(cells, cells / np.outer(shares, cells.sum(axis=0))).sum()
        rows[history.states[i]] = deviance, cells.shape[1] * (len(shares) - 1)
    return _result(
        pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "degrees_of_freedom"])
    )


def momentum_test(
    history: RatingHistory | Any, *, start: Any = None, end: Any = None
) -> TestResult:
    """Test whether a downgrade makes the next one likelier, and an upgrade the next upgrade.

    Within each grade, issuers that came by such a move are set against all others. `details` has
    the ratio of their rates for each direction.
    """
    history = as_history(history)
    history._need_notches("The momentum test")
    state, n = history._state.astype(np.int64), len(history.scale.grades)
    before = np.append(-1, state[:-1])
    arrival = np.where((before >= 0) & (before < n), np.sign(state - before), 0)
    since = np.maximum.accumulate(np.arange(len(state)) * (state != before))
    groups = (arrival[since] + 1).astype(np.int32)
    (counts,), _, (exposure,) = tally(history, np.array(history._window(start, end)), 0, groups)
    rows = {}
    for name, moves in move_kinds(history.scale).items():
        x: FloatArray = (np.arange(len(counts)) == {"upgrade": 0, "downgrade": 2}.get(name))[
            :, None
        ] * 1.0
        plain, fit = (fit_effects(counts, exposure, columns, moves) for columns in (x[:, :0], x))
        if fit.parameters > plain.parameters:
            gain = 2 * max(fit.log_likelihood - plain.log_likelihood, 0)
            rows[name] = gain, 1, np.exp(fit.beta[0]), np.sqrt(fit.covariance[0, 0])
    columns = ["statistic", "degrees_of_freedom", "rate_ratio", "log_ratio_stderr"]
    return _result(pd.DataFrame.from_dict(rows, orient="index", columns=columns))


def _result(parts: pd.DataFrame) -> TestResult:
    parts = parts[parts["degrees_of_freedom"] > 0]
    if parts.empty:
        raise InputError("The window has too few moves for this test. Widen it, or merge grades.")
    statistic, freedom = float(parts["statistic"].sum()), int(parts["degrees_of_freedom"].sum())
    details = parts.assign(
        p_value=chdtrc(parts["degrees_of_freedom"], parts["statistic"].clip(lower=0))
    )
    return TestResult(statistic, freedom, float(chdtrc(freedom, max(statistic, 0))), details)
