"""Transition intensities that depend on macro variables and on the issuer, as in figure 13."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from creditmig._design import Design, Term
from creditmig._errors import InputError, listing, warn
from creditmig._table import Table
from creditmig._typing import FloatArray
from creditmig.estimate._pass import tally
from creditmig.estimate._poisson import Effects, fit_effects, move_kinds
from creditmig.ratings import Generator, RatingHistory, RatingScale, _layouts
from creditmig.ratings._clock import INSTANT
from creditmig.ratings._history import as_history
from creditmig.ratings._matrix import with_diagonal


@dataclass(frozen=True, eq=False)
class IntensityFit:
    scale: RatingScale
    coefficients: pd.DataFrame
    """By kind of move and term: the effect on the log of its rates, with its error."""
    log_likelihood: float
    parameters: int
    converged: bool
    _design: Design = field(repr=False)
    _centre: FloatArray = field(repr=False)
    _effects: tuple[Effects, ...] = field(repr=False)

    @property
    def aic(self) -> float:
        return 2 * (self.parameters - self.log_likelihood)

    def generator(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> Generator:
        """Return the generator for a value of each covariate."""
        x = self._design.row({**(values or {}), **more}) - self._centre
        rates = np.sum([each.baseline * np.exp(each.beta @ x) for each in self._effects], axis=0)
        return Generator(with_diagonal(rates, 0), self.scale)


def intensities(
    history: RatingHistory | Any,
    macro: Any = None,
    by: str | Sequence[str] = (),
    *,
    start: Any = None,
    end: Any = None,
) -> IntensityFit:
    """Fit rate[i, j] x exp(beta . x), with one beta for upgrades and one for downgrades.

    `macro` is a table of a date and numeric columns; each row holds from its date to the next.
    `by` names attributes of the history, such as industry, whose levels get indicators.
    """
    cells = _Cells(as_history(history), macro, by, start, end)
    return cells.fit([term.name for term in cells.terms])


def compare_intensities(
    history: RatingHistory | Any,
    macro: Any = None,
    by: str | Sequence[str] = (),
    *,
    models: Mapping[str, Sequence[str]] | None = None,
    start: Any = None,
    end: Any = None,
) -> pd.DataFrame:
    """Tabulate the likelihood of several `models`, each a list of covariates, against a constant.

    Left out, they are those of figure 13: ever more macro columns, without and with `by`.
    """
    cells = _Cells(as_history(history), macro, by, start, end)
    if models is None:
        series, own = (
            [term.name for term in cells.terms if bool(term.levels) == kind]
            for kind in (False, True)
        )
        lists = [series[:k] + rest for rest in ([], own) for k in range(len(series) + 1)]
        models = {" + ".join(names): names for names in lists if names}
    fits = {"constant": cells.fit([])} | {name: cells.fit(names) for name, names in models.items()}
    columns = ("log_likelihood", "parameters", "aic")
    table = pd.DataFrame(
        [[getattr(fit, c) for c in columns] for fit in fits.values()],
        pd.Index(fits, name="model"),
        columns,
    )
    extra, gain = (table[c] - table[c].iloc[0] for c in ("parameters", "log_likelihood"))
    return table.assign(p_value=chdtrc(extra.where(extra > 0), 2 * gain.clip(lower=0)))


class _Cells:
    """The totals for each macro period and group of issuers."""

    def __init__(
        self, history: RatingHistory, macro: Any, by: str | Sequence[str], start: Any, end: Any
    ) -> None:
        columns, window = [by] if isinstance(by, str) else list(by), history._window(start, end)
        edges, series = (
            (np.array(window), {})
            if macro is None
            else _macro(history, Table.of(macro, "macro"), window)
        )
        groups, labels = history._groups(columns)
        counts, _, exposure = tally(history, edges, 0, groups)
        period, group = np.nonzero(exposure.any(axis=2))
        self.scale, self.counts, self.exposure = (
            history.scale,
            counts[period, group],
            exposure[period, group],
        )
        if not self.counts.any():
            raise InputError(
                "No rating changed in the window, so no effect can be estimated. Widen it."
            )
        self.values = {name: values[period] for name, values in series.items()}
        self.terms = [Term(name) for name in series]
        for k, column in enumerate(columns):
            self.values[column] = np.array([label[k] for label in labels], dtype=object)[group]
            self.terms.append(
                Term.categorical(column, self.values[column], self.exposure.sum(axis=1))
            )

    def fit(self, names: Sequence[str]) -> IntensityFit:
        known = {term.name: term for term in self.terms}
        if unknown := [name for name in names if name not in known]:
            raise InputError(
                f"There is no covariate {listing(unknown)}. There are {listing(known)}."
            )
        design = Design(tuple(known[name] for name in names))
        x, weights = design.matrix(self.values, len(self.counts)), self.exposure.sum(axis=1)
        design.check_rank(x)
        effects = {
            kind: fit_effects(self.counts, self.exposure, x, moves)
            for kind, moves in move_kinds(self.scale).items()
        }
        beta, variance = np.concatenate(
            [[e.beta, np.diag(e.covariance)] for e in effects.values()], axis=1
        )
        stderr = np.sqrt(np.where(variance > 0, variance, np.nan))
        table = pd.DataFrame(
            {"estimate": beta, "stderr": stderr, "p_value": 2 * ndtr(-np.abs(beta / stderr))},
            pd.MultiIndex.from_product([list(effects), design.names], names=["move", "term"]),
        )
        if not (converged := all(each.converged for each in effects.values())):
            warn("The intensities did not converge. Merge levels that have few moves.")
        return IntensityFit(
            self.scale,
            table,
            sum(each.log_likelihood for each in effects.values()),
            sum(each.parameters for each in effects.values()),
            converged,
            design,
            np.average(x, axis=0, weights=weights),
            tuple(effects.values()),
        )


def _macro(
    history: RatingHistory, table: Table, window: tuple[float, float]
) -> tuple[FloatArray, dict[str, FloatArray]]:
    column = table.column(*_layouts.TIME)
    (times,) = history._clock.read(table, [column], None)
    table.refuse(
        np.isnan(times) | pd.Index(times).duplicated(), "each row needs a time of its own.", column
    )
    if not len(times) or times.min() > window[0] + INSTANT:
        raise InputError(
            f"{table.source} has no row by {history._clock.spell(window[0])}, the window's "
            "start. Add "
            "earlier rows, or give a later start."
        )
    order = np.argsort(times)
    first, last = np.searchsorted(times[order], [window[0] + INSTANT, window[1] - INSTANT])
    rows = order[first - 1 : max(last, first)]
    series = {name: table.take(rows).numbers(name) for name in table.columns if name != column}
    return np.concatenate([[window[0]], times[rows[1:]], [window[1]]]), series
