"""What a model says of each issuer, as tables."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from creditmig import _time
from creditmig._errors import InputError, collecting_warnings, whole_number
from creditmig._typing import BoolArray
from creditmig.hmm._em import HmmFit
from creditmig.hmm._model import HiddenMarkov
from creditmig.hmm._panel import Panel
from creditmig.hmm._presets import pair_counts
from creditmig.ratings._symbols import means_default, means_withdrawn

_NUMBERS_AT_ONCE = 5_000_000


@dataclass(frozen=True, eq=False)
class Forecast:
    """By issuer, at a horizon after the panel's last period."""

    quality: pd.DataFrame
    ratings: pd.DataFrame
    default: pd.Series | None
    """The chance of being in the hidden default state, if there is one."""


def forecast(
    model: HiddenMarkov, data: Any, horizon: _time.Length = 1, *, workers: int = 1
) -> Forecast:
    """Forecast each issuer from its whole history. Part of a period takes a root of the matrix."""
    panel, years, hidden = (
        model._panel(data),
        _time.years(horizon, "The horizon", zero=True),
        model.transition_matrix(),
    )
    order = [hidden.states.index(state) for state in model.states]
    matrix = hidden.at_horizon(years).values[np.ix_(order, order)] if years else np.eye(len(order))
    now = np.concatenate(
        [model.filter(part, workers=workers)[:, -1] for part in _parts(model, panel)]
    )
    rated, issuers = ~np.isnan(now[:, 0]), pd.Index(panel.issuers, name="issuer")
    later = pd.DataFrame(now @ matrix, issuers, list(model.states))[rated]
    ratings = pd.DataFrame(later.to_numpy() @ model.emission, later.index, list(model.ratings))
    return Forecast(
        later,
        ratings,
        None if model._default is None else later.iloc[:, model._default].rename("default"),
    )


def quality(
    model: HiddenMarkov, data: Any, *, smoothed: bool = True, workers: int = 1
) -> pd.DataFrame:
    """Return a row for each issuer and date from its first rating to its last.

    It has the posted rating, the state on the likeliest path (or if not `smoothed`, the likeliest
    state given the ratings so far), and each state's probability.
    """
    tables = []
    for part in _parts(model, model._panel(data)):
        chances = (model.smooth if smoothed else model.filter)(part, workers=workers)
        path = model.viterbi(part, workers=workers)
        issuer, period = np.nonzero(path >= 0)
        index = pd.MultiIndex.from_arrays(
            [pd.Index(part.issuers)[issuer], pd.Index(part.dates)[period]], names=["issuer", "date"]
        )
        best = path[issuer, period] if smoothed else chances[issuer, period].argmax(axis=1)
        labels = {
            "posted": np.array([*model.ratings, ""])[part.codes[issuer, period]],
            "quality": np.array(model.states)[best],
        }
        tables.append(
            pd.DataFrame(
                labels | {f"p_{s}": chances[issuer, period, k] for k, s in enumerate(model.states)},
                index,
            )
        )
    return pd.concat(tables)


def outliers(model: HiddenMarkov, data: Any, count: int = 20, *, workers: int = 1) -> pd.DataFrame:
    """Return the issuers whose latest rating was the least probable, given their earlier ones.

    Defaults and withdrawals are events rather than opinions, and are left out.
    """
    tables, ratings = [], np.array(model.ratings)
    grades = _live_ratings(model)
    for part in _parts(model, model._panel(data)):
        seen, chances = part.codes >= 0, model.filter(part, workers=workers)
        last = seen.shape[1] - 1 - seen[:, ::-1].argmax(axis=1)
        rows = np.flatnonzero(
            (seen.sum(axis=1) > 1) & grades[part.codes[np.arange(len(last)), last]]
        )
        at, posted = last[rows], part.codes[rows, last[rows]]
        expected, now = chances[rows, at - 1] @ model.transition @ model.emission, chances[rows, at]
        columns = {
            "date": pd.Index(part.dates)[at],
            "posted": ratings[posted],
            "probability": expected[np.arange(len(rows)), posted],
            "expected": ratings[expected.argmax(axis=1)],
            "quality": np.array(model.states)[now.argmax(axis=1)],
            "quality_probability": now.max(axis=1),
        }
        tables.append(pd.DataFrame(columns, pd.Index(part.issuers, name="issuer")[rows]))
    return (
        pd.concat(tables)
        .sort_values("probability", kind="stable")
        .head(whole_number("count", count, 1))
    )


def compare_with_markov(fit: HmmFit, data: Any, *, workers: int = 1) -> pd.DataFrame:
    """Set a fit against the best plain Markov chain of the same ratings, by AIC and BIC."""
    panel, m = fit.model._panel(data), len(fit.model.ratings)
    fit.model.log_likelihood(panel, workers=workers)  # refuses unknown codes
    start = pair_counts(panel, m) + 1e-3
    # A rating that only an absorbing state posts, and posts alone, cannot be left.
    for k in np.flatnonzero(np.diag(fit.model.transition) == 1):
        for r in np.flatnonzero(
            (fit.model.emission[k] == 1) & (np.count_nonzero(fit.model.emission, axis=0) == 1)
        ):
            start[r] = np.eye(m)[r]
    chain = HiddenMarkov(
        np.full(m, 1 / m),
        start / start.sum(axis=1, keepdims=True),
        np.eye(m),
        states=fit.model.ratings,
        spacing=fit.model.spacing,
    )
    with collecting_warnings():
        fits = {"hidden Markov": fit, "Markov chain": chain.fit(panel, tol=1e-12, workers=workers)}
    columns = ["log_likelihood", "parameters", "aic", "bic"]
    return pd.DataFrame(
        [[getattr(each, c) for c in columns] for each in fits.values()],
        pd.Index(fits, name="model"),
        columns,
    )


def _live_ratings(model: HiddenMarkov) -> BoolArray:
    default = None if model._default is None else model.states[model._default]
    return np.array(
        [
            not (
                name == default
                or means_withdrawn(name)
                or (default is not None and means_default(name) and name not in model.states)
            )
            for name in model.ratings
        ]
    )


def _parts(model: HiddenMarkov, panel: Panel) -> Iterator[Panel]:
    if not panel.codes.size:
        raise InputError("The panel is empty. Give it an issuer and a period.")
    size = _NUMBERS_AT_ONCE // (panel.codes.shape[1] * len(model.states)) + 1
    for first in range(0, len(panel.codes), size):
        yield replace(
            panel,
            codes=panel.codes[first : first + size],
            issuers=panel.issuers[first : first + size],
        )
