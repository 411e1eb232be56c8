"""A portfolio's ratings and defaults, quarter by quarter, under a scenario."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri

from creditmig._errors import InputError, listing, suggestion, whole_number
from creditmig._lanes import aligned
from creditmig._table import Table, text_of
from creditmig._threads import thread_count
from creditmig._typing import FloatArray, IntArray
from creditmig.ratings import RatingScale, TransitionMatrix, _symbols
from creditmig.stress import _kernel
from creditmig.stress._kernel import LANES
from creditmig.stress._model import QUARTER, NameLevelModel
from creditmig.stress._names import NAME, Names, distances, periods, read_names
from creditmig.stress._scenarios import MAX_QUARTERS, Dynamics, Scenario

_PART, _MAX_NUMBERS = 2048, 1_000_000_000


@dataclass(frozen=True, eq=False)
class Run:
    """All that a projection follows from."""

    model: NameLevelModel
    names: Names
    mean: FloatArray  # [quarter; Z, market]
    covariance: FloatArray
    integrate: bool
    dynamics: Dynamics
    paths: tuple[FloatArray, FloatArray] | None  # the user's returns and distances, [quarter, name]

    def fill(
        self, rows: slice, ratings: FloatArray, default: FloatArray, matrices: FloatArray
    ) -> None:
        model, rating, root = self.model, self.names.rating[rows], np.sqrt(self.names.rsq[rows])
        is_open, padding = self.integrate and self.paths is None, -len(rating) % LANES
        spread = self.covariance.reshape(-1, 4)[:, [0, 1, 3]] * [self.integrate, is_open, is_open]
        tables = _kernel.Tables(
            model._class_of,
            model._slopes,
            model._notches,
            model._cuts,
            model._shares.T.copy(),
            np.column_stack([self.mean[:, 0], spread]),
            float(is_open),
            float(self.dynamics.volatility),
            1.0 - self.dynamics.reversion,
        )
        returns, distance = self._mean_paths(rows, root)
        means = np.zeros((len(returns), 5, len(rating) + padding))
        for k, values in enumerate((returns, distance, *_default_threshold(distance))):
            means[:, k, : len(rating)] = values
        paths = _kernel.Paths(
            rating.copy(),
            np.pad(root, (0, padding)),
            np.pad(self.names.financial[rows], (0, padding)),
            means,
        )
        shape = len(model.classes), 3, LANES
        _kernel.project(
            tables,
            paths,
            aligned(shape, np.float64),
            aligned((len(model._slopes), *shape), np.float64),
            ratings,
            default,
            matrices,
        )

    def _mean_paths(self, rows: slice, root: FloatArray) -> tuple[FloatArray, FloatArray]:
        if self.paths is not None:
            return self.paths[0][:, rows], self.paths[1][:, rows]
        drift = np.zeros(len(self.mean))
        for t in range(1, len(drift)):
            drift[t] = (1 - self.dynamics.reversion) * drift[
                t - 1
            ] + self.dynamics.volatility * self.mean[t - 1, 1]
        return np.outer(self.mean[:, 1], root), self.names.distance[rows] + np.outer(drift, root)


@dataclass(frozen=True, eq=False)
class Projection:
    names: pd.Index
    probabilities: FloatArray = field(repr=False)
    """[name, quarter, state] at each quarter's end: the fine ratings, and default last."""
    cumulative_pd: FloatArray = field(repr=False)
    """[name, quarter], which goes on over the `lifetime`."""
    notes: tuple[str, ...]
    _run: Run = field(repr=False)
    _table: Table = field(repr=False)

    @property
    def scale(self) -> RatingScale:
        return self._run.model.scale

    def distribution(self, name: Any) -> pd.DataFrame:
        """Return one name's probabilities by quarter and state (eq. 11)."""
        return pd.DataFrame(self.probabilities[self._row(name)], self._quarters, list(self.scale))

    def matrices(self, name: Any) -> list[TransitionMatrix]:
        """Return one name's matrix for each quarter. Chained, they give its distribution."""
        row, model, (_, quarters, n) = self._row(name), self._run.model, self.probabilities.shape
        rows = np.zeros((1, quarters, n - 1, len(model.class_names) + 1))
        self._run.fill(slice(row, row + 1), np.zeros((1, 0, n)), np.zeros((1, quarters)), rows)
        fine = np.concatenate(
            [rows[0][..., model._class_of] * model._shares, rows[0][..., -1:]], axis=-1
        )
        return [
            TransitionMatrix(np.vstack([each, np.eye(n)[-1]]), self.scale, QUARTER) for each in fine
        ]

    def portfolio(
        self, weights: ArrayLike | str | None = None, *, coarse: bool = False
    ) -> pd.DataFrame:
        """Return the mean distribution by quarter, with equal `weights`, or those in a column."""
        amounts, model = self._amounts(weights), self._run.model
        table = pd.DataFrame(
            np.tensordot(amounts / amounts.sum(), self.probabilities, 1),
            self._quarters,
            list(self.scale),
        )
        return (
            table.T.groupby([*model.classes.values(), self.scale.default], sort=False).sum().T
            if coarse
            else table
        )

    def expected(
        self, by_rating: Mapping[str, float], exposure: ArrayLike | str | None = None
    ) -> pd.DataFrame:
        """Return by name and quarter the mean of a figure, such as a risk weight, x `exposure`.

        It is given for each fine rating, letter grade or coarse class, and for default.
        """
        values = self.probabilities @ self._by_state(by_rating) * self._amounts(exposure)[:, None]
        return pd.DataFrame(values, self.names, self._quarters)

    @property
    def _quarters(self) -> pd.Index:
        return pd.RangeIndex(1, self.probabilities.shape[1] + 1, name="quarter")

    def _row(self, name: Any) -> int:
        if (text := text_of(name)) not in self.names:
            raise InputError(
                f"The portfolio has no name {text!r}.{suggestion(text, self.names[:5000])}"
            )
        return int(self.names.get_indexer(pd.Index([text]))[0])

    def _amounts(self, given: Any) -> FloatArray:
        if isinstance(given, str):
            return self._table.numbers(self._table.column(given))
        amounts = np.asarray(1 if given is None else given, dtype=np.float64)
        if amounts.shape not in ((), (len(self.names),)) or not np.isfinite(amounts).all():
            raise InputError(
                f"The amounts must be {len(self.names):,} finite numbers, one for each name, or "
                "a column's name."
            )
        return amounts * np.ones(len(self.names))

    def _by_state(self, by_rating: Mapping[str, float]) -> FloatArray:
        # "Ba" and "BB" stand for three notches, and "Ba2" for one, though all are BB to S&P.
        given = {
            (
                _symbols.sp_symbol(label) or ("D" if _symbols.means_default(label) else label),
                label[-1:].isdigit(),
            ): figure
            for label, figure in zip(map(str, by_rating), by_rating.values(), strict=True)
        }
        values = {}
        for state in self.scale:
            symbol, coarse = (
                _symbols.sp_symbol(state) or state,
                self._run.model.classes.get(state, "D"),
            )
            wider = (symbol, _symbols.letter_of(symbol), _symbols.sp_symbol(coarse) or coarse)
            options = [(symbol, True), *((each, False) for each in wider), (coarse, True)]
            values[state] = by_rating.get(
                state, next((given[k] for k in options if k in given), np.nan)
            )
        if missing := [state for state, value in values.items() if not np.isfinite(value)]:
            raise InputError(
                f"No figure is given for {listing(missing)}. Add one for each, or for its letter "
                "grade."
            )
        return np.array(list(values.values()), dtype=np.float64)


def project(
    model: NameLevelModel,
    names: Any,
    scenario: Scenario | ArrayLike,
    *,
    integrate: bool = True,
    dynamics: Dynamics | None = None,
    paths: Any = None,
    lifetime: int | None = None,
    workers: int = 1,
) -> Projection:
    """Project a table of name, rating, edf (a one-year PD), rsq and perhaps financial.

    `scenario` may be just a path of Z. What it leaves open is integrated over, or without
    `integrate` set to its mean. `paths` is a table of name, quarter, asset_return and edf (at the
    quarter's start) to use in place of the `dynamics`. PDs go on for `lifetime` quarters, with
    nothing known of those after the scenario.
    """
    table, known = (
        Table.of(names, "names"),
        scenario if isinstance(scenario, Scenario) else Scenario.of(scenario),
    )
    given, ids = (
        read_names(table, model.scale),
        pd.Index(table.ids(table.column(*NAME)), name="name"),
    )
    quarters = max(len(known), whole_number("lifetime", lifetime or 0, 0, MAX_QUARTERS))
    if len(ids) * (len(known) * len(model.scale) + quarters) > _MAX_NUMBERS:
        raise InputError(
            f"{len(ids):,} names over {len(known)} quarters would take over 8 GB. Project them "
            "in parts."
        )
    own = None if paths is None else _own_paths(Table.of(paths, "paths"), ids, quarters)
    run = Run(model, given, *known._over(quarters), bool(integrate), dynamics or Dynamics(), own)
    return Projection(ids, *solve(run, len(known), workers), tuple(table.notes), run, table)


def solve(run: Run, kept: int, workers: int) -> tuple[FloatArray, FloatArray]:
    count = len(run.names.rating)
    ratings, default = (
        np.empty((count, kept, len(run.model.scale))),
        np.empty((count, len(run.mean))),
    )
    parts = [slice(first, first + _PART) for first in range(0, count, _PART)]
    with ThreadPoolExecutor(thread_count(workers)) as pool:
        list(
            pool.map(
                lambda rows: run.fill(rows, ratings[rows], default[rows], np.zeros((0, 0, 0, 0))),
                parts,
            )
        )
    return ratings, default


def _default_threshold(distance: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return q with Phi(q) = Phi(distance)^(1/4), a quarter's survival, and its two derivatives."""
    d = np.clip(distance, -8, 30)
    log_year = log_ndtr(d)
    q = -ndtri(-np.expm1(log_year / 4))
    slope = np.exp((q * q - d * d) / 2 - 0.75 * log_year) / 4
    return (
        q,
        slope,
        slope * (q * slope - d - 0.75 * np.exp(-d * d / 2 - log_year) / np.sqrt(2 * np.pi)),
    )


def _own_paths(table: Table, ids: pd.Index, quarters: int) -> tuple[FloatArray, FloatArray]:
    if not len(table):
        raise InputError(f"{table.source} has no rows. Add one for each name and quarter.")
    name: IntArray = table.lookup(table.column(*NAME), list(ids), "Each must be in the portfolio.")
    period = periods(table)[0]
    table.refuse(
        pd.Index(period * len(ids) + name).duplicated(),
        "the name has another row in this quarter. Keep one.",
    )
    paths, used = np.full((2, quarters, len(ids)), np.nan), period < quarters
    paths[:, period[used], name[used]] = (
        table.numbers(table.column("asset_return", "return"))[used],
        distances(table)[used],
    )
    for t, k in np.argwhere(np.isnan(paths[0])):
        raise InputError(
            f"{table.source} has no row for {ids[k]} in quarter {t + 1} of {quarters}. Add it."
        )
    return paths[0], paths[1]
